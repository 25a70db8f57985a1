"""The `ray-alga` command."""

from ray_alga.cli.app import main

__all__ = ["main"]
