import re
from pathlib import Path

from ray_alga.cli.init import init
from ray_alga.study import read_study
from ray_alga.warm_start import read_warm_start
from tests.cli.commands import write_files

PAGE = (Path(__file__).parents[2] / "docs" / "study-files.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(f"```{language}\n(.*?)```", PAGE, re.DOTALL)


def test_the_studies_and_the_csv_of_the_manual_work_beside_what_init_writes(tmp_path):
    init(tmp_path / "program.toml", python=False)
    init(tmp_path / "function.toml", python=True)
    earlier = write_files(tmp_path, {"earlier.csv": blocks("text")[0]})
    assert len(blocks("toml")) == 2
    for text in blocks("toml"):
        study = read_study(write_files(tmp_path, {"example.toml": text}))
        first, _, failed = read_warm_start([earlier], study.problem, study.reader)
        simulated = study.reader.evaluate(study.simulator, first.values)
        assert (round(simulated.f, 9), simulated.c) == (first.outcome.f, first.outcome.c)
        assert not failed.outcome.ok
