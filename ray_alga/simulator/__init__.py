"""External programs as simulators."""

from ray_alga.simulator.program import Program

__all__ = ["Program"]
