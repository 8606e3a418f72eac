"""Over the forecasting libraries' options: a refit keeps the fit, and suggestions can be made."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import portcheck as pc
from benchmarks.level.libraries import MODELS
from tests.support.forecasters import first, library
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


def seasonal_ets(seed):
    draw = MODELS["statsforecast"]["ETS(A,A,A)"][0]
    return models.AutoETS(12, "AAA", False).fit(draw(np.random.default_rng(seed)).to_numpy())


def test_a_stalled_ets_is_told_to_estimate_again_and_gains_what_it_says():
    fit = seasonal_ets(0)
    report = pc.diagnose(fit)
    assert ([each.kind for each in report.suggestions], report.rejected) == (["estimate"], False)
    new = report.suggestions[0].apply(fit)
    ratio = new.model_["actual_residuals"].std() / fit.model_["actual_residuals"].std()
    assert report.suggestions[0].gain == pytest.approx(1 - ratio, abs=0.02)
    assert not pc.diagnose(new).suggestions
    assert np.abs(new.predict(1)["mean"] - new.model_["fitted"][-12] - 6) < 5


def test_a_fit_without_dates_takes_the_event_of_its_dated_adapter():
    y = faulty("outlier")[0]
    y.iloc[:5] = np.nan
    fit = models.AutoARIMA(d=0, max_p=1, max_q=0).fit(y.to_numpy())
    report = pc.diagnose(pc.adapt(fit, y=y))
    assert report.events["time"].iloc[0] == y.index[60]
    new = next(each for each in report.suggestions if each.kind == "event").apply(fit)
    assert new.model_["coef"]["ex_1"] == pytest.approx(12, abs=3)


def test_garch_draws_are_refused_under_any_name():
    y = faulty("cycle")[0] - 100
    fitted = models.GARCH().fit(y.to_numpy()).model_["fitted"]
    frame = y.rename("y").rename_axis("ds").reset_index().assign(unique_id="a", mine=fitted)
    assert np.isnan(pc.diagnose_many(frame, forecasts=["mine"])["pvalue"].iloc[0])


def test_sktime_is_read_after_a_differencer_an_update_and_mstl():
    from sktime.forecasting.arima import ARIMA, StatsModelsARIMA
    from sktime.forecasting.statsforecast import StatsForecastMSTL
    from sktime.transformations.difference import Differencer

    y = faulty("cycle")[0].to_period()
    pipeline = (Differencer() * StatsModelsARIMA((2, 0, 0))).fit(y.cumsum())
    assert pc.adapt(pipeline, y=y.cumsum()).index[0] == y.index[3]
    updated = ARIMA((2, 0, 0)).fit(y[:80]).update(y[80:])
    for fit in (updated, StatsForecastMSTL(4).fit(y)):
        assert list(pc.adapt(fit).index) == list(y.index)


def test_the_rows_of_sktime_s_update_are_forecast_from_or_named():
    from sktime.forecasting.arima import ARIMA, StatsModelsARIMA

    y, x = (each.to_period() for each in faulty("cycle"))
    forecaster = StatsModelsARIMA((2, 0, 0)).fit(y[:80], x[:80])
    whole = forecaster._fitted_forecaster.append(y[80:-1], exog=x[80:-1])
    forecaster.update(y[80:-1], x[80:])
    forecast = pc.improve(forecaster, max_fits=1).forecast(1, x[-1:])["mean"]
    assert forecast.to_dict() == pytest.approx(whole.forecast(1, exog=x[-1:]).to_dict())
    lost = ARIMA((2, 0, 0)).fit(y[:80]).update(y[80:], update_params=False)
    with pytest.raises(pc.PortcheckError, match="update"):
        pc.improve(lost)


def test_darts_varima_is_told_its_own_argument():
    pair = faulty("cycle")[1].assign(sales=faulty("cycle")[0] - 100)
    fit = darts_models.VARIMA(1, trend="n").fit(darts.TimeSeries.from_dataframe(pair))
    assert first(fit, "ar").arguments == {"p": 2}


def test_prophet_without_changepoints_is_given_some():
    frame = faulty("walk")[0].rename("y").rename_axis("ds").reset_index()
    fit = library("prophet").Prophet(n_changepoints=0, yearly_seasonality=False).fit(frame)
    assert first(fit, "ar").arguments["n_changepoints"] == 25


def test_darts_takes_future_covariates_by_name():
    y, x = faulty("cycle")
    x = x.assign(rain=x["price"].to_numpy()[::-1])
    past = darts.TimeSeries.from_series(y[:92]), darts.TimeSeries.from_dataframe(x)
    fit = darts_models.ARIMA(2, 0, 0).fit(*past)
    forecast = pc.improve(fit, max_fits=1).forecast(4, x[["rain", "price"]])
    np.testing.assert_allclose(forecast["mean"], fit.predict(4).values().ravel(), rtol=1e-6)
