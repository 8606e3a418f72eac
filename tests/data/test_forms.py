"""One dated series and one panel, in every form that people hold them."""

import importlib.util
import io
from datetime import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa.api import AutoReg

import portcheck as pc
from portcheck.model.adapter import residuals_of
from tests.support.samples import ARMA, X

N = 100
ZONE = "America/New_York"
# Each crosses a change of the clocks.
CALENDARS = {
    "months": pd.date_range("1964-01-01", periods=N, freq="MS"),
    "quarters": pd.date_range("1990-01-01", periods=N, freq="QS"),
    "weeks": pd.date_range("2020-01-05", periods=N, freq="W"),
    "weekdays": pd.bdate_range("2021-02-01", periods=N + 1).delete(10),
    "days": pd.date_range("2021-02-01", periods=N),
    "days in a zone": pd.date_range("2021-02-01", periods=N, tz="Europe/London"),
    "spring hours": pd.date_range("2021-03-12", periods=N, freq="60min", tz=ZONE),
    "autumn hours": pd.date_range("2021-11-05", periods=N, freq="60min", tz=ZONE),
}
ANY_STEP = {
    "timestamps": lambda dates: dates,
    "objects": lambda dates: pd.Index(
        [datetime.fromisoformat(date.isoformat()) for date in dates], dtype=object
    ),
    "categories": pd.CategoricalIndex,
    "iso": lambda dates: pd.Index([date.isoformat() for date in dates]),
    "text categories": lambda dates: pd.CategoricalIndex(dates.astype(str)),
}
if importlib.util.find_spec("pyarrow"):
    ANY_STEP["arrow"] = lambda dates: pd.Index(
        pd.Series(dates).convert_dtypes(dtype_backend="pyarrow")
    )
WHOLE_DAYS = {
    "date objects": lambda dates: pd.Index(dates.date),
    "integers": lambda dates: dates.strftime("%Y%m%d").astype(int),
    **{
        form: lambda dates, form=form: dates.strftime(form)
        for form in ("%m/%d/%Y", "%d.%m.%Y", "%d/%m/%y", "%d-%b-%y", "%A, %B %d, %Y", "%Y%m%d")
    },
}
WRITERS = ANY_STEP | WHOLE_DAYS
ORDERS = {
    "oldest first": np.arange,
    "newest first": lambda count: np.arange(count)[::-1],
    "shuffled": lambda count: np.random.default_rng(0).permutation(count),
}


def csv(frame, **options):
    return pd.read_csv(io.StringIO(frame.to_csv(index=False)), **options)


def polars(frame):
    return pl.DataFrame({name: list(frame[name]) for name in frame})


def parsed(frame):
    """Let pandas parse what it reads rightly; it takes 01.02.2021 for 2 January."""
    text = str(frame["when"].iloc[0])
    iso = text[4] == "-" and len({str(each)[19:] for each in frame["when"]}) == 1
    return csv(frame, parse_dates=["when"] if iso else False)


FRAMES = {
    "column": lambda frame: frame,
    "index": lambda frame: frame.set_index("when"),
    "csv": csv,
    "csv index": lambda frame: csv(frame, index_col="when"),
    "parsed csv": parsed,
    "polars": polars,
    "polars csv": lambda frame: pl.read_csv(io.StringIO(frame.to_csv(index=False))),
}
SERIES = FRAMES | {
    "series": lambda frame: frame.set_index("when")["y"],
    "level": lambda frame: frame.assign(shop="a").set_index(["shop", "when"])["y"],
    "labelled": lambda frame: frame.assign(shop="a"),
}


def forms(containers, *more):
    steps = st.sampled_from(list(CALENDARS))
    written = steps.flatmap(
        lambda step: st.tuples(
            st.just(step), st.sampled_from(list(ANY_STEP if "hours" in step else WRITERS))
        )
    )
    return given(written, st.sampled_from(list(ORDERS)), st.sampled_from(list(containers)), *more)


def frame_of(step, writer, order, **columns):
    frame = pd.DataFrame({"when": WRITERS[writer](CALENDARS[step]), **columns})
    return frame.iloc[ORDERS[order](N)].reset_index(drop=True)


