"""The variance, mixed and robust tests on every kind of fit, and on any series."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from arch import arch_model
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.statespace.sarimax import SARIMAX

import portcheck as pc
from benchmarks import processes

TESTS = [
    pc.LiMak(4),
    pc.WeightedLiMak(4),
    pc.AbsoluteResidual(4),
    pc.WongLing(4),
    pc.MixedPortmanteau(4, cross=(2, 1)),
    pc.MixedPortmanteau(4, form="wald"),
    pc.SelfNormalized(4),
    pc.HongSpectral(kernel="daniell"),
    pc.LjungBox(4, null=pc.WeightedChiSquare("uncorrelated")),
    pc.EmpiricalLikelihood(4),
    pc.EmpiricalLikelihood(4, weighted=True, adjusted=True),
]
RNG = np.random.default_rng(0)
Y, X = processes.arma(RNG, 300, [0.6]), RNG.standard_normal(300)
SEASONAL = processes.arma(RNG, 300, ma=[0, 0, 0, -0.5]).reshape(-1, 4).cumsum(axis=0).ravel()
RETURNS = processes.garch(RNG, 600, 0.1, 0.15, 0.0, 0.75)
MISSING = np.where(RNG.random(300) < 0.1, np.nan, 0)
FITS = {
    "seasonal": lambda: ARIMA(SEASONAL, seasonal_order=(0, 1, 1, 4)).fit(),
    "regressor": lambda: ARIMA(Y + 2 * X, X, order=(1, 0, 0)).fit(),
    "trend": lambda: SARIMAX(Y, trend="ct").fit(disp=False),
    "gaps": lambda: ARIMA(Y + MISSING, order=(1, 0, 0)).fit(),
    "missing ends": lambda: ARIMA(np.r_[np.nan, Y.cumsum(), np.nan], order=(1, 1, 0)).fit(),
    "fixed": lambda: ARIMA(Y, order=(1, 0, 0)).filter([0, 0.6, 1]),
    "series with gaps": lambda: X + MISSING,
    "t GARCH": lambda: arch_model(RETURNS, mean="AR", lags=1, dist="t").fit(disp="off"),
    "EGARCH": lambda: arch_model(RETURNS, mean="Zero", vol="EGARCH").fit(disp="off"),
}


@cache
def model(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pc.adapt(FITS[name]())


def label(test):
    return test.name


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize("test", TESTS, ids=label)
def test_a_correct_model_passes_and_has_standard_errors(test, name):
    result = test.test(model(name))
    assert result.pvalue > 0.002
    scaled = result.correlogram.std_errors * np.sqrt(result.nobs)
    assert 0.1 < scaled.min() <= scaled.max() < 1.6


@pytest.mark.slow
def test_they_share_a_monte_carlo_null():
    tests = [replace(test, null=None) for test in TESTS]
    null = pc.MonteCarlo(draws=39, rng=0)
    simulated = pc.diagnose(model("regressor"), tests=tests, null=null)
    for test, result in zip(TESTS, simulated, strict=True):
        assert result.pvalue == pytest.approx(test.test(model("regressor")).pvalue, abs=0.3)


@pytest.mark.parametrize("test", TESTS, ids=label)
def test_conformance(test):
    pc.testing.check_statistic(test, replications=0)


@settings(max_examples=300, deadline=None, derandomize=True)
@given(
    st.sampled_from([*TESTS, pc.MixedPortmanteau(form="published")]),
    arrays(float, st.integers(10, 60), elements=st.floats(-1e9, 1e9) | st.just(np.nan)),
)
def test_any_series_gives_a_probability_or_a_plain_error(test, y):
    try:
        pvalue = test.test(y).pvalue
    except pc.PortcheckError:
        return
    assert 0 <= pvalue <= 1
