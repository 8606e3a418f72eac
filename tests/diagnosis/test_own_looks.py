"""Looks as a user writes them, with the package's public names alone."""

import pickle

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy.signal import lfilter
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.api import VAR, AutoReg

import portcheck as pc

DAYS = pd.date_range("2021-01-01", periods=400)
PAYDAY = np.asarray(DAYS.day == 25, dtype=float)


class Payday(pc.Look):
    def regressors(self, model):
        return model.index.day == 25

    def suggest(self, model, result):
        return "a dummy for the 25th of the month"


class PaydaySpread(Payday):
    question = "variance"


class SecondLag(pc.Look):
    """Nearly a regressor of an AR(1), so that its level rests on the allowance for estimation."""

    def regressors(self, model):
        return np.r_[0, model.residuals[:-1]]


def fitted(seed, effect=0.0, spread=0.0):
    shocks = np.random.default_rng(seed).standard_normal(400) * (1 + spread * PAYDAY)
    return AutoReg(pd.Series(lfilter([1], [1, -0.4], shocks + effect * PAYDAY), DAYS), 1).fit()


@pytest.mark.parametrize("look", [Payday(), SecondLag(), PaydaySpread()], ids=lambda each: each.key)
def test_a_look_and_the_verdict_hold_their_level(look):
    reports = [pc.diagnose(fitted(seed), looks=[look]) for seed in range(300)]
    pvalues = np.array([report[look.question].looks[look.key].pvalue for report in reports])
    assert 0.02 <= np.mean(pvalues <= 0.05) <= 0.08
    assert np.mean([report.rejected for report in reports]) <= 0.08


def test_a_look_finds_its_fault_and_words_the_first_suggestion():
    fit = fitted(0, effect=1.8)
    report = fit.diagnose(looks=[Payday()], period=1)
    first = report.suggestions[0]
    assert report.pvalue < 0.01 < fit.diagnose(period=1).pvalue
    assert (report["mean"].leading, first.kind, first.question) == ("payday", "regressor", "mean")
    assert Payday().suggest(None, None) in first.text
    assert "payday" in str(report)
    refit = AutoReg(fit.model.data.orig_endog, 1, exog=PAYDAY).fit()
    assert first.gain == pytest.approx(1 - np.exp(-(refit.llf - fit.llf - 1) / 399), rel=1e-6)
    assert pickle.loads(pickle.dumps(report)).suggestions == report.suggestions


def test_a_look_at_the_variance_joins_that_question():
    report = fitted(1, spread=2.5).diagnose(looks=PaydaySpread())
    assert report["variance"].leading == "payday_spread"
    assert "regressor" in [each.kind for each in report.suggestions]


def test_the_statistic_is_that_of_the_auxiliary_regression():
    fit = fitted(2, effect=0.5)
    design = np.c_[np.ones(399), fit.model.endog[:-1], PAYDAY[1:]]
    explained = OLS(np.asarray(fit.resid), design).fit().rsquared
    result = Payday().test(fit)
    assert result.details["r_squared"] == pytest.approx(explained)
    assert result.statistic == pytest.approx(397 * explained)
    assert result.pvalue == pytest.approx(
        fit.diagnose(looks=Payday())["mean"].looks["payday"].pvalue
    )


def test_omitted_variables_are_a_look():
    fit, test = fitted(0, effect=1.8), pc.OmittedVariables(pd.Series(PAYDAY, DAYS))
    look = fit.diagnose(looks=[test])["mean"].looks["omitted_variables"]
    assert look.statistic == pytest.approx(Payday().test(fit).statistic)
    assert look.pvalue < 1e-3


def test_a_look_reaches_the_workflows_and_monte_carlo():
    fit, options = fitted(0, effect=1.8), {"looks": [Payday()], "period": 1}
    pvalue = fit.diagnose(**options).pvalue
    assert pc.compare({"a": fit}, **options)["pvalue"].item() == pytest.approx(pvalue)
    table = pc.diagnose_many([fit], **options)
    assert (table["pvalue"].item(), table["kind"].item()) == (pytest.approx(pvalue), "regressor")
    assert pc.improve(fit, **options).report["mean"].leading == "payday"
    assert fit.diagnose(null=pc.MonteCarlo(39, rng=0), **options)["mean"].pvalue <= 0.05


def test_a_look_after_garch_is_weighted_by_the_volatility():
    y = pd.Series(np.random.default_rng(3).standard_normal(400) + 1.5 * PAYDAY, DAYS)
    report = arch_model(y).fit(disp="off").diagnose(looks=[Payday()])
    assert report["mean"].looks["payday"].pvalue < 0.01


def test_a_look_that_cannot_run_is_left_out_with_a_note():
    fit = VAR(pd.DataFrame(np.random.default_rng(0).standard_normal((400, 2)), DAYS)).fit(1)
    report = pc.diagnose(fit, looks=[Payday()])
    assert report.pvalue == pytest.approx(pc.diagnose(fit).pvalue)
    assert len(report.notes) == len(pc.diagnose(fit).notes) + 1


def test_a_look_that_the_model_spans_changes_nothing():
    fit = AutoReg(fitted(0).model.data.orig_endog, 1, exog=PAYDAY).fit()
    assert fit.diagnose(looks=[Payday()]).pvalue == pytest.approx(fit.diagnose().pvalue)


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        ({}, "must define regressors"),
        ({"regressors": lambda self, model: PAYDAY}, "400 rows"),
        ({"regressors": lambda self, model: ["a"] * model.nobs}, "numbers"),
        ({"regressors": Payday.regressors, "question": "level"}, "question"),
        ({"regressors": Payday.regressors, "weight": 0}, "weight"),
    ],
)
def test_a_broken_look_is_an_error(members, cause):
    with pytest.raises(pc.PortcheckError, match=cause):
        fitted(0).diagnose(looks=[type("Broken", (pc.Look,), members)()])


def test_looks_need_instances_and_the_default_questions():
    with pytest.raises(TypeError):
        fitted(0).diagnose(looks=[Payday])
    with pytest.raises(pc.PortcheckError):
        fitted(0).diagnose(looks=[Payday()], tests=[pc.LjungBox()])


def test_check_statistic_passes_a_look_and_catches_one_that_sees_its_own_row():
    class Peeks(pc.Look):
        def regressors(self, model):
            return model.std_residuals**3

    assert pc.testing.check_statistic(SecondLag, replications=50) is None
    with pytest.raises(AssertionError, match="Timing"):
        pc.testing.check_statistic(Peeks, replications=0)
