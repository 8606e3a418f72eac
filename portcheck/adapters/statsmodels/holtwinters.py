"""statsmodels' Holt-Winters models: ExponentialSmoothing, Holt and SimpleExpSmoothing."""

from typing import Any

import numpy as np
from scipy.special import boxcox
from statsmodels.tsa.holtwinters import ExponentialSmoothing, HoltWintersResults

from portcheck.adapters.added import NewData
from portcheck.adapters.library import not_converged, require_data, row_labels
from portcheck.adapters.smoothing import Bound, SmoothingAdapter, SmoothingBackend, between
from portcheck.adapters.statsmodels.backend import calendar_options
from portcheck.adapters.statsmodels.ets import form_of
from portcheck.adapters.statsmodels.regression import closed_gap_warnings
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, amended, moved
from portcheck.model.changes import Change, Specification
from portcheck.numerics import Array
from portcheck.parallel import silenced_warnings

_NAMES = {
    "smoothing_level": "alpha",
    "smoothing_trend": "beta",
    "smoothing_seasonal": "gamma",
    "damping_trend": "phi",
    "initial_level": "level",
    "initial_trend": "trend",
}
_STATES = ("initial_level", "initial_trend", "initial_seasonal")


class HoltWintersBackend(SmoothingBackend):
    """ExponentialSmoothing, whose errors are additive, but which takes logs itself."""

    results, continues = HoltWintersResults, True

    def continued(self, fit: Any, values: Array, exog: Any) -> ModelAdapter:
        """Smooth on, on the scale of the fit."""
        if (power := fit.params["lamda"]) is not None and np.nanmin(values) <= 0:
            raise PortcheckError("Box-Cox needs positive values, and new has one that is not.")
        return moved(self.model, self.extended(values if power is None else boxcox(values, power)))

    def own_errors(self, fit: Any, model: ModelAdapter) -> Array:
        """Allow for remove_bias, which shifts the forecasts from those of the recursion."""
        if not fit.params["remove_bias"]:
            return model.residuals
        with silenced_warnings():  # of dates that statsmodels cannot continue
            forecast = np.asarray(fit.forecast(1))
        shift = self.continued(fit, forecast, None).residuals[-1]
        return model.residuals - shift

    def arguments(self, spec: Specification) -> dict[str, Any]:
        """Return the trend, the season and any new transform."""
        arguments = super().arguments(spec)
        del arguments["error"]
        return arguments | ({"use_boxcox": 0.0} if spec.logged != self.spec.logged else {})

    def refit(self, fit: Any, change: Change, options: dict[str, Any], data: NewData) -> Any:
        """Fit again. Initial states that were given stay, if the components and the scale do."""
        model, method = fit.model, fit.model._initialization_method
        moved = bool(options.keys() & {"trend", "seasonal", "use_boxcox"})
        table = fit.params_formatted
        searched = bool(options.keys() - {"use_boxcox"} or table["optimized"].any())

        def stays(name: str) -> bool:
            return not (moved and name.startswith("initial"))

        if method == "known" and moved:
            method = "estimated"
        elif method == "known":
            options |= {name: getattr(model, f"_{name}") for name in _STATES}
        own = self.arguments(self.spec) | {"use_boxcox": model._use_boxcox}
        new = ExponentialSmoothing(
            model.data.orig_endog,
            initialization_method=method,
            bounds={name: pair for name, pair in (model._bounds or {}).items() if stays(name)},
            **own | calendar_options(model) | options,
        )
        given = table["param"][~table["optimized"]]
        names = [name for name in given.index if stays(name)]
        names = [name for name in names if method == "estimated" or name in list(_NAMES)[:4]]
        with new.fix_params(given[names].to_dict()):
            return new.fit(optimized=searched, remove_bias=fit.params["remove_bias"])


def holt_winters(fit: Any) -> ModelAdapter:
    """Return the adapter of a Holt-Winters result, on the Box-Cox scale if it was fitted there."""
    model, params, table = fit.model, fit.params, fit.params_formatted
    require_data(model.endog)
    y = np.array(model.endog, dtype=float).ravel()
    fitted = y - np.asarray(fit.resid)  # unlike fittedvalues, without the shift of remove_bias
    notes = closed_gap_warnings(model)
    if params["remove_bias"]:
        notes += ("The tests are of the errors of the recursion, before remove_bias shifts them.",)
    if (power := params["lamda"]) is not None:
        y, fitted = boxcox(y, power), boxcox(fitted, power)
        notes += (f"The errors are tested on the Box-Cox scale of the fit, lambda = {power:.3g}.",)
    values = {ours: float(params[name]) for name, ours in _NAMES.items() if name in table.index}
    if not (model.trend or model.seasonal):  # remove_bias shifts the level that it reports
        values["level"] = fitted[0]
    if model.trend == "mul":  # it reports trend**phi / phi
        phi = values.get("phi", 1.0)
        values["trend"] = (values["trend"] * phi) ** (1 / phi)
    free = _estimated(fit)
    fixed = {ours for name, ours in _NAMES.items() if name not in free}
    adapter = SmoothingAdapter(
        y,
        fitted,
        form_of("add", model.trend, model.seasonal),
        values,
        params["initial_seasons"] if model.seasonal else (),
        fixed=fixed if "initial_seasons.0" in free else {*fixed, "seasons"},
        bounds=_bounds(model),
        family="Holt-Winters",
    )
    if not getattr(fit.mle_retvals, "success", True):
        notes += (not_converged("Refit with another method."),)
    adapter.describe(fit, row_labels(model), *notes)
    # Its AIC lacks the likelihood's constant, so it compares with no other.
    return amended(adapter, criteria=None, logged=power is not None, backend=HoltWintersBackend)


def _estimated(fit: Any) -> set[str]:
    names = [*list(_NAMES)[:3], "initial_level", "initial_trend", "damping_trend"]
    flags = zip([*names, "initial_seasons.0"], fit.optimized, strict=False)
    return {name for name, flag in flags if flag}


def _bounds(model: Any) -> list[Bound]:
    """Return the limits of the weights: also, beta is at most alpha, and gamma what it leaves."""
    bounds: list[Bound] = []
    for name, ours in list(_NAMES.items())[:4]:
        usual = (0.8, 0.995) if ours == "phi" else (0.0, 1.0)
        given = (model._bounds or {}).get(name, usual)
        bounds += between(ours, *(b if a is None else a for a, b in zip(given, usual, strict=True)))
    if model.trend:
        bounds.append(({"alpha": 1.0, "beta": -1.0}, 0.0))
    if model.seasonal:
        bounds.append(({"alpha": -1.0, "gamma": -1.0}, -1.0))
    return bounds
