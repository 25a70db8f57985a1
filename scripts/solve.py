"""Sets everything up, then passes its arguments to `ray-alga run`."""

import sys

import environment

if __name__ == "__main__":
    environment.prepare()
    environment.become("ray_alga", "run", *sys.argv[1:])
