"""What a fit's options, names and later fits may and may not change."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model, univariate
from numpy.testing import assert_allclose
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.api import ARIMA, SARIMAX, SVAR, AutoReg, ETSModel, UnobservedComponents

import portcheck as pc
from portcheck.model.adapter import residuals_of
from tests.support.samples import (
    ARMA,
    LEVEL,
    NOISE,
    RETURNS,
    SEASONAL,
    N,
    X,
    assert_same_answer,
    notes,
    with_gaps,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
WALK = 1000 + (ARMA - 5).cumsum()


def test_startup_rows_follow_the_initial_state():
    fit = ARIMA(WALK[:100], order=(1, 1, 1)).fit()
    extended, applied = fit.extend(WALK[100:]), fit.apply(WALK[99:])
    copied = fit.apply(WALK[99:], copy_initialization=True)
    assert [pc.adapt(each).startup for each in (extended, applied, copied)] == [0, 1, 1]
    test = pc.EmpiricalLikelihood(3)
    assert test.test(extended).pvalue == pytest.approx(test.test(applied).pvalue, abs=0.1)
    for start in ("approximate_diffuse", "diffuse"):
        model = SARIMAX(WALK, order=(1, 1, 0), initialization=start)
        assert pc.adapt(model.fit(disp=0)).startup == model.k_states


def test_a_fit_on_new_data_keeps_the_covariance_of_its_parameters():
    fit = ARIMA(ARMA[:150], order=(1, 0, 0)).fit()
    assert residuals_of(pc.adapt(fit)).origin.covariance is None
    for new in (fit.extend(ARMA[150:]), fit.apply(ARMA[150:]), fit.append(ARMA[150:])):
        assert_allclose(residuals_of(pc.adapt(new)).origin.covariance, fit.cov_params())
        assert "default report allows" in notes(new)
    assert "make no allowance for estimation" in notes(fit.model.filter(fit.params))
    fit = AutoReg(ARMA[:150], 1).fit()
    assert_allclose(
        residuals_of(pc.adapt(fit.apply(ARMA[150:]))).origin.covariance[:2, :2], fit.cov_params()
    )


@pytest.mark.parametrize("name", [0, "var.1", "sigma2", "ar.L2", "beta", "nu", "delta"])
def test_a_regressor_may_be_called_anything(name):
    def fits(name):
        x = pd.DataFrame({name: X[:, 0]})
        y = pd.Series(ARMA - 0.5 * X[:, 0])
        mean = ARIMA(y, x, order=(1, 0, 0)).fit()
        yield mean
        yield pc.TwoStepAdapter(mean, arch_model(mean.resid, mean="Zero").fit(disp="off"))
        yield arch_model(pd.Series(NOISE + 200 * X[:, 0]), x, mean="LS").fit(disp="off")

    for fit, plain in zip(fits(name), fits("x"), strict=True):
        assert_same_answer(fit, plain)
        assert (pc.adapt(fit).fitdf, notes(fit)) == (pc.adapt(plain).fitdf, notes(plain))


@pytest.mark.parametrize(
    "model",
    [
        lambda: SARIMAX(
            ARMA - 5, initialization="known", initial_state=[0.0], initial_state_cov=[[1.0]]
        ),
        lambda: SARIMAX(ARMA - 5, filter_concentrated=True),
        lambda: UnobservedComponents(LEVEL, "llevel", filter_concentrated=True),
        lambda: SARIMAX(WALK, order=(1, 1, 0), initial_variance=1e9),
    ],
)
def test_options_of_the_filter_survive(model):
    fit = model().fit(disp=0)
    adapter = pc.adapt(fit)
    expected = fit.standardized_forecasts_error[0, adapter.startup :]
    assert_allclose(adapter.std_residuals, expected, atol=1e-5)


def test_a_dummy_may_be_constant_after_extend():
    step = 1.0 * (np.arange(N) >= 50)
    fit = ARIMA((ARMA + step)[:100], step[:100], order=(1, 0, 0)).fit()
    new = fit.extend((ARMA + step)[100:], step[100:], validate_specification=False)
    assert_allclose(pc.adapt(new).residuals, new.resid)


def test_later_ets_fits_leave_an_earlier_one_alone():
    model = ETSModel(LEVEL, bounds={"smoothing_level": (0.7, 0.95)})
    fit = model.fit(disp=0)
    before = pc.adapt(fit)
    held = model.fit_constrained({"smoothing_level": 0.9}, disp=0)
    model.fit_constrained({"smoothing_level": 0.8, "initial_level": 20}, disp=0)
    assert_same_answer(fit, before)
    assert "On a bound" in notes(fit)
    assert pc.adapt(held).param_names == ["initial_level", "sigma2"]


def test_rows_that_ets_dropped_get_a_note():
    assert "closed the gaps" in notes(ETSModel(with_gaps(LEVEL, 30), missing="drop").fit(disp=0))


@pytest.mark.parametrize("volatility", ["GARCH", "EGARCH"])
def test_refits_start_from_the_users_backcast(volatility):
    model = pc.adapt(arch_model(RETURNS, vol=volatility).fit(disp="off", backcast=30.0))
    assert_allclose(model.refit(model.endog.copy()).params, model.params, atol=2e-3)


@pytest.mark.parametrize("backcast", [None, 4.0])
@pytest.mark.parametrize("volatility", [univariate.RiskMetrics2006, univariate.EWMAVariance])
def test_a_fit_without_parameters_ignores_an_earlier_backcast(volatility, backcast):
    model = univariate.ZeroMean(RETURNS, volatility=univariate.GARCH())
    model.fit(disp="off", backcast=9.0)
    model.volatility = volatility()
    fit = model.fit(disp="off", backcast=backcast)
    assert_allclose(pc.adapt(fit).variance, fit.conditional_volatility**2)


def test_svar_is_sent_to_its_reduced_form():
    fit = SVAR(X, "A", A=np.array([[1, 0], ["E", 1]])).fit(maxlags=2, solver="nm")
    with pytest.raises(TypeError, match="same model as VAR"):
        pc.diagnose(fit)


def test_a_refitted_lasso_is_least_squares_on_what_it_kept():
    y, design = NOISE + 2 * X[:, 0], np.c_[X, np.ones(N)]
    fit = OLS(y, design).fit_regularized(alpha=0.3, refit=True)
    assert_same_answer(fit, OLS(y, X[:, :1]).fit())
    assert "choice of regressors" in notes(fit)


@pytest.mark.parametrize(
    "fit",
    [
        lambda: ARIMA(ARMA, X, order=(1, 0, 1)).fit(),
        lambda: UnobservedComponents(LEVEL, "llevel", exog=X).fit(disp=0),
        lambda: AutoReg(ARMA, 2, "ct", exog=X).fit(),
        lambda: ETSModel(SEASONAL, seasonal="add", seasonal_periods=4).fit(disp=0),
        lambda: arch_model(RETURNS[:N], X, mean="ARX", lags=1, dist="t").fit(disp="off"),
    ],
)
def test_stated_exogenous_parameters_are_those_found_by_moving_the_series(fit):
    model = pc.adapt(fit())
    assert model._exogenous.any()
    assert model._exogenous.tolist() == pc.ModelAdapter._exogenous.func(model).tolist()
