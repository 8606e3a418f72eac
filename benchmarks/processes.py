"""The random series that the simulations and the tests share."""

import numpy as np
from scipy.signal import lfilter

from portcheck.numerics.garch_fit import garch_errors

BURN = 500


def shocks(rng, kind, size):
    """Draw independent shocks of mean zero and variance one.

    They are "normal", "t(df)", "lognormal", "uniform", or "skewed": a standardised chi-square(4),
    of skewness 1.41 and kurtosis 6.
    """
    if kind == "normal":
        return rng.standard_normal(size)
    if kind == "skewed":
        return (rng.chisquare(4, size) - 4) / np.sqrt(8)
    if kind == "lognormal":
        return (rng.lognormal(size=size) - np.sqrt(np.e)) / np.sqrt(np.e * (np.e - 1))
    if kind == "uniform":
        return rng.uniform(-np.sqrt(3), np.sqrt(3), size)
    df = float(kind.removeprefix("t(").removesuffix(")"))
    return rng.standard_t(df, size) * np.sqrt((df - 2) / df)


def clustered(driving, omega, alpha=(), gamma=(), beta=()):
    """Return the GJR-GARCH errors that some shocks drive, with time along the last axis.

    Each coefficient is a number, or a list with one for each lag. Drop the first `BURN` errors.
    """
    alpha, gamma, beta = terms = [np.atleast_1d(term) for term in (alpha, gamma, beta)]
    start = omega / max(1 - alpha.sum() - gamma.sum() / 2 - beta.sum(), 0.01)
    params, order = np.concatenate([[omega], *terms]), tuple(map(len, terms))
    return np.apply_along_axis(lambda row: garch_errors(params, order, row, start), -1, driving)


def garch(rng, size, omega=0.02, alpha=0.1, gamma=0.0, beta=0.88, kind="normal"):
    """Draw GJR-GARCH errors; `size` is a length, or (series, length)."""
    *count, length = np.atleast_1d(size)
    driving = shocks(rng, kind, (*count, length + BURN))
    return clustered(driving, omega, alpha, gamma, beta)[..., BURN:]


def arma(rng, size, ar=(), ma=(), kind="normal"):
    """Draw an ARMA series, whose errors are `shocks` of some kind, or "garch" by default values."""
    *count, length = np.atleast_1d(size)
    size = (*count, length + BURN)
    errors = garch(rng, size) if kind == "garch" else shocks(rng, kind, size)
    return lfilter(np.append(1.0, ma), np.append(1.0, np.negative(ar)), errors)[..., BURN:]
