"""Looks at the level of the shocks and of their spread: drift, cycles, bias and scale."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from scipy import special

from portcheck.looks.lags import (
    arma_repairs,
    bounds_bind,
    damped_trend,
    garch,
    slower_garch,
    unit_root,
)
from portcheck.looks.look import SLOW, DefaultLook, Evidence, Finding, Look, Score, Setting, Stage
from portcheck.looks.patterns import Pattern, variance_fraction
from portcheck.looks.samples import FitSample
from portcheck.looks.seasons import harmonic_repair, seasonal_finding
from portcheck.model import changes
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import Change
from portcheck.model.working import Step, WorkingModel
from portcheck.numerics import Array
from portcheck.numerics.correlations import dot, orthonormal
from portcheck.numerics.looks.regressors import cosines, unexplained
from portcheck.numerics.looks.sample import Sample
from portcheck.numerics.looks.scale import log_variance_error, scale_pvalue
from portcheck.reporting.result import TestResult

_OVERSAMPLING = 4
# The frequencies, in cycles a month, at which the week shows (Cleveland and Devlin, 1980).
_TRADING_DAYS = (0.348, 0.432)


def drift(setting: Setting) -> list[Look]:
    """Return the look at slow movements in the mean, or in the spread."""
    return [
        Drift("mean", "drift", 2) if setting.question == "mean" else Drift("variance", "break", 1)
    ]


def cycle(setting: Setting) -> list[Look]:
    """Return the look at the periodogram."""
    return [Cycle("mean", "cycle", 1)]


def bias(setting: Setting) -> list[Look]:
    """Return the look at the mean, unless the series is tested about its own."""
    return [] if residuals_of(setting.model).origin.bare else [Bias("mean", "bias", 1.5)]


def scale(setting: Setting) -> list[Look]:
    """Return the look at the variance, unless that is the residuals' own mean square."""
    model = setting.model
    stated = residuals_of(model).dimension == 1 and (len(model.params) or model.traits.volatility)
    return [Scale("variance", "scale", 1.5)] if stated else []


class Drift(Pattern):
    """Slow cosines with the weights 1 / j^2, which see trends and shifts (Nyblom, 1989)."""

    def examine(self, sample: Sample) -> Score:
        """Return the weighted sum."""
        waves = cosines(sample.nobs)
        return self.fitted(sample, waves, 1 / np.square(np.arange(1.0, waves.shape[0] + 1)))

    def findings(self, result: TestResult, evidence: Evidence) -> Iterator[Finding]:
        """Offer a straight line, and a level that wanders."""
        spec, length = evidence.spec, len(evidence.model.endog)
        line, repairs = np.linspace(-1, 1, length), dict[Change, Step | None]()
        if self.question == "variance":
            yield from _changing_spread(evidence, line)
            return
        size = variance_fraction(result.details["size"])
        if not spec.differences:
            repairs = {changes.AddTrend(): lambda fit: fit.with_regressors(line)}
            yield Finding(
                "the trend", f"The residuals have a trend (slow movements hold {size})", repairs
            )
        if (walk := unit_root(evidence)) is not None:
            yield walk
            return
        repairs = {
            changes.Difference(): WorkingModel.with_difference,
            changes.DampTrend(): damped_trend,
        }
        # A second difference is seldom the best answer.
        repairs = arma_repairs(1, spec) | repairs if spec.diff else repairs | arma_repairs(1, spec)
        yield Finding("the drift", f"The level of the residuals drifts ({size})", repairs)


def _changing_spread(evidence: Evidence, line: Array) -> Iterator[Finding]:
    """Offer a volatility process, and a trend in the variance."""
    cause, spec = "the changing spread", evidence.spec
    slower = None if bounds_bind(spec) else slower_garch
    repairs = {changes.AddGarch(): garch, changes.ExtendGarch(): slower}
    yield Finding(cause, "The spread changes over the sample", repairs, Stage.VARIANCE)
    if (fit := evidence.fit) is not None:
        grows = np.corrcoef(np.abs(fit.shocks[fit.tested]), line[fit.tested])[0, 1] > 0
        words = f"The spread of the residuals {'grows' if grows else 'shrinks'} over the sample"
        other = "logs if it follows the level" if spec.positive else "a fit to the later rows"
        change = changes.Reconsider(f"a variance with a trend, or {other}")
        yield Finding(cause, words, {change: lambda fit: fit.with_variance(line)}, Stage.VARIANCE)


