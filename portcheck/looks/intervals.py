"""Looks at forecast intervals: how often they miss, and whether the misses have a pattern."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from portcheck.data.time_index import Seasons
from portcheck.looks.bound import BoundLook, Score
from portcheck.looks.candidate import Candidate, Evidence
from portcheck.looks.forecasts import earlier
from portcheck.looks.samples import FitSample
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.changes import Reconsider
from portcheck.model.residuals import Bounds
from portcheck.numerics import Array
from portcheck.numerics.looks.overlap import binomial_tail, design_effect
from portcheck.numerics.looks.sums import combine
from portcheck.reporting.result import TestResult

# How many of the last known rows may hold the miss that brings another.
_RECENT = 1, 4, 16


class Misses:
    """The tested rows that have one interval, and those of them whose value lies outside it."""

    def __init__(self, model: ModelAdapter, bounds: Bounds) -> None:
        fit = residuals_of(model)
        y, lower, upper = (each[fit.rows] for each in (model.endog, bounds.lower, bounds.upper))
        self.level, self.span, self.has = bounds.level, fit.origin.span, ~np.isnan(upper - lower)
        self.missed, forecast = (y < lower) | (y > upper), y - model.residuals
        self.count, self.nobs = int(self.missed[self.has].sum()), int(self.has.sum())
        self.ties = int(np.count_nonzero((y == lower) | (y == upper)))
        centre = np.where((lower < forecast) & (forecast < upper), forecast, (lower + upper) / 2)
        reach = np.where(y > centre, upper - centre, centre - lower)
        # Each error in units of its side of the interval.
        self.ratios = ((y - centre) / np.where(reach > 0, reach, np.nan))[self.has]

    @cached_property
    def effect(self) -> float:
        """The factor by which overlap raises the variance of the count."""
        return design_effect(self.ratios, self.missed[self.has], 1 - self.level, self.span)

    @property
    def coverage(self) -> float:
        """The fraction of values inside the interval."""
        return 1 - self.count / self.nobs

    @property
    def details(self) -> dict[str, Any]:
        """The stated and the seen coverage, and the factor on the width that would equate them."""
        sizes = np.abs(self.ratios[~np.isnan(self.ratios)])
        factor = np.quantile(sizes, self.level, method="weibull") if len(sizes) else math.nan
        return {"level": self.level, "coverage": self.coverage, "factor": factor}


class _OnMisses(BoundLook):
    """A binomial test of each interval's misses. They are those of the forecasts as they are."""

    def __init__(self, key: str, weight: float, intervals: list[Misses]) -> None:
        super().__init__("variance", key, weight)
        self.intervals = intervals

    @property
    def null_name(self) -> str:
        return "binomial" if self.intervals[0].span == 1 else "binomial, allowing for overlap"

    def tested(self, misses: Misses) -> tuple[float, dict[str, Any]]:
        """Return the p-value of one interval, and what was found."""
        raise NotImplementedError

    def examine(self, sample: FitSample) -> Score:
        """Combine the intervals, and give the misses and the details of the clearest."""
        pvalues, found = zip(*map(self.tested, self.intervals), strict=True)
        misses = self.intervals[at := int(np.argmin(pvalues))]
        pvalue = combine(np.array(pvalues), np.ones(len(pvalues)))
        return Score(np.array(float(misses.count)), pvalue, misses.details | found[at])


def _covers(details: Mapping[str, Any]) -> str:
    digits = int(details["level"] > 0.97)
    return f"{100 * details['level']:g}% intervals cover {details['coverage']:.{digits}%}"


