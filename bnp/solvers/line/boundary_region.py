"""A set of clusterings, given by the positions that each boundary may take."""

from dataclasses import dataclass

import numpy as np

from bnp.solvers.line.grid import bisect
from bnp.solvers.line.segment_costs import Line
from pricing.kernels import Ints


@dataclass(frozen=True)
class BoundaryRegion:
    """Span i lets boundary `layers[i]` lie anywhere from `lows[i]` to `highs[i]` inclusive.

    Layers 2k + 1 and 2k + 2 start and end cluster k. The first and last layers are the two ends of
    the line. Spans are sorted by layer and then by position.
    """

    layers: Ints
    lows: Ints
    highs: Ints

    @classmethod
    def whole(cls, n_points: int, n_clusters: int, n_outliers: int) -> "BoundaryRegion":
        layers = np.arange(2 * n_clusters + 2)
        lows, highs = np.zeros_like(layers), np.full_like(layers, n_points)
        highs[:2], lows[-2:] = (0, n_outliers), (n_points - n_outliers, n_points)
        return cls(layers, lows, highs)

    def sizes(self) -> Ints:
        """The number of positions in each layer."""
        return np.bincount(self.layers, self.highs - self.lows + 1).astype(np.int64)

    def cuts(self, line: Line, cell_size: float, max_cuts: int) -> tuple[Ints, float]:
        """The ends of all spans, with the cells inside them halved down to `cell_size`.

        That size grows if it makes too many cuts. Also returns the size of the largest cell.
        """
        ends = np.union1d(self.lows, self.highs)
        opened = np.searchsorted(np.sort(self.lows), ends, side="right")
        closed = np.searchsorted(np.sort(self.highs), ends, side="right")
        max_cuts = max(max_cuts, len(ends))
        while True:
            cuts, largest = bisect(line, ends, opened > closed, cell_size, max_cuts)
            if len(cuts) <= max_cuts:
                return cuts, largest
            cell_size = 4 * cell_size or largest

    def cuts_at(self, positions: Ints) -> Ints:
        """The ends of all spans, with those of the sorted `positions` that lie inside them."""
        firsts, stops = positions.searchsorted(self.lows), positions.searchsorted(self.highs)
        inside = positions[concatenated_ranges(firsts, stops - 1)[0]]
        return np.unique(np.concatenate([self.lows, inside, self.highs]))

    def count(self, positions: Ints) -> int:
        """The number of pairs of a layer and one of the sorted `positions` that it may take."""
        stops = positions.searchsorted(self.highs, side="right")
        return int((stops - positions.searchsorted(self.lows)).sum())

    def split(self, layer: int, position: int) -> list["BoundaryRegion"]:
        """The parts with that boundary up to `position`, and beyond it, unless they are empty."""
        here = self.layers == layer
        parts = []
        for lows, highs in (
            (self.lows, np.where(here, np.minimum(self.highs, position), self.highs)),
            (np.where(here, np.maximum(self.lows, position + 1), self.lows), self.highs),
        ):
            kept = lows <= highs
            if kept[here].any():
                parts.append(BoundaryRegion(self.layers[kept], lows[kept], highs[kept]))
        return parts

    def halve(self) -> list["BoundaryRegion"]:
        """Split the boundary that has the most positions."""
        layer = int(self.sizes().argmax())
        here = self.layers == layer
        return self.split(layer, int(self.lows[here][0] + self.highs[here][-1]) // 2)


def concatenated_ranges(lows: Ints, highs: Ints) -> tuple[Ints, Ints]:
    """The integers of each inclusive range in turn, and the range that each came from."""
    lengths = highs - lows + 1
    owners = np.arange(len(lows)).repeat(lengths)
    return np.arange(len(owners)) + (highs + 1 - lengths.cumsum())[owners], owners
