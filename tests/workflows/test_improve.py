import pickle

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.data import vix
from statsmodels.tsa.api import ARDL, ARIMA, SARIMAX, VAR, AutoReg, ETSModel

import portcheck as pc
from benchmarks import processes
from portcheck.adapters.statsmodels.regression_backend import AutoRegBackend
from portcheck.data.time_index import TimeIndex
from tests.support import reference

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DATES = pd.date_range("1990", periods=108, freq="QS")
PATTERN = np.resize([3.0, -1.0, 0.0, -2.0], 108)


def noise(seed, size=108):
    return processes.arma(np.random.default_rng(seed), size, ar=[0.3])


def kept(result):
    return result.steps["kind"][result.steps["kept"]].tolist()[1:]


@pytest.mark.parametrize(
    "fitted",
    [
        lambda y: ARIMA(y, order=(1, 0, 0)).fit(),
        lambda y: SARIMAX(y, order=(0, 1, 1), simple_differencing=True).fit(disp=False),
        lambda y: AutoReg(y, 1).fit(),
        lambda y: ETSModel(y).fit(disp=False),
    ],
    ids=["ARIMA", "SARIMAX", "AutoReg", "ETS"],
)
def test_a_season_is_found_and_forecast(fitted):
    y = pd.Series(50 + PATTERN + noise(0), DATES)
    fit = fitted(y[:100])
    params = np.array(fit.params)
    result = pc.improve(fit)
    assert kept(result)[0] == "seasonal"
    assert type(result.fit) is type(fit)
    np.testing.assert_array_equal(fit.params, params)
    forecast = result.forecast(8)
    assert list(forecast) == ["mean", "lower", "upper"]
    assert forecast.index.equals(DATES[100:])
    np.testing.assert_allclose(forecast["mean"], 50 + PATTERN[100:], atol=1.5)
    assert (forecast["upper"] - forecast["lower"]).between(3, 8).all()
    assert "after a search" in " ".join(result.report.notes)
    assert "seasonal" in str(result.summary())


@pytest.mark.parametrize(
    "labels", [DATES, None, np.arange(1900, 2008)], ids=["dates", "array", "years"]
)
@pytest.mark.parametrize("kind", ["ARIMA", "AutoReg", "arch"])
def test_a_forecast_continues_a_shift_beside_the_users_regressors(kind, labels):
    x = np.random.default_rng(1).standard_normal((108, 2))
    y = 10 + x @ [2.0, -1.0] + 6 * (np.arange(108) >= 60) + noise(1)
    if labels is not None:
        y, x = pd.Series(y, labels), pd.DataFrame(x, labels, ["a", "b"])
    past, known = (y[:104], x[:104]) if labels is None else (y.iloc[:104], x.iloc[:104])
    fit = {
        "ARIMA": lambda: ARIMA(past, known, order=(1, 0, 0)).fit(),
        "AutoReg": lambda: AutoReg(past, 0, exog=known).fit(),
        "arch": lambda: arch_model(past, known, "LS", vol="Constant").fit(),
    }[kind]()
    result = pc.improve(fit)
    assert "event" in kept(result)
    ahead = x[104:] if labels is None else x.iloc[104:, ::-1]
    forecast = result.forecast(4, ahead)
    np.testing.assert_allclose(forecast["mean"], 16 + np.asarray(x)[104:] @ [2, -1], atol=1.2)
    assert list(forecast.index) == list((range(108) if labels is None else labels)[104:])
    for wrong in (None, np.ones((3, 2)), np.full((4, 2), np.nan)):
        with pytest.raises(pc.PortcheckError, match="2 regressors for 4 rows"):
            result.forecast(4, wrong)


def test_logs_are_judged_in_the_users_units_and_undone():
    y = np.exp((0.02 + 0.03 * np.random.default_rng(0).standard_normal(200)).cumsum() + 3)
    fit = ARIMA(y, order=(0, 1, 0), trend="t").fit()
    result = pc.improve(fit, criterion="aic", max_fits=2)
    assert kept(result) == ["log"]
    expected = fit.aic - (result.fit.aic + 2 * np.log(y[1:]).sum())
    assert result.steps["gain"].iloc[1] == pytest.approx(expected)
    predicted = result.fit.get_forecast(3)
    np.testing.assert_allclose(result.forecast(3)["mean"], np.exp(predicted.predicted_mean))
    np.testing.assert_allclose(result.forecast(3)[["lower", "upper"]], np.exp(predicted.conf_int()))
    np.testing.assert_allclose(pc.improve(result, max_fits=1).forecast(3), result.forecast(3))


