"""`monitor` and `forecast` run on the very model that was fitted, in any units."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from statsmodels.api import GLSAR, OLS, add_constant
from statsmodels.tsa import api as tsa

import portcheck as pc

pytestmark = pytest.mark.filterwarnings("ignore")

RNG = np.random.default_rng(5)
DATES = pd.date_range("2010", periods=73, freq="MS")
X = pd.DataFrame({"price": RNG.standard_normal(73)}, DATES)
SERIES = 100 + 0.3 * np.arange(73) + 5 * np.sin(np.arange(73) * np.pi / 6) + X["price"]
SERIES += RNG.standard_normal(73)
PAST_X, NEXT_X = X[:-1], X[-1:]
AIRLINE = {"order": (0, 1, 1), "seasonal_order": (0, 1, 1, 12)}
UNITS = [1e-3, 1, 1e3, 1e6]


def forecast(fit, exog=None):
    """Return the fit, its regressors on the next row, and the library's forecast of that row."""
    return fit, exog, fit.forecast(1, **({} if exog is None else {"exog": exog})).iloc[0]


def airline(y, unit, **options):
    return tsa.SARIMAX(y, **AIRLINE, **options).smooth([-0.5, -0.6, unit**2])


def known_start(y, unit):
    model = tsa.SARIMAX(y, order=(0, 1, 1), loglikelihood_burn=0)
    model.initialize_known([y.iloc[0] + unit, 0, 0], np.eye(3) * unit**2 / 100)
    return forecast(model.smooth([-0.99, unit**2]))


def offset_trend(y, unit):
    """Statsmodels' own forecast loses the offset, so filter a missing row."""
    params, options = [70 * unit, 0.3 * unit, 0.5, unit**2], {"trend": "ct", "trend_offset": 100}
    fit, longer = (
        tsa.ARIMA(each, order=(1, 0, 0), **options).smooth(params) for each in (y, y.reindex(DATES))
    )
    return fit, None, longer.fittedvalues.iloc[-1]


def simple_differencing(y, unit):
    """Set it beside the filter of one more difference, whose value plays no part."""
    params = [0.2 * unit, 0.01 * unit, unit, 0.3, unit**2]
    fit, longer = (
        tsa.SARIMAX(*data, (1, 1, 0), trend="ct", simple_differencing=True).smooth(params)
        for data in ((y, PAST_X), (y.reindex(DATES, fill_value=0.0), X))
    )
    return fit, NEXT_X, y.iloc[-1] + longer.fittedvalues.iloc[-1]


def extended(y, unit, kind):
    """Set it beside one filter of all the rows."""
    params = [50 * unit, 0.1 * unit, 0.5, -0.9, unit**2]
    first, whole = (
        kind(each, order=(1, 0, 1), trend="ct").smooth(params)
        for each in (y[:40], y.reindex(DATES))
    )
    return first.extend(y[40:]), None, whole.fittedvalues.iloc[-1]


def regression(model):
    fit, exog = model.fit(), add_constant(X)[-1:]
    error = (model.endog - model.exog @ fit.params).ravel()[-1]
    return fit, exog, fit.predict(exog).iloc[0] + np.sum(getattr(model, "rho", 0) * error)


def garch(y, unit):
    fit = arch_model(y, mean="AR", lags=1, rescale=True).fit(disp="off")
    return fit, None, fit.forecast(reindex=False).mean.iloc[0, 0] / fit.scale


def improved(y, unit):
    result = pc.improve(tsa.ARIMA(y, **AIRLINE).fit(), max_fits=2)
    return result, None, result.forecast(1)["mean"].iloc[0]


