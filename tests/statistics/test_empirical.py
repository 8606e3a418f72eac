"""The empirical-likelihood tests, against a slow search on the paper's formulas."""

import numpy as np
import pytest
from scipy import optimize
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes
from benchmarks.papers import liu
from benchmarks.papers.replication import arma_fits
from portcheck.model.adapter import moved
from portcheck.numerics import descent
from portcheck.numerics.empirical import likelihood_ratio

Y = liu.design(np.random.default_rng(0), 1, 150, "finite", 0.5)[0]


def slow_conditions(y, params, lags, weights):
    mean, phi, psi = params
    errors, jacobian = np.zeros(len(y)), np.zeros((len(y), 3))
    errors[0], jacobian[0, 0] = y[0] - mean, -1
    for t in range(1, len(y)):
        errors[t] = y[t] - mean - phi * (y[t - 1] - mean) - psi * errors[t - 1]
        jacobian[t] = -np.array([1 - phi, y[t - 1] - mean, errors[t - 1]]) - psi * jacobian[t - 1]
    u = errors / weights
    return np.array(
        [u[t] * np.append(jacobian[t] / weights[t], u[t - lags : t]) for t in range(lags, len(y))]
    )


def slow_ratio(rows):
    """Solve sum Z / (1 + lambda' Z) = 0."""
    found = optimize.root(lambda x: 1 / (1 + rows @ x) @ rows, np.zeros(rows.shape[1]))
    levels = 1 + rows @ found.x
    return 2 * np.log(levels).sum() if found.success and levels.min() > 0 else np.inf


@pytest.mark.parametrize(("weighted", "adjusted"), [(False, False), (True, False), (True, True)])
def test_equals_a_slow_search(weighted, adjusted):
    fit = ARIMA(Y, order=(1, 0, 1)).fit()
    sizes, weights = np.abs(Y - fit.params[0]), np.ones(len(Y))
    for t in range(len(Y) * weighted):
        total = sum(np.exp(-(np.log(i + 1) ** 2)) * sizes[t - 1 - i] for i in range(t))
        weights[t] = max(np.quantile(sizes, 0.9), total)

    def ratio(params):
        rows = slow_conditions(Y, params, 2, weights)
        extra = -np.log(len(rows)) / 2 * rows.mean(axis=0)
        return slow_ratio(np.vstack([rows, extra]) if adjusted else rows)

    expected = optimize.minimize(ratio, fit.params[:3], method="Nelder-Mead").fun
    result = pc.EmpiricalLikelihood(2, weighted=weighted, adjusted=adjusted).test(fit)
    assert (result.statistic, result.null) == (pytest.approx(expected, abs=1e-3), "chi-square(2)")
    assert result.statistic < ratio(fit.params[:3]) - 1e-3


@pytest.mark.parametrize("weighted", [False, True])
def test_level_units_and_differencing_do_not_matter(weighted):
    test = pc.EmpiricalLikelihood(3, weighted=weighted)
    plain = ARIMA(Y, order=(1, 0, 1)).fit()
    model = pc.adapt(ARIMA(1e4 * (Y + 50), order=(1, 0, 1)).filter(plain.params))
    params = (plain.params + np.array([50, 0, 0, 0])) * [1e4, 1, 1, 1e8]
    scaled = moved(model, params=params)
    scaled.estimated = True
    summed = ARIMA(np.append(0, Y).cumsum(), order=(1, 1, 1), trend="t").fit()
    for other in (scaled, summed):
        assert test.test(other).statistic == pytest.approx(test.test(plain).statistic, abs=2e-3)


def test_a_custom_adapter_gives_the_same_value_as_the_recursion():
    class AR1(pc.ModelAdapter):
        def moments(self, params, y):
            return params[0] * np.append(0.0, y[:-1]), params[1]

    fit = ARIMA(Y, order=(1, 0, 0), trend="n").fit()
    test = pc.EmpiricalLikelihood(3)
    custom = test.test(AR1(Y, fit.params, fitdf=1))
    assert custom.statistic == pytest.approx(test.test(fit).statistic, abs=1e-3)


def test_a_model_with_nothing_to_estimate():
    steps = np.random.default_rng(1).standard_normal(200)
    result = pc.EmpiricalLikelihood(1).test(
        ARIMA(np.append(0, steps).cumsum(), order=(0, 1, 0)).fit()
    )
    assert result.statistic == pytest.approx(slow_ratio((steps[1:] * steps[:-1])[:, None]))


def test_collinear_conditions_are_dropped_with_a_note():
    y = processes.arma(np.random.default_rng(2), 1500, [0.2])
    result = pc.EmpiricalLikelihood(15).test(ARIMA(y, order=(1, 0, 0)).fit())
    assert result.null == "chi-square(14)"
    assert "determine 1 of the lags" in result.notes[0]
    assert result.pvalue > 0.05


def test_zero_outside_the_hull_is_refused_unless_adjusted():
    zigzag = (-1.0) ** np.arange(100) * np.random.default_rng(3).uniform(1, 2, 100)
    fit = ARIMA(zigzag, trend="n").fit()
    with pytest.raises(pc.PortcheckError, match="convex hull"):
        pc.EmpiricalLikelihood(2).test(fit)
    assert pc.EmpiricalLikelihood(2, adjusted=True).test(fit).pvalue < 1e-6
    # A mean that is free to move can bring zero inside, and the search finds the way there.
    assert pc.EmpiricalLikelihood(2).test(zigzag).pvalue < 1e-50


def test_zero_on_the_edge_of_the_hull_has_no_ratio():
    assert likelihood_ratio(np.array([[1.0, 0], [-1, 0], [2, 0], [0, 1], [1, 2]])) is None
    assert likelihood_ratio(np.array([[-1.0], [3.0]])).value == pytest.approx(-2 * np.log(0.75))


def test_a_failed_search_is_refused(monkeypatch):
    monkeypatch.setattr(descent, "MAX_EVALUATIONS", 1)
    with pytest.raises(pc.PortcheckError, match="did not converge"):
        pc.EmpiricalLikelihood(2).test(ARIMA(Y, order=(1, 0, 1)).fit())


def test_other_refusals():
    with pytest.raises(pc.PortcheckError, match="Pass the fit"):
        pc.EmpiricalLikelihood().test(pc.ResidualAdapter(Y, fitdf=1))
    with pytest.raises(pc.PortcheckError, match="too many conditions"):
        pc.EmpiricalLikelihood(60).test(Y)
    with pytest.raises(pc.PortcheckError, match="weighted must be"):
        pc.EmpiricalLikelihood(weighted="yes")


@pytest.mark.slow
def test_level_and_power_under_infinite_variance():
    series = liu.design(np.random.default_rng(4), 150, 400, "infinite")
    test = pc.EmpiricalLikelihood(2, weighted=True)
    pvalues = np.array([test.test(fit).pvalue for fit in arma_fits(series, 1, 1)])
    assert np.mean(pvalues < 0.05) < 0.11
    assert np.mean(pvalues < 0.5) > 0.4
    wrong = arma_fits(series[:9], 1, 0)
    assert np.median([test.test(fit).pvalue for fit in wrong]) < 0.05
    assert "weighted=True" in pc.EmpiricalLikelihood(2).test(wrong[0]).notes[-1]


def test_heavy_tails_bring_the_note_on_size_sooner():
    rng, test = np.random.default_rng(5), pc.EmpiricalLikelihood(10)
    assert not test.test(processes.shocks(rng, "normal", 1000)).notes
    assert "probably too small" in test.test(processes.shocks(rng, "t(4)", 1000)).notes[0]
