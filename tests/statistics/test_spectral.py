"""Hong's test, against its formula."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.stattools import acf

import portcheck as pc
from benchmarks import processes

Y = np.random.default_rng(0).standard_normal(400)
WINDOWS = {
    "bartlett": lambda x: np.maximum(1 - x, 0),
    "daniell": lambda x: np.sin(np.pi * x) / (np.pi * x),
    "parzen": lambda x: 2 * np.maximum(1 - x, 0) ** 3 - np.maximum(1 - 2 * x, 0) ** 3,
    "quadratic-spectral": lambda x: (
        25
        / (12 * np.pi**2 * x**2)
        * (np.sin(1.2 * np.pi * x) / (1.2 * np.pi * x) - np.cos(1.2 * np.pi * x))
    ),
}


@pytest.mark.parametrize("bandwidth", [None, 7.5])
@pytest.mark.parametrize("kernel", WINDOWS)
def test_equals_its_formula(kernel, bandwidth):
    window, p = WINDOWS[kernel], bandwidth or 18
    total = 400 * window(np.arange(1, 400) / p) ** 2 @ acf(Y, nlags=399)[1:] ** 2
    heights = window(np.arange(0.001, 1000, 0.002))
    z = (total - p * 0.002 * np.sum(heights**2)) / np.sqrt(2 * p * 0.002 * np.sum(heights**4))
    result = pc.HongSpectral(kernel=kernel, bandwidth=bandwidth).test(Y)
    assert result.statistic == pytest.approx(total)
    assert (result.details["z"], result.pvalue) == pytest.approx((z, stats.norm.sf(z)), abs=1e-3)


def test_the_exact_null_is_that_of_the_same_weighted_sum():
    class Squared(pc.Portmanteau):
        ljung_box = False

        def weights(self, lags):
            return np.square(1 - np.arange(1, lags + 1) / 8)

    null = pc.WeightedChiSquare("martingale")
    result, expected = (
        pc.HongSpectral(bandwidth=8, null=null).test(Y),
        Squared(7, null=null).test(Y),
    )
    assert result.pvalue == pytest.approx(expected.pvalue)
    np.testing.assert_allclose(result.correlogram.std_errors, expected.correlogram.std_errors)


def test_it_rejects_autocorrelation():
    y = processes.arma(np.random.default_rng(1), 400, [0.3])
    assert all(pc.HongSpectral(kernel=kernel).test(y).pvalue < 1e-4 for kernel in WINDOWS)


def test_warnings_about_the_normal_null_are_noted():
    assert not pc.HongSpectral().test(Y).notes
    clustered = processes.garch(np.random.default_rng(2), 1000)
    assert "Volatility clusters" in pc.HongSpectral().test(clustered).notes[0]
    assert "large side" in pc.HongSpectral().test(pc.ResidualAdapter(Y, fitdf=2)).notes[0]


def test_refusals():
    for bandwidth in (1, np.nan, np.inf, "wide", True):
        with pytest.raises(pc.PortcheckError, match="above 1"):
            pc.HongSpectral(bandwidth=bandwidth)
    with pytest.raises(pc.PortcheckError, match="kernel must be one of"):
        pc.HongSpectral(kernel="tukey")
    with pytest.raises(pc.PortcheckError, match="too wide"):
        pc.HongSpectral(bandwidth=400).test(Y)
    with pytest.raises(pc.PortcheckError, match="kernel='bartlett'"):
        pc.HongSpectral(kernel="daniell", null=pc.WeightedChiSquare()).test(np.tile(Y, 11))
