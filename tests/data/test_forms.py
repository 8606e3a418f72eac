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
