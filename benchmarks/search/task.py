"""A benchmark problem, and the meter that counts a solver's simulations."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ray_alga import Discrete

GAP = 1e-3


@dataclass(frozen=True)
class Task:
    """`function` gives f, (f, c) or (f, c, ceq). `bounds` holds pairs or ray_alga variables."""

    name: str
    function: Callable[[np.ndarray], Any]
    bounds: Sequence[Any]
    optimum: float

    def outputs(self, x):
        """(f, c, ceq), with f NaN for a failed simulation."""
        with np.errstate(all="ignore"):
            returned = self.function(x)
        f, c, ceq = (*(returned if isinstance(returned, tuple) else (returned,)), (), ())[:3]
        c, ceq = np.asarray(c, float), np.asarray(ceq, float)
        return float(f) if np.isfinite(f + c.sum() + ceq.sum()) else np.nan, c, ceq

    def solved_by(self, f, c, ceq):
        close = f <= self.optimum + GAP * max(abs(self.optimum), 1)
        return close and c.max(initial=0) <= 1e-6 and np.abs(ceq).max(initial=0) <= 1e-4

    @property
    def box(self):
        return np.array([_ends(bound) for bound in self.bounds], float).T


def _ends(bound):
    if isinstance(bound, Discrete):
        return bound.values[0], bound.values[-1]
    return bound if isinstance(bound, tuple) else (bound.low, bound.high)


class Over(BaseException):
    """Leaves a solver from inside its objective, past any handler for failed simulations."""


class Meter:
    """Counts calls. It raises Over at the one that solves the task, or past the budget."""

    def __init__(self, task, budget):
        self.task, self.budget, self.used, self.solved_at = task, budget, 0, None

    def __call__(self, x):
        self.used += 1
        if self.used > self.budget:
            raise Over
        outputs = self.task.outputs(x)
        if self.task.solved_by(*outputs):
            self.solved_at = self.used
            raise Over
        return outputs


def generator_at(x):
    """Random numbers that depend on the point alone, as a simulator's numerical errors do."""
    return np.random.default_rng(list(hashlib.blake2s(np.asarray(x, float).tobytes()).digest()[:8]))


def made_rough(task):
    """Each input is off by up to 1e-5 of its range, and a tenth of the simulations fail."""
    low, high = task.box

    def function(x):
        draws = generator_at(x).random(len(x) + 1)
        f, c, ceq = task.outputs(np.clip(x + (high - low) * 2e-5 * (draws[1:] - 0.5), low, high))
        return (np.nan if draws[0] < 0.1 else f), c, ceq

    return replace(task, function=function)
