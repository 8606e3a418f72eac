"""Choose the causes of a rejection by forward selection.

The looks decide whether something is wrong, and the gains what to say first. The significant
finding with the largest gain is taken out of a working model, the looks run again on what is left,
and so on: for the causes in the mean, then for those in the variance, then for the distribution.
"""

import heapq
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from portcheck.adapters.backend import Backend, Remedy, backend_of
from portcheck.diagnosis import tuning
from portcheck.diagnosis.events import event_findings
from portcheck.diagnosis.odd_series import has_odd_spread
from portcheck.diagnosis.questions import Question, leading
from portcheck.errors import NotApplicableError, PortcheckError
from portcheck.looks import unasked
from portcheck.looks.look import Evidence, Finding, Stage
from portcheck.looks.samples import FitSample, sample_of_working
from portcheck.model.adapter import FEWEST_OBSERVATIONS, residuals_of
from portcheck.model.batch import accelerated
from portcheck.model.changes import Change, is_high_order
from portcheck.model.working import Step, WorkingModel
from portcheck.reporting.report import holm
from portcheck.reporting.result import TestResult

# Standardised shocks below this size are rounding error.
_NOTHING = 1e-8
# The kinds of change that suit returns.
OF_RETURNS = ("garch", "asymmetry", "distribution", "threshold", "in_mean")


class Option(NamedTuple):
    """One answer to a finding. `rise` is in log-likelihood a row, less its new parameters."""

    change: Change
    remedy: Remedy
    rise: float = math.nan
    fit: WorkingModel | None = None


class Cause(NamedTuple):
    """A finding that is named, its options with the best first, and the causes taken out before."""

    finding: Finding
    options: list[Option]
    questions: tuple[str, ...] = ()
    given: tuple[str, ...] = ()

    @property
    def rise(self) -> float:
        """The rise of the best option; minus infinity if it is unknown."""
        return -math.inf if math.isnan(rise := self.options[0].rise) else rise

    @property
    def priority(self) -> float:
        """The largest rise of any option, with more weight for a cause that others imitate."""
        if self.finding.precedence == 1:
            return self.rise
        return max(self.rise, *(each.rise for each in self.options)) * self.finding.precedence

    @property
    def standing(self) -> float:
        """The priority beside causes in the variance, which do not move the point forecasts."""
        counts = self.of_forecasts and self.finding.conditional and self.kind not in OF_RETURNS
        return self.priority * (tuning.POINT_FORECASTS if counts else 1.0)

    @property
    def kind(self) -> str:
        """The kind of the best option."""
        return self.options[0].change.kind

    @property
    def rescales(self) -> bool:
        """Whether the best option puts the errors on another scale."""
        return self.kind in ("log", "multiplicative")

    @property
    def of_forecasts(self) -> bool:
        """Whether its gain is a fall in the one-step errors, and not in part a better variance."""
        return self.finding.stage is Stage.MEAN and not self.rescales


class Explained(NamedTuple):
    """The causes without which a rejected question passes, and its p-value then."""

    causes: tuple[str, ...]
    pvalue: float


def options_for(
    finding: Finding, backend: Backend, fit: WorkingModel | None = None
) -> list[Option]:
    """Return the changes that suit the model: those specific to its library, if there are any.

    The finding's preferred change leads unless another gains clearly more. The rest follow by
    their gain, if they have one.
    """
    suited = [(change, remedy) for change in finding.repairs if (remedy := backend.remedy(change))]
    suited = [pair for pair in suited if pair[1].specific] or suited
    options = [_tried(*pair, finding.repairs[pair[0]], fit) for pair in suited]
    options = [
        each
        for each in options
        if each.rise > tuning.HIGH_ORDER or not is_high_order(each.change, backend.spec)
    ]
    known = sorted((each for each in options if each.fit is not None), key=lambda each: -each.rise)
    if fit is not None and known:
        best = known[0].rise
        rival = 0.0 if finding.insists else best / finding.precedence
        floor = min(max(rival - tuning.MARGIN / fit.tested.sum(), 0), best)
        first = next(each for each in options if each.rise >= floor)
        options = [first, *(each for each in known if each.rise > 0)]
    distinct: dict[str, Option] = {}
    for each in options:
        distinct.setdefault(repr(each.remedy.arguments or each.change.kind), each)
    worded = {each.remedy.words: each for each in reversed(distinct.values())}
    return [each for each in distinct.values() if worded[each.remedy.words] is each][
        : tuning.MOST_CHANGES
    ]


