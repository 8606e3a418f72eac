"""statsforecast's models, and the StatsForecast object that holds one for each series."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from portcheck.adapters.fitted import (
    UNKNOWN_FIT,
    FittedValues,
    dummies,
    naive,
    overall_mean,
    season,
    window_mean,
)
from portcheck.adapters.forecasters.arima import read_arima
from portcheck.adapters.forecasters.libraries import (
    another_series,
    dated,
    is_a,
    training_series,
    unfitted,
    unreadable,
)
from portcheck.adapters.forecasters.statsforecast_backend import LABELS, StatsforecastBackend
from portcheck.adapters.registry import adapt
from portcheck.adapters.residuals import ResidualAdapter
from portcheck.adapters.smoothing import SmoothingAdapter, between
from portcheck.data.inputs import as_series, labels_of
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, Pending, amended
from portcheck.model.traits import Traits
from portcheck.numerics import Array

_STALLED = (
    "statsforecast's search stopped short of the maximum likelihood: it ends after 1,000 steps, "
    "and caps beta. Named tests judge its estimates, which can fail where the form is right."
)
_SMOOTHED = (
    "MSTL smooths its season over the whole sample, which correlates the residuals a season apart. "
    "So the default report tests the shorter lags alone, and says nothing of the season."
)
_WHOLE_SAMPLE = (
    "This model takes its trend or season from the whole sample, so its residuals are not forecast "
    "errors, and are correlated even when it is right: the p-values err toward small ones. To be "
    "sure, pass the frame of cross_validation() to diagnose_many."
)


def read(fit: Any, y: Any, exog: Any) -> ModelAdapter:
    """Return the adapter of one fitted model, with the dates of `y` if it is given."""
    if is_a(fit, "_StatsForecast"):
        labels, items = panel(fit)
        if len(labels) > 1:
            raise PortcheckError(
                f"This StatsForecast holds {len(labels)} fits. Pass it to diagnose_many."
            )
        return adapt(next(items))
    if getattr(fit, "model_", None) is None and not hasattr(fit, "n_y"):
        raise unfitted(fit)
    names = (ancestor.__name__ for ancestor in type(fit).__mro__)
    if (build := next((_READERS[name] for name in names if name in _READERS), None)) is None:
        raise unreadable(fit, "portcheck does not know what its fitted values hold")
    model = build(fit, y)
    if y is None and LABELS in getattr(fit, "model_", ()):
        model.traits = replace(model.traits, labels=fit.model_[LABELS])
    return StatsforecastBackend.attached(model, fit)


def panel(data: Any) -> tuple[pd.Index, Iterator[Pending]]:
    """Return each series and model of a fitted StatsForecast."""
    if not is_a(data, "_StatsForecast"):
        raise PortcheckError(f"This {type(data).__name__} is one model. Pass it to diagnose.")
    if not hasattr(data, "fitted_"):
        raise PortcheckError(
            "This StatsForecast has not been fitted: forecast() and cross_validation() keep no "
            "models. Call its fit(), or pass the frame of cross_validation()."
        )
    fits, ends, values, times = data.fitted_, data.ga.indptr, data.ga.data, data.og_dates
    if len(fits) != len(data.uids):
        raise PortcheckError("This StatsForecast was given other series after fit(). Fit it again.")
    levels = [np.asarray(data.uids), [repr(model) for model in data.models]]

    def items() -> Iterator[Pending]:
        for index, row in enumerate(fits):
            rows = slice(ends[index], ends[index + 1])
            y = pd.Series(values[rows, 0], pd.Index(times[rows]), dtype=float)
            yield from (Pending(partial(adapt, fit, y=y)) for fit in row)

    return pd.MultiIndex.from_product(levels, names=[data.id_col, "forecast"]), items()


def _arima(fit: Any, y: Any) -> ModelAdapter:
    model = read_arima(fit.model_, conditional=fit.method == "CSS")
    y = training_series(fit, y, fit.model_["x"])
    if dropped := len(y) - len(model.endog):  # the automatic search drops leading gaps
        y = pd.Series(as_series(y, "y"), labels_of(y)).iloc[dropped:]
    return dated(model, y)


def _ets(fit: Any, y: Any) -> ModelAdapter:
    """Its `residuals` are relative under multiplicative errors, and its seasons run backward."""
    found = fit.model_
    form, fitted = found["components"], np.array(found["fitted"], dtype=float)
    y = training_series(fit, y, fitted + found["actual_residuals"])
    alpha, beta, gamma, phi, level, *states = found["par"]
    values = {"alpha": alpha, "level": level}
    bounds = between("alpha", 1e-4, 0.9999) + between("phi", 0.8, 0.98)
    if form[1] != "N":
        values |= {"beta": beta / alpha, "trend": states.pop(0)}
        bounds += between("beta", min(1e-4 / alpha, 1e-3), 1.0)
    if form[2] != "N":
        values["gamma"] = gamma
        bounds += [({"gamma": 1.0}, 1e-4), ({"alpha": -1.0, "gamma": -1.0}, -1.0)]
    if form[3] == "D":
        values["phi"] = phi
    fixed = () if getattr(fit, "phi", None) is None else ("phi",)
    model = SmoothingAdapter(
        y, fitted, form[:3], values, states[::-1], fixed=fixed, bounds=bounds, family="ETS"
    )
    if found["distribution"] == "normal":
        model.stalled = _STALLED
        return model
    fitdf, notes = model.fitdf, (UNKNOWN_FIT,)
    return FittedValues(y, fitted, model.name, model.traits, fitdf=fitdf, notes=notes)


def _kept(fit: Any, y: Any) -> tuple[Any, Array]:
    """Return the series and the fitted values of a model that keeps them and its residuals."""
    fitted = np.array(fit.model_["fitted"], dtype=float)
    series = training_series(fit, y, fitted + fit.model_["residuals"])
    if y is None:  # the start-up rows have no residual, and are the next forecasts less any drift
        count = int(np.isnan(fitted).argmin())
        series[:count] = np.resize(fitted[count:], count) - fit.model_.get("slope", 0.0)
    return series, fitted


def _naive(fit: Any, y: Any) -> ModelAdapter:
    period = getattr(fit, "season_length", 1)
    return naive(_kept(fit, y)[0], type(fit).__name__, period, drift="slope" in fit.model_)


def _average(fit: Any, y: Any) -> ModelAdapter:
    return overall_mean(_kept(fit, y)[0], type(fit).__name__)


def _window(fit: Any, y: Any) -> ModelAdapter:
    y, period = training_series(fit, y), getattr(fit, "season_length", 1)
    last = as_series(y, "y")[-fit.window_size * period :]
    if not np.isclose(last.mean(), np.mean(fit.model_["mean"]), 1e-5, 1e-6 * last.std()):
        raise another_series(fit)
    return window_mean(y, type(fit).__name__, fit.window_size, period)


def _simple_smoothing(fit: Any, y: Any) -> ModelAdapter:
    """Smooth each season apart; an optimised model has a weight for each."""
    (y, fitted), period = _kept(fit, y), getattr(fit, "season_length", 1)
    alphas = np.ravel(fit.model_["alpha"])
    errors, jacobian = np.nan_to_num(as_series(y, "y") - fitted), np.zeros((len(fitted), period))
    for index, alpha in enumerate(alphas):
        rows = slice((index + len(fitted)) % period, None, period)
        if "Optimized" in type(fit).__name__ and 0.011 < alpha < 0.989:
            jacobian[rows, index] = lfilter([0, 1], [1, alpha - 1], errors[rows])
    gap, jacobian = np.zeros(period - 1), jacobian[:, jacobian.any(axis=0)]
    return FittedValues(
        y,
        fitted,
        type(fit).__name__,
        Traits("smoothing", period=season(period)),
        jacobian=jacobian,
        response=(np.r_[1, gap, -1], np.r_[1, gap, alphas.mean() - 1]),
        moving=jacobian.shape[1],
    )


def _theta(fit: Any, y: Any) -> ModelAdapter:
    """Its first errors fade from a poor start, and an additive season is left in its residuals."""
    (y, fitted), found = _kept(fit, y), fit.model_
    period, alpha = found["m"] if found.get("decompose") else 1, found["par"]["alpha"]
    if found.get("decomposition_type") == "additive":
        fitted += np.resize(found["seas_forecast"]["mean"][::-1], len(fitted))[::-1]
    errors = as_series(y, "y") - fitted
    fading = abs(errors[3]) * (1 - alpha) ** np.arange(len(errors) // 3)
    spread = np.median(np.abs(errors[len(errors) // 2 :]))
    startup = 3 + int(np.sum(fading > spread)) * bool(fading[0] > 4 * spread)
    jacobian = dummies(len(errors), period)[:, 1:] - 1 / period
    if moving := int(0.101 < alpha < 0.989):
        errors[:startup] = 0.0
        jacobian = np.column_stack([jacobian, lfilter([0, 1], [1, alpha - 1], errors)])
    traits, response = Traits("Theta", period=season(period)), ([1, -1], [1, alpha - 1])
    known: dict[str, Any] = {
        "jacobian": jacobian,
        "moving": moving,
        "response": response,
        "startup": startup,
    }
    return FittedValues(y, fitted, type(fit).__name__, traits, **known)


def _one_step(fit: Any, y: Any, note: str = UNKNOWN_FIT) -> ModelAdapter:
    fitted = np.ravel(fit.predict_in_sample()["fitted"]).astype(float)
    found = getattr(fit, "model_", {})
    kept = fitted + found["actual_residuals"] if "actual_residuals" in found else None
    y = training_series(fit, y, getattr(fit, "_y", kept))
    if len(y) != len(fitted):
        raise another_series(fit)
    traits = Traits(type(fit).__name__, period=season(getattr(fit, "season_length", 0)))
    return FittedValues(y, fitted, type(fit).__name__, traits, notes=(note,))


def _mstl(fit: Any, y: Any) -> ModelAdapter:
    """Test the model of the seasonally adjusted series, not the smoother's remainder."""
    y = training_series(fit, y, fit.model_["data"].to_numpy())
    adjusted = fit.model_[["trend", "remainder"]].sum(axis=1).to_numpy()
    inner = getattr(fit.trend_forecaster, "estimator", None)  # sktime wraps its own forecasters
    inner = adapt(fit.trend_forecaster, y=adjusted) if inner is None else adapt(inner)
    model = amended(inner, _SMOOTHED, smoothed=season(fit.season_length))
    model.name = f"MSTL, {model.name}"
    model.traits = replace(model.traits, period=season(fit.season_length))
    return dated(model, y)


