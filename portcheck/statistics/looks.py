"""Looks: each asks whether one function of the shock can be predicted from what was known."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from portcheck.errors import NotApplicableError
from portcheck.model.adapter import ModelAdapter
from portcheck.nulls.base import NullDistribution, PValue, StatisticLike
from portcheck.numerics import Array
from portcheck.numerics.correlations import dot, triangular_weights
from portcheck.numerics.looks.regressors import cosines, harmonics, orthonormal, unexplained
from portcheck.numerics.looks.sample import Sample
from portcheck.numerics.looks.scale import scale_pvalue
from portcheck.numerics.looks.sums import Sums, pick
from portcheck.numerics.transforms import LEVELS, Pair
from portcheck.statistics.core.statistic import Statistic, check_null
from portcheck.statistics.samples import places_of, sample_of

_OVERSAMPLING = 4


class Finding(NamedTuple):
    """What a look saw in each series. The p-value is NaN where the model has absorbed the look."""

    statistic: Array
    pvalue: Array
    details: Mapping[str, Any]
    # What multiplies the look's share. It must not depend on the order of the shocks.
    weight: Array | float = 1.0


@dataclass(frozen=True)
class Look(Statistic):
    """The score test of one change to the model, for any number of series at once."""

    pair: Pair = field(default=LEVELS, kw_only=True, repr=False)
    errors: str = field(default="martingale", kw_only=True, repr=False)

    # Whether reordering the shocks leaves it as it is.
    ignores_order: ClassVar[bool] = False

    def __post_init__(self) -> None:
        check_null(self.null)  # a report makes a score of looks, and none has options to settle

    @abstractmethod
    def examine(self, sample: Sample) -> Finding:
        """Return the statistic, the p-value and the size of what was found."""

    @property
    def null_name(self) -> str:
        """The name of the null behind its p-value."""
        return f"three cumulants ({self.errors} errors)"

    def find(self, model: ModelAdapter) -> Finding:
        """Examine one fit."""
        return self.examine(sample_of(model, places_of(model)))

    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic."""
        return float(self.find(model).statistic)

    def default_null(self, model: ModelAdapter) -> NullDistribution:
        """Return the look's own null."""
        return _OwnNull()


@dataclass(frozen=True)
class _OwnNull(NullDistribution):
    def pvalue(self, observed: float, statistic: StatisticLike, model: ModelAdapter) -> float:
        assert isinstance(statistic, Look)
        if math.isnan(pvalue := float(statistic.find(model).pvalue)):
            raise NotApplicableError("Fitting the model left this test nothing to look at.")
        return PValue(pvalue, statistic.null_name)


@dataclass(frozen=True)
class _OnLags(Look):
    """A look at lags 1..`lags`. Those with one `reach` share their sums."""

    lags: int
    reach: int = 0
    # Fitted coefficients whose effect is unknown.
    fitdf: int = 0

    def _at(self, sample: Sample, statistic: Array, pvalue: Array, place: Array | int) -> Finding:
        correlation = pick(sample.shocks.correlations([self.pair], self.lags)[0], place)
        return Finding(statistic, pvalue, {"lag": place + 1, "correlation": correlation})

    def _sums(self, sample: Sample) -> Sums:
        return sample.lagged(self.pair, max(self.lags, self.reach), self.errors)

    def _clearest(self, sample: Sample) -> Array:
        return self._sums(sample).ratios[..., : self.lags].argmax(axis=-1)


class NextTerm(_OnLags):
    """The last of the lags over its own standard error: at lag 1, one more AR or MA term."""

    def examine(self, sample: Sample) -> Finding:
        """Return the squared ratio."""
        statistic, pvalue = self._sums(sample).alone(self.lags - 1)
        return self._at(sample, statistic, pvalue, self.lags - 1)


class SingleLag(_OnLags):
    """The correlation that lies most standard errors from zero, with Sidak's correction."""

    def examine(self, sample: Sample) -> Finding:
        """Return its squared ratio."""
        place = self._clearest(sample)
        statistic, pvalue = self._sums(sample).alone(place)
        return self._at(sample, statistic, sidak(pvalue, self.lags), place)


@dataclass(frozen=True)
class LagSum(_OnLags):
    """The Ljung-Box sum, with equal weights or with weights that fall in a line."""

    weighted: bool = field(default=False, kw_only=True)

    def examine(self, sample: Sample) -> Finding:
        """Return the sum."""
        lags = np.arange(1, self.lags + 1)
        weights = triangular_weights(self.lags) ** self.weighted / (1 - lags / sample.nobs)
        null = weights * (lags <= self.lags - self.fitdf)
        if sample.joint is None or not self.weighted:
            statistic, pvalue = self._sums(sample).together(weights, null)
            return self._at(sample, statistic, pvalue, self._clearest(sample))
        pairs = len(sample.shocks.eta) ** 2
        sums = sample.between(self.pair[0], self.lags, self.errors)
        return Finding(*sums.together(np.tile(weights, pairs), np.tile(null, pairs)), {})


class ClippedSum(LagSum):
    """The same sum with the largest shocks cut down, so that no outlier masks a fault."""

    def examine(self, sample: Sample) -> Finding:
        """Return the sum, which counts for more where a few shocks blunt the other looks."""
        # The variance, over that of normal shocks of the same mean size.
        spread = 2 / np.pi / np.abs(sample.shocks.transformed("level")[0]).mean(axis=-1) ** 2
        return super().examine(sample.clipped)._replace(weight=np.maximum(spread - 1, 1))


