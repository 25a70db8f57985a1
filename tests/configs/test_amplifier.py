"""The study on ngspice, against the square-law transistor worked out by hand."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

from ray_alga.study import read_study
from tests.cli.commands import ray_alga
from tests.programs import require_program

STUDY = Path(__file__).parents[2] / "configs" / "amplifier.toml"
LEVEL = 1.65


def centred_design(current, length, overdrive):
    """The design that draws this current with its output at LEVEL, and what it achieves."""
    modulation = 0.15 / length
    width = 2 * current * length / (120e-6 * overdrive**2 * (1 + modulation * LEVEL))
    conductance = current / LEVEL + current * modulation / (1 + modulation * LEVEL)
    overlap, s = 1e-15 * width, 2j * np.pi * np.array([1e3, 50e6])
    response = (2 * current / overdrive - s * overlap) / (conductance + s * (1e-12 + overlap))
    low, high = 20 * np.log10(np.abs(response))
    x = {"width": width, "length": length, "load": LEVEL / current, "bias": 0.7 + overdrive}
    return x, {"power": 3300 * current, "level": LEVEL, "gain": low, "droop": low - high}


def best_design(length):
    """Gain fixes the largest overdrive, which gives the narrowest transistor; droop the current."""

    def excess(name, limit, current, overdrive):
        return centred_design(current, length, overdrive)[1][name] - limit

    overdrive = brentq(lambda v: excess("gain", 21.5, 1e-3, v), 0.01, 1)
    current = brentq(lambda i: excess("droop", 3, i, overdrive), 1e-5, 1, xtol=1e-15)
    return centred_design(current, length, overdrive)


def optimum():
    designs = map(best_design, [0.25, 0.35, 0.5, 0.7, 1.0, 1.4])
    return min((d for d in designs if d[0]["bias"] >= 0.9), key=lambda d: d[1]["power"])


def test_ngspice_agrees_with_the_hand_calculation():
    require_program("ngspice")
    x, outputs = optimum()
    assert (x["length"], round(outputs["power"], 4)) == (0.5, 1.3559)
    assert read_study(STUDY).simulator(x) == pytest.approx(outputs, rel=1e-6)


def test_the_study_reaches_the_optimum(tmp_path):
    require_program("ngspice")
    done = ray_alga("run", STUDY, "--run-dir", tmp_path / "run", "--workers", 0, "--json")
    result, (x, outputs) = json.loads(done.stdout), optimum()
    assert result["x"]["length"] == x["length"]
    assert result["fun"] == pytest.approx(outputs["power"], rel=1e-3)
    assert f"{result['x']['bias']!r} ac" in (tmp_path / "run/best/amplifier.cir").read_text()
