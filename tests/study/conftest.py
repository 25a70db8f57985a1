import pytest

from tests.cli.commands import imports_undone


@pytest.fixture(autouse=True)
def forget_imported_simulators(tmp_path):
    with imports_undone(tmp_path):
        yield
