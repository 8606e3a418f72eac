"""Score and Hessian against numerical derivatives of each library's own log-likelihood."""

import copy

import numpy as np
import pytest
from arch import arch_model
from scipy import signal
from statsmodels.tools.numdiff import approx_fprime, approx_hess3
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.statespace.sarimax import SARIMAX

import portcheck as pc
from benchmarks import processes
from portcheck.model.adapter import moved

RNG = np.random.default_rng(0)
X = RNG.standard_normal((1500, 2))
ARMA = processes.arma(RNG, 200, [0.6], [0.3])
GARCH = processes.garch(RNG, 1500, 0.1, 0.1, 0.15, 0.7, "t(6)")
RETURNS = signal.lfilter([1], [1, -0.3], GARCH) + 0.2 * X[:, 0]

STATE_SPACE = {
    "arma": lambda: ARIMA(5 + ARMA, order=(1, 0, 1)).fit(),
    "drift": lambda: ARIMA((0.3 + ARMA).cumsum(), order=(1, 1, 1), trend="t").fit(),
    "regressors": lambda: ARIMA(ARMA + X[:200, 0], X[:200], order=(2, 0, 0)).fit(),
    "seasonal": lambda: SARIMAX(
        signal.lfilter([1], [1, 0, 0, 0, -1], ARMA), order=(1, 0, 0), seasonal_order=(1, 1, 1, 4)
    ).fit(disp=False),
    "trend": lambda: SARIMAX(ARMA + 1, X[:200], order=(1, 0, 1), trend="ct").fit(disp=False),
}
ARCH = {
    "zero-arch": {"mean": "Zero", "vol": "ARCH", "p": 2},
    "constant-garch-t": {"dist": "t"},
    "ar-gjr": {"mean": "AR", "lags": 2, "o": 1},
    "regression-gjr-skewt": {"mean": "LS", "x": X, "o": 1, "dist": "skewt"},
    # Normal shocks: with heavy tails this density has a cusp, where differences fail.
    "arx-garch-ged": {
        "y": processes.garch(RNG, 1500),
        "mean": "ARX",
        "lags": [1, 3],
        "x": X,
        "dist": "ged",
    },
}


def compare(model, by_row, tolerance):
    errors = 1 / np.sqrt(np.sum(model.score**2, axis=0))

    def in_errors(steps):
        return by_row(model.params + errors * steps)

    origin = np.zeros(len(errors))
    score = approx_fprime(origin, in_errors, 1e-4, centered=True)
    np.testing.assert_allclose(model.score * errors, score, atol=1e-5)
    hessian = approx_hess3(origin, lambda steps: in_errors(steps).sum(), 1e-3)
    np.testing.assert_allclose(model.hessian * np.outer(errors, errors), hessian, atol=tolerance)


@pytest.mark.parametrize("name", STATE_SPACE)
def test_state_space(name):
    fit = STATE_SPACE[name]()
    model = pc.adapt(fit)
    assert model.nobs == fit.nobs - fit.loglikelihood_burn
    np.testing.assert_allclose(model.residuals, fit.resid[model.startup :], atol=1e-6)
    fit.model.ssm.tolerance = 0
    compare(model, lambda params: fit.model.loglikeobs(params)[model.startup :], 2e-3)


@pytest.mark.parametrize("name", ARCH)
def test_arch(name):
    fit = arch_model(**{"y": RETURNS, **ARCH[name]}).fit(disp="off")
    model, library = pc.adapt(fit), copy.deepcopy(fit.model)
    np.testing.assert_allclose(model.std_residuals, fit.std_resid[model.startup :], atol=1e-12)

    def by_row(params):
        buffer = np.zeros(model.nobs)
        return -library._loglikelihood(params, buffer, library._backcast, library._var_bounds, True)

    assert by_row(model.params).sum() == pytest.approx(fit.loglikelihood)
    compare(model, by_row, 5e-3)
    # The expected information, which the tests use, estimates the same matrix.
    scale = np.sqrt(-np.diag(model.hessian))
    difference = (model.nobs * model._equations.information + model.hessian) / np.outer(
        scale, scale
    )
    assert np.abs(difference).max() < 0.35


class AutoRegression(pc.ModelAdapter):
    def moments(self, params, y):
        return params[0] + params[1] * np.append(np.nan, y[:-1]), params[2]


def least_squares(y):
    slope, constant = np.polyfit(y[:-1], y[1:], 1)
    variance = np.var(y[1:] - slope * y[:-1])
    return AutoRegression(y, [constant, slope, variance], fitdf=1, startup=1)


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e12])
def test_numerical_derivatives_of_a_subclass(scale):
    model = least_squares(scale * ARMA)
    design = np.column_stack([np.ones(199), scale * ARMA[:-1]])
    np.testing.assert_allclose(model.mean_derivatives[:, :2], design, rtol=1e-6)
    np.testing.assert_allclose(model.hessian[:2, :2], -design.T @ design / model.params[2], 1e-3)
    np.testing.assert_allclose(model.hessian[2, 2], -199 / (2 * model.params[2] ** 2), 1e-4)
    plain = [result.pvalue for result in pc.diagnose(least_squares(ARMA))]
    np.testing.assert_allclose([result.pvalue for result in pc.diagnose(model)], plain, 1e-5)


def test_a_subclass_simulates_and_refits():
    model = least_squares(ARMA)
    shocks = np.random.default_rng(1).standard_normal(200)
    y = model.simulate(shocks)
    np.testing.assert_allclose(moved(model, y).std_residuals, shocks[1:], atol=1e-7)
    np.testing.assert_allclose(model.refit(y).params, least_squares(y).params, atol=1e-4)


def test_parameters_off_the_optimum_get_a_note():
    assert least_squares(ARMA)._notes == ()
    assert "do not maximise" in AutoRegression(ARMA, [0, 0.2, 1], startup=1)._notes[0]


def test_moments_of_the_wrong_length_are_refused():
    class Short(pc.ModelAdapter):
        def moments(self, params, y):
            return params[0] * y[:-1], 1.0

    with pytest.raises(pc.PortcheckError, match="one value for each of the 200 rows"):
        pc.diagnose(Short(ARMA, [0.5]))
