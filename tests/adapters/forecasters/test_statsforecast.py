"""statsforecast's models, against their own forecasts from each origin and against statsmodels."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import SARIMAX, ETSModel

import portcheck as pc
from portcheck.adapters.forecasters import libraries
from tests.support.forecasters import (
    AR2,
    DATES,
    SEASON,
    SEASONAL,
    SMOOTH,
    WALK,
    assert_continues_holidays,
    assert_errors,
    first,
    library,
    series,
)

statsforecast = library("statsforecast")
models = library("statsforecast.models")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

X = np.random.default_rng(1).standard_normal((120, 2))
AIRLINE = {"order": (0, 1, 1), "seasonal_order": (0, 1, 1), "season_length": 12}


def fitted(model, y, x=None):
    return model.fit(y.to_numpy(), x)


def from_origins(fit, y, rows):
    """Return the errors of the library's own forecasts, at the fitted parameters."""
    y = y.to_numpy()
    return np.array([y[row] - fit.forward(y[:row], 1)["mean"][0] for row in rows])


def pvalues(fit):
    return np.array([result.pvalue for result in pc.diagnose(fit)])


@pytest.mark.parametrize(
    ("options", "y", "startup"),
    [
        ({"order": (2, 0, 0)}, AR2, 0),
        ({"order": (1, 1, 1), "include_drift": True}, SMOOTH, 1),
        (AIRLINE, SEASONAL, 13),
    ],
)
def test_arima_errors_are_those_of_its_forecasts(options, y, startup):
    fit = fitted(models.ARIMA(**options), y)
    model, rows = pc.adapt(fit, y=y), [20, 21, 60, 119]
    assert model.startup == startup
    assert model.index.equals(DATES[startup:])
    ours = model.residuals[np.array(rows) - startup]
    # The library's diffuse start leaks a few millionths of the level into its first forecasts.
    np.testing.assert_allclose(ours, from_origins(fit, y, rows), atol=0.06)
    assert ours[-1] == pytest.approx(from_origins(fit, y, rows)[-1], abs=0.005)


@pytest.mark.parametrize("level", [0, 10_000])
def test_arima_has_the_pvalues_of_statsmodels(level):
    y = SEASONAL - 10_000 + level + X @ [1, -1]
    ours = fitted(models.ARIMA(**AIRLINE), y, X)
    theirs = SARIMAX(
        y.to_numpy(), X, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12), use_exact_diffuse=True
    ).fit(pc.adapt(ours).params, maxiter=0, method="bfgs", disp=False)
    np.testing.assert_allclose(pvalues(ours), pvalues(theirs), atol=0.02)
    assert pc.LjungBox(24).test(ours).null == "chi-square(22)"


def test_the_start_up_row_does_not_hide_a_wrong_arima():
    fit = fitted(models.ARIMA((0, 1, 0)), series([0.7], diff=1, level=1e6))
    assert fit.model_["residuals"][0] > 900
    assert pc.diagnose(fit).pvalue < 1e-6


def test_conditional_sums_of_squares_leave_no_zeros():
    fit = fitted(models.ARIMA((2, 0, 0), method="CSS"), AR2)
    assert not fit.model_["residuals"][:2].any()
    np.testing.assert_allclose(pc.adapt(fit).residuals[2:], fit.model_["residuals"][2:], atol=1e-6)
    assert pc.adapt(fit).residuals.all()


def test_fixed_coefficients_cost_nothing():
    model = pc.adapt(fitted(models.AutoRegressive([1, 12]), AR2))
    assert (model.fitdf, model.traits.ar) == (2, (1, 12))
    model = pc.adapt(fitted(models.ARIMA((2, 0, 0), fixed={"ar1": 0.9}), AR2))
    assert (model.fitdf, model.traits.ar) == (1, (1, 2))


def test_a_missing_value_is_a_gap():
    fit = fitted(models.ARIMA((1, 1, 0)), WALK.mask(DATES[50] == DATES))
    assert pc.adapt(fit).nobs == 118


