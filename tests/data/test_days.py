"""The rules for days, the days that rows cover, and the forms of a user's holidays."""

import datetime
import sys

import holidays
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import portcheck as pc
from portcheck.data import days
from portcheck.data.holidays import Holiday, read_holidays
from portcheck.data.time_index import TimeIndex
from portcheck.looks.calendar import Easter, LeapYear, TradingDays

YEAR = np.arange("2024", "2025", dtype="datetime64[D]")


def rule(name):
    key = next(key for key, family in days.FAMILIES.items() if name in family.names)
    return days.Rule(key, days.FAMILIES[key].names.index(name))


def timeline(labels):
    return TimeIndex(len(labels), labels).timeline()


@pytest.mark.parametrize(
    ("name", "date"),
    [
        ("the fourth Thursday of November", "2024-11-28"),
        ("the last Monday of May", "2024-05-27"),
        ("the first Monday of September", "2024-09-02"),
        ("Good Friday", "2024-03-29"),
        ("Shrove Tuesday", "2024-02-13"),
        ("Corpus Christi", "2024-05-30"),
        ("Christmas Day", "2024-12-25"),
        ("4 July", "2024-07-04"),
    ],
)
def test_a_rule_picks_the_day_that_it_names(name, date):
    assert YEAR[rule(name).on(YEAR)].astype(str).tolist() == [date]


@given(st.dates(datetime.date(1700, 1, 1), datetime.date(2200, 1, 1)))
def test_the_monthly_rules_agree_with_pandas(date):
    day, stamp = np.array([date], dtype="datetime64[D]"), pd.Timestamp(date)
    expected = {
        "the first working day of the month": pd.offsets.BMonthBegin(),
        "the last working day of the month": pd.offsets.BMonthEnd(),
        "the last day of the month": pd.offsets.MonthEnd(),
        "the third Friday of the month": pd.offsets.WeekOfMonth(week=2, weekday=4),
        "the last Tuesday of the month": pd.offsets.LastWeekOfMonth(weekday=1),
    }
    for name, offset in expected.items():
        assert rule(name).on(day).item() == offset.is_on_offset(stamp)


def test_a_holiday_on_a_sunday_is_observed_on_the_monday():
    span = np.arange("2020", "2024", dtype="datetime64[D]")
    observed = days.Observed((rule("Christmas Day"), rule("4 July")), 6, 1)
    assert span[observed.on(span)].astype(str).tolist() == ["2021-07-05", "2022-12-26"]


MONTHS = pd.date_range("2019-01", periods=36, freq="MS")
FORMS = {
    "starts": MONTHS,
    "ends": MONTHS + pd.offsets.MonthEnd(),
    "middles": MONTHS + pd.Timedelta(days=14),
    "periods": MONTHS.to_period(),
    "text": pd.Index(MONTHS.strftime("%Y-%m")),
    "working days": pd.date_range("2019-01", periods=36, freq="BMS"),
    "local": MONTHS.tz_localize("Asia/Tokyo"),
}


@pytest.mark.parametrize("name", FORMS)
def test_a_month_has_its_trading_days_however_it_is_labelled(name):
    ends = MONTHS.shift(1).to_numpy("datetime64[D]")
    weekdays = np.busday_count(MONTHS.to_numpy("datetime64[D]"), ends)
    expected = weekdays - 2.5 * (MONTHS.days_in_month - weekdays)
    rows = timeline(FORMS[name])
    assert TradingDays(rows.interval).columns(rows.dates)["weekdays"] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("labels", "first"),
    [
        (pd.date_range("2019-01", periods=12, freq="QS"), "2019-01-01"),
        (pd.date_range("2019-03-31", periods=12, freq=pd.offsets.QuarterEnd()), "2019-01-01"),
        (pd.date_range("2019-03", periods=12, freq="3MS"), "2019-01-01"),
        (pd.date_range("2019-04-30", periods=12, freq=pd.offsets.MonthEnd(3)), "2019-02-01"),
        (pd.date_range("2019-02", periods=12, freq="3MS"), "2019-02-01"),
        (pd.period_range("2019Q1", periods=12, freq="Q-JAN"), "2018-02-01"),
    ],
)
def test_a_quarter_covers_its_three_months(labels, first):
    starts, after = timeline(labels).spans()
    assert (str(starts[0]), (starts[1:] == after[:-1]).all()) == (first, True)


def test_easter_and_the_leap_day_have_no_seasonal_mean():
    rows = timeline(pd.date_range("1700", "2099-12", freq="MS"))
    for look in (Easter(rows.interval, 1), Easter(rows.interval, 8), LeapYear(rows.interval)):
        (values,) = look.columns(rows.dates).values()
        assert np.abs(values.reshape(-1, 12).mean(axis=0)).max() < 0.02
    # Easter Sunday was on 4 April 2021, so five of the eight days before it were in March.
    (values,) = Easter(rows.interval, 8).columns(rows.dates).values()
    march = values[rows.dates.isin(pd.to_datetime(["2021-03-01", "2022-03-01"]))]
    assert march[0] - march[1] == pytest.approx(5 / 8)


