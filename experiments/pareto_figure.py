"""Draw the clusterings of pareto.toml: python experiments/pareto_figure.py DIR FIGURE.png"""

import csv
import json
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

COLOURS = np.array(["#0072B2", "#D55E00", "#009E73", "#CC79A7"])


def draw_front(folder: Path, target: Path) -> None:
    rows = csv.DictReader((folder / "results.csv").read_text(encoding="utf-8").splitlines())
    figure = Figure(figsize=(7, 7.2), layout="constrained")
    for axes, row in zip(figure.subplots(2, 2, sharex=True, sharey=True).flat, rows, strict=True):
        points = np.load(folder / "data" / f"{row['checksum']}.npy")
        result = json.loads((folder / "runs" / f"{row['run']}.json").read_bytes())["result"]
        labels = np.array(result["labels"])
        axes.scatter(*points[labels >= 0].T, c=COLOURS[labels[labels >= 0]], s=16)
        centres = axes.scatter(*np.transpose(result["centers"]), c="black", marker="+", s=90)
        outliers = axes.scatter(*points[labels < 0].T, c="black", marker="x", s=30)
        axes.set_title(f"M = {row['n_outliers']}: {result['objective']:.4f}, {result['status']}")
        axes.set(aspect="equal", xlabel="first objective", ylabel="second objective")
        axes.label_outer()
    figure.legend([centres, outliers], ["centre", "outlier"], loc="outside lower center", ncols=2)
    figure.savefig(target, dpi=100)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    draw_front(Path(sys.argv[1]), Path(sys.argv[2]))
