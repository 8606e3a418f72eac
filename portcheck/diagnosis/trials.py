"""Try candidates in the state: all those of one form together, whichever series they are for."""

import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from portcheck.adapters.backend import Backend, Remedy
from portcheck.errors import PortcheckError
from portcheck.looks.candidate import Candidate, Evidence, Stage
from portcheck.model.changes import Change
from portcheck.model.state import State
from portcheck.model.terms import Terms, form_of


class Trial(NamedTuple):
    """A candidate that suits the model, and what adding it does.

    Attributes
    ----------
    candidate, remedy
        The candidate, and its change in the library's words and arguments.
    stage, question, look
        The part of the model that it changes, and the question and the look that proposed it.
    rise : float
        The rise in log-likelihood over a row, less one for each new parameter; NaN if unknown.
    score : float
        The whole rise times the weight, plus the log prior; minus infinity if the rise is unknown.
    state, row
        The state that has the candidate, and the position of the series there.
    """

    candidate: Candidate
    remedy: Remedy
    stage: Stage = Stage.MEAN
    question: str | None = None
    look: object = None
    rise: float = math.nan
    score: float = -math.inf
    state: State | None = None
    row: int = 0

    @property
    def pays(self) -> bool:
        """Whether its rise outweighs its prior, as far as is known."""
        return self.score > 0 or math.isnan(self.rise)

    def repeats(self, other: "Trial") -> bool:
        """Say whether a user would do the same for both."""
        if self.remedy.arguments:
            return self.remedy.arguments == other.remedy.arguments
        same_kind = self.candidate.change.kind == other.candidate.change.kind
        return self.remedy == other.remedy or (same_kind and not other.remedy.arguments)


def suited(candidates: Iterable[Candidate], backend: Backend) -> list[tuple[Candidate, Remedy]]:
    """Return the candidates that suit the model, each with its remedy.

    Where the library has a way to answer a cause, the answers that it lacks are left out.
    """
    pairs = [(candidate, backend.remedy(candidate.change)) for candidate in candidates]
    answered = {candidate.cause for candidate, remedy in pairs if remedy and remedy.specific}
    return [
        (candidate, remedy)
        for candidate, remedy in pairs
        if remedy and (remedy.specific or candidate.cause not in answered)
    ]


def tried(untried: Sequence[list[Trial]], evidences: Sequence[Evidence]) -> list[list[Trial]]:
    """Return each series' trials with their rises. A change is fitted once to each series."""
    groups: dict[Hashable, dict[tuple[int, Change], Terms]] = {}
    for position, (trials, evidence) in enumerate(zip(untried, evidences, strict=True)):
        terms_of = {trial.candidate.change: trial.candidate.terms for trial in reversed(trials)}
        for change, terms in terms_of.items():
            if evidence.state is not None and terms is not None:
                groups.setdefault((evidence.state, form_of(terms)), {})[position, change] = terms
    outcomes: dict[tuple[int, Change], tuple[float, State, int]] = {}
    for members in groups.values():
        own = [evidences[position] for position, _ in members]
        outcomes.update(zip(members, _fitted(own, list(members.values())), strict=False))
    return [
        [
            _with(trial, outcomes.get((position, trial.candidate.change)), evidence)
            for trial in trials
        ]
        for position, (trials, evidence) in enumerate(zip(untried, evidences, strict=True))
    ]


def _fitted(evidences: list[Evidence], terms: list[Terms]) -> Iterator[tuple[float, State, int]]:
    """Yield the rise of each series of one state, its new state and its position there."""
    assert evidences[0].state is not None
    state = evidences[0].state.take(np.array([evidence.row for evidence in evidences]))
    try:
        state, rises = state.add(terms)
    except PortcheckError:  # the model is not defined after that change, so its gain is unknown
        return
    for row, rise in enumerate(rises.tolist()):
        yield rise, state, row


def _with(trial: Trial, outcome: tuple[float, State, int] | None, evidence: Evidence) -> Trial:
    if outcome is None or math.isnan(outcome[0]):
        return trial
    rise, state, row = outcome
    score = trial.candidate.weight * rise * evidence.model.nobs + trial.candidate.log_prior
    return Trial(*trial[:5], rise, score, state, row)
