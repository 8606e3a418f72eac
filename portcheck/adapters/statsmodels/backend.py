"""What the backends of statsmodels' models share."""

from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from statsmodels.tsa.arima.model import ARIMA

from portcheck.adapters.backend import TWO_STEPS, Backend
from portcheck.model.changes import AddRegressors, Change, TakeLogs

ITERATIONS = 200
_TRENDS = {(): "n", (0,): "c", (1,): "t", (0, 1): "ct", (0, 1, 2): "ctt"}


class StatsmodelsBackend(Backend):
    """A model of statsmodels that takes regressors."""

    takes: ClassVar[tuple[type[Change], ...]] = (TakeLogs, AddRegressors)
    garch = TWO_STEPS.format("fit.resid")


def trend_argument(powers: Collection[int]) -> str | list[int]:
    """Return the `trend` that has these powers of time."""
    return _TRENDS.get(tuple(sorted(powers))) or [int(k in powers) for k in range(max(powers) + 1)]


def trend_powers(trend: Any) -> frozenset[int]:
    """Return the powers of time in a `trend`, which is a name or one flag a power."""
    if trend is None or isinstance(trend, str):
        return frozenset(next((key for key, name in _TRENDS.items() if name == trend), ()))
    return frozenset(np.flatnonzero(trend).tolist())


def calendar_options(model: Any) -> dict[str, Any]:
    """Return the dates and frequency of a model, which the user may have given apart from y."""
    if not model._index_dates or model._index_generated:
        return {}
    apart = not isinstance(model.data.orig_endog, pd.Series | pd.DataFrame)
    return {"dates": model._index} if apart else {"freq": model._index_freq}


def fixed_values(fit: Any, model: Any) -> dict[str, float]:
    """Return the parameters that the user fixed, of those that a new model has."""
    values = dict(zip(fit.model.param_names, np.asarray(fit.params), strict=True))
    renamed = {name: name for name in model.param_names}
    if isinstance(model, ARIMA):  # it numbers an array's regressors after the powers of time
        old, new = (_regressors(each) for each in (fit.model, model))
        renamed |= {name: new.get(place) for place, name in old.items()}
    return {
        renamed[name]: values[name] for name in fit.fixed_params if renamed.get(name) is not None
    }


def _regressors(model: Any) -> dict[tuple[str, int], Any]:
    """Return the names of ARIMA's regressors, by their power of time or their place in `exog`."""
    powers = [("trend", int(power)) for power in model._spec_arima.trend_terms]
    places = [*powers, *(("exog", place) for place in range(model.k_exog))]
    return dict(zip(places, model.param_names[: model.k_trend + model.k_exog], strict=True))


def search_options(fit: Any) -> dict[str, Any]:
    """Return the optimiser of a state-space fit, with enough iterations for a larger model."""
    settings = getattr(fit, "mle_settings", None) or {}
    iterations = max(settings.get("maxiter", 0), ITERATIONS)
    return {"method": settings.get("optimizer", "lbfgs"), "maxiter": iterations, "disp": False}
