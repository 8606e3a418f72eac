import numpy as np
import pytest
from statsmodels.tsa.stattools import acf, pacf

import portcheck as pc
from portcheck.model.adapter import residuals_of
from portcheck.numerics.correlations import lag_sums, partial_correlations
from portcheck.numerics.differences import jacobian
from portcheck.numerics.equations import constrained_inverse
from portcheck.numerics.transforms import LEVELS, smoothed_derivatives, transform_derivatives

Y = np.random.default_rng(0).standard_normal(700)


@pytest.mark.parametrize("lags", [5, 300])
def test_correlations_match_statsmodels(lags):
    found = residuals_of(pc.adapt(Y)).shocks.correlations([LEVELS], lags)[0]
    np.testing.assert_allclose(found, acf(Y, nlags=lags)[1:], atol=1e-14)
    np.testing.assert_allclose(partial_correlations(found), pacf(Y, lags, "ywm")[1:], atol=1e-12)


def test_many_lags_of_several_columns():
    now = np.column_stack([Y**2, np.abs(Y)])
    np.testing.assert_allclose(lag_sums(now, Y, 300)[:200], lag_sums(now, Y, 200), atol=1e-11)


def test_gaps_keep_the_grid_and_each_lag_its_own_count():
    y = np.where(np.random.default_rng(1).random(700) < 0.2, np.nan, Y)
    z, n = (y - np.nanmean(y)) / np.nanstd(y), np.count_nonzero(~np.isnan(y))
    products = [z[lag:] * z[:-lag] for lag in range(1, 6)]
    expected = sum((n + 2) / n * np.nansum(p) ** 2 / np.sum(~np.isnan(p)) for p in products)
    assert pc.LjungBox(5).test(y).statistic == pytest.approx(expected)


@pytest.mark.parametrize(("name", "function"), [("square", np.square), ("abs", np.abs)])
def test_smoothed_slopes_match_the_exact_ones(name, function):
    eta = np.random.default_rng(2).exponential(size=50_000) - 1
    np.testing.assert_allclose(
        smoothed_derivatives(function, eta), transform_derivatives(name, eta), atol=3e-3
    )


def test_a_jump_is_counted_with_the_density():
    eta = np.random.default_rng(3).standard_normal(200_000)
    np.testing.assert_allclose(
        smoothed_derivatives(np.sign, eta), [np.sqrt(2 / np.pi), 0], atol=0.02
    )


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
def test_differences_find_their_own_step(unit):
    def function(point):
        return np.array([np.exp(point[0] / unit), np.sqrt(point[1]) ** 2 / unit])

    # The first parameter is zero, and the second is on the edge of the function's domain.
    np.testing.assert_allclose(jacobian(function, np.zeros(2), 1.0, 1e-5) * unit, np.eye(2), 1e-6)


def test_inverse_ignores_units_and_held_directions():
    root = np.random.default_rng(4).standard_normal((3, 3))
    units = np.array([1e-9, 1.0, 1e9])
    matrix = root @ root.T
    found = constrained_inverse(matrix * np.outer(units, units), np.array([[0.0, 1, 0]]))
    expected = np.zeros((3, 3))
    expected[::2, ::2] = np.linalg.inv(matrix[::2, ::2])
    np.testing.assert_allclose(found * np.outer(units, units), expected, atol=1e-9)
