import numpy as np
import pytest
from scipy.optimize import least_squares as scipy_least_squares
from statsmodels.tsa.arima_process import arma_acovf
from statsmodels.tsa.statespace.sarimax import SARIMAX

from portcheck.numerics import arma, arma_exact
from portcheck.numerics.arma import ArmaLags

N = 150
REGRESSORS = np.vstack([np.ones(N), np.sin(np.arange(N))])
MODELS = {
    "noise": (ArmaLags(), [], {"order": (0, 0, 0)}),
    "ar": (ArmaLags((1, 2)), [0.5, -0.3], {"order": (2, 0, 0)}),
    "arma": (ArmaLags((1,), (1,)), [0.6, 0.3], {"order": (1, 0, 1)}),
    "subset": (ArmaLags((1, 4), (2,)), [0.4, 0.3, -0.4], {"order": ([1, 4], 0, [2])}),
    "seasonal": (
        ArmaLags((1,), (1,), (4,), (4,)),
        [0.5, 0.3, 0.4, 0.4],
        {"order": (1, 0, 1), "seasonal_order": (1, 0, 1, 4)},
    ),
}


@pytest.fixture(params=MODELS)
def case(request):
    lags, coefficients, options = MODELS[request.param]
    params = np.array([[2.0, -1.0, *coefficients]])
    shocks = np.random.default_rng(0).standard_normal((1, N))
    y = arma_exact.stationary_paths(lags, params[0], shocks) + params[:, :2] @ REGRESSORS
    return lags, params, y, SARIMAX(y[0], REGRESSORS.T, **options)


def differences(function, at):
    return np.array(
        [(function(at + s) - function(at - s))[0] / 2e-6 for s in 1e-6 * np.eye(at.size)]
    )


def test_conditional_residuals_follow_the_recursion(case):
    lags, params, y, model = case
    filtered = model.filter(np.append(params, 1))
    ar, ma = filtered.polynomial_reduced_ar, filtered.polynomial_reduced_ma
    u, expected = y[0] - params[0, :2] @ REGRESSORS, np.zeros(N)
    for t in range(N):
        expected[t] = sum(c * u[t - i] for i, c in enumerate(ar[: t + 1]))
        expected[t] -= sum(c * expected[t - i] for i, c in enumerate(ma[: t + 1]) if i)
    assert arma.conditional_residuals(lags, params, y, REGRESSORS)[0] == pytest.approx(expected)


def test_conditional_derivatives_equal_finite_differences(case):
    lags, params, y, _ = case
    expected = differences(lambda at: arma.conditional_residuals(lags, at, y, REGRESSORS), params)
    got = arma.conditional_derivatives(lags, params, y, REGRESSORS)[1][0]
    assert got == pytest.approx(expected, abs=1e-6)


def test_weighted_least_squares_equals_scipy(case):
    lags, params, y, _ = case
    weights = np.random.default_rng(1).standard_exponential((3, N))
    got, converged = arma.least_squares(lags, params.repeat(3, 0), y[0], REGRESSORS, weights)
    assert converged.all()
    for estimate, root in zip(got, np.sqrt(weights), strict=True):
        expected = scipy_least_squares(
            lambda at, root=root: (
                root * arma.conditional_residuals(lags, at[None], y, REGRESSORS)[0]
            ),
            params[0],
        )
        assert estimate == pytest.approx(expected.x, abs=3e-3)


def test_innovations_and_likelihood_equal_the_kalman_filter(case):
    lags, params, y, model = case
    resid, variance = arma_exact.innovations(lags, params, y, REGRESSORS)
    filtered = model.filter(np.append(params, np.mean(resid**2 / variance)))
    assert resid[0] == pytest.approx(filtered.resid, abs=1e-7)
    value = arma_exact.negative_loglikelihood(lags, params, y, REGRESSORS).value[0]
    assert -value - N / 2 * np.log(2 * np.pi * np.e) == pytest.approx(filtered.llf)


def test_exact_gradient_equals_finite_differences(case):
    lags, params, y, _ = case

    def local(at):
        return arma_exact.negative_loglikelihood(lags, at, y, REGRESSORS)

    expected = differences(lambda at: local(at).value, params)
    assert local(params).gradient[0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.filterwarnings("ignore")
def test_maximum_likelihood_equals_statsmodels(case):
    lags, params, y, model = case
    got, converged = arma_exact.maximum_likelihood(lags, params, y, REGRESSORS)
    assert converged.all()
    assert got[0] == pytest.approx(model.fit(disp=False).params[:-1], abs=3e-3)


def test_search_converges_at_a_unit_moving_average_root():
    y = np.diff(np.random.default_rng(2).standard_normal((40, 81)))
    start = np.tile([0.0, -0.8], (40, 1))
    got, converged = arma_exact.maximum_likelihood(ArmaLags(ma=(1,)), start, y, np.ones((1, 80)))
    assert converged.all()
    assert (got[:, 1] > -1).all()
    assert np.median(got[:, 1]) < -0.999


def test_fixed_coefficients_stay_put():
    y = np.random.default_rng(3).standard_normal((2, N))
    start, free = np.tile([0.1, 0.2], (2, 1)), np.array([True, False])
    got, _ = arma_exact.maximum_likelihood(ArmaLags((1, 2)), start, y, REGRESSORS[:0], free)
    assert (got[:, 1] == 0.2).all()
    assert (got[:, 0] != 0.1).all()


def test_paths_are_stationary_from_the_first_value():
    lags = ArmaLags((1, 2), (1,))
    by_shock = arma_exact.stationary_paths(lags, np.array([1.2, -0.3, 0.5]), np.eye(6))
    expected = arma_acovf([1, -1.2, 0.3], [1, 0.5], 6)
    assert (by_shock.T @ by_shock)[0] == pytest.approx(expected)
    assert (by_shock**2).sum(axis=0) == pytest.approx(expected[0])


def test_stationarity_agrees_with_the_roots():
    params = np.random.default_rng(4).uniform(-1.2, 1.2, (200, 3))
    expected = [np.abs(np.roots([1, -a, -b, 0, -c])).max() < 1 for a, b, c in params]
    assert ArmaLags((1, 2, 4)).stationary(params).tolist() == expected


def test_a_start_on_a_unit_root_does_not_trap_the_search():
    y = np.diff(np.random.default_rng(0).standard_normal((40, 201)))
    fits = [
        arma_exact.maximum_likelihood(ArmaLags(ma=(1,)), np.full((40, 1), at), y, np.ones((0, 200)))
        for at in (-0.9999, -0.9)
    ]
    assert np.mean(fits[0][0] < -0.999) <= np.mean(fits[1][0] < -0.999) < 0.7
