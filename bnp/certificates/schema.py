"""The `problem` and the `certificate` of a saved result, and how a file spells them."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bnp.certificates.entries import Entry
from bnp.certificates.version_1 import LARGEST_LEVEL
from bnp.inputs.choices import CENTERS, METRICS
from bnp.inputs.data import Data
from bnp.normalise import Frame
from bnp.plugins import FARTHEST_FACE
from master.node import Level, Multipliers
from master.sdp.proof import LARGEST_PART
from pricing.decisions import Count, Decisions, MedoidCount, Pair
from pricing.kernels import Floats
from pricing.rules import NO_RULES, Rules

Path = tuple[Decisions, ...]
_REALS = {"float32": "<f4", "float64": "<f8"}
_WIDEST_CUT = 32
_KINDS = ("together", "apart", "kept", "dropped", "at_most", "at_least")
_ARRAYS = ("points", "weights", "outlier_costs")


@dataclass(frozen=True, eq=False)
class Witness:
    """Duals for the node that the first `depth` decisions of a leaf make.

    They hold a π for each point and a ν for each region. A ray shows that the node is empty. If
    there are `parts`, they prove σ. A `level` stood for those in format version 1. In a tree on
    sites, pricing need not be exact for a profit below `sigma`.
    """

    depth: int
    pi: Floats
    nu: Floats
    is_ray: bool
    parts: tuple[Multipliers, ...] = ()
    level: Level | None = None
    sigma: float | None = None


@dataclass(frozen=True, eq=False)
class StoredLeaf:
    """One decision for each level of the tree. Without duals, its bound is 0."""

    path: Path
    duals: Witness | None


@dataclass(frozen=True, eq=False)
class Certificate:
    """Regions and duals are in the frame. It holds no bound or λ: they are worked out afresh.

    If it `is_merged`, its points are the rows that `merge_copies` leaves. If it `is_on_sites`, its
    leaves are those of the tree that opens and closes medoids.
    """

    frame: Frame
    leaves: list[StoredLeaf]
    is_merged: bool = False
    is_on_sites: bool = False


def write_certificate(certificate: Certificate) -> dict[str, Any]:
    rotation = certificate.frame.rotation
    frame = vars(certificate.frame) | {"rotation": None if rotation is None else rotation.tolist()}
    leaves = [
        {
            "decisions": list(map(write_decision, leaf.path)),
            "duals": leaf.duals and _write_witness(leaf.duals),
        }
        for leaf in certificate.leaves
    ]
    flags = {"merged": certificate.is_merged, "sites": certificate.is_on_sites}
    return {"frame": frame, "leaves": leaves} | {name: True for name in flags if flags[name]}


def read_certificate(entry: Entry) -> Certificate:
    frame = entry["frame"]
    units = (frame[name].number() for name in ("length_unit", "cost_unit", "widest_gap"))
    length_unit, cost_unit, widest_gap = units
    rotation = frame["rotation"].optional(Entry.matrix)
    leaves = [
        StoredLeaf(
            tuple(map(_read_decision, leaf["decisions"].items())), leaf["duals"].optional(_witness)
        )
        for leaf in entry["leaves"].items()
    ]
    return Certificate(
        Frame(length_unit, cost_unit, widest_gap, rotation),
        leaves,
        entry.get("merged", False).flag(),
        entry.get("sites", False).flag(),
    )


def write_decision(decision: Decisions) -> dict[str, Any]:
    ((kind, (value,)),) = ((kind, values) for kind, values in vars(decision).items() if values)
    if kind not in ("counts", "medoids"):
        return {kind: value}
    limit = {"at_least" if value.at_least else "at_most": value.limit}
    if kind == "medoids":
        return limit | {"medoids": value.points}
    # JSON has no infinity.
    low, high = ([None if math.isinf(end) else end for end in ends] for ends in value[:2])
    return limit | {"low": low, "high": high}


def _read_decision(entry: Entry) -> Decisions:
    kinds = [kind for kind in _KINDS if kind in entry.mapping()]
    if len(kinds) != 1:
        entry.refuse(f"one decision: {', '.join(_KINDS)}")
    kind, value = kinds[0], entry[kinds[0]]
    if kind in ("kept", "dropped"):
        point = (value.whole(least=0),)
        return Decisions(kept=point) if kind == "kept" else Decisions(dropped=point)
    if kind in ("together", "apart"):
        pair = (_pair(value),)
        return Decisions(together=pair) if kind == "together" else Decisions(apart=pair)
    if "medoids" in entry.mapping():
        points = tuple(entry["medoids"].wholes().tolist())
        if min(points, default=0) < 0:
            entry["medoids"].refuse("whole numbers from 0")
        return Decisions(medoids=(MedoidCount(points, value.whole(least=0), kind == "at_least"),))
    low, high = _corner(entry["low"], -math.inf), _corner(entry["high"], math.inf)
    return Decisions(counts=(Count(low, high, value.whole(least=0), kind == "at_least"),))


def _corner(entry: Entry, open_end: float) -> tuple[float, ...]:
    return tuple(
        open_end if end.value is None else end.number(-FARTHEST_FACE, FARTHEST_FACE)
        for end in entry.items()
    )


def _write_witness(witness: Witness) -> dict[str, Any]:
    fields = dict(vars(witness))
    level, parts = fields.pop("level"), fields.pop("parts")
    if witness.sigma is not None:
        return fields
    del fields["sigma"]
    if parts:
        return fields | {"parts": list(map(_write_part, parts))}
    return fields | {"grade": level and list(level)}


def _write_part(part: Multipliers) -> dict[str, Any]:
    """The large arrays become bytes, which a file holds in Base64."""
    real = part.slack.dtype.name
    kinds = {"cuts": "<i2", "mu": _REALS[real], "slack": _REALS[real]}
    packed = {name: getattr(part, name).astype(kind).tobytes() for name, kind in kinds.items()}
    return part._asdict() | packed | {"type": real, "cut_width": part.cuts.shape[1]}


def _read_part(entry: Entry) -> Multipliers:
    points, real = entry["points"].wholes(), _REALS[entry["type"].choice(list(_REALS))]
    if not 0 < len(points) <= LARGEST_PART:
        entry["points"].refuse(f"from 1 to {LARGEST_PART:,} points")
    mu, width = entry["mu"].packed(real), int(entry["cut_width"].number(2, _WIDEST_CUT + 1))
    cuts = entry["cuts"].packed("<i2", len(mu) * width).reshape(-1, width)
    slack = entry["slack"].packed(real, len(points) * (len(points) + 1) // 2)
    return Multipliers(points, entry["sigma"].number(), slack, cuts, mu)


def _witness(entry: Entry) -> Witness:
    pi, nu = entry["pi"].numbers(), entry["nu"].numbers()
    parts = tuple(map(_read_part, entry.get("parts", []).items()))
    level = entry["grade"].optional(_level) if "grade" in entry.mapping() else None
    depth, sigma = entry["depth"].whole(least=0), entry.get("sigma").optional(Entry.number)
    return Witness(depth, pi, nu, entry["is_ray"].flag(), parts, level, sigma)


def _level(entry: Entry) -> Level:
    level = Level(*(number.whole(least=1) for number in entry.items(2)))
    if level.part_size > LARGEST_LEVEL:
        entry.refuse(f"a part size of at most {LARGEST_LEVEL:,}, and a number of steps")
    return level


@dataclass(frozen=True)
class Statement:
    """A file's `problem`. The checksum of weights or costs that are all 1 is None."""

    n_clusters: int
    n_outliers: float
    center: str
    gap: float
    checksums: dict[str, str | None]
    metric: str = "sqeuclidean"
    rules: Rules = NO_RULES


