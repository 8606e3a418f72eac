import numpy as np
import pytest
from arch import arch_model
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.statespace.sarimax import SARIMAX

import portcheck as pc
from portcheck.adapters.statsmodels import batch
from portcheck.model.adapter import moved, residuals_of
from portcheck.model.batch import (
    BatchRefitter,
    accelerated,
    quick_copy,
    refit_many,
    simulate_many,
    stacked_estimation,
)
from portcheck.numerics.garch_fit import garch_errors

pytestmark = pytest.mark.filterwarnings("ignore")

RNG = np.random.default_rng(0)
NOISE, X = RNG.standard_normal(160), RNG.standard_normal((1200, 1))
Y = 3 + np.convolve(NOISE, 0.5 ** np.arange(12))[:160] + X[:160, 0]
RETURNS = garch_errors(np.array([0.1, 0.08, 0.15, 0.75]), (1, 1, 1), RNG.standard_t(8, 1200), 1.0)

COVERED = {
    "arma": lambda: ARIMA(Y, order=(1, 0, 1)).fit(),
    "drift": lambda: ARIMA(Y.cumsum(), order=(1, 1, 0), trend="t").fit(),
    "airline": lambda: ARIMA(
        Y.reshape(-1, 4).cumsum(0).cumsum(), order=(0, 1, 1), seasonal_order=(0, 1, 1, 4)
    ).fit(),
    "subset": lambda: ARIMA(Y, X[:160], order=([1, 3], 0, 0)).fit(),
    "fixed": lambda: ARIMA(Y, order=(2, 0, 0), enforce_stationarity=True).fit_constrained(
        {"const": 3}
    ),
    "intercept": lambda: SARIMAX(Y, X[:160], order=(1, 0, 0), trend="c").fit(disp=False),
    "simple": lambda: SARIMAX(Y.cumsum(), order=(1, 1, 0), simple_differencing=True).fit(
        disp=False
    ),
    "filtered": lambda: ARIMA(Y, order=(1, 0, 0)).filter([3, 0.3, 2]),
    "garch": lambda: arch_model(RETURNS).fit(disp="off"),
    "arch": lambda: arch_model(RETURNS, mean="Zero", vol="ARCH", p=2).fit(disp="off"),
    "gjr": lambda: arch_model(RETURNS, x=X, mean="ARX", lags=[1, 3], o=1).fit(disp="off"),
    "t": lambda: arch_model(RETURNS, dist="t").fit(disp="off", first_obs=100),
    "fix": lambda: arch_model(RETURNS).fix([0, 0.1, 0.1, 0.8]),
}
NOT_COVERED = {
    "gaps": lambda: ARIMA(np.where(np.arange(160) == 50, np.nan, Y), order=(1, 0, 0)).fit(),
    "trend": lambda: SARIMAX(Y, order=(1, 0, 0), trend="ct").fit(disp=False),
    "large units": lambda: ARIMA(1e4 * Y.cumsum(), order=(0, 1, 1)).fit(),
    "egarch": lambda: arch_model(RETURNS, vol="EGARCH").fit(disp="off"),
    "har": lambda: arch_model(RETURNS, mean="HAR", lags=[1, 5]).fit(disp="off"),
}


@pytest.fixture(scope="module", params=COVERED)
def model(request):
    return pc.adapt(COVERED[request.param]())


def shocks_for(model):
    return np.random.default_rng(1).standard_t(8, len(model.endog)) * 0.75**0.5


def test_batch_refitter_has_the_librarys_derivatives(model):
    copied = accelerated(model)
    assert isinstance(copied, BatchRefitter)
    assert copied.std_residuals == pytest.approx(model.std_residuals, abs=1e-4)
    for ours, theirs in zip(copied._sensitivities, model._sensitivities, strict=True):
        assert ours == pytest.approx(theirs, abs=1e-4)


def test_simulated_series_has_the_given_shocks(model):
    copied, shocks = accelerated(model), shocks_for(model)
    y = copied.simulate(shocks)
    assert y[: model.startup] == pytest.approx(model.endog[: model.startup])
    assert moved(copied, y).std_residuals == pytest.approx(
        shocks[residuals_of(model).rows], abs=1e-8
    )


