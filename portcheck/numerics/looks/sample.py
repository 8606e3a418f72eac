"""Shocks with all that a look needs: for any regressors, the sums whose null `sums` works out.

Time is the last axis of shocks and regressors. Leading axes run over series or draws.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np

from portcheck.errors import NotApplicableError
from portcheck.numerics import Array
from portcheck.numerics.correlations import Grid, at_times, dot, orthonormal
from portcheck.numerics.influence import Influence, check_size
from portcheck.numerics.looks.regressors import unexplained
from portcheck.numerics.looks.sums import Sums, product_excess
from portcheck.numerics.ranks import clipping_limit, normal_scores, rounding_error, signs
from portcheck.numerics.shocks import Estimation, Shocks
from portcheck.numerics.transforms import LEVELS, Pair, Transform

# The skewness of a sum of independent products beyond which it is far from normal.
_SKEWED = 1.0
# The excess of shocks on one side of the mean beyond which their signs are not taken as random.
_LOPSIDED = 0.5
# The standard deviation of the sizes of uniform shocks, the least of any with one symmetric peak.
_LEAST_SPREAD = 0.5
# Shocks count as tied within this many mean absolute deviations. A fitted trend or a smoothed level
# spreads equal counts over less, and would rank them by their dates.
_TIED = 0.5
# Shrink the estimation effect at a lag unless its t statistic exceeds this.
_CLEAR_EFFECT = 2.0
# The variance, of a nominal one, below which the fit all but fixes a correlation.
_NEARLY_FIXED = 0.1
# Terms of more values than this are made again for each use, and not kept.
_MOST_KEPT = 1 << 18
# Under a pattern in time, the fitted lags follow the pattern itself, so the fraction v of its
# variance that they absorb grows with the statistic, which is then a beta variable. The tail of
# that is a chi-square's at 1 - v / 2, which this share of the usual allowance leaves.
_HALF_ALLOWANCE = 1 - math.sqrt(0.5)


class Outside(NamedTuple):
    """Parameters from another sample: A(t), B(t) and their covariance."""

    location: Array
    scale: Array
    covariance: Array


class _Clipped(Shocks):
    """Shocks whose level is cut off at twice their mean size, so that no outlier hides the rest."""

    def __init__(self, whole: "Sample") -> None:
        self.whole, shocks = replace(whole, _known=dict(whole._known)), whole.shocks
        level, self._deviation = shocks.transformed("level")
        limit = clipping_limit(level)
        super().__init__(np.clip(level, -limit, limit), shocks.grid)
        inside = np.abs(level) < limit - rounding_error(level)
        clipped, spread = self.transformed("level")
        self._shift = inside.mean(axis=-1) / spread
        self._stretch = (level * inside).mean(axis=-1) / spread
        # The fraction of the usual bias from fixed regressors that is left after clipping.
        left = self._shift * (2 * dot(clipped, level) / shocks.grid.nobs - self._shift)
        self.bias = np.maximum(left, 0)

    def jacobian(self, transform: Transform, location: Array, scale: Array) -> Array:
        """Return the expected derivative of the clipped level by the parameters."""
        shift = self._shift / self._deviation
        return -shift[..., None, None] * location - self._stretch[..., None, None] * scale


@dataclass(eq=False)
class Sample:
    """Standardised residuals, and how the parameters bear on them.

    Attributes
    ----------
    shocks, estimation
        As for a correlation; `estimation` is None if nothing was estimated from these rows.
    fixed : ndarray or None
        The estimated columns of A that do not depend on the series, columns by time.
    positions : ndarray
        The position of each row on its calendar; a row a series, if their gaps differ.
    used : int
        The degrees of freedom that the mean took.
    outside : Outside or None
        The error of parameters that came from other rows.
    offset : ndarray or float
        The mean that was taken out of the shocks.
    joint : pair or None
        If the leading axis runs over the series of one model, their joint shocks and estimation.
    """

    shocks: Shocks
    estimation: Estimation | None
    fixed: Array | None
    positions: Array
    used: int = 1
    outside: Outside | None = None
    offset: Array | float = 0.0
    joint: tuple[Shocks, Estimation | None] | None = None
    _known: dict[Any, Any] = field(default_factory=dict, repr=False)

    @property
    def nobs(self) -> int:
        """The number of rows."""
        return self.shocks.grid.nobs

    @property
    def shrinkage(self) -> float:
        """(n - p) / n, by which a squared sum of residuals is brought to its nominal variance."""
        return max(self.nobs - self.used, 1) / self.nobs

    @cached_property
    def basis(self) -> Array:
        """Orthonormal rows that span a constant and the fixed regressors."""
        ones = np.full((1, self.nobs), self.nobs**-0.5)
        if self.fixed is None:
            return ones
        ones = np.broadcast_to(ones, (*self.fixed.shape[:-2], 1, self.nobs))
        return orthonormal(np.concatenate([ones, self.fixed], axis=-2))

    @cached_property
    def clipped(self) -> "Sample":
        """The same sample with its largest shocks cut down."""
        return replace(self, shocks=_Clipped(self), _known={})

    @cached_property
    def ranked(self) -> "Sample":
        """The same sample with normal scores for shocks, of which even a short sum is normal."""
        shocks = Shocks(normal_scores(self.shocks.eta, _TIED), self.shocks.grid)
        return replace(self, shocks=shocks, estimation=None, _known={})

    def lagged(self, pair: Pair, lags: int, errors: str) -> Sums:
        """Return the sums of F(t) G(t-k) for k = 1..lags.

        `errors` is "iid", "martingale", or "symmetric" for shocks whose sign is random.
        """
        if (key := (pair, lags, errors)) not in self._known:
            check_size(1, lags)
            shocks, grid = self.shocks, self.shocks.grid
            now, past = (shocks.transformed(transform)[0] for transform in pair)
            products = shocks.correlations([pair], lags)[0]
            derivative = self._derivative(pair, lags)
            influence = self._influence(Influence([now], [past], lags, grid), derivative)
            bias = self._lag_bias(lags, derivative) if pair == LEVELS else 0.0
            make = lambda errors: self._sums(influence, products, derivative, pair[0], errors, bias)  # noqa: E731
            sums = self._by_sign(pair, lags) if errors == "symmetric" else make(errors)
            sums = self._guarded(sums, make, now, past)
            self._known[key] = sums.discounted(
                self._size_discount(pair[0]) * self._size_discount(pair[1])
            )
        return self._known[key]

    def seasonal(self, period: int, second: float) -> tuple[Sums, Array]:
        """Return the sum for e(t-s) + second e(t-2s) on the calendar, and the correlation at s."""
        shocks, count = self.shocks.transformed("level")[0], self.nobs
        last_rows, has_last = _rows_before(self.positions, period)
        earlier_rows, has_earlier = _rows_before(self.positions, 2 * period)

        def earlier(values: Array) -> Array:
            last = _where_present(at_times(values, last_rows), has_last)
            before_last = _where_present(at_times(values, earlier_rows), has_earlier)
            return (last + second * before_last) / math.hypot(1, second)

        regressors = earlier(shocks)[..., None, :]
        influence, products, derivative = self._on(regressors, "level", shocks)
        hat = dot(self.basis, earlier(self.basis)).sum(axis=-1)[..., None] / count
        bias = self._bias(hat, derivative)
        make = lambda errors: self._sums(influence, products, derivative, "level", errors, bias)  # noqa: E731
        correlation = dot(shocks, at_times(shocks, last_rows) * has_last) / count
        return self._guarded(make("martingale"), make, shocks, shocks), correlation

    def pattern(
        self, regressors: Array, now: Transform, errors: str, *, leverage: bool = False
    ) -> tuple[Sums, Array]:
        """Return the sums of F(t) x(t) for patterns in time, and where the model lacks them.

        With `leverage`, the null restores what the fit took from the residuals of extreme rows
        (MacKinnon and White, 1985), and is the limit: given so few terms, that of random signs is
        too narrow to bear any error in them.
        """
        basis = self.basis if now == "level" else np.full((1, self.nobs), self.nobs**-0.5)
        left, free = unexplained(regressors, basis)
        values = self.shocks.transformed(now)[0]
        influence, products, derivative = self._on(left, now, values)
        if leverage:
            kept = np.maximum(1 - np.square(basis).sum(axis=-2), _NEARLY_FIXED)
            influence = self._on(left, now, values * kept.mean(axis=-1, keepdims=True) / kept)[0]
        following = derivative if now == "level" else self._derivative_through_scale(left, now)
        influence = self._halved(influence, following)
        sums = self._sums(influence, products, derivative, now, errors)
        sums = sums.discounted(self._size_discount(now))
        return replace(sums, terms=None) if leverage else sums, free

    def mean(self) -> tuple[Sums, Array]:
        """Return the sum of the shocks, and where no fixed regressor takes it up."""
        ones = np.ones((1, self.nobs))
        left, free = unexplained(ones, None if self.fixed is None else orthonormal(self.fixed))
        influence, products, derivative = self._on(left, "level", self._uncentred())
        influence = self._halved(influence, derivative)
        return self._sums(influence, products, derivative, "level", "martingale"), free

    def omitted(self, regressors: Array, now: Transform, errors: str) -> tuple[Influence, Sums]:
        """Return the terms and sums for an orthonormal basis of what the model lacks of x."""
        own = self.fixed if self.estimation is None else self.estimation.location.T
        own = own if now == "level" else np.ones((1, self.nobs))
        # A large mean must not hide what varies about it.
        spread, largest = regressors.std(axis=1), np.abs(regressors).max(axis=1)
        sizes = math.sqrt(self.nobs) * np.where(spread > 1e-12 * largest, spread, largest)[:, None]
        left = regressors / np.where(sizes > 0, sizes, 1.0)
        for _ in range(0 if own is None else 2):  # once more, for what rounding leaves
            left = unexplained(left, orthonormal(np.asarray(own)))[0]
        _, values, directions = np.linalg.svd(left, full_matrices=False)
        if not (values > 1e-6).any():
            raise NotApplicableError("The model has these regressors already, or they are zero.")
        basis = math.sqrt(self.nobs) * directions[values > 1e-6]
        values = self._uncentred() if now == "level" else self.shocks.transformed(now)[0]
        influence, products, derivative = self._on(basis, now, values)
        return influence, self._sums(influence, products, derivative, now, errors)

    def between(self, now: Transform, lags: int, errors: str) -> Sums:
        """Return the sums of every series with lags 1..m of every other, pair after pair."""
        assert self.joint is not None
        shocks, estimation = self.joint
        influence = shocks.influence([(now, now)], lags, estimation)
        products = shocks.correlations([(now, now)], lags)
        if now == "level":
            products[:: len(self.shocks.eta) + 1] += self._lag_bias(
                lags, self._derivative(LEVELS, lags)
            )
        return self._sums(influence, products.ravel(), None, now, errors)

    def _derivative(self, pair: Pair, lags: int) -> Array | None:
        if (jacobian := self._jacobian(pair[0])) is None:
            return None
        if (key := ("derivative", pair)) not in self._known or self._known[key].shape[-2] < lags:
            past = self.shocks.transformed(pair[1])[0]
            self._known[key] = self.shocks.grid.lag_means(jacobian, past, lags)
        return self._known[key][..., :lags, :]

    def _lag_bias(self, lags: int, derivative: Array | None) -> Array:
        if isinstance(shocks := self.shocks, _Clipped):
            whole = shocks.whole
            return shocks.bias[..., None] * whole._lag_bias(lags, whole._derivative(LEVELS, lags))
        if self._known.get("hat", np.empty(0)).shape[-1] < lags:
            self._known["hat"] = shocks.grid.lag_means(self.basis, self.basis, lags).sum(axis=-2)
        hat = self._known["hat"][..., :lags]
        return self._bias(hat, derivative)

    def _uncentred(self) -> Array:
        eta = self.shocks.eta + np.asarray(self.offset)[..., None]
        return eta / self.shocks.transformed("level")[1][..., None]

    def _jacobian(self, now: Transform) -> Array | None:
        if (source := self.estimation or self.outside) is None:
            return None
        if (key := ("jacobian", now)) not in self._known:
            self._known[key] = self.shocks.jacobian(now, source.location, source.scale)
        return self._known[key]

    def _influence(self, plain: Influence, derivative: Array | None) -> Influence:
        if self.estimation is None or derivative is None:
            return plain
        effect = derivative @ self.estimation.inverse
        return replace(plain, effect=effect, equations=self.estimation.equations)

    def _on(
        self, regressors: Array, now: Transform, values: Array
    ) -> tuple[Influence, Array, Array | None]:
        """Return the influence terms of F(t) x(t), the mean of those products, and its Jacobian."""
        jacobian = self._jacobian(now)
        derivative = None if jacobian is None else regressors @ jacobian / self.nobs
        plain = Influence(
            [values], [], regressors.shape[-2], Grid(self.nobs), regressors=regressors
        )
        products = (regressors @ values[..., None])[..., 0] / self.nobs
        return self._influence(plain, derivative), products, derivative

    def _derivative_through_scale(self, regressors: Array, now: Transform) -> Array | None:
        """Return the derivative of the mean of F(t) x(t), with the conditional mean held fixed.

        The parameters of the mean do not follow a pattern in the sizes. They move the sizes of
        skewed shocks all the same, and so keep their whole allowance.
        """
        if self.estimation is None:
            return None
        fixed_mean = np.zeros(self.estimation.location.shape)
        return regressors @ self.shocks.jacobian(now, fixed_mean, self.estimation.scale) / self.nobs

    def _halved(self, influence: Influence, derivative: Array | None) -> Influence:
        """Reduce the allowance for the parameters that follow a pattern, given their derivative."""
        if influence.effect is None or derivative is None or self.estimation is None:
            return influence
        effect = derivative @ self.estimation.inverse
        # A lag that the pattern all but explains is near a unit root, and earns no allowance.
        absorbed = dot(effect, derivative).sum(axis=-1)
        fraction = _HALF_ALLOWANCE * np.clip(2 - 2 * absorbed, 0, 1)
        return replace(
            influence, effect=influence.effect - (1 - fraction[..., None, None]) * effect
        )

    def _size_discount(self, transform: Transform) -> Array | float:
        """Return the factor that discounts sizes for what errors in the fitted mean add to them.

        With p parameters those errors have the variance p / n, and move the sizes by the mean sign,
        so they make the share (mean sign)^2 (p / n) / var |shock|. They are also all that moves
        sizes which hardly vary, as those of a fair coin.
        """
        if transform != "abs":
            return 1.0
        share = np.square(self._excess / self._size_spread) * self.used / self.nobs
        return np.clip(np.minimum(1 - share, self._size_spread / _LEAST_SPREAD), 0, 1)

    @property
    def _size_spread(self) -> Array:
        """The standard deviation of the absolute shocks, over that of the shocks."""
        return np.asarray(self.shocks.transformed("abs")[1] / self.shocks.transformed("level")[1])

    def _bias(self, hat: Array, derivative: Array | None) -> Array:
        """Return what fixed regressors take from the correlations, which is (1/n) sum P(t, t-k).

        The fitted lags make up for part of it, so it is projected as the regressors are.
        """
        bias = hat / self.shrinkage
        if self.estimation is None or derivative is None:
            return bias
        effect = derivative @ self.estimation.inverse
        squared_t = self.nobs * dot(effect, derivative) / _CLEAR_EFFECT**2
        clear = 1 - 1 / np.maximum(squared_t, 1) ** 2
        return (
            bias - (effect @ ((clear * bias)[..., None, :] @ derivative).swapaxes(-1, -2))[..., 0]
        )

    def _sums(
        self,
        influence: Influence,
        products: Array,
        derivative: Array | None,
        now: Transform,
        errors: str,
        bias: Array | float = 0.0,
    ) -> Sums:
        count = self.nobs
        # Seasonal dummies correlate the absolute shocks within a season, as they do the shocks.
        shrinks = now == "level" or influence.regressors is not None
        unit = math.sqrt(count * (self.shrinkage if shrinks else 1.0))
        total = unit * products
        if errors == "iid":
            sums = Sums(total, influence.covariance("iid"))
        else:

            def terms() -> Iterator[tuple[Array, Array]]:
                for chunk in influence.terms(count**-0.5):
                    yield chunk.swapaxes(-1, -2), np.square(chunk).swapaxes(-1, -2)

            chunks = list(terms()).__iter__ if count * total.shape[-1] <= _MOST_KEPT else terms
            covariance = reduce(np.add, (chunk @ chunk.swapaxes(-1, -2) for chunk, _ in chunks()))
            sums = Sums(total, covariance, chunks)
        if isinstance(bias, np.ndarray):
            sums.total = total = total + unit * _bounded(bias, sums.covariance, count)
        if influence.effect is not None and influence.equations is not None:
            sums.projected = total + unit * (influence.effect @ influence.equations.mean)[..., 0]
        if self.outside is not None and derivative is not None:
            spread = derivative @ self.outside.covariance @ derivative.swapaxes(-1, -2)
            sums.covariance = sums.covariance + count * spread
        return sums

    def _by_sign(self, pair: Pair, lags: int) -> Sums:
        """Index the products by the earlier time, whose sign is random however volatility moves.

        The earlier shock is rid of its regression on its own size, which skewness gives it.
        Of shocks with about two values that leaves little but the errors in the fitted mean, so the
        sums are discounted by their share of its variance, beyond the p / n of symmetric shocks.
        """
        size, shock = (self.shocks.transformed(transform)[0] for transform in pair)
        slope = (dot(shock, size) / self.nobs)[..., None]
        signed = shock - slope * size
        variance = dot(signed, signed) / self.nobs
        spread = np.sqrt(variance)[..., None]
        signed *= (spread > 1e-6) / np.maximum(spread, 1e-6)
        # An error in the mean moves the shock one for one, and its size by its sign.
        sensitivity = 1 - slope * signs(shock) / self._size_spread[..., None]
        error_variance = (np.square(sensitivity).mean(axis=-1) - 1) * self.used / self.nobs
        error_share = error_variance / np.maximum(variance, 1e-12)
        observed = self.shocks.grid.observed
        backward = Grid(self.nobs, None if observed is None else observed[..., ::-1])
        influence = Influence([signed[..., ::-1]], [size[..., ::-1]], lags, backward)
        products = self.shocks.grid.lag_means(size, signed, lags)
        sums = self._sums(influence, products, None, pair[0], "martingale")
        return sums.discounted(np.clip(1 - error_share, 0, 1))

    def _guarded(self, sums: Sums, make: Callable[[str], Sums], now: Array, past: Array) -> Sums:
        """Allow for products that are rare and large, which the sample may not have seen.

        If most shocks lie on one side of their mean, the products that it has seen share a sign.
        """
        if sums.terms is None:
            needed = np.abs(dot(now * now, now) * dot(past * past, past)) > _SKEWED * self.nobs**2.5
        else:
            needed = (self._excess > _LOPSIDED) | (np.einsum("...ii->...", sums.covariance) == 0)
        if needed.any():
            other = make("iid")
            other.excess = product_excess(now, past)
            sums.backup = needed, other
        return sums

    @cached_property
    def _excess(self) -> Array:
        """The excess of shocks on one side of their mean, as a part of them all."""
        above = np.count_nonzero(signs(self.shocks.transformed("level")[0]) > 0, axis=-1)
        return np.abs(2 * above / self.nobs - 1)

    @property
    def skewed(self) -> Array:
        """Where the shocks are skewed, by a sign test at four standard errors."""
        return self._excess > max(4 / math.sqrt(self.nobs), _LOPSIDED / 3)


def _rows_before(positions: Array, lag: int) -> tuple[Array, Array]:
    """Return the row that lies `lag` steps before each on the calendar, and where there is one."""
    count = positions.shape[-1]
    found = [np.searchsorted(own, own - lag) for own in positions.reshape(-1, count)]
    rows = np.minimum(np.reshape(found, positions.shape), count - 1)
    return rows, at_times(positions, rows) == positions - lag


def _where_present(values: Array, present: Array) -> Array:
    """Multiply values by flags for each time, which may differ by series."""
    between = [1] * (values.ndim - present.ndim)
    return values * present.reshape(*present.shape[:-1], *between, -1)


def _bounded(bias: Array, covariance: Array, count: int) -> Array:
    """Keep each column's bias in proportion to its spread, as a projection without noise would.

    Where the fit all but fixes a column, the noise outweighs the 1 / n that a constant causes.
    """
    variances = np.abs(covariance.diagonal(0, -2, -1))
    noise = np.maximum(1 - variances / _NEARLY_FIXED, 0) / count
    largest = np.maximum(np.abs(bias).max(axis=-1, keepdims=True) - noise, 0)
    most = 2 * largest * np.sqrt(variances)
    return np.minimum(np.maximum(bias, -most), most)
