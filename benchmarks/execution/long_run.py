"""10 variables on 2 workers, async, `refine=False`, with a run folder; then one evaluation more."""

import tempfile
import time
from pathlib import Path

from benchmarks.execution.simulators import box, valley
from ray_alga import load, minimize


def timed(function, *arguments, **options):
    began = time.monotonic()
    return function(*arguments, **options), time.monotonic() - began


def rows():
    shortest = None
    for budget in (20_000, 200_000):
        with tempfile.TemporaryDirectory() as folder:
            options = {"workers": 2, "refine": False, "run_dir": folder, "progress": False}
            result = minimize(valley, box(10), max_evals=budget, **options)
            each = max(record.started for record in result.history) / result.nfev
            shortest, heard = shortest or each, []
            del result
            began = time.monotonic()
            options["callback"] = lambda _, heard=heard: heard.append(time.monotonic())
            minimize(valley, box(10), max_evals=budget + 1, **options)
            yield {
                "evaluations": f"{budget:,}",
                "for each": f"{each * 1e6:.0f} µs",
                "ratio": f"{each / shortest:.2f}",
                "call to next result": f"{heard[0] - began:.1f} s",
                "`load`": f"{timed(load, folder)[1]:.1f} s",
                "folder": f"{sum(f.stat().st_size for f in Path(folder).iterdir()) / 1e6:.0f} MB",
            }
