"""The regressors that portcheck adds to a fit: their values, and the record that a fit keeps."""

from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from portcheck.data.timeline import Timeline
from portcheck.errors import PortcheckError
from portcheck.model.changes import AddRegressors
from portcheck.model.effects import AddCandidate
from portcheck.model.residuals import Added
from portcheck.numerics import Array

_RECORD = "_portcheck_added"


class _Unsaved(tuple):
    """A record that pickles as nothing, so that a saved fit opens without portcheck."""

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, ()


def record(fit: Any, added: Added) -> None:
    """Leave with a new fit the record of what was added to it."""
    setattr(getattr(fit, "_results", fit), _RECORD, _Unsaved(added))


def recorded(fit: Any) -> Added:
    """Return that record; an empty one for any other fit."""
    return Added(*getattr(getattr(fit, "_results", fit), "__dict__", {}).get(_RECORD, ()))


def named(pairs: Iterable[tuple[Any, Array]], taken: Iterable[str] = ()) -> dict[str, Array]:
    """Put columns under their names, numbering those that repeat or are `taken`."""
    found: dict[str, Array] = {}
    for name, column in pairs:
        names = (str(name) if number == 1 else f"{name} #{number}" for number in count(1))
        found[next(each for each in names if each not in found and each not in taken)] = column
    return found


def added_columns(
    changes: Iterable[AddRegressors], rows: Timeline, polynomial: Any = (1.0,)
) -> dict[str, Array]:
    """Return the columns of some changes. Those that move the series pass through `polynomial`."""
    pairs, own = [], set(rows.known)
    for change in changes:
        own -= {change.name} if isinstance(change, AddCandidate) else set()
        for name, column in change.columns(rows).items():
            if change.moves_series and len(polynomial) > 1:
                name, column = change.filtered(name, column, polynomial)
            pairs.append((name, column))
    return named(pairs, own)


class NewData(NamedTuple):
    """A change to the data: any logs, and `columns` in place of the last `replaced` regressors."""

    logs: bool
    replaced: int
    columns: Mapping[str, Array]

    def __call__(self, y: Any, x: Any, rows: Array | slice = slice(None)) -> tuple[Any, Any]:
        """Return a series and its regressors in their own containers. They hold these `rows`."""
        if self.logs and np.nanmin(y) <= 0:
            raise PortcheckError("Logs need a positive series, and this one is not.")
        if self.replaced:
            x = x.iloc[:, : -self.replaced] if hasattr(x, "iloc") else x[:, : -self.replaced]
            x = x if x.shape[1] else None
        if self.columns:
            added = pd.DataFrame({name: column[rows] for name, column in self.columns.items()})
            if isinstance(labelled := y if x is None else x, pd.Series | pd.DataFrame):
                added.index = labelled.index
                x = added if x is None else pd.concat([x, added], axis=1)
            else:
                x = added.to_numpy() if x is None else np.column_stack([x, added])
        return np.log(y) if self.logs else y, x
