"""Problems in the form that `ga` takes."""

import numpy as np

from ray_alga import ga

CAM_OPTIMUM = [0.8122024, 12.3122024]


def cam(x):
    return 100 * (x[0] ** 2 - x[1]) ** 2 + (1 - x[0]) ** 2


def cam_constraints(x):
    return [x[0] * x[1] + x[0] - x[1] + 1.5, 10 - x[0] * x[1]], []


CAM = (cam, 2, [], [], [], [], [0, 0], [1, 13], cam_constraints, [])


def rastrigin(x):
    return 10 * len(x) + np.sum(x**2 - 10 * np.cos(2 * np.pi * x))


def bowl(x):
    return np.sum((x - 1) ** 2)


class Counted:
    def __init__(self, function=bowl):
        self.function, self.points = function, []

    def __call__(self, x):
        self.points.append(x.copy())
        return self.function(x)


def quick(fun=bowl, nvars=2, *, options=None, **slots):
    """A small, seeded run of the genetic algorithm alone. An option of None is left out."""
    small = {"Seed": 1, "Refine": False, "Display": "off", "PopulationSize": 20}
    return ga(fun, nvars, **{"lb": -5, "ub": 5, **slots}, options=small | (options or {}))
