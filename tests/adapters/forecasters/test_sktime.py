"""sktime's forecasters, pipelines and panels."""

# ruff: noqa: E402

import numpy as np
import pandas as pd
import pytest

import portcheck as pc
from tests.support import forecasters as samples
from tests.support.forecasters import assert_continues_holidays, assert_errors, first, library

library("sktime")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")

from sklearn.linear_model import LinearRegression
from sktime.forecasting.arima import ARIMA, StatsModelsARIMA
from sktime.forecasting.auto_reg import AutoREG
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.fbprophet import Prophet
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.forecasting.sarimax import SARIMAX
from sktime.forecasting.statsforecast import StatsForecastAutoARIMA, StatsForecastAutoETS
from sktime.forecasting.theta import ThetaForecaster
from sktime.forecasting.trend import PolynomialTrendForecaster
from sktime.forecasting.var import VAR
from sktime.forecasting.vecm import VECM
from sktime.split import SingleWindowSplitter
from sktime.transformations.boxcox import LogTransformer

AR2, WALK, SEASONAL = (y.to_period() for y in (samples.AR2, samples.WALK, samples.SEASONAL))


@pytest.mark.parametrize(
    ("forecaster", "startup"),
    [
        (SARIMAX((0, 1, 1), trend="n", disp=False), 1),
        (StatsModelsARIMA((1, 1, 0)), 1),
        (ARIMA((0, 1, 1)), 1),
        (AutoETS(error="mul"), 0),
        (ExponentialSmoothing(seasonal="add", sp=12), 0),
        (StatsForecastAutoETS(12, "ANA"), 0),
        (NaiveForecaster(sp=12), 12),
        (NaiveForecaster("mean", window_length=4), 4),
        (PolynomialTrendForecaster(degree=2), 0),
    ],
    ids=lambda each: type(each).__name__,
)
def test_errors_are_the_librarys_less_the_start_up(forecaster, startup):
    fit = forecaster.fit(SEASONAL)
    assert_errors(pc.adapt(fit, y=SEASONAL), fit.predict_residuals(SEASONAL)[startup:])
    assert pc.adapt(fit, y=SEASONAL).startup == startup


def test_a_pipeline_is_tested_where_its_model_is_fitted():
    fit = (LogTransformer() * NaiveForecaster()).fit(WALK)
    for model in (pc.adapt(fit), pc.adapt(fit, y=WALK)):
        assert_errors(model, np.log(WALK).diff()[1:], 1e-12)
    assert any("transformed scale" in note for note in pc.diagnose(fit).notes)


@pytest.mark.parametrize("strategy", ["recursive", "direct"])
def test_a_reduction_is_rebuilt(strategy):
    fit = make_reduction(LinearRegression(), strategy, window_length=2).fit(AR2, fh=[1])
    design = np.column_stack([np.ones(118), AR2[1:-1], AR2[:-2]])
    assert_errors(fit, AR2[2:] - design @ np.linalg.lstsq(design, AR2[2:])[0], 1e-5)
    assert pc.adapt(fit).fitdf == 2


def test_other_wrappers_are_unwrapped_with_their_dates():
    pair = pd.DataFrame({"a": AR2, "b": WALK})
    search = ForecastingGridSearchCV(NaiveForecaster(), SingleWindowSplitter(1), {"sp": [1, 12]})
    for forecaster, y in [
        (AutoREG(2), AR2),
        (VAR(), pair),
        (VECM(), pair),
        (StatsForecastAutoARIMA(max_p=0, max_q=0), WALK),
        (Prophet(), samples.AR2),
        (search, WALK),
    ]:
        model = pc.adapt(forecaster.fit(y))
        assert model.index[-1] == y.index[-1]
        assert pc.diagnose(model).summary()


def test_theta_is_refused():
    with pytest.raises(pc.PortcheckError, match="not one-step errors"):
        pc.diagnose(ThetaForecaster(sp=12).fit(SEASONAL))
    with pytest.raises(pc.PortcheckError, match="has not been fitted"):
        pc.diagnose(NaiveForecaster())


def test_a_panel_has_a_row_for_each_series():
    panel = pd.concat({"a": WALK, "b": SEASONAL}, names=["store", "month"]).to_frame()
    for forecaster in (NaiveForecaster(), LogTransformer() * NaiveForecaster()):
        fit = forecaster.fit(panel)
        assert pc.diagnose_many(fit)["rejected"].to_dict() == {"a": False, "b": True}
        with pytest.raises(pc.PortcheckError, match="diagnose_many"):
            pc.diagnose(fit)
    columns = NaiveForecaster().fit(panel["y"].unstack(0))
    assert pc.diagnose_many(columns)["rejected"].to_dict() == {"a": False, "b": True}


@pytest.mark.parametrize(
    ("forecaster", "y", "kind", "arguments"),
    [
        (StatsModelsARIMA((1, 0, 0)), AR2, "ar", {"order": (2, 0, 0)}),
        (make_reduction(LinearRegression(), window_length=1), AR2, "ar", {"window_length": 2}),
        (ExponentialSmoothing(), SEASONAL, "seasonal", {"seasonal": "add", "sp": 12}),
    ],
)
def test_suggestions_are_in_sktimes_arguments(forecaster, y, kind, arguments):
    fit = forecaster.fit(y)
    suggestion = first(fit, kind)
    assert suggestion.arguments == arguments
    better = suggestion.apply(fit)
    assert type(better) is type(fit)
    assert not pc.diagnose(better).rejected


@pytest.mark.filterwarnings("ignore")
def test_recurring_days_are_added_to_its_arimas_and_to_pmdarimas():
    import pmdarima
    from sktime.forecasting import arima, sarimax

    for kind in (sarimax.SARIMAX, arima.StatsModelsARIMA, arima.ARIMA, pmdarima.ARIMA):
        assert isinstance(assert_continues_holidays(kind(order=(1, 0, 0)).fit), kind)
