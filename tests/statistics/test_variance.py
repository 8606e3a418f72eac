"""The Li-Mak tests and Iqbal's, against R and their formulas."""

import numpy as np
import pytest
from arch import arch_model
from scipy import stats

import portcheck as pc
from benchmarks import processes
from benchmarks.papers.replication import ar_garch, arch_fits
from tests.support import reference, transcriptions

SQUARES = [("square", "square")]
TESTS = [pc.LiMak(6), pc.WeightedLiMak(6), pc.AbsoluteResidual(6)]


@pytest.fixture(scope="module")
def series():
    return ar_garch(np.random.default_rng(0), 1, 1500, 0.4, 0.1, [0.1], [0.15], [0.7])[0]


def fitted(series, **options):
    return pc.adapt(arch_model(series, mean="AR", lags=1, **options).fit(disp="off"))


@pytest.mark.parametrize("row", reference.peers("li_mak", "weighted_li_mak"), ids=reference.row_id)
def test_agrees_with_r(row):
    test = pc.LiMak if row.test == "li_mak" else pc.WeightedLiMak
    result = test(row.lags, skip=row.fitdf).test(reference.adapter(row))
    assert (result.statistic, result.pvalue) == pytest.approx((row.statistic, row.pvalue), rel=1e-9)


@pytest.mark.parametrize(("test", "name"), [(pc.LiMak, "square"), (pc.AbsoluteResidual, "abs")])
def test_wald_forms_equal_their_formula(series, test, name):
    model = fitted(series, o=1)
    expected = transcriptions.wald(model, [(name, name)], 8)
    result = test(8).test(model)
    assert result.statistic == pytest.approx(expected, rel=1e-8)
    assert result.pvalue == pytest.approx(stats.chi2.sf(expected, 8))


def test_the_full_weighted_form_equals_its_formula(series):
    model = fitted(series, o=1)
    r = transcriptions.correlations(model.std_residuals, SQUARES, 8)
    result = pc.WeightedLiMak(8).test(model)
    assert result.statistic == pytest.approx(model.nobs * np.arange(8, 0, -1) / 8 @ r**2)
    assert result.null == "weighted chi-square (iid errors)"


def test_absolute_residual_tends_to_the_corrected_matrix_of_iqbal():
    y = processes.garch(np.random.default_rng(1), 30_000, 0.1, 0.2, 0.0, 0.6, "t(12)")
    model = pc.adapt(arch_model(y, mean="Zero").fit(disp="off"))
    size, jacobian = (
        np.abs(model.std_residuals),
        model.variance_derivatives / model.variance[:, None],
    )
    mean, n = size.mean(), model.nobs
    drift = mean * transcriptions.lagged(size - mean, 5).T @ jacobian / n
    factor = (np.mean(size**4) - 1) / 4 + (mean - np.mean(size**3)) / mean
    correction = (
        drift @ np.linalg.solve(jacobian.T @ jacobian / n, drift.T) * factor / size.var() ** 2
    )
    result = pc.AbsoluteResidual(5).test(model)
    r = result.correlogram.values[0]
    expected = n * r @ np.linalg.solve(np.eye(5) + correction, r)
    assert result.statistic == pytest.approx(expected, rel=0.05)
    errors = np.sqrt(np.diag(np.eye(5) + correction) / n)
    np.testing.assert_allclose(result.correlogram.std_errors[0], errors, rtol=0.03)


@pytest.mark.parametrize(
    ("options", "skip", "skipped", "nulls"),
    [
        ({"vol": "ARCH", "p": 2}, None, 2, ("chi-square(4)", "gamma")),
        ({"p": 2, "q": 0}, None, 2, ("chi-square(4)", "gamma")),
        ({"vol": "ARCH", "p": 2}, 0, 0, ("chi-square(", "weighted")),
        ({"vol": "ARCH", "p": 2}, 1, 1, ("weighted", "weighted")),
        ({"vol": "ARCH", "p": 6}, None, 0, ("chi-square(", "weighted")),
        ({"p": 1, "o": 1, "q": 0}, None, 0, ("chi-square(", "weighted")),
        ({}, None, 0, ("chi-square(6)", "weighted")),
        ({}, 2, 2, ("weighted", "weighted")),
    ],
)
def test_the_shortcut_and_its_null_follow_the_fit(series, options, skip, skipped, nulls):
    model = fitted(series, **options)
    for test, null_name in zip((pc.LiMak, pc.WeightedLiMak), nulls, strict=True):
        result = test(6, skip=skip).test(model)
        assert result.details["skip"] == skipped
        assert result.null.startswith(null_name)


def test_they_reject_a_wrong_model(series):
    model = fitted(series, vol="ARCH")
    assert all(test.test(model).pvalue < 1e-3 for test in TESTS)


@pytest.mark.slow
def test_they_hold_their_level_under_skewed_errors():
    rng = np.random.default_rng(2)
    fits = arch_fits(ar_garch(rng, 200, 600, 0, 0.1, [0.15], [], [0.7], "skewed"))
    pvalues = np.array([[test.test(fit).pvalue for test in TESTS] for fit in fits])
    assert np.mean(pvalues < 0.05, axis=0).max() < 0.1
    assert np.mean(pvalues < 0.5, axis=0).min() > 0.25


def test_one_pair_of_huge_shocks_brings_a_note():
    y = np.random.default_rng(3).standard_normal(1000)
    assert not pc.LiMak(6).test(y).notes
    y[[100, 103]] = 9
    for test in (pc.LiMak(6), pc.WeightedLiMak(6), pc.WongLing(6)):
        assert any("few large shocks" in note for note in test.test(y).notes)


def test_refusals(series):
    with pytest.raises(pc.PortcheckError, match="skip must be a whole number"):
        pc.LiMak(skip=-1)
    with pytest.raises(pc.PortcheckError, match="leaves none"):
        pc.WeightedLiMak(3, skip=3).test(series)
    with pytest.raises(pc.PortcheckError, match="Leave the null out"):
        pc.LiMak(null=pc.WeightedChiSquare()).test(series)
