"""Standardised residuals, with the correlations of any pairs of their transforms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from portcheck.numerics import Array
from portcheck.numerics.correlations import Grid, standardize
from portcheck.numerics.equations import Equations
from portcheck.numerics.influence import Influence, check_size
from portcheck.numerics.transforms import (
    Pair,
    Transform,
    apply_transform,
    transform_derivatives,
    transform_name,
)


@dataclass(frozen=True, eq=False)
class Estimation:
    """How the parameters move the residuals, and how the residuals moved the estimate.

    Attributes
    ----------
    location, scale : ndarray
        A = d mean / sigma and B = d log sigma, observations by parameters.
    equations : Equations
        The equations that the estimate solves.
    inverse : ndarray
        H^-1, on the directions in which the estimate was free to move.
    """

    location: Array
    scale: Array
    equations: Equations
    inverse: Array


def moves_mean(location: Array, scale: Array, ratio: float = 1e-6) -> Array:
    """Flag the parameters that move the mean by more than `ratio` times the scale."""
    return np.linalg.norm(location, axis=0) > ratio * np.linalg.norm(scale, axis=0)


class Shocks:
    """Standardised residuals on their grid. Each quantity is worked out once and kept.

    Time is the last axis of `eta`. Any axes before it run over series or draws, and lead in every
    array that comes in or goes out.
    """

    def __init__(self, eta: Array, grid: Grid) -> None:
        self.eta = eta
        self.grid = grid
        self._transformed: dict[Transform, tuple[Array, Array]] = {}
        self._correlations: dict[Pair, Array] = {}
        self._influences: dict[tuple[tuple[Pair, ...], Estimation | None], Influence] = {}

    def transformed(self, transform: Transform) -> tuple[Array, Array]:
        """Return f(eta), centred and scaled to variance one, and its standard deviation."""
        if transform not in self._transformed:
            name = transform_name(transform)
            what = "The residuals" if name == "level" else f"The residuals under {name!r}"
            self._transformed[transform] = standardize(apply_transform(transform, self.eta), what)
        return self._transformed[transform]

    def correlations(self, pairs: Sequence[Pair], lags: int) -> Array:
        """Return r(k) = (1/n) sum F(t) G(t-k) for k = 1..lags, one row a pair."""
        for pair in pairs:
            if pair not in self._correlations or self._correlations[pair].shape[-1] < lags:
                now, past = (self.transformed(transform)[0] for transform in pair)
                self._correlations[pair] = self.grid.lag_means(now, past, lags)
        return np.array([self._correlations[pair][..., :lags] for pair in pairs])

    def derivative(self, pair: Pair, lags: int, estimation: Estimation) -> Array:
        """Return D(k), the derivative of r(k) by the parameters, one row a lag.

        D(k) = -[mean f' mean A(t) G(t-k) + mean eta f' mean B(t) G(t-k)] / sd(f).
        """
        jacobian = self.jacobian(pair[0], estimation.location, estimation.scale)
        return self.grid.lag_means(jacobian, self.transformed(pair[1])[0], lags)

    def jacobian(self, transform: Transform, location: Array, scale: Array) -> Array:
        """Return the expected derivative of F(t) by the parameters, given A(t) and B(t)."""
        shift, stretch = (
            transform_derivatives(transform, self.eta) / -self.transformed(transform)[1]
        )
        return shift[..., None, None] * location + stretch[..., None, None] * scale

    def influence(
        self, pairs: Sequence[Pair], lags: int, estimation: Estimation | None
    ) -> Influence:
        """Return the influence terms of the stacked correlations."""
        check_size(len(pairs), lags)
        key = (tuple(pairs), estimation)
        if key not in self._influences or self._influences[key].lags < lags:
            now, past = ([self.transformed(pair[side])[0] for pair in pairs] for side in (0, 1))
            effect = equations = None
            if estimation is not None:
                derivative = np.concatenate(
                    [self.derivative(pair, lags, estimation) for pair in pairs], -2
                )
                effect, equations = derivative @ estimation.inverse, estimation.equations
            self._influences[key] = Influence(now, past, lags, self.grid, effect, equations)
        return self._influences[key].head(lags)
