"""A predicted gain against the gain of making the change and fitting again."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy.signal import lfilter
from statsmodels.datasets import macrodata
from statsmodels.tsa.api import ARIMA, AutoReg

import portcheck as pc
from benchmarks import processes
from benchmarks.power import advice
from portcheck.adapters.residuals import without_startup
from portcheck.diagnosis.answers import answers_of_state
from portcheck.diagnosis.diagnose import batch_of
from tests.support import reference
from tests.support.fits import FITS

pytestmark = pytest.mark.filterwarnings("ignore")


def drawn(process, nobs=400, kind="normal"):
    return process(np.random.default_rng(0), (1, nobs), kind)[0]


def returns(**options):
    return arch_model(np.asarray(reference.series("sp500"))[:2000], **options).fit(disp="off")


REPAIRS = {
    "ar": lambda: advice.ar1(drawn(advice.autoregression(0.6, -0.3))),
    "ma": lambda: advice.ar1(processes.arma(np.random.default_rng(0), 400, ar=[0.7], ma=[0.7])),
    "seasonal": lambda: advice.monthly_ar1(drawn(advice.PATTERN, 240)),
    "difference": lambda: ARIMA(drawn(advice.drifting) - 0.3 * np.arange(400)).fit(),
    "constant": lambda: ARIMA(drawn(advice.drifting), order=(0, 1, 0)).fit(),
    "trend": lambda: advice.ar1(drawn(advice.with_added(lambda time: 6 * time))),
    "event": lambda: advice.ar1(drawn(advice.with_added(lambda time: 4 * (time > 0.6)))),
    "log": lambda: ARIMA(drawn(advice.growing, 300), order=(0, 1, 0), trend="t").fit(),
    "garch": lambda: arch_model(drawn(advice.symmetric, 1500), vol="Constant").fit(),
    "asymmetry": returns,
    "distribution": lambda: advice.garch11(drawn(advice.symmetric, 1500, "t(5)")),
}


@pytest.mark.parametrize("kind", REPAIRS)
def test_the_first_gain_is_near_that_of_the_refit(kind):
    fit = REPAIRS[kind]()
    first = fit.diagnose().suggestions[0]
    assert first.kind == kind
    assert first.gain == pytest.approx(advice.refit_gain(fit, first), rel=0.3)


def test_in_a_regression_the_gain_is_exact():
    y = drawn(advice.autoregression(0.6, -0.3))
    first = AutoReg(y, 1).fit().diagnose().suggestions[0]
    before, after = (AutoReg(y, lags, hold_back=2).fit() for lags in (1, 2))
    expected = 1 - np.exp(-(after.llf - before.llf - 1) / after.nobs)
    assert first.gain == pytest.approx(expected, rel=0.01)


def test_the_gain_of_a_report_compounds_its_repairs_of_the_mean():
    y = drawn(advice.autoregression(0.6))
    y[200] += 25
    fit = ARIMA(y).fit()
    both = ARIMA(y, 1.0 * (np.arange(400) == 200), (1, 0, 0)).fit()
    expected = 1 - np.sqrt(both.params[-1] / fit.params[-1])
    assert fit.diagnose().gain == pytest.approx(expected, rel=0.05)
    assert both.diagnose().gain == 0


@pytest.mark.parametrize("factor", [1e-3, 1e4])
def test_gains_have_no_units(factor):
    y = pd.Series(drawn(advice.PATTERN, 120), pd.period_range("2000-01", periods=120, freq="M"))
    plain, scaled = (AutoReg(each, 1).fit().diagnose().suggestions for each in (y, factor * y + 7))
    assert [each.kind for each in scaled] == [each.kind for each in plain]
    assert [each.gain for each in scaled] == pytest.approx([each.gain for each in plain], rel=1e-4)


@pytest.mark.parametrize(
    "fit",
    [
        lambda y: AutoReg(y, 1).fit(),
        lambda y: AutoReg(y, 1, "ct", exog=50 + np.sin(np.arange(400) ** 2)).fit(),
        lambda y: arch_model(y, mean="AR", lags=1).fit(disp="off"),
        lambda y: ARIMA(y, order=(1, 0, 0)).fit(),
    ],
)
def test_gains_do_not_depend_on_the_level(fit):
    y = drawn(advice.autoregression(0.9, -0.5))
    plain, raised = (fit(y + level).diagnose().suggestions[0] for level in (0, 300))
    assert plain.kind == raised.kind == "ar"
    assert raised.gain == pytest.approx(plain.gain, rel=0.02)


def test_a_question_that_a_cause_explains_gets_no_repair():
    report = ARIMA(drawn(advice.autoregression(0.9), 1000)).fit().diagnose()
    assert "variance" in report.advice
    assert {each.question for each in report.suggestions} == {"mean"}


def test_a_panel_is_sorted_by_what_matters():
    series = {phi: drawn(advice.autoregression(phi)) for phi in (0.0, 0.3, 0.6)}
    table = pc.diagnose_many(series)
    assert list(table["kind"]) == ["", "ar", "ar"]
    assert list(table["gain"]) == pytest.approx([pc.diagnose(y).gain for y in series.values()])
    assert list(table["gain"]) == pytest.approx(
        [1 - np.sqrt(1 - phi**2) for phi in series], abs=0.04
    )


@pytest.mark.parametrize("name", ["bare months", "residuals", "AutoReg months", "airline"])
def test_an_unchanged_state_gives_the_looks_of_its_fit(name):
    batch = batch_of(without_startup(pc.adapt(FITS[name]())))
    (own,), (found,) = batch.answers, answers_of_state(batch.questions, batch.state)
    for key in batch.questions:
        assert np.log(found.pvalue(key)) == pytest.approx(np.log(own.pvalue(key)), rel=0.1, abs=0.3)


@pytest.mark.parametrize("dist", ["t", "skewt", "ged"])
@pytest.mark.parametrize("shocks", ["normal", "exponential"])
def test_a_fitted_shape_does_not_distort_the_gain_of_the_mean(dist, shocks):
    y = lfilter([1], [1, -0.8], getattr(np.random.default_rng(0), shocks)(size=400))
    fits = (arch_model(y, dist=name).fit(disp="off") for name in (dist, "normal"))
    first, under_normal = (fit.diagnose().suggestions[0] for fit in fits)
    assert first.kind == "ar"
    assert first.gain == pytest.approx(under_normal.gain, rel=0.2)


def test_a_bias_is_not_taken_for_narrow_intervals():
    errors = 5 + np.random.default_rng(0).standard_normal(200)
    (only,) = pc.diagnose(pc.ForecastErrors(errors, np.zeros(200), variance=1.0)).suggestions
    assert (only.question, only.gain) == ("mean", pytest.approx(1 - 26**-0.5, abs=0.02))


def test_two_looks_are_two_causes():
    first, second, noise = np.random.default_rng(0).standard_normal((3, 400))
    looks = [pc.OmittedVariables(first), pc.OmittedVariables(second)]
    report = pc.diagnose(first + second + noise, looks=looks)
    assert report.gain == pytest.approx(1 - noise.std() / (first + second + noise).std(), abs=0.01)


def test_the_gain_of_a_long_season_is_that_of_its_dummies():
    rng, hours = np.random.default_rng(0), pd.date_range("2020", periods=168 * 25, freq="h")
    y = pd.Series(rng.standard_normal(len(hours)) + np.tile(rng.standard_normal(168), 25), hours)
    left = y - y.groupby(np.arange(len(y)) % 168).transform("mean")
    expected = 1 - left.std() / y.std() * np.exp(167 / len(y))
    assert pc.diagnose(y).suggestions[0].gain == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("seed", [27, 28, 29])
def test_logs_beside_an_event_leave_a_finite_gain(seed):
    y = np.exp(np.arange(30) / 7.5 + 0.1 * np.random.default_rng(seed).standard_normal(30))
    assert 0 < pc.diagnose(y).gain < 1


def test_a_growing_series_is_differenced_first():
    fit = ARIMA(macrodata.load().data["realgdp"]).fit()
    assert fit.diagnose().suggestions[0].arguments == {"order": (0, 1, 0)}
