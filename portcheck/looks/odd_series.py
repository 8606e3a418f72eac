"""What a report says of a series that is not ordinary, in place of a list of false events."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from portcheck.data.oddities import (
    Oddity,
    constant_stretch,
    may_be_odd,
    missing_code,
    outsized,
    zero_share,
)
from portcheck.looks.candidate import Candidate, Evidence
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import Reconsider
from portcheck.model.state import State
from portcheck.model.terms import MeanTerms
from portcheck.numerics import Array
from portcheck.numerics.events.scan import BREAK, OUTLIER, Event, charge


def oddities(state: State) -> list[Oddity]:
    """Return what is odd about each series."""
    found = [Oddity()] * len(state.series)
    for row in np.flatnonzero(may_be_odd(state.series)).tolist():
        values = _values(state, row)
        found[row] = Oddity(zero_share(values), _coded_rows(state, row), constant_stretch(values))
    return found


def odd_notes(oddity: Oddity, state: State, row: int) -> list[str]:
    """Return a note on an intermittent series, a code, or a constant stretch."""
    if oddity.zero_share:
        return [
            f"The series is intermittent: {oddity.zero_share:.0%} of its values are zeros. These "
            "tests then have little power, and normal intervals do not suit it. Try Croston's "
            "method or TSB, or sums over longer periods."
        ]
    if oddity.coded_rows:
        code = _values(state, row)[oddity.coded_rows[0]]
        return [f"The p-values take {code:.7g}, a likely code for missing data, as a value."]
    if oddity.stretch:
        length, total = oddity.stretch.stop - oddity.stretch.start, state.series.shape[1]
        return [
            f"The series hardly moves for {length} of its {total} rows. If those were filled in, "
            "or come before its real start, leave them out."
        ]
    return []


def missing_data_code(evidence: Evidence) -> Iterator[Candidate]:
    """Offer to treat a code for missing data as missing."""
    state, coded = evidence.state, list(evidence.oddity.coded_rows)
    if state is None or not coded or not evidence.is_first:
        return
    series = state.series[evidence.row]
    ordinary = np.setdiff1d(np.flatnonzero(~np.isnan(series)), coded)
    effect = np.zeros((1, len(series)))
    effect[0, coded] = series[coded] - np.interp(coded, ordinary, series[ordinary])
    code = f"{_values(state, evidence.row)[coded[0]]:.7g}"
    values = f"{len(coded)} values are exactly {code}"
    yield Candidate(
        f"the code {code}",
        f"{values}, far from the rest: likely a code for missing data",
        Reconsider(f"NaN in their place, y.mask(y == {code})", "missing"),
        MeanTerms(effects=effect),
        conditional=False,
    )


def true_events(
    events: list[Event], oddity: Oddity, state: State, row: int, alpha: float
) -> list[Event]:
    """Return the events of an odd series, in place of those that its oddity makes."""
    if oddity.zero_share:  # only a value that is too large beside the others that are not zero
        errors = _errors(state, row)
        rows, pvalues = outsized(_values(state, row), alpha)
        pairs = zip(rows.tolist(), pvalues.tolist(), strict=True)
        return [Event(at, OUTLIER, errors[at], pvalue, True) for at, pvalue in pairs if errors[at]]
    if oddity.coded_rows:
        coded = np.array(oddity.coded_rows)
        in_mean = [event for event in events if event.kind != BREAK]
        return [event for event in in_mean if np.abs(coded - event.row).min() > 1]
    if oddity.stretch:
        return _with_one_break(events, oddity.stretch, state, row, alpha)
    return events


def _values(state: State, row: int) -> Array:
    return state.series[row] / residuals_of(state.model).origin.units


def _errors(state: State, row: int) -> Array:
    return state.errors[row] / residuals_of(state.model).origin.units


def _coded_rows(state: State, row: int) -> tuple[int, ...]:
    """Return the rows of a likely code for missing data, unless the model expects that value.

    In daily or shorter data a zero is more often a closed day, and is left to the calendar.
    """
    values, tested = _values(state, row), state.tested[row]
    code = missing_code(values)
    if code is None or (code == 0 and residuals_of(state.model).time.interval.days <= 1):
        return ()
    errors, coded = _errors(state, row), values == code
    sizes = np.abs(errors - np.median(errors[tested])) * tested
    first_of_each_run = coded & ~np.roll(coded, 1)
    distance = np.nanmin(np.abs(values[~coded] - code))
    if np.median(sizes[first_of_each_run]) <= distance / 3:
        return ()
    return tuple(np.flatnonzero(coded).tolist())


def _with_one_break(
    events: list[Event], stretch: slice, state: State, row: int, alpha: float
) -> list[Event]:
    """Put one variance break at the edge of a constant stretch, and keep only large events."""
    errors, tested = _errors(state, row), state.tested[row]
    inside = np.zeros(len(errors), dtype=bool)
    inside[stretch] = True
    still, moving = errors[tested & inside], errors[tested & ~inside]
    if min(len(still), len(moving)) < 2:
        return events
    spread = np.median(np.abs(moving)) / special.ndtri(0.75)
    tail = special.ndtr(-np.sqrt(charge(int(tested.sum()), alpha)))
    least_size = -spread * special.stdtrit(len(moving), tail)
    kept = [event for event in events if event.kind != BREAK and abs(event.size) > least_size]
    # The stretch's rare moves are events, and no part of its variance.
    still_variance = np.var(still[np.abs(still - np.median(still)) < least_size])
    ratio = np.inf
    if still_variance > 1e-6 * np.var(moving):
        ratio = np.var(moving) / still_variance
    pvalue = min(len(errors) * special.fdtrc(len(moving) - 1, len(still) - 1, ratio), 1.0)
    if pvalue > alpha:
        return kept
    if stretch.stop < len(errors) - 2:
        return [*kept, Event(stretch.stop, BREAK, ratio, pvalue, True)]
    return [*kept, Event(stretch.start, BREAK, 1 / ratio, pvalue, True)]
