"""Gather bare series into batches, and turn what is found of each into a row."""

from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.registry import adapt
from portcheck.data.calendar import read_calendar
from portcheck.data.dates import unread
from portcheck.data.panels import Part
from portcheck.data.startup import leading_runs
from portcheck.data.time_index import Period
from portcheck.diagnosis.batch import Batch
from portcheck.diagnosis.diagnose import batch_of
from portcheck.errors import PortcheckError
from portcheck.numerics import Array
from portcheck.workflows.tables import Row, advice_columns

_ORDINARY = 1e-100, 1e100


def batched_rows(
    items: Sequence[Any], lags: int | None, period: Period, alpha: float, total: int
) -> dict[int, Row]:
    """Return, by position, the rows of the bare series among some items.

    The rest are left to `diagnose`: fits, and series with start-up values or a refusal. A row has
    its advice if it is sure to be a discovery among `total` series, whatever the others are.
    """
    rows: dict[int, Row] = {}
    batches = list(_batches(items, lags, period))
    for positions, batch in batches:
        rows.update((positions[member], row) for member, row in _rows(batch, alpha))
    pvalues = np.sort([facts["pvalue"] for _, facts in rows.values()])
    discoveries = pvalues[pvalues <= alpha * np.arange(1, len(pvalues) + 1) / total]
    level = discoveries.max(initial=-1.0)
    for positions, batch in batches:
        rejected = {
            member: answer.rejected(alpha)
            for member, answer in enumerate(batch.answers)
            if answer
            and positions[member] in rows
            and rows[positions[member]][1]["pvalue"] <= level
        }
        if rejected:
            for member, advice in zip(rejected, batch.advice(rejected, alpha), strict=True):
                rows[positions[member]][1].update(advice_columns(advice))
    return rows


def _batches(
    items: Sequence[Any], lags: int | None, period: Period
) -> Iterator[tuple[list[int], Batch]]:
    """Yield the positions of some items, and their batch."""
    by_calendar: dict[Hashable, dict[int, Part]] = {}
    keys: dict[int, tuple[Hashable, pd.Index]] = {}
    for position, item in enumerate(items):
        part = _as_part(item)
        if part is None or not len(part.values):
            continue
        if id(part.dates) not in keys:
            keys[id(part.dates)] = _calendar_key(part.dates), part.dates
        by_calendar.setdefault(keys[id(part.dates)][0], {})[position] = part
    by_calendar.pop(None, None)
    for parts in by_calendar.values():
        positions = np.array(list(parts))
        values = np.array([part.values for part in parts.values()], dtype=float)
        groups = list(_alike(values))
        while groups:
            members = groups.pop()
            try:
                model = adapt(parts[positions[members[0]]].series())
                batch = batch_of(model, lags, period, series=values[members])
                looks = [look for each in batch.questions.values() for look in each.looks.values()]
            except PortcheckError:  # `diagnose` will tell each of these its own reason
                continue
            if not all(look.takes_batches for look in looks):
                continue
            gaps = np.isnan(values[members])
            if any(look.needs_same_gaps for look in looks) and (gaps != gaps[0]).any():
                patterns = np.unique(gaps, axis=0, return_inverse=True)[1].ravel()
                groups += [members[patterns == pattern] for pattern in np.unique(patterns)]
            else:
                yield positions[members].tolist(), batch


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
        return str(dates.dtype), dates.to_numpy().tobytes(), unread(dates)
    return str(dates.dtype), dates.astype("int64").to_numpy().tobytes()


def _alike(values: Array) -> Iterator[Array]:
    """Yield the ordinary series that have as many values as each other, and can all be logged."""
    low, high = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    size = np.maximum(-low, high)
    ordinary = (low < high) & (size > _ORDINARY[0]) & (size < _ORDINARY[1])
    observed = ~np.isnan(values)
    ordinary &= observed[:, 0] & observed[:, -1]
    kinds = 2 * observed.sum(axis=1) + (low > 0)
    for kind in np.unique(kinds[ordinary]):
        members = np.flatnonzero(ordinary & (kinds == kind))
        known = values[members][observed[members]].reshape(len(members), -1)
        members = members[leading_runs(known) == 0]
        if len(members):
            yield members


def _rows(batch: Batch, alpha: float) -> Iterator[tuple[int, Row]]:
    """Yield each series on which every question could be asked, with its row."""
    model, events = batch.model, batch.events(alpha)
    shared_notes = [*batch.questions["mean"].portmanteau.notes(model), *model._notes]
    shared_notes += batch.setting.seasons.notes
    for member, answer in enumerate(batch.answers):
        if answer is None:
            continue
        pvalues = {key: answer.pvalue(key) for key in batch.questions}
        if np.isnan(sum(pvalues.values())):
            continue
        facts = {
            "pvalue": min(answer.answers.adjusted[answer.position].tolist()),
            "nobs": model.nobs,
            "model": model.name,
            "events": len(events[member]),
            "notes": " ".join([*shared_notes, *batch.notes(member)]),
        }
        yield member, (pvalues, facts)
