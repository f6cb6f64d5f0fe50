"""`bnp.verify`."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from bnp.certificates.check_bound import BoundClaim, check_cover
from bnp.certificates.check_data import same_data
from bnp.certificates.check_solution import Claims, RawProblem
from bnp.certificates.entries import Entry
from bnp.certificates.raw import RawMatrix, RawPoints, pairs_of, per_row
from bnp.certificates.schema import (
    Certificate,
    Statement,
    read_certificate,
    read_statement,
)
from bnp.certificates.storage import load, other_fields
from bnp.certificates.verdict import Findings, Verdict
from bnp.inputs.data import Data, read_data
from bnp.inputs.globe import globe_columns
from bnp.inputs.rows import prepare
from bnp.options import read_options
from bnp.result import Result
from bnp.runtime.clock import Clock
from bnp.runtime.run import running
from pricing.rules import NO_RULES

_LEAST_SECONDS, _MOST_SECONDS = 60.0, 3600.0


def verify(
    result: Result | str | os.PathLike[str],
    X: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    outlier_costs: ArrayLike | None = None,
    metric: str | None = None,
    min_size: int | None = None,
    max_size: int | None = None,
    must_link: ArrayLike | None = None,
    cannot_link: ArrayLike | None = None,
    time_limit: float | None = None,
    threads: int | None = None,
) -> Verdict:
    """Recheck all that a result claims, without SCIP, an LP or a master.

    The objective and the rules are checked on the raw rows, by none of the solver's code. The
    verdict states the problem that it is about.

    Parameters
    ----------
    result
        A `Result`, or the file that one was saved to.
    X, weights, outlier_costs
        The data that was solved. K, M and `center` are the result's.
    metric, min_size, max_size, must_link, cannot_link
        By default those that the result states. If it states others, the verdict is false.
    time_limit
        Seconds, or `math.inf`. By default a minute more than three times the solve took, and at
        most an hour. A check that it or Ctrl-C cuts short is reported as not checked.
    threads
        The most threads to use; by default, one for each core.

    Raises
    ------
    ValueError
        For bad input or a malformed file. A false claim is no error, but a verdict that is false.

    Examples
    --------
    >>> import bnp
    >>> X = [[0, 0], [0, 1], [9, 0], [9, 1], [50, 50]]
    >>> result = bnp.solve(X, n_clusters=2, n_outliers=1)
    >>> verify(result, X).ok, verify(result, X[::-1]).ok
    (True, False)
    """
    if isinstance(result, str | os.PathLike):
        result = load(result)
    elif not isinstance(result, Result):
        raise ValueError(f"result must be a bnp.Result or a path, not {type(result).__name__}")
    fields = Entry(other_fields(result))
    statement = fields.get("problem").optional(read_statement)
    certificate = fields.get("certificate").optional(read_certificate)

    center = statement.center if statement else "mean" if result.medoids is None else "medoid"
    if metric is None:
        metric = statement.metric if statement else "sqeuclidean"
    data = read_data(prepare(X, metric), weights, outlier_costs, center, metric)
    rules = _rules_to_check(statement, data, (min_size, max_size, must_link, cannot_link))
    data = data.under_rules(**rules)
    problem = data.problem
    is_matrix = metric == "precomputed"
    raw = RawProblem(
        RawMatrix.read(X) if is_matrix else RawPoints.read(X, metric, data.source.columns),
        per_row(weights, len(data.points)),
        None if outlier_costs is None else per_row(outlier_costs, len(data.points)),
        statement.n_clusters if statement else None,
        statement.n_outliers if statement else None,
        center,
        metric,
        int(rules["min_size"] or 0),
        int(rules["max_size"] or 0),
        pairs_of(rules["must_link"]),
        pairs_of(rules["cannot_link"]),
    )
    if statement:
        n_clusters = min(statement.n_clusters, len(problem) + bool(data.rules.min_size))
        problem = replace(problem, n_clusters=n_clusters, budget=statement.n_outliers)
    if time_limit is None:
        time_limit = min(_LEAST_SECONDS + 3 * max(result.stats.seconds, 0), _MOST_SECONDS)
    parts = dict.fromkeys(("method", "pricer", "master", "branching"), "auto")
    options = read_options(
        problem,
        **parts,
        gap=0,
        time_limit=time_limit,
        node_limit=None,
        seed=0,
        threads=threads,
        verbose=False,
        callback=None,
    )

    findings, clock = Findings(), Clock()
    with running(options, clock) as run:
        claims = Claims(
            result,
            raw,
            statement.gap if statement else None,
            metric == "haversine" and _is_longitude_first(fields),
        )
        if findings.check("data", lambda: same_data(data, statement)):
            _check_clustering(findings, claims)
            claim = BoundClaim(result, problem, data, raw, clock, run.workers)
            _check_bound(findings, claim, statement, certificate)
            findings.check("gap", claims.gap)
            findings.check("status", claims.status)
        else:
            findings.unchecked.append("the rest: it is about other data")
    return findings.verdict(str(raw), clock.interrupted)


def _rules_to_check(
    statement: Statement | None, data: Data, given: tuple[Any, ...]
) -> dict[str, Any]:
    """Each rule as the caller gave it, or else as the result states it."""
    rules = dict(vars(NO_RULES))
    with suppress(ValueError):  # rules that do not fit the data fail its check
        if statement:
            data.under_rules(**vars(statement.rules))
            rules |= vars(statement.rules)
    for name, value in zip(vars(NO_RULES), given, strict=True):
        if value is not None:  # links are read twice, which would exhaust an iterator
            rules[name] = list(value) if isinstance(value, Iterator) else value
    return rules


def _is_longitude_first(fields: Entry) -> bool:
    names = fields.get("columns").value
    return isinstance(names, list) and globe_columns(list(map(str, names)))[0] == [1, 0]


def _check_clustering(findings: Findings, claims: Claims) -> None:
    if not findings.check("labels", claims.labels):
        findings.unchecked.append("outliers, objective and centers: they rest on the labels")
        return
    findings.check("outliers", claims.outliers)
    if claims.problem.rules:
        findings.check("rules", claims.rules)
    findings.check("objective", claims.objective)
    findings.check("centers", claims.centers)
    if claims.has_ranges or claims.result.ranges is not None:
        findings.check("ranges", claims.ranges)


def _check_bound(
    findings: Findings,
    claim: BoundClaim,
    statement: Statement | None,
    certificate: Certificate | None,
) -> None:
    if claim.result.lower_bound <= 0:
        findings.checked.append("lower bound: 0, which needs no proof")
    elif statement is None:
        findings.unchecked.append(
            "lower bound: the result states neither K nor M, and has no certificate, as from "
            "--json; save it with -o to get them"
        )
    elif certificate is None and claim.problem.is_on_a_line:
        findings.check("lower bound", lambda: claim.by_programme(statement.gap))
    elif certificate is None:
        findings.check("lower bound", claim.without_proof)
    elif findings.check("cover", lambda: check_cover(certificate.leaves)):
        findings.check("lower bound", lambda: claim.by_certificate(certificate))
    else:
        findings.unchecked.append("lower bound: it rests on the cover")
