"""An event's repair removes it, and the forecast carries only what lasts."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.regression.linear_model import WLS
from statsmodels.tsa.api import ARIMA, SARIMAX, AutoReg

import portcheck as pc
from benchmarks import processes

pytestmark = pytest.mark.filterwarnings("ignore")

DATES = pd.date_range("2010", periods=192, freq="MS")
TIME = np.arange(192)


def noise(ar=0.5, seed=0):
    return pd.Series(processes.arma(np.random.default_rng(seed), 192, ar=[ar]), DATES)


def event(fit):
    return next(each for each in pc.diagnose(fit).suggestions if each.kind == "event")


@pytest.mark.parametrize("dip", [[25, 60, 45, 20], [10, 70, 60, 35, 20, 10]])
def test_a_spell_is_as_good_as_missing(dip):
    path = 100 + TIME / 2 + 8 * np.sin(TIME * np.pi / 6)
    y, rows = (path + noise())[:72], slice(62, 62 + len(dip))
    y.iloc[rows] -= dip
    orders = {"order": (0, 1, 1), "seasonal_order": (0, 1, 1, 12)}
    fit = ARIMA(y, **orders).fit()
    assert event(fit).arguments == {"event": "spell", "time": DATES[62], "length": len(dip)}
    assert pc.diagnose(fit).events["size"].iloc[0] == pytest.approx(-np.mean(dip), abs=3)
    y.iloc[rows] = np.nan
    forecast = pc.improve(fit).forecast(12)["mean"]
    np.testing.assert_allclose(forecast, ARIMA(y, **orders).fit().forecast(12), atol=1.5)
    np.testing.assert_allclose(forecast, path[72:84], atol=4)


def test_a_seasonal_shift_goes_on():
    path = 100 + 8 * ((DATES.month == 11) & (DATES.year >= 2021))
    fit = AutoReg((path + noise())[:180], 1, seasonal=True).fit()
    expected = {"event": "seasonal_shift", "time": pd.Timestamp("2021-11"), "period": 12}
    assert event(fit).arguments == expected
    np.testing.assert_allclose(pc.improve(fit).forecast(12)["mean"], path[180:], atol=1.5)


@pytest.mark.parametrize("shape", [TIME == 100, TIME >= 100], ids=["outlier", "shift"])
@pytest.mark.parametrize(
    "fitted",
    [
        lambda y: AutoReg(y, 1).fit(),
        lambda y: SARIMAX(y, order=(0, 1, 1), simple_differencing=True).fit(disp=False),
    ],
    ids=["AutoReg", "simple differencing"],
)
def test_the_repair_removes_the_event(fitted, shape):
    fit = fitted((noise() + 15 * shape).to_numpy())
    suggestion = event(fit)
    assert suggestion.arguments["time"] == 100
    assert pc.diagnose(suggestion.apply(fit)).events.empty


def test_an_event_is_placed_by_its_date_in_another_sample():
    y = noise() + 12 * (TIME == 100)
    suggestion = event(ARIMA(y[:150], order=(1, 0, 0)).fit())
    for sample, row in ((y, 100), (y[20:], 80), (y.to_numpy(), 100)):
        new = suggestion.apply(ARIMA(sample, order=(1, 0, 0)).fit())
        assert np.flatnonzero(new.model.exog[:, -1]).tolist() == [row]
    with pytest.raises(pc.PortcheckError, match="no row at 2018-05-01"):
        suggestion.apply(ARIMA(y[:90], order=(1, 0, 0)).fit())


def test_a_pulse_skips_dropped_rows_and_keeps_them_as_gaps():
    y = (noise(0.0) + 12 * (TIME == 100)).mask(np.isin(TIME, [20, 150]))
    fit = WLS(y, pd.DataFrame({"const": 1.0}, DATES), 1 + TIME / 200, missing="drop").fit()
    new = event(fit).apply(fit)
    assert new.model.data.orig_exog.iloc[:, -1].idxmax() == DATES[100]
    assert np.flatnonzero(np.isnan(pc.adapt(new).endog)).tolist() == [20, 150]


def test_events_within_one_minute_each_get_a_regressor():
    y = (noise(0.0) + 12 * np.isin(TIME, [130, 160])).set_axis(
        pd.date_range("2024", periods=192, freq="s")
    )
    assert len(pc.improve(AutoReg(y, 0).fit()).fit.params) == 3
