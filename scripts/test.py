"""Sets everything up, then passes its arguments to pytest."""

import os
import sys

import environment

if __name__ == "__main__":
    environment.prepare("test", "lint")
    os.chdir(environment.ROOT)
    environment.become("pytest", *sys.argv[1:])
