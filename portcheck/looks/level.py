"""Looks at the level of the shocks and of their spread: drift, cycles, bias and scale."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import fft, special

from portcheck.looks import priors
from portcheck.looks.bound import BoundLook, Score, Setting
from portcheck.looks.candidate import Candidate, Evidence
from portcheck.looks.effects import effect_terms
from portcheck.looks.lags import arma_terms, damped_trend, difference
from portcheck.looks.patterns import Pattern, variance_fraction
from portcheck.looks.samples import FitSample
from portcheck.looks.seasons import seasonal_terms
from portcheck.looks.volatility import processes
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import (
    AddGarch,
    AddHarmonics,
    AddTrend,
    Change,
    ExtendGarch,
    Reconsider,
)
from portcheck.model.terms import MeanTerms, VarianceTerms
from portcheck.numerics.correlations import dot, orthonormal
from portcheck.numerics.looks.regressors import cosines, unexplained
from portcheck.numerics.looks.sample import Sample
from portcheck.numerics.looks.scale import log_variance_error, scale_pvalue
from portcheck.reporting.result import TestResult

_OVERSAMPLING = 4
# The frequencies, in cycles a month, at which the week shows (Cleveland and Devlin, 1980).
_TRADING_DAYS = (0.348, 0.432)


def looks(setting: Setting) -> list[BoundLook]:
    """Return the looks at drift and cycles, and at the mean unless that is the series' own."""
    chosen: list[BoundLook] = [Drift("mean", "drift"), Cycle("mean", "cycle")]
    if not residuals_of(setting.model).origin.bare:
        chosen.append(Bias("mean", "bias"))
    return chosen


def changing_spread(setting: Setting) -> list[BoundLook]:
    """Return the look at slow movements in the spread."""
    return [ChangingSpread("variance", "break")]


def scale(setting: Setting) -> list[BoundLook]:
    """Return the look at the variance, unless that is the residuals' own mean square."""
    model = setting.model
    stated = residuals_of(model).dimension == 1 and (len(model.params) or model.traits.volatility)
    return [Scale("variance", "scale")] if stated else []


class Drift(Pattern):
    """Slow cosines with the weights 1 / j^2, which see trends and shifts (Nyblom, 1989)."""

    def examine(self, sample: Sample) -> Score:
        """Return the weighted sum."""
        waves = cosines(sample.nobs)
        return self.fitted(sample, waves, 1 / np.square(np.arange(1.0, waves.shape[0] + 1)))

    def candidates(self, result: TestResult, evidence: Evidence) -> Iterator[Candidate]:
        """Offer a straight line, and a level that wanders."""
        size = variance_fraction(result.details["size"])
        cause, finding = "the drift", f"The level of the residuals drifts ({size})"
        if not evidence.spec.differences:
            trend = f"The residuals have a trend (slow movements hold {size})"
            line = MeanTerms(regressors=_line(evidence))
            yield Candidate("the trend", trend, AddTrend(), line, multiplier=priors.SHIFT_OR_TREND)
            yield difference(cause, finding)
        yield from arma_terms(cause, finding, 1, evidence)
        yield from damped_trend(cause, finding, evidence)


class ChangingSpread(Drift):
    """The same cosines, for the absolute shocks."""

    def candidates(self, result: TestResult, evidence: Evidence) -> Iterator[Candidate]:
        """Offer a volatility process, and a trend in the variance."""
        finding, changes = "The spread changes over the sample", (AddGarch(), ExtendGarch())
        yield from processes("the changing spread", finding, changes, evidence, "residuals")
        if evidence.state is None:
            return
        sizes = np.abs(evidence.tested_shocks)
        grows = np.linspace(-1, 1, len(sizes)) @ sizes > 0
        finding = f"The spread of the residuals {'grows' if grows else 'shrinks'} over the sample"
        other = "a fit to the later rows"
        if evidence.spec.positive:
            other = "logs if it follows the level"
        change = Reconsider(f"a variance with a trend, or {other}")
        terms = VarianceTerms(regressors=_line(evidence))
        yield Candidate("the trend in the spread", finding, change, terms)


def _line(evidence: Evidence) -> np.ndarray:
    return np.linspace(-1, 1, len(evidence.model.endog))[None]


