"""Evidence that errors have changed, which may be looked at after every new one.

If the errors are exchangeable, any positive score of the newest, over the mean score of all so far,
has the expectation one (Vovk, Gammerman and Shafer, 2022). Products of such ratios, mixed over
scores and over the row at which they start, then seldom reach 1 / alpha (Ville, 1939).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from portcheck.numerics import Array
from portcheck.numerics.ranks import normal_quantiles


class Bet(NamedTuple):
    """The score exp(slope x), where x is the error or its size, cut off at `limit` deviations."""

    what: str
    slope: float
    limit: float
    weight: float


# These constants were chosen on AR(2) fits to 48 and 120 values, and are checked on other models.
BETS = (
    *(Bet("level", slope, 3.0, 0.1) for slope in (0.7, -0.7, 1.4, -1.4)),
    *(Bet("level", slope, 1.3, 0.175) for slope in (2.0, -2.0)),
    *(Bet("spread", *pair, 0.25 / 3) for pair in ((1.0, 4.0), (2.0, 5.0), (-2.0, 4.0))),
)
# A change is as likely to start within this many rows as after them.
_EARLY = 10
# Estimated persistence is too low by a few parts in n (Kendall, 1954), which leaves slow runs in
# the errors. So a level counts only beyond this many standard deviations over n.
_BIAS = 3.0
# A new error of this many standard deviations is left out of the refit, which it would bend.
_GROSS = 4.0
# The latest errors that a new one is set against, which bounds the time that each takes.
_MOST_ROWS = 1000
_COLLINEAR = 1e-7
# An error beyond this many standard deviations of the past is named.
LARGE = 5.0
# The deviations at which one error has a p-value of 5%, at the first check after enough normal
# ones; how many are enough; and the checks over which most of that chance is spent. They were
# chosen so that t(3) and lognormal errors seldom reach it in 120 checks, and 25 deviations do.
_SHOCK, _ENOUGH, _CHECKS = 17.0, 48, 200


def log_ratios(errors: Array, regressors: Array, past: int) -> Array:
    """Return the log ratio of each bet for each row after the `past` ones, a row a row.

    The errors are first regressed on a constant and the `regressors`, over all rows so far. For
    derivatives of the forecasts that is a refit, after which no row has been fitted more than any
    other.
    """
    columns = np.column_stack([np.ones(len(errors)), regressors])
    sizes = np.linalg.norm(columns[:past], axis=0)
    columns /= np.where(sizes > 0, sizes, np.inf)
    _, spread, axes = np.linalg.svd(columns[:past], full_matrices=False)
    kept = spread > _COLLINEAR
    columns = columns @ (axes[kept].T / spread[kept])
    _, slopes, limits, _ = map(np.array, zip(*BETS, strict=True))
    of_level = np.array([each.what == "level" for each in BETS])
    gram, moments = np.eye(kept.sum()), errors[:past] @ columns[:past]
    coefficients, deviation = moments.copy(), np.std(errors[:past] - columns[:past] @ moments)
    ratios = np.empty((len(errors) - past, len(BETS)))
    for row in range(past, len(errors)):
        if abs(errors[row] - columns[row] @ coefficients) < _GROSS * deviation:
            gram += np.outer(columns[row], columns[row])
            moments += columns[row] * errors[row]
            coefficients = np.linalg.solve(gram, moments)
        rows = slice(max(row + 1 - _MOST_ROWS, 0), row + 1)
        left = errors[rows] - columns[rows] @ coefficients
        shocks = (left - left.mean())[:, None] / deviation
        scores = slopes * np.clip(np.where(of_level, shocks, np.abs(shocks)), -limits, limits)
        allowance = of_level * np.abs(slopes) * _BIAS / (row + 1)
        ratios[row - past] = scores[-1] - np.log(np.exp(scores).mean(axis=0)) - allowance
    return ratios


def _starts(ratios: Array) -> tuple[Array, Array]:
    """Return the running sums of log ratios, and each start's log prior less the sum before it."""
    totals, rows = ratios.cumsum(axis=0), np.arange(len(ratios))[:, None]
    prior = _EARLY / ((rows + _EARLY) * (rows + _EARLY + 1)) * [each.weight for each in BETS]
    return totals, np.log(prior) - (totals - ratios)


def log_evidence(ratios: Array) -> Array:
    """Return the log of the mixture after each row. A change that is yet to start counts as one."""
    totals, starts = _starts(ratios)
    started = special.logsumexp(totals + np.logaddexp.accumulate(starts, axis=0), axis=1)
    return np.logaddexp(started, np.log(_EARLY / (np.arange(len(ratios)) + _EARLY + 1)))


def likeliest(ratios: Array) -> tuple[int, Bet]:
    """Return the start and the bet that bring the most evidence at the last row."""
    totals, starts = _starts(ratios)
    start, bet = np.unravel_index((totals[-1] + starts).argmax(), ratios.shape)
    return int(start), BETS[bet]


def deviations(errors: Array, past: int) -> Array:
    """Return each later error's distance from the mean of the `past` ones, in their deviations."""
    return (errors[past:] - errors[:past].mean()) / errors[:past].std()


def shock_pvalues(errors: Array, past: int) -> Array:
    """Return the p-value of each later error's size alone, which ranks cannot show.

    It falls with the cube of the size, as the tail of a t(3) does. A run of large errors is set
    against those before the run, so that its first does not hide the rest.
    """
    ordinary = np.abs(deviations(errors, past)) <= LARGE
    pvalues, stop = np.ones(len(ordinary)), past
    for check, error in enumerate(errors[past:]):
        earlier = errors[max(stop - _MOST_ROWS, 0) : stop]
        cube = (abs(error - earlier.mean()) / _shock_threshold(earlier, check)) ** 3
        if cube > 0.05:
            pvalues[check] = 0.05 / cube
        if ordinary[check]:
            stop = past + check + 1
    return pvalues


def _shock_threshold(earlier: Array, check: int) -> float:
    """Return the size of error that has a p-value of 5%.

    It grows with the checks so far, and for a past that is short, skewed or heavy-tailed. The last
    two lower Shapiro and Francia's (1972) W, the squared correlation of its normal quantile plot.
    """
    count = len(earlier)
    if not np.ptp(earlier) > 0:
        return math.inf
    shapiro_francia = np.corrcoef(np.sort(earlier), normal_quantiles(count))[0, 1] ** 2
    widening = math.hypot(1, check / _CHECKS) * max(_ENOUGH / count, 1) / shapiro_francia**2
    return float(_SHOCK * widening * earlier.std())