def _tried(change: Change, remedy: Remedy, step: Step | None, fit: WorkingModel | None) -> Option:
    if fit is None or step is None:
        return Option(change, remedy)
    try:
        new = fit.after(step)
        rise = new.rise(fit) if new.tested.sum() >= FEWEST_OBSERVATIONS else math.nan
    except (PortcheckError, np.linalg.LinAlgError):  # the model is not defined on that series
        return Option(change, remedy)
    return Option(change, remedy, rise, new) if math.isfinite(rise) else Option(change, remedy)


def select_causes(
    questions: Mapping[str, Question],
    sample: FitSample,
    rejected: Sequence[str],
    events: pd.DataFrame | None,
    alpha: float,
    answers: Mapping[str, TestResult] | None = None,
) -> tuple[list[Cause], dict[str, Explained]]:
    """Return the causes, the largest gain first, and the rejected questions that they explain.

    `answers` are those of the looks on the sample, if they are at hand.
    """
    model = sample.model
    with np.errstate(all="ignore"):  # a change that fails has no finite gain, and is passed over
        search = _Search(questions, sample, rejected, events, alpha, answers)
        stages = [[each] for each in Stage]
        # In a volatility model the stages are one, so that heavy tails compete with the events.
        if residuals_of(model).volatile:
            stages = [[Stage.MEAN, Stage.VARIANCE, Stage.DISTRIBUTION], [Stage.SCALE]]
        chosen = [[*search.select(each)] for each in stages]
    # What is found after logs is about the logs, so it cannot be listed before them.
    start = max((index + 1 for index, cause in enumerate(chosen[0]) if cause.rescales), default=0)
    merged = heapq.merge(chosen[0][start:], *chosen[1:], key=lambda cause: -cause.standing)
    causes = [*chosen[0][:start], *merged]
    # Whatever else may gain more, a rejected model is first told why it was rejected.
    # Heavy tails bear on all the estimates of a volatility model, and faulty data on everything.
    tails = ("distribution",) if residuals_of(model).volatile else ()
    reasons = (set(each.questions) & set(rejected) or each.kind in tails for each in causes)
    if rejected and (first := next(compress(range(len(causes)), reasons), 0)):
        causes.insert(0, causes.pop(first))
    return sorted(causes, key=lambda cause: cause.kind != "missing"), search.explained


def causes_in_the_mean(
    questions: Mapping[str, Question],
    sample: FitSample,
    rejected: Sequence[str],
    events: pd.DataFrame | None,
    alpha: float,
    answers: Mapping[str, TestResult] | None,
    settled: tuple[str, ...],
) -> Iterator[Cause]:
    """Yield the causes in the mean, each worked out on request."""
    with np.errstate(all="ignore"):
        search = _Search(questions, sample, rejected, events, alpha, answers)
    search.evidence = search.evidence._replace(settled=settled)
    causes = search.select([Stage.MEAN])
    while True:
        with np.errstate(all="ignore"):
            if (cause := next(causes, None)) is None:
                return
        yield cause


def _best(found: Sequence[Cause], nobs: int) -> Cause:
    """Return the cause with the largest rise, less a charge for the alternatives searched.

    A term that imitates a step or a season can gain more than it does. So the step or the season
    goes first if it accounts for enough of that gain, unless its rival is a trend or a user's
    look. Persistence
    imitates a step too, so a step must still be significant beside its rival,
    as must a cause from the calendar.
    """

    def charged(cause: Cause) -> float:
        return cause.rise - math.log(cause.finding.searched) / nobs

    def holds(cause: Cause) -> bool:
        (change, remedy, *_), least = cause.options[0], cause.finding.least
        imitation = rival.kind == "harmonics" and cause.kind != "event"  # the same waves, unnamed
        if least <= 0 or imitation or (fit := rival.options[0].fit) is None:
            return True
        return _tried(change, remedy, cause.finding.repairs[change], fit).rise * nobs > least

    best = max(found, key=charged)
    rival = max((each for each in found if each.finding.precedence == 1), key=charged, default=best)
    if rival.kind in ("trend", "regressor") or rival.finding.precedence > 1:
        return best
    imitated = [each for each in found if each.finding.precedence > 1]
    ahead = [each for each in imitated if each.priority > rival.rise and holds(each)]
    return max(ahead, key=charged, default=rival)


