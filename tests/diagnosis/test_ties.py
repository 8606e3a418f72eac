"""Counts and rounded values: their ranks, the level of the verdict, and its freedom from units."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from statsmodels.tsa.api import AutoReg, ETSModel

import portcheck as pc
from benchmarks.level import sweep
from portcheck.numerics.ranks import normal_scores, ranks, signs

pytestmark = pytest.mark.filterwarnings("ignore")

DAYS = pd.date_range("2015", periods=1096)
TIED = [name for name in sweep.DATA if name not in ("normal", "skewed")]


def counts(rng, mean, dates=DAYS):
    return pd.Series(rng.poisson(mean, len(dates)), dates, float)


def pvalues(fit, **options):
    report = pc.diagnose(fit, **options)
    looks = {
        (key, name): look for key in report.results for name, look in report[key].looks.items()
    }
    return {"verdict": report.pvalue} | {key: look.pvalue for key, look in looks.items()}


def test_rounding_breaks_no_tie():
    rng = np.random.default_rng(0)
    values = rng.poisson(1, (3, 200)) - 1.0
    blurred = values + 1e-13 * rng.standard_normal(values.shape)
    np.testing.assert_allclose(ranks(blurred), stats.rankdata(values, axis=1) / 200)
    np.testing.assert_array_equal(signs(blurred), np.sign(values))


def test_tied_values_share_the_mean_of_their_normal_scores():
    scores = special.ndtri((np.arange(6) + 0.5) / 6)
    low, high = scores[:3].mean(), scores[3:5].mean()
    found = normal_scores(np.array([1.01, 0.0, 3.0, 0.02, 0.99, -0.01]), 0.1)
    np.testing.assert_allclose(found, [high, low, scores[5], low, high, low], rtol=0.003)


@pytest.mark.parametrize(
    ("data", "frequency"),
    [
        ("Poisson(0.7)", "1,096 days"),
        ("binary", "1,008 hours"),
        ("Poisson(0.1)", "120 months"),
        ("rounded", "208 weeks"),
    ],
)
def test_a_slice_of_the_sweep_holds_its_level(data, frequency):
    found = pd.DataFrame(sweep.run(data, frequency, np.random.default_rng(0), 20))
    assert (found <= 0.05).sum().max() <= 4
    assert (found <= 0.001).sum().max() == 0


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(TIED),
    st.sampled_from(list(sweep.FREQUENCIES)),
    st.floats(-6, 6),
    st.integers(0, 100),
)
def test_units_and_panels_move_no_pvalue(data, frequency, power, seed):
    y = sweep.series(data, frequency, np.random.default_rng(seed))
    scaled = 10**power * y
    for lags in (0, 2):
        expected = pvalues(AutoReg(y, lags).fit())
        assert pvalues(AutoReg(scaled, lags).fit()) == pytest.approx(expected, rel=1e-5)
    table = pc.diagnose_many(pd.DataFrame({"counts": y, "scaled": scaled}))
    np.testing.assert_allclose(table["pvalue"], pc.diagnose(y).pvalue, rtol=1e-5)


def test_counts_that_equal_their_mean_have_no_sign():
    y = pd.Series(np.random.default_rng(0).permutation([0.0, 1, 1, 1, 0, 3] * 20))
    tests = [pc.McLeodLi(5), pc.WeightedLjungBox(5, transform="abs")]
    for options in ({}, {"tests": tests}):
        first, *others = (pvalues(AutoReg(unit * y, 0).fit(), **options) for unit in (1, 0.1, 7e3))
        assert others == [pytest.approx(first, rel=1e-6)] * 2


@pytest.mark.parametrize(
    "fitted",
    [lambda y: AutoReg(y, 0, trend="ct").fit(), lambda y: ETSModel(y).smooth([0.004, 0.1])],
    ids=["trend", "smoothing"],
)
def test_zeros_are_not_ranked_by_their_dates(fitted):
    rng = np.random.default_rng(0)
    dummies = pd.DataFrame({"spell": DAYS[-20] <= DAYS, "day": DAYS[500] == DAYS}, DAYS)
    found = pd.DataFrame(pvalues(fitted(counts(rng, 0.1)), candidates=dummies) for _ in range(30))
    assert found[[("mean", "spell"), ("mean", "day")]].min().min() > 0.005


@pytest.mark.parametrize("means", [[0.1] * 7, [0.1, 0.3, 0.7, 1, 2, 3, 0.05]])
def test_counts_with_a_mean_for_each_weekday_have_no_special_days(means):
    rng = np.random.default_rng(0)
    series = (counts(rng, np.array(means)[DAYS.day_of_week]) for _ in range(30))
    reports = (AutoReg(y, 1, seasonal=True, period=7).fit().diagnose() for y in series)
    assert min(report["mean"].looks["day_of_month"].pvalue for report in reports) > 0.005


def test_the_mean_of_sparse_counts_makes_no_pattern_in_their_spread():
    rng = np.random.default_rng(0)
    fits = (AutoReg(counts(rng, 0.1), 0, "ct", seasonal=True, period=7).fit() for _ in range(30))
    assert sum(fit.diagnose()["variance"].pvalue <= 0.01 for fit in fits) <= 1


def test_a_pay_day_is_found_in_counts():
    y = counts(np.random.default_rng(0), 0.7 + 1.5 * (DAYS.day == 15))
    suggestion = AutoReg(y, 0).fit().diagnose().suggestions[0]
    assert (suggestion.kind, suggestion.arguments) == (
        "day_of_month",
        {"days": ["day 15 of the month"]},
    )


def test_ranks_of_fitted_counts_bring_a_caution():
    y, test = counts(np.random.default_rng(0), 3), pc.WeightedLjungBox(10, transform="rank")
    jittered = y + np.random.default_rng(1).random(len(y))
    fits = AutoReg(y, 1).fit(), AutoReg(y, 0).fit(), AutoReg(jittered, 1).fit()
    cautioned = [any("tied" in note for note in test.test(fit).notes) for fit in fits]
    assert cautioned == [True, False, False]
