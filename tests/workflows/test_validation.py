"""Backtests of what desks hand in: shortfalls, ranks, overlapping returns and refitted models."""

import json

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.data import nasdaq
from scipy import optimize, stats
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from portcheck.adapters import rolling
from tests.support.reference import DATA, series

SP500 = series("sp500")
DAYS = pd.read_csv(DATA / "backtest.csv")
NOISE = np.random.default_rng(0).standard_normal(1500)
LIMIT, QUICK = pc.ChiSquare(), pc.MonteCarlo(499, rng=0)


@pytest.mark.parametrize(("level", "tolerance"), [("01", 1e-3), ("05", 1e-6)])
def test_the_tail_is_that_of_r(level, tolerance):
    """At 1%, R stops at its bound of three for the deviation."""
    r = json.loads((DATA / "peers.json").read_text())["backtest"][f"alpha_{level}"][
        "berkowitz_tail"
    ]
    given = {"var": DAYS[f"var{level}"], "pit": DAYS["pit"], "null": LIMIT}
    tail = pc.backtest(DAYS["y"], int(level) / 100, **given)["tail"]
    assert tail.statistic == pytest.approx(r["LR"], abs=tolerance)
    assert tail.details == pytest.approx({"mean": r["mu"], "sigma": r["sigma"]}, rel=10 * tolerance)


@pytest.mark.parametrize("scores", [[], [-2.33], [-9.0], [-2.4, -2.4], [-2.5, -30.0]])
def test_the_tail_of_few_exceptions_is_the_maximum(scores):
    z, cut = np.r_[scores, np.zeros(250)], stats.norm.ppf(0.01)

    def deviance(at):
        fitted = stats.norm(at[0], np.exp(at[1]))
        return -2 * (fitted.logpdf(scores).sum() + 250 * fitted.logsf(cut))

    best = optimize.minimize(deviance, [0, 0], method="Nelder-Mead", options={"maxiter": 2000}).fun
    tail = pc.backtest(z, var=cut, pit=stats.norm.cdf(z), null=LIMIT)["tail"]
    assert tail.statistic == pytest.approx(deviance([0, 0]) - best, abs=1e-3)


def test_a_fit_s_shortfall_is_the_closed_form():
    fit = arch_model(SP500 / 100, dist="t", rescale=True).fit(last_obs=4800, disp="off")
    report, nu = pc.backtest(fit, 0.025, null=QUICK), fit.params["nu"]
    q, centred = stats.t.ppf(0.025, nu), report.forecasts[["var", "es"]] - fit.params["mu"] / 100
    mean = -stats.t.pdf(q, nu) / 0.025 * (nu + q**2) / (nu - 1)
    np.testing.assert_allclose(centred["es"] / centred["var"], mean / q, rtol=1e-6)
    assert list(report.forecasts) == ["return", "var", "exception", "pit", "es"]


def test_a_shallow_shortfall_is_found_and_a_deep_one_is_not():
    y, var = stats.t.ppf((np.random.default_rng(0).permutation(1000) + 0.5) / 1000, 4), -2.776
    shallow, right, deep = (pc.backtest(y, 0.025, var=var, es=es) for es in (-3.115, -3.994, -6))
    expected = np.mean(-3.115 - var + (y < var) * (var - y) / 0.025) / 3.115
    assert shallow["shortfall_size"].statistic == pytest.approx(expected)
    assert list(shallow.advice) == ["shortfall_size"]
    assert 0.3 < right["shortfall_size"].pvalue < deep["shortfall_size"].pvalue


@pytest.mark.parametrize("growing", [False, True])
def test_ranks_are_tested_as_ranks(growing):
    y = pd.Series(NOISE)
    windows = (y.expanding(253), y.expanding(252)) if growing else (y.rolling(253), y.rolling(252))
    pit = ((windows[0].rank() - 1) / (windows[0].count() - 1)).round(7)
    report = pc.backtest(y, var=windows[1].quantile(0.01, "lower").shift(), pit=pit, null=QUICK)
    assert min(report["density"].pvalue, report["tail"].pvalue) > 0.2
    assert sum("among 252 days" in note for note in report.notes) == 1
    np.testing.assert_array_equal(report.forecasts["pit"], pit.dropna())


