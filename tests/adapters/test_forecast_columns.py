"""Each column of a frame of forecasts has one role, and none is lost in silence."""

import io
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import norm

import portcheck as pc

RNG = np.random.default_rng(0)
DAYS = pd.date_range("2022", periods=200)
MEAN = 100 + 10 * np.sin(np.arange(200) / 9)
Y = MEAN + RNG.standard_normal(200)
BASE = pd.DataFrame({"unique_id": "a", "ds": DAYS, "cutoff": DAYS.shift(-1), "y": Y})
MODELS = BASE.assign(good=MEAN.round(2), poor=MEAN + 2 * RNG.standard_normal(200))
FLAG = RNG.integers(0, 2, 200)


def with_quantiles(names):
    """Right point forecasts, whose 10% and 90% quantiles are 0.4 times as far out as is right."""
    frame = BASE.copy()
    for name, probability in zip(names, (0.5, 0.1, 0.9), strict=True):
        frame[name] = MEAN + 0.4 * norm.ppf(probability)
    return frame


@pytest.mark.parametrize(
    "names",
    [
        ("M", "M-lo-80", "M-hi-80"),
        ("Net-median", "Net-lo-80.0", "Net-hi-80.0"),
        ("M", "M-q-10", "M-q-90"),
        ("M-q-50", "M-q-10", "M-q-90"),
        ("M_ql0.5", "M_ql0.1", "M_ql0.9"),
        ("y_q0.500", "y_q0.100", "y_q0.900"),
        ("mean", "0.1", "0.9"),
        ("chronos", 0.1, 0.9),
        (0.5, 0.1, 0.9),
        ("p50", "p10", "p90"),
        ("lgbm", "lgbm_q10", "lgbm_q90"),
        ("pred", "q_0.1", "q_0.9"),
        ("pred", "p_10", "p_90"),
        ("model", "lower_80", "upper_80"),
        ("M", "M_lower_0.8", "M_upper_0.8"),
        ("Point Forecast", "Lo 80", "Hi 80"),
        ("M", "M_0.1", "M_0.9"),
        ("50%", "10%", "90%"),
    ],
    ids=str,
)
def test_bounds_and_quantiles_are_the_intervals_of_their_forecast(names):
    frame = with_quantiles(names)
    details = pc.diagnose(frame)["variance"].looks["coverage"].details
    covered = np.mean(np.abs(Y - MEAN) <= 0.4 * norm.ppf(0.9))
    assert (details["level"], details["coverage"]) == pytest.approx((0.8, covered))
    assert pc.compare(frame).index.tolist() == [names[0]]
    assert pc.diagnose_many(frame, forecasts=names[0])["rejected"].tolist() == [True]


@pytest.mark.parametrize(
    "names",
    [("AR_p1", "AR_p2"), (0.1, 0.9), ("ets_10", "ets_90"), ("ses_p0.2", "ses_p0.8"), (1, 2)],
)
def test_models_with_numbers_in_their_names_stay_models(names):
    frame = MODELS.rename(columns=dict(zip(("good", "poor"), names, strict=True)))
    assert pc.compare(frame).index.tolist() == list(names)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("Unnamed: 0", 3 * np.arange(200)),
        ("row", RNG.permutation(200)),
        ("row", np.arange(20, 220)),
        ("row", np.arange(200) % 25),
        ("deal", 100 * FLAG),
        ("deal", np.where(FLAG, 1, np.nan)),
        ("horizon", 1),
        ("deal", FLAG),
        ("deal", FLAG == 1),
        ("brand", "own"),
        ("good-q-90", MEAN + 1),
        ("good-lo-80", MEAN - 1),
        ("other_lower", MEAN - 1),
    ],
)
def test_a_column_that_is_not_used_is_named(name, column):
    table = pc.compare(MODELS.assign(**{name: column}))
    pd.testing.assert_series_equal(table["loss"], pc.compare(MODELS)["loss"])
    assert table["notes"].str.contains(name).all()


def test_a_column_far_from_the_values_is_tested_with_a_doubt():
    frame = MODELS.assign(price=2 + RNG.random(200))
    notes = pc.diagnose_many(frame)["notes"]
    assert notes.str.contains("no forecast").tolist() == [False, False, True]


def test_among_fitted_values_a_column_without_intervals_is_named():
    frame = with_quantiles(("Net-median", "Net-lo-80", "Net-hi-80")).drop(columns="cutoff")
    table = pc.compare(frame.assign(other=MEAN))
    assert table.index.tolist() == ["Net-median"]
    assert "other" in table["notes"].item()


def test_a_forecast_of_rare_sales_raises_no_doubt():
    frame = BASE.assign(y=np.random.default_rng(1).poisson(0.05, 200), croston=0.05 + MEAN / 1e4)
    assert "no forecast" not in pc.compare(frame)["notes"].item()


def test_bounds_without_a_name_go_to_the_forecast_that_is_asked_for():
    frame = with_quantiles(("mine", "lower_80", "upper_80"))
    crowded = pd.concat([frame, MODELS[["poor", "poor"]]], axis=1)
    found, expected = (pc.diagnose_many(each, forecasts="mine") for each in (crowded, frame))
    pd.testing.assert_frame_equal(found, expected)


def test_a_model_s_mean_and_median_share_its_intervals():
    frame = with_quantiles(("Net-median", "Net-lo-80", "Net-hi-80")).assign(Net=MEAN + 0.01)
    assert (pc.compare(frame)["variance"] < 1e-10).tolist() == [True, True]


def test_a_flag_that_is_asked_for_is_tested():
    assert pc.diagnose_many(MODELS.assign(deal=FLAG), forecasts="deal")["rejected"].all()


def test_decimals_and_text_are_read_as_numbers():
    decimals = [Decimal(f"{value:.2f}") for value in MEAN]
    in_polars = pl.DataFrame({name: MODELS[name].to_numpy() for name in MODELS.columns[1:]})
    for frame in (
        MODELS.assign(good=decimals),
        MODELS.astype({"good": str, "y": object}),
        MODELS.astype({"good": "Float64"}),
        in_polars.with_columns(good=pl.Series(decimals)),
    ):
        np.testing.assert_allclose(pc.compare(frame)["loss"], pc.compare(MODELS)["loss"])


@pytest.mark.parametrize("column", ["good", "y"])
def test_a_bad_cell_is_a_gap_and_is_named(column):
    spoilt = MODELS.astype({column: object})
    spoilt.loc[40, column] = "#DIV/0!"
    table = pc.compare(pd.read_csv(io.StringIO(spoilt.to_csv(index=False))))
    expected = np.mean(np.square(np.delete(Y - MEAN.round(2), 40)))
    assert table.loc["good", ["loss", "nobs"]].tolist() == pytest.approx([expected, 199])
    assert "#DIV/0!" in table.loc["good", "notes"]


def test_an_item_that_stopped_selling_is_no_exact_fit():
    stopped = BASE.assign(y=0.0, steady=70.0, fading=70 * 0.99 ** np.arange(200), right=0.0)
    table = pc.diagnose_many(pd.concat([stopped, stopped.assign(unique_id="b", y=Y)])).loc["a"]
    assert "too high by 70 " in table.loc["steady", "reason"]
    assert f"too high by {stopped['fading'].mean():.4g} " in table.loc["fading", "reason"]
    assert table["reason"].str.contains("exactly").tolist() == [False, False, True]
