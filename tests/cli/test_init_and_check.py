import json
import re

import pytest

from tests.cli.commands import MODEL, STUDY, program_study, ray_alga, write_files, write_study


@pytest.mark.parametrize("flags", [[], ["--python"]])
def test_init_writes_a_study_that_checks_and_solves(tmp_path, flags):
    ray_alga("init", *flags, cwd=tmp_path)
    shown = ray_alga("check", "study.toml", cwd=tmp_path).stdout
    assert re.search(r"width +30\n", shown)
    assert re.search(r"mass +18.84\n", shown)
    assert re.search(r"stress +62.5\n", shown)
    assert not (tmp_path / "runs").exists()
    done = ray_alga("run", "study.toml", "--workers", 0, "--json", cwd=tmp_path)
    # The deflection and height = 4 width bind: width^4 = 4 F L^3 / (64 E 10).
    width = (4 * 2000 * 1000**3 / (64 * 210_000 * 10)) ** 0.25
    assert json.loads(done.stdout)["fun"] == pytest.approx(7.85e-3 * 4 * width**2, rel=1e-3)


def test_init_overwrites_nothing(tmp_path):
    write_files(tmp_path, {"beam.inp": "mine"})
    assert "exists already" in ray_alga("init", tmp_path / "new.toml", status=2).stderr
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"beam.inp": "mine"}


def test_check_runs_one_simulation_inside_the_linear_constraints(tmp_path):
    calls = tmp_path / "calls"
    model = MODEL.replace(":\n", f":\n    print(x['a'], file=open({str(calls)!r}, 'a'))\n", 1)
    study = STUDY.replace('"load >= 1"', '"load >= 9", "a <= 0.25"')
    shown = ray_alga(
        "check", write_study(tmp_path, study + '[execution]\nwarm_start = "w.csv"', model), status=2
    )
    assert "w.csv: does not exist" in shown.stderr
    write_files(tmp_path, {"w.csv": "a,b,cost,load\n0,0,0,0\n0,1,NaN,1"})
    shown = ray_alga("check", tmp_path / "study.toml").stdout
    assert float(calls.read_text()) <= 0.25
    assert re.search(r"load >= 9 +missed by \d", shown)
    assert re.search(r"a <= 0.25 +met", shown)
    assert "2 results, of which 1 failed" in shown


def test_check_explains_a_failure_and_keeps_the_files(tmp_path):
    study = write_study(tmp_path, program_study(["echo", "cost = {{ a }} load: {{ b }}"]))
    done = ray_alga("check", study, "--keep", tmp_path / "kept", status=1)
    assert "Cannot read load from standard output" in done.stderr
    assert (tmp_path / "kept" / "stdout.txt").read_text() == "cost = 1.0 load: 1.0\n"
    assert "not empty" in ray_alga("check", study, "--keep", tmp_path, status=2).stderr


def test_check_finds_an_output_that_the_function_does_not_return(tmp_path):
    done = ray_alga("check", write_study(tmp_path, STUDY.replace("load", "lood")), status=2)
    assert "Did you mean 'load'" in done.stderr