def test_fits_with_other_lags_are_compared_on_the_same_rows():
    y = 1000 * processes.arma(np.random.default_rng(0), 300, ar=[0.5, 0.3])
    large, small = (pc.improve(AutoReg(y / unit, 1).fit(), max_fits=2) for unit in (1, 1e5))
    assert large.steps["gain"].iloc[1] == pytest.approx(small.steps["gain"].iloc[1])


@pytest.mark.parametrize("unit", [1, 100])
def test_returns_reach_an_asymmetric_garch_with_heavy_tails(unit):
    returns = pd.Series(reference.series("sp500"))[-1500:] / unit
    result = pc.improve(arch_model(returns, vol="Constant").fit())
    terms = pc.adapt(result).traits
    assert terms.asymmetric
    assert terms.density.name in ("t", "skew-t")
    forecast = result.forecast(3)
    direct = result.fit.forecast(horizon=1).variance.iloc[-1, 0] / result.fit.scale**2
    assert forecast["variance"].iloc[0] == pytest.approx(direct)
    assert (forecast["upper"] - forecast["lower"]).between(1 / unit, 15 / unit).all()


def test_a_correct_model_is_returned_as_it_is():
    fit = AutoReg(noise(0), 1).fit()
    result = pc.improve(fit)
    assert (result.fit is fit, len(result.steps)) == (True, 1)
    np.testing.assert_allclose(
        pickle.loads(pickle.dumps(result)).forecast(2)["mean"], fit.forecast(2)
    )
    with pytest.raises(pc.PortcheckError, match="no regressors"):
        result.forecast(2, [1, 2])


def test_a_failed_refit_is_a_row(monkeypatch):
    def fail(*_):
        raise np.linalg.LinAlgError("singular")

    monkeypatch.setattr(AutoRegBackend, "refit", fail)
    fit = AutoReg(PATTERN + noise(0), 1).fit()
    result = pc.improve(fit, period=4)
    assert result.fit is fit
    assert result.steps["reason"].iloc[1] == "The fit failed. LinAlgError: singular"
    assert "singular" in str(result)


def test_diagnose_many_takes_improved_fits():
    frame = pd.DataFrame({"a": PATTERN + noise(0), "b": noise(0)}, DATES)
    table = pc.diagnose_many(frame, fit=lambda y: pc.improve(AutoReg(y, 1).fit()))
    assert not table["rejected"].any()
    notes = [pc.diagnose(pc.improve(AutoReg(frame[name], 1).fit())).notes for name in "ab"]
    assert ["after a search" in " ".join(each) for each in notes] == [True, False]


def test_bad_input_is_refused():
    for fit in (noise(0), VAR(reference.series("macro")).fit(1)):
        with pytest.raises(pc.PortcheckError, match="improve takes a fit of"):
            pc.improve(fit)
    fit = AutoReg(noise(0), 1).fit()
    for options in ({"criterion": "hqic"}, {"max_fits": 0}, {"alpha": 5}, {"period": -1}):
        with pytest.raises(pc.PortcheckError, match=next(iter(options))):
            pc.improve(fit, **options)
    with pytest.raises(pc.PortcheckError, match="steps"):
        pc.improve(fit).forecast(0)


