"""Skips a test that this machine cannot run, or fails it where everything must be there."""

import os
import shutil

import pytest


def unavailable(reason):
    if os.environ.get("RAY_ALGA_REQUIRE_PROGRAMS") == "1":
        pytest.fail(f"{reason}, and RAY_ALGA_REQUIRE_PROGRAMS=1 forbids skipping", pytrace=False)
    pytest.skip(reason)


def require_program(name):
    """The path of a program. Daemons live in sbin, which is not on every user's PATH."""
    search = os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"])
    return shutil.which(name, path=search) or unavailable(f"{name} is not installed")
