"""The statistics of a backtest, for many samples at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special

from portcheck.numerics import Array

_COLLINEAR = 1e-9
_MOST_SWEEPS = 500
_NEARLY_ONE = 1 - 1e-12


@dataclass(frozen=True)
class Exceptions:
    """The days of each sample that are not zero, which are few: in order, with their values."""

    samples: int
    days: int
    sample: Array
    day: Array
    value: Array

    @classmethod
    def of(cls, values: Array) -> "Exceptions":
        """Return those of one sample."""
        day = np.flatnonzero(values)
        return cls(1, len(values), np.zeros_like(day), day, values[day].astype(float))

    def sums(self, weights: Array) -> Array:
        """Return each sample's sum of x(t) weights(t); `weights` has a row a day."""
        starts = np.searchsorted(self.sample, np.arange(self.samples + 1))
        return sparse.csr_array((self.value, self.day, starts), (self.samples, self.days)) @ weights

    def products(self, lag: int) -> "Exceptions":
        """Return x(t) x(t - lag)."""
        if not lag:
            return Exceptions(self.samples, self.days, self.sample, self.day, self.value**2)
        index = self.sample * (self.days + lag) + self.day
        late = np.flatnonzero(np.diff(index) <= lag) + 1
        early = np.searchsorted(index, index[late] - lag)
        late, early = np.compress(index[late] - index[early] == lag, [late, early], axis=1)
        value = self.value[late] * self.value[early]
        return Exceptions(self.samples, self.days, self.sample[late], self.day[late], value)


def _binomial_loglik(ones: Any, zeros: Any) -> Array:
    """Return the largest log-likelihood of so many ones and zeros."""
    total = ones + zeros
    return special.xlogy(ones, ones) + special.xlogy(zeros, zeros) - special.xlogy(total, total)


def coverage_ratio(count: Any, days: int, level: float) -> Array:
    """Return Kupiec's likelihood ratio for `count` exceptions."""
    assumed = count * np.log(level) + (days - count) * np.log1p(-level)
    return np.maximum(2 * (_binomial_loglik(count, days - count) - assumed), 0)


def independence_ratio(count: int, days: int, runs: Any, first: Any, last: Any) -> Array:
    """Return Christoffersen's likelihood ratio for exceptions that come in so many `runs`.

    `first` and `last` are one if that day is an exception.
    """
    n01, n10, n11 = runs - first, runs - last, count - runs
    n00 = days - 1 - n01 - n10 - n11
    apart = _binomial_loglik(n00, n01) + _binomial_loglik(n10, n11)
    return np.maximum(2 * (apart - _binomial_loglik(n00 + n10, n01 + n11)), 0)


def independence_distribution(count: int, days: int) -> tuple[Array, Array]:
    """Return each value of that ratio, and its probability if every order is equally likely."""
    if count in (0, days):
        return np.zeros(1), np.ones(1)
    runs, first, last = np.mgrid[1 : count + 1, :2, :2].reshape(3, -1)
    calms = runs + 1 - first - last
    possible = (calms >= 1) & (calms <= days - count)
    runs, first, last, calms = (part[possible] for part in (runs, first, last, calms))
    # k days are cut into r runs in (k - 1 choose r - 1) ways.
    ways = -special.betaln(runs, count - runs + 1) - special.betaln(calms, days - count - calms + 1)
    return independence_ratio(count, days, runs, first, last), special.softmax(ways)


def quantile_regression(
    hits: Exceptions, known: Array, level: float, lags: int
) -> tuple[Array, Array]:
    """Return the dynamic quantile statistic, and the rank of its regressors.

    They are a constant, `lags` past hits, and the columns of `known`, which has a row a day.
    """
    days = hits.days
    columns = np.column_stack([np.ones(days), known])[lags:]
    sizes = np.linalg.norm(columns, axis=0)
    basis, spread, _ = np.linalg.svd(columns / np.where(sizes, sizes, 1), full_matrices=False)
    basis = basis[:, spread > _COLLINEAR]
    # A hit on day t is regressor `lag` of the row t + lag, if the regression has that row.
    moved = np.zeros((days, lags + 1, 1 + basis.shape[1]))
    for lag in range(lags + 1):
        moved[lags - lag : days - lag, lag] = np.column_stack([np.ones(len(basis)), basis])
    fitted = hits.sums(moved[:, :, 1:].reshape(days, -1)).T.reshape(lags + 1, -1, hits.samples)
    # The products of today's and past hits, once the other regressors are taken out of them.
    products = -np.einsum("iks,jks->ijs", fitted, fitted)
    for lag in range(lags + 1):
        near = np.arange(lags + 1 - lag)
        products[near, near + lag] += hits.products(lag).sums(moved[:, near, 0]).T
        products[near + lag, near] = products[near, near + lag]
    explained = np.sum(np.square(fitted[0].T - level * basis.sum(axis=0)), axis=1)
    rank = np.full(len(explained), basis.shape[1])
    for lag in range(1, lags + 1):
        free = products[lag, lag] > _COLLINEAR * days
        jacobian = products[lag] / np.where(free, products[lag, lag], np.inf)
        explained += jacobian[0] * products[lag, 0]
        products -= jacobian[:, None] * products[lag]
        rank += free
    return explained / (level * (1 - level)), rank