def test_automatic_arima_with_drift_and_regressors():
    y = WALK + np.arange(120) + X[:, 0]
    fit = fitted(models.AutoARIMA(max_p=1, max_q=1, d=1), y, X)
    assert {"drift", "ex_1"} <= set(pc.adapt(fit).param_names)
    assert not pc.diagnose(fit).rejected


def test_another_likelihood_gets_no_gaussian_allowance():
    report = pc.diagnose(fitted(models.ARIMA((2, 0, 0), distribution="t"), AR2))
    assert any("toward large" in note for note in report.notes)


@pytest.mark.parametrize(
    ("form", "damped"), [("ANN", False), ("AAA", False), ("MAM", True), ("MNA", False)]
)
def test_ets_errors_are_those_of_its_forecasts(form, damped):
    y = SEASONAL - 9_950
    fit = fitted(models.AutoETS(12, form, damped), y)
    model = pc.adapt(fit, y=y)
    assert_errors(model, y - fit.predict_in_sample()["fitted"])
    mean, _ = model.moments(model.params, y.to_numpy())
    for row in (30, 119):
        changed = y.to_numpy() + (np.arange(120) >= row)
        assert model.moments(model.params, changed)[0][row] == pytest.approx(mean[row], rel=1e-12)
    # The library's residuals are relative under multiplicative errors, as the shocks must be.
    assert np.corrcoef(model.std_residuals, fit.model_["residuals"])[0, 1] > 1 - 1e-9
    assert 0 < pc.LjungBox(12, null=pc.MonteCarlo(5, rng=0)).test(model).pvalue <= 1


def test_a_search_that_stopped_short_is_named():
    model = pc.adapt(fitted(models.AutoETS(12, "ANA"), SEASONAL))
    assert any("stopped short" in note for note in model._notes)
    assert model.refit(model.endog)._log_likelihood() > model._log_likelihood() + 2
    assert not pc.adapt(fitted(models.AutoETS(model="ANN"), SMOOTH))._notes


@pytest.mark.parametrize("error", ["A", "M"])
def test_ets_has_the_pvalues_of_statsmodels(error):
    y = (SMOOTH - 9_950).to_numpy()
    ours = models.AutoETS(model=f"{error}NN").fit(y)
    alpha, *_, level = ours.model_["par"]
    theirs = ETSModel(y, error={"A": "add", "M": "mul"}[error]).fit([alpha, level], disp=False)
    np.testing.assert_allclose(pvalues(ours), pvalues(theirs), atol=0.01)


@pytest.mark.parametrize(
    ("model", "startup"),
    [
        (models.Naive(), 1),
        (models.SeasonalNaive(12), 12),
        (models.RandomWalkWithDrift(), 1),
        (models.HistoricAverage(), 0),
        (models.SimpleExponentialSmoothing(0.5), 1),
        (models.SimpleExponentialSmoothingOptimized(), 1),
        (models.SeasonalExponentialSmoothing(12, 0.5), 12),
        (models.SeasonalExponentialSmoothingOptimized(12), 12),
        (models.AutoCES(12), 0),
    ],
    ids=str,
)
def test_other_models_through_their_one_step_errors(model, startup):
    fit = fitted(model, SEASONAL)
    expected = (SEASONAL - fit.predict_in_sample()["fitted"])[startup:]
    assert_errors(pc.adapt(fit, y=SEASONAL), expected)
    assert_errors(fit, expected.to_numpy())
    assert pc.adapt(fit).startup == startup
    assert pc.diagnose(pickle.loads(pickle.dumps(pc.adapt(fit)))).summary()


@pytest.mark.parametrize("model", [models.WindowAverage(3), models.SeasonalWindowAverage(12, 2)])
def test_window_averages_need_their_series(model):
    fit, y = fitted(model, SEASONAL), SEASONAL.to_numpy()
    with pytest.raises(pc.PortcheckError, match=r"adapt\(model, y=y\)"):
        pc.diagnose(fit)
    with pytest.raises(pc.PortcheckError, match="not the series"):
        pc.adapt(fit, y=y + 5)
    expected = [y[row] - fit.forecast(y[:row], 1)["mean"][0] for row in range(100, 120)]
    np.testing.assert_allclose(pc.adapt(fit, y=y).residuals[-20:], expected)


