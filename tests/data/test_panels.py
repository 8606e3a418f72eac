"""Long frames are never pooled, and their columns are found or asked for."""

import io

import numpy as np
import pandas as pd
import pytest

import portcheck as pc
from tests.support.samples import X

DAYS = pd.date_range("2020", periods=len(X))
LONG = pd.DataFrame(X, DAYS.rename("day"), ["a", "b"]).reset_index()
LONG = LONG.melt("day", var_name="shop", value_name="sales")
STEPS = np.tile(np.arange(len(X)), 2)


def table(data, **options):
    return pc.diagnose_many(data, tests=pc.LjungBox(5), **options)


@pytest.mark.parametrize(
    "frame",
    [
        LONG.assign(shop=np.repeat([7, 9], len(X))),
        LONG.assign(day=STEPS),
        LONG.assign(day=STEPS, shop=np.repeat([7, 9], len(X))).sample(frac=1, random_state=0),
        LONG.assign(shop=pd.Categorical(LONG["shop"], ["z", "a", "b"])),
        LONG.assign(day=LONG["day"] + pd.to_timedelta(6 * (LONG["shop"] == "b"), unit="h")),
        LONG.drop(columns="day"),
        LONG.set_index("shop"),
        LONG.assign(region="north"),
        pd.read_csv(io.StringIO(LONG.to_csv())),
    ],
)
def test_a_long_frame_is_refused_until_one_column_is_named(frame):
    with pytest.raises(pc.PortcheckError, match="stacks several series"):
        table(frame)
    for names in ({"id": "shop"}, {"value": "sales"}):
        assert sorted(table(frame, **names)["pvalue"]) == pytest.approx(sorted(table(X)["pvalue"]))


def test_several_columns_may_tell_series_apart():
    frame = pd.concat([LONG.assign(size=size) for size in "SL"])
    for names in ({"id": ["shop", "size"]}, {"time": "day"}):
        result = table(frame, **names)
        assert result.index.tolist() == [("a", "S"), ("b", "S"), ("a", "L"), ("b", "L")]
        assert result["pvalue"].tolist() == pytest.approx(2 * table(X)["pvalue"].tolist())


def test_further_numeric_columns_are_named():
    frame = LONG.assign(Naive=0.0)
    with pytest.raises(pc.PortcheckError, match=r"\['sales', 'Naive'\].*value="):
        table(frame, id="shop")
    frame = frame.set_axis(["ds", "unique_id", "y", "Naive"], axis=1)
    assert table(frame)["notes"].str.contains("'y' itself is tested, and not 'Naive'").all()
    assert (table(frame, fit=lambda y: y)["notes"] == "").all()
    assert (table(frame, value="y")["notes"] == "").all()


@pytest.mark.parametrize(("cell", "said"), [("n.a.", "'n.a.'"), ("inf", "infinite")])
def test_a_bad_cell_is_located_and_spoils_only_its_series(cell, said):
    frame = LONG.astype({"sales": object})
    frame.loc[250, "sales"] = cell
    result = table(pd.read_csv(io.StringIO(frame.to_csv(index=False))), id="shop")
    assert result.loc["a", "pvalue"] == pytest.approx(table(X)["pvalue"][0])
    assert all(part in result.loc["b", "reason"] for part in ("'b'", said, "row 250", "2020-01-11"))


def test_fit_gets_each_series_oldest_first():
    def fit(y):
        assert y.index.is_monotonic_increasing
        return y

    wide = pd.DataFrame(X, DAYS)[::-1]
    for data in (wide, dict(wide.items())):
        assert table(data, fit=fit)["pvalue"].tolist() == pytest.approx(table(X)["pvalue"].tolist())


def test_counts_are_series_whatever_their_names_and_a_row_counter_is_not():
    counts = np.random.default_rng(0).poisson(3, (len(X), 2))
    frame = pd.DataFrame(counts, columns=["store", "item"]).assign(obs=range(len(X)))
    assert table(frame).index.tolist() == ["store", "item"]


def test_a_wide_frame_with_a_column_of_words_stays_wide():
    result = table(pd.DataFrame(X, DAYS).assign(weekday=DAYS.day_name()))
    assert result["pvalue"].tolist()[:2] == pytest.approx(table(X)["pvalue"].tolist())
    assert "pass it as id=" in result["notes"].iloc[0]
