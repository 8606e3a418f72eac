"""Holt-Winters, WLS, GLSAR, VARMAX and VECM, each against a fit that means the same."""

import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.regression.linear_model import GLSAR, OLS, WLS
from statsmodels.tsa import api as tsa
from statsmodels.tsa.forecasting.theta import ThetaModel

import portcheck as pc
from portcheck.model.adapter import ModelAdapter, moved, residuals_of
from tests.support.forecasters import (
    AR2,
    DATES,
    SEASONAL,
    SMOOTH,
    WALK,
    assert_errors,
    first,
    series,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")

X = pd.DataFrame({"const": 1.0, "x": series(seed=5, level=0)})
WEIGHTS = np.random.default_rng(1).uniform(0.2, 5, 120)
PAIR = pd.DataFrame({"a": series([0.5], level=0), "b": series([0.3], seed=2, level=0)})
PAIR["b"] += 0.5 * PAIR["a"]
TIED = PAIR.add(series(diff=1, seed=3), axis=0)
SWINGS = pd.DataFrame({"a": AR2, "b": series([0.9, -0.6], seed=2)}) - 10_000
POSITIVE = SEASONAL - 9_950


def pvalues(fit, **options):
    return np.array([result.pvalue for result in pc.diagnose(fit, **options)])


@pytest.mark.parametrize(
    "options",
    [
        {"trend": "add", "seasonal": "add"},
        {"trend": "add", "damped_trend": True, "seasonal": "mul"},
        {"trend": "mul", "damped_trend": True, "initialization_method": "heuristic"},
    ],
)
def test_holt_winters_errors_and_derivatives(options):
    fit = tsa.ExponentialSmoothing(POSITIVE, **options).fit()
    model = pc.adapt(fit)
    assert_errors(model, POSITIVE - fit.fittedvalues)
    numerical = ModelAdapter.derivatives(model, model.params)[0]
    np.testing.assert_allclose(model.mean_derivatives, numerical, rtol=1e-4, atol=1e-4)
    assert ("level" in model.param_names) == ("initialization_method" not in options)
    assert model.refit(model.endog).params[-1] <= model.params[-1]


def test_simple_smoothing_has_the_pvalues_of_ets():
    y = SMOOTH - 9_950
    fit = tsa.SimpleExpSmoothing(y, initialization_method="estimated").fit()
    np.testing.assert_allclose(pvalues(fit), pvalues(tsa.ETSModel(y).fit(disp=False)), atol=0.01)
    given = tsa.SimpleExpSmoothing(y, initialization_method="heuristic").fit(0.5, optimized=False)
    assert pc.adapt(given).fitdf == 0


def test_box_cox_is_tested_on_its_own_scale():
    fit = tsa.ExponentialSmoothing(POSITIVE, seasonal="add", use_boxcox=0.0).fit()
    assert_errors(fit, np.log(POSITIVE / fit.fittedvalues))


def test_wls_is_ols_on_the_whitened_data_with_its_dates():
    fit = WLS(X["x"] + series(level=0) / np.sqrt(WEIGHTS), X, WEIGHTS).fit()
    model, whitened = pc.adapt(fit), OLS(fit.model.wendog, fit.model.wexog).fit()
    assert_errors(model, fit.resid)
    np.testing.assert_allclose(model.std_residuals, fit.wresid / np.sqrt(np.mean(fit.wresid**2)))
    assert pc.LjungBox(5).test(fit).pvalue == pytest.approx(pc.LjungBox(5).test(whitened).pvalue)
    assert pc.adapt(WLS(AR2, X, WEIGHTS * (DATES.year != 2005)).fit()).nobs == 108


def test_glsar_tests_the_innovations():
    model = GLSAR(AR2 + X["x"], X, 2)
    plain = model.fit()
    assert pc.adapt(plain).fitdf == 0
    assert plain.diagnose().rejected
    assert any("iterative_fit" in note for note in plain.diagnose().notes)
    fit = model.iterative_fit(20, 1e-10)
    assert_errors(fit, pd.Series(np.asarray(fit.wresid), DATES[2:]))
    assert pc.LjungBox(10).test(fit).null == "chi-square(8)"
    assert not fit.diagnose().rejected
    with pytest.raises(pc.PortcheckError, match="do not reproduce"):
        plain.diagnose()


def test_varmax_without_ma_terms_is_nearly_var():
    fit = tsa.VARMAX(PAIR, order=(1, 0)).fit(disp=False)
    assert_errors(pickle.loads(pickle.dumps(fit)), fit.resid)
    test = pc.Hosking(2, null=pc.WeightedChiSquare())
    var = tsa.VAR(PAIR).fit(1)
    assert test.test(fit).pvalue == pytest.approx(test.test(var).pvalue, abs=0.08)
    ours, theirs = (
        np.trace(test.quadratic_form(pc.adapt(each)).influence.covariance("iid"))
        for each in (fit, var)
    )
    assert ours == pytest.approx(theirs, rel=0.03)


def test_vecm_has_the_degrees_of_freedom_of_its_own_test():
    fit = tsa.VECM(TIED, k_ar_diff=2, deterministic="ci").fit()
    assert_errors(fit, fit.resid)
    assert pc.adapt(fit).index.equals(DATES[3:])
    test = pc.Hosking(10)
    assert "weighted" in test.test(fit).null
    influence = test.quadratic_form(pc.adapt(fit)).influence
    lost = 40 * np.mean(1 - np.arange(1, 11) / 117) - np.trace(influence.covariance("iid"))
    assert lost == pytest.approx(40 - fit.test_whiteness(10).df, abs=1)


@pytest.mark.parametrize(
    "fit",
    [
        lambda: tsa.ExponentialSmoothing(POSITIVE, seasonal="mul").fit(),
        lambda: GLSAR(AR2, X, 2).iterative_fit(),
        lambda: tsa.VARMAX(PAIR, order=(0, 1)).fit(disp=False, maxiter=5),
        lambda: tsa.VECM(TIED, k_ar_diff=1, deterministic="co", seasons=4).fit(),
    ],
)
def test_a_simulated_series_has_the_shocks_that_drove_it(fit):
    model = pc.adapt(fit())
    shocks = np.random.default_rng(0).standard_normal(model.endog.shape)
    errors = moved(model, endog=model.simulate(shocks)).residuals
    expected = shocks if shocks.ndim == 1 else model.correlated(shocks)
    np.testing.assert_allclose(
        errors / np.sqrt(model.variance), expected[residuals_of(model).rows], atol=1e-6
    )


@pytest.mark.parametrize(
    ("fit", "trap"),
    [
        (lambda: tsa.STLForecast(SEASONAL, tsa.AutoReg, model_kwargs={"lags": 1}).fit(), "future"),
        (lambda: ThetaModel(SEASONAL).fit(), "no fitted values"),
        (lambda: tsa.MarkovRegression(WALK, 2).smooth([0.9, 0.1, 9990, 1e4, 9]), "smoothed"),
        (
            lambda: tsa.MarkovAutoregression(WALK, 2, 1).smooth([0.9, 0.1, 0, 1, 9, 0.5, 0.5]),
            "smoothed",
        ),
    ],
)
def test_a_refusal_names_the_trap(fit, trap):
    with pytest.raises(TypeError, match=trap):
        pc.diagnose(fit())


@pytest.mark.parametrize(
    ("fit", "kind", "arguments"),
    [
        (lambda: tsa.ExponentialSmoothing(POSITIVE).fit(), "seasonal", {"seasonal_periods": 12}),
        (lambda: GLSAR(AR2, X, 1).iterative_fit(), "ar", {"rho": 2}),
        (lambda: WLS(series() + 9 * (DATES.year > 2006), X).fit(), "event", {}),
        (lambda: tsa.VARMAX(SWINGS, order=(1, 0)).fit(disp=False), "ar", {"order": (2, 0)}),
        (
            lambda: tsa.VECM(SWINGS.cumsum(), k_ar_diff=1, coint_rank=0).fit(),
            "ar",
            {"k_ar_diff": 2},
        ),
    ],
)
def test_a_suggestion_is_spelled_and_made_in_the_models_own_terms(fit, kind, arguments):
    fit = fit()
    suggestion = first(fit, kind)
    assert arguments.items() <= suggestion.arguments.items()
    better = suggestion.apply(fit)
    assert type(better.model) is type(fit.model)
    assert pc.adapt(better).index[-1] == DATES[-1]
    assert better.diagnose().pvalue > 100 * fit.diagnose().pvalue
