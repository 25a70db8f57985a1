"""Runs a command under a keeper, with a time limit, passing its output on as it comes."""

import os
import selectors
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from ray_alga.formats.text import MEGABYTE

Sink = Callable[[bytes], None]

_KEEPER = str(Path(__file__).with_name("keeper.py"))
_PATIENCE = 30.0  # seconds, for processes that a stalled file system keeps from dying


class SimulationError(RuntimeError):
    """An external program failed, or did not write what it should."""


def run_command(
    command: Sequence[str],
    folder: Path,
    stdin: Path | None,
    timeout: float | None,
    sinks: tuple[Sink, Sink],
) -> int | None:
    """The exit code, negative for a signal, or None after a timeout. No process is left."""
    line, keepers_end = socket.socketpair()
    with line:
        with keepers_end, (stdin or Path(os.devnull)).open("rb") as source:
            descriptor = keepers_end.fileno()
            keeper = subprocess.Popen(
                [sys.executable, "-I", "-S", _KEEPER, str(descriptor), str(folder), *command],
                cwd=folder,
                env={**os.environ, "PWD": str(folder)},
                stdin=source,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                pass_fds=[descriptor],
                start_new_session=True,
            )
        answer = bytearray()
        with keeper, selectors.DefaultSelector() as selector:
            selector.register(line, selectors.EVENT_READ, answer.extend)
            for pipe, sink in zip((keeper.stdout, keeper.stderr), sinks, strict=True):
                assert pipe is not None
                selector.register(pipe, selectors.EVENT_READ, sink)
            finished = False
            try:
                finished = _pump(selector, line, timeout)
            finally:
                if not finished:
                    with suppress(OSError):
                        line.send(b"s")
                    if not _pump(selector, line, _PATIENCE):
                        keeper.kill()
    return _exit_code(command[0], answer.decode()) if finished else None


def _pump(selector: selectors.BaseSelector, line: socket.socket, timeout: float | None) -> bool:
    """Feeds the sinks until the keeper has gone, and says whether that was in time."""
    deadline = time.monotonic() + (timeout or float("inf"))
    while line in selector.get_map():
        if (left := deadline - time.monotonic()) <= 0:
            return False
        _read_ready(selector, min(left, 3600))
    # A process that escaped could hold the pipes open, so take only what is there.
    for _ in range(64):
        if not selector.get_map() or not _read_ready(selector, 0):
            break
    return True


def _read_ready(selector: selectors.BaseSelector, wait: float) -> bool:
    ready = selector.select(wait)
    for key, _ in ready:
        try:
            data = os.read(key.fd, MEGABYTE)
        except ConnectionResetError:  # the keeper ended before it read our request to stop
            data = b""
        if data:
            key.data(data)
        else:
            selector.unregister(key.fileobj)
    return bool(ready)


def _exit_code(program: str, answer: str) -> int:
    kind, _, detail = answer.partition("\n")[0].partition(" ")
    if kind == "exit":
        return int(detail)
    if kind == "error":
        raise SimulationError(
            f"Cannot start {program!r} on {socket.gethostname()}: {detail}. It must be on the PATH "
            "of every node, or beside the study. A script needs a #! line and Unix line ends."
        )
    raise SimulationError(f"The process that watched {program!r} was killed.")
