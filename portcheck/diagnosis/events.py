"""A series' events as a table, and the sentences on those that the advice leaves."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from portcheck.data.timeline import YEAR
from portcheck.looks.events import change_for, written_event
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.changes import AddEvent, Change
from portcheck.numerics.events.scan import (
    BREAK,
    KINDS,
    OUTLIER,
    SEASONAL,
    SHIFT,
    SPELL,
    TEMPORARY,
    Event,
)

# What gives events of each kind that are not isolated.
_OTHER_CAUSES = {
    **dict.fromkeys((OUTLIER, TEMPORARY, SEASONAL), "Heavy tails"),
    **dict.fromkeys((BREAK, SPELL), "Volatility clustering"),
    SHIFT: "A trend or autocorrelation",
}


def event_table(events: Sequence[Event], model: ModelAdapter) -> pd.DataFrame:
    """Return the columns ``time``, ``kind``, ``size``, ``pvalue`` and ``isolated``."""
    fields = np.array(events, dtype=float).reshape(-1, len(Event._fields)).T
    rows, kinds, sizes, pvalues, isolated, _ = fields
    rows, labels = rows.astype(int), residuals_of(model).time.labels
    columns = {
        "time": rows if labels is None else labels[rows].to_flat_index(),
        "kind": pd.Index(KINDS).take(kinds.astype(int)),
        "size": sizes,
        "pvalue": pvalues,
        "isolated": isolated > 0,
    }
    return pd.DataFrame(columns, copy=False)


def other_events(events: Sequence[Event], model: ModelAdapter, named: Collection[Change]) -> str:
    """Count the events that no `named` change answers, and date the first."""
    others = [event for event in events if change_for(event, model) not in named]
    if not others:
        return ""
    first = min(others, key=lambda event: not event.isolated)
    written = f"{'an' if first.kind == OUTLIER else 'a'} {written_event(first, model)}"
    none_named = len(others) == len(events)
    if len(others) == 1:
        text = f"report.events {'lists' if none_named else 'also lists'} {written}."
    else:
        count = f"{len(others)} events" if none_named else f"{len(others)} more events"
        text = f"report.events lists {count}, led by {written}."
    if not first.isolated:
        text += f" {_OTHER_CAUSES[first.kind]} could explain it."
    return text


def holiday_hint(events: Sequence[Event], model: ModelAdapter) -> str:
    """Point to ``holidays=`` where brief events may be holidays that no search could find."""
    fit = residuals_of(model)
    brief = [event for event in events if event.kind in (OUTLIER, TEMPORARY)]
    added = [change for change in fit.origin.added.changes if isinstance(change, AddEvent)]
    repaired = [change for change in added if KINDS.index(change.event) in (OUTLIER, TEMPORARY)]
    if fit.volatile or not (repaired or len(brief) > 1 or any(event.isolated for event in brief)):
        return ""
    days = fit.time.interval.days
    if days == 7:
        return "If events are holidays, pass holidays=: weeks do not show their dates."
    if days <= 1 and len(model.endog) * days < 3 * YEAR:
        return "If events are holidays, pass holidays=: there are too few years to tell."
    return ""
