"""One run, with all that a worker needs for it."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pricing.kernels import Floats, Ints

Settings = dict[str, Any]
Record = dict[str, Any]

BASELINE = "sklearn-kmeans"
FAILURES = ("failed", "crashed")


@dataclass(frozen=True, eq=False)
class Dataset:
    """The arrays of an instance. They travel to the workers, which read no files."""

    X: NDArray[Any]  # integers or objects, if floats would round them
    weights: Floats | None = None
    outlier_costs: Floats | None = None
    # What the file says of the problem, for a config that does not.
    metric: str = "sqeuclidean"
    n_medians: int | None = None

    @cached_property
    def checksum(self) -> str:
        return checksum_of(self.X, self.weights, self.outlier_costs)


@dataclass(frozen=True, eq=False)
class Task:
    """K, M and the options for a data set. Options that are left out take their defaults.

    The options `init` and `links` name files, whose contents are the fields of those names.
    """

    n_clusters: int
    n_outliers: float
    options: Settings
    init: Floats | None = None
    links: dict[str, Ints] = field(default_factory=dict)

    @property
    def is_baseline(self) -> bool:
        return self.options.get("method") == BASELINE

    @property
    def links_checksum(self) -> str:
        return checksum_of(self.links.get("must_link"), self.links.get("cannot_link"))

    def identity(self, dataset: Dataset) -> str:
        """A name that changes with anything that could change the outcome."""
        options = {key: value for key, value in self.options.items() if key != "verbose"}
        if self.init is not None:
            options["init"] = checksum_of(self.init)
        if self.links:
            options["links"] = self.links_checksum
        text = json.dumps(
            [dataset.checksum, self.n_clusters, self.n_outliers, options], sort_keys=True
        )
        return hashlib.sha256(text.encode()).hexdigest()[:20]


def checksum_of(*arrays: NDArray[Any] | None) -> str:
    """SHA-256 of the shapes and values, which is the same on every machine."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(repr(None if array is None else array.shape).encode())
        if array is not None and array.dtype.kind == "O":
            digest.update(repr(array.tolist()).encode())
        elif array is not None:
            digest.update(np.ascontiguousarray(array, dtype=f"<{array.dtype.kind}8").data)
    return digest.hexdigest()
