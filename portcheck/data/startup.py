"""Find the start-up values that a library left at the head of its residuals."""

import numpy as np

from portcheck.numerics import Array
from portcheck.numerics.ranks import rounding_error

# Start-up values take at most this share of the rows.
_LONGEST = 0.35
# A large value lies this many median deviations out: 5 standard deviations of a normal.
_FAR = 7.5
# After a plain and a seasonal difference, a second spike comes a season after the first.
_SEASONS = (4, 5, 7, 12, 24, 52)
# Start-up ends at once: the values either side of its end differ by at least this factor.
_JUMP = 3
# A small value is under this share of the median size; a run of them has at most this chance.
_SMALL, _CHANCE = 0.45, 1e-4


def leading_run(values: Array) -> int:
    """Count the first values that are far larger, or far smaller, than the rest."""
    most = _most(len(values))
    return (_large_run(values, most) or _small_run(values, most)) if most > 0 else 0


def leading_runs(series: Array) -> Array:
    """Return `leading_run` of each row, which only the few that start oddly are put through."""
    counts, length = np.zeros(len(series), dtype=int), series.shape[1]
    if (most := _most(length)) <= 0:
        return counts
    middle, later = (length - most) // 2, np.sort(series[:, most:])
    centre = (later[:, middle] + later[:, -1 - middle])[:, None] / 2
    typical = np.sort(np.abs(later - centre))[:, middle]
    large = np.abs(series[:, 0] - centre[:, 0]) > _FAR / 2 * typical
    fewest = int(np.ceil(np.log(_CHANCE) / -np.log(length - most + 1)))
    highest = np.abs(series[:, :fewest]).max(axis=1, keepdims=True)
    small = (_SMALL * np.abs(later) <= highest).sum(axis=1) <= middle
    for row in np.flatnonzero(large | small):
        counts[row] = leading_run(series[row])
    return counts


def _most(length: int) -> int:
    return min(int(_LONGEST * length), length - 10)


def _large_run(values: Array, most: int) -> int:
    """After differencing, the first residuals are levels of the series, or half of one."""
    deviations = values - np.median(values[most:])
    sizes = np.abs(deviations)
    later = np.sort(sizes[most:])
    typical, high = later[len(later) // 2], later[int(0.98 * (len(later) - 1))]
    far = max(_FAR * typical, 2 * high)
    if typical <= rounding_error(sizes) or sizes[0] <= far / 2:
        return 0
    # Several in a row on one side need be only half as far out as one alone.
    count = int(np.argmin(np.sign(deviations[0]) * deviations[: most + 1] > far / 2))
    if sizes[0] > far:
        count = count if count >= 4 else 1
        while count <= most and sizes[count] > far:
            count += 1
        count = _second_spike(deviations[: min(most, 367) + 2], count, far) or count
    elif count < 4:
        return 0
    abrupt = sizes[count - 1] > _JUMP * np.median(sizes[count : count + 5])
    return count if count <= most and abrupt else 0


def _second_spike(deviations: Array, count: int, far: float) -> int:
    """Return the rows to the end of the spike that a plain and a seasonal difference leave, or 0.

    It comes a season after the first `count`, is as long, and is half their size on the other side.
    An outlier would need just that size, and a usual season's row unless the match is very close.
    """
    large, half = np.abs(deviations) > max(far / 2, abs(deviations[0]) / 8), deviations[0] / 2
    for row in np.flatnonzero(large[count:-1]) + count:
        miss = abs(deviations[row] + half) / abs(half)
        usual = row in _SEASONS and miss < 0.5
        if (usual or (miss < 0.1 and abs(half) > 10 * far)) and not large[row - 1]:
            end = row + min(count, 2)
            return 0 if end < len(large) and large[end] else int(end)
    return 0


def _small_run(values: Array, most: int) -> int:
    """R and its ports give zeros, or a thousandth of the series, for the start-up rows."""
    sizes = np.abs(values)
    later = np.sort(sizes[most:])
    highest = np.maximum.accumulate(sizes[: most + 1])
    typical = later[len(later) // 2]
    highest = highest[highest < _SMALL * typical]
    if not 0 < len(highest) <= most:
        return 0
    fractions = (np.searchsorted(later, highest, side="right") + 1) / (len(later) + 1)
    chances = np.arange(1, len(highest) + 1) * np.log(fractions)
    if chances.min() >= np.log(_CHANCE):
        return 0
    # The last start-up value may be a few times the others, and yet far below the rest.
    top = highest[chances.argmin()]
    count = int(np.sum(highest <= np.clip(0.1 * typical, top, 4 * top)))
    after = sizes[count : count + 5]
    # A series that wanders away from zero moves by little from one row to the next.
    moves = np.abs(np.diff(values[count - 1 : count + 5]))
    return count if min(after.mean(), moves.mean()) > 1.5 * _JUMP * sizes[:count].mean() else 0
