"""Clusters as the master holds them."""

from dataclasses import dataclass

import numpy as np

from pricing.kernels import Bools, Floats


@dataclass(frozen=True)
class Columns:
    """J clusters, each with its centre."""

    centres: Floats  # (J, L)
    members: Bools  # (J, items)

    def __len__(self) -> int:
        return len(self.centres)

    def __getitem__(self, index: "np.ndarray | slice") -> "Columns":
        return Columns(self.centres[index], self.members[index])

    def __add__(self, other: "Columns") -> "Columns":
        return Columns(
            np.concatenate([self.centres, other.centres]),
            np.concatenate([self.members, other.members]),
        )

    def cover(self, z: Floats) -> Floats:
        """For each item, Σ z_p over the columns p that hold it."""
        return np.einsum("j,ji->i", z, self.members)


def column_key(members: Bools) -> bytes:
    """What tells one set of items from another."""
    return np.packbits(members).tobytes()
