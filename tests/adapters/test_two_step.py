"""A mean fit, then arch on its residuals."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.api import ARIMA, AutoReg, ETSModel

import portcheck as pc
from portcheck.model.adapter import residuals_of
from tests.support.samples import RETURNS, assert_conforms, assert_same_answer, notes, with_gaps

Y = lfilter([1], [1, -0.5], RETURNS)


def garch(residuals, fit=None, **options):
    model = arch_model(residuals, **{"mean": "Zero", "rescale": False, **options})
    return model.fit(disp="off", **(fit or {}))


@pytest.fixture(scope="module")
def first():
    return ARIMA(Y, order=(1, 0, 0)).fit()


@pytest.fixture(scope="module")
def second(first):
    return garch(first.resid)


@pytest.fixture(scope="module")
def integrated():
    y = pd.Series(30 + Y.cumsum(), pd.bdate_range("2020-01-01", periods=len(Y)))
    return ARIMA(y, order=(1, 1, 0)).fit()


def test_conformance_and_both_fits_own_values(first, second):
    model = pc.TwoStepAdapter(first, second)
    assert_allclose(model.std_residuals, second.std_resid, atol=1e-7)
    assert model.param_names == ["const", "ar.L1", "omega", "alpha[1]", "beta[1]"]
    assert (model.traits.ar, model.traits.garch, model._notes) == ((1,), 1, ())
    assert_conforms(model, replications=40)


@pytest.mark.parametrize(
    ("mean_fit", "options"),
    [
        (lambda: AutoReg(Y, 2).fit(), {"vol": "EGARCH", "dist": "t", "mean": "Constant"}),
        (
            lambda: ARIMA(with_gaps(Y, 0, 50, 51, 300), order=(1, 0, 0)).fit(),
            {"o": 1, "hold_back": 3},
        ),
        (lambda: ETSModel(Y.cumsum() + 3 * RETURNS[::-1]).fit(disp=False), {}),
    ],
)
def test_other_steps(mean_fit, options):
    fit = mean_fit()
    assert_conforms(pc.TwoStepAdapter(fit, garch(10 * fit.resid[~np.isnan(fit.resid)], **options)))


def test_one_observation_moves_the_estimates_as_the_equations_say():
    """The influence of the first step is unweighted, and it reaches the second step."""
    y = lfilter([1], [1, -0.5], RETURNS)
    first = AutoReg(y, 1).fit()
    model = pc.TwoStepAdapter(first, garch(first.resid, o=1))
    influence = model.score @ residuals_of(model).estimation.inverse.T
    design = np.c_[np.ones(len(y) - 1), y[:-1]]
    least_squares = design * first.resid[:, None] @ np.linalg.inv(design.T @ design / len(design))
    assert_allclose(influence[:, :2], least_squares, atol=1e-8)
    location, scale = model._sensitivities
    assert_allclose(
        model._equations.information[2:, :2], 2 * scale[:, 2:].T @ scale[:, :2] / model.nobs
    )
    assert not location[:, 2:].any()


def test_units_of_the_second_step_change_nothing(first, second):
    plain = pc.TwoStepAdapter(first, second)
    for other in (garch(10 * first.resid), garch(first.resid / 100, rescale=True)):
        model = pc.TwoStepAdapter(first, other)
        assert_same_answer(model, plain, 2e-3)
        assert_allclose(model.variance, plain.variance, rtol=1e-2)


def test_the_samples_are_lined_up(integrated):
    cut = pc.TwoStepAdapter(integrated, garch(integrated.resid.iloc[5:-7]))
    window = pc.TwoStepAdapter(
        integrated, garch(integrated.resid, {"first_obs": 5, "last_obs": len(Y) - 7})
    )
    assert cut.index.equals(integrated.resid.index[5:-7])
    assert_same_answer(cut, window)
    assert not notes(cut)
    assert_conforms(cut)


def test_notes_on_how_the_steps_were_joined(first, integrated):
    spoiled = pc.TwoStepAdapter(integrated, garch(integrated.resid))
    assert spoiled.nobs == len(Y) - 1
    assert "Start-up residuals (1)" in notes(spoiled)
    assert 'mean="Zero"' in notes(pc.TwoStepAdapter(first, garch(first.resid, mean="Constant")))
    assert "covers only 300" in notes(pc.TwoStepAdapter(first, garch(first.resid[300:])))


def test_a_step_that_was_not_estimated_is_held(first):
    fixed = arch_model(first.resid, mean="Zero").fix([0.1, 0.15, 0.7])
    inverse = pc.TwoStepAdapter(first, fixed)._estimation.inverse
    assert inverse[1, 1] > 0
    assert_allclose(inverse[2:], 0, atol=1e-12)


def test_fits_that_do_not_belong_together(first, second):
    other = ARIMA(Y, order=(2, 0, 0)).fit()
    for mean_fit, variance_fit, message in [
        (first, garch(Y), "do not belong together"),
        (other, second, "do not belong together"),
        (ARIMA(Y[:300], order=(1, 0, 0)).fit(), second, "do not belong together"),
        (second, first, "comes first"),
        (first.resid, second, "comes first"),
        (first, other, "must be a fit of arch"),
        (first, garch(first.resid, mean="AR", lags=1), "a mean of its own"),
    ]:
        with pytest.raises(pc.PortcheckError, match=message):
            pc.TwoStepAdapter(mean_fit, variance_fit)


@pytest.mark.slow
def test_a_refit_repeats_both_steps_and_monte_carlo_agrees(first, second):
    model = pc.TwoStepAdapter(first, second)
    y = model.simulate(np.random.default_rng(0).standard_normal(len(Y)))
    again = ARIMA(y, order=(1, 0, 0)).fit()
    expected = pc.TwoStepAdapter(again, garch(again.resid))
    assert_allclose(model.refit(y).params, expected.params, atol=2e-3)
    simulated = pc.LjungBox(5, null=pc.MonteCarlo(99, rng=0)).test(model)
    assert simulated.pvalue == pytest.approx(pc.LjungBox(5).test(model).pvalue, abs=0.15)