class _Search:
    """The state of a forward selection: what is left, and what has been named."""

    def __init__(
        self,
        questions: Mapping[str, Question],
        sample: FitSample,
        rejected: Sequence[str],
        events: pd.DataFrame | None,
        alpha: float,
        answers: Mapping[str, TestResult] | None,
    ) -> None:
        model, self.questions, self.original = sample.model, questions, sample
        self.backend, self.unanswered = backend_of(model), list(rejected)
        self.events = (
            [] if events is None else list(event_findings(model, events, bool(rejected), alpha))
        )
        self.named: list[Option] = []
        self.odd = has_odd_spread(model)
        self.changed: set[str] = set()  # the library's arguments that those causes set
        self.explained: dict[str, Explained] = {}
        fit = None
        looks = (look for each in questions.values() for look in each.every_look.values())
        wanted = bool(rejected or self.events) or any(look.asked for look in looks)
        if sample.joint is None and (wanted or unasked.tails(model)):
            with suppress(NotApplicableError):  # then the causes are named without their gains
                fit = WorkingModel.of(accelerated(model))
        seasons = next((each.seasons for each in questions.values()), ())
        self.evidence = Evidence(model, self.backend, fit, sample, seasons, {}, [], alpha)
        self.pvalues: dict[str, float] = {}
        if wanted and answers is not None:
            self.pvalues = {key: answers[key].pvalue for key in questions}
            results = {key: answers[key].looks for key in questions}
            self.evidence = self.evidence._replace(results=results, rejected=list(rejected))
        elif wanted:
            evidence, self.pvalues = self._asked(self.evidence)
            self.evidence = evidence._replace(rejected=list(rejected))

    def select(self, stages: Sequence[Stage]) -> Iterator[Cause]:
        """Name the best cause and take it out, until none is left."""
        count = 0
        while count < tuning.MOST_CAUSES and (found := list(self._candidates(stages))):
            best = _best(found, self.original.nobs)
            self.named += best.options
            if (cause := self._taken_out(best)) is not None:
                yield cause._replace(options=[*map(self._further, cause.options)])
                change, remedy, *_ = best.options[0]
                self.changed |= remedy.arguments.keys() - change.arguments.keys()
                count += 1

    def _further(self, option: Option) -> Option:
        """Do not print arguments that would undo those of an earlier cause."""
        if self.changed.isdisjoint(option.remedy.arguments):
            return option
        words = f"{option.change.words(self.backend.spec)} as well"
        return option._replace(remedy=option.remedy._replace(words=words))

    def _findings(self, stages: Sequence[Stage]) -> Iterator[tuple[Finding, str | None, bool]]:
        """Yield each finding, its question, and whether it must be named for want of another."""
        evidence = self.evidence
        if Stage.MEAN in stages and "mean" not in evidence.rejected:
            yield from ((finding, "mean", False) for finding in self._outside_causes())
        for key in evidence.rejected:
            results, looks = evidence.results[key], self.questions[key].every_look
            first = leading(results)
            for name, result in results.items():
                significant = result.pvalue <= evidence.alpha or (
                    name == first and self.unanswered == [key]
                )
                if significant and (Stage.MEAN in stages or not looks[name].outside):
                    for finding in looks[name].findings(result, evidence):
                        yield finding, key, key in self.unanswered and name == first
        if Stage.MEAN in stages:
            yield from ((finding, "variance", False) for finding in unasked.logs(evidence))
        if Stage.DISTRIBUTION in stages and evidence.fit is not None:
            yield from ((finding, None, False) for finding in unasked.distribution(evidence))
        yield from ((finding, None, False) for finding in self.events)

    def _outside_causes(self) -> Iterator[Finding]:
        """Yield those that the user asked about and, if any question fails, the others too.

        A holiday or a curve can upset the variance and leave the mean's verdict standing. Each
        group of looks shares a significance level by its weights, which is halved if unasked.
        """
        evidence = self.evidence
        results = evidence.results.get("mean", {})
        looks = {name: self.questions["mean"].every_look[name] for name in results}
        for asked, level in ((True, 1.0), (False, 0.5 * bool(evidence.rejected))):
            group = {
                name: each for name, each in looks.items() if each.outside and each.asked == asked
            }
            total = sum(each.weight for each in group.values())
            for name, look in group.items():
                if results[name].pvalue < level * evidence.alpha * look.weight / total:
                    yield from look.findings(results[name], evidence)

    def _candidates(self, stages: Sequence[Stage]) -> Iterator[Cause]:
        """Yield the findings that gain enough, with the options that have not been named."""
        if (fit := self.evidence.fit) is not None and fit.shocks.std() < _NOTHING:
            return
        named, seen, out = [each.change for each in self.named], {}, self.evidence.out
        said = [(each.remedy.words, each.remedy.arguments) for each in self.named]
        for finding, key, needed in self._findings(stages):
            told = finding.cause in out or next(iter(finding.repairs), None) in named
            useless = self.odd and finding.stage is not Stage.MEAN and finding.conditional
            if finding.stage not in stages or told or useless:
                continue
            if (changes := tuple(finding.repairs)) not in seen:
                seen[changes] = options_for(finding, self.backend, self.evidence.fit)
            options = [
                each
                for each in seen[changes]
                if not any(
                    each.remedy.words == words or each.remedy.arguments == arguments != {}
                    for words, arguments in said
                )
            ]
            if not options or options[0] is not seen[changes][0]:
                continue
            cause = Cause(
                finding, options, (key,) if key else (), out if finding.conditional else ()
            )
            needed &= not out or cause.options[0].fit is None
            # The search for events has tested them, unless other causes are out.
            least = finding.least if finding.conditional or out else -math.inf
            if needed or cause.rise * self.original.nobs > least:
                yield cause

    def _taken_out(self, cause: Cause) -> Cause | None:
        """Ask again without the cause; return it with the question that it bears on."""
        before, fit = self.evidence, cause.options[0].fit
        self.unanswered = [key for key in self.unanswered if key not in cause.questions]
        try:
            if fit is None or self.original.span > 1:
                raise NotApplicableError("The looks cannot run on what is left.")
            fit = fit if self.backend.spec.volatility else fit.reestimated()
            after, pvalues = self._asked(
                before._replace(fit=fit, sample=sample_of_working(fit, self.original))
            )
        except (PortcheckError, np.linalg.LinAlgError):  # so its question counts as answered
            self.evidence = before._replace(
                rejected=[key for key in before.rejected if key not in cause.questions]
            )
            return None if cause.finding.doubtful else cause
        if not (cause.questions or cause.finding.conditional):  # an event, which no look found
            relief = {key: pvalues[key] / max(self.pvalues[key], 1e-300) for key in before.rejected}
            passing = [
                key for key in relief if not (cause.finding.doubtful and key in after.rejected)
            ]
            key = max(passing, key=relief.__getitem__, default=None)
            if key is not None and relief[key] > tuning.RELIEF:
                cause = cause._replace(questions=(key,))
            elif cause.finding.doubtful:
                return None
        out = before.out + ((cause.finding.cause,) if cause.finding.cause else ())
        self.evidence, self.pvalues = after._replace(out=out), pvalues
        for key in self.unanswered:
            if key in after.rejected:
                self.explained.pop(key, None)
            elif out:
                self.explained.setdefault(key, Explained(out, pvalues[key]))
        return cause

    def _asked(self, evidence: Evidence) -> tuple[Evidence, dict[str, float]]:
        """Run the looks. A question that has no answer yet stays rejected below the plain level."""
        results, pvalues = {}, {}
        for key, question in self.questions.items():
            scores = question.examine(evidence.sample)
            results[key] = question.results(scores, evidence.model)
            pvalues[key] = float(np.nan_to_num(question.pvalue(scores), nan=1.0))
        adjusted = holm(list(pvalues.values()), [each.weight for each in self.questions.values()])
        rejected = [
            key
            for key, pvalue in zip(pvalues, adjusted, strict=True)
            if (pvalues[key] if key in self.unanswered else pvalue) <= evidence.alpha
        ]
        return evidence._replace(results=results, rejected=rejected), pvalues
