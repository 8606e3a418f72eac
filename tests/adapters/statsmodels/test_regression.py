"""AutoReg, ARDL and OLS fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.formula.api import ols
from statsmodels.regression.linear_model import OLS
from statsmodels.tools import add_constant
from statsmodels.tsa.api import ARDL, AutoReg

import portcheck as pc
from tests.support.samples import (
    ARMA,
    NOISE,
    N,
    X,
    assert_conforms,
    assert_same_answer,
    notes,
    with_gaps,
)


def lagged_ols(y):
    return OLS(y[2:], add_constant(np.c_[y[1:-1], y[:-2]]), missing="drop").fit()


MODELS = {
    "AutoReg([1,4])": lambda: AutoReg(ARMA, [1, 4], "ct", True, period=4, hold_back=6).fit(),
    "AutoReg(0)": lambda: AutoReg(NOISE, 0, "n").fit(),
    "AutoReg(2)": lambda: AutoReg(ARMA, 2, exog=X).fit(),
    "ARDL(2,4,4)": lambda: ARDL(ARMA, 2, X, 4).fit(),
    "OLS": lambda: lagged_ols(with_gaps(ARMA, 50, 120)),
}


@pytest.mark.parametrize("name", MODELS)
def test_conformance_and_the_librarys_own_residuals(name):
    fit = MODELS[name]()
    model = pc.adapt(fit)
    assert model.name == name
    assert len(model.param_names) == len(model.params)
    assert_allclose(model.residuals, fit.resid, atol=1e-10)
    assert_allclose(model.variance, np.mean(np.square(fit.resid)))
    assert_conforms(model, replications=20)


def test_score_and_hessian_are_those_of_the_likelihood():
    design = add_constant(X)
    fit = OLS(NOISE, design).fit()
    model, variance = pc.adapt(fit), fit.ssr / N
    assert_allclose(model.score[:, :3], design * fit.resid[:, None] / variance)
    assert_allclose(model.hessian[:3, :3], -design.T @ design / variance, rtol=1e-5)


def test_lags_made_by_hand_are_found_and_simulated():
    by_hand, built_in = pc.adapt(lagged_ols(ARMA)), pc.adapt(AutoReg(ARMA, 2).fit())
    assert (by_hand.traits.ar, by_hand.fitdf) == ((1, 2), 2)
    assert_same_answer(by_hand, built_in)
    assert_allclose(by_hand.simulate(NOISE[2:]), built_in.simulate(NOISE)[2:])


def test_a_refit_is_the_librarys():
    model = pc.adapt(ARDL(ARMA, 2, X, 1).fit())
    y = model.simulate(NOISE)
    assert_allclose(model.refit(y).params[:-1], ARDL(y, 2, X, 1).fit().params)


def test_the_chi_square_is_kept_for_autoregressions_alone():
    assert pc.LjungBox(10).test(AutoReg(ARMA, 2, "ct").fit()).null == "chi-square(8)"
    assert pc.LjungBox(10).test(lagged_ols(ARMA)).null == "chi-square(8)"
    for fit in (ARDL(ARMA, 2, X, 1).fit(), OLS(NOISE, X).fit()):
        assert pc.LjungBox(10).test(fit).null.startswith("weighted")


def test_rows_that_ols_dropped_come_back_as_gaps():
    frame = pd.DataFrame({"y": with_gaps(ARMA, 0, 30, 31), "x": with_gaps(NOISE, 90)})
    frame.index = pd.date_range("2020-01-01", periods=N)
    arrays = OLS(frame.y, add_constant(frame.x), missing="drop").fit()
    for fit in (arrays, ols("y ~ x", frame).fit()):
        assert pc.adapt(fit).index.equals(frame.dropna().index)
        assert_same_answer(fit, pc.ResidualAdapter(fit.resid.reindex(frame.index)), 0.02)
        assert "gaps (3 missing)" in notes(fit)


def test_gaps_that_autoreg_closed_get_a_note():
    assert "closed the gaps" in notes(AutoReg(with_gaps(ARMA, 30), 2, missing="drop").fit())
    assert not notes(AutoReg(with_gaps(ARMA, 0, N - 1), 2, missing="drop").fit())


def test_applied_parameters_get_no_correction():
    applied = AutoReg(ARMA[:100], 2).fit().apply(ARMA[100:])
    assert pc.LjungBox(10).test(applied).null == "chi-square(10)"
    assert_conforms(applied)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_robust_covariances_and_repeated_regressors_change_nothing():
    fit = OLS(ARMA, add_constant(X)).fit()
    assert_same_answer(fit.get_robustcov_results(), fit)
    repeated = OLS(ARMA, add_constant(np.c_[X, X.sum(axis=1)])).fit()
    assert_same_answer(repeated, fit, tests="portmanteau")


@pytest.mark.parametrize("fitter", [lambda y: AutoReg(y, 2), lambda y: OLS(y, add_constant(X))])
@pytest.mark.parametrize("read_first", [False, True])
def test_an_array_edited_after_the_fit_is_refused(fitter, read_first):
    y = ARMA.copy()
    fit = fitter(y).fit()
    model = pc.adapt(fitter(y).fit())
    if read_first:
        assert len(fit.resid)
    y[100:] += 3
    assert_allclose(model.endog, ARMA)
    with pytest.raises(pc.PortcheckError, match="edited since"):
        fit.diagnose()


@pytest.mark.parametrize("name", ["AutoReg(2)", "ARDL(2,4,4)", "OLS"])
def test_removed_data(name):
    fit = MODELS[name]()
    fit.remove_data()
    with pytest.raises(pc.PortcheckError, match="remove_data"):
        pc.diagnose(fit)


def test_a_dummy_for_one_row_is_no_cause_for_doubt():
    assert not notes(AutoReg(ARMA, 2, exog=np.eye(N)[:, [50, 90]]).fit())


def test_ols_of_missing_values_or_of_several_series_is_refused():
    for y, cause in [(with_gaps(NOISE, 3), 'missing="drop"'), (X, "one at a time")]:
        with pytest.raises(pc.PortcheckError, match=cause):
            OLS(y, add_constant(ARMA)).fit().diagnose()


def test_a_perfect_fit_is_refused():
    with pytest.raises(pc.PortcheckError, match="fits the series exactly"):
        OLS(X @ [1.0, 2.0], X).fit().diagnose()


def test_a_high_level_changes_nothing_until_rounding_does():
    assert_same_answer(AutoReg(ARMA + 1e4, 2).fit(), AutoReg(ARMA, 2).fit(), 1e-4)
    assert "Subtract the level" in notes(AutoReg(ARMA + 1e6, 2).fit())
