"""The tests of Wong and Ling and of Mahdi, against their formulas."""

import numpy as np
import pytest
from arch import arch_model
from scipy import linalg, stats
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes
from benchmarks.papers.mahdi_models import MODELS
from benchmarks.papers.replication import ar_garch, arma_fits
from tests.support import transcriptions

LAGS = 4
BOTH = [("level", "level"), ("square", "square")]
CROSS = {(1, 2): ("level", "square"), (2, 1): ("square", "level")}


@pytest.fixture(scope="module")
def model():
    y = ar_garch(np.random.default_rng(0), 1, 1500, 0.8, 0.1, [0.15], [], [0.75])[0]
    return pc.adapt(arch_model(y, mean="AR", lags=1).fit(disp="off"))


def printed_matrices(model):
    """Return the diagonal blocks of (3.7), from (3.8) to (3.11)."""
    n, e, h = model.nobs, model.std_residuals, model.variance[:, None]
    mean, variance = model.mean_derivatives / np.sqrt(h), model.variance_derivatives / h
    inverse = np.linalg.inv((mean.T @ mean + variance.T @ variance / 2) / n)
    lags, u = range(1, LAGS + 1), e**2 - 1
    jacobian = {
        (1, 1): ([e[:-k] @ mean[k:] / n for k in lags], 1),
        (2, 2): ([u[:-k] @ variance[k:] / n for k in lags], 4),
        (1, 2): ([u[:-k] @ mean[k:] / n for k in lags], 2),
        (2, 1): ([u[k:] @ mean[:-k] / n for k in lags], 2),
    }
    return {
        key: np.eye(LAGS) - x @ inverse @ np.transpose(x) / c for key, (x, c) in jacobian.items()
    }


@pytest.mark.parametrize("ljung_box", [False, True])
@pytest.mark.parametrize("cross", CROSS)
def test_each_form_of_mahdi_equals_its_formula(model, cross, ljung_box):
    n, pairs = model.nobs, [*BOTH, CROSS[cross]]
    r = transcriptions.correlations(model.std_residuals, pairs, LAGS)
    r = r * np.tile(np.sqrt((n + 2) / (n - np.arange(1, LAGS + 1))), 3) ** ljung_box
    blocks = printed_matrices(model)
    matrix = linalg.block_diag(blocks[1, 1], blocks[2, 2], blocks[cross])
    expected = {
        "sum": (n * r @ r, "weighted chi-square (iid errors)"),
        "wald": (transcriptions.wald(model, pairs, LAGS), "chi-square(12)"),
        "published": (n * r @ np.linalg.solve(matrix, r), "chi-square(10)"),
    }
    for form, (statistic, null_name) in expected.items():
        result = pc.MixedPortmanteau(LAGS, cross=cross, form=form, ljung_box=ljung_box).test(model)
        assert (result.statistic, result.null) == (pytest.approx(statistic, rel=1e-8), null_name)
        assert any("published form" in note for note in result.notes) == (form == "published")


def test_each_form_of_wong_ling_equals_its_formula(model):
    n, r = model.nobs, transcriptions.correlations(model.std_residuals, BOTH, LAGS)
    matrix = linalg.block_diag(np.eye(LAGS), printed_matrices(model)[2, 2])
    assert pc.WongLing(LAGS).test(model).statistic == pytest.approx(n * r @ r)
    wald = pc.WongLing(LAGS, form="wald").test(model)
    assert wald.statistic == pytest.approx(transcriptions.wald(model, BOTH, LAGS))
    expected = stats.chi2.sf(n * r @ np.linalg.solve(matrix, r), 2 * LAGS - 1)
    assert pc.WongLing(LAGS, form="published").test(model).pvalue == pytest.approx(expected)


def test_an_indefinite_published_matrix_is_refused():
    y = processes.arma(np.random.default_rng(1), 300, [0.3], kind="skewed")
    with pytest.raises(pc.PortcheckError, match="not positive definite"):
        pc.MixedPortmanteau(form="published").test(ARIMA(y, order=(1, 0, 0)).fit())


def test_a_direction_that_the_fit_fixes_loses_its_degree_of_freedom():
    y = processes.arma(np.random.default_rng(2), 600, [0.2])
    fit = ARIMA(y, order=(1, 0, 0)).fit()
    result = pc.WongLing(10, form="wald").test(fit)
    assert result.null == "chi-square(19)"
    assert "1 of the 20" in result.notes[0]
    bare = pc.ResidualAdapter(fit.resid, fitdf=1)
    assert pc.WongLing(10, form="wald").test(bare).null == "chi-square(19)"


def test_they_reject_the_models_that_they_are_made_for():
    rng = np.random.default_rng(3)
    threshold = ARIMA(MODELS["B3"](rng, 1, 400)[0], order=(1, 0, 0)).fit()
    assert pc.MixedPortmanteau(5, cross=(1, 2)).test(threshold).pvalue < 1e-3
    leverage = arch_model(processes.garch(rng, 2000, 0.1, 0.0, 0.5, 0.5)).fit(disp="off")
    assert pc.MixedPortmanteau(5, cross=(2, 1)).test(leverage).pvalue < 1e-3
    clustered = ARIMA(MODELS["D2"](rng, 1, 400)[0], order=(1, 0, 0)).fit()
    assert pc.WongLing(5).test(clustered).pvalue < 1e-3


@pytest.mark.slow
def test_they_hold_their_level_under_skewed_errors():
    series = processes.arma(np.random.default_rng(4), (200, 400), [0.5], kind="skewed")
    tests = [pc.WongLing(5), pc.MixedPortmanteau(5), pc.MixedPortmanteau(5, form="wald")]
    pvalues = np.array([[t.test(fit).pvalue for t in tests] for fit in arma_fits(series, 1, 0)])
    assert np.mean(pvalues < 0.05, axis=0).max() < 0.1
    assert np.mean(pvalues < 0.5, axis=0).min() > 0.25


@pytest.mark.parametrize(
    "options", [{"cross": (2, 2)}, {"cross": "12"}, {"form": "full"}, {"ljung_box": "yes"}]
)
def test_bad_options(options):
    with pytest.raises(pc.PortcheckError, match=f"{next(iter(options))} must be"):
        pc.MixedPortmanteau(**options)


def test_the_sum_gets_the_degrees_of_freedom_of_the_paper_on_request_with_a_note():
    fit = ARIMA(processes.arma(np.random.default_rng(5), 300, [0.5]), order=(1, 0, 0)).fit()
    result = pc.MixedPortmanteau(5, null=pc.ChiSquare()).test(fit)
    assert result.null == "chi-square(13)"
    assert "one too few" in result.notes[0]


@pytest.mark.parametrize("form", ["sum", "wald"])
@pytest.mark.parametrize("seed", range(3))
def test_the_larger_has_the_tail_of_either(form, seed):
    y = np.random.default_rng(seed).standard_normal(4000)
    larger, *parts = (
        pc.MixedPortmanteau(5, cross=cross, form=form).test(y) for cross in ("max", (1, 2), (2, 1))
    )
    assert larger.statistic == pytest.approx(max(each.statistic for each in parts))
    shared, first, second = np.random.default_rng(0).chisquare([[10], [5], [5]], (3, 200_000))
    expected = np.mean(shared + np.maximum(first, second) > larger.statistic)
    assert larger.pvalue == pytest.approx(expected, abs=0.02)
    drawn = pc.MixedPortmanteau(5, cross="max", null=pc.MonteCarlo(199, rng=0)).test(y)
    assert drawn.pvalue == pytest.approx(expected, abs=0.12)
