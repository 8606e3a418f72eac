"""Tests on the determinant of the autocorrelation matrix."""

import math

import numpy as np

from portcheck.errors import NotApplicableError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.nulls.classical import ChiSquare, Gamma
from portcheck.numerics import Array
from portcheck.numerics.correlations import triangular_weights
from portcheck.numerics.influence import MOST_CORRELATIONS
from portcheck.statistics.core.cautions import NOTABLE_BIAS
from portcheck.statistics.core.lagged import require_lags
from portcheck.statistics.core.portmanteau import Portmanteau
from portcheck.statistics.multivariate import MatrixPortmanteau


class Determinant(Portmanteau):
    """A function of the determinant, which in the limit is a sum with triangular weights."""

    ljung_box = False

    def weights(self, lags: int) -> Array:
        """Return the weights of the limiting sum."""
        return triangular_weights(lags)

    def log_determinant(self, model: ModelAdapter) -> float:
        """Return log |R| for the Toeplitz matrix R of the autocorrelations at lags 0..m."""
        if (count := residuals_of(model).dimension) > 1:
            limit = f"the matrix of {count} series can have {MOST_CORRELATIONS} rows"
            require_lags(self.lags_for(model), MOST_CORRELATIONS // count, limit, "Hosking")
            return _block_log_determinant(self.correlations(model), count)
        partial = self._partial_correlations(model)[0]
        return float(np.arange(len(partial), 0, -1) @ np.log1p(-np.square(partial)))


def _block_log_determinant(correlations: Array, count: int) -> float:
    """Return log |R| for the block Toeplitz matrix of the correlations of whitened series."""
    lags = correlations.shape[1]
    blocks = np.concatenate([np.eye(count)[None], correlations.T.reshape(lags, count, count)])
    apart = np.abs(np.subtract.outer(np.arange(lags + 1), np.arange(lags + 1)))
    try:  # the factorisation reads the lower triangle alone
        root = np.linalg.cholesky(blocks[apart].swapaxes(1, 2).reshape(count * (lags + 1), -1))
    except np.linalg.LinAlgError as error:
        raise NotApplicableError(
            f"The correlation matrix of {count} series at {lags} lags is not positive definite. "
            "Use fewer lags, or Hosking."
        ) from error
    return float(2 * np.log(np.diag(root)).sum())


class PenaRodriguez(Determinant):
    r"""The determinant test of Pena and Rodriguez (2002).

    Parameters
    ----------
    lags, transform, null : optional
        As in `Portmanteau`. The default null is `Gamma`.

    Notes
    -----
    :math:`D = n (1 - |R_m|^{1/m})`, where :math:`R_m` is the Toeplitz matrix of the plain
    autocorrelations at lags 0 to m. For independent errors it is near a gamma with mean
    :math:`(m + 1) / 2 - (p + q)` and variance :math:`(m + 1)(2m + 1) / (3m) - 2(p + q)`.

    References
    ----------
    Pena and Rodriguez (2002). A powerful portmanteau test of lack of fit for time series. *Journal
    of the American Statistical Association*, 97.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> changes = nile.load().data["volume"].diff()
    >>> round(pc.PenaRodriguez(10).test(changes).statistic, 2)
    26.36
    """

    paper_null = Gamma()

    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic."""
        return -model.nobs * math.expm1(self.log_determinant(model) / self.lags_for(model))


class MahdiMcLeod(Determinant, MatrixPortmanteau):
    r"""The log-determinant test of Mahdi and McLeod (2012).

    Parameters
    ----------
    lags, transform, null : optional
        As in `Portmanteau`. The default null is `ChiSquare`.

    Notes
    -----
    :math:`D = -3n \log|R_m| / (2m + 1)`, where :math:`R_m` is the Toeplitz matrix of the
    autocorrelations at lags 0 to m. For independent errors it is near a chi-square with
    :math:`1.5 m (m + 1) / (2m + 1) - (p + q)` degrees of freedom. For k series,
    :math:`R_m` is the block Toeplitz matrix of the correlations of the whitened series, and the
    degrees of freedom after a VAR(p) are :math:`k^2 (1.5 m (m + 1) / (2m + 1) - p)`.

    References
    ----------
    Mahdi and McLeod (2012). Improved multivariate portmanteau test. *Journal of Time Series
    Analysis*, 33.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> changes = nile.load().data["volume"].diff()
    >>> round(pc.MahdiMcLeod(10).test(changes).statistic, 2)
    43.8
    """

    paper_null = ChiSquare()

    def weights(self, lags: int) -> Array:
        """Return the weights of the limiting sum."""
        return super().weights(lags) * 3 * lags / (2 * lags + 1)

    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic."""
        return -3 * model.nobs * self.log_determinant(model) / (2 * self.lags_for(model) + 1)

    def notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Warn when the block matrix is so large for the sample that its determinant is biased."""
        count, lags = residuals_of(model).dimension, self.lags_for(model)
        # Each partial correlation at lag j is too large by (k - 1) j / n; the mean j is m / 3.
        bias = (count - 1) * lags / (3 * model.nobs) * count * math.sqrt(3 * lags / 8)
        if bias < NOTABLE_BIAS:
            return super().notes(model)
        return (
            *super().notes(model),
            f"With {count} series and {lags} lags in {model.nobs} observations, an analytic "
            "p-value may be too small. Use fewer lags, null=MonteCarlo(), or Hosking.",
        )

    def chi_square_null(self, model: ModelAdapter) -> tuple[float, float]:
        """Return the degrees of freedom of Mahdi and McLeod (2012), and a scale of one."""
        df = float(self.lag_weights(model).sum()) - self.lost_degrees(model)
        self.require_degrees(model, df)
        return residuals_of(model).dimension ** 2 * df, 1.0