def test_fast_refit_is_the_librarys(model):
    copied = accelerated(model)
    (y,) = simulate_many(copied, [shocks_for(model)])
    (ours,), theirs = copied.refit_batch([y]), model.refit(y)
    assert ours.params == pytest.approx(theirs.params, abs=2e-3, rel=2e-3)
    assert ours.std_residuals == pytest.approx(theirs.std_residuals, abs=5e-3)
    assert pc.diagnose(ours).pvalue == pytest.approx(pc.diagnose(theirs).pvalue, abs=0.01)


def test_each_refit_of_a_batch_keeps_its_own_residuals_and_derivatives(model):
    shocks = np.random.default_rng(2).standard_normal((3, len(model.endog)))
    for refit in refit_many(model, simulate_many(accelerated(model), list(shocks))):
        afresh = moved(refit)
        for name in ("residuals", "variance", "mean_derivatives", "variance_derivatives", "score"):
            assert getattr(refit, name) == pytest.approx(getattr(afresh, name), abs=1e-5), name


def test_stacked_estimation_is_that_of_each_refit_on_or_off_a_bound(model):
    # Differenced noise puts an MA root on the circle, and white noise puts GARCH on its bounds.
    shocks = np.random.default_rng(3).standard_normal((4, len(model.endog)))
    refits = refit_many(model, [*simulate_many(accelerated(model), list(shocks[:2])), *shocks[2:]])
    stacked = stacked_estimation(refits)
    assert (stacked is None) == (not model.estimated)
    for row, refit in enumerate(refits if stacked else ()):
        own = moved(refit)._estimation
        influence = stacked.equations.score()[row] @ stacked.inverse[row].T
        assert influence == pytest.approx(own.equations.score() @ own.inverse.T, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize(
    ("order", "seasonal", "params", "n"),
    [
        ((0, 1, 1), (0, 1, 1, 12), [-0.4, -0.9, 1], 60),
        ((0, 1, 1), (0, 1, 1, 12), [-0.999, -0.999, 1], 60),
        ((1, 0, 1), (1, 0, 1, 4), [3, 0.99, -0.5, 0.5, 0.3, 1], 160),
        ((1, 0, 1), (0, 0, 0, 0), [3, 0.5, 0.7, 1], 160),
    ],
)
def test_quick_sensitivities_are_the_kalman_filters(order, seasonal, params, n, monkeypatch):
    model = pc.adapt(ARIMA(Y[:n], order=order, seasonal_order=seasonal).filter(params))
    with monkeypatch.context() as patch:
        patch.setattr(model.library_model.ssm, "filter", None)
        quick = quick_copy(model)._sensitivities
    for ours, theirs in zip(quick, model._sensitivities, strict=True):
        assert ours == pytest.approx(theirs, abs=1e-4, rel=1e-3)


@pytest.mark.parametrize("name", NOT_COVERED)
def test_other_models_are_left_to_the_library(name):
    model = pc.adapt(NOT_COVERED[name]())
    assert accelerated(model) is model
    assert quick_copy(model) is model
    (refit,) = refit_many(model, simulate_many(model, [shocks_for(model)]))
    assert type(refit) is type(model)
    assert np.array_equal(np.isnan(refit.endog), np.isnan(model.endog))


def test_library_takes_over_when_the_search_fails(monkeypatch):
    model = pc.adapt(COVERED["arma"]())
    monkeypatch.setattr(
        batch,
        "maximum_likelihood",
        lambda lags, start, *_: (start, np.zeros(len(start), bool)),
    )
    (refit,) = refit_many(model, [Y[::-1]])
    assert refit.params == pytest.approx(model.refit(Y[::-1]).params)


def test_garch_refits_respect_the_bounds():
    model = pc.adapt(COVERED["gjr"]())
    refits = refit_many(model, list(np.random.default_rng(2).standard_normal((8, 1200))))
    for refit in refits:
        rows, limits = refit.constraints
        assert (rows @ refit.params >= limits - 1e-7).all()
    assert sum(len(refit._at_bounds) > 0 for refit in refits) >= 3


def test_series_of_another_length_is_refused():
    with pytest.raises(pc.PortcheckError, match="template's shape"):
        refit_many(pc.adapt(COVERED["arma"]()), [Y[:100]])
