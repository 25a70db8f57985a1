"""Numbers, times and users' text, written alike wherever they are shown."""

import math
import re
from typing import Any

_SHOWN_ELEMENTS = 6
# Control characters steer a terminal, and direction marks reorder the text around them.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """One line, with an escape sequence for each character that is not just text."""
    return _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], text)


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else f"{text[: length - 3]}..."


def number(value: float, digits: int = 6) -> str:
    if math.isnan(value):
        return "unknown"
    if 10**digits <= abs(value) < 1e9:
        return f"{value:.0f}"
    return f"{value + 0.0:.{digits}g}"


def shown(value: Any) -> str:
    """A variable's or an output's value."""
    if isinstance(value, list):
        more = [f"... ({len(value):,} values)"] * (len(value) > _SHOWN_ELEMENTS)
        return ", ".join([*map(shown, value[:_SHOWN_ELEMENTS]), *more])
    return number(value) if isinstance(value, float) else shortened(str(value), 200)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def share(fraction: float) -> str:
    """A percentage that is 0 or 100 only if it is exactly so."""
    if 0 < fraction < 0.01 or 0.99 < fraction < 1:
        return "under 1%" if fraction < 0.5 else "over 99%"
    return f"{fraction:.0%}"


def time_unit(seconds: float) -> tuple[str, float]:
    """The unit that suits a span of time, and its length in seconds."""
    units = (("days", 86400.0), ("h", 3600.0), ("min", 60.0))
    short = ("s", 1.0) if seconds >= 1 else ("ms", 1e-3)
    return next((unit for unit in units if seconds >= 2 * unit[1]), short)


def duration(seconds: float) -> str:
    name, length = time_unit(seconds)
    return f"{number(seconds / length, 3)} {name}"
