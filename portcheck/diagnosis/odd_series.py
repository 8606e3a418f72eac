"""What a report says of a series that is not ordinary, in place of a list of false events."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from portcheck.data.oddities import (
    constant_stretch,
    intermittent_note,
    missing_code,
    outsized,
    zero_share,
)
from portcheck.diagnosis import tuning
from portcheck.looks.look import Finding
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.changes import Reconsider
from portcheck.model.linearised import on_all_rows
from portcheck.model.working import WorkingModel
from portcheck.numerics import Array
from portcheck.numerics.events.scan import BREAK, OUTLIER, charge

# An event's row, kind, size, p-value and isolation.
Event = tuple[Any, ...]
# Up to this many coded rows are taken out of a working model, each by a pulse.
_MOST_PULSES = 200


def is_intermittent(model: ModelAdapter) -> bool:
    """Say whether a model's one series is mostly zeros."""
    return model.endog.ndim == 1 and zero_share(_series(model)) > 0


def has_odd_spread(model: ModelAdapter) -> bool:
    """Say whether zeros or a constant stretch make advice on the variance or tails useless."""
    return is_intermittent(model) or (
        model.endog.ndim == 1 and bool(constant_stretch(_series(model)))
    )


def _series(model: ModelAdapter) -> Array:
    """Return the series as the user gave it, before any mean was taken out."""
    origin = residuals_of(model).origin
    return (model.endog if origin.given is None else origin.given) / origin.units


def coded_rows(model: ModelAdapter) -> Array:
    """Return the rows of a likely code for missing data, unless the model expects that value.

    In daily or shorter data a zero is more often a closed day, and is left to the calendar.
    """
    code = missing_code(y := _series(model)) if model.endog.ndim == 1 else None
    if code is None or (code == 0 and residuals_of(model).time.interval.days <= 1):
        return np.empty(0, int)
    sizes, coded = (
        on_all_rows(model, np.abs(model.residuals - np.median(model.residuals))),
        y == code,
    )
    firsts = coded & ~np.roll(coded, 1)
    gap = np.nanmin(np.abs(y[~coded] - code)) * residuals_of(model).origin.units
    return np.flatnonzero(coded & (np.median(sizes[firsts]) > gap / 3))


def code_findings(model: ModelAdapter) -> Iterator[Finding]:
    """Yield the code for missing data as a cause."""
    if not len(rows := coded_rows(model)):
        return
    code, step = f"{_series(model)[rows[0]]:.7g}", None
    if len(rows) <= min(_MOST_PULSES, model.nobs // 3):
        pulses = 1.0 * (np.arange(len(model.endog)) == rows[:, None])
        step = partial(WorkingModel.with_effects, columns=pulses)
    yield Finding(
        f"the code {code}",
        f"{len(rows)} values are exactly {code}, far from the rest: likely a code for missing data",
        {Reconsider(f"NaN in their place, y.mask(y == {code})", "missing"): step},
        conditional=False,
        precedence=tuning.STEP_PRECEDENCE,
    )


def odd_notes(model: ModelAdapter) -> list[str]:
    """Return a note on an intermittent series, a code, or a constant stretch."""
    if model.endog.ndim > 1:
        return []
    if share := zero_share(y := _series(model)):
        return [intermittent_note(share)]
    if len(rows := coded_rows(model)):
        return [f"The p-values take {y[rows[0]]:.7g}, a likely code for missing data, as a value."]
    if stretch := constant_stretch(y):
        return [
            f"The series hardly moves for {stretch.stop - stretch.start} of its {len(y)} rows. If "
            "those were filled in, or come before its real start, leave them out."
        ]
    return []


def intermittent_events(model: ModelAdapter, alpha: float) -> list[Event]:
    """Return the values that are too large beside the others that are not zero."""
    sizes = on_all_rows(model, model.residuals) / residuals_of(model).origin.units
    found = zip(*outsized(_series(model), alpha), strict=True)
    return [(row, OUTLIER, sizes[row], pvalue, True) for row, pvalue in found if sizes[row]]


def without_false_events(model: ModelAdapter, events: list[Event], alpha: float) -> list[Event]:
    """Drop the events that a code makes, and put one break for those of a constant stretch."""
    if len(rows := coded_rows(model)):
        return [each for each in events if np.abs(rows - each[0]).min() > 1 and each[1] != BREAK]
    if (stretch := constant_stretch(y := _series(model))) is None:
        return events
    errors = on_all_rows(model, model.residuals) / residuals_of(model).origin.units
    tested, inside = on_all_rows(model, np.ones(model.nobs)) > 0, np.zeros(len(y), bool)
    inside[stretch] = True
    still, moving = errors[tested & inside], errors[tested & ~inside]
    if min(len(still), len(moving)) < 2:
        return events
    spread = np.median(np.abs(moving)) / special.ndtri(0.75)
    least = -spread * special.stdtrit(
        len(moving), special.ndtr(-np.sqrt(charge(model.nobs, alpha)))
    )
    # Its rare moves are events, and no part of its variance.
    calm = np.var(still[np.abs(still - np.median(still)) < least])
    ratio = np.var(moving) / calm if calm > 1e-6 * np.var(moving) else np.inf
    pvalue = min(len(y) * special.fdtrc(len(moving) - 1, len(still) - 1, ratio), 1.0)
    row, size = (stretch.stop, ratio) if stretch.stop < len(y) - 2 else (stretch.start, 1 / ratio)
    kept = [each for each in events if each[1] != BREAK and abs(each[2]) > least]
    return kept + [(row, BREAK, size, pvalue, True)] * bool(pvalue <= alpha)