def test_intermittent_demand():
    y = pd.Series(np.random.default_rng(0).poisson(0.7, 120), DATES, dtype=float)
    for model in (models.CrostonClassic(), models.CrostonSBA(), models.TSB(0.1, 0.1)):
        fit = fitted(model, y)
        assert_errors(pc.adapt(fit, y=y), (y - fit.predict_in_sample()["fitted"]).dropna())


@pytest.mark.parametrize("kind", ["additive", "multiplicative"])
def test_theta_loses_its_season_and_its_fading_start(kind):
    fit = fitted(models.Theta(12, kind), SEASONAL)
    model = pc.adapt(fit)
    assert model.startup >= 3
    assert np.abs(model.residuals).max() < 4
    assert not pc.diagnose(model).rejected
    assert (fit.model_["residuals"][20:].std() > 5) == (kind == "additive")


def test_mstl_tests_its_forecaster_below_the_season():
    fit = fitted(models.MSTL(12), SEASONAL)
    assert_errors(fit, SEASONAL.to_numpy() - fit.predict_in_sample()["fitted"])
    report = pc.diagnose(fit)
    assert report["mean"].lags < 12
    assert not any("season" in name for name in report["mean"].looks)


def test_garch_has_the_series_as_its_residuals():
    y = np.random.default_rng(2).standard_normal(400)
    model = pc.adapt(fit := models.GARCH(1, 1).fit(y))
    assert_errors(model, y[model.startup :])
    omega, alpha, beta = fit.model_["coeff"]
    following = omega + alpha * model.residuals[:-1] ** 2 + beta * model.variance[:-1]
    np.testing.assert_allclose(model.variance[1:], following)


def test_a_change_is_spelled_and_made_in_statsforecast():
    fit = fitted(models.ARIMA((1, 0, 0)), AR2, X)
    suggestion = first(fit, "ar")
    assert suggestion.arguments == {"order": (2, 0, 0)}
    better = suggestion.apply(fit)
    assert isinstance(better, models.ARIMA)
    assert fit.order == (1, 0, 0)
    assert list(better.model_["coef"]) == ["ar1", "ar2", "intercept", "ex_1", "ex_2"]
    assert not pc.diagnose(better).rejected
    assert first(fitted(models.AutoRegressive(1), AR2), "ar").arguments == {"lags": 2}


@pytest.mark.parametrize(
    ("model", "y", "kind", "arguments"),
    [
        (models.ARIMA((0, 1, 1)), SEASONAL, "seasonal", {"seasonal_order", "season_length"}),
        (models.AutoARIMA(max_p=0, max_q=1, d=1), SEASONAL, "seasonal", {"season_length"}),
        (models.AutoETS(model="ANN"), SEASONAL, "seasonal", {"season_length", "model"}),
        (models.ARIMA((0, 1, 0)), WALK + np.arange(120), "constant", {"include_drift"}),
        (models.ARIMA((2, 0, 0)), AR2 + 9 * (DATES[60] == DATES), "event", {"event", "time"}),
    ],
)
def test_following_a_suggestion_repairs_the_model(model, y, kind, arguments):
    before = pc.adapt(fitted(model, y), y=y)
    suggestion = first(before, kind)
    assert set(suggestion.arguments) == arguments
    after = pc.adapt(suggestion.apply(before), y=y)
    assert after.residuals.std() < before.residuals.std() or kind == "constant"
    assert not pc.diagnose(after).rejected or "stopped short" in str(after._notes)


def test_improve_keeps_the_dates_and_continues_its_regressors():
    y = AR2 + 9 * (DATES.year > 2006)
    result = pc.improve(pc.adapt(fitted(models.ARIMA((1, 0, 0)), y), y=y))
    assert isinstance(result.fit, models.ARIMA)
    assert "event" in result.steps["kind"][result.steps["kept"]].tolist()
    assert not pc.diagnose(result).rejected
    forecast = result.forecast(12)
    assert forecast.index[0] == pd.Timestamp("2011-01-01")
    assert forecast["mean"].iloc[-1] == pytest.approx(10_009, abs=1)


