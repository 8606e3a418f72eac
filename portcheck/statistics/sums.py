"""Sums of squared autocorrelations: Box-Pierce, Ljung-Box, Monti and their weighted forms."""

from dataclasses import dataclass, field

from portcheck.errors import OptionError
from portcheck.model.adapter import ModelAdapter
from portcheck.nulls.base import NullDistribution
from portcheck.nulls.classical import ChiSquare, Gamma
from portcheck.numerics import Array
from portcheck.numerics.correlations import triangular_weights
from portcheck.numerics.transforms import Pair
from portcheck.options import one_of
from portcheck.statistics.core.portmanteau import Portmanteau


class FisherGallagher(Portmanteau):
    """Weights that fall in a line from one, with a gamma null whose mean ignores the fit."""

    paper_null = Gamma()

    def weights(self, lags: int) -> Array:
        """Return (m - k + 1) / m."""
        return triangular_weights(lags)

    def null_moments(self, model: ModelAdapter) -> tuple[float, float]:
        """Return the mean and variance of Fisher and Gallagher (2012)."""
        return float(self.lag_weights(model).sum()), super().null_moments(model)[1]


class BoxPierce(Portmanteau):
    r"""The test of Box and Pierce (1970).

    Parameters
    ----------
    lags, transform, null : optional
        As in `Portmanteau`. The default null is `ChiSquare`.

    Notes
    -----
    :math:`Q = n \sum_{k=1}^m r_k^2` is chi-square with :math:`m - p - q` degrees of freedom if the
    errors are independent and m is large.

    References
    ----------
    Box and Pierce (1970). Distribution of residual autocorrelations in autoregressive-integrated
    moving average time series models. *Journal of the American Statistical Association*, 65.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> changes = nile.load().data["volume"].diff()
    >>> round(pc.BoxPierce(10).test(changes).statistic, 2)
    28.39
    """

    ljung_box = False
    paper_null = ChiSquare()


class LjungBox(Portmanteau):
    r"""The test of Ljung and Box (1978).

    Parameters
    ----------
    lags, transform, null : optional
        As in `Portmanteau`. The default null is `ChiSquare`.

    Notes
    -----
    :math:`Q = n (n + 2) \sum_{k=1}^m r_k^2 / (n - k)` is chi-square with :math:`m - p - q` degrees
    of freedom if the errors are independent. If volatility may cluster, use
    ``null=WeightedChiSquare("martingale")``.

    References
    ----------
    Ljung and Box (1978). On a measure of lack of fit in time series models. *Biometrika*, 65.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> changes = nile.load().data["volume"].diff()
    >>> round(pc.LjungBox(10).test(changes).statistic, 2)
    30.26
    """

    paper_null = ChiSquare()


class Monti(Portmanteau):
    r"""The test of Monti (1994), on partial autocorrelations.

    Parameters
    ----------
    lags, transform, null : optional
        As in `Portmanteau`. The default null is `ChiSquare`.

    Notes
    -----
    :math:`M = n (n + 2) \sum_{k=1}^m \pi_k^2 / (n - k)` has the null and the assumptions of
    `LjungBox`, and more power against a missing MA term.

    References
    ----------
    Monti (1994). A proposal for a residual autocorrelation test in linear models. *Biometrika*, 81.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> changes = nile.load().data["volume"].diff()
    >>> round(pc.Monti(10).test(changes).statistic, 2)
    42.57
    """

    partial = True
    paper_null = ChiSquare()


class WeightedBoxPierce(FisherGallagher):
    r"""The weighted Box-Pierce test of Fisher and Gallagher (2012).

    Parameters
    ----------
    lags, transform, null : optional
        As in `Portmanteau`. The default null is `Gamma`.

    Notes
    -----
    :math:`Q = n \sum_{k=1}^m \frac{m - k + 1}{m} r_k^2`. The gamma distribution assumes independent
    errors.

    References
    ----------
    Fisher and Gallagher (2012). New weighted portmanteau statistics for time series goodness of fit
    testing. *Journal of the American Statistical Association*, 107.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> changes = nile.load().data["volume"].diff()
    >>> round(pc.WeightedBoxPierce(10).test(changes).statistic, 2)
    19.65
    """

    ljung_box = False


