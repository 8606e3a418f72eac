"""The random series that the simulations and the tests share."""

import numpy as np
from scipy.signal import lfilter

from portcheck.numerics.garch_fit import garch_errors

BURN = 500


def shocks(rng, kind, size):
    """Draw independent shocks of mean zero and variance one: "normal", "t(df)" or "skewed".

    Skewed shocks are a standardised chi-square(4), of skewness 1.41 and kurtosis 6.
    """
    if kind == "normal":
        return rng.standard_normal(size)
    if kind == "skewed":
        return (rng.chisquare(4, size) - 4) / np.sqrt(8)
    df = float(kind.removeprefix("t(").removesuffix(")"))
    return rng.standard_t(df, size) * np.sqrt((df - 2) / df)


def garch(rng, size, omega=0.02, alpha=0.1, gamma=0.0, beta=0.88, kind="normal"):
    """Draw GJR-GARCH(1,1) errors; `size` is a length, or (series, length)."""
    *count, length = np.atleast_1d(size)
    driving = shocks(rng, kind, (*(count or [1]), length + BURN))
    start = omega / max(1 - alpha - gamma / 2 - beta, 0.01)
    params = np.array([omega, alpha, gamma, beta])
    errors = np.array([garch_errors(params, (1, 1, 1), row, start) for row in driving])
    return errors[:, BURN:] if count else errors[0, BURN:]


def arma(rng, size, ar=(), ma=(), kind="normal"):
    """Draw an ARMA series, whose errors are `shocks` of some kind, or "garch" by default values."""
    *count, length = np.atleast_1d(size)
    size = (*count, length + BURN)
    errors = garch(rng, size) if kind == "garch" else shocks(rng, kind, size)
    return lfilter(np.append(1.0, ma), np.append(1.0, np.negative(ar)), errors)[..., BURN:]
