"""The shared calculation against closed forms, finite differences and a direct transcription."""

import tracemalloc

import numpy as np
import pytest
from arch import arch_model
from scipy import linalg, signal
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes
from portcheck.model.adapter import moved, residuals_of
from portcheck.numerics.transforms import LEVELS

LAGS = 6


def covariance(model, pair, errors="iid"):
    return (
        residuals_of(model)
        .shocks.influence([pair], LAGS, residuals_of(model).estimation)
        .covariance(errors)
    )


def lagged(values):
    return linalg.toeplitz(np.append(0, values[:-1]), np.zeros(LAGS))


def standardised(values):
    return (values - values.mean()) / values.std()


@pytest.fixture(scope="module")
def long_garch():
    y = processes.garch(np.random.default_rng(2), 40_000, 0.1, 0.2, 0.0, 0.7)
    return pc.adapt(arch_model(y, mean="Zero").fit(disp="off"))


@pytest.fixture(scope="module")
def skewed_gjr():
    errors = processes.garch(np.random.default_rng(3), 20_000, 0.1, 0.1, 0.2, 0.6, "skewed")
    y = signal.lfilter([1], [1, -0.5], errors)
    return pc.adapt(arch_model(y, mean="AR", lags=1, o=1).fit(disp="off"))


@pytest.mark.parametrize("errors", ["iid", "martingale"])
def test_ar1_closed_form(errors):
    y = processes.arma(np.random.default_rng(0), 30_000, [0.6])
    model = pc.adapt(ARIMA(y, order=(1, 0, 0)).fit(method="yule_walker"))
    powers = 0.6 ** np.arange(LAGS)
    expected = np.eye(LAGS) - (1 - 0.6**2) * np.outer(powers, powers)
    np.testing.assert_allclose(covariance(model, LEVELS, errors), expected, atol=0.035)


def test_arma_closed_form_of_fisher_and_gallagher():
    phi, theta = 0.7, 0.4
    y = processes.arma(np.random.default_rng(1), 30_000, [phi], [theta])
    model = pc.adapt(ARIMA(y, order=(1, 0, 1), trend="n").fit([phi, theta, 1.0]))
    roots = np.array([phi, -theta])
    x = roots ** np.arange(LAGS)[:, None]
    expected = np.eye(LAGS) - x @ np.linalg.inv(1 / (1 - np.outer(roots, roots))) @ x.T
    np.testing.assert_allclose(covariance(model, LEVELS), expected, atol=0.02)


def test_garch_squares_closed_form_of_li_and_mak(long_garch):
    model = long_garch
    jacobian = model.variance_derivatives / model.variance[:, None]
    x = -lagged(model.std_residuals**2 - 1).T @ jacobian / model.nobs
    expected = np.eye(LAGS) - x @ np.linalg.inv(jacobian.T @ jacobian / (2 * model.nobs)) @ x.T / 4
    assert expected[0, 0] < 0.6
    np.testing.assert_allclose(covariance(model, ("square", "square")), expected, atol=0.015)


def test_garch_absolute_values_closed_form_of_iqbal(long_garch):
    model = long_garch
    size = np.abs(model.std_residuals)
    jacobian = model.variance_derivatives / model.variance[:, None]
    mu, kappa = size.mean(), np.mean(size**4)
    y = mu * lagged(size - mu).T @ jacobian / (2 * model.nobs)
    d = np.mean((size - mu) * (size**2 - 1))
    middle = y @ np.linalg.inv(jacobian.T @ jacobian / model.nobs) @ y.T
    expected = np.eye(LAGS) + middle * (kappa - 1 - 4 * d / mu) / size.var() ** 2
    np.testing.assert_allclose(covariance(model, ("abs", "abs")), expected, atol=0.015)


@pytest.mark.parametrize(
    "pair", [LEVELS, ("abs", "abs"), ("square", "level"), ("level", "abs"), (np.tanh, "square")]
)
def test_drift_is_the_derivative_of_the_correlations(skewed_gjr, pair):
    model = skewed_gjr
    columns = []
    for shift in 1e-3 * np.eye(len(model.params)):
        up, down = (moved(model, params=model.params + side * shift) for side in (1, -1))
        columns.append(
            (up._shocks.correlations([pair], 3) - down._shocks.correlations([pair], 3))[0]
        )
    numerical = np.column_stack(columns) / 2e-3
    drift = residuals_of(model).shocks.derivative(pair, 3, residuals_of(model).estimation)
    np.testing.assert_allclose(drift, numerical, atol=0.06 + 0.1 * np.abs(numerical).max())


def test_martingale_covariance_by_direct_transcription(skewed_gjr):
    model = skewed_gjr
    eta, n = model.std_residuals, model.nobs
    a = model.mean_derivatives / np.sqrt(model.variance)[:, None]
    b = model.variance_derivatives / (2 * model.variance[:, None])
    past = lagged(standardised(eta))
    drift = -(np.sign(eta).mean() * past.T @ a + np.abs(eta).mean() * past.T @ b) / n
    score = eta[:, None] * a + (eta**2 - 1)[:, None] * b
    information = (a.T @ a + 2 * b.T @ b) / n
    psi = standardised(np.abs(eta))[:, None] * past
    psi += score @ np.linalg.solve(information, drift.T) / np.abs(eta).std()
    found = covariance(model, ("abs", "level"), "martingale")
    np.testing.assert_allclose(found, psi.T @ psi / n, atol=1e-10)
    weights = np.linspace(1, 0.1, LAGS)
    share = np.sum((psi**2 @ weights) ** 2) / np.sum(np.linalg.eigvals(psi.T @ psi * weights) ** 2)
    influence = residuals_of(model).shocks.influence(
        [("abs", "level")], LAGS, residuals_of(model).estimation
    )
    assert influence.concentration(weights) == pytest.approx(share.real)


@pytest.mark.parametrize("pair", [("abs", "abs"), ("abs", "level"), ("log_square", "abs")])
def test_both_estimates_agree_on_independent_errors(long_garch, pair):
    found = covariance(long_garch, pair, "martingale")
    np.testing.assert_allclose(covariance(long_garch, pair), found, atol=0.06)


def test_fewer_lags_reuse_the_same_numbers(skewed_gjr):
    pairs = [LEVELS, ("square", "abs")]
    first, second = (
        moved(skewed_gjr),
        moved(skewed_gjr),
    )
    residuals_of(first).shocks.influence(pairs, 9, residuals_of(first).estimation).covariance("iid")
    reused, fresh = (m._shocks.influence(pairs, 4, m._estimation) for m in (first, second))
    for errors in ("iid", "martingale"):
        np.testing.assert_allclose(reused.covariance(errors), fresh.covariance(errors), atol=1e-12)


def test_memory_does_not_grow_with_lags():
    y = np.random.default_rng(4).standard_normal(200_000)
    tracemalloc.start()
    pc.diagnose(y, lags=50)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * y.nbytes
