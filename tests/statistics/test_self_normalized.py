"""The self-normalised test and its table."""

import numpy as np
import pytest
from scipy import integrate
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes, self_normalized_table
from benchmarks.papers.replication import arma_fits
from portcheck.nulls.limits import TABLE, BrownianRatio
from tests.support import reference, transcriptions

Y = np.random.default_rng(0).standard_normal(400)


def tail(value, dimension):
    return BrownianRatio(dimension).pvalue(value, pc.SelfNormalized(1), pc.adapt(Y))


def test_agrees_with_r():
    (row,) = reference.peers("self_normalized_ljung_box")
    result = pc.SelfNormalized(row.lags).test(reference.adapter(row))
    assert result.statistic == pytest.approx(row.statistic, rel=1e-9)


def test_equals_its_formula_after_an_ma_fit():
    y = processes.arma(np.random.default_rng(1), 800, ma=[0.8])
    model, pairs = pc.adapt(ARIMA(y, order=(0, 0, 1)).fit()), [("level", "level")]
    psi = transcriptions.influence_terms(model, pairs, 3)
    sums = np.cumsum(psi - psi.mean(axis=0), axis=0)
    r = transcriptions.correlations(model.std_residuals, pairs, 3)
    r *= np.sqrt(802 / (800 - np.arange(1, 4)))
    expected = 800 * r @ np.linalg.solve(sums.T @ sums / 800**2, r)
    assert pc.SelfNormalized(3).test(model).statistic == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("value", [0.5, 5.0, 37.0, 150.0, 600.0, 1200.0])
def test_one_dimension_has_a_closed_form(value):
    """Craig's form of the normal tail, with the Laplace transform of the bridge's square."""

    def integrand(angle):
        root = np.sqrt(value) / np.sin(angle)
        return np.sqrt(2 * root / -np.expm1(-2 * root)) * np.exp(-root / 2)

    expected = 2 / np.pi * integrate.quad(integrand, 0, np.pi / 2, epsabs=0)[0]
    assert tail(value, 1) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("dimension", [3, 30])
def test_the_table_matches_random_walks(dimension):
    rng, pvalues = np.random.default_rng(dimension), []
    for _ in range(400):
        walk = rng.standard_normal((600, dimension)).cumsum(axis=0)
        bridge = walk - np.outer(np.arange(1, 601) / 600, walk[-1])
        pvalues.append(
            tail(600 * walk[-1] @ np.linalg.solve(bridge.T @ bridge, walk[-1]), dimension)
        )
    np.testing.assert_allclose(np.quantile(pvalues, [0.1, 0.5, 0.9]), [0.1, 0.5, 0.9], atol=0.07)


def test_the_script_regenerates_the_table():
    counts = self_normalized_table.entry_counts(np.random.default_rng(1), 6, 4000)
    table = np.genfromtxt(TABLE, delimiter=",")
    values = self_normalized_table.critical_values(6, counts[5])
    np.testing.assert_allclose(values[:20], table[6, 1:21], rtol=0.03)
    assert (np.diff(table[1:, 1:], axis=0) > 0).all()
    assert (np.diff(table[1:, 1:], axis=1) > 0).all()


def test_the_ends_of_the_table():
    assert tail(0.0, 2) > 0.999
    far = tail(1e9, 2)
    assert far == pytest.approx(1e-8)
    assert "below 1e-08" in far.notes[-1]
    with pytest.raises(pc.PortcheckError, match="up to 120 lags"):
        pc.SelfNormalized(130).test(Y)


@pytest.mark.slow
def test_level_and_power_without_a_martingale():
    z = np.random.default_rng(2).standard_normal((200, 602))
    errors = z[:, 1:] ** 2 * z[:, :-1]
    series = errors[:, 1:] + 0.6 * errors[:, :-1]
    pvalues = np.array([pc.SelfNormalized(2).test(fit).pvalue for fit in arma_fits(series, 0, 1)])
    assert np.mean(pvalues < 0.05) < 0.09
    assert np.mean(pvalues < 0.5) > 0.4
    assert np.median([pc.SelfNormalized(2).test(y).pvalue for y in series[:25]]) < 0.05
