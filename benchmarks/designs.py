"""Series to be fitted as AR(1) with a season of 12: correct models, and everyday faults.

Each design maps a Generator to a series. In RIGHT no question should reject, and in CLUSTERED only
``variance``. MEAN_FAULTS and OTHER_FAULTS are wrong models.
"""

import numpy as np
from scipy.signal import lfilter

from benchmarks import processes
from benchmarks.processes import BURN, arma, shocks


def ar1(errors, phi=0.5):
    """Filter errors that have BURN spare values at their start."""
    return lfilter([1], [1, -phi], errors)[BURN:]


def plain(n, phi=0.5, kind="normal"):
    return lambda rng: arma(rng, n, [phi], kind=kind)


def drawn(n, name, **options):
    return lambda rng: ar1(getattr(rng, name)(size=n + BURN, **options) * 1.0)


def clustered(n, omega, alpha, beta, kind="normal"):
    return lambda rng: ar1(processes.garch(rng, n + BURN, omega, alpha, 0.0, beta, kind))


def skewed_garch(rng):
    """GARCH(1,1) on standardised gamma(4) shocks."""
    errors, variance = (rng.gamma(4, size=1000 + BURN) - 4) / 2, 0.05 / 0.03
    for time, shock in enumerate(errors):
        errors[time] = shock * variance**0.5
        variance = 0.05 + 0.1 * errors[time] ** 2 + 0.87 * variance
    return ar1(errors)


def late(n):
    return np.arange(n) >= 0.6 * n


def variance_break(n, rise):
    return lambda rng: ar1(
        shocks(rng, "normal", n + BURN) * np.r_[np.ones(BURN), 1 + rise * late(n)]
    )


def linear(n, ar=(), ma=(), kind="normal"):
    return lambda rng: arma(rng, n, ar, ma, kind)


def plus(pattern, phi=0.5):
    return lambda rng: arma(rng, len(pattern), [phi]) + pattern


def long_memory(rng):
    weights = np.cumprod(np.r_[1, (np.arange(399) + 0.35) / np.arange(1, 400)])
    return lfilter(weights, 1, rng.standard_normal(400))[100:]


def with_outlier(rng):
    return arma(rng, 100, [0.9, -0.45]) + 10 * (np.arange(100) == rng.integers(10, 90))


def recursion(n, mean):
    """Run y(t) = mean(y(t-1), e(t-1)) + e(t)."""

    def draw(rng):
        errors, y = rng.standard_normal(n + 100), np.zeros(n + 100)
        for time in range(1, len(y)):
            y[time] = mean(y[time - 1], errors[time - 1]) + errors[time]
        return y[100:]

    return draw


MONTHS = np.arange(96)
RIGHT = {
    "normal 50": plain(50),
    "normal 120": plain(120),
    "normal 500": plain(500),
    "AR 0, 120": plain(120, 0.0),
    "AR 0.9, 120": plain(120, 0.9),
    "AR 0.99, 120": plain(120, 0.99),
    "AR -0.7, 120": plain(120, -0.7),
    "t(3) 120": plain(120, kind="t(3)"),
    "t(3) 500": plain(500, kind="t(3)"),
    "exponential 120": drawn(120, "exponential"),
    "lognormal 300": drawn(300, "lognormal"),
    "Poisson 120": drawn(120, "poisson", lam=0.5),
    "Cauchy 300": drawn(300, "standard_cauchy"),
}
CLUSTERED = {
    "GARCH 120": clustered(120, 0.1, 0.15, 0.8),
    "GARCH 1000": clustered(1000, 0.05, 0.15, 0.83),
    "GARCH t(5) 500": clustered(500, 0.05, 0.1, 0.87, "t(5)"),
    "ARCH 300": clustered(300, 0.5, 0.5, 0.0),
    "skewed GARCH 1000": skewed_garch,
    "variance break 200": variance_break(200, 1.0),
}
MEAN_FAULTS = {
    "AR(2) 50": linear(50, [0.5, -0.35]),
    "AR(2) 100": linear(100, [0.5, 0.25]),
    "AR(2) 500": linear(500, [0.5, 0.12]),
    "ARMA(1,1) 100": linear(100, [0.6], [0.45]),
    "MA(1) 60": linear(60, ma=[0.7]),
    "AR(3) 150": linear(150, [0.4, 0, 0.25]),
    "cycle 150": plus(0.7 * np.sin(np.arange(150) * 2 * np.pi / 9.3), 0.3),
    "long memory 300": long_memory,
    "MA at lag 8, 120": linear(120, [0.5], [*[0] * 7, 0.45]),
    "seasonal AR 120": linear(120, [0.5, *[0] * 10, 0.3, -0.15]),
    "fixed season 96": plus(np.sin(MONTHS * np.pi / 6) + 1.2 * (MONTHS % 12 == 11)),
    "level shift 120": plus(1.8 * late(120)),
    "trend 120": plus(np.linspace(0, 2.5, 120)),
    "AR(2), outlier 100": with_outlier,
    "AR(2), t(3) 150": linear(150, [0.5, 0.22], kind="t(3)"),
}
OTHER_FAULTS = {
    "variance break 120": variance_break(120, 0.7),
    "ARCH 200": clustered(200, 0.5, 0.4, 0.0),
    "GARCH 400": clustered(400, 0.05, 0.1, 0.85),
    "bilinear 100": recursion(100, lambda y, e: (0.3 + 0.3 * e) * y),
    "threshold AR 150": recursion(150, lambda y, e: (0.7 if y < 0 else -0.2) * y),
}


def _stochastic_season(rng):
    return arma(rng, 144, [0.4]) + 0.3 * rng.standard_normal((12, 12)).cumsum(axis=0).ravel()


def _wandering_level(rng):
    return rng.standard_normal(200) + 0.15 * rng.standard_normal(200).cumsum()


# Faults of the mean that played no part in the choice of any look, weight or constant.
UNSEEN_FAULTS = {
    "ARMA(2,1) 150": linear(150, [1.1, -0.3], [-0.6]),
    "MA(2) 100": linear(100, ma=[0.6, 0.45]),
    "MA(3), skewed 200": linear(200, ma=[0.4, 0.0, 0.3], kind="skewed"),
    "AR at lag 4, 160": linear(160, [0.3, 0, 0, 0.28]),
    "AR at lag 7, 250": linear(250, [0.4, 0, 0, 0, 0, 0, 0.2]),
    "small AR terms to lag 6, 300": linear(300, [0.3, 0.08, 0.08, 0.08, 0.08, 0.08]),
    "negative MA(1) 80": linear(80, ma=[-0.7]),
    "seasonal MA 144": linear(144, [0.3], [*[0] * 11, -0.4]),
    "drifting season 144": _stochastic_season,
    "quarterly peak 120": plus(0.9 * (np.arange(120) % 3 == 2), 0.3),
    "wandering level 200": _wandering_level,
    "curved trend 150": plus(1.6 * np.linspace(-1, 1, 150) ** 2, 0.4),
    "two shifts 180": plus(1.2 * (np.arange(180) // 60 == 1), 0.4),
    "cycle of 40, 200": plus(0.8 * np.sin(np.arange(200) * np.pi / 20), 0.4),
    "ARMA(1,1), t(4) 250": linear(250, [0.8], [-0.45], kind="t(4)"),
}
