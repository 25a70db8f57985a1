"""Every evaluation of a run, one JSON object to a line. Lines are only ever added."""

import gc
import logging
import math
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import orjson

from ray_alga.problem.outcome import Evaluation, Outcome

_TAIL = 1 << 16

_log = logging.getLogger("ray_alga")


def _encoded(evaluation: Evaluation) -> bytes:
    outcome = evaluation.outcome
    line = {
        "trial": evaluation.trial,
        "x": evaluation.values,
        "status": outcome.status,
        "f": outcome.f,
        "c": outcome.c,
        "ceq": outcome.ceq,
        "sizes": outcome.sizes,
        "outputs": outcome.outputs,
        "error": outcome.error,
        "started": round(evaluation.started, 6),
        "duration": round(evaluation.duration, 6),
        "node": evaluation.node,
        "worker": evaluation.worker,
        "attempts": evaluation.attempts,
    }
    return orjson.dumps(line, option=orjson.OPT_APPEND_NEWLINE | orjson.OPT_SERIALIZE_NUMPY)


def _decoded(text: bytes) -> Evaluation | None:
    try:
        line = orjson.loads(text)
        outcome = Outcome(
            float(line["f"]) if line["status"] == "ok" else math.nan,
            tuple(line["c"]),
            tuple(line["ceq"]),
            tuple(line["sizes"]),
            line["outputs"],
            line["status"],
            line["error"],
        )
        return Evaluation(
            int(line["trial"]),
            tuple(line["x"]),
            outcome,
            line["started"],
            line["duration"],
            line["node"],
            line["worker"],
            line["attempts"],
        )
    except (ValueError, KeyError, TypeError):
        return None


def read_journal(path: Path, variables: int) -> dict[int, Evaluation]:
    """The evaluations by trial, in order of arrival. It may be read while a run writes it."""
    evaluations: dict[int, Evaluation] = {}
    damaged = []
    collecting = gc.isenabled()
    gc.disable()  # nothing here is garbage, and looking for it would double the time
    try:
        with suppress(FileNotFoundError), path.open("rb") as file:
            for number, text in enumerate(file, 1):
                if (evaluation := _decoded(text)) and len(evaluation.values) == variables:
                    evaluations.setdefault(evaluation.trial, evaluation)
                elif text.endswith(b"\n") and text.strip():
                    damaged.append(number)
                if not text.endswith(b"\n"):
                    break  # the rest of a line that is being written is no line of its own
    finally:
        if collecting:
            gc.enable()
    if damaged:
        _log.warning(f"Skipped {len(damaged)} damaged line(s) of {path}, from line {damaged[0]}.")
    return evaluations


def statuses_until_success(path: Path) -> set[str]:
    """How the run's own evaluations ended, up to and with the first that was "ok"."""
    statuses: set[str] = set()
    with suppress(FileNotFoundError), path.open("rb") as file:
        for evaluation in filter(None, map(_decoded, file)):
            if evaluation.trial >= 0:
                statuses.add(evaluation.outcome.status)
            if "ok" in statuses:
                break
    return statuses


class Journal:
    """The writing end. What `append` has written survives the death of the process."""

    def __init__(self, path: Path) -> None:
        self._file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_APPEND, 0o666)
        self._size = os.fstat(self._file).st_size
        self._unsynced = False
        self._mend_last_line()

    def _mend_last_line(self) -> None:
        tail = b""
        while b"\n" not in tail and len(tail) < self._size:
            length = min(self._size, len(tail) * 2 + _TAIL)
            tail = os.pread(self._file, length, self._size - length)
        if not (torn := tail.rpartition(b"\n")[2]):
            return
        if _decoded(torn):
            self._write(b"\n")
        else:
            self._size -= len(torn)
            os.ftruncate(self._file, self._size)

    def append(self, evaluations: Iterable[Evaluation]) -> None:
        self._write(b"".join(map(_encoded, evaluations)))

    def _write(self, data: bytes) -> None:
        written = 0
        try:
            while written < len(data):
                written += os.write(self._file, data[written:])
        except OSError:
            written = data.rfind(b"\n", 0, written) + 1  # a full disk must not leave half a line
            with suppress(OSError):
                os.ftruncate(self._file, self._size + written)
            raise
        finally:
            self._size += written
            self._unsynced = True

    def sync(self) -> None:
        """Makes the lines so far survive the death of the machine too."""
        if self._unsynced:
            self._unsynced = False
            os.fsync(self._file)

    def close(self) -> None:
        os.close(self._file)