class Cycle(DefaultLook):
    """The highest peak of the periodogram (Fisher, 1929), which sees a season that nobody named.

    Its p-value counts the expected upcrossings of that ordinate over frequency (Davies, 1987).
    """

    null_name = "peak of the periodogram"

    def examine(self, sample: Sample) -> Score:
        """Return the largest ordinate, whose mean at any one frequency is one."""
        from scipy import fft

        shocks, count, times = sample.shocks.transformed("level")[0], sample.nobs, sample.positions
        if times[-1] >= 2 * count or not (np.diff(times) > 0).all():
            times = np.arange(count)
        size = fft.next_fast_len(_OVERSAMPLING * (int(times[-1]) + 1), real=True)
        padded = np.zeros((*shocks.shape[:-1], size), np.float32)
        padded[..., times] = shocks
        # Two cycles or fewer are a drift, and at the highest frequency there is no sine.
        edge = -(-size // (int(times[-1]) + 1))
        padded = fft.rfft(padded)[..., 2 * edge : -edge]
        frequency = (np.abs(padded).argmax(axis=-1) + 2 * edge) / size
        del padded  # it is the largest array of a report
        angles = 2 * np.pi * frequency[..., None] * times
        ordinate = (dot(shocks, np.cos(angles)) ** 2 + dot(shocks, np.sin(angles)) ** 2) / count
        explained = np.minimum(2 * ordinate / count, 1 - 1e-12)
        single = np.exp((count * sample.shrinkage - 2) / 2 * np.log1p(-explained))
        crossings = math.sqrt(math.pi) * times.std() * np.sqrt(ordinate / (1 - explained))
        details = {"period": 1 / frequency, "size": np.sqrt(2 * explained)}
        return Score(ordinate, -np.expm1(-(1 + crossings) * single), details)

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Give the period."""
        return "cycle", f"every {details['period']:.3g} rows"

    def findings(self, result: TestResult, evidence: Evidence) -> Iterator[Finding]:
        """Offer a sine and a cosine, unless the cycle is a harmonic of a known season."""
        period, count = result.details["period"], evidence.sample.nobs
        size = variance_fraction(result.details["size"] / math.sqrt(2))
        for season in evidence.seasons:
            if (order := round(season / period)) and abs(1 / period - order / season) < 0.5 / count:
                yield seasonal_finding(season, evidence)
                return
        # Enough digits to keep the phase over the whole sample.
        repairs = harmonic_repair(float(f"{period:.{len(str(count)) + 1}g}"), 1)
        time = residuals_of(evidence.model).time
        length = time.interval.written(float(f"{period:.3g}"))
        cause, words = f"the cycle of {length}", f"A cycle of about {length} is left ({size})"
        remark = "If it belongs to a season, pass that as period=."
        if (
            12 in evidence.seasons
            and min(abs(1 / period - each) for each in _TRADING_DAYS) < 1 / count
        ):
            if "the trading days" in evidence.out:
                return
            remark = "In monthly data that is the mark of trading days."
            remark += " Give the series its dates." if time.stamps is None else ""
        yield Finding(cause, words, repairs, panel="mean", remark=remark, searched=count / 2)


class Bias(DefaultLook):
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

    def findings(self, result: TestResult, evidence: Evidence) -> Iterator[Finding]:
        """Offer a constant or, if the model has one, a correction."""
        size, spec = float(f"{result.details['size']:.3g}"), evidence.spec
        change: Change = changes.AddTrend("constant")
        if change.on(spec) == spec and evidence.fit is not None and evidence.fit.steps:
            change = changes.Reconsider("a constant or a drift after that", "constant")
        elif change.on(spec) == spec and evidence.model.estimated:
            change = changes.Reconsider("correcting the forecasts for that bias")
        elif change.on(spec) == spec:
            change = changes.Reconsider("estimating the model again, with these rows")
        words = f"The forecasts are too {'low' if size > 0 else 'high'} by {abs(size):g} on average"
        repairs: dict[Change, Step] = {change: lambda fit: fit.with_regressors(fit.tested)}
        yield Finding("the bias", words, repairs, precedence=SLOW)


class Scale(DefaultLook):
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

    def findings(self, result: TestResult, evidence: Evidence) -> Iterator[Finding]:
        """Give the factor that the intervals lack."""
        size = result.details["size"]
        change = changes.Reconsider(f"multiplying their width by {size:.2f}")
        words = f"The intervals are too {'narrow' if size > 1 else 'wide'}"
        yield Finding("the wrong scale", words, {change: WorkingModel.with_scale}, Stage.SCALE)
