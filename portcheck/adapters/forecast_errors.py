"""Errors on new data, from any source and at any horizon."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from portcheck.adapters.backend import Backend
from portcheck.adapters.forecasters.libraries import as_pandas
from portcheck.adapters.intervals import checked_bounds, coverage_level
from portcheck.adapters.library import require_varying_errors
from portcheck.data.inputs import as_series, in_time_order, labelled, labels_of
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter
from portcheck.model.residuals import Bounds
from portcheck.model.traits import Traits
from portcheck.notes import Code, Note
from portcheck.numerics import Array
from portcheck.options import whole_number

_OVERLAP = Note(
    "Forecasts of several steps overlap, so even the best have correlated errors. This p-value "
    "does not allow for that, and is far too small. The default report does.",
    Code.OVERLAP,
)


class ErrorsBackend(Backend):
    """Words for forecasts whose model is not at hand."""

    elsewhere = {
        **dict.fromkeys(("ar", "ma"), "a model with more AR or MA terms"),
        **dict.fromkeys(("seasonal", "harmonics"), "a model with that season"),
        "constant": "a drift or trend in the model, or adding that mean error to them",
        "trend": "fitting the model again more often, or to recent rows",
        "garch_order": "intervals that follow recent errors",
        "event": "finding its cause, and giving the model {words} if that may recur",
    }


class ForecastErrors(ModelAdapter):
    r"""Forecasts of data that the model had not seen, to be tested for being the best possible.

    Parameters
    ----------
    actual, forecast : array_like
        The values and their forecasts, a row for each time. NaN marks a gap. With pandas, a
        forecast has the label of the time that it is for, and `actual` may have further rows.
    horizon : int, optional
        How many rows ahead each forecast was made.
    variance : array_like or float, optional
        The variance that each forecast gave its error.
    intervals : mapping, optional
        The bounds of each interval under its level, as in ``{0.95: (lower, upper)}``.

    Notes
    -----
    The error of an optimal forecast has mean zero given all that was known when it was made
    (Mincer and Zarnowitz, 1969). So the ``mean`` question looks for bias, for correlation from lag
    `horizon` on, and for errors that the forecast itself predicts. With `variance` or `intervals`,
    a second question asks whether they hold: for intervals, how often they miss, and whether misses
    cluster or follow the season. Errors fewer than `horizon` rows apart share shocks, which the
    default report allows for and the named tests do not.

    The forecasts are judged as they are: an error in the parameters behind them counts as a fault.

    Examples
    --------
    >>> import numpy as np
    >>> import portcheck as pc
    >>> walk = np.random.default_rng(0).standard_normal(304).cumsum()
    >>> pc.diagnose(pc.ForecastErrors(walk[4:], walk[:-4], horizon=4)).rejected
    False
    >>> pc.diagnose(pc.ForecastErrors(walk[4:], walk[:-4] + 2, horizon=4))["mean"].leading
    'bias'
    >>> narrow = {0.95: (walk[:-4] - 2, walk[:-4] + 2)}
    >>> report = pc.diagnose(pc.ForecastErrors(walk[4:], walk[:-4], 4, intervals=narrow))
    >>> report["variance"].leading, round(report["variance"].looks["coverage"].details["factor"])
    ('coverage', 2)
    """

    def __init__(
        self,
        actual: ArrayLike,
        forecast: ArrayLike,
        horizon: int = 1,
        variance: ArrayLike | None = None,
        intervals: Mapping[float, tuple[ArrayLike, ArrayLike]] | None = None,
    ) -> None:
        horizon = whole_number("horizon", horizon, 1)
        given = {"actual": actual, "forecast": forecast}
        if variance is not None and not np.isscalar(variance):
            given["variance"] = variance
        names = _bound_names(intervals)
        for level, pair in names.items():
            for name, bound in zip(pair, (intervals or {})[level], strict=True):
                given[name] = (
                    np.full(np.shape(forecast)[:1], bound) if np.isscalar(bound) else bound
                )
        table = _aligned(given)
        self._forecast = table["forecast"].to_numpy()
        self._given = None if variance is None else np.asarray(table.get("variance", variance))
        self.traits = Traits("forecasts", errors="martingale")
        if self._given is not None:
            self.traits = Traits("forecasts", volatility="given")
        known = (
            table["actual"].where(table["forecast"].notna()).rename(getattr(actual, "name", None))
        )
        labelled = not isinstance(table.index, pd.RangeIndex) or labels_of(forecast) is not None
        span = min(horizon, len(table))
        self._record(horizons=np.full(len(table), span), span=span, backend=ErrorsBackend)
        super().__init__(
            known if labelled else known.to_numpy(), (), name=f"{horizon}-step forecasts"
        )
        require_varying_errors((self.endog - self._forecast)[self._rows], self.endog[self._rows])
        bounds = (Bounds(float(key), *table[pair].to_numpy().T) for key, pair in names.items())
        self._record(intervals=checked_bounds(self, bounds))
        if self._given is not None:
            self._given = np.broadcast_to(as_series(np.ravel(self._given), "variance"), len(table))
            if not (self._given[self._rows] > 0).all():
                raise PortcheckError("variance must be positive wherever there is a forecast.")

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        """Warnings about the errors; the default report takes out the one on overlap."""
        return (*super()._notes, _OVERLAP) if self._origin.span > 1 else super()._notes

    def moments(self, params: Array, y: Array) -> tuple[ArrayLike, ArrayLike]:
        """Return the forecasts, and the given variance or else the mean squared error."""
        if self._given is not None:
            return self._forecast, self._given
        return self._forecast, np.mean(np.square(y - self._forecast)[self._rows])

    def simulate(self, shocks: Array) -> Array:
        """Return the forecasts plus the shocks, with the same gaps."""
        y = self.endog.copy()
        y[self._rows] += np.sqrt(self.variance) * shocks[self._rows] - self.residuals
        return y


def _bound_names(intervals: Any) -> dict[float, list[str]]:
    """Check the form of `intervals`, and name the two bounds of each."""
    if intervals is None:
        return {}
    if not isinstance(intervals, Mapping) or not all(
        isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2
        for pair in intervals.values()
    ):
        raise PortcheckError(
            "Give intervals as {level: (lower, upper)}, with a level such as 0.95."
        )
    stated = {key: coverage_level("The level of an interval", key) for key in intervals}
    return {
        key: [f"The {side} {100 * level:g}% bound" for side in ("lower", "upper")]
        for key, level in stated.items()
    }


def _aligned(given: dict[str, Any]) -> pd.DataFrame:
    """Return the columns on the forecast's rows: oldest first, or in the order of the actuals."""
    given = {name: as_pandas(labelled(values, name)) for name, values in given.items()}
    labels = {name: labels_of(values) for name, values in given.items()}
    index = next(
        (labels[name] for name in ("forecast", "actual") if labels[name] is not None), None
    )
    if (own := labels["actual"]) is not None and index is not None and own.is_unique:
        index = index[own.get_indexer(index).argsort(kind="stable")] if index.is_unique else index
    rows, columns = len(given["forecast"]) if np.ndim(given["forecast"]) else 0, {}
    for name, values in given.items():
        own = labels[name]
        if own is not None and index is not None and not own.equals(index):
            if not (own.is_unique and index.isin(own).all()):
                raise PortcheckError(
                    f"{name} and forecast have different indexes. Label each forecast with the "
                    "time that it is for, not the time at which it was made."
                )
            values = values.iloc[own.get_indexer(index)]
        columns[name] = as_series(values if own is None else values.to_numpy(), name)
        if len(columns[name]) != rows:
            raise PortcheckError(
                f"{name} has {len(columns[name])} values and forecast has {rows}. Give one of each "
                "for every time."
            )
    if index is not None and len(index) != rows:
        raise PortcheckError(f"actual has {len(index)} values and forecast has {rows}.")
    return in_time_order(pd.DataFrame(columns, index), "The forecasts")
