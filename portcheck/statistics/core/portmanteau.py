"""Weighted sums of squared correlations."""

from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from portcheck.errors import NotApplicableError, OptionError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.nulls.base import NullDistribution, QuadraticForm, volatility_clusters
from portcheck.nulls.classical import ChiSquare
from portcheck.numerics import Array
from portcheck.numerics.correlations import ljung_box_factors, partial_correlations
from portcheck.numerics.transforms import (
    LEVELS,
    Pair,
    Transform,
    check_transform,
    transform_kind,
    transform_name,
)
from portcheck.statistics.core.correlational import CorrelationStatistic
from portcheck.statistics.core.lagged import require_lags

_MOST_PARTIAL = 20_000


@dataclass(frozen=True)
class Portmanteau(CorrelationStatistic):
    r"""A weighted sum of squared residual correlations, which gets every analytic null.

    A subclass declares `transform`, or ``transforms = (now, past)`` for a cross-correlation, and
    may override `weights`.

    Parameters
    ----------
    lags : int, optional
        The largest lag, m. The default is 10, or two seasons of a seasonal model; at least three
        more than the ARMA coefficients; and at most a fifth of the observations.
    transform : {"level", "square", "abs", "log_square", "rank"} or callable, optional
        The function of the standardised residuals to correlate; by default their level. A
        function must act on each residual alone, or give their ranks.
    null : NullDistribution, optional
        The distribution that gives the p-value; by default `WeightedChiSquare`.

    Notes
    -----
    With F and G the two transforms, centred and scaled,
    :math:`r_k = n^{-1} \sum_t F_t G_{t-k}` and

    .. math:: Q = n \sum_{k=1}^m w_k \frac{n + 2}{n - k} r_k^2.

    The class attribute ``ljung_box = False`` leaves out the factor :math:`(n + 2) / (n - k)`.

    Examples
    --------
    >>> import numpy as np
    >>> import portcheck as pc
    >>> class Decaying(pc.Portmanteau):
    ...     transform = "abs"
    ...     def weights(self, lags):
    ...         return 0.8 ** np.arange(lags)
    >>> Decaying(12).test(np.random.default_rng(0).standard_normal(200)).null
    'weighted chi-square (iid errors)'
    """

    transform: Transform | None = field(default=None, kw_only=True)

    ljung_box: ClassVar[bool] = True
    # Whether partial autocorrelations stand in for the correlations; they share their limit.
    partial: ClassVar[bool] = False
    # The null that the test's paper gives, if it has one.
    paper_null: ClassVar[NullDistribution | None] = None

    def __post_init__(self) -> None:
        declared = getattr(self, "transforms", None)
        if declared is not None and self.transform is not None:
            raise OptionError(
                f"{type(self).__name__} has its own pair of transforms. Leave transform out."
            )
        super().__post_init__()
        if declared is None and self.transform is None:
            object.__setattr__(self, "transform", "level")
        paired = isinstance(declared, tuple | list) and len(declared) == 2
        if not paired and (declared is not None or "transforms" in vars(self)):
            raise OptionError(f"transforms must be a pair (now, past), not {declared!r}.")
        for pair in self._pairs:
            for transform in pair:
                check_transform(transform)

    @property
    def _pairs(self) -> tuple[Pair, ...]:
        """The pair of a transform now and a transform in the past."""
        now, past = getattr(self, "transforms", None) or (self.transform or "level",) * 2
        return ((now, past),)

    @property
    def name(self) -> str:
        """The name of the class, with the transforms if they are not the class's own."""
        names = dict.fromkeys(transform_name(transform) for transform in self._pairs[0])
        own = self.transform is not None and self.transform == (type(self).transform or "level")
        return type(self).__name__ + ("" if own else f"({', '.join(names)})")

    def bind(self, model: ModelAdapter) -> Self:
        """Check that the test applies and that its weights are valid, and settle its lags."""
        bound = super().bind(model)
        bound.lag_weights(model)
        return bound

    def _without_covariance(self, model: ModelAdapter) -> str:
        return "null=ChiSquare(), which needs no covariance"

    def _partial_correlations(self, model: ModelAdapter) -> Array:
        """Return the partial autocorrelations, one row a pair."""
        limit = f"partial autocorrelations are worked out to lag {_MOST_PARTIAL}"
        require_lags(self.lags_for(model), _MOST_PARTIAL, limit, "LjungBox")
        return np.array([partial_correlations(row) for row in self.correlations(model)])

    def weights(self, lags: int) -> ArrayLike:
        """Return the weights of lags 1 to `lags`: none negative, and by default all one."""
        return np.ones(lags)

    def lag_weights(self, model: ModelAdapter) -> Array:
        """Return the checked weights for this model."""
        lags = self.lags_for(model)
        if not callable(self.weights):
            raise OptionError(f"{type(self).__name__}.weights must be a method of the lags.")
        weights = np.asarray(self.weights(lags), dtype=float)
        if weights.shape != (lags,) or not (weights.min() >= 0 and 0 < weights.max() < np.inf):
            raise OptionError(
                f"{type(self).__name__}.weights({lags}) must return {lags} finite numbers, none "
                "negative and not all zero."
            )
        return weights

    def multipliers(self, model: ModelAdapter) -> Array:
        """Return what multiplies each n r(k)^2: its weight, times any Ljung-Box factor."""
        weights = self.lag_weights(model)
        return weights * ljung_box_factors(model.nobs, len(weights)) if self.ljung_box else weights

    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic."""
        values = self._partial_correlations(model) if self.partial else self.correlations(model)
        return float(model.nobs * np.sum(self.multipliers(model) * np.square(values)))

    def quadratic_form(self, model: ModelAdapter) -> QuadraticForm:
        """Return the statistic as a weighted sum of squared correlations."""
        weights = self.multipliers(model)
        if self.ljung_box:  # n / (n - k) offsets the missing products, as in the covariance
            weights = weights * model.nobs / (model.nobs + 2)
        unknown = residuals_of(model).origin.unknown_fitdf if LEVELS in self._pairs else 0
        stacked = np.tile(weights, len(self._pairs))
        return QuadraticForm(self.influence(model), stacked, unknown, self.influence_notes(model))

    def lost_degrees(self, model: ModelAdapter) -> int:
        """Return the degrees of freedom that the classical nulls subtract for the fit."""
        return model.fitdf if LEVELS in self._pairs else 0

    def null_moments(self, model: ModelAdapter) -> tuple[float, float]:
        """Return the mean and variance if each fitted coefficient cancels the largest weight."""
        weights, lost = self.lag_weights(model), self.lost_degrees(model)
        count, largest = len(self._pairs), weights.max()
        mean = count * weights.sum() - lost * largest
        variance = 2 * (count * weights @ weights - lost * largest**2)
        self.require_degrees(model, min(mean / largest, variance / largest**2))
        return float(mean), float(variance)

    def require_degrees(self, model: ModelAdapter, degrees: float) -> None:
        """Refuse a classical null whose degrees of freedom or variance is not positive."""
        if degrees < 1e-9:
            raise NotApplicableError(
                f"With {self.lags_for(model)} lags and {self.lost_degrees(model)} fitted "
                "coefficients, the classical null has no degrees of freedom or variance left. Use "
                "more lags, or null=WeightedChiSquare()."
            )

    def classical_flaw(self, model: ModelAdapter) -> str | None:
        """Return why the chi-square and gamma nulls do not hold for this model, if they do not."""
        if model.traits.errors != "iid":
            return "this model's errors are not independent"
        if residuals_of(model).grid.observed is not None:
            return "the series has gaps"
        if not model.estimated:
            return None
        if residuals_of(model).heteroskedastic and self._pairs != (LEVELS,):
            return "fitting a variance model changes these correlations"
        if model.fitdf and transform_kind(self._pairs[0][0], model.std_residuals) == "rank":
            return "fitting the mean changes the correlations of ranks"
        if not residuals_of(model).origin.classical:
            return "it does not allow for how this kind of model was estimated"
        return None

    def default_null(self, model: ModelAdapter) -> NullDistribution:
        """Return the paper's null where it is defined and valid, and else the adjusted one."""
        if self.paper_null is None or self.classical_flaw(model):
            return self.robust_null(model)
        describe = (
            self.chi_square_null if isinstance(self.paper_null, ChiSquare) else self.null_moments
        )
        try:
            describe(model)
        except NotApplicableError:
            return self.robust_null(model)
        return self.paper_null

    def classical_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Warn when a classical null is invalid for the model, or volatility clusters."""
        remedy = f"Use null={self.robust_null(model)!r}."
        if flaw := self.classical_flaw(model):
            return (f"This null does not hold here, because {flaw}. {remedy}",)
        notes = list(self.symmetry_notes(model))
        if self._about_mean and volatility_clusters(model):
            notes.append(f"Volatility clusters, so this p-value is probably too small. {remedy}")
        terms = model.traits
        seasons = (*terms.seasonal_ar, *terms.seasonal_ma)
        reach = max(0, *terms.ar, *terms.ma, terms.period * max(seasons, default=0))
        if self.lost_degrees(model) and reach > self.lags_for(model):
            notes.append(
                f"A degree of freedom is subtracted for a coefficient at lag {reach}, beyond the "
                f"lags tested, so this p-value is too small. {remedy}"
            )
        return tuple(notes)
