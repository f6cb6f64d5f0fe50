"""Draw docs/balanced.png: the example of docs/rules.md, without limits on size and with them."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import bnp

PATH = Path(__file__).resolve().parents[1] / "docs" / "balanced.png"

rng = np.random.default_rng(0)
towns = np.repeat([[0, 0], [7, 1], [3, 6]], [120, 50, 30], axis=0)
X = np.vstack([towns + 1.3 * rng.normal(size=(200, 2)), rng.uniform(-9, 15, (6, 2))])

figure, axes = plt.subplots(1, 2, figsize=(10, 4.6), layout="constrained")
for ax, title, rules in zip(
    axes, ["No rules", "50 in each"], [{}, {"min_size": 50, "max_size": 50}], strict=True
):
    result = bnp.solve(X, n_clusters=4, n_outliers=6, **rules)
    result.plot(ax=ax)
    sizes = ", ".join(map(str, np.bincount(result.labels + 1)[1:]))
    ax.set_title(f"{title}: sizes {sizes}; cost {result.objective:.1f}")
figure.savefig(PATH, dpi=110)
Image.open(PATH).convert("RGB").quantize(128).save(PATH, optimize=True)
