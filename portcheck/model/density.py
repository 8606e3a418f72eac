"""The distributions that a model's likelihood assumes for its standardised errors."""

from typing import Any

import numpy as np
from scipy import special

from portcheck.numerics import Array
from portcheck.numerics.equations import Equations, expected_information
from portcheck.numerics.transforms import smoothed_derivatives

_STEP = 1e-4


class Density:
    """The standard normal, and the interface of every density.

    A density has `size` shape parameters, which are the last of the model's parameters.
    """

    name, gaussian = "normal", True
    size = 0

    def logpdf(self, eta: Array, shape: Array) -> Array:
        """Return the log density at each value."""
        return -0.5 * (np.log(2 * np.pi) + np.square(eta))

    def cdf(self, eta: Array, shape: Array) -> Array:
        """Return the distribution function at each value."""
        return special.ndtr(eta)

    def ppf(self, probabilities: Array, shape: Array) -> Array:
        """Return the quantiles."""
        return special.ndtri(probabilities)

    def sample(self, rng: np.random.Generator, size: int, shape: Array) -> Array:
        """Draw `size` independent values."""
        return rng.standard_normal(size)

    def location_score(self, eta: Array, shape: Array) -> Array:
        """Return a = -p'/p at each value."""
        return eta

    def score_functions(self, eta: Array, shape: Array) -> Array:
        """Return the columns a, b = eta a - 1, and the score of each shape parameter."""
        return np.column_stack([eta, np.square(eta) - 1])

    def score_derivatives(self, eta: Array, shape: Array) -> Array:
        """Return, a row for each score function u, the means of u', eta u' and d u / d shape."""
        return np.array([[1.0, 0.0], [0.0, 2.0]])

    def equations(self, eta: Array, shape: Array, location: Array, scale: Array) -> Equations:
        """Return the likelihood equations, given A = d mean / sigma and B = d log sigma."""
        count = location.shape[1]
        units = np.eye(count)[count - self.size :]
        vectors = (location, scale, *(np.broadcast_to(unit, location.shape) for unit in units))
        jacobian = self.score_derivatives(eta, shape)
        information = expected_information(vectors, jacobian[:, :2], location, scale)
        if self.size:
            means = np.column_stack([vector.mean(axis=0) for vector in vectors])
            information[:, -self.size :] -= means @ jacobian[:, 2:]
        return Equations(self.score_functions(eta, shape), vectors, information)


class ArchDensity(Density):
    """One of arch's distributions, differentiated numerically."""

    gaussian = False

    def __init__(self, distribution: Any) -> None:
        self.distribution = distribution
        self.size = distribution.num_params
        short = {"StudentsT": "t", "SkewStudent": "skew-t", "GeneralizedError": "GED"}
        self.name = short.get(type(distribution).__name__, distribution.name)

    def logpdf(self, eta: Array, shape: Array) -> Array:
        """Return the log density at each value."""
        return self.distribution.loglikelihood(shape, eta, np.ones_like(eta), individual=True)

    def cdf(self, eta: Array, shape: Array) -> Array:
        """Return the distribution function at each value."""
        return np.asarray(self.distribution.cdf(eta, self._inside(shape, 0.0)))

    def ppf(self, probabilities: Array, shape: Array) -> Array:
        """Return the quantiles."""
        return np.asarray(self.distribution.ppf(probabilities, self._inside(shape, 0.0)))

    def sample(self, rng: np.random.Generator, size: int, shape: Array) -> Array:
        """Draw `size` independent values."""
        # Every copy of an arch distribution replays one stream, so a new one is seeded.
        return type(self.distribution)(seed=rng).simulate(self._inside(shape, 0.0))(size)

    def location_score(self, eta: Array, shape: Array) -> Array:
        """Return a = -p'/p at each value."""
        step = _STEP / 10
        return (self.logpdf(eta - step, shape) - self.logpdf(eta + step, shape)) / (2 * step)

    def score_functions(self, eta: Array, shape: Array) -> Array:
        """Return the columns a, b = eta a - 1, and the score of each shape parameter."""
        shape = self._inside(shape, 2 * _STEP)
        a = self.location_score(eta, shape)
        return np.column_stack([a, eta * a - 1, *self._by_shape(self.logpdf, eta, shape)])

    def score_derivatives(self, eta: Array, shape: Array) -> Array:
        """Return, a row for each score function u, the means of u', eta u' and d u / d shape."""
        by_eta = smoothed_derivatives(lambda values: self.score_functions(values, shape), eta)
        by_shape = self._by_shape(self.score_functions, eta, self._inside(shape, 4 * _STEP))
        return np.column_stack([by_eta, *(slope.mean(axis=0) for slope in by_shape)])

    def _by_shape(self, function: Any, eta: Array, shape: Array) -> list[Array]:
        """Differentiate `function(eta, shape)` by each shape parameter."""
        return [
            (function(eta, shape + shift) - function(eta, shape - shift)) / (2 * shift.max())
            for shift in np.diag(_STEP * np.maximum(np.abs(shape), 1))
        ]

    def _inside(self, shape: Array, margin: float) -> Array:
        """Move the shape inside its bounds by a relative `margin`."""
        low, high = np.reshape(self.distribution.bounds(np.zeros(1)), (-1, 2)).T
        allowance = margin * np.maximum(np.abs(shape), 1)
        return np.clip(shape, low + allowance, high - allowance)
