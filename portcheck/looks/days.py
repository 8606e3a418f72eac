"""Looks at special days: those that recur each year or each month, and the user's holidays."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse, special

from portcheck.data import days as calendar
from portcheck.data.days import Beside, Days, Family, Observed, Rule
from portcheck.data.holidays import Holiday
from portcheck.data.timeline import YEAR
from portcheck.errors import OptionError
from portcheck.looks.calendar import FOUR_MONTHS, days_spanned
from portcheck.looks.day_search import DaySearch, Found, daytime
from portcheck.looks.effects import IMITATED, LEAST, Effect, model_rows, step_for
from portcheck.looks.look import SLOW, DefaultLook, Evidence, Finding, Look, Score, Setting
from portcheck.looks.samples import FitSample
from portcheck.model.adapter import residuals_of
from portcheck.model.effects import AddDays
from portcheck.model.linearised import on_all_rows, pulse_response
from portcheck.numerics import Array
from portcheck.numerics.correlations import convolve
from portcheck.numerics.looks.days import clearest_rules, pulse_scores, ranked_within
from portcheck.reporting.figure import Against
from portcheck.reporting.result import TestResult
from portcheck.reporting.summary import amount, listed

# A rule needs this many days, so that neither one outlier nor two can make it.
_FEWEST = 3
# The rules that the scan passes to the search, and the days that a summary and a figure name.
_SHORTLIST, _MOST_NAMED, _MOST_DRAWN = 60, 4, 10
# A date with this part of the largest effect may be a public holiday. From a Sunday that can move
# to the Monday, and from a Saturday to the Friday or the Monday.
_MAJOR, _OBSERVED = 2 / 3, ((6, 1), (5, -1), (5, 2))
# It is named as the day after another already.
_BLACK_FRIDAY = Rule("thanksgiving", 1)
_HOLIDAYS = "the holidays"
# Below this p-value the given holidays are sure to be named.
_SURE = 1e-3


def looks(setting: Setting) -> Iterator[Look]:
    """Yield the searches of the year and of the month, for days and shorter steps."""
    fit = residuals_of(setting.model)
    if not (setting.seasons.dated and fit.dimension == 1 and fit.time.interval.days <= 1):
        return
    if (span := days_spanned(setting)) >= FOUR_MONTHS:
        scan = DayScan(setting)
        if span > (_FEWEST - 1) * YEAR + 1:
            yield Recurring("recurring_days", 0.6, scan, yearly=True)
        yield Recurring("day_of_month", 0.3, scan, yearly=False)


class DayScan:
    """The t ratio of a pulse on each tested day. Within a day, the pulse peaks in the daytime."""

    def __init__(self, setting: Setting) -> None:
        model = setting.model
        rows, self.weights = (
            residuals_of(model).time.timeline(),
            on_all_rows(model, model.variance**-0.5),
        )
        self.tested = np.flatnonzero(self.weights)
        self.response = np.convolve(
            pulse_response(setting.filter, self.weights > 0), setting.backend.differencing
        )
        self.days, first, members = np.unique(rows.days[self.tested], True, True)
        shape = AddDays((), hours=daytime(rows)).shape(rows)[self.tested]
        size = len(self.days), len(self.weights)
        self.by_day = sparse.csr_array((shape, (members, self.tested)), size)
        usual = np.pad(shape[members == np.bincount(members).argmax()], (0, len(self.response)))
        squares = pulse_scores(np.square(self.weights), np.square(convolve(usual, self.response)))
        self.spread = np.sqrt(np.maximum(squares[self.tested[first]], 1e-9 * squares.max()))

    def ratios(self, shocks: Array, kept: Array | slice, response: Array) -> Array:
        """Return them for shocks on the `kept` tested rows, with days along the last axis."""
        values = np.zeros((*shocks.shape[:-1], len(self.weights)))
        values[..., self.tested[kept]] = shocks
        return (self.by_day @ pulse_scores(values * self.weights, response).T).T / self.spread


class Recurring(DefaultLook):
    """A search of rules such as "the last Monday of May", on normal scores of the days' ratios."""

    outside, null_name = True, "Poisson count of rules (normal scores)"

    def __init__(self, key: str, weight: float, scan: DayScan, *, yearly: bool) -> None:
        super().__init__("mean", key, weight)
        self.scan, self.yearly = scan, yearly
        self.rules, self.members = _rules(
            calendar.YEARLY if yearly else calendar.MONTHLY, scan.days
        )

    def examine(self, sample: FitSample) -> Score:
        """Return the squared ratio of the clearest rule."""
        scan, shocks = self.scan, sample.shocks.transformed("level")[0]
        if not self.rules:
            return Score(nothing := np.full(shocks.shape[:-1], np.nan), nothing, {})
        ratios = scan.ratios(shocks, sample.kept, scan.response)
        scores = ranked_within(ratios, calendar.weekday(scan.days), sample.used)
        pvalue, best, square = clearest_rules(scores, self.members)
        return Score(square, pvalue, {"day": np.array([each.name for each in self.rules])[best]})

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Name the clearest day."""
        return self.key.replace("_", " "), details["day"]

    def findings(self, result: TestResult, evidence: Evidence) -> Iterator[Finding]:
        """Name all the days that stand, once any given holidays have had their turn."""
        holidays = evidence.results["mean"].get("holidays")
        waiting = _HOLIDAYS not in evidence.out and "given" not in evidence.settled
        if holidays and waiting and holidays.pvalue <= _SURE:
            return
        kind, every = ("holiday", "year") if self.yearly else ("day_of_month", "month")
        cause = "the recurring days" if self.yearly else "the days of the month"
        if cause in evidence.out or kind in evidence.settled:
            return
        clearest = next(each for each in self.rules if each.name == result.details["day"])
        start = AddDays((clearest,), kind, hours=daytime(model_rows(evidence.backend)))
        bar = float(special.chdtri(1, evidence.alpha / len(self.rules)))
        found = DaySearch(evidence).run(start, lambda *state: self._pool(bar, *state))
        # If no day stands without its strongest year, the clearest is only a last resort.
        least, found = (math.inf, Found(start)) if found is None else (LEAST, found)
        days = _effects(found, evidence, "{} ({})")
        opening = (
            f"{len(days)} days recur each {every}" if days[1:] else f"One day recurs each {every}"
        )
        yield _finding(cause, found, evidence)._replace(
            words=f"{opening}, namely {listed(days)}",
            brief=f"{opening}, led by {listed(days[:_MOST_NAMED])}" if days[_MOST_NAMED:] else "",
            least=least,
            precedence=IMITATED,
            searched=float(len(self.rules)) ** len(days),
        )

    def _pool(
        self, bar: float, shocks: Array, response: Array, chosen: Mapping[Days, float]
    ) -> dict[Days, float]:
        """Return those chosen, the likeliest rules, and nearby days, which need less evidence."""
        ratios = self.scan.ratios(shocks[self.scan.tested], slice(None), response)
        squares = np.square(self.members @ ratios) / np.diff(self.members.indptr)
        likeliest = np.sort(np.argsort(-squares, kind="stable")[:_SHORTLIST])
        roots = [each for each in chosen if isinstance(each, Rule)]
        near = bar - 2 * math.log(max(len(self.rules) / max(2 * len(roots), 20), 1))
        pool = {
            each: bar if each in roots else near
            for each in chosen
            if not isinstance(each, Observed)
        }
        pool |= {self.rules[at]: bar for at in likeliest}
        taken = {each.on(self.scan.days).tobytes() for each in roots}
        besides = (
            Beside(each, shift) for each in roots if each != _BLACK_FRIDAY for shift in (1, -1)
        )
        pool |= {each: near for each in besides if each.on(self.scan.days).tobytes() not in taken}
        largest = max(chosen.values(), key=abs, default=1.0)
        major = tuple(each for each in roots if each.fixed and chosen[each] / largest > _MAJOR)
        moves = _OBSERVED if major and self.yearly else ()
        return pool | {Observed(major, *move): near for move in moves}


def _rules(families: Mapping[str, Family], days: Array) -> tuple[list[Rule], Any]:
    """Return the rules that have enough of the days, and a sparse matrix of them by days."""
    rules, blocks = [], []
    for key, family in families.items():
        codes = family.codes(days)
        marked = np.flatnonzero(codes >= 0)
        block = sparse.csr_array(
            (np.ones(len(marked)), (codes[marked], marked)), (len(family.names), len(days))
        )
        enough = np.flatnonzero(np.diff(block.indptr) >= _FEWEST)
        rules += [Rule(key, code) for code in enough.tolist()]
        blocks.append(block[enough])
    return rules, sparse.vstack(blocks, format="csr")


def given(setting: Setting) -> list[Look]:
    """Return the look at the user's holidays."""
    if (holidays := setting.asked.holidays) is None:
        return []
    time = residuals_of(setting.model).time
    if not (time.interval.days <= 7 or time.interval.months):
        raise OptionError(
            "holidays= needs a series with regular dates as its index, a quarter apart or less."
        )
    rows = time.timeline()
    first, after = rows.spans()
    every = Holiday(holidays)
    names = [
        name
        for name, dates in holidays.named(np.array([first[0] - 6, after[-1]])).items()
        if ((dates >= first[0] - 6) & (dates < after[-1])).any()
    ]
    each = tuple(Holiday(holidays, name) for name in names)
    sets: tuple[Days, ...] = (every, *each) if names[1:] else each or (every,)
    if rows.interval.days <= 1:
        sets += (Beside(sets[0], 1), Beside(sets[0], -1))
    years = tuple(calendar.year(rows.days[[0, -1]]).tolist()) if rows.interval.months else ()
    # A week's date may be its first day or its last.
    leads = (0, 6) if rows.interval.unit == "week" else (0,)
    return [
        Given(
            setting, [AddDays(sets, hours=daytime(rows), lead=lead, usual=years) for lead in leads]
        )
    ]


