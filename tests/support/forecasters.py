"""Dated series at a high level, for the tests of the forecasting libraries."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import portcheck as pc
from tests.support.dated import christmas, noise

DATES = pd.date_range("2001-01-01", periods=120, freq="MS")
SEASON = 8 * np.sin(np.arange(120) * np.pi / 6)


def library(name):
    """Import a forecasting library, or skip the tests of the file."""
    reason = f'{name} is not installed: pip install ".[forecasters]", in an environment of its own'
    return pytest.importorskip(name, reason=reason)


def series(ar=(), ma=(), *, diff=0, seed=0, level=10_000):
    shocks = np.random.default_rng(seed).standard_normal(len(DATES))
    values = lfilter([1, *ma], [1, *(-np.array(ar))], shocks)
    return pd.Series(level + (values.cumsum() if diff else values), DATES, name="y")


AR2 = series([0.9, -0.5])
WALK = series(diff=1)
SMOOTH = series(ma=[-0.5], diff=1)
SEASONAL = SMOOTH + SEASON


def assert_errors(fit, expected, atol=1e-6):
    """Check the tested residuals, and their dates if `expected` has any."""
    model = pc.adapt(fit)
    np.testing.assert_allclose(model.residuals, expected, rtol=0, atol=atol)
    if isinstance(expected, pd.Series):
        assert list(model.index) == list(expected.index)


def first(fit, kind):
    """Return the best suggestion of a kind."""
    return next(each for each in pc.diagnose(fit).suggestions if each.kind == kind)


def assert_continues_holidays(fitter):
    """A fit of a dated series is given its recurring day, and forecasts the next."""
    dates = pd.date_range("2016", "2019-12-20")
    fit = fitter(noise(dates) - 12 * christmas(dates))
    result = pc.improve(fit)
    forecast = result.forecast(10)["mean"]
    assert np.abs(forecast - 100 + 12 * christmas(forecast.index))[3:].max() < 1.6
    return result.fit
