"""Tests of a fitted variance model, on squared or absolute standardised residuals."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from portcheck.errors import NotApplicableError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.nulls.classical import ChiSquare, Gamma
from portcheck.numerics import Array
from portcheck.numerics.correlations import triangular_weights
from portcheck.numerics.transforms import Transform
from portcheck.options import whole_number
from portcheck.statistics.core.wald import SumOrWald


def arch_order(model: ModelAdapter) -> int:
    """Return b if the model's variance is a pure ARCH(b), and else 0."""
    terms = model.traits
    plain = terms.volatility in ("ARCH", "GARCH") and terms.power == 2
    return terms.arch if plain and not (terms.garch or terms.asymmetric) else 0


@dataclass(frozen=True)
class _Squares(SumOrWald):
    """Correlations of squares, which may leave out the lags that an ARCH fit absorbs."""

    transform: Transform | None = field(default="square", init=False, repr=False)
    skip: int | None = field(default=None, kw_only=True)

    ljung_box = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.skip is not None:
            object.__setattr__(self, "skip", whole_number("skip", self.skip, 0))

    def skip_for(self, model: ModelAdapter) -> int:
        """Return the user's `skip`, or else the order of a pure ARCH fit if it leaves any lags."""
        lags = self.lags_for(model)
        if self.skip is None:
            return arch_order(model) if model.estimated and arch_order(model) < lags else 0
        if self.skip >= lags:
            raise NotApplicableError(
                f"skip={self.skip} leaves none of the {lags} lags to test. Use more lags."
            )
        return self.skip

    def lag_weights(self, model: ModelAdapter) -> Array:
        """Return zeros for the skipped lags, and then the weights from their start."""
        weights, skip = super().lag_weights(model), self.skip_for(model)
        return np.append(np.zeros(skip), weights[: len(weights) - skip])

    def classical_flaw(self, model: ModelAdapter) -> str | None:
        """Return why the classical nulls fail, unless the skipped lags absorb the fit."""
        skip = self.skip_for(model)
        absorbed = 0 < arch_order(model) <= skip or (skip and model.traits.volatility == "given")
        if absorbed and model.traits.errors == "iid" and residuals_of(model).grid.observed is None:
            return None
        return super().classical_flaw(model)

    def details(self, model: ModelAdapter) -> Mapping[str, Any]:
        """Return the number of lags skipped."""
        return {"skip": self.skip_for(model)}


class LiMak(_Squares):
    r"""The test of Li and Mak (1994) on squared standardised residuals.

    Parameters
    ----------
    lags : int, optional
        The largest lag, m, as in `Portmanteau`.
    skip : int, optional
        The lags to leave out, b; 0 gives the full form. The default is the order of a pure ARCH
        fit, and otherwise 0.
    null : NullDistribution, optional
        By default `ChiSquare`; `WeightedChiSquare` if lags are skipped after a fit that is not
        an ARCH of at most that order.

    Notes
    -----
    The full form is :math:`L(m) = n r' S^{-1} r`, chi-square on the rank of S, which is normally
    m. S allows for estimation and for the errors' own kurtosis, so this is also the test of Carbon
    and Francq (2011). After an ARCH(b) fit, :math:`L(b, m) = n \sum_{k=b+1}^m r_k^2` is near a
    chi-square with m - b degrees of freedom. Both assume independent errors with four moments.

    References
    ----------
    Li and Mak (1994). On the squared residual autocorrelations in non-linear time series with
    conditional heteroskedasticity. *Journal of Time Series Analysis*, 15.

    Carbon and Francq (2011). Portmanteau goodness-of-fit test for asymmetric power GARCH models.
    *Austrian Journal of Statistics*, 40.

    Examples
    --------
    >>> import portcheck as pc
    >>> from arch import arch_model
    >>> from arch.data import sp500
    >>> returns = 100 * sp500.load()["Adj Close"].pct_change().dropna()
    >>> result = pc.LiMak(10).test(arch_model(returns, vol="ARCH", p=3).fit(disp="off"))
    >>> result.null, result.pvalue < 1e-6
    ('chi-square(7)', True)
    """

    paper_null = ChiSquare()

    def inverts(self, model: ModelAdapter) -> bool:
        """Say whether this is the full form."""
        return not self.skip_for(model)


