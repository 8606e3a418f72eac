"""Over the forecasting libraries' options: a refit keeps the fit, and suggestions can be made."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import portcheck as pc
from tests.support.forecasters import library
from tests.support.refits import FAULTS, applied, faulty, unchanged

pytestmark = pytest.mark.filterwarnings("ignore")

models = library("statsforecast.models")
darts = library("darts")
darts_models = library("darts.models")
library("sktime")


def statsforecast_arima(pick, y, x):
    regressors = pick(None, x.to_numpy())
    fixed = pick(None, {"ar1": 0.3}, None if regressors is None else {"ex_1": 0.0})
    model = pick(
        models.ARIMA((1, 0, 0), fixed=fixed, method="ML"),
        models.ARIMA((1, 1, 0), include_drift=True, fixed=fixed, method="ML"),
        models.ARIMA((1, 0, 0), 4, (0, 1, 1), fixed=fixed, method="ML"),
        models.AutoRegressive([1, 3], method="CSS"),
    )
    return (fit := model.fit(y.to_numpy(), regressors)), pc.adapt(fit, y=y)


def statsforecast_others(pick, y, x):
    model = pick(
        models.AutoETS(),
        models.AutoETS(model="ANN"),
        models.AutoETS(4, "ANA"),
        models.AutoETS(4, "MAN", damped=True, phi=0.9),
        models.Holt(),
        models.AutoTheta(),
        models.AutoCES(),
    )
    return (fit := model.fit(y.to_numpy())), pc.adapt(fit, y=y)


def sktime(pick, y, x):
    from sktime.forecasting.arima import ARIMA, StatsModelsARIMA
    from sktime.forecasting.ets import AutoETS
    from sktime.forecasting.exp_smoothing import ExponentialSmoothing
    from sktime.forecasting.naive import NaiveForecaster
    from sktime.forecasting.sarimax import SARIMAX
    from sktime.forecasting.statsforecast import StatsForecastAutoARIMA, StatsForecastAutoETS

    model = pick(
        ARIMA((1, 0, 0), suppress_warnings=True),
        ARIMA((0, 1, 1), with_intercept=False, suppress_warnings=True),
        StatsModelsARIMA((1, 0, 0), trend="c"),
        SARIMAX((1, 0, 0), disp=False),
        AutoETS(),
        ExponentialSmoothing(smoothing_level=0.3),
        NaiveForecaster("mean", window_length=3),
        NaiveForecaster(),
        StatsForecastAutoETS(model="ANN"),
        StatsForecastAutoARIMA(seasonal=False, max_p=1, max_q=0, max_P=0, max_Q=1),
    )
    regressors = pick(None, x.to_period()) if "order" in model.get_params() else None
    return model.fit(y.to_period(), regressors), None


def darts_fit(pick, y, x):
    model = pick(
        darts_models.ARIMA(1, 0, 0, trend="c"),
        darts_models.ARIMA(0, 1, 1),
        darts_models.AutoETS(model="ANN"),
        darts_models.NaiveSeasonal(),
        darts_models.LinearRegressionModel(lags=[-1, -3]),
    )
    regressors = isinstance(model, darts_models.ARIMA) and pick(True, False)
    given = {"future_covariates": darts.TimeSeries.from_dataframe(x)} if regressors else {}
    return model.fit(darts.TimeSeries.from_series(y), **given), None


@pytest.mark.parametrize("fitter", [statsforecast_arima, statsforecast_others, sktime, darts_fit])
@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.data())
def test_a_refit_keeps_the_model(fitter, data):
    def pick(*choices):
        return choices[data.draw(st.integers(0, len(choices) - 1))]

    fit, model = fitter(pick, *faulty(pick(*FAULTS), pick(0, 1, 2)))
    for new in [unchanged(fit, model), *applied(fit, model)]:
        assert np.isfinite(pc.diagnose(new).pvalue)
