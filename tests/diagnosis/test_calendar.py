"""The calendar's looks: their statistics, the causes that they name, and their forecasts."""

import pickle

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy import special
from scipy.signal import lfilter
from statsmodels.tsa.api import ARIMA, SARIMAX, VAR, AutoReg, ETSModel, UnobservedComponents

import portcheck as pc
from tests.support.dated import (
    christmas,
    first,
    good_friday,
    noise,
    refit_gain,
    thanksgiving,
    weekdays_in,
)

pytestmark = pytest.mark.filterwarnings("ignore")

DAYS = pd.date_range("2016", "2019-12-31")
NEXT = pd.date_range("2020", "2020-12-31")
MONTHS = pd.date_range("2005", periods=180, freq="MS")
FITTERS = {
    "AutoReg": lambda y: AutoReg(y, 2).fit(),
    "ARIMA": lambda y: ARIMA(y, order=(1, 0, 0)).fit(),
    "differenced": lambda y: ARIMA(y, order=(1, 1, 1)).fit(),
    "gaps": lambda y: ARIMA(y.mask(np.arange(len(y)) % 97 == 40), order=(1, 0, 0)).fit(),
    "simple": lambda y: SARIMAX(y, order=(1, 1, 1), simple_differencing=True).fit(disp=False),
    "components": lambda y: UnobservedComponents(y, "dconstant", autoregressive=1).fit(disp=False),
    "arch": lambda y: arch_model(y, mean="AR", lags=1, vol="Constant").fit(disp="off"),
}


def holidays_on(dates):
    return -12.0 * christmas(dates) - 9 * thanksgiving(dates) + 7 * good_friday(dates)


def kinds(fit, **options):
    return [each.kind for each in pc.diagnose(fit, **options).suggestions]


def test_the_trading_day_statistic_is_that_of_the_filtered_regression():
    y = noise(MONTHS) + 0.2 * weekdays_in(MONTHS)
    fit = AutoReg(y, 1).fit()
    days = pd.date_range(MONTHS[0], "2019-12-31")
    counts = pd.crosstab(days.to_period("M"), days.day_of_week).to_numpy(float)
    x = np.column_stack([counts @ [1, 1, 1, 1, 1, -2.5, -2.5], counts[:, :5] - counts[:, 6:]])
    x = x[1:] - fit.params.iloc[1] * x[:-1]
    basis = np.linalg.qr(x - x.mean(axis=0))[0]
    squares = (basis.T @ fit.resid) ** 2 / (fit.resid @ fit.resid) * (179 - 2)
    expected = squares[0] + 0.15 * squares[1:].sum()
    assert fit.diagnose()["mean"].looks["trading_days"].statistic == pytest.approx(expected)


def test_a_rule_is_scored_by_the_normal_scores_of_its_days():
    look = pc.diagnose(noise(DAYS, phi=0) + 50 * christmas(DAYS))["mean"].looks["recurring_days"]
    top = special.ndtri(1 - (np.arange(4) + 0.5) / len(DAYS))
    assert (look.details["day"], look.statistic) == (
        "Christmas Day",
        pytest.approx(top.sum() ** 2 / 4, rel=0.02),  # but for the allowance for ties
    )


@pytest.mark.parametrize("name", FITTERS)
def test_recurring_days_are_named_repaired_and_forecast_without_an_echo(name):
    fit = FITTERS[name](noise(DAYS) + holidays_on(DAYS))
    suggestion = first(fit)
    days = {"Christmas Day", "the fourth Thursday of November", "Good Friday"}
    assert (suggestion.kind, set(suggestion.arguments["days"])) == ("holiday", days)
    assert suggestion.gain == pytest.approx(refit_gain(fit, suggestion.apply(fit)), abs=0.02)
    forecast = pc.improve(fit).forecast(len(NEXT))["mean"]
    assert np.abs(forecast - 100 - holidays_on(NEXT))[10:].max() < 1.6


