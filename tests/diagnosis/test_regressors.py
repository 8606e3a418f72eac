"""Curves in a model's own regressors, candidates, and a user's `CalendarLook`."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from arch import arch_model
from statsmodels.tsa.api import ARDL, ARIMA, SARIMAX, AutoReg, UnobservedComponents

import portcheck as pc
from tests.support.dated import first, noise, refit_gain

pytestmark = pytest.mark.filterwarnings("ignore")

ALL = pd.date_range("2021", periods=430)
DAYS, NEXT = ALL[:400], ALL[400:]
HEAT = (4 * noise(ALL, 1, 0.3, level=5)).rename("heat")
OFFERS = pd.DataFrame(
    {"promo": np.random.default_rng(2).random(430) < 0.1, "rain": noise(ALL, 3, level=0)}, ALL
)
FITTERS = {
    "ARIMA": lambda y, x: ARIMA(y, x, (1, 0, 0)).fit(),
    "arrays": lambda y, x: ARIMA(
        y.to_numpy(), None if x is None else x.to_numpy(), (1, 0, 0)
    ).fit(),
    "AutoReg": lambda y, x: AutoReg(y, 1, exog=x).fit(),
    "components": lambda y, x: UnobservedComponents(y, "dconstant", autoregressive=1, exog=x).fit(
        disp=0
    ),
    "arch": lambda y, x: arch_model(y, x, "ARX", 1, "Constant").fit(disp="off"),
}


def curve(x):
    return 0.2 * (x - 20) ** 2


@pytest.mark.parametrize("name", FITTERS)
def test_a_curve_is_found_fitted_and_forecast(name):
    fit = FITTERS[name](noise(DAYS, phi=0) + curve(HEAT[DAYS]), HEAT[DAYS].to_frame())
    suggestion = first(fit)
    assert (suggestion.kind, suggestion.arguments["curve"]) == ("regressor", "square")
    assert suggestion.gain == pytest.approx(refit_gain(fit, suggestion.apply(fit)), abs=0.01)
    forecast = pc.improve(fit).forecast(30, HEAT[NEXT])["mean"].to_numpy()
    assert np.abs(forecast - 100 - curve(HEAT[NEXT])).max() < 1


@pytest.mark.parametrize(
    "fit",
    [
        lambda y, x: sm.OLS(y, sm.add_constant(x)).fit(),
        lambda y, x: sm.WLS(y, sm.add_constant(x), np.linspace(1, 2, 400)).fit(),
        lambda y, x: sm.GLSAR(y, sm.add_constant(x), 1).iterative_fit(),
        lambda y, x: ARDL(y, 1, x.to_frame(), 1).fit(),
    ],
)
def test_a_hinge_is_found_and_fitted_in_a_regression(fit):
    fit = fit(
        noise(DAYS, phi=0) + 2 * np.maximum(HEAT[DAYS] - HEAT[DAYS].quantile(0.75), 0), HEAT[DAYS]
    )
    suggestion = first(fit)
    assert suggestion.arguments["curve"] == "hinge"
    assert suggestion.gain == pytest.approx(refit_gain(fit, suggestion.apply(fit)), abs=0.02)


def test_dummies_waves_and_trends_have_no_curve():
    time = np.arange(400.0)
    x = pd.DataFrame({"promo": 1.0 * OFFERS["promo"][DAYS], "wave": np.sin(time / 9), "time": time})
    looks = ARIMA(noise(DAYS), x.assign(heat=HEAT), (1, 0, 0)).fit().diagnose()["mean"].looks
    assert [key for key in looks if key.startswith("curve")] == ["curve_heat"]


def test_a_spread_that_follows_a_regressor_is_no_curve():
    x, rng = np.exp(HEAT[DAYS] / 10), np.random.default_rng(0)
    fits = (
        sm.OLS(x * (1 + rng.standard_normal(400)), sm.add_constant(x)).fit() for _ in range(200)
    )
    assert (
        np.mean([fit.diagnose()["mean"].looks["curve_heat"].pvalue < 0.05 for fit in fits]) < 0.085
    )


@pytest.mark.parametrize("name", FITTERS)
def test_a_candidate_is_chosen_and_forecast_by_name_without_an_echo(name):
    fit = FITTERS[name](noise(DAYS, phi=0.7) + 6 * OFFERS["promo"][DAYS], None)
    offers = OFFERS[:400].reset_index(drop=True) if name == "arrays" else OFFERS
    suggestion = first(fit, candidates=offers)
    assert suggestion.arguments["regressor"] == "promo"
    assert suggestion.gain == pytest.approx(refit_gain(fit, suggestion.apply(fit)), abs=0.05)
    result = pc.improve(fit, candidates=offers)
    forecast = result.forecast(30, OFFERS[400:].iloc[:, ::-1])["mean"].to_numpy()
    assert np.abs(forecast - 100 - 6 * OFFERS["promo"][NEXT])[10:].max() < 1
    with pytest.raises(pc.PortcheckError, match="promo"):
        result.forecast(30)


def test_a_chosen_candidate_can_have_a_curve_beside_the_users_own_regressor():
    y = noise(DAYS) + curve(HEAT[DAYS]) + HEAT[DAYS] + 3 * OFFERS["rain"][DAYS]
    result = pc.improve(ARIMA(y, OFFERS["rain"][DAYS], (1, 0, 0)).fit(), candidates=HEAT)
    forecast = result.forecast(30, OFFERS.assign(heat=HEAT))["mean"]
    assert np.abs(forecast - 100 - curve(HEAT) - HEAT - 3 * OFFERS["rain"])[NEXT[5:]].max() < 1


FORMS = {
    "shuffled": OFFERS.sample(frac=1, random_state=0),
    "date column": OFFERS.reset_index(names="date"),
    "text dates": OFFERS.set_axis(ALL.strftime("%Y-%m-%d")),
    "periods": OFFERS.to_period(),
    "positions": OFFERS[:400].reset_index(drop=True),
    "series": OFFERS["promo"],
    "mapping": {"promo": OFFERS["promo"][:400].to_numpy()},
    "polars": pl.DataFrame({"date": ALL.to_numpy(), "promo": OFFERS["promo"].to_numpy()}),
    "large mean": OFFERS + 1e7,
    "tiny": OFFERS * 1e-9,
}


@pytest.mark.parametrize("name", FORMS)
def test_candidates_give_one_answer_in_any_form(name):
    fit = FITTERS["ARIMA"](noise(DAYS) + OFFERS["promo"][DAYS], None)
    expected, found = (fit.diagnose(candidates=each) for each in (OFFERS, FORMS[name]))
    assert found["mean"].looks["promo"].pvalue == pytest.approx(
        expected["mean"].looks["promo"].pvalue, rel=1e-4
    )
    assert found.suggestions[0].gain == pytest.approx(expected.suggestions[0].gain, rel=1e-4)


@pytest.mark.parametrize(
    "offers",
    [
        OFFERS[:100],
        OFFERS.shift(1000, "D"),
        OFFERS[:399].to_numpy(float),
        OFFERS.assign(shop="a"),
        OFFERS.assign(rain=np.nan),
        OFFERS.assign(rain=np.inf),
        OFFERS.assign(y=noise(DAYS)),
        pd.concat([OFFERS, OFFERS]),
        pd.DataFrame(),
        3,
    ],
)
def test_candidates_that_cannot_be_matched_are_refused(offers):
    with pytest.raises(pc.PortcheckError, match=r"candidate|regressors"):
        pc.diagnose(noise(DAYS), candidates=offers)


def test_a_candidate_on_three_rows_is_seen():
    dummy = np.isin(np.arange(400), [20, 137, 254]) * 1.0
    fit = AutoReg(noise(DAYS) + 10 * dummy, 1).fit()
    assert first(fit, candidates={"strike": dummy}).arguments["regressor"] == "strike"


class Fortnights(pc.CalendarLook):
    def columns(self, dates):
        return pd.DataFrame({"payday": (dates - ALL[0]).days % 13 == 0}, dates)


@pytest.mark.parametrize("name", ["ARIMA", "AutoReg", "arch"])
def test_a_calendar_look_is_tested_applied_and_continued(name):
    effect = 4 * Fortnights().columns(ALL)["payday"]
    fit = FITTERS[name](noise(DAYS) + effect[DAYS], None)
    report = fit.diagnose(looks=Fortnights())
    assert report["mean"].looks["fortnights"].pvalue == pytest.approx(
        Fortnights().test(fit).pvalue, rel=0.01
    )
    assert report.suggestions[0].arguments == {"regressor": "fortnights"}
    forecast = pc.improve(fit, looks=Fortnights()).forecast(30)["mean"]
    assert np.abs(forecast - 100 - effect)[NEXT[5:]].max() < 0.7


def test_a_calendar_look_without_dates_is_left_out_and_a_faulty_one_refused():
    class Short(pc.CalendarLook):
        def columns(self, dates):
            return np.ones(3)

    plain = noise(DAYS).to_numpy()
    assert pc.diagnose(plain, looks=Fortnights()).pvalue == pytest.approx(pc.diagnose(plain).pvalue)
    with pytest.raises(pc.PortcheckError, match="each of the 400 dates"):
        pc.diagnose(noise(DAYS), looks=Short())


def test_overlapping_errors_take_the_looks_that_were_asked_for():
    errors = noise(DAYS, level=0) + 4 * OFFERS["promo"][DAYS]
    report = pc.diagnose(pc.ForecastErrors(errors, 0 * errors, horizon=3), candidates=OFFERS)
    assert report["mean"].looks["promo"].pvalue < 1e-3 < report["mean"].looks["rain"].pvalue


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: x.drop(columns="promo"),
        lambda x: x.rename(columns={"heat": "Heat", "promo": "Promo"}),
        lambda x: x.shift(-1, "D"),
        lambda x: x.shift(-100, "D"),
    ],
)
def test_regressors_of_other_names_or_dates_are_refused(spoil):
    fit = FITTERS["ARIMA"](noise(DAYS) + HEAT[DAYS] + 6 * OFFERS["promo"][DAYS], HEAT[DAYS])
    result, future = pc.improve(fit, candidates=OFFERS), OFFERS.assign(heat=HEAT)[400:]
    assert "promo" in result.fit.params
    row = result.forecast(1, future.iloc[0].astype(float))
    pd.testing.assert_frame_equal(row, result.forecast(30, future)[:1])
    with pytest.raises(pc.PortcheckError, match="has no"):
        result.forecast(30, spoil(future))


def test_a_candidate_follows_its_dates_into_another_fit():
    y = noise(ALL) + 6 * OFFERS["promo"]
    suggestion = first(FITTERS["ARIMA"](y[:400], None), candidates=OFFERS)
    for other in (y[30:], y):
        new = suggestion.apply(FITTERS["ARIMA"](other, None))
        assert new.params["promo"] == pytest.approx(6, abs=0.4)


def test_a_curve_is_found_under_simple_differencing():
    y = noise(ALL, phi=0, level=0).cumsum() + curve(HEAT)
    fit = SARIMAX(y[:400], HEAT[:400], (0, 1, 0), simple_differencing=True).fit(disp=False)
    forecast = pc.improve(fit).forecast(30, HEAT)["mean"]
    assert np.std(forecast - curve(HEAT[NEXT])) < 0.5


def test_the_regressors_tell_a_forecast_which_days_are_closed():
    open_ = ALL[(ALL.day_of_week < 5) & (ALL.day != 15)]
    past, future = open_[:-20], open_[-20:]
    fit = FITTERS["AutoReg"](noise(past, phi=0) + HEAT[past], HEAT[past])
    forecast = pc.improve(fit).forecast(20, HEAT[future])["mean"]
    assert np.abs(forecast - 100 - HEAT[future]).max(skipna=False) < 0.5


@pytest.mark.parametrize(
    "x", [HEAT.rename(None), HEAT.rename(0).to_frame()], ids=["none", "number"]
)
def test_a_regressor_without_a_name_in_text_gets_its_curve(x):
    result = pc.improve(FITTERS["ARIMA"](noise(DAYS, phi=0) + curve(HEAT[DAYS]), x[:400]))
    assert np.abs(result.forecast(30, x[400:])["mean"] - 100 - curve(HEAT[NEXT])).max() < 1


def in_zone(dates, zone, shown=None):
    return dates if zone is None else dates.tz_localize(zone).tz_convert(shown or zone)


@pytest.mark.parametrize("step", ["MS", "QS", "D"])
@pytest.mark.parametrize(
    ("series", "candidate"),
    [
        (("Europe/Berlin",), ("Europe/Berlin", "UTC")),
        (("Europe/Berlin", "UTC"), ("Europe/Berlin",)),
        (("UTC",), ("UTC", "America/New_York")),
        (("America/New_York",), ("UTC",)),
        (("Europe/London",), ("UTC",)),
        (("Asia/Tokyo",), (None,)),
    ],
)
def test_a_candidate_in_another_zone_keeps_its_rows(step, series, candidate):
    dates = pd.date_range("1990", periods=130, freq=step)
    price = np.random.default_rng(0).standard_normal(130)
    y = pd.Series(2 * price + noise(dates, phi=0).to_numpy(), in_zone(dates, *series))[5:120]
    x = pd.DataFrame({"price": price}, in_zone(dates, *candidate))
    fit = AutoReg(y, 0).fit()
    expected = fit.diagnose(candidates=price[5:120])["mean"].looks["candidate 1"].statistic
    assert fit.diagnose(candidates=x)["mean"].looks["price"].statistic == pytest.approx(expected)


def test_months_in_utc_that_may_open_the_next_bring_a_warning():
    dates = pd.date_range("2005", periods=130, freq="MS")
    y, price = noise(dates), np.random.default_rng(1).standard_normal(130)
    moved = in_zone(dates, "Europe/Berlin", "UTC")
    assert any("zone" in note for note in AutoReg(y.set_axis(moved), 1).fit().diagnose().notes)
    with pytest.warns(UserWarning, match="zone"):
        AutoReg(y, 1).fit().diagnose(candidates=pd.DataFrame({"price": price}, moved))


def test_the_closes_of_months_in_utc_stay_in_their_months():
    ends = pd.date_range("2005", periods=130, freq=pd.offsets.MonthEnd())
    price = np.random.default_rng(1).standard_normal(130)
    closes = in_zone(ends + pd.Timedelta(hours=16), "America/New_York", "UTC")
    fit = AutoReg(noise(ends) + price, 1).fit()
    found, expected = (
        fit.diagnose(candidates=pd.DataFrame({"price": price}, each)).pvalue
        for each in (closes, ends)
    )
    assert found == pytest.approx(expected)


@pytest.mark.parametrize("labels", [[101, 102], [1, 0], [2, 1]])
def test_a_numbered_candidate_keeps_its_number_into_the_forecast(labels):
    x = pd.DataFrame(np.random.default_rng(7).standard_normal((430, 2)), ALL, labels)
    y = noise(ALL, phi=0) + 5 * x[labels[0]]
    fit = AutoReg(y[:400], 0).fit()
    assert first(fit, candidates=x).arguments == {"regressor": f"column {labels[0]}"}
    result = pc.improve(fit, candidates=x, max_fits=2)
    for exog in (x, x[labels[::-1]], x[labels[0]]):
        assert np.abs(result.forecast(30, exog)["mean"] - y[400:]).mean() < 1.2


def test_an_array_s_first_candidate_is_not_taken_for_the_label_one():
    x = pd.DataFrame(np.random.default_rng(7).standard_normal((430, 2)), ALL)
    fit = AutoReg((noise(ALL, phi=0) + 5 * x[0])[:400], 0).fit()
    result = pc.improve(fit, candidates=x[:400].to_numpy(), max_fits=2)
    assert first(fit, candidates=x).arguments == {"regressor": "candidate 1"}
    with pytest.raises(pc.PortcheckError, match="candidate 1"):
        result.forecast(30, x)