class Given(Effect):
    """The user's holidays: all of them together, and with less weight each on its own."""

    asked = True

    def __init__(self, setting: Setting, alternatives: Sequence[AddDays]) -> None:
        pooled = {replace(each, sets=each.sets[:1]): 1.0 for each in alternatives}
        super().__init__(
            "holidays",
            3.0,
            setting,
            pooled | {each: 0.2 for each in alternatives if each not in pooled},
        )
        self.alternatives = alternatives

    def findings(self, result: TestResult, evidence: Evidence) -> Iterator[Finding]:
        """Name the holidays together, and those that differ from the rest."""
        if "given" in evidence.settled:
            return
        search, (first, *others) = DaySearch(evidence), self.alternatives[0].sets
        if model_rows(evidence.backend).interval.days <= 1:
            others += [
                Beside(each, shift)
                for each in others
                if isinstance(each, Holiday)
                for shift in (1, -1)
            ]
        # The first is what the user asked about, and the rest are searched.
        bars = {first: 2.0} | dict.fromkeys(others, 2 + 2 * math.log(len(others) + 1))
        tried = filter(None, (search.run(each, lambda *_: bars) for each in self.alternatives))
        found = max(tried, key=lambda each: each.rise, default=Found(self.changes[0]))
        days = _effects(found, evidence, "{} by {}")
        few = (
            [*days[: _MOST_NAMED - 1], f"{len(days) - _MOST_NAMED + 1} more"]
            if days[_MOST_NAMED:]
            else days
        )
        words, brief = (f"The holidays move the series ({listed(each)})" for each in (days, few))
        yield _finding(_HOLIDAYS, found, evidence)._replace(
            words=words, brief=brief, precedence=SLOW
        )


