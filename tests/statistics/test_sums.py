"""The classical tests against R, statsmodels and their formulas, and their default nulls."""

import numpy as np
import pytest
from arch import arch_model
from scipy import linalg, stats
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.stattools import acf

import portcheck as pc
from benchmarks import processes
from tests.support import reference

CLASSES = {
    "box_pierce": pc.BoxPierce,
    "ljung_box": pc.LjungBox,
    "monti": pc.Monti,
    "weighted_box_pierce": pc.WeightedBoxPierce,
    "weighted_ljung_box": pc.WeightedLjungBox,
    "weighted_monti": pc.WeightedMonti,
    "mahdi_mcleod": pc.MahdiMcLeod,
}
ROWS = [row for row in reference.peers(*CLASSES) if row.series != "macro"]
GDP = reference.series("gdp")


@pytest.fixture(scope="module")
def arma():
    return ARIMA(processes.arma(np.random.default_rng(0), 300, [0.6], [0.3]), order=(1, 0, 1)).fit()


@pytest.fixture(scope="module")
def garch():
    return arch_model(reference.series("sp500"), mean="AR", lags=1).fit(disp="off")


@pytest.mark.parametrize("row", ROWS, ids=reference.row_id)
def test_matches_r(row):
    result = CLASSES[row.test](row.lags, transform=row.transform).test(reference.adapter(row))
    assert result.statistic == pytest.approx(row.statistic, rel=1e-9)
    assert result.pvalue == pytest.approx(row.pvalue, abs=1e-9)


def test_ljung_box_on_a_fit_matches_statsmodels(arma):
    expected = acorr_ljungbox(arma.standardized_forecasts_error[0], [12], model_df=2).iloc[0]
    result = pc.LjungBox(12).test(arma)
    assert (result.statistic, result.pvalue) == pytest.approx(tuple(expected))
    assert (result.null, result.notes) == ("chi-square(10)", ())


def test_mcleod_li_is_ljung_box_on_squares():
    expected = acorr_ljungbox(GDP**2, [8]).iloc[0]
    result = pc.McLeodLi(8).test(pc.ResidualAdapter(GDP, fitdf=2))
    assert (result.statistic, result.pvalue) == pytest.approx(tuple(expected))


def test_pena_rodriguez_by_its_formula():
    m, n = 9, len(GDP)
    statistic = n * (1 - np.linalg.det(linalg.toeplitz(acf(GDP, nlags=m))) ** (1 / m))
    bracket = 2 * (m + 1) * (2 * m + 1) - 12 * m
    shape, rate = 3 * m * (m - 1) ** 2 / (2 * bracket), 3 * m * (m - 1) / bracket
    result = pc.PenaRodriguez(m).test(pc.ResidualAdapter(GDP, fitdf=1))
    assert result.statistic == pytest.approx(statistic)
    assert result.pvalue == pytest.approx(stats.gamma.sf(statistic * rate, shape))


@pytest.mark.parametrize("powers", [(1, 2), (2, 1)])
def test_cross_correlations_by_their_formula(powers):
    n = len(GDP)
    now, past = (stats.zscore(GDP**power) for power in powers)
    statistic = sum((n + 2) / n * (now[k:] @ past[:-k]) ** 2 / (n - k) for k in range(1, 6))
    names = tuple({1: "level", 2: "square"}[power] for power in powers)
    result = pc.CrossPortmanteau(5, transforms=names).test(GDP)
    assert result.statistic == pytest.approx(statistic)
    assert result.pvalue == pytest.approx(stats.chi2.sf(statistic, 5))


def test_the_default_questions_on_the_sp500(garch):
    ar = ARIMA(reference.series("sp500").to_numpy(), order=(1, 0, 0)).fit()
    for fit, expected in [(ar, [21.6, 2484, 272, 14.7]), (garch, [8.7, 27.0, 150, 5.1])]:
        assert [result.statistic for result in fit.diagnose()] == pytest.approx(expected, rel=0.025)
    assert [result.pvalue < 1e-4 for result in garch.diagnose()] == [False, True, True, False]


@pytest.mark.parametrize("test", [pc.LjungBox(2), pc.WeightedMonti(4), pc.MahdiMcLeod(2)])
def test_an_undefined_null_gives_way_unless_the_user_chose_it(arma, test):
    assert test.test(arma).null.startswith("weighted chi-square")
    with pytest.raises(pc.PortcheckError, match="Use more lags"):
        type(test)(test.lags, null=test.paper_null).test(arma)


def test_squares_after_garch_leave_the_chi_square(garch):
    assert pc.McLeodLi().test(garch).null == "weighted chi-square (iid errors)"
    chosen = pc.McLeodLi(null=pc.ChiSquare()).test(garch)
    assert chosen.null == "chi-square(10)"
    assert "does not hold here" in chosen.notes[0]


def test_clustering_puts_a_note_on_the_chi_square():
    assert "Volatility clusters" in pc.LjungBox().test(reference.series("sp500")).notes[0]


def test_unequal_weights_get_the_matching_multiple_of_a_chi_square():
    tests = [pc.WeightedLjungBox(10, null=null) for null in (pc.ChiSquare(), pc.Gamma())]
    assert tests[0].test(GDP).pvalue == pytest.approx(tests[1].test(GDP).pvalue)


@pytest.mark.parametrize("cls", [*CLASSES.values(), pc.PenaRodriguez])
def test_the_exact_null_is_near_the_papers_on_white_noise(cls):
    y = np.random.default_rng(5).standard_normal(3000)
    exact = cls(15, null=pc.WeightedChiSquare()).test(y).pvalue
    assert exact == pytest.approx(cls(15).test(y).pvalue, abs=0.025)


@pytest.mark.slow
def test_ljung_box_holds_its_level_at_many_lags():
    series = np.random.default_rng(6).standard_normal((300, 150))
    test = pc.LjungBox(60, null=pc.WeightedChiSquare())
    assert 0.42 < np.mean([test.test(y).pvalue for y in series]) < 0.56


@pytest.mark.slow
def test_the_mean_question_holds_its_level_where_ljung_box_fails():
    series = processes.garch(np.random.default_rng(7), (400, 500))
    ours = np.mean([pc.diagnose(y)["mean"].pvalue < 0.05 for y in series])
    assert 0.02 < ours < 0.08
    assert np.mean([pc.LjungBox().test(y).pvalue < 0.05 for y in series]) > 0.14


@pytest.mark.slow
def test_the_martingale_null_is_not_conservative_in_short_heavy_tailed_samples():
    series = processes.shocks(np.random.default_rng(8), "t(4)", (1500, 100))
    test = pc.LjungBox(20, null=pc.WeightedChiSquare("martingale"))
    assert 0.025 < np.mean([test.test(y).pvalue < 0.05 for y in series]) < 0.07


def test_a_coefficient_beyond_the_lags_puts_a_note_on_the_chi_square():
    fit = ARIMA(np.random.default_rng(9).standard_normal(200), seasonal_order=(1, 0, 0, 12)).fit()
    assert "at lag 12, beyond" in pc.LjungBox(10).test(fit).notes[0]
    assert pc.LjungBox(12).test(fit).notes == ()


@pytest.mark.parametrize("null", [None, pc.WeightedChiSquare()])
def test_log_squares_after_a_fit_say_that_they_assume_symmetry(arma, null):
    assert "symmetric errors" in pc.LjungBox(transform="log_square", null=null).test(arma).notes[0]