@pytest.mark.parametrize("name", FITTERS)
def test_trading_days_are_named_repaired_and_forecast(name):
    fit = FITTERS[name](noise(MONTHS) + 2 * weekdays_in(MONTHS))
    result = pc.improve(fit)
    assert (first(fit).kind, result.steps["kind"][1]) == ("trading_days", "trading_days")
    forecast = result.forecast(24)["mean"]
    assert np.std(forecast - 2 * weekdays_in(forecast.index)) < 0.8


def test_easter_and_the_leap_day_are_named():
    days = pd.date_range(MONTHS[0], "2019-12-31")
    friday = pd.Series(good_friday(days), days).resample("MS").sum()
    assert first(AutoReg(noise(MONTHS) + 5 * friday, 1, seasonal=True).fit()).kind == "easter"
    long = pd.date_range("1980", periods=480, freq="MS")
    leap = noise(long) + 4 * (long.days_in_month == 29)
    assert first(AutoReg(leap, 1, seasonal=True).fit()).kind == "leap_year"


@pytest.mark.parametrize(("frequency", "period"), [("D", 365.25), ("B", 365.25), ("W", 52.18)])
def test_the_year_is_found_and_forecast(frequency, period):
    def year(dates):
        return 4 * np.cos(2 * np.pi * dates.day_of_year.to_numpy() / 365.25)

    dates = pd.date_range("2008" if frequency == "W" else "2016", "2020", freq=frequency)
    fit = ARIMA(noise(dates) + year(dates), order=(1, 0, 0)).fit()
    report = fit.diagnose()
    assert (report.suggestions[0].kind, report.suggestions[0].arguments["period"]) == (
        "harmonics",
        period,
    )
    assert period not in report.seasons
    forecast = pc.improve(fit).forecast(200)["mean"]
    assert np.abs(forecast - 100 - year(forecast.index))[10:].max() < 1


def test_the_year_comes_before_the_ar_term_that_imitates_it():
    y = noise(DAYS, phi=0.6) + 2 * np.cos(2 * np.pi * DAYS.day_of_year.to_numpy() / 365.25)
    named = kinds(AutoReg(y, 0).fit())
    assert named[0] == "harmonics"
    assert "ar" in named


def test_the_gains_of_later_causes_are_those_of_refits_in_turn():
    """The year moves the ARMA coefficients far, and logs apply to the series with its year."""
    year = 0.3 * np.cos(2 * np.pi * DAYS.day_of_year.to_numpy() / 365.25)
    y = 10 * np.exp(year + 0.2 * (noise(DAYS, phi=0.3) - 100))
    fit = ARIMA(y, order=(1, 0, 1)).fit()
    waves, *later = fit.diagnose().suggestions
    logs = next(suggestion for suggestion in later if suggestion.kind == "log")
    with_waves = waves.apply(fit)
    rise = logs.apply(with_waves).llf - np.log(y).sum() - with_waves.llf
    assert waves.kind == "harmonics"
    assert logs.gain == pytest.approx(-np.expm1(-rise / len(y)), abs=0.01)


def test_a_wandering_series_is_not_given_a_year():
    named = [first(noise(DAYS, seed, phi=0.98)).kind for seed in range(10)]
    assert set(named) <= {"ar", "difference"}


def test_a_season_need_not_be_whole():
    y = noise(pd.RangeIndex(400)).to_numpy() + np.sin(2 * np.pi * np.arange(400) / 52.18)
    report = AutoReg(y, 1).fit().diagnose(period=(4, 52.18))
    assert report.seasons == (4, 52.18)
    assert report["mean"].looks["seasonal_pattern_52.18"].pvalue < 1e-3
    assert report.suggestions[0].arguments["period"] == 52.18


