import shlex

import pytest

from ray_alga.submit.allocation import cpus_per_node
from tests.cli.commands import MODEL, STUDY, write_files, write_study


def test_a_dry_run_prints_the_script_and_writes_nothing(submit, tmp_path):
    folder = tmp_path / "it's $(mine)"
    text = STUDY + "[execution]\nresources = { cpu = 4 }"
    study = write_files(folder, {"Träger 2.toml": text, "model.py": MODEL})
    flags = ("--nodes", 3, "--time", "4:00:00", "--seed", 7, "--dry-run", "--", "--mem", "8G")
    lines = submit("slurm", study, *flags).splitlines()
    wanted = ["--job-name=trager-2", "--nodes=3", "--cpus-per-task=4", "--time=4:00:00", "--mem 8G"]
    assert {f"#SBATCH {option}" for option in wanted} <= set(lines)
    assert shlex.split(lines[-1])[-3:] == [str(study), str(folder / "runs/Träger 2"), "--seed=7"]
    assert not (folder / "runs").exists()


@pytest.mark.parametrize(
    ("execution", "flags", "message"),
    [
        ("", ["--account", "a\ntouch x"], "control character"),
        ("", ["--", "mem=8G"], "no option of sbatch"),
        ("resources = { cpu = 4 }", ["--cpus", 2], "one simulation needs 4"),
        ("workers = 0", [], "leave the cluster idle"),
        ('warm_start = "gone.csv"', [], "does not exist"),
        ("", [], "no sbatch here"),
    ],
)
def test_what_would_fail_later_is_refused_now(
    submit, monkeypatch, tmp_path, execution, flags, message
):
    study = write_study(tmp_path, f"{STUDY}[execution]\n{execution}")
    monkeypatch.setenv("PATH", str(tmp_path))
    assert message in submit("slurm", study, *flags, status=2)


def test_nodes_of_different_sizes():
    assert cpus_per_node("72(x2),36,8(x3)") == [72, 72, 36, 8, 8, 8]
