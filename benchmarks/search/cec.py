"""The CEC 2006 problems (Liang and others), from pygmo."""

import numpy as np

from benchmarks.search.task import Task, made_rough

# g20 has no known feasible point, and no entrant of the competition solved g22.
_NUMBERS = [*range(1, 20), 21, 23, 24]


def _task(number):
    import pygmo

    definition = pygmo.cec2006(number)
    problem = pygmo.problem(definition)

    def function(x):
        (f,), ceq, c = np.split(problem.fitness(x), [1, 1 + problem.get_nec()])
        return f, c, ceq

    bounds = list(zip(*problem.get_bounds(), strict=True))
    return Task(f"g{number:02}", function, bounds, function(definition.best_known())[0])


def smooth():
    return [_task(number) for number in _NUMBERS]


def rough():
    """Only those without equalities, whose tolerance the noise would exceed."""
    return [made_rough(task) for task in smooth() if not len(task.outputs(task.box[1])[2])]
