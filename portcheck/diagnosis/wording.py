"""Put the causes into words, and into suggestions that can be applied."""

import math
from collections.abc import Mapping, Sequence

from portcheck.diagnosis.search import Cause, Pass
from portcheck.diagnosis.suggestions import Suggestion
from portcheck.diagnosis.trials import Trial
from portcheck.looks.candidate import Stage
from portcheck.model.changes import Specification
from portcheck.reporting.advice import Advice, Told
from portcheck.reporting.summary import listed, pvalue_clause

# A gain below this is a quarter of one percent of the variance, and is called too small to matter.
TINY_GAIN = 0.00125
# Below this gain, a later cause is named in a summary but not described.
_MINOR_GAIN = 0.01
# Beyond this many, the causes that a figure leaves out are not listed.
_MOST_LISTED = 2
# The kinds of change that suit returns, and those that put the errors on another scale.
_OF_RETURNS = ("garch", "asymmetry", "distribution", "threshold", "in_mean")
_RESCALING = ("log", "multiplicative")


def gain_of(rise: float) -> float:
    """Return the relative fall in the errors that gives a rise in log-likelihood a row."""
    return rise if math.isnan(rise) else 0.0 - math.expm1(-max(rise, 0.0))


def improves_forecasts(cause: Cause) -> bool:
    """Say whether its gain is a fall in the one-step errors, and not in part a better variance."""
    best = cause.trials[0]
    return best.stage is Stage.MEAN and best.candidate.change.kind not in _RESCALING


def advise(
    causes: Sequence[Cause],
    rejected: Sequence[str],
    spec: Specification,
    passes: Mapping[str, Pass] | None = None,
    remarks: Mapping[str, str] | None = None,
    *,
    may_be_returns: bool = True,
) -> Advice:
    """Write a suggestion for each change, a line for each cause, and advice for each question.

    `remarks` are further sentences, by question, for its first cause.
    """
    remarks, causes = dict(remarks or {}), _without_undoing(causes, spec)
    own_remarks = [
        remarks.pop(cause.questions[0], "") if cause.questions else "" for cause in causes
    ]
    sentences: dict[str, list[str]] = {}
    for cause, remark in zip(causes, own_remarks, strict=True):
        for key in cause.questions:
            sentences.setdefault(key, []).append(_text(cause, cause.trials[:2], remark))
    by_question = {key: " ".join(texts[:2]) for key, texts in sentences.items()}
    passing, unanswered = {}, []
    for key in rejected:
        if key in by_question:
            continue
        if passes and key in passes:
            passing[key], pvalue = passes[key]
            by_question[key] = (
                f"Without {_listed(passing[key])}, the {key} question passes "
                f"({pvalue_clause(pvalue)})."
            )
        else:
            by_question[key] = (
                f"No one change answers the {key} question; ask again after any other."
            )
            unanswered.append(by_question[key])
    if not causes:
        return Advice(by_question=by_question, unanswered=tuple(unanswered))
    best_trials = [cause.trials[0] for cause in causes]
    rises = [cause.trials[0].rise for cause in causes if improves_forecasts(cause)]
    return Advice(
        suggestions=_suggestions(causes, own_remarks, by_question),
        by_question=by_question,
        gain=gain_of(sum(rise for rise in rises if rise > 0)),
        causes=_lines(causes, own_remarks, may_be_returns),
        passes=passing,
        panel=best_trials[0].candidate.panel,
        against=best_trials[0].candidate.against,
        on_tails=any(not math.isnan(trial.rise) for trial in best_trials),
    )


def _without_undoing(causes: Sequence[Cause], spec: Specification) -> list[Cause]:
    """Do not print arguments that would undo those of an earlier cause."""
    reworded, changed_arguments = [], set[str]()
    for cause in causes:
        trials = []
        for trial in cause.trials:
            if not changed_arguments.isdisjoint(trial.remedy.arguments):
                words = f"{trial.candidate.change.words(spec)} as well"
                trial = trial._replace(remedy=trial.remedy._replace(words=words))
            trials.append(trial)
        reworded.append(cause._replace(trials=trials))
        best = cause.trials[0]
        changed_arguments |= best.remedy.arguments.keys() - best.candidate.change.arguments.keys()
    return reworded


def _suggestions(
    causes: Sequence[Cause], remarks: Sequence[str], by_question: Mapping[str, str]
) -> tuple[Suggestion, ...]:
    """Return a suggestion for each change. The first on a question carries the advice on it."""
    suggestions, unclaimed = [], dict(by_question)
    for cause, remark in zip(causes, remarks, strict=True):
        question = cause.questions[0] if cause.questions else None
        for trial in cause.trials:
            text, change = _text(cause, [trial], remark), trial.candidate.change
            fields = text, change.kind, dict(trial.remedy.arguments), question
            advice = unclaimed.pop(question or "", text)
            suggestions.append(
                Suggestion(*fields, gain=gain_of(trial.rise), change=change, advice=advice)
            )
    return tuple(suggestions)


def _lines(
    causes: Sequence[Cause], remarks: Sequence[str], may_be_returns: bool
) -> tuple[Told, ...]:
    """Return the causes as the summary tells them, each without those above it."""
    lines: list[Told] = []
    for cause, remark in zip(causes, remarks, strict=True):
        best = cause.trials[0]
        candidate, gain = best.candidate, gain_of(best.rise) if best.rise > 0 else math.nan
        # Once a first cause is named, a model of passengers is not crowded with those of returns.
        minor = candidate.change.kind in _OF_RETURNS or gain < _MINOR_GAIN
        aside = bool(lines) and minor and not may_be_returns
        text = _sentences(candidate.brief_finding or candidate.finding, [best], remark)
        lines.append(Told(candidate.cause, gain, text, aside))
    return tuple(lines)


def _text(cause: Cause, trials: Sequence[Trial], remark: str) -> str:
    """Return the advice on some changes, with the causes that were out when it was measured."""
    candidate = trials[0].candidate
    finding = candidate.finding
    if cause.earlier and candidate.conditional:
        finding += f", apart from {_listed(cause.earlier)}"
    return _sentences(finding, trials, remark)


def _sentences(finding: str, trials: Sequence[Trial], remark: str) -> str:
    """Return what was found, what to try, and any further sentences."""
    changes = "; or ".join(trial.remedy.words for trial in trials)
    sentences = [f"{finding}: try {changes}.", trials[0].candidate.remark, remark]
    if 0 < gain_of(trials[0].rise) < TINY_GAIN:
        sentences.append("The effect is too small to matter for most uses.")
    return " ".join(filter(None, sentences))


def _listed(causes: Sequence[str]) -> str:
    return listed(causes) if len(set(causes)) <= _MOST_LISTED else "the other causes"
