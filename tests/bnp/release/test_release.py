"""What the releases wrote and offered keeps working. Never write the samples again."""

import inspect
import io
import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pytest

import bnp
from bnp.cli import main
from tests import truth
from tests.bnp.studies.harness import snapshot

SAMPLES = Path(__file__).parent / "samples"
INTERFACE = json.loads((SAMPLES / "interface.json").read_text())
PLANE, LINE, WIDE = (
    np.loadtxt(SAMPLES / f"{name}.csv", delimiter=",") for name in ("plane", "line", "wide")
)
POINTS = {"pairs": PLANE, "regions": PLANE, "medoids": PLANE, "line": LINE, "semidefinite": WIDE}
OPTIMUM = truth.optimum(PLANE, 3, 2)


def unpickled(name):
    return pickle.loads((SAMPLES / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", POINTS)
def test_saved_and_pickled_results_open_whole_and_verify(name, tmp_path):
    loaded, pickled = bnp.load(SAMPLES / f"{name}.json"), unpickled(name)
    assert loaded.lower_bound > 0
    for result in loaded, pickled, pickle.loads(pickle.dumps(pickled)):
        verdict = bnp.verify(result, POINTS[name])
        assert verdict.ok, str(verdict)
        result.save(tmp_path / "again.json")
        again, stored = tmp_path / "again.json", SAMPLES / f"{name}.json"
        assert json.loads(again.read_text()) == json.loads(stored.read_text())


def test_a_pickled_bound_table_and_assessment():
    bound, table, assessment = map(unpickled, ["bound", "table", "assessment"])
    assert bound.value == pytest.approx(truth.lp_bound(PLANE, 3, 2), rel=1e-4)
    assert bound.value == pytest.approx(bound.pi.sum() - 3 * bound.sigma - 2 * bound.lam)

    assert type(table) is type(bnp.tradeoff(LINE, 2, 1))
    optima = [truth.optimum(PLANE, row.n_clusters, row.n_outliers) for row in table[-2:]]
    assert table.objective[-2:] == pytest.approx(optima)

    assert isinstance(assessment, bnp.Assessment)
    assert assessment.better.objective == pytest.approx(OPTIMUM)
    assert bnp.verify(assessment.better, PLANE)


def test_pickled_estimators_predict_and_fit_again():
    means, medoids = unpickled("estimators")
    assert (type(means), type(medoids)) == (bnp.PartialKMeans, bnp.PartialKMedoids)
    for model in means, medoids:
        assert model.predict(PLANE).tolist() == model.labels_.tolist()
    assert means.fit(PLANE).inertia_ == pytest.approx(OPTIMUM)


@pytest.mark.parametrize(
    "metric", ["sqeuclidean", "seuclidean", "mahalanobis", "haversine", "cosine", "precomputed"]
)
def test_what_version_0_4_pickled_under_a_metric(metric):
    X, result, verdict, estimator, distances = unpickled("metrics-0.4")[metric].values()
    assert bnp.verify(result, X)
    assert str(verdict).endswith("Verified.")
    assert estimator.transform(X) == pytest.approx(distances, abs=1e-9)
    assert estimator.predict(X).tolist() == estimator.labels_.tolist()


def test_the_other_public_classes_unpickle():
    verdict, iteration, *splits, loaded = unpickled("others")
    assert (type(verdict), type(iteration)) == (bnp.Verdict, bnp.Iteration)
    assert splits == [bnp.PairSplit(0, 1), bnp.OutlierSplit(2), bnp.RegionSplit([0], [1], 1)]
    assert bnp.verify(loaded, PLANE)


def test_new_pickles_name_only_public_classes():
    named = set()

    class Noting(pickle.Unpickler):
        def find_class(self, module, name):
            if module.partition(".")[0] in ("bnp", "master", "pricing"):
                named.add(name)
            return super().find_class(module, name)

    stored = [*map(unpickled, [*POINTS, "assessment", "estimators"]), bnp.solve(PLANE, 3, 2)]
    Noting(io.BytesIO(pickle.dumps(stored))).load()
    assert "Result" in named
    assert named <= set(bnp.__all__)


def test_a_study_folder_counts_as_finished_and_reports(tmp_path):
    folder = shutil.copytree(SAMPLES / "study", tmp_path / "study")
    before = snapshot(folder)
    table = bnp.run_study(SAMPLES / "study.toml", folder)
    assert snapshot(folder) == before
    assert table.objective.tolist() == pytest.approx([OPTIMUM] * 2)
    assert folder / "report" / "report.md" in bnp.report_study(folder)


@pytest.mark.parametrize(("name", "arguments"), INTERFACE["library"].items())
def test_every_name_keeps_its_arguments_in_order(name, arguments):
    offered = inspect.signature(getattr(bnp, name)).parameters
    assert [argument for argument in offered if argument in arguments] == arguments


@pytest.mark.parametrize(("command", "flags"), INTERFACE["commands"].items())
def test_every_command_keeps_its_flags(command, flags, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(flags) <= set(capsys.readouterr().out.replace(",", " ").split())
