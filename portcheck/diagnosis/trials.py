"""Try candidates in the state: all those of one form together, whichever series they are for."""

import math
from collections.abc import Hashable, Iterable, Sequence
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
        The rise in log-likelihood, less one for each new parameter, per row; NaN if unknown.
    score : float
        The whole rise times the multiplier, plus the log prior; minus infinity if it is unknown.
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
    remedies = [(candidate, backend.remedy(candidate.change)) for candidate in candidates]
    pairs = [(candidate, remedy) for candidate, remedy in remedies if remedy]
    answered = {candidate.cause for candidate, remedy in pairs if remedy.in_library}
    return [
        (candidate, remedy)
        for candidate, remedy in pairs
        if remedy.in_library or candidate.cause not in answered
    ]


class _Fitted(NamedTuple):
    """The rise from a change to one series, the state that has it, and the series' row there."""

    rise: float
    state: State
    row: int


def tried(untried: Sequence[list[Trial]], evidences: Sequence[Evidence]) -> list[list[Trial]]:
    """Return each series' trials with their rises. A change is fitted once to each series."""
    groups: dict[Hashable, dict[tuple[int, Change], Terms]] = {}
    for position, (trials, evidence) in enumerate(zip(untried, evidences, strict=True)):
        for trial in trials:
            change, terms = trial.candidate.change, trial.candidate.terms
            if evidence.state is not None and terms is not None:
                group = groups.setdefault((evidence.state, form_of(terms)), {})
                group.setdefault((position, change), terms)

    fits: dict[tuple[int, Change], _Fitted | None] = {}
    for group in groups.values():
        members = [evidences[position] for position, _ in group]
        fits.update(zip(group, _fitted(members, list(group.values())), strict=True))

    return [
        [_scored(trial, fits.get((position, trial.candidate.change))) for trial in trials]
        for position, trials in enumerate(untried)
    ]


def _fitted(evidences: list[Evidence], terms: list[Terms]) -> list[_Fitted | None]:
    """Fit terms of one form to some series of one state."""
    assert evidences[0].state is not None
    state = evidences[0].state.take(np.array([evidence.row for evidence in evidences]))
    try:
        state, rises = state.add(terms)
    except PortcheckError:  # the model is not defined after that change, so its gain is unknown
        return [None] * len(terms)
    return [_Fitted(rise, state, row) for row, rise in enumerate(rises.tolist())]


def _scored(trial: Trial, fit: _Fitted | None) -> Trial:
    if fit is None or math.isnan(fit.rise):
        return trial
    whole_rise = fit.rise * fit.state.model.nobs
    score = trial.candidate.multiplier * whole_rise + trial.candidate.log_prior
    return trial._replace(rise=fit.rise, score=score, state=fit.state, row=fit.row)