@settings(max_examples=80, deadline=None, derandomize=True)
@forms(SERIES)
@example(("months", "%d/%m/%y"), "newest first", "csv index")
def test_a_series_in_any_form_gives_the_clean_report(written, order, container):
    clean = pc.adapt(pd.Series(ARMA[:N], CALENDARS[written[0]]))
    model = pc.adapt(SERIES[container](frame_of(*written, order, y=ARMA[:N])))
    assert_allclose(model.endog, clean.endog)
    assert residuals_of(model).time.calendar.periods == residuals_of(clean).time.calendar.periods
    assert (
        residuals_of(model).time.calendar.positions == residuals_of(clean).time.calendar.positions
    ).all()
    assert model._notes == ()
    assert_allclose(model.std_residuals, clean.std_residuals)


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")
@settings(max_examples=20, deadline=None, derandomize=True)
@forms(["series", "level"])
def test_a_fit_in_any_form_keeps_its_dates_or_is_refused(written, order, container):
    fit = AutoReg(SERIES[container](frame_of(*written, order, y=ARMA[:N])), 1).fit()
    if order == "oldest first":
        clean = pc.adapt(pd.Series(ARMA[:N], CALENDARS[written[0]]))
        assert (
            residuals_of(pc.adapt(fit)).time.calendar.periods
            == residuals_of(clean).time.calendar.periods
        )
    else:
        with pytest.raises(pc.PortcheckError, match="not sorted"):
            pc.adapt(fit)


@settings(max_examples=30, deadline=None, derandomize=True)
@forms(FRAMES, st.sampled_from([None, {}, {"id": "shop"}, {"time": "when"}, {"value": "sales"}]))
def test_a_panel_in_any_form_gives_the_clean_table(written, order, container, names):
    columns = {"a": ARMA[:N], "b": X[:N, 0]}
    clean = pc.diagnose_many(pd.DataFrame(columns, CALENDARS[written[0]]))
    frame = frame_of(*written, order, **columns)
    if names is not None:
        frame = frame.melt("when", var_name="shop", value_name="sales")
    data = FRAMES[container](frame)
    if names == {}:
        with pytest.raises(pc.PortcheckError, match=r"stacks several series.*id='shop'"):
            pc.diagnose_many(data)
        with pytest.raises(pc.PortcheckError, match="diagnose_many"):
            pc.diagnose(data)
    else:
        pd.testing.assert_frame_equal(
            pc.diagnose_many(data, **names or {}), clean, check_names=False
        )


