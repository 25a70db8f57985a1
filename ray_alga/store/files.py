"""The names in a run folder, and how a file there is replaced."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ray_alga.errors import RunError

MANIFEST = "manifest.json"
JOURNAL = "journal.jsonl"
ABANDONED_JOURNAL = "journal.abandoned.jsonl"
SNAPSHOTS = ("snapshot.npz", "snapshot.previous.npz")
BEST = "best"
FAILED = "failed"


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    """Turns the file system's refusal into an error that says what to do."""
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space or move the folder" if full else "Make the folder writable"
        raise RunError(
            f"Cannot write to the run folder {folder}: {error.strerror or error}. Its journal is "
            f"sound. {remedy}, then start the run again to continue it."
        ) from error


def replace_file(path: Path, data: bytes, keep_as: Path | None = None) -> None:
    """Readers see the old content or the new, whenever the writer dies."""
    draft = path.with_name(f".{path.name}.new")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if keep_as is not None:
            with suppress(FileNotFoundError):
                path.replace(keep_as)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
