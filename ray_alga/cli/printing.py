"""What the commands print, and where."""

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from typing import Any

_SHOWN_ELEMENTS = 12


@contextmanager
def stdout_reserved() -> Iterator[None]:
    """Sends all that the simulator and its children print to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)


def section(title: str, entries: Mapping[str, Any]) -> list[str]:
    """Lines of names and values under a title; none if there are no entries."""
    width = min(max(map(len, entries), default=0), 40)
    lines = [f"  {name:<{width}}  {shown(value)}" for name, value in entries.items()]
    return [title, *lines] if lines else []


def shown(value: Any) -> str:
    if isinstance(value, list):
        more = [f"... ({len(value):,} values)"] if len(value) > _SHOWN_ELEMENTS else []
        return ", ".join([*map(shown, value[:_SHOWN_ELEMENTS]), *more])
    return f"{value:.8g}" if isinstance(value, float) else str(value)
