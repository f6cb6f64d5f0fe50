import pytest

import bnp
from tests.bnp.studies.harness import SMOKE, Mishaps


@pytest.fixture(scope="session")
def smoke(tmp_path_factory):
    """The folder and table of the smoke study, run serially."""
    folder = tmp_path_factory.mktemp("smoke")
    return folder, bnp.run_study(SMOKE, folder)


@pytest.fixture
def mishaps(tmp_path, monkeypatch):
    made = Mishaps(tmp_path / "site")
    monkeypatch.syspath_prepend(made.folder)
    yield made
    made.release()
