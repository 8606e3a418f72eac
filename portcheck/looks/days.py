"""Looks at special days: those that recur each year or each month, and the user's holidays."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse, special

from portcheck.data import days as calendar
from portcheck.data.days import Beside, Days, Family, Observed, Rule
from portcheck.data.holidays import Holiday
from portcheck.data.timeline import YEAR
from portcheck.errors import OptionError
from portcheck.looks import priors
from portcheck.looks.bound import BoundLook, Score, Setting
from portcheck.looks.calendar import FOUR_MONTHS, days_spanned
from portcheck.looks.candidate import Candidate, Evidence
from portcheck.looks.day_search import ChosenDays, choose_days, daytime
from portcheck.looks.effects import Effect, effect_terms, model_rows
from portcheck.looks.samples import FitSample
from portcheck.model.adapter import residuals_of
from portcheck.model.effects import AddDays
from portcheck.model.filters import on_all_rows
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


def looks(setting: Setting) -> Iterator[BoundLook]:
    """Yield the searches of the year and of the month, for days and shorter steps."""
    fit = residuals_of(setting.model)
    if not (setting.seasons.dated and fit.dimension == 1 and fit.time.interval.days <= 1):
        return
    span = days_spanned(setting)
    if span >= FOUR_MONTHS:
        scan = DayScan(setting)
        if span > (_FEWEST - 1) * YEAR + 1:
            yield Recurring("recurring_days", scan, yearly=True)
        yield Recurring("day_of_month", scan, yearly=False)


class DayScan:
    """The t ratio of a pulse on each tested day. Within a day, the pulse peaks in the daytime."""

    def __init__(self, setting: Setting) -> None:
        model = setting.model
        rows = residuals_of(model).time.timeline()
        self.weights = on_all_rows(model, model.variance**-0.5)
        self.tested = np.flatnonzero(self.weights)
        self.response = np.convolve(setting.linearisation.response, setting.backend.differencing)
        self.days, first, members = np.unique(rows.days[self.tested], True, True)
        shape = AddDays((), hours=daytime(rows)).shape(rows)[self.tested]
        size = len(self.days), len(self.weights)
        self.by_day = sparse.csr_array((shape, (members, self.tested)), size)
        usual = np.pad(shape[members == np.bincount(members).argmax()], (0, len(self.response)))
        squares = pulse_scores(np.square(self.weights), np.square(convolve(usual, self.response)))
        self.spread = np.sqrt(np.maximum(squares[self.tested[first]], 1e-9 * squares.max()))

    def ratios(self, shocks: Array, rows: Array, response: Array) -> Array:
        """Return them for shocks on some rows of the series, with days along the last axis."""
        values = np.zeros((*shocks.shape[:-1], len(self.weights)))
        values[..., rows] = shocks
        return (self.by_day @ pulse_scores(values * self.weights, response).T).T / self.spread


class Recurring(BoundLook):
    """A search of rules such as "the last Monday of May", on normal scores of the days' ratios."""

    null_name = "Poisson count of rules (normal scores)"
    needs_same_gaps = True

    def __init__(self, key: str, scan: DayScan, *, yearly: bool) -> None:
        super().__init__("mean", key)
        self.scan, self.yearly = scan, yearly
        self.rules, self.members = _rules(
            calendar.YEARLY if yearly else calendar.MONTHLY, scan.days
        )

    def examine(self, sample: FitSample) -> Score:
        """Return the squared ratio of the clearest rule."""
        scan, shocks = self.scan, sample.shocks.transformed("level")[0]
        if not self.rules:
            nothing = np.full(shocks.shape[:-1], np.nan)
            return Score(nothing, nothing, {})
        ratios = scan.ratios(shocks, sample.rows, scan.response)
        scores = ranked_within(ratios, calendar.weekday(scan.days), sample.used)
        pvalue, best, square = clearest_rules(scores, self.members)
        return Score(square, pvalue, {"day": np.array([each.name for each in self.rules])[best]})

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Name the clearest day."""
        return self.key.replace("_", " "), details["day"]

    def candidates(self, result: TestResult, evidence: Evidence) -> Iterator[Candidate]:
        """Offer all the days that stand."""
        hours = daytime(model_rows(evidence.backend))
        bar = float(special.chdtri(1, evidence.alpha / len(self.rules)))
        chosen = choose_days(
            AddDays((), self.yearly, hours=hours), partial(self._pool, bar), evidence
        )
        if chosen is None:
            return
        days = _effects(chosen, evidence, "{} ({})")
        how_many = f"{len(days)} days recur" if len(days) > 1 else "One day recurs"
        opening = f"{how_many} each {'year' if self.yearly else 'month'}"
        brief_finding = ""
        if len(days) > _MOST_NAMED:
            brief_finding = f"{opening}, led by {listed(days[:_MOST_NAMED])}"
        cause = "the recurring days" if self.yearly else "the days of the month"
        candidate = _candidate(cause, f"{opening}, namely {listed(days)}", chosen, evidence)
        log_prior = priors.several_among(len(days), len(self.rules))
        yield candidate._replace(log_prior=log_prior, brief_finding=brief_finding)

    def _pool(
        self, bar: float, shocks: Array, response: Array, chosen: Mapping[Days, float]
    ) -> dict[Days, float]:
        """Return those chosen, the likeliest rules, and nearby days, which need less evidence."""
        ratios = self.scan.ratios(shocks[self.scan.tested], self.scan.tested, response)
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


def given(setting: Setting) -> list[BoundLook]:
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

    def __init__(self, setting: Setting, alternatives: Sequence[AddDays]) -> None:
        weights = {replace(days, sets=days.sets[:1]): 1.0 for days in alternatives}
        for days in alternatives:
            weights.setdefault(days, 0.2)
        super().__init__("holidays", None, setting, weights)
        self.alternatives = alternatives

    def candidates(self, result: TestResult, evidence: Evidence) -> Iterator[Candidate]:
        """Offer the holidays together, and those that differ from the rest."""
        together, *others = self.alternatives[0].sets
        if model_rows(evidence.backend).interval.days <= 1:
            holidays = [days for days in others if isinstance(days, Holiday)]
            others += [Beside(holiday, shift) for holiday in holidays for shift in (1, -1)]
        # The first is what the user asked about, and the rest are searched.
        bars = {together: 2.0} | dict.fromkeys(others, 2 + 2 * math.log(len(others) + 1))
        tried = [choose_days(days, lambda *_: bars, evidence) for days in self.alternatives]
        fallback = ChosenDays(self.changes[0])
        chosen = max(filter(None, tried), key=lambda days: days.rise, default=fallback)
        effects = few_effects = _effects(chosen, evidence, "{} by {}")
        if len(effects) > _MOST_NAMED:
            few_effects = [*effects[: _MOST_NAMED - 1], f"{len(effects) - _MOST_NAMED + 1} more"]
        finding = f"The holidays move the series ({listed(effects)})"
        brief_finding = f"The holidays move the series ({listed(few_effects)})"
        candidate = _candidate("the holidays", finding, chosen, evidence)
        yield candidate._replace(brief_finding=brief_finding)


def _candidate(cause: str, finding: str, chosen: ChosenDays, evidence: Evidence) -> Candidate:
    """Return the candidate of some days. The figure draws a row with the rarest set it is in."""
    change, rows = chosen.change, model_rows(evidence.backend)
    members = replace(change, weekend=(1, 1), hours=(), usual=()).matrix(rows) > 0
    rarest = np.where(members, members.sum(axis=1, keepdims=True), np.inf).argmin(axis=0)
    ticks = {float(index): days.name for index, days in enumerate(change.sets[:_MOST_DRAWN])}
    values = np.where(members.any(axis=0) & (rarest < _MOST_DRAWN), rarest, np.nan)
    terms, against = effect_terms(change, evidence.backend), Against(cause, values, ticks)
    return Candidate(cause, finding, change, terms, panel="against", against=against)


def _effects(chosen: ChosenDays, evidence: Evidence, form: str) -> list[str]:
    """Write each set with its whole effect in a `form`, or alone if that is unknown."""
    if chosen.sizes is None:
        return [days.name for days in chosen.change.sets]
    units = residuals_of(evidence.model).origin.units
    sizes = dict(zip(chosen.change.sets, chosen.sizes / units, strict=True))
    for days in sizes:
        if isinstance(days, Holiday) and days.key:
            sizes[days] += sizes.get(Holiday(days.holidays), 0.0)
    return [form.format(days.name, amount(size, sign=True)) for days, size in sizes.items()]
