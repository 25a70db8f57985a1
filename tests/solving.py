"""Drives an Optimizer as a user's own loop would."""

import numpy as np

from ray_alga import Optimizer


def solve(function, bounds, batch=1, **arguments):
    """The result, and every point that was asked for."""
    optimizer, points = Optimizer(bounds, **{"seed": 1, **arguments}), []
    while not optimizer.done:
        trials = optimizer.ask(batch)
        assert trials
        for trial in trials:
            points.append(trial.x)
            try:
                returned = function(trial.x)
            except Exception as error:
                returned = error
            optimizer.tell(trial, returned)
    named = isinstance(bounds, dict)
    return optimizer.result(), points if named else np.array(points)


def cam(x):
    """Its optimum is 13578.180 at (0.8122024, 12.3122024), with multipliers 2420.6 and 2309.7."""
    f = 100 * (x[0] ** 2 - x[1]) ** 2 + (1 - x[0]) ** 2
    return f, [x[0] * x[1] + x[0] - x[1] + 1.5, 10 - x[0] * x[1]]


CAM_BOUNDS = [(0, 1), (0, 13)]
