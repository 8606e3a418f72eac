"""The standard deviation and the distribution of a batch's errors. Arrays are (series, time)."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.density import Density
from portcheck.numerics import Array
from portcheck.numerics.correlations import dot
from portcheck.numerics.regarima import combination, regress

# The volatility processes that another of other orders can replace.
ORDERED_PROCESSES = ("ARCH", "GARCH", "EGARCH", "APARCH")
# A shift of half a standard deviation costs a normal density 1/8 in its mean log. A density that it
# costs more than this is so skewed that it has an edge, which any change to the mean would cross.
_EDGE = 0.5
_MOST_STEPS = 12
# A step that promises a smaller rise in the log-likelihood is the last.
_CONVERGED = 0.01


@dataclass(frozen=True, eq=False)
class Spread:
    """The errors' standard deviation, as a volatility process times all else that moves it.

    Attributes
    ----------
    process, process_size
        The part that a GARCH process gives, or ones, and the number of its parameters.
    pattern : ndarray
        The other part.
    derivatives : ndarray
        The derivatives of its log by each estimated parameter, (series, parameter, time).
    density, shape
        The distribution of the shocks, and its parameters. All the series share them.
    """

    process: Array
    process_size: int
    pattern: Array
    derivatives: Array
    density: Density
    shape: Array

    @classmethod
    def of(cls, model: ModelAdapter, deviation: Array, derivatives: Array) -> "Spread":
        """Return a fit's own, given each series' `deviation` and the derivatives of its log."""
        traits, ones = model.traits, np.ones(deviation.shape)
        process, size, pattern = ones, 1, deviation
        if traits.volatility in ORDERED_PROCESSES:
            process, pattern = deviation, ones
            size += traits.arch + traits.asymmetric + traits.garch
        density, shape = traits.density, residuals_of(model).shape
        if density.size > 1 and _has_edge(density, shape, model.std_residuals):
            density, shape = Density(), np.empty(0)
        return cls(process, size, pattern, np.tile(derivatives, (len(ones), 1, 1)), density, shape)

    @property
    def deviation(self) -> Array:
        """The standard deviation of each error."""
        return self.process * self.pattern

    def take(self, series: Array) -> "Spread":
        """Return the spread of some of the series."""
        return replace(
            self,
            process=self.process[series],
            pattern=self.pattern[series],
            derivatives=self.derivatives[series],
        )

    def log_likelihood(self, errors: Array, tested: Array) -> Array:
        """Return each series' log-likelihood, at the overall scale that fits it best."""
        deviation = self.deviation * self._best_scale(errors, tested)
        log_densities = self._at_each(self.density.logpdf, errors / deviation) - np.log(deviation)
        return dot(log_densities, 1.0 * tested)

    def with_regressors(self, columns: Array, errors: Array, tested: Array) -> "Spread":
        """Add regressors to the log standard deviation, by Newton's method.

        The overall scale is a cause of its own, so it stays as wrong as it was.
        """
        derivatives = np.concatenate([self.derivatives, columns], axis=1)
        design = np.concatenate([tested[:, None], derivatives * tested[:, None]], axis=1)
        wrong_scale = self._best_scale(errors, tested)
        pattern = self.pattern * wrong_scale
        going = np.ones(len(errors), dtype=bool)
        for _ in range(_MOST_STEPS):
            shocks = errors / (self.process * pattern)
            squares = (self._at_each(self.density.location_score, shocks) * shocks).clip(min=1e-12)
            roots = np.sqrt(2 * squares)
            step, promise, _ = regress(design * roots[:, None], (squares - 1) / roots)
            move = combination(step, design) * going[:, None]
            largest = np.abs(move).max(axis=1, keepdims=True)
            pattern = pattern * np.exp(move / np.maximum(largest, 1))  # by a factor of e at most
            going &= promise > 2 * _CONVERGED
            if not going.any():
                break
        return replace(self, pattern=pattern / wrong_scale, derivatives=derivatives)

    def _best_scale(self, errors: Array, tested: Array) -> Array:
        """Return, as a column, the factor on the standard deviation of maximum likelihood."""
        shocks = errors / self.deviation
        count = tested.sum(axis=1)
        scale = np.sqrt(dot(shocks, shocks) / count)[:, None]
        for _ in range(0 if self.density.gaussian else _MOST_STEPS // 2):
            scores = self._at_each(self.density.location_score, shocks / scale)
            scale = scale * np.sqrt(dot(scores, shocks / scale) / count)[:, None]
        return scale

    def _at_each(self, function: Callable[[Array, Array], Array], shocks: Array) -> Array:
        return function(shocks.ravel(), self.shape).reshape(shocks.shape)


def _has_edge(density: Density, shape: Array, shocks: Array) -> bool:
    means = [density.logpdf(shocks + shift, shape).mean() for shift in (0.0, -0.5, 0.5)]
    return bool(means[0] - min(means[1:]) > _EDGE)
