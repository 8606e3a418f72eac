"""Series that are not ordinary: with a code for missing data, mostly zeros, or long constant."""

import re
from typing import NamedTuple

import numpy as np
from scipy import special

from portcheck.numerics import Array

_NINES = re.compile(r"-?99+(\.9+|\.0)?")
# A constant stretch has at least this many rows and this share of them, and moves this seldom.
_SHORTEST, _SHARE, _SELDOM = 12, 0.25, 0.2


class Oddity(NamedTuple):
    """What is odd about a series: its share of zeros, its coded rows, or a constant stretch."""

    zero_share: float = 0.0
    coded_rows: tuple[int, ...] = ()
    stretch: slice | None = None


def missing_code(values: Array) -> float | None:
    """Return an extreme value that repeats exactly, if there is one.

    It lies further from the others than they span, or a tenth as far if it is all nines.
    """
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) < 6:
        return None
    for end, rest in ((0, distinct[1:]), (-1, distinct[:-1])):
        nines = bool(_NINES.fullmatch(f"{distinct[end]:.7g}"))
        gap = abs(distinct[end] - rest[end])
        if 1 < counts[end] < counts.sum() / 2 and gap > np.ptp(rest) * (0.1 if nines else 1.0):
            return float(distinct[end])
    return None


def zero_share(values: Array) -> float:
    """Return the share of zeros between the first other value and the last; 0 unless over half."""
    known = np.trim_zeros(values[~np.isnan(values)])
    share = float(np.mean(known == 0)) if np.count_nonzero(known) > 2 else 0.0
    return share if share > 0.5 else 0.0


def outsized(values: Array, alpha: float) -> tuple[Array, Array]:
    """Return the rows of an intermittent series that are too large for it, and their p-values.

    The logs of the sizes that are not zero are taken as normal, and each is set beside the others.
    """
    rows = np.flatnonzero(np.nan_to_num(values))
    logs, count = np.log(np.abs(values[rows])), len(rows)
    logs -= logs.mean()
    others = (logs @ logs - logs**2 * count / (count - 1)) / (count - 2)
    # Single units vary too little to judge by, so the spread is at least that of a doubling.
    ratios = logs / np.sqrt(np.maximum(others, np.log(2) ** 2) * (count - 1) / count)
    pvalues = count * special.stdtr(count - 2, -ratios)
    return rows[pvalues <= alpha], pvalues[pvalues <= alpha]


def constant_stretch(values: Array) -> slice | None:
    """Return a long run of rows that seldom move, in a series that elsewhere mostly does."""
    moves = np.diff(values) != 0
    if np.sum(~moves) < max(_SHORTEST, _SHARE * len(values)):
        return None
    sums = np.append(0.0, np.cumsum(_SELDOM - moves))
    stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
    start = int(np.argmin(sums[: stop + 1]))
    others = np.delete(moves, slice(start, stop))
    long = stop - start >= max(_SHORTEST, _SHARE * len(values))
    return slice(start, stop + 1) if long and len(others) > 2 and others.mean() > 0.5 else None


def may_be_odd(series: Array) -> Array:
    """Flag, at little cost, each row of values that might have an `Oddity`."""
    lowest, highest = np.nanmin(series, axis=1), np.nanmax(series, axis=1)
    repeats = [np.sum(series == end[:, None], axis=1) > 1 for end in (lowest, highest)]
    has_zeros = np.sum(series == 0, axis=1) > 2
    stands_still = np.sum(np.diff(series) == 0, axis=1) >= _SHORTEST
    return repeats[0] | repeats[1] | has_zeros | stands_still
