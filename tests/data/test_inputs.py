"""Series as users pass them."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from arch import arch_model
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.tsa.api import AutoReg

import portcheck as pc
from tests.support.samples import NOISE, N, X, assert_same_answer, notes, pvalues, with_gaps

WHOLE = np.rint(10 * NOISE).astype(int)
DAYS = pd.date_range("2020-01-01", periods=N)
HOLED = [None if time in (0, 40, 41) else int(value) for time, value in enumerate(WHOLE)]
HOLES = np.array([value is None for value in HOLED])

CLEAN = {
    "list": WHOLE.tolist(),
    "tuple": tuple(WHOLE),
    "integer": WHOLE.astype(np.int8),
    "float32": WHOLE.astype(np.float32),
    "object": WHOLE.astype(object),
    "decimal": [Decimal(int(value)) for value in WHOLE],
    "column": WHOLE[:, None],
    "nested list": WHOLE[:, None].tolist(),
    "frame": pd.DataFrame({"y": WHOLE}),
    "polars": pl.Series(WHOLE),
    "polars frame": pl.DataFrame({"y": WHOLE}),
    "dates": pd.Series(WHOLE, DAYS.tz_localize("UTC")),
    "periods": pd.Series(WHOLE, DAYS.to_period()),
    "repeated dates": pd.Series(WHOLE, DAYS[: N // 2].repeat(2)),
    "text index": pd.Series(WHOLE, [f"row {time}" for time in range(N)]),
    "falling index": pd.Series(WHOLE, range(N, 0, -1)),
    "two-level index": pd.Series(WHOLE, pd.MultiIndex.from_product([range(N // 4), list("abcd")])),
}
MISSING = {
    "list": HOLED,
    "nullable integer": pd.Series(HOLED, dtype="Int64"),
    "nullable float": pd.array(HOLED, dtype="Float64"),
    "nullable frame": pd.DataFrame({"y": HOLED}, dtype="Int64"),
    "object": np.array([pd.NA if value is None else value for value in HOLED], dtype=object),
    "masked": np.ma.array(WHOLE, mask=HOLES),
    "masked infinity": np.ma.masked_invalid(np.where(HOLES, np.inf, WHOLE)),
    "masked text": np.ma.array(np.where(HOLES, "x", WHOLE.astype(object)), mask=HOLES),
    "polars": pl.Series(HOLED),
}
BAD = [
    (WHOLE.astype(str), "holds text"),
    (pd.Series(WHOLE).astype(str), "holds text"),
    (pl.Series(WHOLE.astype(str)), "holds text"),
    ([*WHOLE, "n/a"], f"'n/a' at position {N}"),
    (pd.Series([*WHOLE[1:].astype(str), "-"], DAYS), "'-' at position 239 .2020-08-27"),
    (pd.DataFrame({"a": NOISE, "b": [*NOISE[1:], np.inf]}), "position 239 of column 'b'"),
    (NOISE + 0j, "complex"),
    ([*NOISE, None, 1j], "complex"),
    (DAYS, "dates or times"),
    (pd.Series(DAYS - DAYS[0]), "dates or times"),
    ([{}] * N, "holds a dict"),
    ([[1, 2], [3]] * N, "unequal length"),
    (np.zeros((N, 2, 2)), "shape"),
    (np.append(NOISE, np.inf), f"infinite value at position {N}"),
    (pd.Series(NOISE, DAYS.where(~HOLES)), "missing time"),
    (np.ones(N), "constant"),
    (np.c_[NOISE, np.ones(N)], "column is constant"),
    (X.T, "transpose"),
    (np.c_[X, X.sum(axis=1)], "linearly dependent"),
    (NOISE * 1e200, "too large"),
    (NOISE * 1e-200, "too small"),
    ([], "at least 10"),
    (NOISE[:9], "at least 10"),
    (np.full(N, np.nan), "at least 10"),
]


@pytest.mark.parametrize("name", CLEAN)
def test_any_container_gives_the_answer_of_a_clean_array(name):
    assert_allclose(pvalues(CLEAN[name], period=1), pvalues(WHOLE.astype(float), period=1))


@pytest.mark.parametrize("name", MISSING)
def test_any_mark_of_a_missing_value_is_a_gap(name):
    assert_same_answer(MISSING[name], with_gaps(WHOLE, 0, 40, 41), 1e-12)
    assert pc.adapt(MISSING[name]).nobs == N - 3


@pytest.mark.parametrize(("values", "cause"), BAD)
def test_bad_input_names_its_cause(values, cause):
    with pytest.raises(pc.PortcheckError, match=cause):
        pc.diagnose(values)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_fit_of_unsorted_dates_is_refused():
    backwards = pd.Series(NOISE, DAYS[::-1])
    for fit in (AutoReg(backwards, 1).fit(), arch_model(backwards).fit(disp="off")):
        with pytest.raises(pc.PortcheckError, match="not sorted"):
            fit.diagnose()


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(0, 30), st.integers(0, 30), st.integers(-100, 100), st.floats(-50, 50))
def test_padding_units_and_level_change_nothing(front, back, exponent, level):
    y = np.pad((NOISE + level) * 10.0**exponent, (front, back), constant_values=np.nan)
    assert_same_answer(y, NOISE)
    assert not notes(y)


def test_the_users_array_is_copied():
    y = NOISE.copy()
    model = pc.adapt(y)
    y[:] = 0
    assert_same_answer(model, NOISE)


def test_a_short_series_gets_fewer_lags():
    assert pc.diagnose(NOISE[:22])["mean"].lags == 4
    assert "cut to 4" in notes(NOISE[:22])
    assert np.isfinite(pvalues(NOISE[:10])).all()


def test_two_years_of_daily_lags_work_and_the_limit_is_refused():
    y = np.random.default_rng(0).standard_normal(4100)
    exact = pc.WeightedChiSquare()
    assert 0 < pc.LjungBox(730, null=exact).test(y).pvalue < 1
    with pytest.raises(pc.PortcheckError, match="at most 4000 lags"):
        pc.LjungBox(4001, null=exact).test(y)


def test_residuals_with_their_variance():
    variance = 1 + X[:, 0] ** 2
    model = pc.ResidualAdapter(NOISE * np.sqrt(variance), variance=variance)
    assert_allclose(model.std_residuals, NOISE)
    dated = pd.Series(NOISE, DAYS)
    for wrong, cause in [
        (variance[1:], "one variance for each"),
        (-variance, "positive"),
        (with_gaps(variance, 3), "positive"),
        (pd.Series(variance, DAYS.shift(1)), "different indexes"),
    ]:
        with pytest.raises(pc.PortcheckError, match=cause):
            pc.ResidualAdapter(dated, variance=wrong)


@pytest.mark.parametrize("values", [with_gaps(NOISE, 5), with_gaps(X, 5)])
@pytest.mark.parametrize("weighted", [False, True])
def test_residual_adapters_conform(values, weighted):
    variance = np.full(values.shape, 2.0) if weighted else None
    pc.testing.check_adapter(pc.ResidualAdapter(values, variance=variance), replications=20)
