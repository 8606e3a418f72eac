import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.stats.multitest import multipletests
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from portcheck.reporting.report import holm
from portcheck.statistics.core.correlational import CorrelationStatistic
from tests.support import reference
from tests.support.samples import assert_same_results

QUESTIONS = ["mean", "variance", "asymmetry", "nonlinearity"]


@pytest.fixture(scope="module")
def fit():
    return ARIMA(reference.series("gdp"), order=(1, 0, 0)).fit()


class Never(pc.Statistic):
    def compute(self, model):
        raise pc.PortcheckError("It needs a moon.")


def test_holm_agrees_with_statsmodels():
    pvalues = [0.04, 0.001, 0.6, 0.04, 0.013, 0.0]
    np.testing.assert_allclose(holm(pvalues), multipletests(pvalues, method="holm")[1])


@given(st.lists(st.floats(0, 1), min_size=1, max_size=8))
def test_holm_lies_between_no_correction_and_bonferronis(pvalues):
    adjusted = holm(pvalues)
    assert (np.array(pvalues) <= adjusted).all()
    assert (adjusted <= np.minimum(len(pvalues) * np.array(pvalues), 1)).all()


def test_the_default_report(fit):
    report = fit.diagnose(alpha=0.01)
    frame = report.to_frame()
    assert list(frame.index) == QUESTIONS
    assert list(report) == [report[key] for key in QUESTIONS]
    assert report.pvalue == pytest.approx((frame["pvalue"] / [0.7, 0.15, 0.075, 0.075]).min())
    released = fit.diagnose(tests="portmanteau")
    assert released.pvalue == pytest.approx(4 * released.to_frame()["pvalue"].min())
    assert report.rejected == (report.pvalue <= 0.01) == (frame["verdict"] == "rejected").any()
    assert ("mean" in report, "moon" in report, len(report)) == (True, False, 4)
    with pytest.raises(KeyError, match="nonlinearity"):
        report["moon"]


def test_all_tests_leave_the_verdict_with_the_questions(fit):
    default, full = fit.diagnose(), fit.diagnose(tests="all")
    assert (full.pvalue, full.advice) == (pytest.approx(default.pvalue), default.advice)
    assert {"LjungBox", "ArchLM", "SignBias", "Nyblom", "GoodnessOfFit"} <= set(full.results)
    assert full.to_frame().loc["LjungBox", "verdict"] == "not counted"
    assert not any("Monte Carlo" in result.null for result in full)


def test_questions_ignore_the_mean_of_a_bare_series_and_named_tests_do_not():
    y = reference.series("gdp")
    report, moved = pc.diagnose(y, tests="all"), pc.diagnose(y + 100)
    assert moved["variance"].pvalue == pytest.approx(report["variance"].pvalue)
    assert_same_results([report["McLeodLi"]], [pc.McLeodLi().test(y)])


def test_lags_and_null_serve_only_the_tests_that_name_none(fit):
    tests = [pc.LjungBox(), pc.LjungBox(4, null=pc.ChiSquare()), pc.LjungBox(), pc.SignBias()]
    frame = fit.diagnose(lags=7, null=pc.WeightedChiSquare(), tests=tests).to_frame()
    assert list(frame.index) == ["LjungBox", "LjungBox #2", "LjungBox #3", "SignBias"]
    assert frame["lags"].tolist()[:3] == [7, 4, 7]
    assert frame["null"].str.startswith("weighted").tolist() == [True, False, True, True]
    assert tests[0].lags is None


def test_weighted_holm_steps_down_by_pvalue_over_share():
    adjusted = holm([0.035, 0.02, 0.5], [0.7, 0.2, 0.1])
    np.testing.assert_allclose(adjusted, [0.05, 0.05, 0.5])


def test_a_classical_null_gives_the_portmanteau_tests(fit):
    null = pc.WeightedChiSquare()
    assert_same_results(fit.diagnose(null=null), fit.diagnose(null=null, tests="portmanteau"))
    assert not fit.diagnose(null=null)["mean"].looks


def test_a_test_that_does_not_apply_is_a_row_and_is_not_counted(fit):
    report = fit.diagnose(tests=[Never(), pc.LjungBox()])
    assert report.pvalue == pytest.approx(report["LjungBox"].pvalue)
    assert report.to_frame().loc["Never", "verdict"] == "not applicable"
    assert "Never: It needs a moon." in str(report.summary())


def test_there_is_no_verdict_if_nothing_ran(fit):
    report = fit.diagnose(tests=[Never()])
    assert "no verdict" in str(report.summary())
    for name in ("pvalue", "rejected"):
        with pytest.raises(pc.PortcheckError, match="moon"):
            getattr(report, name)


def test_the_default_report_raises_at_once_if_it_can_ask_nothing():
    with pytest.raises(pc.PortcheckError, match="at most 4000 lags"):
        pc.diagnose(np.random.default_rng(0).standard_normal(9000), lags=4001)


@pytest.mark.parametrize(
    ("options", "error"),
    [
        ({"tests": []}, pc.PortcheckError),
        ({"tests": "every"}, pc.PortcheckError),
        ({"tests": [pc.LjungBox]}, TypeError),
        ({"tests": [pc.SignBias()], "lags": 0}, pc.PortcheckError),
        ({"lags": 500}, pc.PortcheckError),
        ({"alpha": 5}, pc.PortcheckError),
        ({"null": "gamma"}, TypeError),
    ],
)
def test_bad_options_raise(fit, options, error):
    with pytest.raises(error):
        fit.diagnose(**options)


def test_a_pickled_report_is_whole_and_holds_no_model(fit):
    report = fit.diagnose(tests="all")
    stored = pickle.dumps(report)
    assert b"portcheck.model.adapter" not in stored
    assert b"portcheck.adapters" not in stored
    assert b"statsmodels" not in stored
    restored = pickle.loads(stored)
    assert str(restored.summary()) == str(report.summary())
    assert restored["mean"].correlations.equals(report["mean"].correlations)


def test_nothing_is_worked_out_until_it_is_asked_for(fit, monkeypatch):
    def fail(*arguments):
        raise RuntimeError("asked")

    monkeypatch.setattr(CorrelationStatistic, "correlogram", fail)
    assert fit.diagnose().rejected
    result = pc.LjungBox().test(fit)
    with pytest.raises(RuntimeError, match="asked"):
        _ = result.correlations
