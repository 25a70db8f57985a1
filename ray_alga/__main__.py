"""`python -m ray_alga` is the `ray-alga` command."""

from ray_alga.cli import main

if __name__ == "__main__":
    main()
