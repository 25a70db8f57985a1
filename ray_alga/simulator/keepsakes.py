"""Chooses what to keep of an evaluation's folder, within a fixed size."""

import os
import stat
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path

from ray_alga.formats.text import MEGABYTE
from ray_alga.simulator.stream import Excerpt, join_ends

MAX_KEPT = 64 * MEGABYTE
MAX_KEPT_OF_FAILURE = MEGABYTE
_LOG_SIZE = MEGABYTE // 8
_MAX_FILES = 1000
_LEFT_OUT = "left-out.txt"


def whole_folder(
    folder: Path, logs: Mapping[str, Excerpt], copied: Collection[str]
) -> dict[str, bytes]:
    """Whole files, small ones first. Files that were only copied in come last."""
    files = sorted(_regular_files(folder), key=lambda file: (file[1] in copied, file))
    return _gather(folder, files, {name: log.content() for name, log in logs.items()}, None)


def logs_only(
    folder: Path, logs: Mapping[str, Excerpt], copied: Collection[str]
) -> dict[str, bytes]:
    """The rendered decks and what the program wrote, each cut down to its start and end."""
    files = sorted(file for file in _regular_files(folder) if file[1] not in copied)
    streams = {name: log.content(_LOG_SIZE) for name, log in logs.items()}
    return _gather(folder, files, streams, _LOG_SIZE)


def _regular_files(folder: Path) -> list[tuple[int, str]]:
    files = []
    for parent, _, names in os.walk(folder):
        for path in (Path(parent, name) for name in names):
            with suppress(OSError):
                if stat.S_ISREG((facts := path.lstat()).st_mode):
                    files.append((facts.st_size, path.relative_to(folder).as_posix()))
    return files


def _gather(
    folder: Path, files: list[tuple[int, str]], streams: dict[str, bytes], cut: int | None
) -> dict[str, bytes]:
    taken = {name.partition("/")[0] for _, name in files}
    kept = {f"ray-alga-{name}" if name in taken else name: data for name, data in streams.items()}
    limit = MAX_KEPT_OF_FAILURE if cut else MAX_KEPT
    room, left_out = limit - sum(map(len, kept.values())), []
    for size, name in files:
        with suppress(OSError):
            if min(size, cut or size) <= room and len(kept) < _MAX_FILES:
                kept[name] = _read(folder / name, size, cut)
                room -= len(kept[name])
        if name not in kept:
            left_out.append(f"{name} ({size:,} bytes)\n")
    if left_out:
        heading = f"Not kept, to stay within {limit // MEGABYTE} MB and {_MAX_FILES:,} files:\n"
        kept.setdefault(_LEFT_OUT, "".join([heading, *left_out[:100]]).encode(errors="replace"))
    return kept


def _read(path: Path, size: int, cut: int | None) -> bytes:
    with path.open("rb") as file:
        if cut is None or size <= cut:
            return file.read(size)
        start = file.read(cut // 2)
        file.seek(size - cut // 2)
        return join_ends(start, file.read(cut // 2), size)