def test_days_of_the_month_are_named_but_holidays_on_the_first_are_not():
    dates = DAYS[:600]
    suggestion = first(AutoReg(noise(dates) + 3 * dates.is_month_end, 1).fit())
    assert (suggestion.kind, suggestion.arguments) == (
        "day_of_month",
        {"days": ["the last day of the month"]},
    )
    some = (dates.day == 1) & dates.month.isin([1, 5, 8, 11])
    suggestions = AutoReg(noise(dates) - 12 * some, 1).fit().diagnose().suggestions
    assert not any("days" in each.arguments for each in suggestions)


def test_one_outlier_or_two_make_no_holiday():
    for seed in range(8):
        y = noise(DAYS, seed) + 30 * DAYS.isin(pd.to_datetime(["2017-06-08", "2018-03-13"]))
        assert "holiday" not in kinds(AutoReg(y, 1).fit())


def test_a_fixed_date_matters_less_on_a_weekend():
    def dips(dates):
        fixed = (dates.day == 25) & dates.month.isin([4, 7, 12])
        return -10.0 * (fixed & (dates.day_of_week < 5))

    forecast = pc.improve(AutoReg(noise(DAYS) + dips(DAYS), 1).fit()).forecast(366)["mean"]
    assert np.abs(forecast - 100 - dips(NEXT))[10:].max() < 2  # two of them are Saturdays


def test_with_few_years_the_report_points_to_holidays():
    dates = DAYS[300:900]
    fit = AutoReg(noise(dates) + holidays_on(dates), 1).fit()
    assert "holidays=" in str(fit.diagnose())
    assert "holidays=" in str(pc.improve(fit))
    assert "holidays=" not in str(fit.diagnose(holidays="US"))


def test_given_holidays_and_what_recurs_beside_them_are_both_forecast():
    fit = AutoReg(noise(DAYS) + holidays_on(DAYS), 1).fit()
    forecast = pc.improve(fit, holidays="US").forecast(366)["mean"]
    assert np.abs(forecast - 100 - holidays_on(NEXT))[10:].max() < 1.6


NEW_YEARS = pd.to_datetime(
    [
        "2010-02-14",
        "2011-02-03",
        "2012-01-23",
        "2013-02-10",
        "2014-01-31",
        "2015-02-19",
        "2016-02-08",
        "2017-01-28",
        "2018-02-16",
        "2019-02-05",
        "2020-01-25",
    ]
)


@pytest.mark.parametrize(("rule", "label"), [("MS", "left"), ("W", "right"), ("W", "left")])
def test_a_moving_holiday_is_found_in_weeks_and_months(rule, label):
    days = pd.date_range("2010", "2020-12-31")
    held = pd.Series(days.isin(NEW_YEARS), days).resample(rule, label=label, closed=label).sum()
    past = held[:"2019"]
    fit = AutoReg(noise(past.index) - 9 * past, 1, seasonal=rule == "MS").fit()
    forecast = pc.improve(fit, holidays={"New Year": NEW_YEARS}).forecast(10)["mean"]
    assert np.abs(forecast - 100 + 9 * held[forecast.index]).max() < 2.5


def test_a_list_of_holidays_that_ends_too_soon_warns():
    fit = AutoReg(noise(DAYS) - 9 * christmas(DAYS), 1).fit()
    result = pc.improve(fit, holidays=DAYS[christmas(DAYS)])
    with pytest.warns(UserWarning, match="2019-12-25"):
        result.forecast(366)


def test_holidays_in_hours_get_a_shape_by_the_hour():
    def dips(hours):
        return (
            -8.0
            * (christmas(hours) | thanksgiving(hours))
            * ((hours.hour >= 8) & (hours.hour < 18))
        )

    hours = pd.date_range("2018-10", "2019-12-20", freq="h")
    result = pc.improve(AutoReg(noise(hours) + dips(hours), 1).fit(), holidays="US", max_fits=2)
    forecast = result.forecast(24 * 7)["mean"]
    assert np.abs(forecast - 100 - dips(forecast.index))[5:].max() < 2.5


