"""Long-run covariances, against closed forms."""

import tracemalloc

import numpy as np
import pytest
from scipy.signal import lfilter

import portcheck as pc
from portcheck.numerics.long_run import long_run_covariance, partial_sum_moments


def estimate(function, rows, chunks=1):
    return function(np.array_split(rows, chunks), rows.mean(axis=0), len(rows))


def test_a_var_of_order_two():
    noise = np.random.default_rng(0).standard_normal((2, 100_000))
    first = lfilter([1], [1, -0.2, -0.4], noise[0])
    second = lfilter([0, 0.5], [1], first) + noise[1]
    rows = np.column_stack([first, second, first - second])  # the third makes it singular
    gains = np.array([[2.5, 0], [1.25, 1], [1.25, -1]])
    np.testing.assert_allclose(estimate(long_run_covariance, rows), gains @ gains.T, rtol=0.08)


def test_white_rows_give_their_mean_outer_product():
    rows = np.random.default_rng(1).standard_normal((500, 4)) + 0.3
    np.testing.assert_allclose(estimate(long_run_covariance, rows), rows.T @ rows / 500)


@pytest.mark.parametrize("function", [long_run_covariance, partial_sum_moments])
def test_chunks_do_not_matter(function):
    rows = lfilter([1], [1, 0, -0.6], np.random.default_rng(2).standard_normal((600, 2)), axis=0)
    np.testing.assert_allclose(estimate(function, rows, 250), estimate(function, rows))


def test_only_the_null_for_uncorrelated_errors_fits_an_all_pass_series():
    """In a linear process the variance of sqrt(n) r(1) is Bartlett's: one, for white noise."""
    shocks = np.random.default_rng(3).exponential(size=200_000) - 1
    errors = lfilter([-0.6, 1], [1, -0.6], shocks)
    variances = {
        null_name: pc.BoxPierce(1, null=pc.WeightedChiSquare(null_name))
        .test(errors)
        .correlogram.std_errors
        ** 2
        for null_name in ("martingale", "uncorrelated")
    }
    assert len(errors) * variances["martingale"].item() > 2
    assert len(errors) * variances["uncorrelated"].item() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    "test", [pc.LjungBox(50, null=pc.WeightedChiSquare("uncorrelated")), pc.SelfNormalized(50)]
)
def test_memory_does_not_grow_with_the_lags(test):
    y = np.random.default_rng(4).standard_normal(100_000)
    tracemalloc.start()
    test.test(y)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 15 * y.nbytes
