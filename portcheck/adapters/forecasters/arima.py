"""An ARIMA fit in the form that R's has, read through statsmodels' filter at its parameters."""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.sarimax import SARIMAX

from portcheck.adapters.fitted import UNKNOWN_FIT, FittedValues, season
from portcheck.adapters.library import require_reproduced
from portcheck.adapters.statsmodels.statespace import StateSpaceAdapter
from portcheck.model.adapter import ModelAdapter, amended, residuals_of
from portcheck.model.changes import arima_orders
from portcheck.model.traits import Traits, written_lags
from portcheck.numerics import Array
from portcheck.parallel import silenced_warnings

_TERMS = ("ar", "ma", "sar", "sma")


def read_arima(fit: Mapping[str, Any], *, conditional: bool) -> ModelAdapter:
    """Return the adapter of statsforecast's ARIMA, fitted by `conditional` sums of squares or not.

    A coefficient that was fixed at zero is a lag that the model lacks.
    """
    # The automatic search drops missing values at the start, but keeps them in x.
    theirs = np.array(fit["residuals"], dtype=float)
    y = np.array(fit["x"], dtype=float)[-len(theirs) :]
    free = dict(zip(fit["coef"], fit["mask"], strict=True))
    values = {name: value for name, value in fit["coef"].items() if free[name] or value}
    lags = [
        tuple(int(name[len(term) :]) for name in values if re.fullmatch(rf"{term}\d+", name))
        for term in _TERMS
    ]
    period, diff, seasonal_diff = fit["arma"][4:]
    traits = Traits("ARIMA", lags[0], lags[1], lags[2], lags[3], diff, seasonal_diff)
    traits = replace(traits, period=season(period) if seasonal_diff or lags[2] or lags[3] else 0)
    terms = [f"{term}{lag}" for term, listed in zip(_TERMS, lags, strict=True) for lag in listed]
    regressors = _regressors(fit, len(y))[[name for name in values if name not in terms]]
    params = np.array([values[name] for name in (*regressors, *terms)] + [1.0])
    startup = max(int((~np.isnan(y)).sum() - fit["nobs"]), fit["n_cond"])
    ar, ma = np.append(1.0, -fit["model"]["phi"]), np.append(1.0, fit["model"]["theta"])
    if fit["distribution"] != "normal" or np.abs(np.roots(ar)).max(initial=0.0) >= 1:
        ar = np.convolve(ar, np.append(1.0, -fit["model"]["delta"]))
        fitdf = sum(bool(free[name]) for name in terms)
        return FittedValues(
            y,
            y - theirs,
            _name(traits),
            traits,
            response=(ar, ma),
            fitdf=fitdf,
            startup=startup,
            notes=(UNKNOWN_FIT,),
        )
    params[-1] = np.nanmean(np.square(theirs[~np.isnan(y)][startup:]))
    twin = _twin(y, regressors, traits, all(free[name] for name in terms))
    estimated = np.array([free[name] for name in (*regressors, *terms)] + [True])
    fixed = zip(np.array(twin.param_names)[~estimated], params[~estimated], strict=True)
    with silenced_warnings(), twin.fix_params(dict(fixed)):
        result = twin.filter(params, includes_fixed=True, cov_type="none")
    # Code 2 is a loss of precision, which the library reports at most of its optima.
    result.mle_retvals = {"converged": fit["code"] != 1}
    model = StateSpaceAdapter(result)
    if not conditional:
        require_reproduced(_agrees(model, theirs))
    model.name = _name(traits)
    criteria = None if conditional else {"aic": float(fit["aic"]), "bic": float(fit["bic"])}
    return amended(model, criteria=criteria)


def _regressors(fit: Mapping[str, Any], rows: int) -> pd.DataFrame:
    """Return the regressors by name: xreg has any drift, but no constant."""
    names = [name for name in fit["coef"] if name == "drift" or name.startswith("ex_")]
    frame = pd.DataFrame(fit["xreg"] if names else np.empty((rows, 0)), columns=names, dtype=float)
    return frame.assign(intercept=1.0)


def _twin(y: Array, regressors: pd.DataFrame, traits: Traits, all_free: bool) -> Any:
    build = partial(
        SARIMAX,
        y,
        regressors if regressors.shape[1] else None,
        **arima_orders(traits),
        use_exact_diffuse=True,
    )
    if all_free:
        return build()
    # statsmodels fixes one term only where it enforces nothing, and then changes how it starts.
    twin = build(enforce_stationarity=False, enforce_invertibility=False)
    twin.ssm.initialization = build().ssm.initialization
    return twin


def _agrees(model: ModelAdapter, theirs: Array) -> bool:
    """Compare with the library's residuals, which are innovations scaled to one variance.

    Its diffuse start has a million times that variance, and so leaks millionths of the level.
    """
    deviation = np.sqrt(model.params[-1])
    allowance = 0.01 * deviation + 1e-4 * np.nanmax(np.abs(model.endog)) * bool(model.startup)
    return bool(
        (
            np.abs(deviation * model.std_residuals - theirs[residuals_of(model).rows]) <= allowance
        ).all()
    )


def _name(terms: Traits) -> str:
    name = f"ARIMA({written_lags(terms.ar)},{terms.diff},{written_lags(terms.ma)})"
    if not terms.period:
        return name
    ar, ma = written_lags(terms.seasonal_ar), written_lags(terms.seasonal_ma)
    return f"{name}({ar},{terms.seasonal_diff},{ma})[{terms.period}]"