def _garch(fit: Any, y: Any) -> ModelAdapter:
    """Its fitted values are random draws. Its mean is zero, so the series is the residual."""
    from statsforecast.garch import garch_sigma2

    found = fit.model_
    y = training_series(fit, y, found["fitted"] + found["actual_residuals"])
    p, q, values = found["p"], found["q"], np.nan_to_num(as_series(y, "y"))
    variance = garch_sigma2(found["coeff"], values, p, q)
    # The recursion starts from nothing, and has to forget that.
    memory = max(float(np.sum(found["coeff"][p + 1 :])), 0.01)
    startup = max(p, q) + min(int(np.log(0.05) / np.log(min(memory, 0.99))), len(values) // 4)
    model = ResidualAdapter(values, variance=variance, startup=startup)
    model.name = f"GARCH({p},{q})"
    model.traits = replace(model.traits, volatility="GARCH", arch=p, garch=q)
    return amended(dated(model, y), UNKNOWN_FIT)


_READERS: dict[str, Callable[[Any, Any], ModelAdapter]] = {
    "AutoETS": _ets,
    "AutoTheta": _theta,
    "HistoricAverage": _average,
    "MSTL": _mstl,
    "GARCH": _garch,
    "UCM": lambda fit, y: dated(
        adapt(fit.model_["results"]), training_series(fit, y, fit.model_["y"])
    ),
    **dict.fromkeys(("ARIMA", "AutoARIMA"), _arima),
    **dict.fromkeys(("Naive", "SeasonalNaive", "RandomWalkWithDrift"), _naive),
    **dict.fromkeys(("WindowAverage", "SeasonalWindowAverage"), _window),
    **{
        f"{kind}ExponentialSmoothing{how}": _simple_smoothing
        for kind in ("Simple", "Seasonal")
        for how in ("", "Optimized")
    },
    **dict.fromkeys(("AutoCES", "AutoTBATS", "SklearnModel", "ConstantModel"), _one_step),
    **dict.fromkeys(("CrostonClassic", "CrostonOptimized", "CrostonSBA"), _one_step),
    **dict.fromkeys(("ADIDA", "IMAPA", "TSB"), _one_step),
    **dict.fromkeys(("MFLES", "AutoMFLES"), partial(_one_step, note=_WHOLE_SAMPLE)),
}
