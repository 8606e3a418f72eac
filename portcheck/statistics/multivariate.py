"""Portmanteau tests on the correlation matrices of several series."""

from dataclasses import replace
from itertools import product

import numpy as np

from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.nulls.base import QuadraticForm
from portcheck.nulls.classical import ChiSquare
from portcheck.numerics import Array
from portcheck.numerics.correlations import triangular_weights
from portcheck.reporting.correlogram import Correlogram
from portcheck.statistics.core.lagged import require_lags
from portcheck.statistics.core.portmanteau import Portmanteau

_MOST_VALUES = 20_000_000


class MatrixPortmanteau(Portmanteau):
    """A sum over the k x k correlations of whitened series at each lag; k may be one."""

    multivariate = True
    ljung_box = False

    def correlations(self, model: ModelAdapter) -> Array:
        """Return r(k), one row for each two series."""
        count = residuals_of(model).dimension ** 2
        limit = f"{residuals_of(model).dimension} series have {count} correlations at each lag"
        otherwise = "diagnose_many to test each series by itself"
        require_lags(self.lags_for(model), _MOST_VALUES // count, limit, otherwise)
        return super().correlations(model)

    def quadratic_form(self, model: ModelAdapter) -> QuadraticForm:
        """Return the statistic as a weighted sum of squared correlations."""
        form, count = super().quadratic_form(model), residuals_of(model).dimension ** 2
        weights = np.tile(form.weights, count)
        return replace(form, weights=weights, unknown_fitdf=count * form.unknown_fitdf)

    def null_moments(self, model: ModelAdapter) -> tuple[float, float]:
        """Return k squared times the mean and variance for one series."""
        mean, variance = super().null_moments(model)
        return residuals_of(model).dimension ** 2 * mean, residuals_of(
            model
        ).dimension ** 2 * variance

    def correlogram(self, model: ModelAdapter, covariance: Array | None) -> Correlogram:
        """Return the correlations, each row named after its two series."""
        correlogram = super().correlogram(model, covariance)
        if residuals_of(model).dimension == 1:
            return correlogram
        (now, past), series = correlogram.pairs[0], model.series_names  # type: ignore[attr-defined]
        pairs = tuple((f"{now} {i}", f"{past} {j}") for i, j in product(series, repeat=2))
        return replace(correlogram, pairs=pairs)


class Hosking(MatrixPortmanteau):
    r"""The multivariate portmanteau test of Hosking (1980).

    Parameters
    ----------
    lags, transform, null : optional
        As in `Portmanteau`; the transform is applied to each series. The default null is
        `ChiSquare`.

    Notes
    -----
    With :math:`C_j` the autocovariance matrix of k series at lag j, and
    :math:`a_j = \operatorname{tr}(C_j' C_0^{-1} C_j C_0^{-1})`,
    :math:`Q = n^2 \sum_{j=1}^m a_j / (n - j)`. After a VAR(p) with independent errors it is
    chi-square with :math:`k^2 (m - p)` degrees of freedom. If volatility may cluster, use
    ``null=WeightedChiSquare("martingale")``.

    References
    ----------
    Hosking (1980). The multivariate portmanteau statistic. *Journal of the American Statistical
    Association*, 75.

    Examples
    --------
    >>> import numpy as np
    >>> import portcheck as pc
    >>> from statsmodels.datasets import macrodata
    >>> from statsmodels.tsa.vector_ar.var_model import VAR
    >>> levels = macrodata.load().data[["realgdp", "realcons", "realinv"]].to_numpy()
    >>> result = pc.Hosking(8).test(VAR(np.diff(np.log(levels), axis=0)).fit(2))
    >>> result.null, round(result.pvalue, 2)
    ('chi-square(54)', 0.04)
    """

    paper_null = ChiSquare()

    def multipliers(self, model: ModelAdapter) -> Array:
        """Return each lag's weight times n / (n - j)."""
        weights = self.lag_weights(model)
        return weights * model.nobs / (model.nobs - np.arange(1, len(weights) + 1))


class WeightedHosking(Hosking):
    """Hosking's test with weights that fall in a line, and a null adjusted for estimation."""

    paper_null = None  # type: ignore[assignment]

    def weights(self, lags: int) -> Array:
        """Return (m - k + 1) / m."""
        return triangular_weights(lags)


class LiMcLeod(Hosking):
    r"""The multivariate portmanteau test of Li and McLeod (1981).

    Parameters
    ----------
    lags, transform, null : optional
        As in `Hosking`.

    Notes
    -----
    :math:`Q = n \sum_{j=1}^m a_j + k^2 m (m + 1) / (2n)`. It has the :math:`a_j`, the null and the
    assumptions of `Hosking`, and adds a constant where that test multiplies each lag.

    References
    ----------
    Li and McLeod (1981). Distribution of the residual autocorrelations in multivariate ARMA time
    series models. *Journal of the Royal Statistical Society B*, 43.

    Examples
    --------
    >>> import numpy as np
    >>> import portcheck as pc
    >>> residuals = np.random.default_rng(0).standard_normal((200, 2))
    >>> pc.LiMcLeod(5).test(pc.ResidualAdapter(residuals, fitdf=1)).null
    'chi-square(16)'
    """

    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic."""
        lags, n = self.lags_for(model), model.nobs
        shift = residuals_of(model).dimension ** 2 * lags * (lags + 1) / (2 * n)
        return float(n * np.sum(np.square(self.correlations(model))) + shift)
