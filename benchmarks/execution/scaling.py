"""Time to come within 0.1% of the optimum; 10 variables; log-normal run times of mean 0.2 s."""

from statistics import median

import numpy as np

from benchmarks.execution.simulators import box, sleeper
from ray_alga import minimize

VARIABLES, SEEDS = 10, (1, 2, 3)
WEIGHTS = np.geomspace(1, 30, VARIABLES)
OPTIMUM = WEIGHTS.sum() / np.e


def exponentials(x):
    """Convex, and both gradients are along the weights at (-1, ..., -1): that is the optimum."""
    return float(WEIGHTS @ np.exp(x)), [float(WEIGHTS @ (x**4 - 1))]


def solve(workers: int, seed: int) -> tuple[float, int]:
    reached = []

    def watch(progress) -> bool:
        if progress.feasible and progress.fun <= 1.001 * OPTIMUM:
            reached.append((simulator.elapsed(), progress.nfev))
        return bool(reached)

    with sleeper(exponentials, 0.2, workers) as simulator:
        options = {"workers": workers, "seed": seed, "schedule": "async", "max_evals": 2000}
        minimize(simulator, box(VARIABLES), callback=watch, progress=False, **options)
    return reached[0] if reached else (np.inf, options["max_evals"])


def rows():
    alone = None
    for workers in (1, 4, 16):
        times, counts = zip(*(solve(workers, seed) for seed in SEEDS), strict=True)
        alone = alone or median(times)
        yield {
            "workers": workers,
            "median seconds": f"{median(times):.1f}",
            "speed-up": f"{alone / median(times):.1f}",
            "median evaluations": median(counts),
            "seconds by seed": ", ".join(f"{seconds:.1f}" for seconds in times),
        }
