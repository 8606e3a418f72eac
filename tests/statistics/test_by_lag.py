import numpy as np
import pytest
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from tests.support import reference


@pytest.fixture(scope="module")
def fit():
    return ARIMA(reference.series("gdp"), order=(2, 0, 0)).fit()


def test_agrees_with_statsmodels():
    table = pc.LjungBox(8).by_lag(reference.series("gdp"))
    expected = acorr_ljungbox(reference.series("gdp"), 8)
    assert list(table.index) == list(expected.index)
    np.testing.assert_allclose(table[["statistic", "pvalue"]], expected)


@pytest.mark.parametrize(
    "null", [None, pc.WeightedChiSquare("martingale"), pc.MonteCarlo(19, rng=0)], ids=str
)
def test_each_row_is_the_test_at_that_lag(fit, null):
    table = pc.WeightedLjungBox(null=null).by_lag(fit, [12, 3, 7])
    alone = [pc.WeightedLjungBox(lags, null=null).test(fit) for lags in (3, 7, 12)]
    assert table["pvalue"].tolist() == pytest.approx([result.pvalue for result in alone])
    assert table["null"].tolist() == [result.null for result in alone]


def test_a_lag_without_a_null_has_its_reason(fit):
    table = pc.LjungBox(null=pc.ChiSquare()).by_lag(fit, 3)
    assert table["pvalue"].isna().tolist() == [True, True, False]
    assert "no degrees of freedom" in table.loc[2, "notes"]


@pytest.mark.parametrize("lags", [[], [0], [2.5], "5", 10**12, [1, 500], [1, 2]])
def test_bad_lags_raise(fit, lags):
    with pytest.raises(pc.PortcheckError):
        pc.LjungBox(null=pc.ChiSquare()).by_lag(fit, lags)
