import numpy as np
import pytest
from scipy import stats
from scipy.linalg import toeplitz

from portcheck.numerics.correlations import orthonormal
from portcheck.numerics.events import scan
from portcheck.numerics.events.isolation import _FREEDOM, fit_tails

N = 60


@pytest.fixture(scope="module")
def problem():
    """A filter, uneven weights with a gap and a start-up row, and two fitted regressors."""
    rng = np.random.default_rng(0)
    observed = np.arange(N) != 20
    weights = rng.uniform(0.5, 2, N) * observed * (np.arange(N) > 0)
    basis = orthonormal(np.array([np.ones(N), rng.standard_normal(N)]) * weights)
    design = scan.Design(np.array([1, -0.6, 0.2]), weights[None], basis[None], observed[None])
    matrix = weights[:, None] * toeplitz(np.r_[1, -0.6, 0.2, np.zeros(N - 3)], np.zeros(N))
    shapes = [toeplitz(decay ** np.arange(N), np.zeros(N)) for decay in (0.0, 1.0, 0.7)]
    dense = np.array([(np.eye(N) - basis.T @ basis) @ matrix @ shape for shape in shapes])
    return design, dense, rng.standard_normal(N) * (weights > 0)


def test_the_reverse_passes_equal_a_matrix_of_all_regressors(problem):
    design, dense, _ = problem
    squares = design.geometry[0][0]
    open_ = np.isfinite(squares)
    np.testing.assert_allclose(squares[open_], np.square(dense).sum(axis=1)[open_])
    assert not open_[:, 20].any()
    assert open_[:, 0].tolist() == open_[:, -1].tolist() == [True, False, False]


def test_events_have_the_sizes_and_residuals_of_least_squares(problem):
    design, dense, noise = problem
    values = noise + 9 * dense[0, :, 10] - 6 * dense[1, :, 40]
    found = scan.search(values[None], design, 0.05)
    kinds, rows = found.kinds[found.kept], found.rows[found.kept]
    assert set(zip(kinds, rows, strict=True)) == {(0, 10), (1, 40)}
    regressors = np.vstack([dense[kinds, :, rows], design.basis[0]]).T
    sizes = np.linalg.lstsq(regressors, values, rcond=None)[0]
    np.testing.assert_allclose(found.sizes[found.kept], sizes[:2])
    np.testing.assert_allclose(found.residuals[0], values - regressors @ sizes, atol=1e-10)


def test_the_bound_is_just_above_the_sum_over_neighbours(problem):
    design, dense, _ = problem
    squares, dates, spacing = (part[0, scan.SHIFT] for part in design.geometry)
    steps = (dense[scan.SHIFT] / np.sqrt(squares))[:, np.isfinite(squares)]
    total = 2 * stats.norm.sf(3)
    for r in np.sum(steps[:, 1:] * steps[:, :-1], axis=0):
        both = stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf([-3, -3])
        total += 2 * (stats.norm.sf(3) - both)
    assert total <= scan.search_bound(stats.norm.sf(3), dates, spacing) <= 1.25 * total


def test_for_independent_dates_the_bound_is_bonferronis():
    assert scan.search_bound(1e-6, 100, 1.0) == pytest.approx(2e-4, rel=1e-5)


@pytest.mark.parametrize("freedom", [3, 8])
def test_the_tails_are_those_of_maximum_likelihood(freedom):
    values = 7 * np.random.default_rng(1).standard_t(freedom, 3000)
    scales, likelihoods = fit_tails(values)
    best, _, scale = stats.t.fit(values, floc=0)
    assert likelihoods @ (1 / _FREEDOM) == pytest.approx(1 / best, abs=0.01)
    assert likelihoods @ scales == pytest.approx(scale, rel=0.01)
