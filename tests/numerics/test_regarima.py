"""The regression with ARIMA errors, against finite differences and statsmodels."""

from dataclasses import replace

import numpy as np
import pytest
from statsmodels.tsa.api import ARIMA

from benchmarks import processes
from portcheck.numerics.arma import ArmaLags
from portcheck.numerics.regarima import Differencing, RegArima, regress

LENGTH = 120


def plain(series):
    """Return the regression of some series on nothing."""
    none = np.empty((len(series), 0, LENGTH))
    own, dynamic = np.empty((0, LENGTH)), np.empty(0, dtype=bool)
    observed = np.ones(series.shape, dtype=bool)
    return RegArima(
        series, observed, own, dynamic, np.empty((0, 1)), none, none, none, none[..., 0]
    )


def test_the_derivatives_are_those_of_the_errors():
    rng = np.random.default_rng(0)
    effects, regressors = rng.standard_normal((2, 1, 1, LENGTH))
    regression = replace(
        plain(rng.standard_normal((1, LENGTH))),
        own=rng.standard_normal((2, LENGTH)),
        dynamic=np.array([False, True]),
        own_responses=np.array([[0.0, 1.0]]),
        effects=effects,
        filtered_effects=effects - 0.5 * np.roll(effects, 1),
        regressors=regressors,
        lags=ArmaLags(ar=(1, 2), ma=(1,), seasonal_ar=(4,), seasonal_ma=(4,)),
        periods=(4,),
        thetas=np.array([[0.6]]),
    )
    coefficients = rng.uniform(-0.3, 0.3, (1, 9))
    derivatives = regression.evaluate(coefficients)[1][0]
    for derivative, step in zip(derivatives, 1e-6 * np.eye(9), strict=True):
        below, above = (regression.evaluate(coefficients + move)[0][0] for move in (-step, step))
        assert derivative == pytest.approx((below - above) / 2e-6, abs=1e-6)


def test_a_seasonal_difference_gives_the_innovations_of_the_kalman_filter():
    y = np.random.default_rng(0).standard_normal(LENGTH)
    difference = Differencing.of(4, np.array([0.8]), np.ones((1, LENGTH), dtype=bool))
    kalman = ARIMA(y[4:] - y[:-4], seasonal_order=(0, 0, 1, 4), trend="n").filter([-0.8, 1.0])
    assert difference(y[None, None])[0, 0, 4:] == pytest.approx(kalman.resid, abs=1e-8)
    variances = (difference.later_sums / difference.earlier_sums)[0, 4:]
    assert variances == pytest.approx(kalman.forecasts_error_cov[0, 0])


def test_each_series_gets_its_own_estimates_whatever_the_others():
    series = processes.arma(np.random.default_rng(0), (3, LENGTH), [0.6], [0.4])
    regression = replace(plain(series), lags=ArmaLags(ar=(1,), ma=(1,)))
    together = regression.estimate(np.zeros((3, 2)), np.ones(series.shape)).coefficients
    for position, y in enumerate(series):
        alone = regression.take([position]).estimate(np.zeros((1, 2)), np.ones((1, LENGTH)))
        assert together[position] == pytest.approx(alone.coefficients[0], abs=1e-10)
        exact = ARIMA(y, order=(1, 0, 1), trend="n").fit().params[:2]
        assert together[position] == pytest.approx(exact, abs=0.05)


def test_repeated_columns_share_their_coefficient_and_count_once():
    first, second = np.random.default_rng(0).standard_normal((2, LENGTH))
    values = 2 * first - second
    coefficients, fall, rank = regress(np.array([[first, first, second]]), values[None])
    assert coefficients[0] == pytest.approx([1, 1, -1], abs=1e-4)
    assert (fall[0], rank[0]) == pytest.approx((values @ values, 2))
