"""Tables 1 to 7 of Fisher and Gallagher (2012)."""

from functools import cache

import numpy as np
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.special import gamma

import portcheck as pc
from benchmarks import processes
from benchmarks.papers import fisher_gallagher_published as printed
from benchmarks.papers.replication import (
    ar_garch,
    arch_fits,
    arma_fits,
    beside,
    chosen_ar_fits,
    pvalues,
    with_paper_null,
)

TESTS = {
    "WQ": pc.WeightedLjungBox,
    "WM": pc.WeightedMonti,
    "D": pc.MahdiMcLeod,
    "Q": pc.LjungBox,
    "M": pc.Monti,
}
ORDERS = {"AR": (1, 0), "MA": (0, 1)}
GARCH = {"GF-1": (1.0, 0.05, 0.0, 0.9), "GF-2": (1.0, 0.15, 0.0, 0.8)}
# The AR coefficient, the memory d and the innovation variance of the log volatility.
LONG_MEMORY = {
    "LM-1": (0.98, 0.0, 0.05),
    "LM-2": (0.9, 0.2, 0.01),
    "LM-3": (0.9, 0.2, 0.1),
    "LM-4": (0.8, 0.45, 0.01),
    "LM-5": (0.9, 0.45, 0.01),
    "LM-6": (0.0, 0.45, 0.1),
}
ARCH = {"ARCH-1": [0.2], "ARCH-2": [0.2, 0.2], "ARCH-3": [0.2, 0.2, 0.1, 0.05, 0.05]}


def five_tests(fits, lags, transform="level"):
    tests = {name: with_paper_null(test(lags, transform=transform)) for name, test in TESTS.items()}
    return pvalues(fits, tests)


def underfit(fit, phi1, phi2, theta1, theta2, rng, count):
    """The paper's MA coefficients have the opposite sign to statsmodels'."""
    series = processes.arma(rng, (count, 100), [phi1, phi2], [-theta1, -theta2])
    return five_tests(arma_fits(series, *ORDERS[fit]), 20)


def correct_fit(fit, coefficient, rng, count):
    phi, theta = np.multiply(ORDERS[fit], coefficient)
    return underfit(fit, phi, 0, theta, 0, rng, count)


def keenan(name, rng, count, n=204):
    """Draw one of the four nonlinear series of Keenan (1985)."""
    e = rng.standard_normal((n + processes.BURN, count))
    now, last, before = e[2:], e[1:-1], e[:-2]
    if name == "NL-1":
        y = now - 0.4 * last + 0.3 * before + 0.5 * now * before
    elif name == "NL-2":
        y = now - 0.3 * last + 0.2 * before + 0.4 * last * before - 0.25 * before**2
    else:
        y = now + (0.8 if name == "NL-4" else 0.0) * last
        for t in range(2, len(y)):
            y[t] += (0.4 + 0.5 * last[t]) * y[t - 1] - 0.3 * y[t - 2]
    return y[-n:].T


def nonlinear(name, transform, lags, rng, count):
    return five_tests(chosen_ar_fits(keenan(name, rng, count), range(1, 5), 2), lags, transform)


def garch(n, name, transform, lags, rng, count):
    return five_tests(processes.garch(rng, (count, n), *GARCH[name]), lags, transform)


@cache
def fractional_root(d, length):
    """Return the Cholesky factor of the covariance of (1 - B)^-d times unit white noise."""
    lags = np.arange(1, length)
    correlations = np.cumprod(np.append(1.0, (lags - 1 + d) / (lags - d)))
    return np.linalg.cholesky(toeplitz(correlations) * gamma(1 - 2 * d) / gamma(1 - d) ** 2)


def stochastic_volatility(n, name, transform, lags, rng, count):
    phi, d, variance = LONG_MEMORY[name]
    length = n + processes.BURN
    noise = rng.standard_normal((count, length)) @ fractional_root(d, length).T
    logs = lfilter([np.sqrt(variance)], [1, -phi], noise)[:, -n:]
    return five_tests(np.exp(logs / 2) * rng.standard_normal((count, n)), lags, transform)


def arch(name, order, n, lags, rng, count):
    series = ar_garch(rng, count, n, 0.2, 0.2, ARCH[name])
    fits = arch_fits(series, mean="AR", lags=1, vol="ARCH", p=order)
    return pvalues(fits, {"WL": pc.WeightedLiMak(lags), "L": pc.LiMak(lags)})


COEFFICIENTS = dict.fromkeys(("phi1", "phi2", "theta1", "theta2"), float)
TRANSFORMED = {"model": str, "transform": str, "m": int}
ARCH_LABELS = {"model": str, "b": int, "n": int, "m": int}
TABLES = [
    (printed.TABLE_1, {"fit": str, "coefficient": float}, correct_fit),
    (printed.TABLE_2, {"fit": str, **COEFFICIENTS}, underfit),
    (printed.TABLE_3, TRANSFORMED, nonlinear),
    (printed.TABLE_4, {"n": int, **TRANSFORMED}, garch),
    (printed.TABLE_5, {"n": int, **TRANSFORMED}, stochastic_volatility),
    (printed.TABLE_6, ARCH_LABELS, arch),
    (printed.TABLE_7, ARCH_LABELS, arch),
]
STUDIES = [beside(f"fisher_gallagher_{place}", *table) for place, table in enumerate(TABLES, 1)]