def shortfall_score(total: Any, days: int, level: float) -> Array:
    """Return Du and Escanciano's U from the sum of the depths H."""
    return (total - days * level / 2) / np.sqrt(days * level * (1 / 3 - level / 4))


def depth_correlations(depths: Exceptions, level: float, lags: int) -> Array:
    """Return the autocorrelations of the depths H about their mean under the null, a row a lag."""
    days, mean, day = depths.days, level / 2, np.arange(depths.days)
    covariances = []
    for lag in range(lags + 1):
        singles = depths.sums(1.0 * (day >= lag) + (day < days - lag))
        total = depths.products(lag).sums(np.ones(days)) - mean * singles
        covariances.append(total / (days - lag) + mean**2)
    return np.array(covariances[1:]) / covariances[0]


def normal_ratio(z: Array, lags: int) -> tuple[Array, Array, Array, Array]:
    """Return the exact likelihood ratio of a Gaussian AR against independent standard normals.

    The mean, the standard deviation of the shocks and the coefficients follow it. With
    b = (1, -coefficients), the sum of squares is b' D b, where D(i, j) sums x(t + i) x(t + j) over
    n - i - j rows (Box and Jenkins, 1970). It is quadratic in the mean and in each partial
    autocorrelation, so these are maximised in turn.
    """
    samples, days = z.shape
    centre = z.mean(axis=1)
    x, orders = z - centre[:, None], np.arange(lags + 1)
    counts = days - orders[:, None] - orders
    products, sums = np.empty((2, samples, lags + 1, lags + 1))
    for i, j in zip(*np.triu_indices(lags + 1), strict=True):
        early, late = x[:, i : days - j], x[:, j : days - i]
        products[:, i, j] = products[:, j, i] = np.einsum("st,st->s", early, late)
        sums[:, i, j] = sums[:, j, i] = early.sum(axis=1) + late.sum(axis=1)

    def form(left: Array, matrix: Array, right: Array) -> Array:
        return np.einsum("si,sij,sj->s", left, np.broadcast_to(matrix, sums.shape), right)

    partials, matrix = np.zeros((samples, lags)), products
    loglik = np.full(samples, -np.inf)
    for _ in range(_MOST_SWEEPS):
        for lag in range(lags):
            partials[:, lag] = 0
            base = _polynomial(partials)
            partials[:, lag] = 1
            step = _polynomial(partials) - base
            terms = form(base, matrix, base), form(base, matrix, step), form(step, matrix, step)
            partials[:, lag] = _best_partial(*terms, (lag + 1) / days)
        b = _polynomial(partials)
        mean = form(b, sums, b) / (2 * np.maximum(form(b, counts, b), _COLLINEAR))
        matrix = products - mean[:, None, None] * (sums - mean[:, None, None] * counts)
        variance = np.maximum(form(b, matrix, b) / days, np.finfo(float).tiny)
        before, loglik = loglik, np.log1p(-np.square(partials)) @ orders[1:]
        loglik -= days * (np.log(variance) + 1)
        if (loglik - before).max() < 1e-10:
            break
    ratio = np.maximum(loglik + np.einsum("st,st->s", z, z), 0)
    return ratio, centre + mean, np.sqrt(variance), -b[:, 1:]


def _polynomial(partials: Array) -> Array:
    """Return 1 and the negated AR coefficients that have these partial autocorrelations."""
    b = np.zeros((len(partials), partials.shape[1] + 1))
    b[:, 0] = 1
    for lag, partial in enumerate(partials.T, 1):
        b[:, : lag + 1] -= partial[:, None] * b[:, lag::-1]
    return b


