import pickle
import re

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.univariate import GARCH, ARCHInMean
from statsmodels.datasets import co2
from statsmodels.tsa.api import ARIMA, VAR, AutoReg, ETSModel

import portcheck as pc
from benchmarks import processes
from benchmarks.power import advice
from tests.support import reference

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def leading(y, order, **options):
    return next(iter(ARIMA(y, order=order).fit().diagnose(**options).advice.values()))


def everything(report):
    return " ".join(each.text for each in report.suggestions)


@pytest.mark.parametrize("design", advice.DESIGNS, ids=lambda design: design[2])
@pytest.mark.slow
def test_the_first_suggestion_names_the_planted_fault(design):
    kinds = advice.leading_kinds(design, "normal", 12)
    assert len(kinds) >= 3
    assert np.mean([kind in advice.NAMED[design[0]] for kind in kinds]) >= 0.65


@pytest.mark.parametrize("tests", [None, "portmanteau"])
def test_advice_on_the_orders(tests):
    rng = np.random.default_rng(0)
    walk = rng.standard_normal(300).cumsum()
    assert "differencing, order=(0, 1, 0)" in leading(walk, (0, 0, 0), tests=tests)
    assert "differencing" in leading(walk[:60], (0, 0, 0), tests=tests)
    assert "one difference fewer" in leading(rng.standard_normal(300), (0, 1, 0), tests=tests)
    moving = processes.arma(rng, 500, ma=[0.8])
    assert ARIMA(moving).fit().diagnose(tests=tests).suggestions[0].arguments == {
        "order": (0, 0, 1)
    }


def test_the_portmanteau_report_leads_to_the_airline_model():
    y = co2.load().data["co2"].resample("MS").mean()["1965":]
    fit, path = ARIMA(y, order=(0, 1, 0)).fit(), []
    while (report := fit.diagnose(tests="portmanteau")).rejected:
        path.append(report.suggestions[0].arguments)
        fit = report.suggestions[0].apply(fit)
    assert path == [
        {"seasonal_order": (0, 1, 1, 12)},
        {"order": (0, 1, 1)},
    ]


def test_a_failed_variance_alone_spares_the_point_forecasts():
    rng = np.random.default_rng(0)
    text = leading(advice.clustered(rng, 1000, "normal"), (1, 0, 0))
    assert "point forecasts are not in question" in text
    growing = rng.standard_normal(400) * np.geomspace(1, 6, 400)
    assert "grows over the sample" in leading(growing, (0, 0, 0), tests="portmanteau")
    both = ARIMA(advice.clustered(rng, 2000, "normal")).fit().diagnose()
    assert "not in question" not in both.advice["variance"]


@pytest.mark.parametrize("gaps", [[], [0, 1, 300, 600]])
def test_garch_advice_for_arima_is_text_that_can_be_followed(gaps):
    y = 1000 + advice.clustered(np.random.default_rng(0), 1000, "normal").cumsum()
    y[gaps] = np.nan
    fit = ARIMA(y, order=(1, 1, 0)).fit()
    garch = next(each for each in fit.diagnose().suggestions if each.kind == "garch")
    with pytest.raises(pc.PortcheckError, match=r"text only.*TwoStepAdapter"):
        garch.apply(fit)
    second = eval(
        re.search(r"arch_model\(.*\)", garch.text)[0], {**globals(), "fit": fit, "pd": pd}
    )
    both = pc.TwoStepAdapter(fit, second.fit(disp="off"))
    assert both.nobs == 999 - len(gaps)
    assert pc.diagnose(both)["variance"].pvalue > 0.01


def test_multiplicative_errors_are_not_sent_to_the_two_step_adapter():
    y = pd.Series(30 + np.asarray(reference.series("sp500"))[:1000])
    text = everything(ETSModel(y, error="mul").fit(disp=False).diagnose())
    assert "rescale=True" in text
    assert "TwoStepAdapter" not in text


