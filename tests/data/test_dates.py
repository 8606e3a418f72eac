"""Calendars, and dates that are absent, repeated, stacked or in doubt."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from arch.data import sp500
from numpy.testing import assert_allclose
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.api import VAR, AutoReg

import portcheck as pc
from portcheck.data.calendar import read_calendar
from portcheck.data.dates import as_dates
from portcheck.model.adapter import residuals_of
from tests.support.samples import NOISE, N, X, notes, with_gaps

MONTHS = pd.date_range("1955", periods=N, freq="MS")
DAYS = pd.date_range("2020", periods=N)
CLOCK = pd.date_range("2021-02-01", periods=48 * 70, freq="30min", tz="America/New_York")
TRADING = CLOCK[(CLOCK.day_of_week < 5) & (CLOCK.hour >= 10) & (CLOCK.hour < 16)]


@pytest.mark.parametrize(
    ("frequency", "periods"),
    [
        ("12MS", ()),
        ("QS", (4,)),
        ("BMS", (12,)),
        ("SMS", (24,)),
        ("4W", (13,)),
        ("W", (52,)),
        ("D", (7,)),
        ("360min", (4, 28)),
        ("60min", (24, 168)),
        ("15min", (96, 672)),
        ("7min", ()),
    ],
)
def test_seasons_and_absent_periods(frequency, periods):
    dates = pd.date_range("2001", periods=60, freq=frequency)
    for index in (dates, pd.DatetimeIndex(dates.to_numpy()), dates.tz_localize("Europe/Rome")):
        calendar = read_calendar(index)
        assert (calendar.periods, calendar.notes) == (periods, ())
        assert calendar.positions.tolist() == list(range(60))
    calendar = read_calendar(dates.delete([7, 30, 31]))
    assert (calendar.periods, calendar.absent) == (periods, 3)
    assert calendar.positions.tolist() == np.delete(range(60), [7, 30, 31]).tolist()


def test_market_holidays_are_no_gaps_but_a_lost_month_is():
    dates = sp500.load().index
    calendar = read_calendar(dates)
    assert (calendar.periods, calendar.notes) == ((5,), ())
    assert ((calendar.positions + dates[0].day_of_week) % 5 == dates.day_of_week).all()
    assert read_calendar(dates[(dates.year != 2010) | (dates.month != 3)]).absent == 23


@pytest.mark.parametrize("zone", ["America/New_York", "UTC", "Asia/Dhaka"])
def test_trading_hours_keep_their_slots_in_any_zone(zone):
    dates = TRADING.delete([*range(120, 132), *range(210, 216)])  # a holiday and an early close
    calendar = read_calendar(dates.tz_convert(zone))
    assert (calendar.periods, calendar.notes) == ((12, 60), ())
    assert (calendar.positions % 12 == 2 * (dates.hour - 10) + dates.minute // 30).all()


def test_other_working_weeks_and_clocks_that_jitter():
    assert read_calendar(DAYS[DAYS.day_of_week != 6]).periods == (6,)
    assert read_calendar(DAYS[~DAYS.day_of_week.isin([4, 5])]).periods == (5,)
    jittered = read_calendar(CLOCK[:N] + pd.to_timedelta(np.rint(5 * NOISE), unit="s"))
    assert (jittered.periods, jittered.notes) == ((48, 336), ())


@pytest.mark.parametrize(
    ("labels", "period"),
    [
        (MONTHS.to_period().astype(str), 12),
        (MONTHS.strftime("%Y%m").astype(int), 12),
        (MONTHS.strftime("%Y %b"), 12),
        (MONTHS.strftime("%b-%y"), 12),
        (MONTHS.strftime("%YM%m"), 12),
        (MONTHS.strftime("%d/%m/%Y"), 12),
        (MONTHS.strftime("%m/%d/%y"), 12),
        (pd.MultiIndex.from_arrays([MONTHS.year, MONTHS.month], names=["year", "month"]), 12),
        (pd.period_range("1500", periods=N, freq="M"), 12),
        (pd.period_range("1950", periods=N, freq="Q").astype(str), 4),
        (pd.period_range("2000", periods=N, freq="W").astype(str), 52),
        (pd.date_range("2000", periods=N, freq="W").strftime("%G-W%V"), 52),
        (CLOCK[:N].strftime("%m/%d/%Y %I:%M %p"), 48),
        (pd.MultiIndex.from_product([DAYS[:10], range(24)], names=["date", "hour"]), 24),
        (pd.to_timedelta(range(N), unit="h"), 24),
    ],
)
def test_other_spellings_are_put_in_order(labels, period):
    model = pc.adapt(pd.Series(NOISE, labels).iloc[::-1])
    assert_allclose(model.endog, NOISE)
    assert (residuals_of(model).time.calendar.periods[0], model._notes) == (period, ())
    assert model.index.equals(labels)


@pytest.mark.parametrize(
    "labels", [range(2240, 2000, -1), range(200_240, 200_000, -1), [f"may {i}x" for i in range(N)]]
)
def test_plain_labels_stay_in_row_order(labels):
    assert as_dates(pd.Index(list(labels))) is None
    assert_allclose(pc.adapt(pd.Series(NOISE, list(labels))).endog, NOISE)


def test_day_first_or_month_first_gets_a_message_where_it_matters():
    labels = [f"{day:02}/{month:02}/2020" for month in range(1, 13) for day in range(1, 13)]
    series = pd.Series(NOISE[:144], labels)
    assert "day-first or month-first" in notes(series)
    assert_allclose(pc.adapt(series).endog, series)
    with pytest.raises(pc.PortcheckError, match="day-first or month-first"):
        pc.adapt(series.iloc[::-1])


def test_a_faulty_date_is_named_if_the_order_hangs_on_it():
    series = pd.Series(NOISE, [*DAYS[1:].astype(str), "2020-02-31"])
    assert_allclose(pc.adapt(series).endog, NOISE)
    with pytest.raises(pc.PortcheckError, match=r"position 0 \('2020-02-31'\)"):
        pc.adapt(series.iloc[::-1])


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
def test_notes_count_absent_repeated_and_irregular_dates():
    absent = pd.DataFrame(X, MONTHS).drop(MONTHS[5::17])
    for fit in (absent[0], AutoReg(absent[0], 1).fit(), VAR(absent).fit(1)):
        assert "skip 14 of 240 periods" in notes(fit)
    assert "skip" not in notes(absent[0].asfreq("MS"))
    assert "120 of the 240 rows" in notes(pd.Series(NOISE, DAYS[:120].repeat(2)))
    ragged = DAYS[0] + pd.to_timedelta(np.cumsum(NOISE**2), unit="D")
    assert "irregular" in notes(pd.Series(NOISE, ragged))
    dropped = pc.adapt(OLS(pd.Series(with_gaps(NOISE, 9, 10), MONTHS), X, missing="drop").fit())
    assert (
        residuals_of(dropped).time.calendar.positions.tolist(),
        residuals_of(dropped).time.calendar.notes,
    ) == (list(range(N)), ())


def test_the_hour_that_a_local_clock_repeats_is_not_reordered():
    local = pd.date_range("2021-11-06", periods=N, freq="15min", tz=CLOCK.tz).tz_localize(None)
    assert_allclose(pc.adapt(pd.Series(NOISE, local)).endog, NOISE)
    assert "time zone" in notes(pd.Series(NOISE, local))


@pytest.mark.parametrize(
    "index",
    [
        pd.MultiIndex.from_product([DAYS[:60], range(4)]),
        pd.MultiIndex.from_product([list("abcd"), DAYS[:60].astype(str)]),
        pd.MultiIndex.from_product([list("abcd"), range(60)]),
        pd.MultiIndex.from_product([range(4), range(1950, 2010)]),
        pd.MultiIndex.from_product([range(60), range(4)], names=["t", "unique_id"]),
    ],
)
def test_stacked_series_are_sent_to_diagnose_many_which_takes_them(index):
    series = pd.Series(NOISE, index)
    with pytest.raises(pc.PortcheckError, match="diagnose_many"):
        pc.diagnose(series)
    assert pc.diagnose_many(series, tests=pc.LjungBox())["nobs"].tolist() == [60] * 4


def test_a_variance_follows_its_residuals_into_order():
    series, variance = pd.Series(NOISE, DAYS)[::-1], pd.Series(1 + X[:, 0] ** 2, DAYS)[::-1]
    for given in (variance, variance.to_numpy(), variance[::-1]):
        assert_allclose(pc.ResidualAdapter(series, variance=given).variance, variance[::-1])


def test_a_users_adapter_keeps_its_dates_and_is_refused_backwards():
    class Constant(pc.ModelAdapter):
        def moments(self, params, y):
            return params[0], params[1]

    frame = pl.DataFrame({"month": list(MONTHS.astype(str)), "y": NOISE})
    model = Constant(frame, [0.0, 1.0])
    assert (residuals_of(model).time.calendar.periods, model.index[0]) == ((12,), "1955-01-01")
    with pytest.raises(pc.PortcheckError, match="not sorted"):
        Constant(frame.reverse(), [0.0, 1.0])


@pytest.mark.parametrize("order", [1, -1])
def test_fiscal_years_beside_months_are_refused(order):
    months = np.tile(np.roll(np.arange(1, 13), 6), 8)
    frame = pd.DataFrame({"Year": np.repeat(range(2000, 2008), 12), "Month": months})
    with pytest.raises(pc.PortcheckError, match="fiscal"):
        pc.diagnose(frame.assign(y=np.sin(np.arange(96.0) ** 2))[::order])