def long_frame(**columns):
    frames = [
        pd.DataFrame({"unique_id": name, "ds": y.index, "y": y}) for name, y in columns.items()
    ]
    return pd.concat(frames, ignore_index=True).sample(frac=1, random_state=0)


def test_a_fitted_statsforecast_has_a_row_for_each_series_and_model():
    frame = long_frame(walk=WALK, seasonal=WALK[:96] + SEASON[:96])
    holder = statsforecast.StatsForecast([models.Naive(), models.ARIMA((0, 1, 0))], "MS")
    with pytest.raises(pc.PortcheckError, match="has not been fitted"):
        pc.diagnose_many(holder)
    table = pc.diagnose_many(holder.fit(frame))
    assert table.index.names == ["unique_id", "forecast"]
    assert table["nobs"].to_dict() == {
        (name, model): count
        for name, count in (("seasonal", 95), ("walk", 119))
        for model in ("Naive", "ARIMA")
    }
    assert table["rejected"].tolist() == [True, True, False, False]
    assert "season_length=12" in table.loc[("seasonal", "ARIMA"), "advice"]
    with pytest.raises(pc.PortcheckError, match="diagnose_many"):
        pc.diagnose(holder)


def test_the_frame_of_fitted_values():
    holder = statsforecast.StatsForecast([models.Naive(), models.ARIMA((0, 1, 0))], "MS")
    holder.forecast(df=long_frame(right=WALK, wrong=series([0.7], diff=1)), h=1, fitted=True)
    table = pc.diagnose_many(holder.forecast_fitted_values(), forecasts=["Naive", "ARIMA"])
    assert table["nobs"].tolist() == [119] * 4
    assert table["rejected"].tolist() == [False, False, True, True]


@pytest.mark.parametrize(("h", "step"), [(1, 1), (6, 1), (6, 3), (6, 6), (2, 5)])
def test_the_frame_of_a_cross_validation(h, step):
    holder = statsforecast.StatsForecast([models.Naive()], "MS")
    frame = long_frame(right=series(diff=1, seed=1), wrong=WALK + 2 * np.arange(120))
    windows = holder.cross_validation(h, frame, n_windows=100 // step, step_size=step, level=[80])
    table = pc.diagnose_many(windows)
    assert table["rejected"].to_dict() == {("right", "Naive"): False, ("wrong", "Naive"): True}


def test_refusals(monkeypatch):
    with pytest.raises(pc.PortcheckError, match="has not been fitted"):
        pc.diagnose(models.AutoETS())
    fit = fitted(models.ARIMA((1, 0, 0)), AR2)
    with pytest.raises(pc.PortcheckError, match="not the series"):
        pc.adapt(fit, y=WALK)
    fit.model_["coef"]["ar1"] = 0.1
    with pytest.raises(pc.PortcheckError, match="do not reproduce"):
        pc.adapt(fit)
    del fit.model_["arma"]
    with pytest.raises(pc.PortcheckError, match=r"lacks something.*arma"):
        pc.adapt(fit)
    monkeypatch.setattr(statsforecast, "__version__", "99.0.0")
    with pytest.raises(pc.PortcheckError, match=r"not statsforecast 99\.0\.0"):
        pc.adapt(fit)


def test_importing_portcheck_imports_no_forecasting_library():
    code = "import sys, portcheck; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not set(loaded.stdout.split()) & set(libraries._RELEASES)


def test_one_difference_fewer_keeps_the_level():
    fit = models.ARIMA((0, 1, 0)).fit(100 + np.random.default_rng(0).standard_normal(200))
    assert first(fit, "difference").apply(fit).predict(1)["mean"][0] == pytest.approx(100, abs=1)


def test_recurring_days_are_added_to_its_arima_and_forecast():
    assert_continues_holidays(lambda y: pc.adapt(fitted(models.ARIMA((1, 0, 0)), y), y=y))
