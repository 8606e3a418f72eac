"""Regressors, one a row with time along the last axis, and what a model leaves of them."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from portcheck.numerics import Array
from portcheck.numerics.correlations import dot

_COSINES = 8
_MOST_HARMONICS = 12
# Longer regressors than this are made again for each use, and never held whole.
_MOST_ROWS = 1 << 14


@dataclass(frozen=True)
class Chunked:
    """Regressors made a stretch of time at a time. They index and multiply as an array."""

    make: Callable[[slice], Array]
    count: int

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the whole array."""
        return (*self.make(slice(0, 1)).shape[:-1], self.count)

    def stretches(self) -> Iterator[slice]:
        """Yield the stretches of time."""
        for start in range(0, self.count, _MOST_ROWS):
            yield slice(start, min(start + _MOST_ROWS, self.count))

    def __getitem__(self, key: tuple[Any, slice]) -> Array:
        return self.make(key[1])

    def __matmul__(self, other: Array) -> Array:
        return np.asarray(sum(self.make(rows) @ other[..., rows, :] for rows in self.stretches()))


def cosines(count: int) -> Any:
    """Return sqrt(2) cos(pi j (t - 1/2) / n) for the first few j."""
    if count > _MOST_ROWS:
        return Chunked(lambda rows: _cosines.__wrapped__(count, rows.start, rows.stop), count)
    return _cosines(count, 0, count)


@lru_cache(maxsize=16)
def _cosines(count: int, start: int, stop: int) -> Array:
    first = np.cos(np.pi * (np.arange(start, stop) + 0.5) / count)
    rows = np.empty((min(_COSINES, count // 4), len(first)))
    rows[0], before = first, np.ones(len(first))
    for order in range(1, len(rows)):  # Chebyshev's recursion
        rows[order], before = 2 * first * rows[order - 1] - before, rows[order - 1]
    rows *= math.sqrt(2)
    return rows


def harmonics(positions: Array, period: int, shorter: tuple[int, ...]) -> Any:
    """Return the first waves of a season at these positions, less those of `shorter` ones."""
    waves = season_waves(period, shorter)

    def at(rows: slice) -> Array:
        return np.moveaxis(waves[:, positions[..., rows] % period], 0, -2)

    count = positions.shape[-1]
    return Chunked(at, count) if count > _MOST_ROWS else at(slice(None))


@lru_cache(maxsize=16)
def season_waves(period: int, shorter: tuple[int, ...]) -> Array:
    """Return those waves over one season, each of mean square one."""
    orders = [j for j in range(1, period // 2 + 1) if all(j * other % period for other in shorter)]
    angles = np.outer(orders[:_MOST_HARMONICS], 2 * np.pi * np.arange(period) / period)
    rows = np.vstack([np.cos(angles), np.sin(angles)])
    sizes = np.sqrt(np.mean(rows * rows, axis=1))
    return rows[sizes > 1e-6] / sizes[sizes > 1e-6, None]


def unexplained(regressors: Any, basis: Array | None) -> tuple[Any, Array]:
    """Take an orthonormal basis out of regressors of mean square one.

    Also say where at least half a regressor's worth is left.
    """
    left, count = regressors, regressors.shape[-1]
    if basis is not None:
        coefficients = regressors @ basis.swapaxes(-1, -2)
        left = Chunked(lambda rows: regressors[..., rows] - coefficients @ basis[..., rows], count)
        left = left if isinstance(regressors, Chunked) else left[..., :]
    parts = map(left.make, left.stretches()) if isinstance(left, Chunked) else [left]
    return left, np.asarray(sum(dot(part, part).sum(axis=-1) for part in parts) > count / 2)


def effective_rows(regressors: Array) -> Array:
    """Return the number of equal values that would have each regressor's kurtosis."""
    squares = np.square(regressors)
    return np.square(squares.sum(axis=-1)) / np.maximum(dot(squares, squares), np.finfo(float).tiny)
