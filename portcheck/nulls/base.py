"""What a null distribution is, and the little that it may ask of a statistic."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self, TypeAlias, TypeVar

import numpy as np

from portcheck.errors import OptionError, PortcheckError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.numerics import Array
from portcheck.numerics.influence import Influence
from portcheck.numerics.transforms import Pair

Outcome: TypeAlias = float | PortcheckError
"""A p-value, or the reason that there is none."""

_T = TypeVar("_T")
_CLUSTER_LAGS = 5
_CLUSTER_SCORE = 2.6


@dataclass(frozen=True)
class QuadraticForm:
    """A statistic that is, in the limit, n sum weights(k) r(k)^2 over stacked correlations.

    Attributes
    ----------
    influence : Influence
        The influence terms of the correlations.
    weights : ndarray
        One weight a correlation.
    unknown_fitdf : int
        Estimated coefficients whose effect `influence` lacks.
    notes : tuple of str
        What the influence terms assume.
    """

    influence: Influence
    weights: Array
    unknown_fitdf: int = 0
    notes: tuple[str, ...] = ()


class StatisticLike(Protocol):
    """A statistic as nulls see it. A method raises NotApplicableError if it has no answer."""

    @property
    def _pairs(self) -> tuple[Pair, ...]:
        """The pairs of transforms that it correlates, if any."""

    @property
    def _about_mean(self) -> bool:
        """Whether it asks only if the level of the residuals can be predicted."""

    @property
    def _tests_density(self) -> bool:
        """Whether it tests the distribution of the shocks, which their own values cannot."""

    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic."""

    def _compute_many(self, models: Sequence[ModelAdapter]) -> Array:
        """Return the statistic of each refit of one model, with NaN for a failed draw."""

    def chi_square_null(self, model: ModelAdapter) -> tuple[float, float]:
        """Return the degrees of freedom and the scale of its chi-square distribution."""

    def null_moments(self, model: ModelAdapter) -> tuple[float, float]:
        """Return its mean and variance under independent errors."""

    def classical_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Return the reasons to doubt those two distributions for this model."""

    def quadratic_form(self, model: ModelAdapter) -> QuadraticForm:
        """Return it as a weighted sum of squared correlations."""


class PValue(float):
    """A p-value that also says how it was found.

    Attributes
    ----------
    null_name : str
        The name of the distribution.
    notes : tuple of str
        Its caveats.
    std_error : float or None
        The simulation error, if it was simulated.
    covariance : ndarray or None
        The covariance of sqrt(n) times the correlations, if it was estimated on the way.
    """

    null_name: str
    notes: tuple[str, ...]
    std_error: float | None
    covariance: Array | None

    def __new__(
        cls,
        value: float,
        null_name: str = "",
        notes: Sequence[str] = (),
        std_error: float | None = None,
        covariance: Array | None = None,
    ) -> Self:
        """Attach the details to the number."""
        self = super().__new__(cls, value)
        self.null_name, self.notes = null_name, tuple(notes)
        self.std_error, self.covariance = std_error, covariance
        return self


class NullDistribution(ABC):
    """The distribution of a statistic when the model is right. Subclass it and write `pvalue`.

    Examples
    --------
    Fisher's normal approximation to the chi-square:

    >>> import numpy as np
    >>> from scipy import stats
    >>> import portcheck as pc
    >>> class RootNormal(pc.NullDistribution):
    ...     def pvalue(self, observed, statistic, model):
    ...         df = statistic.lags - model.fitdf
    ...         return stats.norm.sf(np.sqrt(2 * observed) - np.sqrt(2 * df - 1))
    >>> y = np.random.default_rng(0).standard_normal(200)
    >>> pc.LjungBox(20, null=RootNormal()).test(y).null
    'RootNormal'
    """

    @abstractmethod
    def pvalue(self, observed: float, statistic: StatisticLike, model: ModelAdapter) -> float:
        """Return the probability of a statistic of at least `observed` when the model is right.

        Parameters
        ----------
        observed : float
            The value on the user's fit.
        statistic : Statistic
            The statistic, with its lags settled for this model.
        model : ModelAdapter
            The fit.
        """

    def pvalues(
        self, observed: Sequence[float], statistics: Sequence[StatisticLike], model: ModelAdapter
    ) -> list[Outcome]:
        """Return, for each test of a report, its p-value or the reason that it has none.

        Nulls that resample override this, so that all the tests share one set of draws.
        """
        pairs = zip(observed, statistics, strict=True)
        return [or_reason(self.pvalue, value, statistic, model) for value, statistic in pairs]


class AsymptoticNull(NullDistribution):
    """A null that rests on a large sample, so that results say where the sample is unfit."""


def or_reason(step: Callable[..., _T], *arguments: Any) -> _T | PortcheckError:
    """Return what `step` does, or its refusal. Only a bad option is raised."""
    try:
        return step(*arguments)
    except OptionError:
        raise
    except PortcheckError as error:
        return error


def volatility_clusters(model: ModelAdapter) -> bool:
    """Say whether the first autocorrelations of the size of the shocks are clearly positive."""
    if residuals_of(model).dimension > 1:
        return False
    sizes = np.abs(residuals_of(model).shocks.transformed("level")[0])
    sizes -= sizes.mean()
    total = residuals_of(model).grid.lag_means(sizes, sizes, _CLUSTER_LAGS).sum() * model.nobs
    return bool(total > _CLUSTER_SCORE * math.sqrt(_CLUSTER_LAGS / model.nobs) * (sizes @ sizes))
