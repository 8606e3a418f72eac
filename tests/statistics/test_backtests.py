"""The statistics of a backtest against R's, and their nulls against enumeration."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from portcheck.numerics import backtests
from tests.support.reference import DATA

PEERS = json.loads((DATA / "peers.json").read_text())
DAYS = pd.read_csv(DATA / "backtest.csv")
CASES = {name: case for name, case in PEERS["degenerate"].items() if name != "note"}


def near(expected):
    return pytest.approx(expected, rel=1e-8, abs=1e-8)


def pair(result):
    return result.statistic, result.pvalue


def joint(report):
    details = report["independence"].details
    return details["conditional_coverage"], details["conditional_coverage_chi_square_pvalue"]


def degenerate(name, **options):
    case = CASES[name]
    hits = np.isin(np.arange(1, case["n"] + 1), case["days"])
    pit = np.where(hits, case["alpha"] / 2, 0.5)
    return pc.backtest(-3.0 * hits, case["alpha"], var=-2, pit=pit, **options)


@pytest.mark.parametrize("tail", ["01", "05"])
def test_the_limits_give_the_values_of_r(tail):
    peers = PEERS["backtest"][f"alpha_{tail}"]
    given = {"var": DAYS[f"var{tail}"], "pit": DAYS["pit"], "null": pc.ChiSquare()}
    reports = {
        lags: pc.backtest(DAYS["y"], int(tail) / 100, lags=lags, **given)
        for lags in (None, 1, 2, 5)
    }
    report, r = reports[None], peers["tstests_var_cp"]
    assert report["coverage"].details["exceptions"] == peers["rugarch_VaRTest"]["exceptions"]
    assert pair(report["coverage"]) == near((r["uc"], r["uc_p"]))
    assert pair(report["independence"]) == near((r["ind"], r["ind_p"]))
    assert joint(report) == near((r["cc"], r["cc_p"]))
    for lags, r in [(None, peers["GAS_lags4"]), (1, peers["GAS_lags1"])]:
        assert pair(reports[lags]["dynamic_quantile"]) == near((r["dq"], r["dq_p"]))
    for lags in (None, 5):
        r = peers[f"du_escanciano_lags{lags or 1}"]
        assert report["shortfall"].details["mean_depth"] == near(r["mean_H"])
        assert report["shortfall"].pvalue == near(r["unconditional_p"])
        conditional = reports[lags]["shortfall_independence"]
        assert pair(conditional) == near((r["conditional"], r["conditional_p"]))
    for lags in (None, 2):
        r, density = (
            PEERS["backtest"][f"berkowitz_tstests_lags{lags or 1}"],
            reports[lags]["density"],
        )
        assert pair(density) == pytest.approx((r["LR"], r["p"]), abs=1e-6)
        assert density.details["jarque_bera"] == near(r["JB"])


@pytest.mark.parametrize("name", CASES)
def test_degenerate_years_agree_with_r_where_it_is_right(name):
    report, gas = degenerate(name, null=pc.ChiSquare()), CASES[name]["GAS_lags4"]
    if name == "all":  # GAS overflows
        assert report["coverage"].statistic == near(-500 * np.log(0.01))
        assert joint(report)[0] == near(-500 * np.log(0.01))
    else:
        assert pair(report["coverage"]) == near((gas["uc"], gas["uc_p"]))
        assert joint(report) == near((gas["cc"], gas["cc_p"]))
    # GAS keeps seven degrees of freedom, whatever the rank.
    rank = 1 if name in ("none", "last_day_only", "all") else 5
    assert pair(report["dynamic_quantile"]) == near((gas["dq"], stats.chi2.sf(gas["dq"], rank)))
    r, conditional = CASES[name]["du_escanciano_lags1"], report["shortfall_independence"]
    assert report["shortfall"].pvalue == near(r["unconditional_p"])
    if name in ("none", "all"):  # tstests gives p = 3e-56
        assert "no correlations" in conditional.reason
    else:
        assert pair(conditional) == near((r["conditional"], r["conditional_p"]))


@pytest.mark.parametrize("name", CASES)
def test_degenerate_years_have_a_verdict(name):
    report = degenerate(name)
    assert all(result.reason or 0 <= result.pvalue <= 1 for result in report)
    assert "nan" not in str(report).split()
    if name in ("none", "one", "last_day_only", "none_adjacent"):
        assert not any(result.pvalue < 0.05 for result in report if result.name != "Berkowitz")


def test_coverage_is_binomial():
    expected = stats.binom.pmf(0, 250, 0.01) + stats.binom.sf(6, 250, 0.01)
    assert degenerate("none")["coverage"].pvalue == pytest.approx(expected)


@pytest.mark.parametrize("count", [1, 3, 6, 10])
def test_independence_counts_every_order(count):
    def ratio(hits):
        table = np.histogram2d(hits[:-1], hits[1:], bins=2, range=[[0, 1]] * 2)[0]
        expected = np.outer(table.sum(1), table.sum(0)) / table.sum()
        return 2 * np.sum(table[table > 0] * np.log(table[table > 0] / expected[table > 0]))

    orders = [np.isin(range(11), days) * 1.0 for days in itertools.combinations(range(11), count)]
    ratios = np.array([ratio(hits) for hits in orders])
    for place in (0, len(orders) // 3, len(orders) // 2):
        report = pc.backtest(-orders[place], 0.3, var=-0.5, null=pc.MonteCarlo(1))
        expected = ratios[place], np.mean(ratios >= ratios[place] - 1e-9)
        assert pair(report["independence"]) == near(expected)


def dense(exceptions):
    return exceptions.sums(np.eye(exceptions.days))


def test_many_regressions_at_once_equal_least_squares():
    rng = np.random.default_rng(0)
    known, hits = (
        rng.standard_normal((40, 2)),
        backtests.random_hits(rng, np.linspace(0.01, 0.9, 60), 40),
    )
    values, ranks = backtests.quantile_regression(hits, known, 0.1, 3)
    for h, value, rank in zip(dense(hits) - 0.1, values, ranks, strict=True):
        x = np.column_stack([np.ones(37), known[3:], h[2:-1], h[1:-2], h[:-3]])
        jacobian, _, expected_rank, _ = np.linalg.lstsq(x, h[3:], rcond=1e-10)
        assert (value, rank) == near((np.sum(np.square(x @ jacobian)) / 0.09, expected_rank))


def test_draws_favour_no_day():
    rng = np.random.default_rng(0)
    hits = dense(backtests.random_hits(rng, np.full(20_000, 0.2), 8))
    assert hits.T @ hits / 20_000 == pytest.approx(0.04 + 0.16 * np.eye(8), abs=0.01)
    orders = dense(backtests.shuffled(rng, np.array([3.0, 0, 1, 2, 0, 0]), 1, 24_000))
    kinds, counts = np.unique(orders, axis=0, return_counts=True)
    assert (kinds[:, [0, -1]] == [3, 0]).all()
    assert counts == pytest.approx(np.full(12, 2000), rel=0.08)


@pytest.mark.parametrize("lags", [1, 3])
def test_the_exact_likelihood_of_a_persistent_series(lags):
    z = 1 + 0.3 * np.random.default_rng(0).standard_normal(60).cumsum()
    ratio, mean, sigma, rho = (part[0] for part in backtests.normal_ratio(z[None], lags))
    model = ARIMA(z, order=(lags, 0, 0))
    height = model.loglike(np.array([mean, *rho, sigma**2]))
    assert ratio == pytest.approx(2 * (height - stats.norm.logpdf(z).sum()))
    assert height >= model.fit().llf - 1e-8


@pytest.mark.slow
def test_correct_forecasts_are_seldom_rejected():
    rng, null = np.random.default_rng(0), pc.MonteCarlo(99, rng=0)
    reports = [
        pc.backtest(y, 0.2, var=stats.norm.ppf(0.2), pit=stats.norm.cdf(y), null=null)
        for y in rng.standard_normal((100, 120))
    ]
    rates = np.mean([[result.pvalue <= 0.2 for result in report] for report in reports], axis=0)
    assert ((rates > 0.08) & (rates < 0.32)).all()
