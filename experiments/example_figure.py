"""Draw docs/example.png: the example's clusters, and its cost against M."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import bnp

HERE = Path(__file__).resolve().parent

X = pd.read_csv(HERE / "example.csv")
figure, (left, right) = plt.subplots(
    1, 2, figsize=(10, 4.6), width_ratios=(4, 3), layout="constrained"
)
bnp.solve(X, 3, 5).plot(ax=left)
bnp.tradeoff(X, [2, 3, 4], 8).plot(ax=right)
figure.savefig(HERE.parent / "docs" / "example.png", dpi=120)
