"""The tests on several series, and VAR fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR, AutoReg

import portcheck as pc
from benchmarks import processes
from portcheck.model.adapter import moved, residuals_of
from portcheck.numerics.transforms import LEVELS
from tests.support import reference

TESTS = {"hosking": pc.Hosking, "li_mcleod": pc.LiMcLeod, "mahdi_mcleod": pc.MahdiMcLeod}
MACRO = reference.series("macro")
EXOG = np.random.default_rng(0).standard_normal(len(MACRO))
ROWS = [row for row in reference.peers(*TESTS) if row.series == "macro"]


@pytest.fixture(scope="module")
def fit():
    quarters = pd.period_range("1959Q2", periods=len(MACRO), freq="Q")
    return VAR(pd.DataFrame(MACRO, quarters, ["gdp", "cons", "inv"])).fit(2)


@pytest.mark.parametrize("row", ROWS, ids=reference.row_id)
def test_against_r(row):
    result = TESTS[row.test](row.lags).test(reference.adapter(row))
    assert result.statistic == pytest.approx(row.statistic, rel=1e-9)
    assert result.pvalue == pytest.approx(row.pvalue, rel=0.01, abs=1e-15)


def test_against_statsmodels(fit):
    theirs, ours = fit.test_whiteness(8, adjusted=True), pc.Hosking(8).test(fit)
    assert (ours.statistic, ours.pvalue) == pytest.approx((theirs.test_statistic, theirs.pvalue))


@pytest.mark.parametrize("test", TESTS.values())
def test_invariances_and_squares(fit, test):
    mixed = MACRO @ np.array([[1e6, 2, 0], [0, 1, 1e-3], [3, 0, 1e-3]]) + 5
    assert test(5).test(mixed).statistic == pytest.approx(test(5).test(MACRO).statistic)
    squares, direct = test(5, transform="square").test(fit), test(5).test(fit.resid**2)
    assert (squares.statistic, squares.null) == (pytest.approx(direct.statistic), direct.null)


def test_a_determinant_too_large_for_the_sample_gets_a_note(fit):
    assert not pc.MahdiMcLeod(10).test(fit).notes
    assert "may be too small" in pc.MahdiMcLeod(20).test(fit).notes[0]


def test_one_series_is_the_special_case():
    fit, exact = AutoReg(MACRO[:, 0], 1).fit(), pc.WeightedChiSquare()
    ours, theirs = pc.Hosking(6, null=exact).test(fit), pc.LjungBox(6, null=exact).test(fit)
    assert ours.statistic == pytest.approx(theirs.statistic * ours.nobs / (ours.nobs + 2))


@pytest.mark.parametrize("transform", ["level", "abs"])
def test_the_effect_of_estimation_against_finite_differences(transform):
    """Moving the coefficients by their influence moves the correlations by the predicted amount."""
    rng = np.random.default_rng(0)
    y = processes.arma(rng, (2, 100000), [0.6], kind="skewed").T @ np.array([[1, 0.5], [0, 2]])
    model, pairs = pc.adapt(VAR(y).fit(1)), [(transform, transform)]
    # The mean influence of the rows with large first errors is a direction in which to move.
    rows = (model.residuals[:, 0] > 0) & (y[:-1, 1] > 0)
    step = model.score[rows].mean(axis=0) @ np.linalg.inv(-model.hessian / model.nobs)
    ahead, behind = (
        moved(model, params=model.params + size * step)._shocks.correlations(pairs, 2).ravel()
        for size in (0.01, -0.01)
    )
    influence = residuals_of(model).shocks.influence(pairs, 2, residuals_of(model).estimation)
    plain = residuals_of(model).shocks.influence(pairs, 2, None)
    predicted = (np.vstack([*influence.terms()]) - np.vstack([*plain.terms()]))[rows].mean(axis=0)
    assert np.abs(predicted).max() > 0.08
    assert_allclose(predicted, (ahead - behind) / 0.02, atol=0.025)  # three standard errors


def test_the_two_covariances_agree_for_independent_skewed_errors():
    y = processes.arma(np.random.default_rng(1), (2, 50000), [0.6], kind="skewed").T
    model = pc.adapt(VAR(y @ np.array([[1, 0.5], [0, 2]])).fit(1))
    for pair in (LEVELS, ("abs", "abs")):
        influence = (
            residuals_of(model).shocks.influence([pair], 3, residuals_of(model).estimation).head(2)
        )
        assert_allclose(influence.covariance("iid"), influence.covariance("martingale"), atol=0.15)


def test_the_covariance_loses_k_squared_degrees_a_lag_of_the_var():
    y = processes.arma(np.random.default_rng(0), (2, 5000), [0.3]).T
    model = pc.adapt(VAR(y).fit(1))
    covariance = (
        residuals_of(model)
        .shocks.influence([LEVELS], 6, residuals_of(model).estimation)
        .covariance("iid")
    )
    assert_allclose(np.linalg.eigvalsh(covariance), [0] * 4 + [1] * 20, atol=0.15)


@pytest.mark.parametrize("options", [{}, {"trend": "ct"}, {"trend": "n"}, {"maxlags": 0}])
@pytest.mark.parametrize("exog", [None, EXOG])
def test_conformance_and_refits(options, exog):
    options = {"maxlags": 2, **options}
    model = pc.adapt(VAR(MACRO, exog).fit(**options))
    pc.testing.check_adapter(model, replications=10)
    y = model.simulate(np.pad(model.std_residuals, [(model.startup, 0), (0, 0)]))
    assert_allclose(y, MACRO, atol=1e-9)
    y = model.simulate(np.random.default_rng(0).standard_normal(MACRO.shape))
    assert_allclose(model.refit(y).residuals, VAR(y, exog).fit(**options).resid, atol=1e-8)
    assert residuals_of(model).origin.classical == (exog is None or not options["maxlags"])


def test_a_later_fit_of_the_same_model_changes_nothing():
    model = VAR(MACRO)
    fit = model.fit(2)
    before = fit.diagnose().pvalue
    model.fit(4, trend="ctt")
    assert fit.diagnose().pvalue == pytest.approx(before)


def test_the_report(fit):
    report = fit.diagnose()
    assert list(report.results) == ["mean", "variance"]
    assert "martingale" in report["mean"].looks["portmanteau"].null
    assert report["mean"].correlogram.pairs[1] == ("level gdp", "level cons")
    assert pc.adapt(fit).index.equals(fit.resid.index)
    assert "VAR(2)" in str(report.summary())
    with pytest.raises(pc.PortcheckError, match="Use Hosking"):
        pc.LjungBox().test(fit)


def test_a_lead_of_one_series_over_another_is_found_and_named():
    y = np.random.default_rng(0).standard_normal((400, 2))
    y[3:, 0] += 0.5 * y[:-3, 1]
    result = pc.diagnose(y)["mean"]
    values = result.correlogram.values
    assert result.pvalue < 1e-4
    assert np.unravel_index(values.argmax(), values.shape) == (1, 2)


@pytest.mark.slow
def test_the_mean_question_holds_its_level_when_volatility_clusters():
    rng, rejected = np.random.default_rng(0), np.zeros(2)
    for _ in range(100):
        common = processes.garch(rng, 500, 0.1, 0.3, 0.0, 0.6)
        fit = VAR(common[:, None] * rng.standard_normal((500, 2))).fit(1)
        report = fit.diagnose(
            tests=[pc.Hosking(), pc.Hosking(null=pc.WeightedChiSquare("martingale"))]
        )
        rejected += [row.pvalue <= 0.05 for row in report]
    assert rejected[0] > 15
    assert rejected[1] <= 9


def test_a_row_with_a_missing_value_is_a_gap():
    holed, whole_row = MACRO.copy(), MACRO.copy()
    holed[50, 1] = whole_row[50] = np.nan
    first, second = (pc.Hosking(4).test(values) for values in (holed, whole_row))
    assert (first.nobs, first.pvalue) == (len(MACRO) - 1, pytest.approx(second.pvalue))


def test_too_many_correlations_are_refused_before_they_are_built():
    y = np.random.default_rng(0).standard_normal((300, 21))
    with pytest.raises(pc.PortcheckError, match="at most 9 lags"):
        pc.Hosking(null=pc.WeightedChiSquare()).test(y)
    assert pc.Hosking().test(y).null == "chi-square(4410)"
