"""The flags -k and -m, which may be lists and percentages."""

from argparse import Namespace
from decimal import Decimal
from typing import Any

from bnp.files.points import Points
from bnp.inputs.data import budget_for_share


def budget_of(arguments: Namespace) -> dict[str, float]:
    if not arguments.n_outliers.endswith("%"):
        return {"n_outliers": _number("-m", arguments.n_outliers)}
    if arguments.trim is not None:
        raise ValueError("give -m or --trim, not both")
    return {"trim": _share(arguments.n_outliers)}


def table_axes(arguments: Namespace, points: Points) -> dict[str, Any]:
    def budget(text: str) -> float:
        if not text.endswith("%"):
            return _number("-m", text)
        return budget_for_share(_share(text), len(points.X), points.outlier_costs)

    budgets = [budget(text) for text in arguments.max_outliers.rstrip(",").split(",")]
    if "," not in arguments.max_outliers and arguments.max_outliers.endswith("%"):
        budgets[0] //= 1
    return {
        "n_clusters": [_number("-k", text) for text in arguments.n_clusters.split(",")],
        "max_outliers": budgets if "," in arguments.max_outliers else budgets[0],
    }


def _number(flag: str, text: str) -> float:
    try:
        number = float(text)
    except ValueError:
        raise ValueError(f"{flag} needs a number, not {text!r}") from None
    return int(number) if number.is_integer() else number


def _share(text: str) -> float:
    percent = _number("-m", text.removesuffix("%"))
    if not 0 <= percent < 100:
        raise ValueError(f"-m must be at least 0% and below 100%, not {text}")
    return float(Decimal(repr(percent)) / 100)
