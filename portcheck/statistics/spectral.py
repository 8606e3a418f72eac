"""Hong's comparison of the residuals' spectral density with a flat one."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special

from portcheck.errors import NotApplicableError, OptionError
from portcheck.model.adapter import ModelAdapter
from portcheck.nulls.base import NullDistribution, QuadraticForm
from portcheck.nulls.limits import Normal
from portcheck.numerics import Array
from portcheck.options import one_of
from portcheck.reporting.correlogram import Correlogram
from portcheck.statistics.core.cautions import rare_value_notes, regressor_notes
from portcheck.statistics.core.lagged import require_univariate
from portcheck.statistics.core.portmanteau import Portmanteau
from portcheck.statistics.core.statistic import Statistic

_MOST_SHOWN_LAGS = 200


class Kernel(NamedTuple):
    """A lag window k, the integrals of k^2 and k^4 over x > 0, and whether it ends at x = 1."""

    window: Callable[[Array], Array]
    second: float
    fourth: float
    bounded: bool


def _parzen(x: Array) -> Array:
    return np.where(x <= 0.5, 1 - 6 * x**2 + 6 * x**3, 2 * (1 - x) ** 3)


def _quadratic_spectral(x: Array) -> Array:
    angle = 6 * np.pi * x / 5
    return 3 * special.spherical_jn(1, angle) / angle


KERNELS = {
    "bartlett": Kernel(lambda x: 1 - x, 1 / 3, 1 / 5, True),
    "daniell": Kernel(np.sinc, 1 / 2, 1 / 3, False),
    "parzen": Kernel(_parzen, 151 / 560, 122559 / 640640, True),
    "quadratic-spectral": Kernel(_quadratic_spectral, 1 / 2, 167 / 462, False),
}


@dataclass(frozen=True)
class _KernelSum(Portmanteau):
    """The Box-Pierce sum with a squared kernel as its weights."""

    kernel: str = "bartlett"
    bandwidth: float = 2.0

    ljung_box = False

    def weights(self, lags: int) -> Array:
        return np.square(KERNELS[self.kernel].window(np.arange(1, lags + 1) / self.bandwidth))


@dataclass(frozen=True)
class HongSpectral(Statistic):
    r"""The spectral test of Hong (1996), which weights every lag by a kernel.

    Parameters
    ----------
    kernel : {"bartlett", "daniell", "parzen", "quadratic-spectral"}, optional
        The lag window, k.
    bandwidth : float, optional
        The bandwidth p, above 1. The default is :math:`\lfloor 3 n^{0.3} \rfloor`.
    null : NullDistribution, optional
        By default, the normal limit below; `WeightedChiSquare` where that does not hold.

    Notes
    -----
    The statistic is :math:`T = n \sum_{j=1}^{n-1} k(j/p)^2 r_j^2`. With C and D the integrals of
    :math:`k^2` and :math:`k^4` over the positive line, :math:`z = (T - pC) / \sqrt{2pD}` is
    standard normal if p grows with n (Zhu, 2016, equation 2.5); ``result.details["z"]`` holds it.
    That limit ignores estimation and volatility clustering, whose effects fade only slowly.
    ``null=WeightedChiSquare("martingale")`` allows for both.

    References
    ----------
    Hong (1996). Consistent testing for serial correlation of unknown form. *Econometrica*, 64.

    Zhu (2016). Bootstrapping the portmanteau tests in weak auto-regressive moving average models.
    *Journal of the Royal Statistical Society B*, 78.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> changes = nile.load().data["volume"].diff()
    >>> result = pc.HongSpectral(kernel="parzen", bandwidth=12).test(changes)
    >>> result.null, result.details["z"] > 3
    ('normal(mean=3.236, sd=2.143)', True)
    """

    kernel: str = field(default="bartlett", kw_only=True)
    bandwidth: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("kernel", self.kernel, KERNELS)
        width = self.bandwidth
        if width is not None and not (isinstance(width, Real) and 1 < width < math.inf):
            raise OptionError(f"bandwidth must be a number above 1, not {width!r}.")

    def _sum(self, model: ModelAdapter) -> _KernelSum:
        """Return the weighted sum over every lag that has a weight."""
        width = self.bandwidth or math.floor(3 * model.nobs**0.3)
        lags = math.ceil(width) - 1 if KERNELS[self.kernel].bounded else model.nobs - 1
        return _KernelSum(lags, self.kernel, width)

    def bind(self, model: ModelAdapter) -> Self:
        """Check that the test applies."""
        require_univariate(self.name, model)
        if self._sum(model).bandwidth >= model.nobs:
            raise NotApplicableError(
                f"bandwidth={self.bandwidth} is too wide for {model.nobs} observations. Use a "
                "smaller one, or leave it out."
            )
        return self

    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic."""
        return self._sum(model).compute(model)

    def quadratic_form(self, model: ModelAdapter) -> QuadraticForm:
        """Return the statistic as a weighted sum of squared correlations."""
        try:
            return self._sum(model).quadratic_form(model)
        except NotApplicableError as error:
            raise NotApplicableError(
                "This null needs the covariance of every lag that the kernel weights, and there "
                "are too many. Use kernel='bartlett' or 'parzen' with a smaller bandwidth, or "
                "null=MonteCarlo()."
            ) from error

    def null_moments(self, model: ModelAdapter) -> tuple[float, float]:
        """Return pC and 2pD."""
        kernel, width = KERNELS[self.kernel], self._sum(model).bandwidth
        return width * kernel.second, 2 * width * kernel.fourth

    def default_null(self, model: ModelAdapter) -> NullDistribution:
        """Return the normal limit where it is valid, and else the null adjusted for estimation."""
        total = self._sum(model)
        return total.robust_null(model) if total.classical_flaw(model) else Normal()

    def classical_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Return the reasons to doubt the normal limit."""
        total = self._sum(model)
        notes = total.classical_notes(model)
        mean, variance = self.null_moments(model)
        weights = total.lag_weights(model)
        expected = weights @ (1 - np.arange(1, len(weights) + 1) / model.nobs)
        if not notes and mean - expected + weights[: model.fitdf].sum() > math.sqrt(variance) / 2:
            notes = (
                "At this bandwidth the normal limit overstates the statistic's mean, so the "
                f"p-value errs on the large side. Use null={total.robust_null(model)!r}.",
            )
        return notes

    def _asymptotic_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        weights = self._sum(model).lag_weights(model)
        return (*rare_value_notes(["level"], model), *regressor_notes(weights, model))

    def details(self, model: ModelAdapter) -> Mapping[str, Any]:
        """Return the kernel, the bandwidth and the standardised statistic."""
        mean, variance = self.null_moments(model)
        z = (self.compute(model) - mean) / math.sqrt(variance)
        return {"kernel": self.kernel, "bandwidth": self._sum(model).bandwidth, "z": z}

    def correlogram(self, model: ModelAdapter, covariance: Array | None) -> Correlogram:
        """Return the autocorrelations within the bandwidth."""
        total = self._sum(model)
        lags = min(math.ceil(total.bandwidth) - 1, _MOST_SHOWN_LAGS)
        head = None if covariance is None else covariance[:lags, :lags]
        return total.with_lags(lags).correlogram(model, head)
