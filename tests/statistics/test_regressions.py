import numpy as np
import pytest
import statsmodels.api as sm
from arch import arch_model
from arch.univariate import EWMAVariance, ZeroMean

import portcheck as pc
from benchmarks import processes
from tests.support import reference


@pytest.fixture(scope="module")
def garch_fit():
    return arch_model(reference.series("sp500")).fit(disp="off")


def with_gaps(seed):
    y = processes.garch(np.random.default_rng(seed), 400)
    y[[30, 31, 200, 333]] = np.nan
    return y


@pytest.mark.parametrize("row", reference.peers("arch_lm"), ids=reference.row_id)
def test_arch_lm_agrees_with_r(row):
    result = pc.ArchLM(row.lags).test(reference.adapter(row))
    assert result.statistic == pytest.approx(row.statistic, rel=1e-9)
    assert result.pvalue == pytest.approx(row.pvalue, rel=1e-6)


def test_arch_lm_leaves_out_rows_with_a_gap():
    squares = with_gaps(0) ** 2
    lagged = np.column_stack([squares[3 - lag : -lag] for lag in (1, 2, 3)])
    ols = sm.OLS(squares[3:], sm.add_constant(lagged), missing="drop").fit()
    assert pc.ArchLM(3).test(with_gaps(0)).statistic == pytest.approx(ols.nobs * ols.rsquared)


def test_arch_lm_refuses_a_regression_with_no_spare_rows():
    with pytest.raises(pc.PortcheckError, match="complete rows"):
        pc.ArchLM(10).test(np.random.default_rng(0).standard_normal(20))


def sign_regression(residuals, eta):
    past = residuals[:-1]
    terms = np.column_stack([past < 0, past * (past < 0), past * (past >= 0)])
    return sm.OLS(eta[1:] ** 2, sm.add_constant(terms), missing="drop").fit()


def test_sign_bias_is_the_wald_test_of_its_regression(garch_fit):
    ols = sign_regression(garch_fit.resid.to_numpy(), garch_fit.std_resid.to_numpy())
    result = pc.SignBias(null=pc.ChiSquare()).test(garch_fit)
    assert result.statistic == pytest.approx(3 * ols.fvalue, rel=1e-8)
    assert result.null == "chi-square(3)"
    terms = result.details["terms"].values()
    for name, expected in [
        ("coefficient", ols.params),
        ("t", ols.tvalues),
        ("usual_pvalue", ols.pvalues),
    ]:
        assert [term[name] for term in terms] == pytest.approx(expected[1:], rel=1e-6)


def test_sign_bias_skips_pairs_across_a_gap():
    y = with_gaps(1)
    result = pc.SignBias().test(y)
    assert result.statistic == pytest.approx(3 * sign_regression(y, y).fvalue)
    exact = pc.SignBias(null=pc.WeightedChiSquare()).test(y)
    assert exact.pvalue == pytest.approx(result.pvalue, rel=0.02)


def test_sign_bias_needs_both_signs():
    with pytest.raises(pc.PortcheckError, match="each sign"):
        pc.SignBias().test(np.random.default_rng(0).exponential(size=50))


@pytest.mark.parametrize("kind", [pc.ArchLM, pc.SignBias])
def test_after_garch_the_chi_square_is_replaced_or_doubted(kind, garch_fit):
    default, classical = kind().test(garch_fit), kind(null=pc.ChiSquare()).test(garch_fit)
    assert default.null.startswith("weighted chi-square")
    assert default.pvalue < classical.pvalue
    assert any("does not hold" in note for note in classical.notes)


@pytest.mark.parametrize("kind", [pc.ArchLM, pc.SignBias])
def test_short_heavy_tailed_garch_fits_get_a_note(kind):
    y = processes.garch(np.random.default_rng(0), 600, kind="t(4)")
    assert any("rough" in note for note in kind().test(arch_model(y).fit(disp="off")).notes)


@pytest.mark.parametrize("test", [pc.ArchLM(), pc.SignBias()])
def test_the_arma_form_of_a_garch_model_has_no_variance_to_test(test):
    with pytest.raises(pc.PortcheckError, match="cluster even when the model is right"):
        test.test(pc.PowerGARCHAdapter(reference.series("sp500")[:500], power=1.0))


def test_a_fit_without_parameters_is_not_taken_for_bare_residuals():
    fit = ZeroMean(reference.series("sp500")[:1000], volatility=EWMAVariance()).fit(disp="off")
    assert pc.SignBias().test(fit).notes == ()
    result = pc.GoodnessOfFit().test(fit)
    classical = pc.GoodnessOfFit(null=pc.ChiSquare()).test(fit)
    assert result.pvalue == pytest.approx(classical.pvalue, rel=0.1)
