"""Estimating equations, and how each observation moves the estimate that solves them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from portcheck.numerics import Array

_NEGLIGIBLE = 1e-11


@dataclass(frozen=True)
class Equations:
    """The estimate solves sum s(t) = 0, with s(t) = sum_j u_j(eta(t)) V_j(t).

    Attributes
    ----------
    functions : ndarray
        The u_j, observations by terms.
    vectors : tuple of ndarray
        Each V_j, observations by parameters, known one step ahead.
    information : ndarray
        H, minus the expected derivative of s(t) by the parameters. It need not be symmetric.
    """

    functions: Array
    vectors: tuple[Array, ...]
    information: Array

    def score(self) -> Array:
        """Return s(t), observations by parameters."""
        return self._score

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """All the V_j side by side, columns by observations, and their sums of products."""
        stacked = np.concatenate([vector.swapaxes(-1, -2) for vector in self.vectors], axis=-2)
        return stacked, stacked @ stacked.swapaxes(-1, -2)

    @cached_property
    def mean(self) -> Array:
        """The mean of s(t), as a column."""
        count = self.functions.shape[-2]
        return (np.full((1, count), 1 / count) @ self._score).swapaxes(-1, -2)

    @cached_property
    def _score(self) -> Array:
        total = self.functions[..., :1] * self.vectors[0]
        for term, vector in enumerate(self.vectors[1:], start=1):
            total += self.functions[..., term, None] * vector
        return total


def expected_information(
    vectors: tuple[Array, ...], jacobian: Array, location: Array, scale: Array
) -> Array:
    """Return H = sum_j [E u_j' mean(V_j A') + E eta u_j' mean(V_j B')].

    `jacobian` has the two expectations for each term, `location` is A = d mean / sigma, and `scale`
    is B = d log sigma. The observed Hessian is not used: on a bound it is often indefinite.
    """
    total = np.zeros((location.shape[1], location.shape[1]))
    for vector, pair in zip(vectors, jacobian, strict=True):
        for slope, derivative in zip(pair, (location, scale), strict=True):
            if slope:
                total += slope * (vector.T @ derivative)
    return total / len(location)


def constrained_inverse(matrix: Array, at_bounds: Array | None = None) -> Array:
    """Invert `matrix` on the directions that the rows of `at_bounds` leave free.

    It is scaled to a unit diagonal and pseudo-inverted, so that neither the units nor a parameter
    that the data do not identify matter.
    """
    size = np.sqrt(np.abs(np.diag(matrix)))
    unit = np.divide(1.0, size, out=np.zeros_like(size), where=size > 0)
    basis = np.diag(unit)
    if at_bounds is not None and len(at_bounds):
        rows = at_bounds * unit
        rows /= np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), np.finfo(float).tiny)
        _, values, directions = np.linalg.svd(rows)
        basis = basis @ directions[np.count_nonzero(values > 1e-10) :].T
    if not basis.size:
        return np.zeros_like(matrix)
    return basis @ np.linalg.pinv(basis.T @ matrix @ basis, _NEGLIGIBLE) @ basis.T


def distance_from_optimum(equations: Equations, at_bounds: Array | None = None) -> float:
    """Return the score statistic of the estimate: about its squared error in standard errors."""
    score = equations.score()
    total = score.sum(axis=0)
    # A parameter that fits one row exactly, such as a dummy's, has a score of pure rounding error.
    floor = 1e-4 * len(score) * np.diag(np.abs(np.diag(equations.information)))
    return float(total @ constrained_inverse(score.T @ score + floor, at_bounds) @ total)
