"""Tell an isolated event from what heavy tails, clustering or correlation would give anyway."""

import numpy as np
from scipy import special

from portcheck.numerics import Array
from portcheck.numerics.events.scan import BREAK, SHIFT, WEIGHTS, Design, Found, search_bound

# Degrees of freedom of the t distributions, evenly spaced in their reciprocal.
_FREEDOM = 1 / np.linspace(0.005, 0.5, 23)
_BINS_PER_E, _SCALE_STEPS = 20, 12
# The rows on each side of a shock that tell the volatility around it.
_REACH = 10
# Correlations are raised by this factor, so that one of 0.8 counts as a unit root.
_PERSISTENCE = 1.25
# A variance with more breaks than this wanders, as it does where volatility clusters.
_MOST_ISOLATED_BREAKS = 2


def fit_tails(values: Array) -> tuple[Array, Array]:
    """Fit a t distribution for each of `_FREEDOM`; return their scales and relative likelihoods."""
    sizes = np.abs(values)
    typical = sizes.mean()
    bins = np.log(np.maximum(sizes / typical, np.exp(-3))) * _BINS_PER_E
    bins = (bins - bins.min()).astype(int)
    counts = np.bincount(bins)
    squares = np.bincount(bins, np.square(sizes / typical))[counts > 0] / counts[counts > 0]
    counts, freedom = counts[counts > 0], _FREEDOM[:, None]
    variance = np.ones(freedom.shape)
    for _ in range(_SCALE_STEPS):
        weights = counts / (freedom * variance + squares)
        variance = (weights @ squares / weights.sum(axis=1))[:, None]
    logliks = len(values) * (-special.betaln(freedom / 2, 0.5) - np.log(freedom * variance) / 2)
    logliks = logliks - (freedom + 1) / 2 * np.log1p(squares / freedom / variance) @ counts[:, None]
    likelihoods = np.exp(logliks - logliks.max())[:, 0]
    return typical * np.sqrt(variance[:, 0]), likelihoods / likelihoods.sum()


def _correlation(values: Array) -> float:
    return float(values[1:] @ values[:-1] / (values @ values))


def _neighbours(values: Array) -> Array:
    """Return the sum of the values within `_REACH` rows of each, less its own."""
    sums = np.cumsum(np.pad(values, (_REACH + 1, _REACH)))
    return sums[2 * _REACH + 1 :] - sums[: -2 * _REACH - 1] - values


def _local_scales(shocks: Array) -> Array:
    """Predict the size of each shock from its neighbours', relative to the mean size."""
    sizes = np.abs(shocks) / np.abs(shocks).mean() - 1
    near = _neighbours(sizes) / (2 * _REACH)
    return 1 + np.clip(sizes @ near / max(near @ near, np.finfo(float).tiny), 0, 0.9) * near


def _tail_in_mean(score: float, unit: Array, others: Array, fitted: int) -> float:
    """Return the chance of so large a sum of shocks like the others, weighted by `unit`."""
    from scipy.signal import lfilter

    local = _local_scales(others)
    others, score = others / local, score / np.linalg.norm(unit * local)
    scales, likelihoods = fit_tails(np.delete(others, np.abs(unit).argmax()))
    # One for a single shock; near zero for a sum of many, which is nearly normal.
    single = np.sum(unit**4)
    variances = single * np.square(scales) + (1 - single) * np.mean(np.square(others))
    # A fitted mean lowers a correlation by (1 + 3 r) / n; an event chosen by a search, thrice that.
    r = _correlation(others)
    r += (1 + 3 * r) * (1 + 3 * fitted) / len(others)
    r = np.clip(_PERSISTENCE * r, -0.9, 0.999)
    fresh, through = others[1:] - r * others[:-1], lfilter([1.0], [1.0, -r], unit[::-1])
    carried = (through @ through) * (fresh @ fresh) / (others @ others)
    ratios = score / np.sqrt(variances * max(carried, 1.0))
    freedom = 1 / (single / _FREEDOM + 1 / len(others))
    # The geometric mean allows for doubt about the tails, without letting the heaviest decide.
    return float(np.prod(special.stdtr(freedom, -ratios) ** likelihoods))


def _tail_in_variance(score: float, others: Array) -> float:
    """Return the chance of so large a step in sizes that cluster as the others do."""
    variance = np.mean(np.square(others))
    carried = 1 + np.mean(others * _neighbours(others)) / variance
    if carried > 1 + 2 * np.sqrt(4 * _REACH / len(others)):
        carried **= 3  # where volatility clusters, it does so far beyond these few neighbours
    ratio = score / np.sqrt(variance * max(carried, 1.0))
    return float(special.stdtr(len(others) / _REACH, -ratio))


def isolated(found: Found, design: Design, alpha: float) -> Array:
    """Test each kept event of one series again, against the shocks that are left beside it.

    Weaker events count among those shocks. Where a weaker one is isolated, so are the stronger.
    """
    tested, steps = design.weights[0] > 0, np.flatnonzero(found.kept[0])
    others, (_, dates, spacing) = found.residuals[0, tested], design.geometry
    columns = found.columns[0, steps][:, tested]
    units, triangle = np.linalg.qr(columns.T)
    scores = triangle @ found.sizes[0, steps]
    flags = np.zeros(len(steps), dtype=bool)
    if BREAK in design.kinds and len(steps) > _MOST_ISOLATED_BREAKS:
        return flags
    for index in reversed(range(len(steps))):
        kind, unit, score = found.kinds[0, steps[index]], units[:, index], abs(scores[index])
        if np.median(np.abs(others - np.median(others))) <= 1e-6 * score:
            tail = 0.5 * (len(steps) > 1)  # most shocks are equal, so the events are all the noise
        elif kind == BREAK:
            tail = _tail_in_variance(score, others)
        else:
            tail = _tail_in_mean(score, unit, others - others.mean(), index + 1)
        column = design.kinds.index(kind)
        bound = search_bound(np.array(tail), dates[0, column], spacing[0, column])
        if bound <= alpha * WEIGHTS[kind]:
            flags[: index + 1] = True
            break
        others = others + scores[index] * unit
    shifts = found.kinds[0, steps] == SHIFT
    return flags & ~shifts if (flags & shifts).any() and _is_trend(found, design) else flags


def _is_trend(found: Found, design: Design) -> bool:
    """Say whether a straight line does as well as the level shifts, by Schwarz's criterion."""
    left, basis, shifts = found.residuals[0], design.basis[0], found.kinds[0] == SHIFT
    line = design.weights[0] * np.linspace(-1, 1, len(left))
    rest = line - basis @ line @ basis
    if rest @ rest < 1e-6 * (line @ line):
        return False
    whole = left + (shifts * found.sizes[0]) @ found.columns[0]
    # Each shift has a size and a date, and the line has a slope.
    charge = design.nobs ** ((2 * np.sum(shifts & found.kept[0]) - 1) / design.nobs)
    return bool(whole @ whole - (rest @ whole) ** 2 / (rest @ rest) < charge * (left @ left))