def write_statement(statement: Statement) -> dict[str, Any]:
    """Only what differs from the defaults is added to the fields of format version 2."""
    rules = statement.rules
    fields = vars(statement) | {name: getattr(rules, name) for name in rules.names}
    del fields["rules"]
    if statement.metric == "sqeuclidean":
        del fields["metric"]
    return fields


def read_statement(entry: Entry) -> Statement:
    return Statement(
        entry["n_clusters"].whole(least=1),
        entry["n_outliers"].number(least=0),
        entry["center"].choice(CENTERS),
        entry["gap"].number(least=0, below=1),
        {name: entry["checksums"][name].optional(Entry.text) for name in _ARRAYS},
        entry.get("metric", "sqeuclidean").choice(METRICS),
        Rules(
            entry.get("min_size").optional(_size),
            entry.get("max_size").optional(_size),
            tuple(map(_pair, entry.get("must_link", []).items())),
            tuple(map(_pair, entry.get("cannot_link", []).items())),
        ),
    )


def _size(entry: Entry) -> int:
    return entry.whole(least=1)


def _pair(entry: Entry) -> Pair:
    a, b = (point.whole(least=0) for point in entry.items(2))
    return a, b


class Numbers(NamedTuple):
    """The data as solved, with a row for each of the caller's. None stands for all ones."""

    points: Floats
    origin: Floats
    weights: Floats | None
    outlier_costs: Floats | None

    def checksums(self) -> dict[str, str | None]:
        """The same for the same numbers, whatever type or file they came in."""
        rounded = self.points + self.origin
        lost = self.points - (rounded - self.origin)  # the last digits of integers above 2^53
        points = np.concatenate([rounded, lost]) if lost.any() else rounded
        arrays = points, self.weights, self.outlier_costs
        return dict(zip(_ARRAYS, map(_checksum, arrays), strict=True))


def numbers_of(data: Data) -> Numbers:
    weights, costs = None, data.outlier_costs
    if len(data.rows) < len(data.points) or (data.problem.weights != 1).any():
        weights = data.weights
    is_plain = costs is None or (costs == 1).all()
    return Numbers(data.points, data.origin, weights, None if is_plain else costs)


def _checksum(array: Floats | None) -> str | None:
    if array is None:
        return None
    digest = hashlib.sha256(np.array(array.shape, dtype="<i8").tobytes())
    digest.update((array + 0.0).astype("<f8").tobytes())  # adding 0 turns -0 into 0
    return f"sha256:{digest.hexdigest()}"
