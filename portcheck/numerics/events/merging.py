"""Tell events that are one: a seasonal shift that shows as outliers, or a spell of odd values."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from portcheck.numerics import Array
from portcheck.numerics.correlations import least_squares
from portcheck.numerics.events.scan import (
    OUTLIER,
    SEASONAL,
    SPELL,
    TEMPORARY,
    Design,
    Found,
    charge,
)

# Events this near each other may be one spell. It may begin a few rows before the first, and go on
# after the last.
_NEAR, _LEAD, _TAIL = 4, 2, 8
_SHORTEST_SPELL, _LONGEST_SPELL = 3, 30
# What each row of a spell costs in deviance: it must be odd by about two standard deviations.
_ROW = 4.0
# A seasonal shift needs this many seasons before it, and this many of its own.
_SEASONS = 2
# An event stands alone if it is this many times as large as any other shock.
_ALONE = 2.0


class Merged(NamedTuple):
    """An event that stands for some `members` of a search. `extent` is its period or its length.

    It is `alone` if no other shock is half as large as its largest.
    """

    kind: int
    row: int
    extent: int
    size: float
    members: list[int]
    alone: bool


def pattern(kind: int, since: Array, extent: int) -> Array:
    """Return the regressors of a seasonal shift or a spell, from the rows `since` its first."""
    if kind == SPELL:
        return 1.0 * (since == np.arange(extent)[:, None])
    return 1.0 * ((since >= 0) & (since % extent == 0))[None]


def may_have_spell(found: Found, isolated: Array) -> Array:
    """Flag the series with an isolated event, or with events twice as large as any other shock.

    In any other series the events are a part of the noise, and so would a spell be.
    """
    effects = np.einsum("sk,skt->st", found.sizes * found.kept, found.columns)
    largest = np.abs(found.residuals + effects).max(axis=1)
    since = np.arange(found.residuals.shape[1]) - found.rows[..., None]
    nearby = (found.kept[..., None] & (since >= -_LEAD) & (since < _TAIL)).any(axis=1)
    largest_elsewhere = np.abs(found.residuals * ~nearby).max(axis=1)
    return isolated.any(axis=1) | (largest > _ALONE * largest_elsewhere)


def merged(
    found: Found, design: Design, periods: tuple[int, ...], alpha: float, *, spells: bool
) -> list[Merged]:
    """Return the spells and seasonal shifts that explain events of one series at a lower cost.

    The cost is the deviance, with a charge for each event and for each row of a spell.
    """
    kept = found.kept[0]
    kinds, rows, columns = found.kinds[0, kept], found.rows[0, kept], found.columns[0, kept]
    values, fee = found.residuals[0] + found.sizes[0, kept] @ columns, charge(design.nobs, alpha)
    times, results = np.arange(design.observed.shape[1]), list[Merged]()
    blocks = {index: column[None] for index, column in enumerate(columns)}

    def fitted(parts: list[Array]) -> tuple[float, Array, Array]:
        sizes = least_squares((stacked := np.vstack(parts)).T, values)
        left = values - sizes @ stacked
        return design.nobs * np.log(left @ left + 1e-24 * (values @ values)), sizes, left

    for kind, group, options in _candidates(kinds, rows, periods, len(times)):
        if not set(group) <= blocks.keys() or (kind == SPELL and not spells):
            continue
        best, least = None, fitted([*blocks.values()])[0] + fee * len(blocks)
        others = {index: block for index, block in blocks.items() if index not in group}
        for row, extent in options:
            block = design.seen(
                pattern(kind, times - row, extent) * design.observed, np.zeros(1, int)
            )
            deviance, sizes, left = fitted([*others.values(), block])
            cost = deviance + fee * (len(others) + 1) + _ROW * (len(block) - 1)
            own = sizes[-len(block) :]
            one_sided = abs(own.sum()) > np.abs(own).sum() / 2
            if cost < least and one_sided and len(block) < design.nobs / 5:
                alone = np.abs(own @ block).max() > _ALONE * np.abs(left).max()
                best, least = (row, extent, own.mean(), alone, block), cost
        if best is None:
            continue
        row, extent, size, alone, block = best
        if extent >= _SHORTEST_SPELL if kind == SPELL else row >= _SEASONS * extent:
            results.append(Merged(kind, row, extent, size, group, bool(alone)))
            blocks = others | {-len(results): block}
    return results


def _candidates(
    kinds: Array, rows: Array, periods: tuple[int, ...], length: int
) -> Iterator[tuple[int, list[int], list[tuple[int, int]]]]:
    """Yield a kind, the events that one of that kind might replace, and its rows and extents."""
    order = np.argsort(rows)
    for run in np.split(order, np.flatnonzero(np.diff(rows[order]) > _NEAR) + 1):
        if len(run) > 1 or kinds[run[0]] == TEMPORARY:
            first, last = int(rows[run[0]]), int(rows[run[-1]])
            starts, ends = (
                range(max(first - _LEAD, 0), first + 1),
                range(last, min(last + _TAIL, length) + 1),
            )
            spans = [(a, b - a) for a in starts for b in ends if 0 < b - a <= _LONGEST_SPELL]
            yield SPELL, run.tolist(), spans
    outliers = order[kinds[order] == OUTLIER]
    for period in periods:
        for phase in dict.fromkeys((rows[outliers] % period).tolist()):
            group = outliers[rows[outliers] % period == phase]
            latest = min(int(rows[group[0]]), length - 1 - (_SEASONS - 1) * period)
            starts = range(phase, latest + 1, period)
            # Three seasons back at most, or else from the first, which is no shift but a season.
            yield SEASONAL, group.tolist(), [(row, period) for row in {*starts[:1], *starts[-4:]}]
