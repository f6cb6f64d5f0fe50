import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from bnp.studies.generators import GENERATORS, gaussian_mixture, line, pareto_front


@pytest.mark.parametrize("generate", GENERATORS.values())
def test_the_seed_decides_the_points(generate):
    assert np.array_equal(generate(seed=3), generate(seed=3))
    assert not np.array_equal(generate(seed=3), generate(seed=4))


def test_a_mixture_has_its_groups_and_noise_at_every_size():
    points, fewer = gaussian_mixture(n_points=100_000), gaussian_mixture(n_points=10_000)
    groups, noise = points[:99_000].reshape(-1, 10, 2), points[99_000:]
    assert groups.std(axis=0) == pytest.approx(5, rel=0.03)
    assert stats.kstest(noise.ravel(), stats.uniform(0, 100).cdf).pvalue > 0.01
    assert fewer[:9900].reshape(-1, 10, 2).mean(axis=0) == pytest.approx(groups.mean(axis=0), abs=1)


@pytest.mark.parametrize(
    ("name", "law"),
    [("uniform", stats.uniform), ("gaussian", stats.norm), ("cauchy", stats.cauchy)],
)
def test_a_line_follows_its_distribution(name, law):
    assert stats.kstest(line(distribution=name)[:, 0], law.cdf).pvalue > 0.01


@given(st.integers(1, 6), st.integers(0, 9), st.integers(0, 40), st.integers(0, 99))
def test_no_point_of_a_front_dominates_another(n_groups, n_isolated, spare, seed):
    n_points = n_groups + n_isolated + spare
    front = pareto_front(n_points=n_points, n_groups=n_groups, n_isolated=n_isolated, seed=seed)
    assert front.shape == (n_points, 2)
    assert np.array_equal((front[:, None] <= front).all(axis=2), np.eye(n_points))


def test_the_last_points_of_a_front_are_the_isolated_ones():
    front = pareto_front(n_points=200, n_isolated=7)
    to_nearest = np.sort(np.linalg.norm(front[:, None] - front, axis=2))[:, 1]
    assert to_nearest[-7:].min() > 3 * to_nearest[:-7].max()
