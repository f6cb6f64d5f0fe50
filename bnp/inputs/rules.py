"""The caller's rules, and the plain reasons for which they cannot be met."""

import numpy as np
from numpy.typing import ArrayLike

from bnp.inputs.values import as_whole_number
from bnp.problem import Infeasible, Problem
from bnp.wording import counted
from pricing.decisions import Pair
from pricing.kernels import Ints
from pricing.rules import Rules


def read_rules(
    n_rows: int,
    min_size: int | None,
    max_size: int | None,
    must_link: ArrayLike | None,
    cannot_link: ArrayLike | None,
) -> Rules:
    """Each pair stands once, in ascending order."""
    least = None if min_size is None else as_whole_number("min_size", min_size) or None
    most = None if max_size is None else as_whole_number("max_size", max_size, least=1)
    if least and most and least > most:
        raise Infeasible(f"min_size is {least:,}, which is above max_size, {most:,}")
    together = tuple((a, b) for a, b in _read_pairs("must_link", must_link, n_rows) if a != b)
    apart = _read_pairs("cannot_link", cannot_link, n_rows)
    for a, b in apart:
        if a == b:
            raise ValueError(f"cannot_link keeps row {a} apart from itself")
    return Rules(least, most, together, apart)


def _read_pairs(name: str, value: object, n_rows: int) -> tuple[Pair, ...]:
    if value is None:
        return ()
    form = f"{name} must be pairs of row numbers, such as [(0, 5), (2, 3)]"
    try:
        is_array = hasattr(value, "shape") or isinstance(value, str | dict)
        pairs = np.asarray(value if is_array else [tuple(pair) for pair in value])  # type: ignore[attr-defined]
    except (TypeError, ValueError):
        raise ValueError(form) from None
    if not pairs.size:
        return ()
    if pairs.ndim != 2 or pairs.shape[1] != 2 or pairs.dtype.kind not in "iuf":
        by_name = "; rows go by position, not by name" * (pairs.dtype.kind in "OSU")
        raise ValueError(form + (by_name or f", not {pairs.dtype.name} of shape {pairs.shape}"))
    if (is_bad := ~((pairs >= 0) & (pairs < n_rows) & (pairs == np.floor(pairs)))).any():
        raise ValueError(
            f"{name} names row {pairs[is_bad][0]:.15g} in pair {is_bad.any(axis=1).argmax()}, but "
            f"the rows are numbered from 0 to {n_rows - 1}"
        )
    distinct = np.unique(np.sort(pairs.astype(np.int64), axis=1) @ [n_rows, 1])
    return tuple(zip((distinct // n_rows).tolist(), (distinct % n_rows).tolist(), strict=True))


def among_rows(rules: Rules, rows: Ints, n_rows: int) -> Rules:
    """The rules with the `rows` of positive weight numbered from 0. The others take no part."""
    if len(rows) == n_rows:
        return rules
    numbers = np.full(n_rows, -1)
    numbers[rows] = np.arange(len(rows))
    pairs = [
        np.array(links, dtype=np.int64).reshape(-1, 2)
        for links in (rules.must_link, rules.cannot_link)
    ]
    named = np.arange(n_rows) if rules.has_sizes else np.concatenate(pairs).ravel()
    if len(weightless := named[numbers[named] < 0]):
        which = "counted in a cluster's size" if rules.has_sizes else "linked"
        raise ValueError(
            f"row {weightless[0]} has weight 0, so it takes no part and cannot be {which}; "
            "leave it out, or give it a small weight"
        )
    together, apart = (tuple((a, b) for a, b in numbers[links].tolist()) for links in pairs)
    return Rules(None, None, together, apart)


def check_rules(problem: Problem, named: Rules | None = None) -> None:
    """Raise `Infeasible` where the cause is simple. Messages name the rows as `named` does."""
    rules, k, n_rows = problem.rules, problem.n_clusters, len(problem)
    if not rules:
        return
    dropped = np.zeros(n_rows, dtype=np.bool_)
    reasons = (reason for _, reason in (named or rules).forced_outliers())
    for (group, _), reason in zip(rules.forced_outliers(), reasons, strict=True):
        dropped[group] = True
        if dropped.all() or not problem.affords(dropped):
            raise Infeasible(f"the rules cannot be met: {reason}, and they cannot all be outliers")

    if rules.min_size and k * rules.min_size > (n_left := n_rows - int(dropped.sum())):
        raise Infeasible(
            f"the rules cannot be met: K·min_size is {k:,}·{rules.min_size:,} = "
            f"{k * rules.min_size:,}, but there are only {counted(n_left, 'row')} to cluster"
        )
    if rules.max_size and (n_over := n_rows - k * rules.max_size) > 0:
        cheapest = np.zeros(n_rows, dtype=np.bool_)
        cheapest[np.argpartition(problem.outlier_costs, n_over - 1)[:n_over]] = True
        if not problem.affords(cheapest):
            raise Infeasible(
                f"the rules cannot be met: K·max_size + M is below N, since "
                f"{counted(k, 'cluster')} of max_size {rules.max_size:,} would leave {n_over:,} of "
                f"the {n_rows:,} rows over, and the budget for outliers is {problem.budget:.12g}"
            )
