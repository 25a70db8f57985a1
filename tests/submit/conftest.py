import pytest

from ray_alga.cli import main
from tests.cli.commands import imports_undone


@pytest.fixture
def submit(capfd, tmp_path):
    """`ray-alga submit` in this process. It returns standard output, or error if it must fail."""

    def call(*arguments, status=0):
        with imports_undone(tmp_path), pytest.raises(SystemExit) as ending:
            main(["submit", *map(str, arguments)])
        printed = capfd.readouterr()
        assert ending.value.code == status, printed.err
        return printed.err if status else printed.out

    return call