class Coverage(_OnMisses):
    """The number of misses, against the stated rate (Kupiec, 1995; Christoffersen, 1998)."""

    always_shown = True

    def __init__(self, key: str, weight: float, intervals: list[Misses], ahead: str = "") -> None:
        super().__init__(key, weight, intervals)
        self.ahead = ahead

    def tested(self, misses: Misses) -> tuple[float, dict[str, Any]]:
        """Return twice the smaller tail. A count on its bound shows no interval to be too wide."""
        counts = [misses.count, misses.nobs - misses.count - misses.ties]
        rates = [1 - misses.level, misses.level]
        return min(2 * binomial_tail(counts, misses.nobs, rates, misses.effect).min(), 1.0), {}

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Give the coverage."""
        return f"coverage{self.ahead}", _covers(details)

    def candidates(self, result: TestResult, evidence: Evidence) -> Iterator[Candidate]:
        """Give the coverage, and the factor that the intervals lack."""
        details = result.details
        narrow, factor = details["coverage"] < details["level"], details["factor"]
        words = f"The {_covers(details)} of the values{self.ahead}"
        words += f", so they are too {'narrow' if narrow else 'wide'}"
        change = f"{'wider' if narrow else 'narrower'} ones"
        if factor > 0 and (factor > 1) == narrow:
            change = f"multiplying their width by {factor:.2f}"
        remark = "" if evidence.is_first else "That is for the forecasts as they are."
        yield Candidate("the coverage", words, Reconsider(change), remark=remark, conditional=False)


class _Concentration(_OnMisses):
    """The group of rows that holds most of the misses, given their number."""

    words = change = ""

    def groups(self, misses: Misses) -> tuple[Array, Array]:
        """Return the misses and the rows of each group."""
        raise NotImplementedError

    def where(self, group: int) -> str:
        """Name a group."""
        raise NotImplementedError

    def tested(self, misses: Misses) -> tuple[float, dict[str, Any]]:
        """Return the smallest upper tail, with Bonferroni's correction."""
        counts, sizes = self.groups(misses)
        tails = binomial_tail(counts, misses.count, sizes / misses.nobs, misses.effect)
        at = int(tails.argmin())
        found = {"where": self.where(at), "rate": counts[at] / max(sizes[at], 1)}
        return min(len(tails) * tails[at], 1.0), found

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        return self.key.replace("_", " "), f"{details['rate']:.0%} miss {details['where']}"

    def candidates(self, result: TestResult, evidence: Evidence) -> Iterator[Candidate]:
        details = result.details
        words = f"{self.words}: the {_covers(details)} of all values, but "
        words += f"{1 - details['rate']:.0%} {details['where']}"
        yield Candidate("the pattern of misses", words, Reconsider(self.change), conditional=False)


class MissClusters(_Concentration):
    """Misses that follow one which was known when the forecast was made."""

    words, change = "Misses cluster", "intervals that follow recent errors"

    def __init__(self, weight: float, intervals: list[Misses], model: ModelAdapter) -> None:
        super().__init__("miss_clusters", weight, intervals)
        self.model = model

    def groups(self, misses: Misses) -> tuple[Array, Array]:
        """Group the rows by whether any of the last few that they knew was a miss."""
        known = [earlier(self.model, misses.missed, back) == 1 for back in range(_RECENT[-1])]
        after = np.cumsum(known, axis=0)[np.subtract(_RECENT, 1)].astype(bool) & misses.has
        return (after & misses.missed).sum(axis=1), after.sum(axis=1)

    def where(self, group: int) -> str:
        """Name the window."""
        return f"{'soon' if group else 'just'} after a miss"


class MissSeason(_Concentration):
    """Misses in one part of a season: a single step of it, a quarter of it, or a half."""

    words, change = "Misses follow the season", "a width for each part of the season"

    def __init__(
        self, key: str, weight: float, intervals: list[Misses], model: ModelAdapter, period: int
    ) -> None:
        super().__init__(key, weight, intervals)
        fit = residuals_of(model)
        self.phases, self.period = fit.time.positions(fit.rows, [period]) % period, period
        self.names = fit.time.phase_names(fit.rows, period)[1]
        self.lengths = np.unique([1, max(period // 4, 1), period // 2])

    def groups(self, misses: Misses) -> tuple[Array, Array]:
        """Group the rows by each run of phases."""
        starts, totals = np.arange(self.period), []
        for flags in (misses.missed & misses.has, misses.has):
            running = np.cumsum(np.r_[0, np.tile(np.bincount(self.phases, flags, self.period), 2)])
            totals.append(np.ravel(running[starts + self.lengths[:, None]] - running[starts]))
        return totals[0], totals[1]

    def where(self, group: int) -> str:
        """Name the first and the last phase."""
        length, start = divmod(group, self.period)
        run = (start + np.arange(self.lengths[length])) % self.period
        names = [self.names[each] for each in run if each in self.names] or [""]
        return f"from {names[0]} to {names[-1]}" if names[1:] else f"for {names[0]}"


def _stated(model: ModelAdapter | None) -> list[Misses]:
    intervals = () if model is None else residuals_of(model).origin.intervals
    return [Misses(model, each) for each in intervals if model and not math.isnan(each.level)]


def looks(model: ModelAdapter, seasons: Seasons) -> list[BoundLook]:
    """Return the looks at a model's intervals; none without one whose level is known."""
    if not (intervals := _stated(model)):
        return []
    found = [Coverage("coverage", 3, intervals), MissClusters(1, intervals, model)]
    for period in seasons.whole:
        key = f"miss_season{seasons.suffix(period)}"
        found.append(MissSeason(key, 1 / len(seasons.whole), intervals, model, period))
    if far := _stated(residuals_of(model).origin.longest):
        found.append(Coverage("longest_coverage", 2, far, f" at {far[0].span} steps"))
    return [*found]


def untested_notes(model: ModelAdapter) -> list[str]:
    """Give the coverage of each interval whose level is unknown."""
    return [
        f"The intervals cover {Misses(model, each).coverage:.0%} of the values. Their columns "
        "state no level, so they are not tested: pass interval_level=, such as 0.8 for 80%."
        for each in residuals_of(model).origin.intervals
        if math.isnan(each.level)
    ]
