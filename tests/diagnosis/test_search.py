"""The order of the causes follows from their gains and priors, and from nothing else."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.data import sp500
from statsmodels.tsa.api import ARIMA, AutoReg

import portcheck as pc
from benchmarks import processes
from portcheck.diagnosis import questions

pytestmark = pytest.mark.filterwarnings("ignore")

DAYS = pd.date_range("2018-01-01", periods=1500)
NOISE = pd.Series(np.random.default_rng(0).standard_normal(len(DAYS)), DAYS)


class Closures(pc.CalendarLook):
    def columns(self, dates):
        return pd.DataFrame({"closed": (dates - DAYS[0]).days % 45 == 0}, dates)


def closed(dates):
    return Closures().columns(dates)["closed"]


def kinds(report):
    return [suggestion.kind for suggestion in report.suggestions]


@pytest.fixture(scope="module")
def returns():
    return 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()


@pytest.mark.parametrize("name", ["Closures", "Holidays", "Easter", "Bias", "Drift"])
@pytest.mark.parametrize(
    ("size", "expected"), [(4, ["holiday", "regressor"]), (8, ["regressor", "holiday"])]
)
def test_the_larger_gain_leads_whatever_a_look_is_called(name, size, expected):
    feasts = DAYS.strftime("%m-%d").isin(["05-01", "07-04", "12-25"])
    fit = ARIMA(50 + NOISE + size * closed(DAYS) - 9 * feasts).fit()
    look = type(name, (Closures,), {})()
    assert kinds(fit.diagnose(looks=[look]))[:2] == expected


def test_a_look_in_the_built_in_list_gives_the_advice_that_a_users_would(monkeypatch):
    fit = AutoReg(NOISE + 3 * closed(DAYS), 1).fit()
    asked = fit.diagnose(looks=[Closures()])
    monkeypatch.setitem(questions.LOOKS, "mean", (*questions.LOOKS["mean"], Closures()))
    built_in = fit.diagnose()
    assert built_in.pvalue == pytest.approx(asked.pvalue)
    assert built_in.suggestions == asked.suggestions
    assert built_in.suggestions[0].arguments == {"regressor": "closures"}


def test_the_mean_comes_before_a_larger_gain_in_the_variance(returns):
    ar, ma, garch = pc.diagnose(returns).suggestions[:3]
    assert (ar.kind, ma.kind, garch.kind) == ("ar", "ma", "garch")
    assert garch.gain > 10 * ar.gain


def test_in_a_model_of_arch_the_variance_competes_with_the_mean(returns):
    report = arch_model(returns, vol="Constant").fit(disp="off").diagnose()
    assert kinds(report)[:3] == ["garch", "asymmetry", "distribution"]


def test_a_chance_day_does_not_lead_a_clear_fault_of_the_volatility(returns):
    fit = arch_model(returns, o=1, dist="skewt").fit(disp="off")
    first = fit.diagnose().suggestions[0]
    assert first.arguments == {"vol": "EGARCH"}
    rise = first.apply(fit).loglikelihood - fit.loglikelihood
    assert first.gain == pytest.approx(-np.expm1(-rise / fit.nobs), rel=0.3)


@pytest.mark.parametrize("seed", range(6))
def test_no_gain_is_negative(seed):
    y = processes.garch(np.random.default_rng(seed), 600) + 0.3 * np.sin(np.arange(600) / 9)
    gains = [each.gain for each in AutoReg(y, 1).fit().diagnose().suggestions]
    assert gains
    assert not any(gain < 0 for gain in gains)


def test_no_gain_is_printed_as_the_whole():
    report = pc.diagnose(NOISE.to_numpy()[:200] + 1e5 * (np.arange(200) == 70))
    assert report.suggestions[0].gain > 0.999
    assert "100%" not in str(report)


@pytest.mark.parametrize("seed", range(8))
def test_a_trend_under_correlated_noise_is_not_called_a_shift(seed):
    y = 0.02 * np.arange(200) + processes.arma(np.random.default_rng(seed), 200, [0.4])
    assert kinds(AutoReg(y, 0).fit().diagnose())[0] == "trend"