def test_an_ar_term_keeps_the_rest_of_an_arch_mean():
    rng = np.random.default_rng(0)
    y, x = processes.arma(rng, 400, ar=[0.4]), rng.standard_normal((400, 1))

    def options(model):
        return model.fit(disp="off").diagnose().suggestions[0].arguments

    assert "x0" in arch_model(y, x, **options(arch_model(y, x, "LS"))).fit(disp="off").params
    assert options(ARCHInMean(y, volatility=GARCH())) == {"lags": 1}


@pytest.mark.parametrize("tests", [None, "portmanteau"])
def test_gjr_is_proposed_only_to_a_model_without_it(tests):
    fit = arch_model(reference.series("sp500")).fit(disp="off")
    plain = fit.diagnose(tests=tests)
    assert next(iter(plain.advice)) == "asymmetry"
    assert "Falls raise volatility more than rises do, most at lag 2" in plain.advice["asymmetry"]
    gjr = next(each for each in plain.suggestions if each.arguments == {"o": 1})
    assert {"o": 1} not in [
        each.arguments for each in gjr.apply(fit).diagnose(tests=tests).suggestions
    ]


def test_a_var_is_told_to_add_lags():
    fit = VAR(reference.series("macro")).fit(0)
    first = pc.diagnose(fit).suggestions[0]
    assert (first.kind, first.arguments) == ("ar", {"maxlags": 1})
    assert first.apply(fit).k_ar == 1


def test_a_users_own_garch_is_not_told_to_try_garch():
    class Arch(pc.ModelAdapter):
        def moments(self, params, y):
            return 0.0, params[0] + params[1] * np.append(0.0, y[:-1]) ** 2

    y = np.asarray(reference.series("sp500"))[:2000]
    for traits in (pc.Traits(), pc.Traits("mine"), pc.Traits(volatility="ARCH", arch=1)):
        model = Arch(y, [1.0, 0.2])
        model.traits = traits
        report = pc.diagnose(model.refit(y))
        assert "variance" in report.advice
        assert "GARCH" not in everything(report)


def test_heavy_tails_get_a_suggestion_without_a_rejection():
    y = advice.symmetric(np.random.default_rng(1), 1500, "t(5)")
    fit = advice.garch11(y)
    report = fit.diagnose()
    assert (report.rejected, report.advice) == (False, {})
    assert (report.suggestions[0].question, report.suggestions[0].arguments) == (
        None,
        {"dist": "t"},
    )
    assert "distribution" not in [
        each.kind for each in report.suggestions[0].apply(fit).diagnose().suggestions
    ]


def test_an_event_that_explains_a_rejection_leads_and_garch_is_not_proposed():
    found = [
        each for each in advice.reports(advice.ar1, advice.with_outlier(8, 25)) if each.rejected
    ]
    led = [report for report in found if report.suggestions[0].kind == "event"]
    assert len(led) >= 0.7 * len(found) > 0
    assert sum("GARCH" in everything(report) for report in found) <= 2


def test_a_shift_that_passes_for_a_random_walk_leads():
    y = 50 + processes.arma(np.random.default_rng(0), 160, ar=[0.5]) + 5 * (np.arange(160) >= 100)
    shift, term = pc.diagnose(y).suggestions[:2]
    assert (shift.kind, shift.change.time, term.kind) == ("event", 100, "ar")


def test_persistence_that_passes_for_a_shift_is_not_called_one():
    kinds = advice.leading_kinds(advice.DESIGNS[0], "normal", 40)
    assert kinds.count("event") <= 0.05 * 40 < kinds.count("ar")


def test_a_drift_leads_the_ar_term_that_would_hide_it():
    y = (0.7 + processes.arma(np.random.default_rng(0), 150, ar=[0.5])).cumsum()
    assert ARIMA(y, order=(0, 1, 0)).fit().diagnose().suggestions[0].kind == "constant"


def test_a_series_in_large_units_is_not_told_to_rescale_its_intervals():
    y = 1000 * (20 + advice.PATTERN(np.random.default_rng(0), (1, 120), "normal")[0])
    report = ARIMA(advice.monthly(y), order=(0, 1, 1)).fit().diagnose()
    assert report.suggestions[0].kind == "seasonal"
    assert "other" not in [each.kind for each in report.suggestions]


