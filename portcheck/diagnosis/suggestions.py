"""What to change in a model, best first, as values that can be applied."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from portcheck.adapters.changes import editor_of
from portcheck.adapters.registry import adapt
from portcheck.diagnosis.advice import Finding, explains_the_rest, findings
from portcheck.diagnosis.events import describe, event_rows, without_events, written_time
from portcheck.diagnosis.evidence import Evidence
from portcheck.diagnosis.verdict import tails
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.changes import AddEvent, Change, ChangeDistribution, Editor, Reconsider
from portcheck.reporting.report import rejections
from portcheck.reporting.result import TestResult
from portcheck.reporting.summary import pvalue_clause

Results = Mapping[str, TestResult]

_MOST_EVENTS, _MOST_OPTIONS = 3, 2
# Events explain a rejection if, without them, its p-value is this many times larger and passes.
_RELIEF = 5.0
_LATER = "That correlation can fail the other questions too: ask again once it is fixed."


@dataclass(frozen=True)
class Suggestion:
    """One change to a model, with the evidence for it. It holds no model.

    Attributes
    ----------
    text : str
        What was found, and what to try.
    kind : str
        "ar", "ma", "seasonal", "harmonics", "difference", "constant" (after differencing, a drift),
        "trend", "damping", "event", "log", "multiplicative", "garch", "garch_order", "asymmetry",
        "distribution", "threshold", "in_mean" or "other".
    arguments : mapping
        The arguments of the model's library that change, such as ``{"order": (2, 0, 0)}``. For
        logs and regressors they describe the change to the data. They are empty if the library
        cannot make the change.
    question : str or None
        The key of the question that it answers, if any.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import sunspots
    >>> from statsmodels.tsa.ar_model import AutoReg
    >>> fit = AutoReg(sunspots.load().data["SUNACTIVITY"], 1).fit()
    >>> first = pc.diagnose(fit).suggestions[0]
    >>> first.question, first.kind, first.arguments
    ('mean', 'ar', {'lags': 2})
    >>> first.apply(fit).model.ar_lags
    [1, 2]
    """

    text: str
    kind: str
    arguments: Mapping[str, Any] = field(hash=False)
    question: str | None
    change: Change = field(repr=False, kw_only=True)
    # What the report says of the question if this suggestion is its first.
    advice: str = field(repr=False, kw_only=True)

    def __str__(self) -> str:
        return self.text

    def apply(self, fit: Any) -> Any:
        """Make the change, and fit again. `fit` itself is left as it is.

        Parameters
        ----------
        fit : object
            The fit that was diagnosed.

        Returns
        -------
        object
            A new fit of the same library, with its other options, dates and regressors kept.

        Raises
        ------
        PortcheckError
            If the suggestion is text only, with the reason.
        """
        return editor_of(adapt(fit)).apply(fit, self.change)


def suggest(
    model: ModelAdapter,
    results: Results,
    rejected: Sequence[str],
    events: pd.DataFrame | None,
    ask_again: Callable[[ModelAdapter], Results] | None,
    alpha: float = 0.05,
) -> list[Suggestion]:
    """Return the changes that the evidence asks for, best first.

    Parameters
    ----------
    model, results, rejected
        The tested model, the results of its questions, and the rejected keys, strongest first.
    events, ask_again
        Its events, and a function that gives `results` for another adapter. With None for either,
        the advice rests on the questions alone.
    alpha : float
        The level of the verdict.
    """
    editor, evidence = editor_of(model), Evidence(model, results, list(rejected))
    order, gross = list(rejected), bool(rejected) and explains_the_rest(evidence)
    if gross or ("mean" in order and residuals_of(model).dimension == 1 and evidence.season):
        order = list(dict.fromkeys(["mean", *order]))
    events = None if events is None or not len(events) else _real(evidence, events)
    named, without = _without_events(evidence, events, ask_again, alpha)
    explained = [key for key in rejected if without and _explained(key, evidence, without, alpha)]
    if "mean" in order and "mean" not in explained and (gross or evidence.season):
        order = list(dict.fromkeys(["mean", *explained, *order]))
    else:
        order, gross = list(dict.fromkeys([*explained, *order])), False

    hidden = _hidden(editor, named, evidence, without) if without else {}
    found: list[Suggestion] = []
    for key in dict.fromkeys([*order, *hidden]):
        found += hidden.get(key, [])
        if key == "mean" and key in order and key not in explained and without:
            found += _spelled(editor, key, _shifts(named, evidence, without))
        if without and key in explained:
            after = pvalue_clause(without.results[key].pvalue)
            remark = f"Without {_these(named)}, the {key} question passes ({after})."
            answers = _spelled(editor, key, [each._replace(remark=remark) for each in named])
            said = any(each.change == answer.change for each in found for answer in answers)
            found += [replace(each, advice=remark) if said else each for each in answers]
        # A shift in level and a persistent mean are hard to tell apart, so the mean gets both.
        if key in order and (key not in explained or key == "mean"):
            found += _spelled(editor, key, findings(evidence, key), gross and key != "mean")
    found += _spelled(editor, None, _distribution(without.model if without else model))
    if events is not None and events["isolated"].any():
        found += _spelled(editor, None, _events(model, events[events["isolated"]]))
    return _distinct(found)


def advice_from(suggestions: Iterable[Suggestion]) -> dict[str, str]:
    """Return a sentence or two for each question that has suggestions, in their order."""
    advice: dict[str, str] = {}
    for each in suggestions:
        if each.question is not None:
            advice.setdefault(each.question, each.advice)
    return advice


def _spelled(
    editor: Editor, key: str | None, found: Iterable[Finding], later: bool = False
) -> list[Suggestion]:
    """Turn findings into a suggestion for each change that suits the model."""
    suggestions: list[Suggestion] = []
    for finding in found:
        if finding.last_resort and suggestions:
            break
        spellings = [(each, spelt) for each in finding.changes if (spelt := editor.spell(each))]
        # Words alone make one suggestion of each kind.
        kinds = [each.kind for each, _ in spellings]
        spellings = [
            (each, spelt)
            for place, (each, spelt) in enumerate(spellings)
            if spelt.arguments or each.kind == "other" or each.kind not in kinds[:place]
        ]
        options = [spelt.words for _, spelt in spellings[:_MOST_OPTIONS]]
        name = "".join(options[:1]).partition(", ")[0] + ", "
        options[1:] = [each.removeprefix(name) for each in options[1:]]
        advice = f"{finding.words}: try {', or '.join(options)}. {finding.remark}".strip()
        for change, spelt in spellings:
            remark = "Ask again once the mean is fixed." if later else finding.remark
            text = f"{finding.words}: try {spelt.words}. {remark}".strip()
            said, arguments = _LATER if later else advice, dict(spelt.arguments)
            suggestions.append(
                Suggestion(text, change.kind, arguments, key, change=change, advice=said)
            )
    return suggestions


def _distinct(suggestions: Iterable[Suggestion]) -> list[Suggestion]:
    """Drop each change that came before, unless it is the first answer to its question."""
    kept: list[Suggestion] = []
    for each in suggestions:
        repeats = any(
            each.change == other.change or (each.arguments and each.arguments == other.arguments)
            for other in kept
        )
        if not repeats or each.question not in {None, *(other.question for other in kept)}:
            kept.append(each)
    return kept


def _real(evidence: Evidence, events: pd.DataFrame) -> pd.DataFrame:
    """Leave out shifts that stand in for a trend or an AR term, and breaks that do for logs."""
    kinds, model = events["kind"].to_numpy(), evidence.model
    shifts, breaks = kinds == "level_shift", kinds == "variance_break"
    if shifts.any() and not model.traits.diff and "mean" in evidence.rejected:
        term = evidence.looks("mean").get("next_term")
        weaker = term is not None and term.pvalue < events["pvalue"][shifts].min()
        shifts &= weaker or evidence.trend_beats(event_rows(model, events[shifts]))
    else:
        shifts[:] = False
    dropped = shifts | (breaks & (breaks.any() and evidence.follows_level))
    return events[~dropped] if dropped.any() else events


def _without_events(
    evidence: Evidence,
    events: pd.DataFrame | None,
    ask_again: Callable[[ModelAdapter], Results] | None,
    alpha: float,
) -> tuple[list[Finding], Evidence | None]:
    """Ask again without the isolated events or, to explain a rejection, without a lone one."""
    if events is None or ask_again is None or not len(events):
        return [], None
    lone = len(events) == 1 and evidence.rejected and events["kind"].iloc[0] != "variance_break"
    if not (lone or events["isolated"].any()):
        return [], None
    chosen = events if lone else events[events["isolated"]]
    try:
        model = without_events(evidence.model, chosen)
        results = ask_again(model)
    except PortcheckError:  # nothing can be fitted without them, so they explain nothing
        return [], None
    rejected = rejections(results, alpha)
    # An event that may be chance is not said to hide anything, nor a break anything but the mean.
    hides = ["mean"] if (chosen["kind"] == "variance_break").any() else list(results)
    known = [*evidence.rejected, *(hides if chosen["isolated"].all() else ())]
    rejected = [key for key in rejected if key in known]
    return list(_events(evidence.model, chosen)), Evidence(model, results, rejected)


def _explained(key: str, evidence: Evidence, without: Evidence, alpha: float) -> bool:
    before, after = evidence.results[key].pvalue, without.results[key].pvalue
    return key not in without.rejected and after > min(_RELIEF * before, alpha)


def _shifts(named: Sequence[Finding], evidence: Evidence, without: Evidence) -> list[Finding]:
    """Return the level shifts that inflate a correlation in the mean, though some of it is real."""
    shifts = [
        each._replace(remark="It makes the series seem more persistent than it is.")
        for each in named
        if isinstance(change := each.changes[0], AddEvent) and change.event == "level_shift"
    ]
    if not shifts or evidence.model.traits.diff or evidence.season or without.wanders:
        return []
    return shifts if without.results["mean"].statistic < evidence.results["mean"].statistic else []


def _hidden(
    editor: Editor, named: Sequence[Finding], evidence: Evidence, without: Evidence
) -> dict[str, list[Suggestion]]:
    """Answer each fault that shows clearly only without the events: first them, then the fault."""
    keys = [
        key
        for key in without.rejected
        if _RELIEF * without.results[key].pvalue < evidence.results[key].pvalue
        and (key not in evidence.rejected or evidence.results[key].leading == "clipped")
    ]
    if keys and explains_the_rest(without):
        keys = [key for key in keys if key == "mean"]
    answers = {}
    for key in keys:
        faults = (
            each._replace(words=f"Then {each.words[0].lower()}{each.words[1:]}")
            for each in findings(without, key)
        )
        then = _spelled(editor, key, faults)
        remark = (
            f"A fault in the {key} question is hidden by {_these(named)} "
            f"({pvalue_clause(without.results[key].pvalue)}). {then[0].advice if then else ''}"
        )
        answers[key] = (
            _spelled(editor, key, [each._replace(remark=remark) for each in named]) + then
        )
    return answers


def _these(named: Sequence[Finding]) -> str:
    return "that event" if len(named) == 1 else "the isolated events"


def _events(model: ModelAdapter, events: pd.DataFrame) -> Iterator[Finding]:
    """Yield the strongest events, each with its regressor."""
    events = events.iloc[:_MOST_EVENTS].assign(isolated=True)
    rows = event_rows(model, events)
    for words, kind, time, row in zip(
        describe(events), events["kind"], events["time"], rows, strict=True
    ):
        when = written_time(time)
        change: Change = AddEvent(str(kind), time, when, len(model.endog) - 1 - int(row))
        if kind == "variance_break":
            change = Reconsider(f"a fit to the rows from {when}, or a variance for each part")
        yield Finding(words.rstrip(".").replace(": ", ", where "), [change])


def _distribution(model: ModelAdapter) -> Iterator[Finding]:
    """Yield a finding if the shocks are far from the distribution that the model assumes."""
    if (shape := tails(model)) is None:
        return
    faults = [f"have heavy tails (kurtosis {shape.kurtosis:.1f})"] * bool(shape.heavy)
    faults += [f"are skewed (skewness {shape.skewness:.2f})"] * bool(shape.skewed)
    if faults:
        words = f"For a {model.traits.density.name} distribution, the shocks {' and '.join(faults)}"
        options = [ChangeDistribution(bool(shape.skewed)), ChangeDistribution(not shape.skewed)]
        yield Finding(words, options[: 1 + bool(shape.skewed and shape.heavy)])
