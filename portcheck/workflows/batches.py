"""The default report on many bare series at once, for those of one length and calendar."""

from collections.abc import Hashable, Iterator, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.registry import adapt
from portcheck.adapters.residuals import centred
from portcheck.data.calendar import read_calendar
from portcheck.data.dates import unread
from portcheck.data.oddities import (
    constant_stretch,
    intermittent_note,
    may_be_odd,
    missing_code,
    outsized,
    zero_share,
)
from portcheck.data.panels import Part
from portcheck.data.startup import leading_runs
from portcheck.data.time_index import Period
from portcheck.diagnosis.events import count_events, find_events
from portcheck.diagnosis.explanation import Explanation
from portcheck.diagnosis.questions import Question, questions_for
from portcheck.errors import PortcheckError
from portcheck.looks.samples import sample_of_series
from portcheck.looks.unasked import far_from_zero, mean_note
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.numerics import Array
from portcheck.reporting.deferred import Deferred
from portcheck.reporting.report import DiagnosticReport, holm
from portcheck.workflows.tables import Row, advice_columns

# The values tested in one step; its arrays then stay in the processor's cache.
_STEP_VALUES = 1 << 14
_ORDINARY = 1e-100, 1e100


def batched_rows(
    items: Sequence[Any], lags: int | None, period: Period, alpha: float, *, advise: bool = False
) -> dict[int, Row]:
    """Return, by position, the rows of the items that need no care of their own.

    The rest are left to `diagnose`: fits, and series with gaps, start-up values or a refusal.
    """
    groups: dict[Hashable, list[tuple[int, Part]]] = {}
    calendars: dict[int, tuple[Hashable, pd.Index]] = {}
    for position, item in enumerate(items):
        if (part := _as_part(item)) is not None:
            if id(part.dates) not in calendars:
                calendars[id(part.dates)] = _calendar_key(part.dates), part.dates
            groups.setdefault(calendars[id(part.dates)][0], []).append((position, part))
    rows: dict[int, Row] = {}
    for key, members in groups.items():
        size = max(_STEP_VALUES // max(len(members[0][1].values), 1), 1)
        asked: dict[str, Question] = {}  # the same for the whole group
        for first in range(0, len(members) if key and len(members) > 1 else 0, size):
            try:
                rows.update(
                    _rows(members[first : first + size], lags, period, alpha, asked, advise)
                )
            except PortcheckError:  # `diagnose` will tell each of these its own reason
                continue
    return rows


def _as_part(item: Any) -> Part | None:
    if isinstance(item, pd.Series):
        item = Part(item.name, item.to_numpy(), item.index)
    elif type(item) is np.ndarray and item.ndim == 1:
        item = Part(None, item, pd.RangeIndex(len(item)))
    plain = isinstance(item, Part) and type(item.values) is np.ndarray
    return item if plain and item.values.dtype.kind in "fiu" else None


def _calendar_key(dates: pd.Index) -> Hashable:
    """Return what series must share to be tested together; None unless the labels are plain."""
    plain = isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex) or dates.dtype.kind == "i"
    if not (plain and dates.is_monotonic_increasing and dates.is_unique):
        return None
    if read_calendar(dates) is None:
        return len(dates), unread(dates)
    return str(dates.dtype), dates.astype("int64").to_numpy().tobytes()


def _rows(
    members: Sequence[tuple[int, Part]],
    lags: int | None,
    period: Period,
    alpha: float,
    questions: dict[str, Question],
    advise: bool,
) -> Iterator[tuple[int, Row]]:
    values = np.array([part.values for _, part in members], dtype=float)
    kept = np.flatnonzero(_are_ordinary(values))
    kept = kept[leading_runs(values[kept]) == 0] if len(kept) else kept
    zeros = np.zeros(len(values))
    for at in kept[may_be_odd(values[kept])] if len(kept) else ():
        zeros[at] = zero_share(row := values[at])
        if not zeros[at] and (missing_code(row) is not None or constant_stretch(row)):
            kept = kept[kept != at]
    if not len(kept):
        return
    zeros, values, model = zeros[kept], values[kept], adapt(members[kept[0]][1].series())
    seasons = residuals_of(model).time.seasons(period, 0, model.nobs)
    questions |= questions or questions_for(model, lags, seasons)
    sample = sample_of_series(values, model, seasons.whole)
    scores = {key: each.examine(sample) for key, each in questions.items()}
    pvalues = {key: each.pvalue(scores[key]) for key, each in questions.items()}
    table = np.column_stack([*pvalues.values()])
    verdicts = holm(table, [each.weight for each in questions.values()]).min(axis=1)
    notes = [*questions["mean"].portmanteau.notes(model), *model._notes, *seasons.notes]
    counts = count_events(values, alpha)
    for at in np.flatnonzero(zeros).tolist():
        counts[at] = len(outsized(values[at], alpha)[0])

    @cache
    def own(at: int) -> ModelAdapter:
        return adapt(members[kept[at]][1].series())

    def events_of(at: int) -> pd.DataFrame | None:
        return find_events(centred(own(at)), alpha, period) if counts[at] else None

    def advice(at: int) -> dict[str, Any]:
        answers = {
            key: each.answer_in_batch(own(at), scores[key], at, pvalues[key][at])
            for key, each in questions.items()
        }
        events = partial(events_of, at)
        explanation = Explanation(own(at), questions, answers, alpha, events, by_looks=True)
        return advice_columns(
            DiagnosticReport(
                answers, alpha, questions=tuple(answers), advisor=Deferred(explanation.advice)
            )
        )

    # Several events may be one spell, or one seasonal shift.
    for at in () if advise else np.flatnonzero((counts > 1) & (zeros == 0)).tolist():
        counts[at] = len(events_of(at))  # type: ignore[arg-type]
    columns = table, verdicts, counts, far_from_zero(values), kept
    for at, (found, verdict, events, biased, member) in enumerate(
        zip(*(column.tolist() for column in columns), strict=True)
    ):
        told = [*notes, mean_note(f"{values[at].mean():.3g}")] if biased else notes
        told = [*notes, intermittent_note(zeros[at])] if zeros[at] else told
        facts = {"pvalue": verdict, "nobs": model.nobs, "model": model.name, "events": events}
        if not np.isnan(sum(found)):
            facts |= advice(at) if advise else {}
            row = dict(zip(pvalues, found, strict=True)), facts | {"notes": " ".join(told)}
            yield members[member][0], row


def _are_ordinary(values: Array) -> Array:
    """Flag the rows that are complete, of a moderate size, and not constant."""
    if not values.shape[1]:
        return np.zeros(len(values), dtype=bool)
    low, high = values.min(axis=1, keepdims=True), values.max(axis=1, keepdims=True)
    size = np.maximum(-low, high)[:, 0]
    return (low < high)[:, 0] & (size > _ORDINARY[0]) & (size < _ORDINARY[1])
