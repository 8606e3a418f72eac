"""Choose the causes by forward selection, for one series or a batch.

The looks decide whether something is wrong, and the likelihood what to say first.
"""

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from portcheck.adapters.backend import Backend
from portcheck.diagnosis.answers import Answer, answers_of_state
from portcheck.diagnosis.questions import UNASKED, Question
from portcheck.diagnosis.trials import Trial, suited, tried
from portcheck.looks.candidate import Candidate, Evidence, Stage
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import AddGarch
from portcheck.model.state import State

# What fits one screen: the causes of a stage, and the changes for each.
_MOST_CAUSES, _MOST_CHANGES = 5, 3


class Cause(NamedTuple):
    """A cause that is named.

    Attributes
    ----------
    trials : list of Trial
        The change that was chosen, and then its alternatives.
    questions : tuple of str
        The questions that it answers.
    earlier : tuple of str
        The causes that were out when it was measured.
    """

    trials: list[Trial]
    questions: tuple[str, ...] = ()
    earlier: tuple[str, ...] = ()


class Pass(NamedTuple):
    """The causes without which a rejected question passes, and its p-value then."""

    causes: tuple[str, ...]
    pvalue: float


@dataclass(eq=False)
class Progress:
    """How far the search has come with one series.

    Attributes
    ----------
    evidence, answer
        What is left of the series, and the looks' tests of that.
    stages : collection of Stage
        The parts of the model on which the series may get advice.
    causes : list of Cause
        Those that have been named.
    removed : tuple of str
        Those that have also been taken out.
    passes : dict
        The questions that pass without them.
    closed : set of str
        The questions that were answered by a cause which could not be taken out.
    """

    evidence: Evidence
    answer: Answer
    stages: Collection[Stage]
    causes: list[Cause] = field(default_factory=list)
    removed: tuple[str, ...] = ()
    passes: dict[str, Pass] = field(default_factory=dict)
    closed: set[str] = field(default_factory=set)


def search(
    batch: Sequence[Progress], questions: Mapping[str, Question], stages: Collection[Stage]
) -> None:
    """Name each series' causes in some stages: take out the best candidate, and look again."""
    for _ in range(_MOST_CAUSES):
        candidates = [list(_candidates(series, questions, stages)) for series in batch]
        trials = tried(candidates, [series.evidence for series in batch])
        chosen = {}
        for series, own_trials in zip(batch, trials, strict=True):
            # The first cause is named whatever it gains, since its test found a fault.
            if series.causes:
                own_trials = [trial for trial in own_trials if trial.pays]
            if own_trials:
                best = max(own_trials, key=lambda trial: trial.score)
                chosen[series] = _with_alternatives(best, own_trials)
        if not chosen:
            return
        _take_out(chosen, questions)
        batch = list(chosen)


def stages_of(backend: Backend) -> list[tuple[Stage, ...]]:
    """Return the mean, then the variance, then the tails.

    A model that estimates a volatility, or that can be given one, has a single stage.
    """
    fit, garch = residuals_of(backend.model), backend.remedy(AddGarch())
    has_volatility = fit.volatile and fit.estimation is not None
    if has_volatility or (garch and garch.arguments):
        return [tuple(Stage)]
    return [(stage,) for stage in Stage]


def _candidates(
    series: Progress, questions: Mapping[str, Question], stages: Collection[Stage]
) -> Iterator[Trial]:
    """Yield the candidates that suit the model and have not been named, as yet untried."""
    named = [trial.remedy for cause in series.causes for trial in cause.trials]
    for stage in stages:
        if stage not in series.stages:
            continue
        for look, question, candidates in _proposals(series, questions, stage):
            for candidate, remedy in suited(candidates, series.evidence.backend):
                if remedy not in named:
                    yield Trial(candidate, remedy, stage, question, look)


def _proposals(
    series: Progress, questions: Mapping[str, Question], stage: Stage
) -> Iterator[tuple[object, str | None, Iterator[Candidate]]]:
    """Yield the significant looks of the rejected questions, and the looks that none asks."""
    evidence = series.evidence
    for key in evidence.rejected:
        if questions[key].stage is stage:
            for look, result in series.answer.significant(questions[key], evidence):
                yield look, key, look.candidates(result, evidence)
    for propose, question in UNASKED[stage]:
        yield propose, question, propose(evidence)


def _with_alternatives(best: Trial, trials: Sequence[Trial]) -> list[Trial]:
    """Return the best trial, and then the other answers of its look to the same cause."""
    listed = [best]
    for trial in sorted(trials, key=lambda trial: -trial.score):
        same_cause = trial.look is best.look and trial.candidate.cause == best.candidate.cause
        may_help = trial.rise > 0 or math.isnan(trial.rise)
        if same_cause and may_help and not any(map(trial.repeats, listed)):
            listed.append(trial)
    return listed[:_MOST_CHANGES]


def _take_out(chosen: Mapping[Progress, list[Trial]], questions: Mapping[str, Question]) -> None:
    """Move each series to the state of its best trial, and run the looks again on what is left."""
    groups: dict[State | None, list[Progress]] = {}
    for series, trials in chosen.items():
        groups.setdefault(trials[0].state, []).append(series)
    for trial_state, members in groups.items():
        state = None
        answers: list[Answer | None] = [None] * len(members)
        # The looks cannot be run on what is left of errors that overlap.
        if trial_state is not None and residuals_of(trial_state.model).origin.span == 1:
            rows = np.array([chosen[series][0].row for series in members])
            state = trial_state.take(rows).relinearised()
            answers = answers_of_state(questions, state)
        for row, (series, answer) in enumerate(zip(members, answers, strict=True)):
            _record(series, chosen[series], state, row, answer)


def _record(
    series: Progress, trials: list[Trial], state: State | None, row: int, answer: Answer | None
) -> None:
    """Name a cause, and note which questions pass without it."""
    before, best, earlier = series.evidence, trials[0], series.removed
    answered: tuple[str, ...] = (best.question,) if best.question else ()
    if answer is None:
        series.closed.update(answered)
        state, row, rejected = before.state, before.row, before.rejected
    else:
        series.answer, series.removed = answer, (*earlier, best.candidate.cause)
        rejected = answer.rejected(before.alpha)
        passing = tuple(key for key in before.rejected if key not in rejected)
        series.passes.update({key: Pass(series.removed, answer.pvalue(key)) for key in passing})
        for key in rejected:
            series.passes.pop(key, None)
        answered = answered or passing[:1]  # an event answers the question that it clears
    rejected = tuple(key for key in rejected if key not in series.closed)
    series.evidence = before._replace(
        state=state, row=row, rejected=rejected, is_first=False, known={}
    )
    series.causes.append(Cause([trial._replace(state=None) for trial in trials], answered, earlier))
