"""Statistics built on the correlations of transformed residuals."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from portcheck.errors import NotApplicableError
from portcheck.model.adapter import ModelAdapter
from portcheck.nulls.weighted import WeightedChiSquare
from portcheck.numerics import Array
from portcheck.numerics.correlations import partial_correlations
from portcheck.numerics.influence import Influence, check_size
from portcheck.numerics.transforms import LEVELS, Pair, transform_name
from portcheck.reporting.correlogram import Correlogram
from portcheck.statistics.core.lagged import LagStatistic, require_variance_claim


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
        return model._shocks.correlations(self._pairs, self.lags_for(model))

    def influence(self, model: ModelAdapter) -> Influence:
        """Return the influence terms of the stacked correlations."""
        check_size(len(self._pairs), self.lags_for(model))
        return model._shocks.influence(self._pairs, self.lags_for(model), model._estimation)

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
            model._unknown_fitdf if pair == LEVELS else unknown_variance for pair in self._pairs
        ):
            notes.append(
                "The effect of estimation cannot be worked out from residuals alone, so the "
                "p-value errs on the large side. Pass the fit itself if you can."
            )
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
