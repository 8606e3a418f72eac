"""Fit a state-space model by maximum likelihood, where statsmodels' own search may fail."""

from typing import Any

import numpy as np
from statsmodels.tsa.arima.model import ARIMA

from portcheck.adapters.library import convergence_warnings
from portcheck.adapters.statsmodels import kalman
from portcheck.adapters.statsmodels.backend import fixed_values, search_options
from portcheck.errors import RefitError
from portcheck.numerics import Array
from portcheck.parallel import silenced_warnings

# Where a draft keeps the `cov_type` that the user chose.
DEFERRED = "deferred_cov_type"
# statsmodels' search works well on a series whose steps are within this factor of one.
_ORDINARY = 10.0
_UNITLESS, _VARIANCES = ("ar.", "ma.", "frequency.", "damping."), ("sigma2", "var.")


def estimate(fit: Any, model: Any, maximum: Array | None, *, draft: bool) -> Any:
    """Fit a new model with the optimiser, fixed values and covariance of `fit`.

    The `maximum` may be known already. A `draft` then lacks the smoother and the standard errors.
    """
    with model.fix_params(fixed := fixed_values(fit, model)):
        if maximum is None and not fixed:
            maximum = _in_other_units(fit, model)
        if maximum is None:
            new = _searched(fit, model)
        elif draft:
            new = model.filter(maximum, cov_type="none")
            new.mle_retvals = {"converged": True}
            new.mle_settings = {DEFERRED: fit.cov_type} | _settings(fit)
        else:
            # statsmodels' search would take a pass of the filter for each parameter at each step,
            # and with skipped lags can leave the stationary models.
            new = _fitted(fit, model, maximum, method="lbfgs", pgtol=np.inf)
    if _height(new) == -np.inf:
        raise RefitError("statsmodels' optimiser left the stationary models. Try fewer lags.")
    return new


def is_draft(fit: Any) -> bool:
    """Say whether a fit is one."""
    return DEFERRED in _settings(fit)


def _settings(fit: Any) -> dict[str, Any]:
    return getattr(fit, "mle_settings", None) or {}


def _fitted(fit: Any, model: Any, start: Array | None, **changed: Any) -> Any:
    """Return statsmodels' result, or None if its search stepped onto a unit root."""
    cov_type = changed.pop("cov_type", _settings(fit).get(DEFERRED, fit.cov_type))
    if cov_type == "oim" and len(fixed_values(fit, model)) == model.k_params:
        cov_type = "opg"  # statsmodels cannot invert an empty matrix
    search = search_options(fit) | changed
    options = {"method_kwargs": search} if isinstance(model, ARIMA) else search
    options |= {"includes_fixed": start is not None, "cov_type": cov_type}
    try:
        return model.fit(start, **options)
    except np.linalg.LinAlgError:
        return None


def _searched(fit: Any, model: Any, **changed: Any) -> Any:
    """Search again, without derivatives, if the first search gives up or finds no valid model."""
    first = _fitted(fit, model, None, **changed)
    if (valid := _height(first) > -np.inf) and not convergence_warnings(first):
        return first
    own = dict(zip(fit.model.param_names, np.asarray(fit.params), strict=True))
    start = np.array(first.params if valid else [own.get(name, 0.0) for name in model.param_names])
    return max(_fitted(fit, model, start, method="powell", **changed), first, key=_height)


def _in_other_units(fit: Any, model: Any) -> Array | None:
    """Return the maximum from a search on the rescaled series, if its own units would stall one."""
    y = model.endog[:, 0]
    unit = float(np.std(np.diff(y[~np.isnan(y)])))
    if not unit or 1 / _ORDINARY < unit < _ORDINARY or model.ssm.filter_concentrated:
        return None
    scaled = kalman.rebuild(model, y / unit, unit**-2)
    with silenced_warnings():
        found = _searched(fit, scaled, cov_type="none")
    if _height(found) == -np.inf or convergence_warnings(found):
        return None
    powers = [
        0 if name.startswith(_UNITLESS) else 1 + name.startswith(_VARIANCES)
        for name in scaled.param_names
    ]
    return np.asarray(found.params) * unit ** np.array(powers)


def _height(fit: Any) -> float:
    """Return the log-likelihood, which statsmodels gives as 0 or NaN for no valid model."""
    return float(fit.llf) if fit and np.isfinite(fit.llf) and fit.llf else -np.inf