def test_the_second_season_of_the_dates_has_a_suffix_and_the_first_none():
    y = noise(pd.date_range("2020", periods=24 * 30, freq="h"))
    report = AutoReg(y, 1, seasonal=True, period=24).fit().diagnose()
    assert report.seasons == (24, 168)
    assert {"seasonal_lag", "seasonal_lag_168"} <= set(report["mean"].looks)


def test_a_seasonal_lag_of_an_autoregression_comes_with_its_cross_lags_if_they_matter():
    polynomial = np.convolve([1, -0.9], np.r_[1, np.zeros(11), -0.7])
    y = lfilter([1], polynomial, np.random.default_rng(0).standard_normal(700))[200:]
    fit = AutoReg(y, 1).fit()
    suggestion = first(fit, period=12)
    assert suggestion.arguments == {"lags": [1, 12, 13]}
    assert suggestion.gain == pytest.approx(
        refit_gain(AutoReg(y, 1, hold_back=13).fit(), suggestion.apply(fit)), abs=0.01
    )


def test_no_state_space_model_is_offered_a_long_lag():
    y = noise(DAYS) + np.resize(2 * np.random.default_rng(1).standard_normal(365), len(DAYS))
    for each in ARIMA(y, order=(1, 0, 0)).fit().diagnose(period=(7, 365)).suggestions:
        assert "365" not in f"{each.arguments.get('order')}{each.arguments.get('seasonal_order')}"


def test_a_period_of_one_leaves_only_the_looks_that_were_asked_for():
    fit = AutoReg(noise(DAYS), 1).fit()
    plain = set(AutoReg(noise(DAYS).to_numpy(), 1).fit().diagnose()["mean"].looks)
    assert set(fit.diagnose(period=1, holidays="US")["mean"].looks) == plain | {"holidays"}
    assert {"yearly", "recurring_days", "day_of_month"} < set(fit.diagnose(period=7)["mean"].looks)


def test_models_without_regressors_and_of_several_series_are_told_the_cause():
    y = noise(MONTHS) + 2 * weekdays_in(MONTHS)
    smoothing = first(ETSModel(y).fit(disp=False))
    assert (smoothing.kind, smoothing.arguments) == ("trading_days", {})
    fit = VAR(pd.DataFrame({"a": y, "b": noise(MONTHS, 1)})).fit(1)
    suggestion = next(each for each in fit.diagnose().suggestions if each.kind == "trading_days")
    assert suggestion.apply(fit).sigma_u.iloc[0, 0] < 0.7 * fit.sigma_u.iloc[0, 0]


def test_the_workflows_take_holidays():
    frame = pd.DataFrame(
        {seed: noise(DAYS[:500], seed, 0) - 9 * christmas(DAYS[:500]) for seed in (0, 1)}
    )
    pvalue = pc.diagnose(frame[0], holidays="US").pvalue
    assert pc.diagnose_many(frame, holidays="US")["pvalue"].iloc[0] == pytest.approx(pvalue)
    assert pc.compare({"a": frame[0]}, holidays="US")["pvalue"].item() == pytest.approx(pvalue)
    with pytest.raises(pc.PortcheckError, match="dates"):
        pc.diagnose(frame[0].to_numpy(), holidays="US")


def test_a_batch_and_monte_carlo_run_the_calendar():
    frame = pd.DataFrame({seed: noise(DAYS, seed, 0) + holidays_on(DAYS) * seed for seed in (0, 1)})
    table = pc.diagnose_many(frame)
    assert table["mean"].tolist() == pytest.approx(
        [pc.diagnose(frame[at])["mean"].pvalue for at in frame]
    )
    fit = AutoReg(frame[1].rename("y"), 1).fit()
    assert fit.diagnose(null=pc.MonteCarlo(39, rng=0))["mean"].pvalue == pytest.approx(1 / 40)


