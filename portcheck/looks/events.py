"""Isolated events as candidates, and the words for them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from portcheck.looks import priors
from portcheck.looks.candidate import Candidate, Evidence
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.changes import AddEvent, Change, Reconsider
from portcheck.model.terms import MeanTerms, VarianceTerms
from portcheck.numerics.events.scan import BREAK, KINDS, OUTLIER, SEASONAL, SHIFT, SPELL, Event
from portcheck.reporting.summary import amount

# What fits one screen.
_MOST_NAMED = 3


def in_mean(evidence: Evidence) -> Iterator[Candidate]:
    """Offer a regressor for each of the strongest isolated events in the mean."""
    for event in _strongest(evidence):
        change = change_for(event, evidence.model)
        if isinstance(change, AddEvent):
            terms = MeanTerms(effects=evidence.backend.columns(change))
            yield _candidate(event, change, evidence)._replace(terms=terms)


def in_variance(evidence: Evidence) -> Iterator[Candidate]:
    """Offer each isolated break in the variance that is among the strongest events."""
    for event in _strongest(evidence):
        if event.kind == BREAK:
            step = 1.0 * (np.arange(len(evidence.model.endog)) >= event.row)
            candidate = _candidate(event, change_for(event, evidence.model), evidence)
            yield candidate._replace(terms=VarianceTerms(regressors=step[None]))


def change_for(event: Event, model: ModelAdapter) -> Change:
    """Return the change that answers an event."""
    time = time_of(event, model)
    when = written_time(time)
    if event.kind == BREAK:
        return Reconsider(f"a fit to the rows from {when}, or a variance for each part")
    age = len(model.endog) - 1 - event.row
    return AddEvent(KINDS[event.kind], time, when, age, event.extent, event.row)


def time_of(event: Event, model: ModelAdapter) -> Any:
    """Return the label of an event's row, or else its position."""
    labels = residuals_of(model).time.labels
    if labels is None:
        return event.row
    label = labels[event.row]
    return label.item() if isinstance(label, np.generic) else label


def written_time(time: Any) -> str:
    """Write an event's label briefly."""
    if isinstance(time, pd.Timestamp):
        if time.second or time.microsecond:
            return str(time.tz_localize(None))
        return time.strftime("%Y-%m-%d" if time == time.normalize() else "%Y-%m-%d %H:%M")
    return f"{time:.10g}" if isinstance(time, float) else str(time)


def written_event(event: Event, model: ModelAdapter) -> str:
    """Write an event's kind and time."""
    return f"{KINDS[event.kind].replace('_', ' ')} at {written_time(time_of(event, model))}"


def _strongest(evidence: Evidence) -> list[Event]:
    return [event for event in evidence.events if event.isolated][:_MOST_NAMED]


def _candidate(event: Event, change: Change, evidence: Evidence) -> Candidate:
    model = evidence.model
    finding = _finding(event, written_time(time_of(event, model)))
    return Candidate(
        f"the {written_event(event, model)}",
        finding,
        change,
        log_prior=priors.one_among(model.nobs),
        multiplier=priors.SHIFT_OR_TREND if event.kind == SHIFT else 1.0,
        conditional=False,
    )


def _finding(event: Event, when: str) -> str:
    size = amount(abs(event.size))
    side, verb = ("high", "raises") if event.size > 0 else ("low", "lowers")
    if event.kind == OUTLIER:
        return f"The value at {when} is an outlier, {size} too {side}"
    if event.kind == SPELL:
        return f"A spell of odd values from {when} averages {size} too {side}"
    if event.kind == SEASONAL:
        return (
            f"A seasonal shift {verb} the value at {when} by {size}, and that of each season since"
        )
    if event.kind == SHIFT:
        return f"A level shift at {when} {verb} the level by {size}"
    if event.kind != BREAK:
        return f"A temporary change at {when} {verb} the level by {size}, which then fades"
    if event.size in (0, math.inf):
        return f"A variance break at {when} {'ends' if event.size else 'begins'} a constant stretch"
    return f"A variance break at {when} multiplies the variance by {size}"
