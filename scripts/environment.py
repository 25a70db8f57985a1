"""A virtual environment inside the checkout, made on first use. It needs only Python itself."""

import hashlib
import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / ".venv"
PYTHON = FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def prepare(*extras):
    """Installs the package with these extras, unless this pyproject.toml has been installed."""
    if sys.version_info[:2] < (3, 11):  # noqa: UP036
        sys.exit(f"ray_alga needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    digest = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()[:12]
    stamps = [FOLDER / f"installed-{digest}-{name}" for name in ("base", *extras)]
    if PYTHON.exists() and all(stamp.exists() for stamp in stamps):
        return
    print(f"Installing into {FOLDER}. This is needed only once.", file=sys.stderr, flush=True)
    if not (PYTHON.exists() and any(PYTHON.parent.glob("pip*"))):
        venv.create(FOLDER, with_pip=True, symlinks=os.name != "nt")
    package = f".[{','.join(extras)}]" if extras else "."
    _install("pip>=25.2")  # the one in Python 3.11 takes over twice as long; it will do if need be
    # Compiling every dependency ahead of its use would take longer than all the rest.
    if not _install("--no-compile", "--editable", package):
        sys.exit("The installation failed. Mend what pip reports above, and run this again.")
    for stamp in stamps:
        stamp.touch()


def _install(*arguments):
    command = [PYTHON, "-m", "pip", "install", "--quiet", *arguments]
    return subprocess.run(command, cwd=ROOT, stdout=sys.stderr, check=False).returncode == 0


def become(module, *arguments):
    """Replaces this process, so that Ctrl-C and the exit status need no passing on."""
    os.environ["PATH"] = f"{PYTHON.parent}{os.pathsep}{os.environ.get('PATH', '')}"
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # or each of Ray's processes compiles anew
    os.execv(PYTHON, [str(PYTHON), "-m", module, *arguments])
