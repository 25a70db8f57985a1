"""`ga`, the front for scripts that were written for MATLAB."""

from ray_alga.matlab.front import ga

__all__ = ["ga"]