def test_overlap_is_noticed_and_allowed_for():
    sums, var = pd.Series(NOISE).rolling(10).sum().dropna(), -2.326 * 10**0.5
    unaware = pc.backtest(sums, var=var, null=QUICK)
    assert [each.text.endswith("horizon=10.") for each in unaware.suggestions] == [True]
    told = pc.backtest(sums, var=var, horizon=10, null=QUICK)
    assert (told.rejected, told.traffic_light, unaware.traffic_light) == (False, None, None)
    assert told["coverage"].details["exceptions"] == (sums < var).sum()
    assert pc.backtest(sums, var=var / 2, horizon=10, null=QUICK)["coverage"].pvalue < 1e-4


@pytest.mark.parametrize(("step", "zoned"), [("B", True), ("D", True), ("W", False), ("h", False)])
def test_only_days_have_a_basel_zone(step, zoned):
    y = pd.Series(NOISE[:300], pd.date_range("2000", periods=300, freq=step))
    assert (pc.backtest(y, var=-2.33, null=LIMIT).traffic_light is not None) == zoned


@pytest.mark.parametrize("window", [None, 800])
def test_refits_are_arch_s_own_on_the_days_before(window):
    y = SP500[-1500:]
    fit = arch_model(y).fit(last_obs=1000, disp="off")
    report = pc.backtest(fit, refit_every=200, window=window, null=QUICK)
    assert report.forecasts.index.equals(y.index[1000:])
    for stop in (1000, 1200, 1400):
        ahead = arch_model(y[stop - (window or stop) : stop]).fit(disp="off").forecast()
        expected = ahead.mean - 2.32635 * ahead.variance**0.5
        assert report.forecasts["var"].iloc[stop - 1000] == pytest.approx(
            expected.iloc[-1, 0], 1e-3
        )


def test_failed_refits_keep_the_last_estimates(monkeypatch):
    fit = arch_model(SP500[-1500:]).fit(last_obs=1000, disp="off")
    monkeypatch.setattr(rolling, "_refitted", lambda *_: None)
    report = pc.backtest(fit, refit_every=200, null=QUICK)
    assert report.failed_refits == 2
    assert all(str(SP500.index[day])[:10] in " ".join(report.notes) for day in (-300, -100))
    pd.testing.assert_frame_equal(
        report.forecasts, pc.backtest(fit, null=QUICK).forecasts, atol=1e-3
    )


def test_a_first_search_that_diverges_leaves_the_user_s_fit(monkeypatch):
    def diverged(returns, rows, params, **_):
        return fitted(returns, rows, np.array([50, 900, 0.1, 0.8]), search=False)

    fit, fitted = arch_model(SP500[-1500:]).fit(last_obs=1000, disp="off"), rolling._fitted
    monkeypatch.setattr(rolling, "_fitted", diverged)
    found = pc.backtest(fit, refit_every=200, null=LIMIT).forecasts["var"][:200]
    np.testing.assert_allclose(found, pc.backtest(fit, null=LIMIT).forecasts["var"][:200])


def rolled(returns, unit, options, **refits):
    fit = arch_model(unit * returns, **options).fit(last_obs=1000, disp="off")
    return pc.backtest(fit, null=LIMIT, **refits)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("options", "window"),
    [({}, None), ({"o": 1, "dist": "t"}, 1000), ({"vol": "EGARCH", "o": 1, "dist": "t"}, 1000)],
)
def test_a_rolling_backtest_is_free_of_units(options, window):
    returns = np.log(nasdaq.load()["Adj Close"]).diff().dropna()[:2500]
    percent, fractions = (
        rolled(returns, unit, options, refit_every=250, window=window).forecasts
        for unit in (100, 1)
    )
    np.testing.assert_allclose(100 * fractions["var"], percent["var"], rtol=1e-3)
    assert percent["var"].between(-15, -0.3).all()


@pytest.mark.filterwarnings("ignore")
def test_an_egarch_that_runs_away_gives_way_to_earlier_estimates():
    options = {"vol": "EGARCH", "o": 1, "dist": "t"}
    report = rolled(SP500, 1, options, refit_every=250, window=500)
    assert report.forecasts["var"].between(-20, -0.1).all()
    assert len(report.forecasts) == len(SP500) - 1000
    assert report.failed_refits > 0


@pytest.mark.filterwarnings("ignore")
def test_a_first_egarch_with_a_negative_alpha_is_free_of_units_too():
    options, returns = {"vol": "EGARCH", "o": 1}, SP500[1000:2700]
    percent, fractions = (rolled(returns, unit, options, refit_every=250) for unit in (1, 0.01))
    np.testing.assert_allclose(
        100 * fractions.forecasts["var"], percent.forecasts["var"], rtol=1e-3
    )


