"""Sample correlations on a time grid that may have gaps."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from portcheck.errors import NotApplicableError
from portcheck.numerics import Array

_MOST_DIRECT_LAGS = 256
_FEW_PRODUCTS = 1 << 14


@dataclass(frozen=True)
class Grid:
    """Where the tested rows lie in time.

    Attributes
    ----------
    nobs : int
        The number of tested rows.
    observed : ndarray or None
        One flag for each time from the first tested row to the last; None without gaps. Series
        whose gaps differ have a row each.
    """

    nobs: int
    observed: Array | None = None

    def spread(self, rows: Array, axis: int = 0) -> Array:
        """Put tested rows on the grid. A gap holds zero, and so drops out of every product."""
        if self.observed is None:
            return rows
        lead = self.observed.ndim - 1
        rows = np.moveaxis(rows, axis, lead)
        columns = rows.shape[lead + 1 :]
        spread = np.zeros((*self.observed.shape, *columns))
        spread[self.observed] = rows.reshape(np.count_nonzero(self.observed), *columns)
        return np.moveaxis(spread, lead, axis)

    @property
    def times(self) -> Array | None:
        """The time of each tested row, counted from the first; None without gaps."""
        if self.observed is None:
            return None
        return np.nonzero(self.observed)[-1].reshape(*self.observed.shape[:-1], self.nobs)

    def lag_scale(self, lags: int) -> Array:
        """Return the factors that give each lag's sum the variance it would have without gaps."""
        if self.observed is None:
            return np.ones(lags)
        flags = self.observed.astype(float)
        pairs = np.rint(lag_sums(flags, flags, lags))
        full = self.nobs - np.arange(1, lags + 1)
        return np.sqrt(full / np.maximum(pairs, 1)) * (pairs > 0)

    def lag_means(self, now: Array, past: Array, lags: int) -> Array:
        """Return (1/n) sum now(t) past(t-k) for k = 1..lags, in the shapes of `lag_sums`."""
        sums = lag_sums(self.spread(now, past.ndim - 1), self.spread(past, -1), lags)
        if self.observed is not None:
            series = self.observed.shape[:-1]
            between, columns = [1] * (past.ndim - 1 - len(series)), [1] * (now.ndim - past.ndim)
            sums *= self.lag_scale(lags).reshape(*series, *between, lags, *columns)
        return sums / self.nobs


def lag_sums(now: Array, past: Array, lags: int) -> Array:
    """Return sum now(t) past(t-k) for k = 1..lags.

    `past` is (..., time). `now` is the same or (..., time, columns), and in the result the lags
    take the place of time.
    """
    if now.ndim == past.ndim:
        return lag_sums(now[..., None], past, lags)[..., 0]
    if past.size * lags <= _FEW_PRODUCTS:  # one product of matrices costs less than a loop
        return np.ascontiguousarray(lag_windows(past, lags)) @ now
    if lags <= _MOST_DIRECT_LAGS:
        row = past[..., None, :]
        sums = [row[..., :-lag] @ now[..., lag:, :] for lag in range(1, lags + 1)]
        return np.concatenate(sums, axis=-2)
    size = 1 << (past.shape[-1] + lags).bit_length()
    spectrum = np.fft.rfft(now, size, axis=-2) * np.fft.rfft(past, size).conj()[..., None]
    return np.fft.irfft(spectrum, size, axis=-2)[..., 1 : lags + 1, :]


def at_times(values: Array, times: Array) -> Array:
    """Return values at some times along their last axis: the same for all, or a row a series."""
    if times.ndim == 1:
        return values[..., times]
    times = times.reshape(len(times), *[1] * (values.ndim - 2), -1)
    return np.take_along_axis(values, times, axis=-1)


def lag_windows(past: Array, lags: int) -> Array:
    """Return a view of lags 1..m by time, with zeros before the first value."""
    padded = np.zeros((*past.shape[:-1], lags + past.shape[-1]))
    padded[..., lags:] = past
    *lead, step = padded.strides
    shape = (*past.shape[:-1], lags, past.shape[-1])
    return np.ndarray(shape, float, padded, step * (lags - 1), (*lead, -step, step))


def dot(left: Array, right: Array) -> Array:
    """Return the sum of products along the last axis."""
    if left.ndim == right.ndim == 1:
        return left @ right
    return (left[..., None, :] @ right[..., None])[..., 0, 0]