def _best_partial(a: Array, b: Array, c: Array, fraction: float) -> Array:
    """Maximise `fraction` log(1 - k^2) - log(a + 2 b k + c k^2), by a bracketed Newton search."""
    k, low, high = np.zeros(len(a)), np.full(len(a), -_NEARLY_ONE), np.full(len(a), _NEARLY_ONE)
    first, second, third = fraction * a + c, (2 * fraction - 1) * b, (fraction - 1) * c
    for _ in range(_MOST_SWEEPS):
        fall = b + k * (first + k * (second + k * third))
        slope = first + k * (2 * second + 3 * k * third)
        low, high = np.where(fall < 0, k, low), np.where(fall > 0, k, high)
        before, k = k, k - np.divide(fall, slope, out=np.full(len(k), np.inf), where=slope > 0)
        k = np.where((low <= k) & (k <= high), k, (low + high) / 2)
        if np.abs(k - before).max() < 1e-11:
            break
    return k


def censored_ratio(
    count: Array, total: Array, squares: Array, days: int, cut: float
) -> tuple[Array, Array, Array]:
    """Return the likelihood ratio of a censored normal sample, and its mean and deviation.

    Each sample has `count` values below `cut`, with this `total` and sum of `squares`. The
    log-likelihood is concave in mean / deviation and 1 / deviation (Olsen, 1978), so Newton's
    steps, halved until they rise, find its maximum.
    """
    some, rest = count > 0, days - count

    def loglik(a: Array, b: Array) -> Array:
        below = count * (np.log(b) - a**2 / 2) + a * b * total - b**2 * squares / 2
        return below + rest * special.log_ndtr(a - b * cut)

    a, b, length = np.zeros(len(count)), np.ones(len(count)), np.ones(len(count))
    best = null = loglik(a, b)
    for _ in range(_MOST_SWEEPS):
        x = a - b * cut
        mills = np.exp(-(x**2) / 2 - special.log_ndtr(x)) / np.sqrt(2 * np.pi)
        bend = rest * mills * (x + mills)
        by_a = b * total - count * a + rest * mills
        by_b = count / b + a * total - b * squares - rest * mills * cut
        aa, ab, bb = count + bend, -total - bend * cut, count / b**2 + squares + bend * cut**2
        determinant = np.where(some, aa * bb - ab**2, np.inf)
        step_a, step_b = (
            (bb * by_a - ab * by_b) / determinant,
            (aa * by_b - ab * by_a) / determinant,
        )
        if (length * (step_a * by_a + step_b * by_b)).max() < 1e-11:
            break
        trial = a + length * step_a, np.maximum(b + length * step_b, b / 100)
        rises = (reached := loglik(*trial)) > best
        a, b, best = np.where(rises, [*trial, reached], [a, b, best])
        length = np.where(rises, 1.0, length / 2)
    return 2 * (np.where(some, best, 0.0) - null), *np.where(some, [a / b, 1 / b], np.nan)


def quantile_loss(returns: Array, var: Array, level: float) -> Array:
    """Return the loss that the true quantile minimises."""
    return (level - (returns < var)) * (returns - var)


def joint_loss(returns: Array, var: Array, es: Array, level: float) -> Array:
    """Return the loss for a quantile and a negative shortfall (Patton, Ziegel and Chen, 2019)."""
    return (var - np.maximum(var - returns, 0) / level) / es + np.log(-es) - 1


def random_hits(rng: np.random.Generator, rates: Array, days: int) -> Exceptions:
    """Draw independent exceptions, a sample for each of the `rates`."""
    most = days * rates.max()
    width = min(int(most + 7 * np.sqrt(most)) + 10, days)
    waits = rng.standard_exponential((len(rates), width)) / -np.log1p(-rates[:, None])
    positions = np.cumsum(np.floor(waits) + 1, axis=1) - 1
    inside = positions < days
    sample, day = np.nonzero(inside)[0], positions[inside].astype(int)
    return Exceptions(len(rates), days, sample, day, np.ones(len(day)))


def shuffled(rng: np.random.Generator, values: Array, kept: int, samples: int) -> Exceptions:
    """Draw orders of `values`, most of which are zero. The first and last `kept` stay in place."""
    days, positions = len(values), np.flatnonzero(values)
    moves = (positions >= kept) & (positions < days - kept)
    count = np.count_nonzero(moves)
    entries, positions = np.tile(values[positions], (samples, 1)), np.tile(positions, (samples, 1))
    # The zeros before, between and after the values are equally likely to be split in any way.
    zeros = rng.multinomial(days - 2 * kept - count, rng.dirichlet(np.ones(count + 1), samples))
    positions[:, moves] = kept - 1 + np.cumsum(zeros[:, :-1] + 1, axis=1)
    entries[:, moves] = rng.permuted(entries[:, moves], axis=1)
    sample = np.repeat(np.arange(samples), len(moves))
    return Exceptions(samples, days, sample, positions.ravel(), entries.ravel())