class WeightedLjungBox(FisherGallagher):
    r"""The weighted Ljung-Box test of Fisher and Gallagher (2012).

    Parameters
    ----------
    lags, transform, null : optional
        As in `Portmanteau`. The default null is `Gamma`.

    Notes
    -----
    :math:`Q = n (n + 2) \sum_{k=1}^m \frac{m - k + 1}{m} r_k^2 / (n - k)`. Early lags count most,
    so its power depends little on m. The gamma distribution assumes independent errors.

    References
    ----------
    Fisher and Gallagher (2012). New weighted portmanteau statistics for time series goodness of fit
    testing. *Journal of the American Statistical Association*, 107.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> changes = nile.load().data["volume"].diff()
    >>> round(pc.WeightedLjungBox(10).test(changes).statistic, 2)
    20.5
    """

    ljung_box = True


class WeightedMonti(FisherGallagher):
    r"""The weighted Monti test of Fisher and Gallagher (2012).

    Parameters
    ----------
    lags, transform, null : optional
        As in `Portmanteau`. The default null is `Gamma`.

    Notes
    -----
    :math:`M = n (n + 2) \sum_{k=1}^m \frac{m - k + 1}{m} \pi_k^2 / (n - k)`, on partial
    autocorrelations. The gamma distribution assumes independent errors.

    References
    ----------
    Fisher and Gallagher (2012). New weighted portmanteau statistics for time series goodness of fit
    testing. *Journal of the American Statistical Association*, 107.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> changes = nile.load().data["volume"].diff()
    >>> round(pc.WeightedMonti(10).test(changes).statistic, 2)
    30.22
    """

    partial = True


class OnSquares(Portmanteau):
    """A test of squares alone, with a chi-square null."""

    transform = "square"
    paper_null = ChiSquare()

    def __post_init__(self) -> None:
        if self.transform not in (None, "square"):
            raise OptionError(
                f"{type(self).__name__} tests squares. For another transform, use LjungBox."
            )
        super().__post_init__()


class McLeodLi(OnSquares):
    r"""The test of McLeod and Li (1983): Ljung-Box on squared residuals.

    Parameters
    ----------
    lags, null : optional
        As in `Portmanteau`. The default null is `ChiSquare`, or `WeightedChiSquare` after a
        variance model, where the chi-square distribution is wrong.

    Notes
    -----
    :math:`Q = n (n + 2) \sum_{k=1}^m r_k^2(\eta^2) / (n - k)` is chi-square with m degrees of
    freedom after an ARMA fit, if the errors are independent with a finite eighth moment.

    References
    ----------
    McLeod and Li (1983). Diagnostic checking ARMA time series models using squared-residual
    autocorrelations. *Journal of Time Series Analysis*, 4.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> changes = nile.load().data["volume"].diff()
    >>> round(pc.McLeodLi(8).test(changes).pvalue, 3)
    0.826
    """


@dataclass(frozen=True)
class CrossPortmanteau(Portmanteau):
    r"""Ljung-Box on the correlations of one transform now with another in the past.

    Parameters
    ----------
    lags, null : optional
        As in `Portmanteau`. The default null is `ChiSquare`; it is `WeightedChiSquare` for the
        weighted form and after a variance model.
    transforms : pair, optional
        The transform now, then the one in the past. ("level", "square") and ("square", "level")
        give Q12 and Q21 of Psaradakis and Vavra (2019).
    weighted : bool, optional
        Whether lag k has the weight (m - k + 1) / m, as in the default report.

    Notes
    -----
    :math:`Q = n (n + 2) \sum_{k=1}^m w_k r_k^2 / (n - k)`, where :math:`r_k` correlates
    :math:`f(\eta_t)` with :math:`g(\eta_{t-k})`. The chi-square distribution has m degrees of
    freedom and assumes independent errors.

    References
    ----------
    Psaradakis and Vavra (2019). Portmanteau tests for linearity of stationary time series.
    *Econometric Reviews*, 38.

    Examples
    --------
    Do falls and rises in the S&P 500 move its volatility alike?

    >>> import portcheck as pc
    >>> from arch.data import sp500
    >>> returns = sp500.load()["Adj Close"].pct_change()
    >>> pc.CrossPortmanteau(10, transforms=("abs", "level")).test(returns).pvalue < 1e-6
    True
    """

    transforms: Pair = field(default=("level", "square"), kw_only=True)
    weighted: bool = field(default=False, kw_only=True)

    paper_null = ChiSquare()

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("weighted", self.weighted, (False, True))
        object.__setattr__(self, "transforms", self._pairs[0])

    def weights(self, lags: int) -> Array:
        """Return (m - k + 1) / m, or ones."""
        return triangular_weights(lags) ** int(self.weighted)

    def default_null(self, model: ModelAdapter) -> NullDistribution:
        """Return the paper's null for the plain sum, and the adjusted one for the weighted sum."""
        return self.robust_null(model) if self.weighted else super().default_null(model)
