"""The samples were written in format version 1. They must keep opening: never write them again."""

import json
import shutil
from pathlib import Path

import pytest

import bnp
from tests.bnp.studies.harness import snapshot

SAMPLES = Path(__file__).parent / "samples"
CONFIG = SAMPLES / "version-1.toml"


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(SAMPLES / "version-1", tmp_path / "stored")


def test_a_stored_study_still_counts_as_finished(stored):
    before = snapshot(stored)
    table = bnp.run_study(CONFIG, stored)
    assert snapshot(stored) == before
    assert list(table.status) == ["optimal", "feasible", "feasible"]
    assert list(table.objective[:2]) == [4, 4]  # {0, 1, 2} and {10, 11, 12}, without 99


@pytest.mark.parametrize("pattern", ["study.json", "runs/*.json"])
@pytest.mark.parametrize(("version", "complaint"), [(2, "upgrade bnp"), ("1b", "unknown format")])
def test_other_versions_are_refused_and_left_alone(stored, pattern, version, complaint):
    path = next(stored.glob(pattern))
    text = json.dumps(json.loads(path.read_text()) | {"format_version": version})
    path.write_text(text)
    with pytest.raises(ValueError, match=complaint):
        bnp.run_study(CONFIG, stored)
    with pytest.raises(ValueError, match=complaint):
        bnp.report_study(stored)
    assert path.read_text() == text
