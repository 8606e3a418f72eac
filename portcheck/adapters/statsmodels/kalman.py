"""Rebuild a statsmodels state-space model, and run its filter."""

import copy
import inspect
import threading
from collections import Counter
from functools import cache
from typing import Any

import numpy as np
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.statespace import kalman_filter
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.sarimax import SARIMAX

from portcheck.numerics import Array

# The states and their covariances take memory of the order of rows times states squared.
_NO_STATES = (
    kalman_filter.MEMORY_NO_PREDICTED
    | kalman_filter.MEMORY_NO_FILTERED
    | kalman_filter.MEMORY_NO_SMOOTHING
)
# A model holds the parameters that it is filtered at, and threads may share one.
_FILTERING = threading.Lock()


def rebuild(model: Any, y: Array, scale: float = 1.0, later_exog: Any = None) -> Any:
    """Return a new model of the same form on `y`, which is on the scale of `model.endog`.

    `scale` multiplies the initial variances, which a concentrated model gives relative to it.
    If `y` runs on past the model's rows, `later_exog` holds any regressors of the further ones.
    """
    exog, options = model.exog, forgotten_options(model)
    if isinstance(model, ARIMA):  # it keeps its trend in the first columns of exog
        exog = None if exog is None or exog.shape[1] == model.k_trend else exog[:, model.k_trend :]
    if later_exog is not None:
        exog = np.vstack([exog, later_exog])
    if isinstance(model, SARIMAX):
        options["concentrate_scale"] = False
        options["validate_specification"] = False  # after extend(), a dummy may be constant
        if model.simple_differencing:  # endog and exog are differenced already
            seasonal = model.seasonal_order
            options["simple_differencing"] = False
            options["order"] = (model.order[0], 0, model.order[2])
            options["seasonal_order"] = (seasonal[0], 0, *seasonal[2:])
    # clone() garbles the options that a model only passes on to its filter.
    source = copy.copy(model)
    source._init_keys = [key for key in model._init_keys if key in _own_options(model.__class__)]
    clone = source.clone(np.array(y), exog=None if exog is None else np.array(exog), **options)
    clone.ssm.initialization = _copied(model.ssm.initialization, scale)
    clone.loglikelihood_burn = model.loglikelihood_burn
    clone.ssm.filter_timing = model.ssm.filter_timing
    clone.ssm.tolerance = 0  # on tiny data the filter would settle too early
    return clone


def forgotten_options(model: Any) -> dict[str, Any]:
    """Return the options of a model that its `clone` loses."""
    if isinstance(model, ARIMA):
        return {"trend_offset": model._spec_arima.trend_offset}
    options = {"use_exact_diffuse": model.use_exact_diffuse}
    if not isinstance(model, SARIMAX):
        frequencies = np.maximum(model.cycle_frequency_bound, 1e-300)
        options["cycle_period_bounds"] = 2 * np.pi / frequencies[::-1]
    return options


@cache
def _own_options(kind: Any) -> set[str]:
    """Return the named arguments of a model class, and of its ancestors."""
    ancestors = kind.__mro__[: kind.__mro__.index(MLEModel)]
    return {name for each in ancestors for name in inspect.signature(each.__init__).parameters}


def run_filter(model: Any, params: Array, *, gain: bool = False) -> Any:
    """Filter at real parameters, keeping every row's forecast but not the states."""
    memory = _NO_STATES if gain else _NO_STATES | kalman_filter.MEMORY_NO_GAIN
    with _FILTERING:
        model.update(params)
        return model.ssm.filter(conserve_memory=memory)


def forecasts(model: Any, params: Array) -> tuple[Array, Array]:
    """Return the observed rows' forecasts and variances, at real or complex parameters."""
    memory, complex_step = _NO_STATES | kalman_filter.MEMORY_NO_GAIN, np.iscomplexobj(params)
    with _FILTERING:
        model.update(params, complex_step=complex_step)
        # filter() would go on to build a results object.
        filtered = model.ssm._filter(conserve_memory=memory, complex_step=complex_step)
        return np.array(filtered.forecast)[0], np.array(filtered.forecast_error_cov)[0, 0]


def responses(model: Any, params: Array, columns: Array, *, inverse: bool) -> Array:
    """Return the changes in the series from rows of changes in its errors, or the `inverse`.

    The gain does not depend on the data, so one pass of the filter serves any number of rows,
    and the model keeps the last.
    """
    known = getattr(model, "_portcheck_gains", None)
    if known is None or not np.array_equal(known[0], params):
        known = model._portcheck_gains = params.copy(), *_gains(model, params)
    _, gains, design, transition = known
    given, state = columns.T[..., None], np.zeros((len(columns), len(transition)))
    found = np.empty(given.shape)
    for time, (gain, loading) in enumerate(zip(gains, design[..., None], strict=True)):
        forecast = state @ loading
        found[time] = given[time] - forecast if inverse else given[time] + forecast
        state = state @ transition + (found if inverse else given)[time] * gain
    return found[..., 0].T


def _gains(model: Any, params: Array) -> tuple[Array, Array, Array]:
    """Return each row's Kalman gain and loadings, and the transposed transition."""
    filtered = run_filter(model, params, gain=True)
    gains = np.nan_to_num(filtered.kalman_gain[:, 0].T) * ~np.isnan(model.endog)
    transition = filtered.transition[:, :, 0].real.T.copy()
    # While some state is unknown, statsmodels gives the gain before the transition.
    gains[: filtered.nobs_diffuse] = gains[: filtered.nobs_diffuse] @ transition
    return gains, np.broadcast_to(filtered.design[0].T.real.copy(), gains.shape), transition


def start_blocks(model: Any) -> list[Any]:
    """Return the blocks of the initial state."""
    start = model.ssm.initialization
    return list(start.blocks.values()) or [start]


def start_kinds(model: Any) -> Counter[str]:
    """Count the states that start as "stationary", "known", "diffuse" and so on."""
    blocks = start_blocks(model)
    return Counter(block.initialization_type for block in blocks for _ in range(block.k_states))


def diffuse_rows(model: Any, params: Array) -> Array:
    """Flag the observed rows that have no forecast, because a state is still unknown."""
    exact = rebuild(model, model.endog[:, 0])
    exact.ssm.initialization = _copied(model.ssm.initialization, exact=True)
    exact.update(params)
    unknown = exact.ssm.filter().forecasts_error_diffuse_cov[0, 0]
    return (unknown > 1e-9) & ~np.isnan(model.endog[:, 0])


def _copied(start: Any, scale: float = 1.0, *, exact: bool = False) -> Any:
    """Copy an initial state without its compiled parts, which do not survive pickling."""
    copied = Initialization(
        start.k_states, approximate_diffuse_variance=scale * start.approximate_diffuse_variance
    )
    kind = start.initialization_type
    if kind is None:
        for states, block in start.blocks.items():
            copied.set((states[0], states[-1] + 1), _copied(block, scale, exact=exact))
    elif kind == "known":
        copied.set(None, kind, constant=start.constant, stationary_cov=scale * start.stationary_cov)
    elif kind == "approximate_diffuse" and not exact:
        copied.set(None, kind, constant=start.constant)
    else:
        copied.set(None, kind.removeprefix("approximate_"))
    return copied