def orthonormal(rows: Array) -> Array:
    """Return an orthonormal basis of some rows of any size.

    A stack of matrices keeps its shape, with a row of zeros for each dimension that one lacks.
    """
    sizes = np.sqrt(dot(rows, rows))[..., None]
    rows = rows / np.where(sizes > 0, sizes, 1.0)
    if rows.shape[-2] > 1:
        values, vectors = np.linalg.eigh(rows @ rows.swapaxes(-1, -2))
        scale = (values > 1e-10) / np.sqrt(np.maximum(values, 1e-10))
        rows = (vectors * scale[..., None, :]).swapaxes(-1, -2) @ rows
    return rows[rows.any(axis=1)] if rows.ndim == 2 else rows


def residualised(rows: Array, regressors: Array) -> Array:
    """Return rows less their regression on the rows of `regressors`."""
    basis = orthonormal(regressors)
    return rows - rows @ basis.T @ basis


def convolve(first: Array, second: Array) -> Array:
    """Convolve along time from a zero start, keeping the length of `first`."""
    length = first.shape[-1]
    if second.shape[-1] == 1:
        return first if (second == 1).all() and second.ndim == 1 else first * second
    size = fft.next_fast_len(length + second.shape[-1], real=True)
    return fft.irfft(fft.rfft(first, size) * fft.rfft(second, size), size)[..., :length]


def least_squares(design: Array, values: Array) -> Array:
    """Return the coefficients of one or several series, whatever the units of the regressors."""
    sizes = np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    return (np.linalg.lstsq(design / sizes, values, rcond=None)[0].T / sizes).T


def in_turn(rows: Array, basis: Array, least: float = 1e-6) -> tuple[Array, Array]:
    """Orthonormalise rows in their order, after an orthonormal `basis` (Gram and Schmidt).

    A row becomes zeros if no more than the part `least` of its length is left. Also flag those that
    are kept. Leading axes run over series.
    """
    left = rows - rows @ basis.swapaxes(-1, -2) @ basis
    kept = np.zeros(left.shape[:-1], dtype=bool)
    least_squares_left = least**2 * dot(rows, rows)
    for index in range(left.shape[-2]):
        earlier, row = left[..., :index, :], left[..., index : index + 1, :]
        row -= row @ earlier.swapaxes(-1, -2) @ earlier
        squares = dot(row, row)[..., 0]
        kept[..., index] = squares > least_squares_left[..., index]
        row /= np.sqrt(np.where(kept[..., index], squares, np.inf))[..., None, None]
    return left, kept


def standardize(values: Array, what: str) -> tuple[Array, Array]:
    """Centre and scale the last axis to variance one; also return the standard deviation."""
    count = values.shape[-1]
    mean = values.sum(axis=-1) / count
    centred = values - mean[..., None]
    deviation = np.sqrt(dot(centred, centred) / count)
    if not (deviation > 1e-14 * abs(mean)).all():
        raise NotApplicableError(
            f"{what} are constant, so they have no correlations. Check the data, or test "
            "another transform."
        )
    centred /= deviation[..., None]
    return centred, deviation


def partial_correlations(correlations: Array) -> Array:
    """Turn autocorrelations at lags 1..m into partial ones, by the Durbin-Levinson recursion."""
    partial = np.empty(len(correlations))
    coefficients = np.empty(0)
    variance = 1.0
    for lag, correlation in enumerate(correlations):
        last = (correlation - coefficients @ correlations[:lag][::-1]) / variance
        if not abs(last) < 1:
            raise NotApplicableError(
                f"The autocorrelation matrix is not positive definite at lag {lag + 1}, so partial "
                "autocorrelations do not exist. Use fewer lags, or LjungBox."
            )
        coefficients = np.append(coefficients - last * coefficients[::-1], last)
        variance *= 1 - last**2
        partial[lag] = last
    return partial


def ljung_box_factors(nobs: int, lags: int) -> Array:
    """Return (n + 2) / (n - k) for k = 1..lags."""
    return (nobs + 2) / (nobs - np.arange(1, lags + 1))


def triangular_weights(lags: int) -> Array:
    """Return (m - k + 1) / m for k = 1..m."""
    return np.arange(lags, 0, -1) / lags
