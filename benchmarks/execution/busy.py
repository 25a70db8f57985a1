"""16 workers for 25 s; 10 variables; log-normal run times (σ = 1, mean 1 s); with a run folder."""

import tempfile

import numpy as np
from scipy.optimize import differential_evolution

from benchmarks.execution.bare import bare_actors
from benchmarks.execution.simulators import Sleeper, box, sleeper, valley
from ray_alga import minimize

WORKERS, SECONDS, BOUNDS = 16, 25, box(10)


def ours(schedule: str):
    def run(simulator: Sleeper) -> None:
        with tempfile.TemporaryDirectory() as folder:
            options = {"workers": WORKERS, "schedule": schedule, "seed": 1, "max_evals": 2000}
            minimize(
                simulator,
                BOUNDS,
                callback=lambda _: simulator.elapsed() > SECONDS,
                run_dir=folder,
                progress=False,
                **options,
            )

    return run


def generational(simulator: Sleeper) -> None:
    with bare_actors(simulator, WORKERS) as parallel_map:

        def penalised(_, points):
            return [f + 100 * max(0, *c) for f, c in parallel_map(points)]

        differential_evolution(
            valley,
            BOUNDS,
            workers=penalised,
            updating="deferred",
            polish=False,
            rng=1,
            callback=lambda intermediate_result: simulator.elapsed() > SECONDS,
        )


def rows():
    solvers = {
        "ray_alga, async": ours("async"),
        "ray_alga, ordered": ours("ordered"),
        "SciPy's differential evolution (150 members)": generational,
    }
    for name, solver in solvers.items():
        with sleeper(valley, 1.0, WORKERS) as simulator:
            solver(simulator)
            spells = simulator.spells()
        everything = np.concatenate(spells)
        within = np.minimum(everything - everything.min(), SECONDS)
        waits = 1000 * np.concatenate([spell[1:, 0] - spell[:-1, 1] for spell in spells])
        yield {
            "solver": name,
            "busy": f"{np.diff(within).sum() / (WORKERS * SECONDS):.1%}",
            "median wait for the next point": f"{np.median(waits):.1f} ms",
            "95th percentile": f"{np.percentile(waits, 95):.0f} ms",
        }
