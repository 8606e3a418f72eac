"""Sample correlations on a time grid that may have gaps."""

from dataclasses import dataclass

import numpy as np

from portcheck.errors import NotApplicableError
from portcheck.numerics import Array

_MOST_DIRECT_LAGS = 256


@dataclass(frozen=True)
class Grid:
    """Where the tested rows lie in time.

    Attributes
    ----------
    nobs : int
        The number of tested rows.
    observed : ndarray or None
        One flag for each time from the first tested row to the last; None without gaps.
    """

    nobs: int
    observed: Array | None = None

    def spread(self, rows: Array) -> Array:
        """Put tested rows on the grid. A gap holds zero, and so drops out of every product."""
        if self.observed is None:
            return rows
        spread = np.zeros((len(self.observed), *rows.shape[1:]))
        spread[self.observed] = rows
        return spread

    def lag_scale(self, lags: int) -> Array:
        """Return the factors that give each lag's sum the variance it would have without gaps."""
        if self.observed is None:
            return np.ones(lags)
        flags = self.observed.astype(float)
        pairs = np.rint(lag_sums(flags, flags, lags))
        full = self.nobs - np.arange(1, lags + 1)
        return np.sqrt(full / np.maximum(pairs, 1)) * (pairs > 0)

    def lag_means(self, now: Array, past: Array, lags: int) -> Array:
        """Return (1/n) sum now(t) past(t-k) for k = 1..lags; `now` may have several columns."""
        sums = lag_sums(self.spread(now), self.spread(past), lags)
        return (sums.T * self.lag_scale(lags)).T / self.nobs


def lag_sums(now: Array, past: Array, lags: int) -> Array:
    """Return sum now(t) past(t-k) for k = 1..lags, one row a lag."""
    if lags <= _MOST_DIRECT_LAGS:
        return np.array([past[:-lag] @ now[lag:] for lag in range(1, lags + 1)])
    size = 1 << (len(past) + lags).bit_length()
    spectrum = np.fft.rfft(now.T, size) * np.fft.rfft(past, size).conj()
    return np.fft.irfft(spectrum, size).T[1 : lags + 1]


def standardize(values: Array, what: str) -> tuple[Array, float]:
    """Centre and scale to variance one; return the result and the standard deviation."""
    mean = values.mean()
    centred = values - mean
    deviation = float(np.sqrt(centred @ centred / len(values)))
    if not deviation > 1e-14 * abs(mean):
        raise NotApplicableError(
            f"{what} are constant, so they have no correlations. Check the data, or test "
            "another transform."
        )
    centred /= deviation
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