def test_a_fixed_egarch_that_runs_away_is_named():
    model = arch_model(SP500, vol="EGARCH", o=1)
    fits = (model.fix([0, 0, alpha, -0.15, 0.98], last_obs=1000) for alpha in (0.13, -0.03))
    notes = (" ".join(pc.backtest(fit, null=LIMIT).notes) for fit in fits)
    assert ["runs away" in each for each in notes] == [False, True]


@pytest.mark.parametrize(
    ("missing", "light"),
    [
        (slice(0, 100), "green"),
        (slice(100, 122), "green"),
        (slice(400, 405), "yellow"),
        (slice(478, 500), "red"),
    ],
)
def test_days_without_a_forecast_count_against_the_light(missing, light):
    y, var = np.abs(NOISE[:500]) - 1, np.full(500, -2.33)
    var[missing] = np.nan
    assert pc.backtest(y, var=var, null=LIMIT).traffic_light == light
    y[missing] = np.nan  # the market was closed
    assert pc.backtest(y, var=var, null=LIMIT).traffic_light == "green"


def test_the_summary_tells_the_worst_year_and_a_fault_of_the_centre():
    y = np.where(np.abs(NOISE) < 1.5, 0.6 * NOISE, NOISE)
    report = pc.backtest(y, var=-2.326, pit=stats.norm.cdf(y))
    worst = pd.Series(y < -2.326).rolling(250).sum().max()
    text = " ".join(str(report).split())
    assert list(report.advice) == ["density"]
    assert "Only the centre" in text
    assert f"with {worst:.0f}." in text
    assert ["Kupiec" in each for each in (text, report.summary().as_csv())] == [True, False]


def test_doubtful_rows_get_a_note():
    y = pd.Series(NOISE[:300], pd.bdate_range("2020", periods=300))
    repeated = pc.backtest(pd.concat([y, y[100:110]]).sort_index(), var=-2.33, null=LIMIT)
    assert "dates repeat (10)" in " ".join(repeated.notes)
    assert len(pc.backtest(y, var=-2.33 * (np.arange(300) >= 60), null=LIMIT).forecasts) == 240
    fit = ARIMA(NOISE[:200], order=(1, 0, 0)).fit()
    assert "in sample" in pc.backtest(fit.append(NOISE[200:300]), null=QUICK).notes[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"var": -2.3, "es": 2.7}, "pass -es"),
        ({"var": -2.3, "es": -2.0}, "es lies above var"),
        ({"var": 2.3 * (np.arange(1500) >= 150)}, "pass -var"),
        ({"var": -2.3, "horizon": 200}, "at least 2000"),
        ({"var": -2.3, "refit_every": 20}, "takes an arch fit"),
        ({"var": -2.3, "window": 500}, "Pass refit_every"),
    ],
)
def test_bad_options_name_their_cause(options, message):
    with pytest.raises(pc.PortcheckError, match=message):
        pc.backtest(NOISE, **options)


@pytest.mark.parametrize(("window", "decimals"), [(252, 3), (252, 4), (500, 3), (100, 2)])
def test_rounded_ranks_are_still_ranks(window, decimals):
    pit = (pd.Series(NOISE).rolling(window + 1).rank() - 1) / window
    exact, rounded = (
        pc.backtest(NOISE, var=-2.33, pit=u, null=LIMIT) for u in (pit, pit.round(decimals))
    )
    assert rounded["density"].statistic == pytest.approx(exact["density"].statistic)
    assert exact["density"].pvalue > 0.2


@pytest.mark.parametrize(("lag", "remedy"), [(0, "shift(10)"), (1, "shift(9)"), (10, ""), (13, "")])
def test_a_ten_day_forecast_that_saw_its_days_is_named(lag, remedy):
    var = -7.4 * SP500.ewm(alpha=0.06).std().shift(lag)[50:]
    notes = " ".join(
        pc.backtest(SP500.rolling(10).sum()[50:], var=var, horizon=10, null=LIMIT).notes
    )
    assert ("seen them" in notes, remedy in notes) == (bool(remedy), True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"es": -267}, "same units"),
        ({"es": -2.34}, "same level"),
        ({"horizon": 10}, "no overlap"),
        ({"var": -2.33 * (np.arange(1500) // 20 != 9)}, "zero on 20 days"),
    ],
)
def test_slips_get_a_note(options, words):
    assert words in " ".join(pc.backtest(NOISE, **{"var": -2.33} | options, null=QUICK).notes)
