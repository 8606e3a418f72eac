"""Statistics built on the correlations of transformed residuals."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from portcheck.errors import NotApplicableError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.notes import Code, Note
from portcheck.nulls.weighted import WeightedChiSquare
from portcheck.numerics import Array
from portcheck.numerics.correlations import partial_correlations
from portcheck.numerics.influence import MOST_CORRELATIONS, Influence
from portcheck.numerics.transforms import LEVELS, Pair, transform_name
from portcheck.reporting.correlogram import Correlogram
from portcheck.statistics.core import cautions
from portcheck.statistics.core.lagged import LagStatistic, require_lags, require_variance_claim

_RESIDUALS_ALONE = Note(
    "The effect of estimation cannot be worked out from residuals alone, so the p-value errs on "
    "the large side. Pass the fit itself if you can.",
    Code.RESIDUALS_ALONE,
)


@dataclass(frozen=True)
class CorrelationStatistic(LagStatistic):
    """A statistic of the correlations at lags 1..m of one or more pairs of transforms."""

    @property
    @abstractmethod
    def _pairs(self) -> tuple[Pair, ...]:
        """Each pair of a transform now and a transform in the past."""

    def bind(self, model: ModelAdapter) -> Self:
        """Check that the test applies, and settle its lags."""
        if not self._about_mean:
            require_variance_claim(self.name, model)
        return super().bind(model)

    def correlations(self, model: ModelAdapter) -> Array:
        """Return r(k), one row a pair."""
        return residuals_of(model).shocks.correlations(self._pairs, self.lags_for(model))

    def influence(self, model: ModelAdapter) -> Influence:
        """Return the influence terms of the stacked correlations."""
        self._require_covariance(model)
        return residuals_of(model).shocks.influence(
            self._pairs, self.lags_for(model), residuals_of(model).estimation
        )

    def _require_covariance(self, model: ModelAdapter) -> None:
        """Refuse a covariance matrix too large to build, before anything is allocated."""
        count = len(self._pairs) * residuals_of(model).dimension ** 2
        limit = f"the covariance can hold {MOST_CORRELATIONS} correlations"
        otherwise = self._without_covariance(model)
        if residuals_of(model).dimension > 1:
            limit += f", and {residuals_of(model).dimension} series have {count} at each lag"
            otherwise += "; to test each series by itself, use diagnose_many"
        require_lags(self.lags_for(model), MOST_CORRELATIONS // count, limit, otherwise)

    def _without_covariance(self, model: ModelAdapter) -> str:
        """Name what to use when there are too many correlations for their covariance."""
        return "LjungBox(null=ChiSquare())"

    def lag_weights(self, model: ModelAdapter) -> Array:
        """Return how much each lag counts."""
        return np.ones(self.lags_for(model))

    def _asymptotic_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        # Squares have heavy tails on most data, and their tests bear it.
        tailed = ["level" if now in cautions.SIZES else now for now, _ in self._pairs]
        of_mean = any(now == past and now not in cautions.SIZES for now, past in self._pairs)
        return (
            *super()._asymptotic_notes(model),
            *cautions.transform_notes(self._pairs, model),
            *cautions.rare_value_notes(tailed, model),
            *(cautions.regressor_notes(self.lag_weights(model), model) if of_mean else ()),
        )

    def symmetry_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Say that log squares after a fit need symmetric errors, whatever the analytic null."""
        if len(model.params) and any(now == "log_square" for now, _ in self._pairs):
            return ("For log squares, the allowance for estimation assumes symmetric errors.",)
        return ()

    def influence_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Return what the influence terms assume for this model."""
        notes = list(self.symmetry_notes(model))
        unknown_variance = model.traits.volatility == "given"
        if any(
            residuals_of(model).origin.unknown_fitdf if pair == LEVELS else unknown_variance
            for pair in self._pairs
        ):
            notes.append(_RESIDUALS_ALONE)
        return tuple(notes)

    def robust_null(self, model: ModelAdapter) -> WeightedChiSquare:
        """Return the adjusted null, assuming of the errors no more than the question does."""
        return WeightedChiSquare("martingale" if self._about_mean else model.traits.errors)

    def correlogram(self, model: ModelAdapter, covariance: Array | None) -> Correlogram:
        """Return the correlations with standard errors from `covariance`, or the robust ones."""
        values = self.correlations(model)
        if covariance is None:
            covariance = self.influence(model).covariance(self.robust_null(model).errors)
        errors = np.sqrt(np.maximum(np.diag(covariance), 0) / model.nobs).reshape(values.shape)
        names = tuple((transform_name(now), transform_name(past)) for now, past in self._pairs)
        return Correlogram(names, values, errors, model.nobs, self._partial(values))

    def _partial(self, values: Array) -> Array | None:
        """Return the partial autocorrelations, with NaN rows for cross-correlations, or None."""
        auto = [now == past for now, past in self._pairs]
        if not any(auto) or len(values) > len(auto):  # several series have a row for each two
            return None
        partial = np.full(values.shape, np.nan)
        try:
            partial[auto] = [partial_correlations(row) for row in values[auto]]
        except NotApplicableError:  # with gaps, the autocorrelations need not admit any
            return None
        return partial
