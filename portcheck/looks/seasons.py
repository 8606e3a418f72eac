"""Looks at a season: the correlation at its lag, and a pattern in the mean or in the spread."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from portcheck.adapters.fitted import dummies
from portcheck.looks import priors
from portcheck.looks.bound import BoundLook, Score, Setting
from portcheck.looks.candidate import Candidate, Evidence
from portcheck.looks.correlations import Correlation, written_correlation
from portcheck.looks.effects import effect_terms
from portcheck.looks.patterns import Pattern, variance_fraction
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import (
    AddHarmonics,
    AddSeason,
    AddSeasonalLags,
    AddSeasonalTerms,
    Change,
    Multiply,
    Reconsider,
)
from portcheck.model.effects import AddWeekdays
from portcheck.model.terms import MeanTerms, VarianceTerms
from portcheck.numerics.arma import ArmaLags
from portcheck.numerics.looks.regressors import harmonics, season_waves
from portcheck.numerics.looks.sample import Sample
from portcheck.numerics.regarima import lagged
from portcheck.reporting.result import TestResult

# Beyond the first period a few harmonics cost far less than dummies, and beyond the second a
# state-space model with a seasonal difference is too large to fit.
_LONG, _TOO_LONG, _HARMONICS = 24, 52, 6

Answers = Iterator[tuple[Change, MeanTerms | None]]


def looks(setting: Setting) -> Iterator[BoundLook]:
    """Yield the looks of each whole season. With several, their keys end in its length."""
    question, traits, seasons = setting.question, setting.model.traits, setting.seasons.whole
    weights = priors.LOOK_WEIGHTS[question]
    for index, period in enumerate(seasons):
        suffix = setting.seasons.suffix(period)
        if question == "mean":
            # A fitted seasonal term has taken up the usual mixture of the two lags.
            fitted = period == traits.period and (traits.seasonal_ar or traits.seasonal_ma)
            weight = weights["seasonal_lag"] / len(seasons)
            yield SeasonalLag(f"seasonal_lag{suffix}", weight, period, 0.0 if fitted else 0.5)
        shorter = tuple(earlier for earlier in seasons[:index] if earlier < period)
        weight = weights["seasonal_pattern"] / len(seasons)
        yield SeasonalPattern(question, f"seasonal_pattern{suffix}", weight, period, shorter)


class SeasonalLag(BoundLook):
    """The shock one season ago, plus `second` times the shock two seasons ago."""

    def __init__(self, key: str, weight: float, period: int, second: float) -> None:
        super().__init__("mean", key, weight)
        self.period, self.second = period, second

    def examine(self, sample: Sample) -> Score:
        """Return the squared t ratio."""
        sums, correlation = sample.seasonal(self.period, self.second)
        details = {"lag": self.period, "correlation": correlation, "period": self.period}
        return Score(*sums.alone(), details)

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Give the correlation."""
        return self.key.replace("_", " "), written_correlation(details)

    def candidates(self, result: TestResult, evidence: Evidence) -> Iterator[Candidate]:
        """Offer the seasonal terms."""
        return seasonal_correlation(self.period, Correlation.of(result), evidence)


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
        return self.fitted(sample, waves, np.ones(waves.shape[-2]), period=self.period)

    def candidates(self, result: TestResult, evidence: Evidence) -> Iterator[Candidate]:
        """Offer the seasonal terms, or a variance for each part of the season."""
        if self.question != "mean":
            yield self._seasonal_spread(evidence)
            return
        size = result.details.get("size")
        # The look leaves out the waves of any shorter season, which its repair covers.
        figure = "" if size is None or self.shorter else variance_fraction(size)
        yield from seasonal_terms(self.period, figure, f"means {self.period}", evidence)

    def _seasonal_spread(self, evidence: Evidence) -> Candidate:
        time = residuals_of(evidence.model).time
        phases = time.positions(slice(None), evidence.seasons) % self.period
        return Candidate(
            "the seasonal spread",
            f"The spread changes over {time.season_name(self.period)}",
            Reconsider("a variance for each part of the season"),
            VarianceTerms(regressors=season_waves(self.period, self.shorter)[:, phases]),
            panel=f"sizes {self.period}",
        )