@pytest.mark.parametrize(
    "whole",
    [
        pd.period_range("2020-01", periods=30, freq="M"),
        pd.bdate_range("2020", periods=32).delete([3, 11]),
        pd.date_range("2020", periods=31, freq=pd.offsets.MonthEnd()).delete(7),
        pd.date_range("2020", periods=31, freq="QS").delete(7),
        pd.date_range("2020", periods=31, freq="h", tz="Europe/Paris").delete(7),
        pd.Index(np.arange(0, 150, 5)),
        pd.Index(np.arange(1950, 1981)).delete(7),
        *(
            pd.date_range("2020-01-05", periods=31, freq=step).delete(7)
            for step in ("3D", "36h", "4W")
        ),
        pd.date_range("2019-03-24", periods=31, freq="2W", tz="Europe/Berlin").delete(7),
        pd.bdate_range("2020", periods=30).to_period("D"),
        pd.DatetimeIndex([pd.Timestamp("2019-01-30") + pd.DateOffset(months=k) for k in range(30)]),
        pd.date_range("2020", periods=30, freq="W-FRI")
        .delete(25)
        .insert(25, pd.Timestamp("2020-06-25")),
        pd.date_range("2020", periods=31, freq="SMS").delete(7),
        pd.date_range("2020", periods=30, freq=pd.offsets.BMonthEnd())
        .delete(7)
        .insert(7, pd.Timestamp("2020-08-28")),
        pd.DatetimeIndex(
            [
                day + pd.Timedelta(hours=hour)
                for day in pd.bdate_range("2020-01-02", periods=10)
                for hour in (10, 11, 12)
            ]
        ),
    ],
)
def test_labels_are_continued(whole):
    assert list(TimeIndex(26, whole[:-4]).following(4, 26)) == list(whole[-4:])


def test_logs_are_taken_once():
    y = vix.load()["vix"].dropna().to_numpy()
    result = pc.improve(AutoReg(y, 1).fit())
    again = pc.improve(result)
    assert (kept(result).count("log"), kept(again).count("log")) == (1, 0)
    assert "log" not in [each.kind for each in pc.diagnose(again).suggestions]
    for each in (result, again):
        np.testing.assert_allclose(each.fit.model.endog, np.log(y))
        assert each.forecast(1)["mean"].iloc[0] == pytest.approx(y[-1], rel=0.1)


@pytest.mark.parametrize("seasonal", [None, "add"])
@pytest.mark.parametrize(("trend", "damped"), [(None, False), ("add", False), ("add", True)])
def test_additive_ets_intervals_widen_with_the_horizon(trend, damped, seasonal):
    y = pd.Series(50 + PATTERN * (1 + noise(1).cumsum() / 9) + noise(0).cumsum(), DATES)
    fit = ETSModel(y, trend=trend, damped_trend=damped, seasonal=seasonal).fit(disp=False)
    ours = pc.improve(fit, max_fits=1).forecast(9)
    shocked, calm = (
        fit.simulate(9, anchor="end", random_errors=size * np.eye(9)[:, :1]) for size in (1, 0)
    )
    variances = fit.mse * np.cumsum(np.square(np.ravel(shocked - calm)))
    np.testing.assert_allclose(ours["upper"] - ours["mean"], 1.959964 * np.sqrt(variances), 1e-3)


@pytest.mark.parametrize("index", [pd.RangeIndex(1, 109), pd.RangeIndex(50, 266, 2)])
def test_a_range_index_need_not_start_at_zero(index):
    y = processes.arma(np.random.default_rng(0), 108, ar=[0.9, -0.5])
    plain, moved = (pc.improve(AutoReg(each, 1).fit()) for each in (y, pd.Series(y, index)))
    assert kept(moved) == kept(plain) == ["ar"]
    np.testing.assert_allclose(moved.forecast(3), plain.forecast(3))
    assert moved.forecast(1).index[0] == index[-1] + index.step
    x = pd.DataFrame({"x": noise(1)}, index)
    found = pc.diagnose(ARDL(pd.Series(y, index), 1, x, 1).fit())
    assert found.pvalue == pytest.approx(pc.diagnose(ARDL(y, 1, x.to_numpy(), 1).fit()).pvalue)


def test_a_forecast_continues_a_wave_in_phase():
    wave = 5 * np.sin(2 * np.pi * np.arange(306) / 30)
    result = pc.improve(AutoReg(wave[:300] + noise(0, 300) / 10, 0).fit(), period=30, max_fits=2)
    assert kept(result) == ["harmonics"]
    np.testing.assert_allclose(result.forecast(6)["mean"], wave[300:], atol=0.15)
