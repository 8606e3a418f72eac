"""The regressors of a fit on the rows to be forecast: the user's own, and those that were added."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.added import added_columns
from portcheck.adapters.backend import Backend
from portcheck.data.holidays import Holiday
from portcheck.data.tables import numbers, read_table, rows_by_date
from portcheck.data.timeline import YEAR, Timeline
from portcheck.errors import PortcheckError
from portcheck.model.adapter import residuals_of
from portcheck.model.effects import AddCandidate, AddDays
from portcheck.model.linearised import linearised
from portcheck.numerics import Array


def future_regressors(
    backend: Backend, fit: Any, exog: Any, steps: int, *, spare: bool
) -> Array | None:
    """Return them, one a column. If `spare`, the user may give regressors that the fit lacks."""
    added, past = backend.added, backend.timeline()
    held = backend.exog_of(fit)
    held = pd.DataFrame() if held is None else pd.DataFrame(held)
    own = [str(name) for name in held.columns[: held.shape[1] - len(added.names)]]
    chosen = [*dict.fromkeys(each.name for each in added.changes if isinstance(each, AddCandidate))]
    fitted = past.times <= 0
    rows = residuals_of(backend.model).time.timeline(np.arange(past.times[0], steps + 1))
    ahead = rows._replace(
        times=rows.times[-steps:], dates=None if rows.dates is None else rows.dates[-steps:]
    )
    given = _given(exog, [*own, *chosen], ahead, len(added.names), spare)
    if not added.names:
        return np.transpose(given) if given else None
    names = [*[*past.known][: len(past.known) - len(chosen)], *chosen][::-1]
    known = {
        name: np.append(past.known[name][fitted], new)
        for name, new in zip(names, given[::-1], strict=False)
    }
    polynomial = np.ones(1)
    if backend.beside_lags and backend.spec.lags:
        polynomial = linearised(backend.model).response[: max(backend.spec.lags) + 1]
    columns = added_columns(added.changes, rows._replace(known={**past.known, **known}), polynomial)
    if lost := [name for name in added.names if name not in columns]:
        raise PortcheckError(f"The look gives no column {lost[0]} on the dates to be forecast.")
    _warn_of_holidays(backend, ahead)
    return np.transpose([*given[: len(own)], *(columns[name][-steps:] for name in added.names)])


def _given(exog: Any, names: list[str], ahead: Timeline, added: int, spare: bool) -> list[Array]:
    """Return the user's regressors: by name and by date where they have them, and else in order.

    Unnamed ones may be followed by values for up to `added` of portcheck's, which are not needed.
    """
    steps, count = len(ahead.times), len(names)
    if not count and (exog is None or spare):
        return []
    if not count + added:
        raise PortcheckError("The model has no regressors of yours. Leave exog out.")
    wanted = (
        f"exog must give the model's {count} regressor{'' if count == 1 else 's'} for {steps} rows"
    )
    wanted += f" ({', '.join(names)})" if count else ""
    if exog is None:
        raise PortcheckError(f"{wanted}.")
    table = read_table(np.atleast_1d(exog) if np.isscalar(exog) else exog, "exog").rename(
        columns=str
    )
    if steps == 1 and table.shape == (count, 1) and table.columns[0] not in names:
        table = table.T.rename(columns=str)
    if (positions := rows_by_date(table.index, ahead)) is not None and positions.min() >= 0:
        table = table.iloc[positions]
    if set(names) <= set(table.columns):
        table = table[names]
    if len(table) != steps or not count <= table.shape[1] <= count + added * (not spare):
        raise PortcheckError(f"{wanted}, but has the shape {table.shape}.")
    values = [numbers(table.iloc[:, at], "exog") for at in range(count)]
    if np.isnan(values).any():
        raise PortcheckError(f"{wanted}, with none missing.")
    return values


def _warn_of_holidays(backend: Backend, ahead: Timeline) -> None:
    """Warn if a list of holidays ends before a day of the forecast that was one a year earlier."""
    given = {each.given for each in backend.added.changes if isinstance(each, AddDays)}
    for holidays in filter(None, given):
        first, after = ahead.spans()
        days = np.arange(first[0], after[-1])
        if holidays.last is not None and len(beyond := days[days > holidays.last]):
            earlier = beyond - int(YEAR)
            if Holiday(holidays).on(earlier).any() or earlier[-1] > holidays.last:
                warnings.warn(
                    f"The holidays that were given end on {holidays.last}, so later ones are "
                    "forecast as ordinary days. Give their future dates too.",
                    stacklevel=4,
                )
