"""Draw docs/colours.png: a photograph in 8 colours, and in 16 with 1% outliers."""

from pathlib import Path

import numpy as np
from PIL import Image
from sklearn.datasets import load_sample_image

import bnp

MAGENTA = [255, 0, 255]

image = load_sample_image("china.jpg")
panels = []
for n_clusters, trim, gap in (8, 0, 1e-3), (16, 0.01, 5e-3):
    result = bnp.solve(image.reshape(-1, 3), n_clusters, trim=trim, gap=gap)
    palette = np.vstack([result.centers.round(), MAGENTA]).astype("uint8")  # -1 takes the last
    panels.append(palette[result.labels].reshape(image.shape))
picture = Image.fromarray(np.hstack(panels)).quantize(32)
picture.save(Path(__file__).resolve().parents[1] / "docs" / "colours.png", optimize=True)
