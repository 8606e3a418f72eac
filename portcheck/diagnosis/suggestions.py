"""Put the causes of a rejection into words, and into suggestions that can be applied."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from portcheck.adapters.backend import backend_of
from portcheck.adapters.registry import adapt
from portcheck.diagnosis import tuning
from portcheck.diagnosis.selection import OF_RETURNS, Cause, Explained, Option
from portcheck.looks.look import Finding, Stage
from portcheck.model.changes import Change
from portcheck.reporting.advice import Advice, Told
from portcheck.reporting.summary import listed, pvalue_clause


@dataclass(frozen=True)
class Suggestion:
    r"""One change to a model, with the evidence for it. It holds no model.

    Attributes
    ----------
    text : str
        What was found, and what to try.
    kind : str
        "ar", "ma", "seasonal", "harmonics", "difference", "constant" (after differencing, a drift),
        "trend", "damping", "event", "log", "multiplicative", "garch", "garch_order", "asymmetry",
        "distribution", "threshold", "in_mean", "holiday" (given or found),
        "trading_days", "easter", "leap_year", "day_of_month", "regressor" (a candidate, a curve in
        one of the model's own, or a user's `Look`), "estimate" (the same form, searched further),
        "missing" (a code for missing data) or "other". A yearly pattern is "harmonics".
    arguments : mapping
        The arguments of the model's library that change, such as ``{"order": (2, 0, 0)}``. For
        logs and regressors they describe the change to the data. They are empty if the library
        cannot make the change.
    question : str or None
        The key of the question that it answers, if any.
    gain : float
        :math:`1 - \exp(-r / n)`, where r is the predicted rise in the log-likelihood of the n
        rows, less one for each new parameter, once the causes before it are repaired. For a change
        to the mean, that is the relative fall in the root mean squared one-step error. An
        alternative has the gain that it would have in place of the first answer to its cause. It
        is NaN where it cannot be predicted.
    advice : str
        For the first suggestion on a question, the report's ``advice`` on that question. For any
        other, its `text`.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import sunspots
    >>> from statsmodels.tsa.ar_model import AutoReg
    >>> fit = AutoReg(sunspots.load().data["SUNACTIVITY"], 1).fit()
    >>> first = pc.diagnose(fit).suggestions[0]
    >>> first.question, first.kind, first.arguments
    ('mean', 'ar', {'lags': 2})
    >>> round(first.gain, 2)
    0.27
    >>> first.apply(fit).model.ar_lags
    [1, 2]
    """

    text: str
    kind: str
    arguments: Mapping[str, Any] = field(hash=False)
    question: str | None
    gain: float = field(default=math.nan, compare=False, kw_only=True)
    change: Change = field(repr=False, kw_only=True)
    advice: str = field(default="", repr=False, compare=False, kw_only=True)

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
        return backend_of(adapt(fit)).apply(fit, self.change)


def advise(
    causes: Sequence[Cause],
    rejected: Sequence[str],
    explained: Mapping[str, Explained] | None = None,
    remarks: Mapping[str, str] | None = None,
    *,
    returns: bool = True,
) -> Advice:
    """Write a suggestion for each option, a line for each cause, and advice for each question.

    `remarks` are further sentences, by question, for its first cause. `returns` says that the
    series may be one of returns.
    """
    remarks, suggestions, told = dict(remarks or {}), [], list[Told]()
    answers = dict[str, list[str]]()
    for cause in causes:
        question, finding = next(iter(cause.questions), None), cause.finding
        text = partial(_text, finding, remarks.pop(question or "", ""))
        words = (
            f"{_without(cause.given)}, {lowered(finding.words)}" if cause.given else finding.words
        )
        for each in cause.options:
            fields = text(words, [each]), each.change.kind, dict(each.remedy.arguments), question
            suggestions.append(Suggestion(*fields, gain=_gain(each.rise), change=each.change))
        for key in cause.questions:
            answers.setdefault(key, []).append(text(words, cause.options[:2]))
        told.append(_told(cause, text, told, returns))
    by_question = {key: " ".join(texts[:2]) for key, texts in answers.items()}
    passes, unanswered = {}, []
    for key in (key for key in rejected if key not in answers):
        if found := (explained or {}).get(key):
            clause = f"the {key} question passes ({pvalue_clause(found.pvalue)})"
            by_question[key], passes[key] = f"{_without(found.causes)}, {clause}.", found.causes
        else:
            by_question[key] = (
                f"No one change answers the {key} question; ask again after any other."
            )
            unanswered.append(by_question[key])
    total = sum(cause.rise for cause in causes if cause.of_forecasts and cause.rise > 0)
    first = causes[0].finding if causes else Finding("", "", {})
    return Advice(
        _with_advice(suggestions, by_question),
        by_question,
        _gain(total),
        tuple(told),
        () if told else tuple(unanswered),
        passes,
        first.panel,
        first.against,
        frozenset(cause.finding.words for cause in causes),
        any(each.options[0].fit or each.finding.stage is Stage.DISTRIBUTION for each in causes),
    )


def _with_advice(
    suggestions: Sequence[Suggestion], by_question: Mapping[str, str]
) -> tuple[Suggestion, ...]:
    """Give the advice on each question to its first suggestion."""
    unclaimed = dict(by_question)
    return tuple(
        replace(suggestion, advice=unclaimed.pop(suggestion.question or "", suggestion.text))
        for suggestion in suggestions
    )


def _told(cause: Cause, text: Callable[..., str], earlier: Sequence[Told], returns: bool) -> Told:
    """Return a cause as the summary tells it, where only the first says which others are out."""
    finding, gain = cause.finding, _gain(cause.rise) if cause.rise > 0 else math.nan
    noun = finding.cause or (
        f"more in the {cause.questions[0]}" if cause.questions else "the tails"
    )
    words = finding.brief or finding.words
    if cause.given and not earlier:
        words = f"{_without(cause.given)}, {lowered(words)}"
    # Once a first cause is named, a model of passengers is not crowded with those of returns.
    minor = cause.kind in OF_RETURNS or 0 < cause.priority < tuning.MINOR
    return Told(noun, gain, text(words, cause.options[:1]), bool(earlier) and minor and not returns)


def _text(finding: Finding, remark: str, words: str, options: Sequence[Option]) -> str:
    """Return what was found, what to try, and any further sentences."""
    tried = "; or ".join(each.remedy.words for each in options)
    sentences = [f"{words}: try {tried}.", finding.remark, remark]
    if 0 <= _gain(options[0].rise) < tuning.TINY:
        sentences.append("The effect is too small to matter for most uses.")
    return " ".join(filter(None, sentences))


def _without(causes: Sequence[str]) -> str:
    few = len(set(causes)) <= tuning.MOST_GIVEN
    return f"Without {listed(causes)}" if few else "With other causes out"


def lowered(sentence: str) -> str:
    """Return a sentence as the second clause of another."""
    return sentence if sentence.startswith("Easter") else sentence[:1].lower() + sentence[1:]


def _gain(rise: float) -> float:
    return 0.0 - math.expm1(-max(rise, -1.0))
