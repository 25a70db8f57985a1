"""A free objective of 10 variables on 2 workers, `refine=False`, with a run folder."""

import tempfile
import time

import numpy as np

from benchmarks.execution.bare import bare_actors
from benchmarks.execution.simulators import box
from ray_alga import minimize

WORKERS, BOUNDS = 2, box(10)


def free(x):
    return x[0]


def bare_rate(count: int = 3000) -> float:
    with bare_actors(free, WORKERS) as parallel_map:
        points = list(np.zeros((count, len(BOUNDS))))
        parallel_map(points[:200])
        began = time.monotonic()
        parallel_map(points)
        return count / (time.monotonic() - began)


def our_rate(**options) -> float:
    with tempfile.TemporaryDirectory() as folder:
        options |= {"workers": WORKERS, "refine": False, "seed": 1, "run_dir": folder}
        result = minimize(free, BOUNDS, max_time=3, progress=False, **options)
    return result.nfev / max(record.started for record in result.history)


def rows():
    cases = {
        "async": {"schedule": "async"},
        "ordered": {"schedule": "ordered"},
        "ordered, `parallelism=32`": {"schedule": "ordered", "parallelism": 32},
    }
    for name, options in cases.items():
        bare, ours = bare_rate(), our_rate(**options)
        yield {
            "schedule": name,
            "evaluations a second": f"{ours:,.0f}",
            "bare loop over Ray actors": f"{bare:,.0f}",
            "ratio": f"{ours / bare:.2f}",
        }
