"""Print example.csv: three round clusters of 40 points, then five stray points far from them."""

import numpy as np

rng = np.random.default_rng(0)
clusters = np.repeat([[0, 0], [8, 1], [3, 7]], 40, axis=0) + rng.normal(size=(120, 2))
angles = np.linspace(0, 2 * np.pi, 5, endpoint=False) + rng.uniform(0, 0.5, 5)
strays = 4 + rng.uniform(20, 40, (5, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])

print("x,y")
for x, y in np.concatenate([clusters, strays]):
    print(f"{x:.2f},{y:.2f}")
