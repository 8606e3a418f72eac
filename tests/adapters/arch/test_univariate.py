"""Fits of arch, in every state."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from arch import arch_model, univariate
from numpy.testing import assert_allclose

import portcheck as pc
from benchmarks import processes
from portcheck.model.adapter import residuals_of
from tests.support import reference
from tests.support.samples import RETURNS, assert_conforms, assert_same_answer, notes, pvalues

N = len(RETURNS)
X = np.random.default_rng(1).standard_normal((N, 1))
DATED = pd.Series(RETURNS, pd.bdate_range("2020-01-01", periods=N))


def fitted(y=RETURNS, fit=None, **options):
    return arch_model(y, **options).fit(disp="off", **(fit or {}))


def built(volatility, mean=univariate.ConstantMean, **options):
    return mean(RETURNS, volatility=volatility, **options).fit(disp="off")


@pytest.fixture(scope="module")
def fit():
    return fitted()


MODELS = {
    "GJR, skew-t, subset lags": lambda: fitted(mean="AR", lags=[1, 3], o=1, dist="skewt"),
    "TARCH": lambda: fitted(o=1, power=1.0),
    "power GARCH": lambda: fitted(power=1.5, mean="Zero"),
    "APARCH": lambda: fitted(vol="APARCH", o=1),
    "APARCH, fixed delta": lambda: built(univariate.APARCH(delta=1.5)),
    "EGARCH, GED": lambda: fitted(vol="EGARCH", o=1, dist="ged"),
    "FIGARCH": lambda: built(univariate.FIGARCH(truncation=100)),
    "HARCH": lambda: fitted(vol="HARCH", p=[1, 5]),
    "EWMA": lambda: built(univariate.EWMAVariance(None)),
    "no parameters": lambda: univariate.ZeroMean(RETURNS, volatility=univariate.EWMAVariance()).fit(
        backcast=3.0
    ),
    "RiskMetrics 2006": lambda: built(univariate.RiskMetrics2006()),
    "MIDAS": lambda: built(univariate.MIDASHyperbolic(asym=True)),
    "given variance": lambda: built(univariate.FixedVariance(1 + X[:, 0] ** 2), hold_back=4),
    "constant variance": lambda: built(None, univariate.ARX, lags=2),
    "HAR": lambda: fitted(mean="HAR", lags=[1, 5, 22]),
    "rotated HAR": lambda: built(
        univariate.GARCH(), univariate.HARX, lags=[1, 5], use_rotated=True
    ),
    "regression": lambda: fitted(x=X, mean="LS"),
    "ignored regressors": lambda: fitted(x=X, lags=3),
    "own backcast": lambda: fitted(fit={"backcast": 4.0}),
    "own backcast, in logs": lambda: fitted(vol="EGARCH", fit={"backcast": 4.0}),
    "window": lambda: fitted(
        x=X, mean="ARX", lags=1, hold_back=5, fit={"first_obs": 30, "last_obs": 550}
    ),
    "rescaled": lambda: fitted(RETURNS / 100, rescale=True, mean="AR", lags=1),
    "fixed": lambda: arch_model(RETURNS).fix([0, 0.1, 0.15, 0.7], first_obs=20),
}


@pytest.mark.parametrize("name", MODELS)
def test_conformance_and_the_librarys_own_path(name):
    fit = MODELS[name]()
    model, used = pc.adapt(fit), ~np.isnan(fit.resid)
    assert_allclose(model.residuals, fit.resid[used], atol=1e-12)
    assert_allclose(model.variance, fit.conditional_volatility[used] ** 2, rtol=1e-12)
    assert_conforms(model)


@pytest.mark.parametrize(
    ("volatility", "form"), [(univariate.GARCH, "vol"), (univariate.EGARCH, "log")]
)
def test_arch_in_mean_takes_its_term_out_of_the_residuals(volatility, form):
    fit = built(volatility(), univariate.ARCHInMean, lags=1, form=form)
    model, (constant, slope, kappa) = pc.adapt(fit), fit.params.iloc[:3]
    term = np.sqrt(model.variance) if form == "vol" else np.log(model.variance)
    assert_allclose(model.residuals, RETURNS[1:] - constant - slope * RETURNS[:-1] - kappa * term)
    assert model.traits.in_mean
    assert_conforms(model, replications=5)


@pytest.mark.slow
def test_the_level_on_simulated_fits():
    assert_conforms(fitted(vol="EGARCH"), replications=20)


def test_the_fit_is_left_alone_and_copies_agree():
    fit, copied = (fitted(fit={"first_obs": 100}) for _ in range(2))
    fit.diagnose(null=pc.MonteCarlo(5, rng=0))
    assert_allclose(fit.std_err, copied.std_err, rtol=0)
    for clone in (copy.deepcopy(fit), pickle.loads(pickle.dumps(fit))):
        assert_same_answer(clone, copied)


def test_a_fit_whose_model_was_moved_to_another_sample_is_refused():
    fit = fitted(fit={"first_obs": 100})
    fit.model.fix(fit.params)
    with pytest.raises(pc.PortcheckError, match="do not reproduce"):
        fit.diagnose()


def test_a_window_is_the_fit_of_that_slice():
    dates = {"first_obs": DATED.index[30], "last_obs": DATED.index[550]}
    window = fitted(DATED, dates, mean="AR", lags=2)
    assert pc.adapt(window).index.equals(DATED.index[32:550])
    assert_same_answer(window, fitted(DATED[30:550], mean="AR", lags=2))
    assert pc.adapt(fitted(mean="AR", lags=2, hold_back=10)).nobs == N - 10


def test_rescaling_changes_nothing(fit):
    assert_same_answer(fitted(RETURNS / 100, rescale=True), fit, 1e-3)


def test_fixed_parameters_get_no_correction():
    fixed = arch_model(RETURNS, mean="AR", lags=1).fix([0, 0, 0.1, 0.15, 0.7])
    assert residuals_of(pc.adapt(fixed)).estimation is None
    assert pc.LjungBox(10).test(fixed).null == "chi-square(10)"
    assert "not estimated" in notes(fixed)


def test_stuck_at_the_starting_values_however_near_they_are():
    for seed in range(8):
        y = processes.garch(np.random.default_rng(seed), 1000)
        stuck = fitted(y / 100, {"show_warning": False}, rescale=False)
        assert np.isfinite(pvalues(stuck)).all()
        assert "rescale=True" in notes(stuck)
    assert not notes(fitted(y / 100, rescale=True))


def test_not_converged():
    early = fitted(fit={"options": {"maxiter": 1}, "show_warning": False})
    assert np.isfinite(pvalues(early)).all()
    assert "did not converge" in notes(early)


def test_gjr_on_the_sp500_ends_on_a_bound():
    fit = fitted(reference.series("sp500"), o=1)
    assert np.isfinite(pvalues(fit)).all()
    assert notes(fit) == "On a bound, and treated as fixed there: alpha[1]."


@pytest.mark.parametrize("dist", ["normal", "t"])
def test_garch_on_white_noise(dist):
    fits = [fitted(np.random.default_rng(s).standard_normal(300), dist=dist) for s in range(8)]
    assert all(np.isfinite(pvalues(fit)).all() for fit in fits)
    flat = [fit for fit in fits if fit.params["alpha[1]"] < 1e-6]
    assert flat
    assert all("beta is not identified" in notes(fit) for fit in flat)
    model = pc.adapt(flat[0])
    assert model.refit(RETURNS[:300]).params[2] > 0.05


def test_a_refit_leaves_the_warning_filters_alone(fit):
    before = list(warnings.filters)
    pc.adapt(fit).refit(RETURNS[::-1].copy())
    assert warnings.filters == before


def test_structure():
    terms = pc.adapt(MODELS["TARCH"]()).traits
    assert (terms.volatility, terms.asymmetric, terms.garch, terms.power) == ("GARCH", 1, 1, 1.0)
    assert pc.adapt(MODELS["APARCH, fixed delta"]()).traits.power == 1.5
    assert pc.adapt(MODELS["MIDAS"]()).traits.asymmetric == 1
    assert not residuals_of(pc.adapt(MODELS["constant variance"]())).heteroskedastic
    assert pc.LjungBox(10).test(MODELS["HAR"]()).null.startswith("weighted")