def _finding(cause: str, found: Found, evidence: Evidence) -> Finding:
    """Return the finding without its words. A row is drawn with the rarest set that holds it."""
    change, rows = found.change, model_rows(evidence.backend)
    held = replace(change, weekend=(1, 1), hours=(), usual=()).matrix(rows) > 0
    rarest = np.where(held, held.sum(axis=1, keepdims=True), np.inf).argmin(axis=0)
    ticks = {float(at): each.name for at, each in enumerate(change.sets[:_MOST_DRAWN])}
    values = np.where(held.any(axis=0) & (rarest < _MOST_DRAWN), rarest, np.nan)
    shown = {"panel": "against", "against": Against(cause, values, ticks), "least": LEAST}
    return Finding(cause, "", {change: step_for(change, evidence.backend)}, **shown)  # type: ignore[arg-type]


def _effects(found: Found, evidence: Evidence, form: str) -> list[str]:
    """Write each set with its whole effect in a `form`, or alone if that is unknown."""
    if found.sizes is None:
        return [each.name for each in found.change.sets]
    sizes = dict(
        zip(found.change.sets, found.sizes / residuals_of(evidence.model).origin.units, strict=True)
    )
    for each in sizes:
        if isinstance(each, Holiday) and each.key:
            sizes[each] += sizes.get(Holiday(each.holidays), 0.0)
    return [form.format(each.name, amount(size, sign=True)) for each, size in sizes.items()]