@dataclass(frozen=True)
class SeasonalLag(Look):
    """The shock one season ago, and `second` times the shock two seasons ago."""

    period: int
    second: float = 0.5

    def examine(self, sample: Sample) -> Finding:
        """Return the squared ratio of the sum of products to its standard error."""
        sums, correlation = sample.seasonal(self.period, self.second)
        details = {"lag": self.period, "correlation": correlation, "period": self.period}
        return Finding(*sums.alone(), details)


class _Pattern(Look):
    """A look at fixed functions of time."""

    def _fit(self, sample: Sample, regressors: Array, weights: Array, **details: Any) -> Finding:
        sums, free = sample.pattern(regressors, self.pair[0], self.errors)
        statistic, pvalue = sums.together(weights)
        size = np.sqrt(np.maximum(dot(sums.total, sums.total) - len(weights), 0) / sample.nobs)
        return Finding(statistic, np.where(free, pvalue, np.nan), {**details, "size": size})


class Drift(_Pattern):
    """Slow cosines with the weights 1 / j^2, which see trends and shifts (Nyblom, 1989)."""

    def examine(self, sample: Sample) -> Finding:
        """Return the weighted sum."""
        waves = cosines(sample.nobs)
        return self._fit(sample, waves, 1 / np.square(np.arange(1.0, waves.shape[0] + 1)))


@dataclass(frozen=True)
class SeasonalPattern(_Pattern):
    """A mean for each season, or the first harmonics of a long one, less those of `shorter`."""

    period: int
    shorter: tuple[int, ...] = ()

    def examine(self, sample: Sample) -> Finding:
        """Return the sum of squares."""
        regressors = harmonics(sample.places, self.period, self.shorter)
        return self._fit(sample, regressors, np.ones(regressors.shape[0]), period=self.period)


class Cycle(Look):
    """The highest peak of the periodogram (Fisher, 1929), which sees a season that nobody named.

    Its p-value counts the expected crossings of that height over all frequencies (Davies, 1987).
    """

    null_name = "peak of the periodogram"

    def examine(self, sample: Sample) -> Finding:
        """Return the height of the peak, whose mean at any one frequency is one."""
        from scipy import fft

        shocks, count, places = sample.shocks.transformed("level")[0], sample.nobs, sample.places
        if places[-1] >= 2 * count or not (np.diff(places) > 0).all():
            places = np.arange(count)
        size = fft.next_fast_len(_OVERSAMPLING * (int(places[-1]) + 1), real=True)
        spread = np.zeros((*shocks.shape[:-1], size), np.float32)
        spread[..., places] = shocks
        # Two cycles or fewer are a drift, and at the highest frequency there is no sine.
        edge = -(-size // (int(places[-1]) + 1))
        spread = fft.rfft(spread)[..., 2 * edge : -edge]
        place = np.abs(spread).argmax(axis=-1)
        del spread  # it is the largest array of a report
        frequency = (place + 2 * edge) / size
        angles = 2 * np.pi * frequency[..., None] * places
        height = (dot(shocks, np.cos(angles)) ** 2 + dot(shocks, np.sin(angles)) ** 2) / count
        share = np.minimum(2 * height / count, 1 - 1e-12)
        single = np.exp((count * sample.shrinkage - 2) / 2 * np.log1p(-share))
        crossings = math.sqrt(math.pi) * places.std() * np.sqrt(height / (1 - share))
        pvalue = -np.expm1(-(1 + crossings) * single)
        return Finding(height, pvalue, {"period": 1 / frequency, "size": np.sqrt(2 * share)})


class Bias(Look):
    """The mean of the shocks, where the model estimates none from these rows."""

    ignores_order = True

    def examine(self, sample: Sample) -> Finding:
        """Return the squared t ratio."""
        sums, free = sample.mean()
        statistic, pvalue = sums.alone()
        return Finding(statistic, np.where(free, pvalue, np.nan), {})


class Scale(Look):
    """The log mean square of the shocks, where the model estimates no scale from these rows."""

    ignores_order = True
    null_name = "t (log variance)"

    def examine(self, sample: Sample) -> Finding:
        """Return the squared ratio to its standard error."""
        count, squares = sample.nobs, np.square(sample.shocks.eta)
        mean = squares.mean(axis=-1)
        # A sample's kurtosis runs low just when its variance does.
        excess = np.maximum(dot(squares, squares) / (count * mean**2) - 1, 2)
        free, estimation = np.abs(mean - 1) > 1e-9, 0.0
        if sample.outside is not None:
            slope = 2 * sample.outside.scale.mean(axis=0)
            estimation = slope @ sample.outside.covariance @ slope
        if sample.estimation is not None:
            own = orthonormal(sample.estimation.scale.swapaxes(-1, -2))
            free = free & unexplained(np.ones((1, count)), own)[1]
        statistic = np.log(mean) ** 2 / (excess / count + estimation)
        pvalue = special.fdtrc(1, 2 * count / excess**2, statistic)
        pvalue = scale_pvalue(sample.shocks.eta, pvalue, count, estimation)
        return Finding(statistic, np.where(free, pvalue, np.nan), {"size": np.sqrt(mean)})


def sidak(pvalue: Array, count: int) -> Array:
    """Return the chance that the smallest of `count` independent p-values is this small."""
    return -np.expm1(count * np.log1p(-np.minimum(pvalue, 1 - 1e-12)))
