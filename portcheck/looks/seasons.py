"""Looks at a season: the correlation at its lag, and a pattern in the mean or in the spread."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from portcheck.adapters.fitted import dummies
from portcheck.data.timeline import Timeline
from portcheck.looks.effects import step_for
from portcheck.looks.look import SLOW, DefaultLook, Evidence, Finding, Look, Score, Setting, Stage
from portcheck.looks.patterns import Pattern, variance_fraction
from portcheck.model import changes
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import Change
from portcheck.model.effects import AddWeekdays
from portcheck.model.working import Step, WorkingModel
from portcheck.numerics import Array
from portcheck.numerics.looks.regressors import harmonics, season_waves
from portcheck.numerics.looks.sample import Sample
from portcheck.reporting.result import TestResult

# Beyond the first period a few harmonics cost far less than dummies, and beyond the second a
# state-space model with a seasonal difference is too large to fit.
_LONG, _TOO_LONG, _HARMONICS = 24, 52, 6
# In log-likelihood, beyond one for each parameter.
_CLEARLY_MORE = 4.0


def looks(setting: Setting) -> Iterator[Look]:
    """Yield the looks of each whole season. With several, their keys end in its length."""
    question, traits, seasons = setting.question, setting.model.traits, setting.seasons.whole
    for index, period in enumerate(seasons):
        suffix, shorter = (
            setting.seasons.suffix(period),
            tuple(s for s in seasons[:index] if s < period),
        )
        if question == "mean":
            # A fitted seasonal term has taken up the usual mixture of the two lags.
            fitted = period == traits.period and (traits.seasonal_ar or traits.seasonal_ma)
            yield SeasonalLag(
                f"seasonal_lag{suffix}", 1.5 / len(seasons), period, 0.0 if fitted else 0.5
            )
        weight = (1 if question == "mean" else 0.5) / len(seasons)
        yield SeasonalPattern(question, f"seasonal_pattern{suffix}", weight, period, shorter)


class SeasonalLag(DefaultLook):
    """The shock one season ago, plus `second` times the shock two seasons ago."""

    def __init__(self, key: str, weight: float, period: int, second: float) -> None:
        super().__init__("mean", key, weight)
        self.period, self.second = period, second

    def examine(self, sample: Sample) -> Score:
        """Return the squared t ratio."""
        sums, correlation = sample.seasonal(self.period, self.second)
        return Score(
            *sums.alone(), {"lag": self.period, "correlation": correlation, "period": self.period}
        )

    def findings(self, result: TestResult, evidence: Evidence) -> Iterator[Finding]:
        """Name the season."""
        yield seasonal_finding(self.period, evidence, *correlation_words(result))


class SeasonalPattern(Pattern):
    """A mean for each season, or the first harmonics of a long one, less those of `shorter`."""

    def __init__(
        self, question: str, key: str, weight: float, period: int, shorter: tuple[int, ...]
    ) -> None:
        super().__init__(question, key, weight)
        self.period, self.shorter = period, shorter

    def examine(self, sample: Sample) -> Score:
        """Return the sum of squares."""
        waves = harmonics(sample.positions, self.period, self.shorter)
        return self.fitted(sample, waves, np.ones(waves.shape[0]), period=self.period)

    def findings(self, result: TestResult, evidence: Evidence) -> Iterator[Finding]:
        """Name the season."""
        if self.question == "mean":
            yield seasonal_finding(self.period, evidence)
            return
        waves = season_waves(self.period, self.shorter)[:, _phases(self.period, evidence)]
        change = changes.Reconsider("a variance for each part of the season")
        name = residuals_of(evidence.model).time.season_name(self.period)
        words, panel = (f"The spread changes over {name}", f"sizes {self.period}")
        yield Finding(
            "the seasonal spread",
            words,
            {change: lambda fit: fit.with_variance(waves)},
            Stage.VARIANCE,
            panel,
        )


def correlation_words(result: TestResult) -> tuple[str, float]:
    """Return the correlation that a look found, in words and as a number."""
    value = result.details["correlation"]
    return f"autocorrelation {value:.2f} at lag {result.details['lag']}", value


def _phases(period: int, evidence: Evidence) -> Array:
    return residuals_of(evidence.model).time.positions(slice(None), evidence.seasons) % period


def harmonic_repair(period: float, pairs: int) -> dict[Change, Step | None]:
    """Return harmonics as a change, with the step that adds the very same regressors."""
    change = changes.AddHarmonics(period, pairs)
    return {
        change: lambda fit: fit.with_regressors(
            [*change.columns(Timeline(np.arange(len(fit.tested)))).values()]
        )
    }


def _plain_lags(period: int, evidence: Evidence) -> dict[Change, Step | None]:
    """Return the seasonal lag of an autoregression, with its cross lags if they gain more."""
    spec, fit = evidence.spec, evidence.fit
    options: list[tuple[Change, Step]] = [
        (change, partial(WorkingModel.with_ar, lags=lags, of_series=True))
        for change in (changes.AddSeasonalTerms(period, ar=True), changes.AddSeasonalLags(period))
        if (lags := sorted(set(change.on(spec).lags) - set(spec.lags)))
    ]
    if (
        fit is not None
        and options[1:]
        and fit.tested[max(options[1][0].on(spec).lags) :].sum() > period
    ):
        single, crossed = (step(fit).rise(fit) * fit.tested.sum() for _, step in options)
        options = options[1:] if crossed > single + _CLEARLY_MORE else options
    return dict(options[:1])


def seasonal_finding(
    period: int, evidence: Evidence, correlation: str = "", value: float = 0.0
) -> Finding:
    """Offer every seasonal term, led by those for a fixed pattern if there is one."""
    spec, terms = evidence.spec, partial(changes.AddSeasonalTerms, period)
    results = evidence.results["mean"].values()  # a cycle's period is no whole number
    seasonal = [each for each in results if isinstance(each.details.get("period"), int)]
    tests = [each for each in seasonal if each.details["period"] == period]
    pattern = next(
        (each for each in tests if "lag" not in each.details and each.pvalue <= evidence.alpha),
        None,
    )
    for each in tests:  # the correlation one season back is the one that readers expect
        if "lag" in each.details and each.pvalue <= evidence.alpha:
            correlation, value = correlation_words(each)
    fixed: dict[Change, Step | None] = {}
    time = residuals_of(evidence.model).time
    if time.has_closures and time.interval.unit == "day" and time.season_name(period) == "the week":
        # After each day without a row, a season in rows falls on other weekdays.
        fixed[AddWeekdays()] = step_for(AddWeekdays(), evidence.backend)
    if period > _LONG or spec.period not in (0, period):
        fixed |= harmonic_repair(period, min(period // 2, _HARMONICS))
    if period <= _TOO_LONG:
        fixed[terms(diff=True, ma=True)] = lambda fit: fit.with_difference(period, ma=True)
    fixed[changes.AddSeason(period)] = lambda fit: fit.with_regressors(
        dummies(len(fit.tested), period).T
    )
    moving: dict[Change, Step | None] = {
        terms(ar=True): partial(WorkingModel.with_ar, lags=[period]),
        terms(ma=True): partial(WorkingModel.with_ma, lags=[period]),
    }
    if evidence.backend.beside_lags and spec.lags:
        moving = _plain_lags(period, evidence) or moving
    if not spec.seasonal_ma and (value < 0 or spec.seasonal_ar or spec.seasonal_diff):
        moving = dict(reversed(moving.items()))
    if period <= _TOO_LONG and not (spec.seasonal_ar or spec.seasonal_ma or spec.seasonal_diff):
        moving[terms(ar=True, ma=True)] = lambda fit: fit.with_seasonal_arma(period)
    if spec.season:
        moving[changes.Multiply()] = WorkingModel.with_logs
    figures = [correlation] if correlation else []
    if pattern is not None and "size" in pattern.details:
        # Its look leaves out the waves of any shorter season, which its repair covers.
        within = [each.details for each in seasonal if period % each.details["period"] == 0]
        figures.append(variance_fraction(math.hypot(*(each.get("size", 0) for each in within))))
    length, cause = "", "the season"
    if evidence.seasons[1:]:
        length = f" of {time.interval.written(period)}"
        cause += length
    words = f"A seasonal pattern{length} is left" + (f" ({'; '.join(figures)})" if figures else "")
    if period not in (*evidence.seasons, spec.period):
        words += f", if the data have a season of {period}"
    if pattern is None:
        return Finding(cause, words, moving | fixed, panel="mean")
    panel = f"means {period}"
    return Finding(cause, words, fixed | moving, panel=panel, least=-math.inf, precedence=SLOW)
