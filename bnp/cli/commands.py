"""The handlers of `bnp solve`, `bnp certify`, `bnp bound` and `bnp tradeoff`."""

from argparse import Namespace
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

import bnp
from bnp.certificates.storage import save
from bnp.cli import formatting
from bnp.cli.flags import (
    budget_of,
    check_outputs,
    counting_rows_as_input,
    model_of,
    n_clusters_of,
    read_input,
    reading_options,
    table_axes,
)
from bnp.cli.terminal import INTERRUPTED, showing_log, tell, wants_progress
from bnp.files.clusterings import read_start, write_labelled
from bnp.files.points import Points
from bnp.files.side_files import label_of
from bnp.inputs.rows import prepare
from bnp.plots import result_figure, save_figure, tradeoff_figure
from bnp.result import Result, Status

if TYPE_CHECKING:
    from bnp.api.certify import Assessment

Answer = TypeVar("Answer")

_SAME_AS_KEYWORDS = (
    *("trim", "method", "pricer", "master", "branching"),
    *("gap", "time_limit", "node_limit", "seed", "threads"),
)


def solve(arguments: Namespace) -> int:
    check_outputs(arguments)
    points = read_input(arguments)
    model = model_of(arguments, points)
    result = _call(bnp.solve, arguments, points, **model, **_problem(arguments, points))
    try:
        if arguments.output:
            about_input = formatting.input_fields(points) | {"reading": reading_options(arguments)}
            save(result, arguments.output, **about_input)
        _write_clustering(arguments, points, result)
    finally:  # print the result even if writing a file fails
        print(
            formatting.result_as_json(result, points)
            if arguments.json
            else formatting.result_as_text(result, points, **model)
        )
    return _exit_status(result.status == Status.INTERRUPTED)


def certify(arguments: Namespace) -> int:
    check_outputs(arguments)
    points = read_input(
        arguments,
        labels=arguments.given_labels,
        label_column=arguments.label_column,
        outlier_label=arguments.outlier_label,
    )
    outlier = label_of(arguments.outlier_label)
    if outlier != "-1" and outlier not in np.asarray(points.labels) and not arguments.quiet:
        tell(f"note: no row has the label {outlier!r}, so there are no outliers")
    model = model_of(arguments, points)
    given = {"labels": points.labels, "outlier_label": outlier}
    assessment = _call(bnp.certify, arguments, points, **model, **given)
    try:
        if arguments.labels or arguments.plot:
            best = assessment.better or _given_as_result(points, outlier, model, assessment)
            _write_clustering(arguments, points, best)
    finally:
        print(
            formatting.assessment_as_json(assessment, points)
            if arguments.json
            else formatting.assessment_as_text(assessment, points, **model)
        )
    return _exit_status(assessment.search_status == Status.INTERRUPTED)


def bound(arguments: Namespace) -> int:
    points = read_input(arguments)
    model = model_of(arguments, points)
    found = _call(bnp.lower_bound, arguments, points, **model, **_problem(arguments, points))
    print(
        formatting.bound_as_json(found, points)
        if arguments.json
        else formatting.bound_as_text(found, points, **model)
    )
    return _exit_status(found.interrupted)


def tradeoff(arguments: Namespace) -> int:
    check_outputs(arguments)
    points = read_input(arguments)
    model, axes = model_of(arguments, points), table_axes(arguments, points)
    if not arguments.quiet and not arguments.json:  # standard output is the table alone
        for name, value in formatting.setting(points, model):
            tell(f"{name}: {value}")
    table = _call(bnp.tradeoff, arguments, points, **model, **axes)
    try:
        if arguments.plot:
            save_figure(tradeoff_figure(table), arguments.plot)
    finally:
        print(
            formatting.table_as_json(table, points)
            if arguments.json
            else formatting.table_as_text(table)
        )
    return _exit_status(Status.INTERRUPTED in table.status.tolist())


def _call(
    function: Callable[..., Answer], arguments: Namespace, points: Points, **keywords: Any
) -> Answer:
    flags = vars(arguments)
    keywords |= {name: flags[name] for name in _SAME_AS_KEYWORDS if flags.get(name) is not None}
    keywords["verbose"] = wants_progress(arguments)
    with showing_log(not arguments.quiet), counting_rows_as_input(points):
        return function(prepare(points.X, points.metric), **keywords)


def _problem(arguments: Namespace, points: Points) -> dict[str, Any]:
    n_clusters, path = n_clusters_of(arguments, points), arguments.init
    init = None if path is None else read_start(path, points, n_clusters)
    return {"n_clusters": n_clusters, "init": init, **budget_of(arguments)}


def _write_clustering(arguments: Namespace, points: Points, result: Result) -> None:
    if arguments.labels:
        write_labelled(arguments.labels, points, result)
    if arguments.plot:
        names = [name + " (standardized)" * bool(points.scaling) for name in points.columns]
        save_figure(result_figure(result, names), arguments.plot)


def _given_as_result(
    points: Points, outlier: str, model: dict[str, Any], assessment: "Assessment"
) -> Result:
    """The user's own clustering, with its centres, for when nothing beat it."""
    names, numbers = np.unique(np.asarray(points.labels), return_inverse=True)
    result = bnp.solve(
        prepare(points.X, points.metric),
        assessment.n_clusters,
        assessment.n_outliers,
        **model,
        method="heuristic",
        time_limit=0,
        init=np.where(names[numbers] == outlier, -1, numbers),
    )
    proof = {name: getattr(assessment, name) for name in ("lower_bound", "gap", "stats", "message")}
    return replace(result, status=assessment.search_status, **proof)


def _exit_status(was_interrupted: bool) -> int:
    return INTERRUPTED if was_interrupted else 0