def seasonal_correlation(
    period: int, correlation: Correlation, evidence: Evidence
) -> Iterator[Candidate]:
    """Offer the seasonal terms for a correlation at a multiple of the period."""
    figure = f"autocorrelation {correlation.figure} at lag {correlation.lag}"
    return seasonal_terms(period, figure, "mean", evidence)


def seasonal_terms(period: int, figure: str, panel: str, evidence: Evidence) -> Iterator[Candidate]:
    """Offer every term for a season. `figure` gives the size of what was found."""
    length = ""
    if len(evidence.seasons) > 1:
        length = f" of {residuals_of(evidence.model).time.interval.written(period)}"
    cause, finding = f"the season{length}", f"A seasonal pattern{length} is left"
    if figure:
        finding += f" ({figure})"
    if period not in (*evidence.seasons, evidence.spec.period):
        finding += f", if the data have a season of {period}"
    for change, terms in _for_a_lasting_season(period, evidence):
        yield Candidate(cause, finding, change, terms, priors.LASTING, panel)
    for change, terms in _for_a_fading_season(period, evidence):
        yield Candidate(cause, finding, change, terms, panel=panel)


def _for_a_lasting_season(period: int, evidence: Evidence) -> Answers:
    backend, time = evidence.backend, residuals_of(evidence.model).time
    if time.has_closures and time.interval.days == 1 and time.days_in(period) < 8:
        # After each day without a row, a season in rows falls on other weekdays.
        yield AddWeekdays(), effect_terms(AddWeekdays(), backend)
    if period > _LONG or evidence.spec.period not in (0, period):
        waves = AddHarmonics(period, min(period // 2, _HARMONICS))
        yield waves, effect_terms(waves, backend)
    if period <= _TOO_LONG:
        terms = MeanTerms(difference=period, smoothed=True)
        yield AddSeasonalTerms(period, diff=True, ma=True), terms
    if backend.remedy(AddSeason(period)):
        yield AddSeason(period), MeanTerms(regressors=dummies(len(evidence.model.endog), period).T)
    if evidence.spec.season and evidence.spec.positive:
        yield Multiply(), MeanTerms(logs=True)


def _for_a_fading_season(period: int, evidence: Evidence) -> Answers:
    spec, lag = evidence.spec, (period,)
    if evidence.backend.beside_lags and spec.lags:
        yield from _lags_of_the_series(period, evidence)
        return
    yield AddSeasonalTerms(period, ar=True), MeanTerms(lags=ArmaLags(seasonal_ar=lag))
    yield AddSeasonalTerms(period, ma=True), MeanTerms(lags=ArmaLags(seasonal_ma=lag))
    if period <= _TOO_LONG and not (spec.seasonal_ar or spec.seasonal_ma or spec.seasonal_diff):
        both = MeanTerms(lags=ArmaLags(seasonal_ar=lag, seasonal_ma=lag))
        yield AddSeasonalTerms(period, ar=True, ma=True), both


def _lags_of_the_series(period: int, evidence: Evidence) -> Answers:
    """Yield the seasonal lag of an autoregression, alone and with its own lags a season earlier."""
    spec, state = evidence.spec, evidence.state
    for change in (AddSeasonalTerms(period, ar=True), AddSeasonalLags(period)):
        new_lags = sorted(set(change.on(spec).lags) - set(spec.lags))
        if new_lags and state is not None:
            columns = lagged(np.nan_to_num(state.cleaned[evidence.row]), new_lags)
            yield change, MeanTerms(regressors=columns, stochastic=True, first_row=new_lags[-1])
        else:
            yield change, None