MODELS = {
    "approximate start": lambda y, unit: forecast(airline(y, unit)),
    "exact start": lambda y, unit: forecast(airline(y, unit, use_exact_diffuse=True)),
    "wide start": lambda y, unit: forecast(airline(y, unit, initial_variance=1e6 * unit**2)),
    "known start": known_start,
    "offset trend": offset_trend,
    "simple differencing": simple_differencing,
    "extended ARIMA": lambda y, unit: extended(y, unit, tsa.ARIMA),
    "extended SARIMAX": lambda y, unit: extended(y, unit, tsa.SARIMAX),
    "concentrated": lambda y, unit: forecast(
        tsa.SARIMAX(y, **AIRLINE, concentrate_scale=True).smooth([-0.5, -0.6])
    ),
    "regression in the state": lambda y, unit: forecast(
        tsa.SARIMAX(y, PAST_X, (0, 1, 1), mle_regression=False, use_exact_diffuse=True).smooth(
            [-0.5, unit**2]
        ),
        NEXT_X,
    ),
    "components": lambda y, unit: forecast(
        tsa.UnobservedComponents(
            y, "llevel", seasonal=12, exog=PAST_X, use_exact_diffuse=True
        ).smooth([unit**2, unit**2 / 10, unit**2 / 100, unit]),
        NEXT_X,
    ),
    "AutoReg": lambda y, unit: forecast(tsa.AutoReg(y, 2, "ct", True, PAST_X).fit(), NEXT_X),
    "ARDL": lambda y, unit: forecast(tsa.ARDL(y, 1, PAST_X, 1).fit(), NEXT_X),
    "OLS": lambda y, unit: regression(OLS(y, add_constant(PAST_X))),
    "GLSAR": lambda y, unit: regression(GLSAR(y, add_constant(PAST_X), 0.5)),
    "ETS": lambda y, unit: forecast(tsa.ETSModel(y, "mul", "add", True, "mul").fit(disp=False)),
    "Holt-Winters": lambda y, unit: forecast(
        tsa.ExponentialSmoothing(y, "add", seasonal="add").fit()
    ),
    "bias removed": lambda y, unit: forecast(
        tsa.ExponentialSmoothing(y, seasonal="add").fit(remove_bias=True)
    ),
    "simple, bias removed": lambda y, unit: forecast(
        tsa.SimpleExpSmoothing(y, initialization_method="estimated").fit(remove_bias=True)
    ),
    "GARCH": garch,
    "improved": improved,
}


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("name", MODELS)
def test_the_first_error_is_the_value_less_the_model_s_own_forecast(name, unit):
    y = unit * SERIES
    fit, exog, own = MODELS[name](y[:-1], unit)
    error = pc.monitor(fit, y[-1:], exog=exog).errors["error"].iloc[0]
    assert error == pytest.approx(y.iloc[-1] - own, abs=1e-4 * unit)


@pytest.mark.parametrize("unit", [1, 1e6])
@pytest.mark.parametrize("name", list(MODELS)[:11])
def test_a_state_space_forecast_is_the_model_s_own(name, unit):
    fit, exog, own = MODELS[name](unit * SERIES[:-1], unit)
    mean = pc.improve(fit, max_fits=1).forecast(1, exog)["mean"].iloc[0]
    assert mean == pytest.approx(own, abs=1e-4 * unit)


def test_the_intervals_of_a_forecast_are_the_library_s():
    fit = tsa.ARIMA(SERIES[:60], X[:60], (1, 1, 1), trend="t").fit()
    theirs = fit.get_forecast(13, exog=X[60:])
    frame = pc.improve(fit, max_fits=1).forecast(13, X[60:])
    np.testing.assert_allclose(frame["mean"], theirs.predicted_mean, rtol=1e-7)
    np.testing.assert_allclose(frame[["lower", "upper"]], theirs.conf_int(), rtol=1e-7)


def test_a_drift_raises_the_same_alarm_in_any_units():
    y = SERIES + 2 * np.maximum(np.arange(73) - 59, 0)
    results = {
        unit: pc.improve(tsa.ARIMA(unit * y[:60], **AIRLINE).fit(), max_fits=2) for unit in (1, 1e4)
    }
    small, large = (pc.monitor(result, unit * y[60:]).alarm for unit, result in results.items())
    assert small == large > DATES[60]