class Cycle(BoundLook):
    """The highest peak of the periodogram (Fisher, 1929), which sees a season that nobody named.

    Its p-value counts the expected upcrossings of that ordinate over frequency (Davies, 1987).
    """

    null_name = "peak of the periodogram"

    def examine(self, sample: Sample) -> Score:
        """Return the largest ordinate, whose mean at any one frequency is one."""
        shocks, count, times = sample.shocks.transformed("level")[0], sample.nobs, sample.positions
        if times.max() >= 2 * count or not (np.diff(times) > 0).all():
            times = np.arange(count)
        length = int(times.max()) + 1
        size = fft.next_fast_len(_OVERSAMPLING * length, real=True)
        padded = np.zeros((*shocks.shape[:-1], size), np.float32)
        np.put_along_axis(padded, np.broadcast_to(times, shocks.shape), shocks, axis=-1)
        # Two cycles or fewer are a drift, and at the highest frequency there is no sine.
        edge = -(-size // length)
        padded = fft.rfft(padded)[..., 2 * edge : -edge]
        frequency = (np.abs(padded).argmax(axis=-1) + 2 * edge) / size
        del padded  # it is the largest array of a report
        angles = 2 * np.pi * frequency[..., None] * times
        ordinate = (dot(shocks, np.cos(angles)) ** 2 + dot(shocks, np.sin(angles)) ** 2) / count
        explained = np.minimum(2 * ordinate / count, 1 - 1e-12)
        single = np.exp((count * sample.shrinkage - 2) / 2 * np.log1p(-explained))
        crossings = math.sqrt(math.pi) * times.std(axis=-1) * np.sqrt(ordinate / (1 - explained))
        details = {"period": 1 / frequency, "size": np.sqrt(2 * explained)}
        return Score(ordinate, -np.expm1(-(1 + crossings) * single), details)

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Give the period."""
        return "cycle", f"every {details['period']:.3g} rows"

    def candidates(self, result: TestResult, evidence: Evidence) -> Iterator[Candidate]:
        """Offer a sine and a cosine, unless the cycle is a harmonic of a known season."""
        period, count = result.details["period"], result.nobs
        for season in evidence.seasons:
            order = round(season / period)
            if order and abs(1 / period - order / season) < 0.5 / count:
                yield from seasonal_terms(season, "", f"means {season}", evidence)
                return
        time = residuals_of(evidence.model).time
        length = time.interval.written(float(f"{period:.3g}"))
        size = variance_fraction(result.details["size"] / math.sqrt(2))
        remark = "If it belongs to a season, pass that as period=."
        distance = min(abs(1 / period - frequency) for frequency in _TRADING_DAYS)
        if 12 in evidence.seasons and distance < 1 / count:
            remark = "In monthly data that is the mark of trading days."
            if time.stamps is None:
                remark += " Give the series its dates."
        digits = len(str(count)) + 1  # enough to keep the phase over the whole sample
        change = AddHarmonics(float(f"{period:.{digits}g}"), 1)
        yield Candidate(
            f"the cycle of {length}",
            f"A cycle of about {length} is left ({size})",
            change,
            effect_terms(change, evidence.backend),
            priors.one_among(count / 2),
            panel="mean",
            remark=remark,
        )


class Bias(BoundLook):
    """The mean of the shocks, where the model estimates none from these rows."""

    ignores_order = True

    def examine(self, sample: FitSample) -> Score:
        """Return the squared t ratio, and the mean residual."""
        sums, free = sample.mean()
        statistic, pvalue = sums.alone()
        return Score(statistic, np.where(free, pvalue, np.nan), {"size": sample.mean_residual})

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Give the mean residual."""
        return "bias", f"mean {details['size']:.3g}"

    def candidates(self, result: TestResult, evidence: Evidence) -> Iterator[Candidate]:
        """Offer a constant or, if the model has one, a correction."""
        size = float(f"{result.details['size']:.3g}")
        side = "low" if size > 0 else "high"
        finding = f"The forecasts are too {side} by {abs(size):g} on average"
        change: Change
        if AddTrend("constant").on(evidence.spec) != evidence.spec:
            change = AddTrend("constant")
        elif not evidence.is_first:
            change = Reconsider("a constant or a drift after that", "constant")
        elif evidence.model.estimated:
            change = Reconsider("correcting the forecasts for that bias")
        else:
            change = Reconsider("estimating the model again, with these rows")
        terms = MeanTerms(regressors=np.ones((1, len(evidence.model.endog))))
        yield Candidate("the bias", finding, change, terms, multiplier=priors.BIAS)


class Scale(BoundLook):
    """The log mean square of the shocks, where the model estimates no scale from these rows."""

    ignores_order, null_name = True, "t (log variance)"

    def examine(self, sample: FitSample) -> Score:
        """Return the squared t ratio, and the root mean square."""
        eta, count = sample.shocks.eta, sample.nobs
        mean = np.square(eta).mean(axis=-1)
        free, estimation = np.abs(mean - 1) > 1e-9, 0.0
        if sample.outside is not None:
            slope = 2 * sample.outside.scale.mean(axis=0)
            estimation = slope @ sample.outside.covariance @ slope
        if sample.estimation is not None:
            own = orthonormal(sample.estimation.scale.swapaxes(-1, -2))
            free = free & unexplained(np.ones((1, count)), own)[1]
        variance, freedom = log_variance_error(eta, sample.span)
        statistic = np.log(mean) ** 2 / (variance + estimation)
        pvalue = scale_pvalue(
            eta, special.fdtrc(1, freedom, statistic), count / sample.span, estimation
        )
        return Score(statistic, np.where(free, pvalue, np.nan), {"size": np.sqrt(mean)})

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Give the root mean square."""
        return "scale", f"sd {details['size']:.3g}"

    def candidates(self, result: TestResult, evidence: Evidence) -> Iterator[Candidate]:
        """Give the factor that the intervals lack."""
        size = result.details["size"]
        finding = f"The intervals are too {'narrow' if size > 1 else 'wide'}"
        change = Reconsider(f"multiplying their width by {size:.2f}")
        yield Candidate("the wrong scale", finding, change, VarianceTerms(rescaled=True))