class WeightedLiMak(_Squares):
    r"""The weighted Li-Mak test of Fisher and Gallagher (2012).

    Parameters
    ----------
    lags, skip : int, optional
        As in `LiMak`.
    null : NullDistribution, optional
        By default `Gamma` after an ARCH fit whose lags are skipped, and `WeightedChiSquare` after
        any other variance model.

    Notes
    -----
    :math:`L_W(b, m) = n \sum_{k=b+1}^m \frac{m - k + b + 1}{m} r_k^2`, on the squared standardised
    residuals. With b = 0 and `WeightedChiSquare` it is the full weighted form for GARCH and GJR
    fits. It assumes independent errors with four moments, and inverts no matrix.

    References
    ----------
    Fisher and Gallagher (2012). New weighted portmanteau statistics for time series goodness of fit
    testing. *Journal of the American Statistical Association*, 107.

    Examples
    --------
    >>> import portcheck as pc
    >>> from arch import arch_model
    >>> from arch.data import sp500
    >>> returns = 100 * sp500.load()["Adj Close"].pct_change().dropna()
    >>> pc.WeightedLiMak(10).test(arch_model(returns).fit(disp="off")).null
    'weighted chi-square (iid errors)'
    """

    paper_null = Gamma()

    def weights(self, lags: int) -> Array:
        """Return (m - k + 1) / m."""
        return triangular_weights(lags)

    def inverts(self, model: ModelAdapter) -> bool:
        """Say that this form is always a sum."""
        return False


@dataclass(frozen=True)
class AbsoluteResidual(SumOrWald):
    r"""Iqbal's test on the autocorrelations of absolute standardised residuals.

    Parameters
    ----------
    lags : int, optional
        The largest lag, m, as in `Portmanteau`.
    null : NullDistribution, optional
        By default `ChiSquare`.

    Notes
    -----
    :math:`Q = n r' S^{-1} r` is chi-square on the rank of S, which is normally m. S allows for
    the estimated mean and variance; it replaces the paper's matrix, whose correction is four times
    too large. The errors must be independent, and a Gaussian fit needs them to have four moments.

    For a Gaussian fit of a variance alone, S tends to
    :math:`I + Y G^{-1} Y' ((\kappa - 1) / 4 + d / \mu) / \sigma^4`. Here :math:`\mu` and
    :math:`\sigma^2` are the mean and variance of :math:`|\eta|`, :math:`\kappa = E \eta^4`,
    :math:`d = \mu - E |\eta|^3`, :math:`G = 4 E B_t B_t'` for the derivatives B of the log standard
    deviation, and row k of Y is :math:`2 \mu E (|\eta_{t-k}| - \mu) B_t'`.

    References
    ----------
    Iqbal (2013). Diagnostic test for GARCH models based on absolute residual autocorrelations.
    *Pakistan Journal of Statistics and Operation Research*, 9.

    Examples
    --------
    >>> import portcheck as pc
    >>> from arch import arch_model
    >>> from arch.data import sp500
    >>> returns = 100 * sp500.load()["Adj Close"].pct_change().dropna()
    >>> result = pc.AbsoluteResidual(10).test(arch_model(returns, o=1).fit(disp="off"))
    >>> result.null, result.pvalue < 0.01
    ('chi-square(10)', True)
    """

    transform: Transform | None = field(default="abs", init=False, repr=False)

    def inverts(self, model: ModelAdapter) -> bool:
        """Say that this form always inverts the covariance."""
        return True
