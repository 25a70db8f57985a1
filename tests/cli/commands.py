"""Runs `ray-alga` as a user would, and writes small studies."""

import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

RAY_ALGA = [sys.executable, "-P", "-m", "ray_alga"]

STUDY = """\
minimize = "cost"
constraints = ["load >= 1"]

[variables]
a = { low = 0, high = 2 }
b = { low = 0, high = 2 }

[simulator]
python = "model.py:simulate"
"""
MODEL = """\
def simulate(x):
    return {"cost": x["a"] ** 2 + x["b"] ** 2, "load": x["a"] + x["b"]}
"""


def ray_alga(*arguments, status=0, prefix=(), **popen):
    command = [*prefix, *RAY_ALGA, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=500, **popen)
    assert done.returncode == status, done.stdout + done.stderr
    return done


@contextmanager
def imports_undone(folder):
    """Reading a study in this process imports its simulator, which other tests must not find."""
    path = list(sys.path)
    yield
    sys.path[:] = path
    for name, module in list(sys.modules.items()):
        if module and str(vars(module).get("__file__")).startswith(str(folder)):
            del sys.modules[name]


def write_files(folder, files):
    for name, content in files.items():
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return Path(folder, next(iter(files)))


def write_study(folder, study=STUDY, model=MODEL):
    return write_files(folder, {"study.toml": study, "model.py": model})


def program_study(command, rest=""):
    """STUDY with a program that prints cost and load."""
    return STUDY.replace('python = "model.py:simulate"', f"command = {command!r}") + (
        f"outputs.cost.regex = 'cost = (\\S+)'\noutputs.load.regex = 'load = (\\S+)'\n{rest}\n"
    )
