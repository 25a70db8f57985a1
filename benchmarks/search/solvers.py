"""Each solver as a function of (meter, seed) that runs until the meter ends it.

Peers work in the unit box, pay once for f and the constraints together, and start afresh when
they stop. A failed point is tried once more a hair away, and then counts as very bad.
"""

import itertools
from functools import partial

import numpy as np
from scipy import optimize

from ray_alga import Optimizer

_BAD = 1e10


def ray_alga(meter, seed, in_flight=1, **options):
    """Whole rounds of `in_flight` trials; a place left empty costs as much as a simulation."""
    optimizer = Optimizer(
        meter.task.bounds, seed=seed, max_evals=meter.budget, parallelism=in_flight, **options
    )
    while not optimizer.done:
        trials = optimizer.ask(in_flight)
        for trial in trials:
            optimizer.tell(trial, meter(trial.x))
        meter.used += in_flight - len(trials)


def rolling(meter, seed, in_flight):
    """As the ordered schedule does it: the oldest trial is told, and one more is asked for."""
    optimizer = Optimizer(meter.task.bounds, seed=seed, max_evals=meter.budget)
    pending = []
    while not optimizer.done:
        pending += optimizer.ask(in_flight - len(pending))
        trial = pending.pop(0)
        optimizer.tell(trial, meter(trial.x))


class UnitBox:
    def __init__(self, meter):
        self._meter, self._known = meter, {}
        self._low, self._high = meter.task.box
        self.size = len(self._low)
        _, c, ceq = meter.task.outputs((self._low + self._high) / 2)
        self.inequalities, self.equalities = len(c), len(ceq)

    def __call__(self, point):
        point = np.clip(np.nan_to_num(point), 0, 1)
        if (key := point.tobytes()) not in self._known:
            for place in (point, point + 1e-10 * (0.5 - point)):
                f, c, ceq = self._meter(self._low + place * (self._high - self._low))
                if not np.isnan(f):
                    break
            else:
                f, c, ceq = _BAD, np.full(len(c), _BAD), np.full(len(ceq), _BAD)
            self._known[key] = f, c, ceq
        return self._known[key]

    def f(self, point):
        return self(point)[0]

    def limits(self, point):
        """All constraints as <= 0, with an equality as a band of its tolerance."""
        _, c, ceq = self(point)
        return np.concatenate([c, ceq - 1e-4, -ceq - 1e-4, [-1.0]])


def restarted(method, options, meter, seed):
    box, rng = UnitBox(meter), np.random.default_rng(seed)
    constraints = [{"type": "ineq", "fun": lambda u: -box(u)[1]}] * (box.inequalities > 0)
    constraints += [{"type": "eq", "fun": lambda u: box(u)[2]}] * (box.equalities > 0)
    while True:
        start = rng.random(box.size)
        optimize.minimize(
            lambda u, size: box.f(u) / size,
            start,
            args=(max(abs(box.f(start)), 1),),
            method=method,
            bounds=optimize.Bounds(np.zeros(box.size), np.ones(box.size)),
            constraints=constraints,
            options=options,
        )


def differential_evolution(meter, seed):
    box, rng = UnitBox(meter), np.random.default_rng(seed)
    limits = optimize.NonlinearConstraint(box.limits, -np.inf, 0)
    while True:
        optimize.differential_evolution(
            box.f, [(0, 1)] * box.size, constraints=limits, rng=rng, polish=False
        )


def cma_es(meter, seed):
    import cma

    box, rng = UnitBox(meter), np.random.default_rng(seed)
    for attempt in itertools.count(1000 * seed):
        settings = {"bounds": [0, 1], "seed": attempt + 1, "verbose": -9}
        cma.fmin_con2(
            box.f, rng.random(box.size), 0.25, lambda u: [*box.limits(u)], options=settings
        )


def pymoo_ga(meter, seed):
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.optimize import minimize

    box = UnitBox(meter)

    class Boxed(Problem):
        def _evaluate(self, points, out):
            out["F"] = np.array([box.f(point) for point in points])
            out["G"] = np.array([box.limits(point) for point in points])

    count = box.inequalities + 2 * box.equalities + 1
    minimize(Boxed(box.size, n_ieq_constr=count, xl=0, xu=1), GA(), ("n_gen", 10**6), seed=seed)


PEERS = {
    "SLSQP": partial(restarted, "SLSQP", {"ftol": 1e-12, "maxiter": 300}),
    "SLSQP, wide steps": partial(restarted, "SLSQP", {"ftol": 1e-8, "eps": 3e-3, "maxiter": 50}),
    "COBYQA": partial(restarted, "COBYQA", {"initial_tr_radius": 0.2, "final_tr_radius": 1e-8}),
    "CMA-ES": cma_es,
    "SciPy DE": differential_evolution,
    "pymoo GA": pymoo_ga,
}
