import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.api import ARIMA, AutoReg

import portcheck as pc
from benchmarks import processes

RNG = np.random.default_rng(0)
X = RNG.standard_normal((200, 2))
Y = processes.arma(RNG, 200, [0.5]) + 0.15 * X[:, 0]
DATES = pd.date_range("2000", periods=200, freq="MS")


def test_it_is_the_r_squared_of_the_auxiliary_regression():
    fit = AutoReg(Y, 1).fit()
    explained = OLS(fit.resid, np.column_stack([np.ones(199), Y[:-1], X[1:]])).fit().rsquared
    result = pc.OmittedVariables(X, null=pc.ChiSquare()).test(fit)
    assert result.statistic == pytest.approx(197 * explained)
    assert result.pvalue == pytest.approx(stats.chi2.sf(197 * explained, 2))
    assert result.details == pytest.approx({"rank": 2, "r_squared": explained})


def test_only_the_span_of_what_is_new_counts():
    fit = AutoReg(Y, 1).fit()
    mixed = np.column_stack([X @ [[1, 2, 3], [1e6, 0, 1]], np.ones(200), np.append(np.nan, Y[:-1])])
    assert pc.OmittedVariables(mixed).test(fit).pvalue == pytest.approx(
        pc.OmittedVariables(X).test(fit).pvalue
    )
    with pytest.raises(pc.NotApplicableError, match="already"):
        pc.OmittedVariables(np.ones(200)).test(fit)


def test_dated_regressors_are_matched_by_date():
    fit = AutoReg(pd.Series(Y, DATES), 1).fit()
    longer = pd.DataFrame(X, DATES).reindex(pd.date_range("1999", periods=230, freq="MS"))
    assert pc.OmittedVariables(longer).test(fit).pvalue == pytest.approx(
        pc.OmittedVariables(X).test(fit).pvalue
    )
    for bad, message in [(pd.DataFrame(X), "index of x"), (X[:50], "50 rows")]:
        with pytest.raises(pc.PortcheckError, match=message):
            fit.diagnose(tests=[pc.OmittedVariables(bad)])


@pytest.mark.slow
def test_the_level_when_the_variance_follows_x():
    rng, test = np.random.default_rng(1), pc.OmittedVariables(X)
    pvalues = [test.test(X[:, 0] * rng.standard_normal(200)).pvalue for _ in range(400)]
    assert 0.02 < np.mean(np.array(pvalues) < 0.05) < 0.085


@pytest.mark.parametrize(
    "null", [pc.WeightedChiSquare(), pc.RandomWeighting(rng=0), pc.MonteCarlo(199, rng=0)]
)
def test_other_nulls_agree(null):
    fit = AutoReg(Y, 1).fit()
    expected = pc.OmittedVariables(X[:, 1]).test(fit).pvalue
    assert pc.OmittedVariables(X[:, 1], null=null).test(fit).pvalue == pytest.approx(
        expected, abs=0.1
    )


def test_two_wandering_series_get_a_note():
    result = pc.OmittedVariables(X[:, 0].cumsum()).test(AutoReg(X[:, 1].cumsum(), 1).fit())
    assert "both wander" in result.notes[0]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("fitter", [lambda y: AutoReg(y, 1), lambda y: ARIMA(y, order=(1, 0, 0))])
def test_the_level_of_a_regressor_does_not_matter_beside_a_constant(fitter):
    x, y = np.split(np.random.default_rng(0).standard_normal((200, 3)), [2], axis=1)
    fit = fitter(lfilter([1], [1, -0.6], y[:, 0] + 0.8 * x[:, 0])).fit()
    plain, raised = (pc.OmittedVariables(x + level).test(fit) for level in (0, [1e6, 0]))
    assert (raised.statistic, raised.details["rank"]) == (
        pytest.approx(plain.statistic, rel=0.01),
        2,
    )


def test_a_regressor_that_the_test_cannot_see_gets_a_note():
    x, y = np.random.default_rng(0).standard_normal((2, 200))
    fit, dummy = AutoReg(y, 1, trend="n").fit(), np.isin(np.arange(200), [20, 37, 54])
    counts = [len(pc.OmittedVariables(each).test(fit).notes) for each in (x, x + 1e6, dummy)]
    assert counts == [0, 1, 1]