def week_numbers(dates):
    middles = dates + pd.Timedelta(days=3)
    return {"YEAR": middles.year, "WEEK": (middles.day_of_year - 1) // 7 + 1}


def decimal(dates, offset=0.0, digits=8):
    return np.round(dates.year + (dates.month - 1 + offset) / 12, digits)


def quarters(form):
    return lambda dates: {"when": dates.to_period("Q").strftime(form)}


MONDAYS = pd.date_range("2019-12-02", periods=N, freq="W-MON")
SUNDAYS = pd.date_range("2013-12-01", periods=N, freq="W-SUN")
MONTHS, QUARTERS = CALENDARS["months"], CALENDARS["quarters"]
LAYOUTS = [
    (MONDAYS, week_numbers),
    (MONDAYS, lambda dates: {"week": dates.strftime("%G-W%V")}),
    # 2014 has 53 of the epidemiologists' weeks, and 52 of ISO's.
    (SUNDAYS, week_numbers),
    (MONTHS, lambda dates: {"Year": dates.year, "Month": dates.month}),
    (MONTHS, lambda dates: {"month": dates.strftime("%B"), "year": dates.year}),
    (MONTHS, lambda dates: {"yr": dates.year, "mon": dates.strftime("%b")}),
    (MONTHS, lambda dates: {"year": dates.year, "period": dates.strftime("M%m")}),
    (MONTHS, lambda dates: {"Date": dates.year + dates.month / 100}),
    (MONTHS, lambda dates: {"time": decimal(dates)}),
    (MONTHS, lambda dates: {"time": decimal(dates, digits=3)}),
    (MONTHS, lambda dates: {"date": decimal(dates, 0.5, 4)}),
    (MONTHS, lambda dates: {"when": [f"{date.year}:{date.month}" for date in dates]}),
    (QUARTERS, lambda dates: {"year": dates.year, "quarter": dates.quarter}),
    (QUARTERS, lambda dates: {"Year": dates.year, "Qtr": [f"Q{each}" for each in dates.quarter]}),
    (QUARTERS, lambda dates: {"time": decimal(dates)}),
    (QUARTERS, lambda dates: {"date": dates.year + dates.quarter / 10}),
    *(
        (QUARTERS, quarters(form))
        for form in ("%yQ%q", "%qQ%Y", "%qQ%y", "Q%q %Y", "%Y:%q", "%Y-%q")
    ),
]
SAVED = {
    "as it is": lambda text: text,
    "a total": lambda text: f"{text}Total{',' * text.partition(chr(10))[0].count(',')}123.4\n",
    "blank rows": lambda text: text + f"{',' * text.partition(chr(10))[0].count(',')}\n" * 2,
    "a footnote": lambda text: f"{text}Source: the office\n",
    "a blank column": lambda text: text.replace("\n", ",\n"),
}


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.sampled_from(LAYOUTS), st.sampled_from(list(ORDERS)), st.sampled_from(list(SAVED)))
def test_a_published_layout_gives_the_clean_series(layout, order, saved):
    dates, columns = layout
    frame = pd.DataFrame({**columns(dates), "y": ARMA[:N]}).iloc[ORDERS[order](N)]
    frame = pd.read_csv(io.StringIO(SAVED[saved](frame.to_csv(index=False))))
    model = pc.adapt(frame)
    assert_allclose(model.endog, ARMA[:N])
    assert (list(residuals_of(model).time.stamps), model._notes) == (list(dates), ())
    if saved == "as it is":
        long = pd.concat([frame.assign(shop=name) for name in "ab"])
        for table in (pc.diagnose_many(frame), pc.diagnose_many(long, id="shop")):
            assert_allclose(table["pvalue"], pc.diagnose(model).pvalue)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize(
    "names",
    [list(MONTHS[:12].strftime("%b")), list(range(1, 13)), ["Q1", "Q2", "Q3", "Q4"]],
)
def test_a_table_of_years_by_months_is_one_series(names, order):
    values = ARMA[:96].reshape(-1, len(names))
    table = pd.DataFrame(values, pd.Index(1990 + np.arange(len(values)), name="Year"), names)
    table = table.iloc[ORDERS[order](len(table))]
    forms = [table, csv(table.assign(Annual=table.mean(axis=1)).reset_index())]
    forms += [table.T, table[sorted(names)]] if isinstance(names[0], str) else []
    for form in forms:
        model = pc.adapt(form)
        assert_allclose(model.endog, ARMA[:96])
        assert residuals_of(model).time.calendar.periods == (len(names),)
    if len(table) > 10:
        rows = pc.diagnose_many(table)
        assert (list(rows.index), rows["notes"].str.contains("one series").all()) == (names, True)


def test_what_would_take_a_guess_is_refused():
    fiscal = pd.DataFrame(ARMA[:96].reshape(8, 12), range(1990, 1998), MONTHS[6:18].strftime("%b"))
    halves = pd.DataFrame({"year": np.repeat(range(2020, 1970, -1), 2), "y": ARMA[:N]})
    dated = pd.DataFrame({"date": MONTHS, "y": 1500 + 500 * ARMA[:N]})
    for table, cause in (
        (fiscal, "calendar years"),
        (halves, "years that repeat"),
        (pd.read_csv(io.StringIO(dated.to_csv(index=False, sep=";", decimal=","))), "sep=';'"),
        (
            pd.read_csv(
                io.StringIO("date,y\n" + "".join(f"{a},1,{b}\n" for a, b in dated.to_numpy()))
            ),
            "more fields",
        ),
    ):
        with pytest.raises(pc.PortcheckError, match=cause):
            pc.diagnose(table)


@pytest.mark.parametrize(
    ("labels", "noted"),
    [
        ([f"{1970 + row // 2} H{row % 2 + 1}" for row in range(N)], True),
        ([*MONTHS[:-1].astype(str), "n/a"], True),
        (2000 + np.arange(N) / 52.18, True),
        (pd.Index(42005 + np.arange(N), name="date"), True),
        (1_600_000_000 + 3600 * np.arange(N), True),
        (np.arange(1900, 1900 + N), False),
        (np.arange(N) / 10, False),
        ([f"row {row}" for row in range(N)], False),
    ],
)
def test_labels_that_look_like_times_get_a_note(labels, noted):
    assert len(pc.adapt(pd.Series(ARMA[:N], labels))._notes) == noted
