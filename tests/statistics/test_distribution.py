import numpy as np
import pytest
from arch import arch_model
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes


@pytest.fixture(scope="module")
def heavy():
    return processes.garch(np.random.default_rng(0), 3000, kind="t(4)")


def test_statistic_is_pearsons(heavy):
    fit = arch_model(heavy, dist="t").fit(disp="off")
    df = fit.params["nu"]
    uniforms = stats.t.cdf(fit.std_resid * np.sqrt(df / (df - 2)), df)
    expected = stats.chisquare(np.histogram(uniforms, np.linspace(0, 1, 31))[0])
    result = pc.GoodnessOfFit(bins=30, null=pc.ChiSquare()).test(fit)
    assert (result.statistic, result.pvalue) == pytest.approx(tuple(expected))
    assert any("ignores the estimated" in note for note in result.notes)


def test_it_tells_the_right_density_from_a_wrong_one(heavy):
    normal, student = (
        pc.GoodnessOfFit().test(arch_model(heavy, dist=dist).fit(disp="off")).pvalue
        for dist in ("normal", "t")
    )
    assert normal < 1e-8
    assert student > 0.05


def test_the_chi_square_pvalue_is_the_larger_only_for_the_right_density(heavy):
    def ratio(y):
        fit = arch_model(y, vol="constant").fit(disp="off")
        plain, adjusted = (pc.GoodnessOfFit(null=null).test(fit) for null in (pc.ChiSquare(), None))
        assert not any("large side" in note for note in plain.notes)
        return plain.pvalue / adjusted.pvalue

    assert ratio(heavy) < 1 < ratio(np.random.default_rng(0).standard_normal(3000))


def test_weights_are_those_of_chernoff_and_lehmann():
    # For a normal mean and variance, g - 3 weights are one, and two lie between zero and one.
    y = np.random.default_rng(0).standard_normal(20000)
    model = pc.adapt(arch_model(y, vol="constant").fit(disp="off"))
    covariance = pc.GoodnessOfFit(bins=5).quadratic_form(model).influence.covariance("iid")
    edges = stats.norm.ppf([1e-300, 0.2, 0.4, 0.6, 0.8, 1 - 1e-16])
    by_mean, by_scale = np.diff(stats.norm.pdf(edges)), np.diff(edges * stats.norm.pdf(edges))
    expected = [0, 1 - 5 * by_mean @ by_mean, 1 - 5 * by_scale @ by_scale / 2, 1, 1]
    assert np.linalg.eigvalsh(covariance) == pytest.approx(expected, abs=0.025)


def test_bins_shrink_by_default_and_are_checked_when_given():
    fit = ARIMA(np.random.default_rng(0).standard_normal(40)).fit()
    assert pc.GoodnessOfFit().test(fit).details["bins"] == 8
    with pytest.raises(pc.PortcheckError, match="at most 8"):
        pc.GoodnessOfFit(bins=9).test(fit)
    with pytest.raises(pc.PortcheckError, match="bins must"):
        pc.GoodnessOfFit(bins=1)
    with pytest.raises(pc.PortcheckError, match="none here"):
        pc.GoodnessOfFit().test(fit.resid)
    with pytest.raises(pc.PortcheckError):
        pc.GoodnessOfFit(null=pc.MonteCarlo(19, innovations="residuals")).test(fit)
