"""darts' models, against its own historical forecasts."""

import numpy as np
import pandas as pd
import pytest

import portcheck as pc
from tests.support.forecasters import (
    AR2,
    SEASONAL,
    WALK,
    assert_continues_holidays,
    assert_errors,
    first,
    library,
    series,
)

TimeSeries = library("darts").TimeSeries
models = library("darts.models")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

COVARIATE = TimeSeries.from_series(series(seed=5, level=0))


@pytest.mark.parametrize(
    ("model", "retrain", "options"),
    [
        (models.ARIMA(0, 1, 1), False, {}),
        (models.LinearRegressionModel([-1, -12]), False, {}),
        (models.LinearRegressionModel(2, 1), False, {"past_covariates": COVARIATE}),
        (
            models.LinearRegressionModel(
                2, lags_future_covariates=[0], add_encoders={"cyclic": {"future": ["month"]}}
            ),
            False,
            {},
        ),
        (models.NaiveSeasonal(12), True, {}),
        (models.NaiveMovingAverage(3), True, {}),
    ],
    ids=lambda each: type(each).__name__,
)
def test_errors_are_those_of_its_forecasts(model, retrain, options):
    target = TimeSeries.from_series(SEASONAL)
    fit = model.fit(target, **options)
    expected = fit.residuals(target, start=114, retrain=retrain, **options).to_series()
    adapter = pc.adapt(fit)
    np.testing.assert_allclose(adapter.residuals[-6:], expected, atol=1e-5)
    assert list(adapter.index[-6:]) == list(expected.index)
    assert np.abs(adapter.residuals).max() < 20


def test_wrapped_fits_get_their_dates():
    target = TimeSeries.from_series(SEASONAL)
    fit = models.ExponentialSmoothing().fit(target)
    assert_errors(fit, SEASONAL - fit.model.fittedvalues)
    fit = models.AutoETS(season_length=12, model="ANA").fit(target)
    assert_errors(fit, SEASONAL - fit.model.predict_in_sample()["fitted"])
    fit = models.Prophet().fit(target)
    assert_errors(fit, SEASONAL - fit.model.predict()["yhat"].to_numpy())
    pair = TimeSeries.from_dataframe(pd.DataFrame({"a": WALK, "b": SEASONAL}))
    assert list(pc.adapt(models.VARIMA(1, 1, 0).fit(pair)).index) == list(WALK.index[1:])
    steps = WALK.diff()[1:]
    assert_errors(models.NaiveDrift().fit(TimeSeries.from_series(WALK)), steps - steps.mean())


def test_a_timeseries_is_a_dated_series():
    assert_errors(TimeSeries.from_series(AR2), AR2)
    assert_errors(pc.ResidualAdapter(TimeSeries.from_series(AR2)), AR2)
    both = TimeSeries.from_dataframe(pd.DataFrame({"a": series(), "b": AR2}))
    assert pc.diagnose_many(both)["rejected"].to_dict() == {"a": False, "b": True}
    table = pc.diagnose_many(both, fit=lambda y: models.ARIMA(2, 0, 0).fit(y))
    assert table["rejected"].tolist() == [False, False]
    assert pc.diagnose_many([both["a"], both["b"]])["rejected"].tolist() == [False, True]
    with pytest.raises(pc.PortcheckError, match="samples"):
        pc.diagnose(TimeSeries.from_values(np.ones((50, 1, 3))))


def test_a_global_model_is_tested_on_each_series():
    targets = [TimeSeries.from_series(y) for y in (AR2, series([0.9, -0.5], seed=3))]
    fit = models.LinearRegressionModel(2).fit(targets)
    with pytest.raises(pc.PortcheckError, match="does not keep"):
        pc.diagnose(fit)
    table = pc.diagnose_many(targets, fit=lambda y: pc.adapt(fit, y=y))
    assert table["nobs"].tolist() == [118, 118]


def test_refusals():
    with pytest.raises(pc.PortcheckError, match="lacks the trend and the season"):
        pc.diagnose(models.Theta().fit(TimeSeries.from_series(SEASONAL)))
    with pytest.raises(pc.PortcheckError, match="has not been fitted"):
        pc.diagnose(models.ARIMA())


@pytest.mark.parametrize(
    ("model", "arguments"),
    [(models.ARIMA(1, 0, 0), {"p": 2}), (models.LinearRegressionModel(1), {"lags": 2})],
)
def test_suggestions_are_in_darts_arguments(model, arguments):
    fit = model.fit(TimeSeries.from_series(AR2))
    suggestion = first(fit, "ar")
    assert suggestion.arguments == arguments
    assert not pc.diagnose(suggestion.apply(fit)).rejected


def test_one_difference_fewer_keeps_the_level():
    noise = TimeSeries.from_values(100 + np.random.default_rng(0).standard_normal(200))
    fit = models.ARIMA(0, 1, 0, trend="n").fit(noise)
    forecast = first(fit, "difference").apply(fit).predict(1)
    assert forecast.values()[0, 0] == pytest.approx(100, abs=1)


@pytest.mark.filterwarnings("ignore")
def test_recurring_days_are_added_to_its_arima_and_forecast():
    from darts import TimeSeries
    from darts.models import ARIMA

    new = assert_continues_holidays(lambda y: ARIMA(1, 0, 0).fit(TimeSeries.from_series(y)))
    assert isinstance(new, ARIMA)
