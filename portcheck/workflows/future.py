"""The rows to be forecast, and a fit's regressors on them: the user's own, and the added ones."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.added import added_columns
from portcheck.adapters.backend import Backend
from portcheck.data.holidays import Holiday
from portcheck.data.tables import candidate_name, numbers, read_table, rows_by_date
from portcheck.data.timeline import YEAR, Timeline
from portcheck.errors import PortcheckError
from portcheck.model.adapter import residuals_of
from portcheck.model.effects import AddCandidate, AddDays
from portcheck.numerics import Array
from portcheck.reporting.summary import listed


class Future:
    """The next rows of a fit, given the user's regressors on them and any labels of theirs.

    Attributes
    ----------
    labels : pandas.Index
        Their labels.
    rows : Timeline
        The library's rows up to the last that was fitted, and then these.
    """

    def __init__(
        self, backend: Backend, fit: Any, steps: int, exog: Any, labels: Any = None
    ) -> None:
        self.backend, self.steps, time = backend, steps, residuals_of(backend.model).time
        self.past, self.labels = backend.timeline(), time.following(steps, backend.rows)
        self.rows = time.timeline(np.arange(self.past.times[0], steps + 1))
        held, added = backend.exog_of(fit), backend.added
        names = [] if held is None else [*map(str, pd.DataFrame(held).columns)]
        self.own = names[: len(names) - len(added.names)]
        self.chosen = [
            *dict.fromkeys(each.name for each in added.changes if isinstance(each, AddCandidate))
        ]
        self.table = None
        exog = _with_candidates_named(exog, self.chosen)
        if isinstance(exog, pd.DataFrame) and [*map(str, exog)] == self.own + self.chosen:
            exog = exog.set_axis(pd.RangeIndex(exog.shape[1]), axis=1)  # their names may repeat
        if exog is not None:
            self.table = read_table(np.atleast_1d(exog) if np.isscalar(exog) else exog, "exog")
            self._follow(self.table.index)
        if labels is not None:
            self._follow(labels)
            self.labels = labels

    def _follow(self, dates: pd.Index) -> None:
        """Take the dates of the regressors, if the series' own do not tell its closed days."""
        time = residuals_of(self.backend.model).time
        if not (
            isinstance(dates, pd.DatetimeIndex) and time.has_closures and len(dates) == self.steps
        ):
            return
        whole = self.rows.dates[: -self.steps].append(dates)
        if (
            isinstance(whole, pd.DatetimeIndex)
            and whole.is_monotonic_increasing
            and whole.is_unique
        ):
            self.labels, self.rows = dates.rename(self.labels.name), self.rows._replace(dates=whole)

    @property
    def ahead(self) -> Timeline:
        """The rows to be forecast."""
        dates = None if self.rows.dates is None else self.rows.dates[-self.steps :]
        return self.rows._replace(times=self.rows.times[-self.steps :], dates=dates)

    def regressors(self, *, spare: bool) -> Array | None:
        """Return them, one a column. If `spare`, the user may give some that the fit lacks."""
        backend, past, given = self.backend, self.past, self._given(spare)
        if not backend.added.names:
            return np.transpose(given) if given else None
        # The user's own regressors are the last of the library's, and the candidates follow them.
        known = dict(past.known)
        for name, values in zip([*known][::-1], given[::-1], strict=False):
            known[name] = np.append(known[name][past.times <= 0], values)
        columns = added_columns(
            backend.added.changes, self.rows._replace(known=known), backend.polynomial()
        )
        if lost := [name for name in backend.added.names if name not in columns]:
            raise PortcheckError(f"The look gives no column {lost[0]} on the dates to be forecast.")
        self._warn_of_holidays()
        added = (columns[name][-self.steps :] for name in backend.added.names)
        return np.transpose([*given[: len(self.own)], *added])

    def _given(self, spare: bool) -> list[Array]:
        """Return the user's regressors: by name and by date where they have them, else in order.

        They may be followed by values for portcheck's, which are not needed.
        """
        names, table, steps = [*self.own, *self.chosen], self.table, self.steps
        count, most = len(names), len(self.own) + len(self.backend.added.names)
        if not count and (table is None or spare):
            return []
        if not most:
            raise PortcheckError("The model has no regressors of yours. Leave exog out.")
        wanted = f"exog must give the model's {count} regressor{'' if count == 1 else 's'}"
        wanted += f" for {steps} rows" + (f" ({', '.join(names)})" if count else "")
        if table is None:
            raise PortcheckError(f"{wanted}.")
        if steps == 1 == table.shape[1] and len(table) > 1 and [*map(str, table)] != names:
            table = table.T  # one row, as a series or a list
        table = self._by_name(table, wanted)
        if (positions := self._rows_in(table.index)) is not None:
            if positions.min() < 0:
                raise PortcheckError(
                    f"{wanted}, and has no row for {self.labels[positions.argmin()]}."
                )
            table = table.iloc[positions]
        if len(table) != steps or not count <= table.shape[1] <= (count if self.chosen else most):
            raise PortcheckError(f"{wanted}, but has the shape {table.shape}.")
        values = [numbers(table.iloc[:, at], "exog") for at in range(count)]
        if np.isnan(values).any():
            raise PortcheckError(f"{wanted}, with none missing.")
        return values

    def _rows_in(self, index: pd.Index) -> Array | None:
        """Find the rows by date, or else by label; None if they have to be taken in order."""
        if (positions := rows_by_date(index, self.ahead)) is not None:
            return positions
        if index.identical(pd.RangeIndex(len(index))) and len(index) == self.steps:
            return None
        past, positions = residuals_of(self.backend.model).time.labels, None
        if index.is_unique and past is not None and index.isin([*past, *self.labels]).any():
            positions = index.get_indexer(self.labels)
        return positions

    def _by_name(self, table: pd.DataFrame, wanted: str) -> pd.DataFrame:
        """Order named columns. The fit's own may go by position, unless a name says otherwise."""
        if table.columns.identical(pd.RangeIndex(table.shape[1])):  # as an array's are
            return table
        table, names = table.rename(columns=str), [*self.own, *self.chosen]
        if not (missing := [name for name in names if name not in table]):
            return table[names]
        others = [name for name in table if name not in self.chosen]
        moved = any(
            name in others and others[at : at + 1] != [name] for at, name in enumerate(self.own)
        )
        if moved or missing[-1] in self.chosen:
            raise PortcheckError(f"{wanted}, and has no column {missing[-1]}.")
        if not all(re.fullmatch(r"x?\d+", name) for name in self.own):
            warnings.warn(f"{wanted}. It has other names, so goes by position.", stacklevel=5)
        return table[[*others, *self.chosen]]

    def _warn_of_holidays(self) -> None:
        """Warn of holidays that the fit never saw, and of a list that ends before the next."""
        given = {each.given for each in self.backend.added.changes if isinstance(each, AddDays)}
        for holidays in filter(None, given):
            first, after = self.ahead.spans()
            days = np.arange(first[0], after[-1])
            past = np.arange(self.past.spans()[0][0], first[0])
            seen, coming = (holidays.names_on(each) for each in (past, days))
            if unseen := sorted(coming - seen):
                warnings.warn(
                    f"The sample holds no {listed(unseen)}. Such a day is forecast as the other "
                    "holidays are, and its interval is too narrow.",
                    stacklevel=4,
                )
            if holidays.last is not None and len(beyond := days[days > holidays.last]):
                earlier = beyond - int(YEAR)
                if Holiday(holidays).on(earlier).any() or earlier[-1] > holidays.last:
                    warnings.warn(
                        f"The holidays that were given end on {holidays.last}, so later ones are "
                        "forecast as ordinary days. Give their future dates too.",
                        stacklevel=4,
                    )


def _with_candidates_named(exog: Any, chosen: list[str]) -> Any:
    """Give numbered columns the names under which they were chosen as candidates."""
    if isinstance(exog, pd.Series) and candidate_name(exog.name) in chosen:
        exog = exog.to_frame()
    if not isinstance(exog, pd.DataFrame):
        return exog
    names = {label: candidate_name(label) for label in exog if candidate_name(label) in chosen}
    return exog.rename(columns=names) if names else exog