def test_an_outlier_that_hides_a_fault_is_reported_with_it():
    y = processes.arma(np.random.default_rng(0), 200, ar=[0.6])
    y[100] += 60
    fit = ARIMA(y, order=(0, 0, 0)).fit()
    report = fit.diagnose()
    assert (report.suggestions[1].kind, report.suggestions[1].question) == ("ar", "mean")
    assert report.suggestions[0].arguments == {"event": "outlier", "time": 100}
    assert report.suggestions[0].apply(fit).diagnose().suggestions[0].kind == "ar"


def test_the_size_of_a_fault_is_given_and_a_tiny_one_is_called_so():
    rng = np.random.default_rng(0)
    tiny = pc.diagnose(processes.arma(rng, 100_000, ar=[0.015])).advice["mean"]
    assert re.search(r"\(0\.01\d\).*too small to matter", tiny)
    assert "too small" not in leading(processes.arma(rng, 500, ar=[0.5, 0.25]), (1, 0, 0))
    assert re.search(
        r"too low by 2(\.\d+)? on", leading((2.1 + rng.normal(size=900)).cumsum(), (0, 1, 0))
    )


def test_a_long_season_gets_harmonics_or_its_lag():
    rng, dates = np.random.default_rng(0), pd.date_range("2020", periods=960, freq="15min")
    y = pd.Series(processes.arma(rng, 960, ar=[0.5]), dates)
    fit = AutoReg(y + 2 * np.sin(np.arange(960) * np.pi / 48), 1).fit()
    first = fit.diagnose().suggestions[0]
    assert (first.kind, first.arguments["period"]) == ("harmonics", 96)
    assert first.apply(fit).diagnose()["mean"].pvalue > 0.01


def test_suggestions_pickle_without_their_model():
    fit = ARIMA(processes.arma(np.random.default_rng(0), 2000, ar=[0.5])).fit()
    suggestions = fit.diagnose().suggestions
    stored = pickle.dumps(suggestions)
    assert len(stored) < 4000
    assert pickle.loads(stored) == suggestions
    assert pickle.loads(stored)[0].apply(fit).model.order == (1, 0, 0)


def test_advice_that_cannot_be_worked_out_says_why():
    walk = np.random.default_rng(0).standard_normal(9000).cumsum()
    assert "no advice on mean. lags=4001" in str(pc.diagnose(walk, 4001, null=pc.Gamma()))


def test_no_rejection_gives_no_advice_and_no_praise():
    report = pc.diagnose(np.random.default_rng(0).standard_normal(300))
    assert (report.advice, list(report.suggestions)) == ({}, [])
    assert "no evidence against the model" in str(report)


@pytest.mark.parametrize(
    ("size", "shape"),
    [(12, np.arange(200) == 120), (6, np.arange(200) >= 120)],
    ids=["outlier", "shift"],
)
def test_an_events_regressor_begins_on_its_row(size, shape):
    y = processes.arma(np.random.default_rng(0), 200, ar=[0.3]) + size * shape
    fit = ARIMA(y, order=(1, 0, 0)).fit()
    new = next(each for each in fit.diagnose().suggestions if each.kind == "event").apply(fit)
    np.testing.assert_allclose(new.model.exog[:, -1], shape)
    assert new.params[1] == pytest.approx(size, rel=0.2)


@pytest.mark.parametrize(("sign", "verb"), [(1, "raise"), (-1, "lower")])
def test_the_advice_on_nonlinearity_has_the_sign_of_the_effect(sign, verb):
    shocks = np.random.default_rng(0).standard_normal(1001)
    report = ARIMA(shocks[1:] + sign * 0.5 * np.abs(shocks[:-1])).fit().diagnose()
    assert sign * report["nonlinearity"].correlations["correlation"].iloc[0] > 0.2
    assert re.findall("raise|lower", report.advice["nonlinearity"]) == [verb]
