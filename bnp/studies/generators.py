"""Seeded synthetic data. A generator's keywords are the keys that a config may give it."""

import inspect
from collections.abc import Callable

import numpy as np

from bnp.inputs.values import as_number, as_whole_number
from bnp.studies.spelling import check_word
from bnp.studies.task import Settings
from pricing.kernels import Floats

_PIXELS = 427 * 640
_MOST_COORDINATES = 100_000_000
_DISTRIBUTIONS = ("mixture", "uniform", "gaussian", "cauchy", "integers")


def gaussian_mixture(
    *,
    n_points: int = 1000,
    dimension: int = 2,
    n_groups: int = 10,
    deviation: float = 5,
    side: float = 100,
    noise: float = 0.01,
    seed: int = 0,
) -> Floats:
    """Round groups of equal size with centres in a cube, then a share of uniform noise in it."""
    rng = np.random.default_rng(seed)
    # The centres come first, so that one seed gives the same groups at every size.
    centres = rng.uniform(0, side, (n_groups, dimension))
    n_noise = round(noise * n_points)
    groups = np.arange(n_points - n_noise) % n_groups
    members = rng.normal(centres[groups], deviation)
    return np.concatenate([members, rng.uniform(0, side, (n_noise, dimension))])


def line(*, n_points: int = 1000, distribution: str = "mixture", seed: int = 0) -> Floats:
    """A sample in one dimension."""
    rng = np.random.default_rng(seed)
    samplers = {
        "mixture": lambda: gaussian_mixture(n_points=n_points, dimension=1, deviation=1, seed=seed),
        "uniform": lambda: rng.random(n_points),
        "gaussian": lambda: rng.standard_normal(n_points),
        "cauchy": lambda: rng.standard_cauchy(n_points),
        "integers": lambda: rng.integers(0, 1000, n_points).astype(float),
    }
    return samplers[distribution]().reshape(n_points, 1)  # type: ignore[no-untyped-call]


def pareto_front(
    *, n_points: int = 100, n_groups: int = 4, n_isolated: int = 4, seed: int = 0
) -> Floats:
    """Dense stretches of a convex front, then isolated points at its ends and in its gaps."""
    rng = np.random.default_rng(seed)
    sizes = np.bincount(np.arange(n_points - n_isolated) % n_groups)
    # Gap g comes before stretch g. The two ends are filled first.
    gaps = np.resize([0, n_groups, *range(1, n_groups)], n_isolated)
    dense, isolated, reached = [], [], 0.0
    for gap, count in enumerate(np.bincount(gaps, minlength=n_groups + 1)):
        *stops, reached = reached + np.cumsum(rng.uniform(0.6, 1.2, count + 1))
        isolated += stops
        if gap < n_groups:
            dense.append(reached + np.sort(rng.random(sizes[gap])))
            reached += 1
    angles = np.concatenate([*dense, isolated]) / reached * np.pi / 2
    return np.column_stack([1 - np.cos(angles), 1 - np.sin(angles)])


def photograph(*, n_points: int = _PIXELS, seed: int = 0) -> Floats:
    """The colours of some or all of the pixels of scikit-learn's china.jpg, in a random order."""
    from sklearn.datasets import load_sample_image  # slow to load

    pixels = load_sample_image("china.jpg").reshape(-1, 3).astype(np.float64)
    return np.random.default_rng(seed).choice(pixels, n_points, replace=n_points > _PIXELS)


GENERATORS: dict[str, Callable[..., Floats]] = {
    "gaussian-mixture": gaussian_mixture,
    "line": line,
    "pareto-front": pareto_front,
    "photograph": photograph,
}


def defaults_of(generator: str) -> Settings:
    parameters = inspect.signature(GENERATORS[generator]).parameters
    return {name: parameter.default for name, parameter in parameters.items()}


def check_parameters(generator: str, given: Settings) -> Settings:
    """Every parameter of the generator, checked without drawing a point."""
    complete = defaults_of(generator) | given
    values: Settings = {key: _checked(key, value) for key, value in complete.items()}
    if values["n_points"] < values.get("n_groups", 1) + values.get("n_isolated", 0):
        needed = " plus ".join(
            f"{key} ({values[key]})" for key in ("n_groups", "n_isolated") if key in values
        )
        raise ValueError(f"n_points must be at least {needed}, not {values['n_points']}")
    if count_coordinates(generator, values) > _MOST_COORDINATES:
        raise ValueError(f"n_points × dimension must be at most {_MOST_COORDINATES:,}")
    return values


def count_coordinates(generator: str, values: Settings) -> int:
    return values["n_points"] * values.get(
        "dimension", {"line": 1, "photograph": 3}.get(generator, 2)
    )


def _checked(key: str, value: object) -> object:
    if key == "distribution":
        check_word(key, value, _DISTRIBUTIONS)
        return value
    if key in ("deviation", "side", "noise"):
        return as_number(key, value, below=1 if key == "noise" else 1e50)
    return as_whole_number(key, value, least=0 if key in ("seed", "n_isolated") else 1)
