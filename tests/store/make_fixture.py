"""Writes the run folder that later releases must open: `python -m tests.store.make_fixture`.

Run it once for each new format. The folders of earlier formats stay as they are.
"""

import shutil
from pathlib import Path
from unittest import mock

from ray_alga import Choice, Discrete, Integer, Real, minimize
from ray_alga.store.manifest import FORMAT

FIXTURES = Path(__file__).with_name("fixtures")
PROBLEM = {
    "bounds": {
        "width": Real(0.1, 2),
        "plies": Integer(1, 12),
        "gauge": Discrete([2.4, 2.6, 3.1]),
        "alloy": Choice(["steel", "aluminium"]),
    },
    "objective": "mass",
    "constraints": ["stress <= 40", "width + 0.2 * plies <= 3"],
    "workers": 0,
    "seed": 1,
}
EVALUATIONS = 40


def panel(x):
    if x["plies"] % 4 == 0:
        return float("nan")
    area = x["width"] * x["plies"] * x["gauge"]
    density, weakness = (7.8, 1) if x["alloy"] == "steel" else (2.7, 2)
    return {"mass": density * area, "stress": 100 * weakness / area}


if __name__ == "__main__":
    folder = FIXTURES / f"format-{FORMAT}"
    shutil.rmtree(folder, ignore_errors=True)
    with mock.patch("socket.gethostname", return_value="node-1"):
        minimize(panel, **PROBLEM, x0=[1.0, 4, 2.4, "steel"], max_evals=EVALUATIONS, run_dir=folder)
    (folder / "snapshot.previous.npz").unlink(missing_ok=True)
