"""The nulls that the papers give for independent errors."""

import math
from dataclasses import dataclass
from numbers import Real

from scipy import special

from portcheck.errors import NotApplicableError, OptionError
from portcheck.model.adapter import ModelAdapter
from portcheck.nulls.base import AsymptoticNull, PValue, StatisticLike


@dataclass(frozen=True)
class ChiSquare(AsymptoticNull):
    r"""The chi-square distribution.

    Parameters
    ----------
    df : float, optional
        The degrees of freedom. By default the statistic gives them: for residuals of an
        ARMA(p, q) fit, :math:`m - p - q`.

    Notes
    -----
    It assumes independent errors, and rejects a correct model too often once volatility
    clusters. A sum with unequal lag weights gets the multiple of a chi-square that has the same
    mean and variance (Satterthwaite, 1946).

    Examples
    --------
    >>> import numpy as np
    >>> import portcheck as pc
    >>> y = np.random.default_rng(0).standard_normal(200)
    >>> pc.LjungBox(10, null=pc.ChiSquare(df=7)).test(y).null
    'chi-square(7)'
    """

    df: float | None = None

    def __post_init__(self) -> None:
        df = self.df
        number = isinstance(df, Real) and not isinstance(df, bool)
        if df is not None and not (number and 0 < df < math.inf):
            raise OptionError(f"df must be a positive number, not {df!r}.")

    def pvalue(self, observed: float, statistic: StatisticLike, model: ModelAdapter) -> float:
        """Return the upper tail at `observed`."""
        df, scale = statistic.chi_square_null(model) if self.df is None else (self.df, 1.0)
        cautions = () if self.df is None else _own_df_notes(statistic, model)
        null_name = f"chi-square({df:.6g})"
        if not math.isclose(scale, 1.0):
            null_name = f"{scale:.4g} x {null_name}"
        tail = special.chdtrc(df, max(observed, 0.0) / scale)
        return PValue(tail, null_name, (*cautions, *statistic.classical_notes(model)))


def _own_df_notes(statistic: StatisticLike, model: ModelAdapter) -> tuple[str, ...]:
    """Warn when the user's degrees of freedom are for a statistic with no such null of its own."""
    try:
        statistic.chi_square_null(model)
    except NotApplicableError:
        return ("No chi-square null is known for this test here, so the p-value rests on your df.",)
    return ()


@dataclass(frozen=True)
class Gamma(AsymptoticNull):
    r"""The gamma distribution with the statistic's mean and variance under independent errors.

    Notes
    -----
    For the weighted tests of Fisher and Gallagher (2012) the mean is :math:`(m + 1) / 2` and the
    variance :math:`(m + 1)(2m + 1) / (3m) - 2(p + q)`, as in R's WeightedPortTest. That mean
    ignores the fitted coefficients, so the p-value errs on the large side. The variance is
    negative when m is below about 3(p + q), and the null is then refused.

    References
    ----------
    Fisher and Gallagher (2012). New weighted portmanteau statistics for time series goodness of fit
    testing. *Journal of the American Statistical Association*, 107.

    Examples
    --------
    >>> import numpy as np
    >>> import portcheck as pc
    >>> y = np.random.default_rng(0).standard_normal(200)
    >>> pc.WeightedLjungBox(10, null=pc.Gamma()).test(y).null
    'gamma(shape=3.929, scale=1.4)'
    """

    def pvalue(self, observed: float, statistic: StatisticLike, model: ModelAdapter) -> float:
        """Return the upper tail at `observed`."""
        mean, variance = statistic.null_moments(model)
        shape, scale = mean**2 / variance, variance / mean
        tail = special.gammaincc(shape, max(observed, 0.0) / scale)
        null_name = f"gamma(shape={shape:.4g}, scale={scale:.4g})"
        return PValue(tail, null_name, statistic.classical_notes(model))
