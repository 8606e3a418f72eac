"""Steps of the calculation that are too small for a simulation to notice, each checked exactly."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.api import ARIMA

import portcheck as pc

Y = np.random.default_rng(0).standard_t(5, 60)
Y[1:] += 0.5 * Y[:-1]
N, Z = len(Y), stats.zscore(Y)


def test_the_martingale_null_removes_half_the_share_of_own_terms():
    products = Z[1:] * Z[:-1]
    weight, squares = N / (N - 1), np.square(products)
    mean, share = weight * squares.sum() / N, np.square(squares).sum() / squares.sum() ** 2
    result = pc.LjungBox(1, null=pc.WeightedChiSquare("martingale")).test(Y)
    assert result.statistic > mean
    corrected = mean + (result.statistic - mean) / np.sqrt(1 - share / 2)
    assert result.pvalue == pytest.approx(stats.chi2.sf(corrected / mean, 1), rel=1e-9)


def test_the_null_of_ljung_box_weights_lag_k_by_n_over_n_minus_k():
    weight = N / (N - 1) * (Z[:-1] @ Z[:-1]) / N
    result = pc.LjungBox(1, null=pc.WeightedChiSquare()).test(Y)
    assert result.pvalue == pytest.approx(stats.chi2.sf(result.statistic / weight, 1), rel=1e-9)


def test_resampled_shocks_are_standardised():
    drawn = []

    class Offset(pc.ModelAdapter):
        estimated = False

        def moments(self, params, y):
            return params[0], params[1]

        def simulate(self, shocks):
            drawn.extend(shocks)
            return shocks

    null = pc.MonteCarlo(3, innovations="residuals", rng=0)
    pc.LjungBox(2, null=null).test(Offset(Y, [2.0, 0.25]))
    assert len(drawn) == 3 * N
    assert np.abs(np.subtract.outer(drawn, Z)).min(axis=1).max() < 1e-12


def test_nyblom_centres_a_score_that_does_not_sum_to_zero():
    fit = ARIMA(Y).filter([1.0, 2.0])
    score = np.column_stack([Y - 1, np.square(Y - 1)])
    score -= score.mean(axis=0)
    sums = score.cumsum(axis=0)
    expected = np.trace(np.linalg.solve(score.T @ score, sums.T @ sums)) / N
    assert pc.Nyblom().test(fit).statistic == pytest.approx(expected, rel=1e-7)