def test_the_summary_fits_a_screen_and_the_figure_leads_with_the_days():
    y = noise(DAYS, kind="garch") + holidays_on(DAYS) + np.sin(np.arange(len(DAYS)) / 58.13)
    report = ARIMA(y, order=(1, 0, 0)).fit().diagnose()
    assert len(str(report).splitlines()) <= 24
    assert "GARCH" not in str(report)
    assert '"Statistic"' in report.summary().as_csv()
    ax = pickle.loads(pickle.dumps(report)).plot().axes[0]
    assert (ax.get_label(), len(ax.lines[0].get_xdata())) == ("against", 12)


def test_a_saved_improvement_forecasts_and_a_saved_fit_needs_no_portcheck():
    fit = AutoReg(noise(DAYS) + holidays_on(DAYS), 1).fit()
    result, applied = pc.improve(fit), first(fit).apply(fit)
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(result)).forecast(366), result.forecast(366)
    )
    pd.testing.assert_frame_equal(
        pc.improve(applied, max_fits=1).forecast(366), result.forecast(366)
    )
    assert b"portcheck." not in pickle.dumps(applied)


def test_a_late_level_shift_in_daily_data_is_not_followed_unseen():
    y = noise(DAYS[:400]) + 8 * (np.arange(400) >= 392)
    fit = ARIMA(y, order=(1, 0, 0)).fit()
    assert not pc.improve(fit).steps["change"].str.contains("step").any()


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["normal", "lognormal", "garch"])
def test_the_calendar_holds_its_level(kind):
    dates = DAYS[:1100]
    reports = [AutoReg(noise(dates, seed, kind=kind), 1).fit().diagnose() for seed in range(300)]
    assert np.mean([each["mean"].pvalue <= 0.05 for each in reports]) < 0.085
    for key in ("yearly", "monthly", "recurring_days", "day_of_month"):
        assert np.mean([each["mean"].looks[key].pvalue <= 0.05 for each in reports]) < 0.085


def test_a_weekly_pattern_in_days_with_closures_follows_the_dates():
    dates = pd.bdate_range("2016", "2019-12-31")
    dates = dates[np.arange(len(dates)) % 37 != 20]
    fit = ARIMA(noise(dates) - 2 * (dates.day_of_week == 0), order=(1, 0, 0)).fit()
    assert [each.arguments for each in fit.diagnose().suggestions][:1] == [{"weekdays": True}]
    forecast = pc.improve(fit).forecast(20)["mean"]
    assert np.abs(forecast - 100 + 2 * (forecast.index.day_of_week == 0))[5:].max() < 0.5


def test_a_run_of_special_days_keeps_each_of_them():
    runs = [thanksgiving(DAYS - pd.Timedelta(days=shift)) for shift in (-1, 0, 1)]
    y = noise(DAYS) - np.dot([5, 14, 9], runs) - 12 * christmas(DAYS)
    change = first(ARIMA(y, order=(1, 0, 0)).fit()).change
    days = DAYS.to_numpy("datetime64[D]")
    covered = sum(each.on(days) for each in change.sets)
    assert covered.tolist() == (sum(runs) + christmas(DAYS)).tolist()


def test_a_holiday_that_the_sample_lacks_gets_a_warning():
    days = pd.date_range("2013-01-01", "2013-11-15")
    closed = ["01-01", "01-21", "02-18", "05-27", "07-04", "09-02", "10-14", "11-11"]
    y = noise(days) - 8 * days.strftime("%m-%d").isin(closed)
    result = pc.improve(AutoReg(y, 1).fit(), holidays="US")
    with pytest.warns(UserWarning, match="holds no Thanksgiving"):
        result.forecast(20)


@pytest.mark.parametrize("step", ["MS", "W-MON", "QS"])
def test_periods_finer_than_the_rows_are_continued_by_the_rows(step):
    labels = pd.date_range("2000", periods=63, freq=step).to_period("D")
    y = pd.Series(np.random.default_rng(0).standard_normal(60), labels[:60])
    assert pc.improve(AutoReg(y, 1).fit(), max_fits=1).forecast(3).index.equals(labels[60:])
