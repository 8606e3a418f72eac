"""The looks' tests of a batch of series, as arrays, and each series' share of them."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from portcheck.diagnosis.questions import Question, Scores, look_result
from portcheck.errors import NotApplicableError, PortcheckError
from portcheck.looks.bound import BoundLook
from portcheck.looks.candidate import Evidence
from portcheck.looks.samples import FitSample, sample_of_state, testable_groups
from portcheck.model.state import State
from portcheck.numerics import Array
from portcheck.reporting.report import holm
from portcheck.reporting.result import TestResult


class Answers:
    """Each question's looks, run on one sample.

    Attributes
    ----------
    scores, pvalues : dict
        For each question that could be asked, its looks' scores and each series' p-value.
    reasons : dict
        Why each other question could not be asked.
    """

    def __init__(self, questions: Mapping[str, Question], sample: FitSample) -> None:
        self.questions = questions
        self.scores: dict[str, Scores] = {}
        self.pvalues: dict[str, Array] = {}
        self.reasons: dict[str, str] = {}
        for key, question in questions.items():
            try:
                self.scores[key] = question.examine(sample)
            except NotApplicableError as error:
                self.reasons[key] = str(error)
            else:
                self.pvalues[key] = np.atleast_1d(question.pvalue(self.scores[key]))

    @cached_property
    def adjusted(self) -> Array:
        """Holm's p-values, series by questions. One that is missing counts as one."""
        pvalues = np.nan_to_num(np.column_stack(list(self.pvalues.values())), nan=1.0)
        return holm(pvalues, [self.questions[key].weight for key in self.pvalues])

    @cached_property
    def look_pvalues(self) -> dict[str, list[list[float]]]:
        """For each question, its looks' p-values, series by looks."""
        return {
            key: np.column_stack([score.pvalue for score in scores.values()]).tolist()
            for key, scores in self.scores.items()
        }


class Answer(NamedTuple):
    """The series at one `position` of some answers."""

    answers: Answers
    position: int

    def pvalue(self, key: str) -> float:
        """Return the p-value of a question; NaN if it could not be asked."""
        pvalues = self.answers.pvalues.get(key)
        return np.nan if pvalues is None else float(pvalues[self.position])

    def rejected(self, alpha: float) -> tuple[str, ...]:
        """Return the questions that Holm's rule rejects, the clearest first."""
        adjusted = self.answers.adjusted[self.position].tolist()
        pairs = sorted(zip(adjusted, self.answers.pvalues, strict=True), key=lambda pair: pair[0])
        return tuple(key for pvalue, key in pairs if pvalue <= alpha)

    def significant(
        self, question: Question, evidence: Evidence
    ) -> Iterator[tuple[BoundLook, TestResult]]:
        """Yield the looks of a question that reject at alpha, clearest first; one at least."""
        scores = self.answers.scores[question.key]
        pvalues = self.answers.look_pvalues[question.key][self.position]
        ran = [pair for pair in zip(pvalues, scores, strict=True) if not math.isnan(pair[0])]
        for rank, (pvalue, key) in enumerate(sorted(ran, key=lambda pair: pair[0])):
            if rank == 0 or pvalue <= evidence.alpha:
                look, score = question.every_look[key], scores[key].of_series(self.position)
                yield look, look_result(key, look, score, evidence.model)


def answers_of_state(
    questions: Mapping[str, Question], state: State, *, as_fitted: bool = True
) -> list[Answer | None]:
    """Run the looks on each series of a state. None stands for one on which they cannot run."""
    seasons = next(iter(questions.values())).seasons
    found: list[Answer | None] = [None] * len(state.series)
    groups = list(testable_groups(state))
    while groups:
        members = groups.pop()
        try:
            answers = Answers(
                questions, sample_of_state(state, members, seasons, as_fitted=as_fitted)
            )
        except (PortcheckError, np.linalg.LinAlgError):
            answers = None
        if answers and not answers.reasons:
            for position, member in enumerate(members.tolist()):
                found[member] = Answer(answers, position)
        elif len(members) > 1:  # one series must not stop the rest
            groups += list(members[:, None])
    return found
