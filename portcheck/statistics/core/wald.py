"""Statistics that invert the covariance of the correlations."""

from abc import abstractmethod

import numpy as np

from portcheck.errors import NotApplicableError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.nulls.base import NullDistribution, QuadraticForm
from portcheck.nulls.classical import ChiSquare
from portcheck.nulls.weighted import NOTHING_FREE
from portcheck.numerics import Array
from portcheck.numerics.long_run import principal_axes
from portcheck.numerics.transforms import LEVELS
from portcheck.statistics.core.cautions import rare_value_notes
from portcheck.statistics.core.portmanteau import Portmanteau

# Estimation can pin a combination of correlations to zero. What is left of it is then the error
# of the linear expansion, whose variance is of order 1 / n, and must not be divided by.
LEAST_VARIANCE = 10.0
# The weight in S of the outer products of psi. Both estimates have the same limit,
# and this much of the second keeps one chance pair of huge shocks from rejecting a right model.
OUTER_WEIGHT = 0.02
_SHORT_SAMPLE = 300


def whitener(covariance: Array, nobs: int) -> Array:
    """Return T with T S T' = I, on the directions that estimation leaves free to vary."""
    spread, axes = principal_axes(covariance, min(LEAST_VARIANCE / nobs, 0.1))
    if not spread.size:
        raise NotApplicableError(NOTHING_FREE)
    return (axes / spread).T


def rank_notes(rank: int, count: int) -> tuple[str, ...]:
    """Say how many of the `count` combinations of correlations were left out."""
    if rank == count:
        return ()
    return (
        f"The fit all but fixes {count - rank} of the {count} combinations of correlations, so "
        f"the other {rank} are tested.",
    )


class SumOrWald(Portmanteau):
    """A test that is, by its options or by the model, a plain sum or the form n r' S^-1 r."""

    @abstractmethod
    def inverts(self, model: ModelAdapter) -> bool:
        """Say whether the covariance is inverted for this model."""

    def whitened(self, model: ModelAdapter) -> Array:
        """Return uncorrelated combinations of the correlations, each of variance 1 / n."""
        influence = self.influence(model)
        assumed = influence.covariance(self.robust_null(model).errors)
        covariance = assumed + OUTER_WEIGHT * (influence.covariance("martingale") - assumed)
        return whitener(covariance, model.nobs) @ self.correlations(model).ravel()

    def wald_degrees(self, model: ModelAdapter) -> int:
        """Return the degrees of freedom of the inverted form."""
        return len(self.whitened(model)) - residuals_of(model).origin.unknown_fitdf * (
            LEVELS in self._pairs
        )

    def tail_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Warn when a few shocks are so large that the correlations are far from normal."""
        return rare_value_notes((now for now, _ in self._pairs), model)

    def _without_covariance(self, model: ModelAdapter) -> str:
        inverts = self.inverts(model)
        return "McLeodLi(null=ChiSquare())" if inverts else super()._without_covariance(model)

    def influence_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Return what the influence terms assume for this model."""
        return (*super().influence_notes(model), *self.tail_notes(model))

    def wald_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Return the reasons to doubt the chi-square distribution of the inverted form."""
        notes = rank_notes(len(self.whitened(model)), self.correlations(model).size)
        if model.nobs < _SHORT_SAMPLE:
            notes += (
                f"This form inverts an estimated covariance, and with under {_SHORT_SAMPLE} "
                "observations its p-value is rough. Confirm with null=MonteCarlo().",
            )
        return (*notes, *self.influence_notes(model))

    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic."""
        if not self.inverts(model):
            return super().compute(model)
        return float(model.nobs * np.sum(np.square(self.whitened(model))))

    def null_moments(self, model: ModelAdapter) -> tuple[float, float]:
        """Return the mean and variance of the statistic's classical null."""
        if not self.inverts(model):
            return super().null_moments(model)
        degrees = self.wald_degrees(model)
        self.require_degrees(model, degrees)
        return degrees, 2.0 * degrees

    def quadratic_form(self, model: ModelAdapter) -> QuadraticForm:
        """Return the plain sum as a quadratic form; the inverted form is not one."""
        if self.inverts(model):
            raise self._no_null("form here as a weighted sum of squared correlations")
        return super().quadratic_form(model)

    def default_null(self, model: ModelAdapter) -> NullDistribution:
        """Return the chi-square distribution for the inverted form."""
        return ChiSquare() if self.inverts(model) else super().default_null(model)

    def classical_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Return the reasons to doubt a chi-square or gamma distribution."""
        if self.inverts(model):
            return self.wald_notes(model)
        return (*super().classical_notes(model), *self.tail_notes(model))
