"""Forecast intervals, as given and as the libraries' frames hold them."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import portcheck as pc
from portcheck.numerics.looks.overlap import design_effect

DATES = pd.date_range("1990", periods=360, freq="MS")
ERRORS = pd.Series(np.random.default_rng(1).standard_normal(360), DATES)
FORECAST = pd.Series(100 + 10 * np.sin(np.arange(360) / 20), DATES)


def report(errors=ERRORS, half=1.96, level=0.95, **options):
    bounds = {level: (FORECAST - half, FORECAST + half)}
    return pc.diagnose(pc.ForecastErrors(FORECAST + errors, FORECAST, intervals=bounds), **options)


def frame(point, lower, upper, half, **others):
    columns = {"y": FORECAST + ERRORS, point: FORECAST, lower: FORECAST - half}
    return pd.DataFrame(columns | {upper: FORECAST + half} | others).rename_axis("ds").reset_index()


@pytest.mark.parametrize("half", [1.0, 1.96, 3.0])
def test_one_step_coverage_is_the_binomial_test(half):
    look, count = report(half=half)["variance"].looks["coverage"], (ERRORS.abs() > half).sum()
    tails = stats.binom.cdf(count, 360, 0.05), stats.binom.sf(count - 1, 360, 0.05)
    assert look.pvalue == pytest.approx(min(2 * min(tails), 1))
    assert look.details["coverage"] == pytest.approx(1 - count / 360)


@pytest.mark.parametrize("half", [1.0, 3.0])
def test_the_advised_factor_repairs_the_coverage(half):
    found = report(half=half)
    factor = found["variance"].looks["coverage"].details["factor"]
    assert found.rejected
    assert f"{factor:.2f}" in found.advice["variance"]
    repaired = report(half=half * factor)
    assert repaired["variance"].looks["coverage"].details["coverage"] == pytest.approx(0.95, 0.005)
    assert repaired["variance"].pvalue > 0.05


def test_the_design_effect_is_the_variance_ratio_of_overlapping_counts():
    shocks = np.random.default_rng(0).standard_normal(400_011)
    errors = np.convolve(shocks, np.ones(12), "valid") / (1.2816 * 12**0.5)
    counts = (np.abs(errors) > 1).reshape(1000, -1).sum(axis=1)
    unseen = np.zeros(len(errors), bool)
    assert design_effect(errors, unseen, 0.2, 12) == pytest.approx(counts.var() / 64, rel=0.12)


def test_misses_in_one_month_or_in_runs_are_named():
    december = report(ERRORS * np.where(DATES.month == 12, 5, 0.8))["variance"]
    assert (december.leading, december.looks["miss_season"].details["where"]) == (
        "miss_season",
        "for Dec",
    )
    storms = ERRORS * np.where(np.arange(360) % 170 < 13, 6, 0.6)
    assert report(storms)["variance"].leading == "miss_clusters"


def test_intervals_that_follow_the_variance_pass():
    sigma = np.where(np.arange(360) % 170 < 40, 4, 1)
    assert report(ERRORS * sigma, 1.96 * sigma)["variance"].pvalue > 0.05


def test_resampling_and_a_stated_variance_keep_the_coverage():
    assert report(half=1, null=pc.MonteCarlo(19, rng=0))["variance"].pvalue < 1e-10
    bounds = {0.95: (FORECAST - 1, FORECAST + 1)}
    both = pc.diagnose(pc.ForecastErrors(FORECAST + ERRORS, FORECAST, 1, 1.0, bounds))["variance"]
    assert (both.leading, "scale" in both.looks) == ("coverage", True)


CUTOFF, FOLD = DATES.shift(-1), np.arange(360)
FRAMES = {
    "statsforecast": (frame("M", "M-lo-80", "M-hi-80", 0.7, cutoff=CUTOFF, unique_id="a"), None),
    "prophet": (frame("yhat", "yhat_lower", "yhat_upper", 0.7, cutoff=CUTOFF), 0.8),
    "skforecast": (
        frame("pred", "lower_bound", "upper_bound", 0.7, fold=FOLD).set_index("ds"),
        0.8,
    ),
    "quantiles": (
        frame("pred", "q_0.1", "q_0.9", 0.7, fold=FOLD).rename(columns={"y": "sales"}),
        None,
    ),
}


@pytest.mark.parametrize("name", FRAMES)
def test_each_library_s_frame_gives_the_same_report(name):
    data, level = FRAMES[name]
    expected = report(half=0.7, level=0.8).adjusted
    assert pc.diagnose(data[::-1], interval_level=level).adjusted == pytest.approx(expected)
    table = pc.diagnose_many(data, interval_level=level)
    assert table["pvalue"].tolist() == pytest.approx([min(expected.values())])
    if level:
        untested = pc.diagnose(data)
        assert "variance" not in untested
        assert f"cover {(ERRORS.abs() <= 0.7).mean():.0%}" in " ".join(untested.notes)


def test_folds_give_the_horizon():
    steps = ERRORS.groupby(FOLD // 4).cumsum()
    data = pd.DataFrame({"y": FORECAST + steps, "pred": FORECAST, "fold": FOLD // 4})
    same = data.rename(columns={"fold": "cutoff"}).assign(cutoff=CUTOFF[FOLD // 4 * 4], ds=DATES)
    assert pc.diagnose(data).pvalue == pytest.approx(
        pc.diagnose(same.reset_index(drop=True)).pvalue
    )
    assert not pc.diagnose(data).rejected


def test_intervals_that_do_not_widen_fail_at_the_longest_horizon():
    walk = ERRORS.cumsum()
    parts = (
        pd.DataFrame({"y": walk, "M": walk.shift(lead), "cutoff": DATES.shift(-lead)})
        for lead in (1, 2, 3, 4)
    )
    data = pd.concat(parts).dropna().rename_axis("ds").reset_index()
    data = data.assign(**{"M-lo-95": data["M"] - 1.96, "M-hi-95": data["M"] + 1.96})
    assert pc.diagnose(data)["variance"].leading == "longest_coverage"


@pytest.mark.parametrize(
    ("intervals", "message"),
    [
        ({0.95: (FORECAST + 1, FORECAST - 1)}, "lower bound lies above"),
        ({95: (FORECAST - 1, FORECAST + 1)}, "such as 0.95"),
        ((FORECAST - 1, FORECAST + 1), "level: "),
        ({0.95: (FORECAST.to_numpy()[1:], FORECAST + 1)}, "359 values"),
    ],
)
def test_bad_intervals_name_their_cause(intervals, message):
    with pytest.raises(pc.PortcheckError, match=message):
        pc.ForecastErrors(FORECAST + ERRORS, FORECAST, intervals=intervals)


def test_frames_that_diagnose_cannot_take():
    data = FRAMES["statsforecast"][0]
    for bad, message in [
        (pd.concat([data, data.assign(unique_id="b")]), "2 series"),
        (data.assign(N=0.0), "several forecasts"),
        (FRAMES["skforecast"][0].drop(columns="y"), "actual values"),
    ]:
        with pytest.raises(pc.PortcheckError, match=message):
            pc.diagnose(bad)


def test_fitted_values_have_their_intervals_tested():
    data = FRAMES["statsforecast"][0].drop(columns="cutoff")
    expected = report(half=0.7, level=0.8)["variance"].looks["coverage"].pvalue
    assert pc.diagnose(data)["variance"].looks["coverage"].pvalue == pytest.approx(expected)
    assert pc.diagnose_many(data, forecasts="M")["rejected"].all()


def test_counts_on_their_bounds_show_no_interval_to_be_too_wide():
    counts = np.random.default_rng(0).poisson(0.8, 300)
    errors = pc.ForecastErrors(counts, np.full(300, 0.8), intervals={0.8: (0, 2)})
    assert pc.diagnose(errors)["variance"].looks["coverage"].pvalue > 0.5


def test_a_named_column_of_residuals_is_still_tested_itself():
    data = FRAMES["skforecast"][0].assign(resid=ERRORS)
    assert pc.diagnose_many(data, value="resid")["pvalue"].item() == pytest.approx(
        pc.diagnose(ERRORS).pvalue
    )
