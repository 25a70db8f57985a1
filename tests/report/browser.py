"""Opens a page in headless Chromium, with no network."""

import os
import subprocess
import tempfile

from tests.programs import require_program

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND",
    "--enable-logging=stderr",
    "--hide-scrollbars",
]


def chromium(page, *flags):
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [require_program("chromium"), *FLAGS, *as_root, f"--user-data-dir={profile}"]
        return subprocess.run(
            [*command, *flags, page.absolute().as_uri()],
            capture_output=True,
            encoding="utf-8",
            timeout=300,
            check=True,
        )


def rendered(page):
    """The document after its scripts have run. Errors and refused requests reach the console."""
    done = chromium(page, "--dump-dom")
    assert [line for line in done.stderr.splitlines() if ":CONSOLE" in line] == []
    return done.stdout
