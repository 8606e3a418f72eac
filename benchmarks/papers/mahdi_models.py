"""The nonlinear series of Mahdi's power study, each returned as an array of (count, n)."""

import numpy as np

from benchmarks.processes import BURN, clustered, shocks


def _autoregression(errors, mean):
    """Run z(t) = mean(z(t-1), z(t-2), t) + errors(t), time along the first axis."""
    z = np.zeros_like(errors)
    for t in range(2, len(z)):
        z[t] = mean(z[t - 1], z[t - 2], t) + errors[t]
    return np.ascontiguousarray(z[BURN:].T)


def _draw(rng, count, n, kind):
    return shocks(rng, kind, (n + BURN, count))


def b1(rng, count, n, kind="normal", strength=0.3):
    """Bilinear."""
    e = _draw(rng, count, n, kind)
    return _autoregression(e, lambda z, _, t: 0.2 + (0.4 + strength * e[t - 1]) * z)


def b2(rng, count, n, kind="normal", strength=0.4):
    """An AR(1) with a random coefficient, which is normal whatever the shocks."""
    jacobian = 0.2 + strength * _draw(rng, count, n, "normal")
    return _autoregression(_draw(rng, count, n, kind), lambda z, _, t: jacobian[t] * z)


def b3(rng, count, n, kind="normal"):
    """Threshold AR."""
    e = _draw(rng, count, n, kind)
    return _autoregression(e, lambda z, *_: np.where(z <= -1, 0.8, -0.8) * z)


def b4(rng, count, n, kind="normal"):
    """AR(1)-ARCH(2), with a weak AR term."""
    e = clustered(_draw(rng, count, n, kind).T, 0.2, [0.2, 0.2]).T
    return _autoregression(e, lambda z, *_: 0.2 * z)


def d1(rng, count, n, kind="normal"):
    """AR(1)-ARCH(2)."""
    e = clustered(_draw(rng, count, n, kind).T, 0.01, [0.4, 0.3]).T
    return _autoregression(e, lambda z, *_: 0.5 * z)


def d2(rng, count, n, kind="normal"):
    """AR(1)-GARCH(1,1)."""
    e = clustered(_draw(rng, count, n, kind).T, 0.01, 0.4, beta=0.5).T
    return _autoregression(e, lambda z, *_: 0.5 * z)


def d3(rng, count, n, kind="normal"):
    """AR(2)-ARCH(2)."""
    e = clustered(_draw(rng, count, n, kind).T, 0.01, [0.4, 0.2]).T
    return _autoregression(e, lambda z, before, _: 0.5 * z + 0.2 * before)


def d4(rng, count, n, kind="normal"):
    """Threshold AR with GJR errors."""
    e = clustered(_draw(rng, count, n, kind).T, 0.1, 0.3, gamma=0.4, beta=0.4).T
    return _autoregression(e, lambda z, *_: np.where(z > 0, 0.9, 0.4) * z)


MODELS = {model.__name__.upper(): model for model in (b1, b2, b3, b4, d1, d2, d3, d4)}
