"""A simulator that starts a tree of stubborn processes, and ways to watch it."""

import sys
import time

import psutil

_SCRIPT = """
import os, signal, sys, time
record, ending = sys.argv[1:]
signal.signal(signal.SIGTERM, signal.SIG_IGN)
def linger():
    with open(record, "a") as file:
        print(os.getpid(), file=file)
    time.sleep(600)
if not os.fork():
    linger()
if not os.fork():  # a daemon: an orphan in a session of its own
    os.setsid()
    os.fork() and os._exit(0)
    linger()
if ending == "hang":
    linger()
while not os.path.exists(record) or len(open(record).readlines()) < 2:
    time.sleep(0.01)
print("v = 1", flush=True)
"""


def tree_command(record, ending="hang"):
    return [sys.executable, "-c", _SCRIPT, str(record), ending]


def wait_until(condition, what, patience=120, pause=0.05):
    deadline = time.monotonic() + patience
    while not (outcome := condition()):
        assert time.monotonic() < deadline, f"gave up waiting until {what}"
        time.sleep(pause)
    return outcome


def recorded(record):
    return list(map(int, record.read_text().split())) if record.exists() else []


def survivors(record):
    def alive(pid):
        try:
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(alive, recorded(record)))