def test_durations_have_no_calendar():
    assert timeline(pd.to_timedelta(np.arange(900), unit="D")).dates is None


JULY = [datetime.date(2024, 7, 4)]


@pytest.mark.parametrize(
    "given",
    [
        "US",
        "us",
        ("US", "CA"),
        holidays.country_holidays("US", years=2020),
        JULY,
        ["2024-07-04"],
        pd.DatetimeIndex(["2024-07-04 23:00"], tz="America/New_York"),
        pd.Series(pd.to_datetime(JULY)),
        np.array(JULY, dtype="datetime64[D]"),
        {"Independence": JULY},
        {"Independence": "2024-07-04"},
        {JULY[0]: "Independence"},
        pd.DataFrame({"holiday": "Independence", "ds": JULY}),
    ],
    ids=lambda given: type(given).__name__,
)
def test_holidays_are_read_in_any_form(given):
    july = YEAR[182:213]
    assert july[Holiday(read_holidays(given)).on(july)].tolist() == JULY


@pytest.mark.parametrize("language", ["en_US", "ar"])
def test_an_estimated_date_is_the_same_holiday(language):
    years = np.array(["2019-01-01", "2040-12-31"], "datetime64[D]")
    calendar = holidays.country_holidays("AE", language=language)
    feast = calendar["2019-06-04"]
    dates = read_holidays(calendar).named(years)[feast]
    assert len(np.unique(dates.astype("datetime64[Y]"))) == 22


def test_estimated_dates_join_the_others_in_a_list():
    given = {
        "Feast": ["2023-04-21"],
        "Feast (estimated)": ["2024-04-10"],
        "Feast (observed, estimated)": ["2024-04-12"],
    }
    named = read_holidays(given).named(YEAR)
    assert {name: len(dates) for name, dates in named.items()} == {
        "Feast": 2,
        "Feast (observed)": 1,
    }


def test_prophet_s_windows_add_their_days():
    frame = pd.DataFrame(
        {
            "holiday": ["sale", "sale", "fair"],
            "ds": ["2023-08-10", "2024-08-21", "2024-03-01"],
            "lower_window": [0, -1, None],
            "upper_window": [1, 1, None],
        }
    )
    named = read_holidays(frame).named(YEAR)
    assert {name: dates.astype(str).tolist() for name, dates in named.items()} == {
        "fair": ["2024-03-01"],
        "day 1 before sale": ["2024-08-20"],
        "sale": ["2023-08-10", "2024-08-21"],
        "day 1 after sale": ["2023-08-11", "2024-08-22"],
    }
    with pytest.raises(pc.PortcheckError, match="lower_window"):
        read_holidays(frame.assign(lower_window=2))


def test_the_users_holidays_object_is_left_as_it_was():
    given = holidays.country_holidays("US", years=2020)
    Holiday(read_holidays(given)).on(YEAR)
    assert given.years == {2020}


@pytest.mark.parametrize(
    "given",
    ["XX", ("US", "XX"), [], {}, [0, 1, 0], ["soon", "later", "x"], 5, ["US", "CA"], holidays.US],
)
def test_other_holidays_are_refused(given):
    with pytest.raises(pc.PortcheckError, match="holidays must be"):
        read_holidays(given)


def test_a_country_without_the_package_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "holidays", None)
    with pytest.raises(pc.PortcheckError, match="pip install"):
        read_holidays("US")
    assert read_holidays(JULY).last == np.datetime64(JULY[0])


HOURS = pd.date_range("2023-09-04", periods=24 * 70, freq="h", tz="Europe/Madrid")
CALENDARS = {
    "local days": HOURS[HOURS.hour == 0],
    "local hours": HOURS,
    "six days": HOURS[(HOURS.hour == 0) & (HOURS.day_of_week < 6)],
    "Sunday to Thursday": HOURS[(HOURS.hour == 0) & ~HOURS.day_of_week.isin([4, 5])],
    "sessions": HOURS[HOURS.hour.isin(range(9, 16)) & (HOURS.day_of_week < 5)],
    "weeks": HOURS[(HOURS.hour == 0) & (HOURS.day_of_week == 2)],
}


@pytest.mark.parametrize("name", CALENDARS)
def test_the_next_dates_keep_to_the_calendar(name):
    dates = CALENDARS[name]
    past, future = dates[dates < "2023-10-26"].delete(3), dates[dates >= "2023-10-26"]
    time = TimeIndex(len(past), past)
    assert time.following(len(future), 0).tolist() == future.tolist()
    assert time.timeline(np.arange(1, len(future) + 1)).dates.tolist() == future.tolist()


def test_dates_as_numbers_or_text_go_on_as_dates():
    dates = pd.date_range("2024-01-01", "2024-01-31")
    for labels in (dates.strftime("%Y%m%d").astype(int), dates.strftime("%Y-%m-%d")):
        assert TimeIndex(31, labels).following(1, 0)[0] == pd.Timestamp("2024-02-01")
