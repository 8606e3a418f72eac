"""Find the start-up values that a library left at the head of its residuals."""

import numpy as np

from portcheck.numerics import Array

# Start-up values take at most this share of the rows.
_LONGEST = 0.35
# A large value lies this many median deviations out: 5 standard deviations of a normal.
_FAR = 7.5
# A small value is under this share of the median size; a run of them has at most this chance.
_SMALL, _CHANCE = 0.3, 1e-4


def leading_run(values: Array) -> int:
    """Count the first values that are far larger, or far smaller, than the rest."""
    most = min(int(_LONGEST * len(values)), len(values) - 10)
    return (_large_run(values, most) or _small_run(values, most)) if most > 0 else 0


def _large_run(values: Array, most: int) -> int:
    """After differencing, the first residuals are levels of the series, or half of one."""
    later = np.sort(values[most:])
    sizes = np.abs(values - later[len(later) // 2])
    later = np.sort(sizes[most:])
    typical, high = later[len(later) // 2], later[int(0.98 * (len(later) - 1))]
    far = max(_FAR * typical, 2 * high)
    if not typical or sizes[0] <= far:
        return 0
    # With both kinds of difference, a second spike comes a season after the first.
    spikes = np.flatnonzero(sizes[:most] > max(far / 2, sizes[0] / 4))
    count = int(spikes[spikes <= 366][-1]) + 1
    while count <= most and sizes[count] > far:
        count += 1
    return count if count <= most else 0


def _small_run(values: Array, most: int) -> int:
    """R and its ports give zeros, or a thousandth of the series, for the start-up rows."""
    sizes = np.abs(values)
    later = np.sort(sizes[most:])
    highest = np.maximum.accumulate(sizes[: most + 1])
    highest = highest[highest < _SMALL * later[len(later) // 2]]
    if not 0 < len(highest) <= most:
        return 0
    shares = (np.searchsorted(later, highest, side="right") + 1) / (len(later) + 1)
    chances = np.arange(1, len(highest) + 1) * np.log(shares)
    return int(chances.argmin()) + 1 if chances.min() < np.log(_CHANCE) else 0
