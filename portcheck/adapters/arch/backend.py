"""The arguments, refits and forecasts of arch. The arguments are those of `arch_model`."""

import copy
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from arch import univariate

from portcheck.adapters.added import NewData, named
from portcheck.adapters.backend import Backend
from portcheck.data.time_index import TimeIndex
from portcheck.data.timeline import Timeline
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.changes import (
    AddRegressors,
    Change,
    Estimate,
    Specification,
    TakeLogs,
    as_order,
)
from portcheck.numerics import Array

# The processes whose orders can be raised. Any other gives way to GARCH.
_ORDERED = (univariate.ARCH, univariate.GARCH, univariate.EGARCH, univariate.APARCH)
_DISTRIBUTIONS = {"t": univariate.StudentsT, "skewt": univariate.SkewStudent}
_PATHS = 10_000


class ArchBackend(Backend):
    """The univariate models of arch."""

    results, takes = univariate.base.ARCHModelFixedResult, (TakeLogs, AddRegressors, Estimate)
    beside_lags = continues = True

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.library = model.library_model
        self.forecasts = not model.traits.in_mean  # arch cannot forecast that

    def specification(self, model: Any) -> Specification:
        """Add the constant."""
        trend = frozenset([0] if model.library_model.constant else [])
        return replace(super().specification(model), trend=trend)

    def arguments(self, spec: Specification) -> dict[str, Any]:
        """Return the arguments of the mean, the volatility and the distribution."""
        dist = {"dist": spec.distribution.replace("-", "")}
        return {} if 1 in spec.trend else self._mean(spec) | self._volatility(spec) | dist

    def _mean(self, spec: Specification) -> dict[str, Any]:
        lags, constant = as_order(spec.lags), 0 in spec.trend
        if self.spec.ar or self.model.traits.in_mean:
            ranges = np.ndim(self.library.lags) == 2 and not self._is_ar
            return {"constant": constant} | ({} if ranges else {"lags": lags})
        if lags:  # mean="AR" would drop any regressors, and `arch_model` always has a constant
            return {"mean": "ARX", "lags": lags} if constant else {"lags": lags, "constant": False}
        if type(self.library) is univariate.ZeroMean:
            return {"mean": "Constant" if constant else "Zero"}
        return {"constant": True} if constant else {}

    def _volatility(self, spec: Specification) -> dict[str, Any]:
        own, orders = self.spec, {"p": spec.arch, "o": spec.asymmetric, "q": spec.garch}
        if type(self.library.volatility) not in _ORDERED:
            if spec.asymmetric != own.asymmetric:
                return {"vol": "GARCH", "o": 1}
            same = (spec.volatility, spec.arch, spec.garch) == (own.volatility, own.arch, own.garch)
            return {} if same else {"vol": "GARCH"}
        if spec.volatility == "ARCH":
            return {"vol": "GARCH", **orders} if spec.asymmetric or spec.garch else {"o": 0}
        if spec.volatility == "APARCH":
            orders["p"] = max(spec.arch, spec.asymmetric)
        return {"vol": spec.volatility, **orders}

    @property
    def _is_ar(self) -> bool:
        return isinstance(self.library, univariate.ARX)

    def regressors(self) -> dict[str, Array]:
        """Return `x` on the rows of the fit."""
        x = self.model.regressors()
        return {} if x is None else named(zip(self.library._x_names, x.T, strict=True))

    def data_rows(self) -> Timeline:
        """Include the rows before `first_obs` and from `last_obs`."""
        library, own = self.library, self.own_regressors()
        labels = library._y_series.index if library._is_pandas else None
        rows = TimeIndex(len(library._y), labels).timeline()
        known = dict(zip(own, np.asarray(library._x, dtype=float).T, strict=False)) if own else {}
        return rows._replace(times=np.arange(len(library._y)) + 1 - self.rows, known=known)

    def on_model_rows(self, columns: Array) -> Array:
        """Keep the rows of the fit."""
        return columns[:, self.model.sample]

    def exog_of(self, fit: Any) -> pd.DataFrame | None:
        """Return `x`, under its names."""
        model = fit.model
        labels = getattr(model._y_original, "index", None)
        return (
            None if model._x is None else pd.DataFrame(np.asarray(model._x), labels, model._x_names)
        )

    @property
    def rows(self) -> int:
        """The position of the first row to forecast."""
        return int(self.model.sample.stop)

    def refit(self, fit: Any, change: Change, options: dict[str, Any], data: NewData) -> Any:
        """Fit a new model to the same rows."""
        model, sample = fit.model, self.model.sample
        # Left to itself arch only warns of bad units, and then stays at its starting values.
        y, x = data(model._y_original, self.exog_of(fit))
        new = self._model(model, y, x, options | {"rescale": model.rescale is not False})
        cov_type = "classic" if "classic" in getattr(fit, "cov_type", "").lower() else "robust"
        rows = {"first_obs": sample.start, "last_obs": sample.stop}
        fitted = partial(new.fit, disp="off", cov_type=cov_type, **rows)
        nested = not (data.logs or "vol" in options)
        found = fitted(show_warning=not nested)
        if not nested or (not found.convergence_flag and _density(found) > _density(fit) - 1e-3):
            return found
        # A larger model cannot fit worse, so the search has lost its way.
        again = fitted(starting_values=self._start(fit, found))
        return max(found, again, key=lambda each: (not each.convergence_flag, _density(each)))

    def _start(self, fit: Any, found: Any) -> Array:
        """Return a fit's estimates for a larger model, moved a little off the constraints."""
        model, start = found.model, fit.params.reindex(found.params.index)
        variance = model.volatility.starting_values(self.model.residuals)
        shape = model.distribution.starting_values(self.model.std_residuals)
        usual = np.r_[np.zeros(model.num_params), variance, shape]
        kinds = np.repeat([0, 1, 2], [model.num_params, len(variance), len(shape)])
        start = np.where(start.isna(), usual * (kinds == 2), start)
        return np.where(kinds > 0, 0.98 * start + 0.02 * usual, start)

    def _model(self, model: Any, y: Any, x: Any, options: dict[str, Any]) -> Any:
        """Return a model like the user's, of these data."""
        lags = options.get("lags", (list(self.spec.ar) or None) if self._is_ar else model.lags)
        constant = options.get("constant", model.constant or "mean" in options)
        kind: Any = type(model)
        if x is None and lags is None and not self.model.traits.in_mean:
            kind, mean = univariate.ConstantMean if constant else univariate.ZeroMean, {}
        else:
            plain = kind in (univariate.ZeroMean, univariate.ConstantMean, univariate.LS)
            kind = (univariate.LS if lags is None else univariate.ARX) if plain else kind
            mean = {"x": x, "constant": constant} | ({} if lags is None else {"lags": lags})
            mean |= {"form": model.form} if self.model.traits.in_mean else {}
            mean |= {"use_rotated": model.use_rotated} if kind is univariate.HARX else {}
        longest = 0 if lags is None else np.max(lags)
        return kind(
            y,
            **mean,
            hold_back=model.hold_back if (model.hold_back or 0) > longest else None,
            volatility=self._process(options),
            distribution=_DISTRIBUTIONS[options["dist"]]()
            if "dist" in options
            else copy.deepcopy(model.distribution),
            rescale=options["rescale"],
        )

    def _process(self, options: dict[str, Any]) -> Any:
        """Return the volatility process with a new name or new orders."""
        held = self.library.volatility
        orders = {name: options[name] for name in "poq" if name in options}
        if type(held) in _ORDERED[1:]:
            orders = {name: getattr(held, name) for name in "poq"} | orders
        if "vol" in options:
            return getattr(univariate, options["vol"])(**orders)
        if not options.keys() & set("poq"):
            return copy.deepcopy(held)
        if isinstance(held, univariate.APARCH):
            delta = None if held._est_delta else held._delta
            return univariate.APARCH(**orders, delta=delta, common_asym=held.common_asym)
        return type(held)(**orders, **({"power": held.power} if hasattr(held, "power") else {}))

    def model_of(self, y: Array) -> Any:
        """Return the library's model of other values on all its rows, with arch's own backcast."""
        library = self.library
        series = pd.Series(y, library._y_series.index) if library._is_pandas else y
        model = self._model(library, series, library._x, {"rescale": False})
        vars(model.volatility).pop("backcast", None)
        return model

    def continued(self, fit: Any, values: Array, exog: Any) -> ModelAdapter:
        """Fix the parameters on the longer series."""
        model, stop = self.model, self.model.sample.stop
        y = np.append(self.library._y[:stop], self.extended(values)[-len(values) :])
        x = None if exog is None else np.vstack([np.asarray(self.library._x)[:stop], exog])
        return model.fixed_on(self._model(self.library, y, x, {"rescale": False}))

    def forecast(self, fit: Any, steps: int, exog: Any, alpha: float) -> pd.DataFrame:
        """Return the mean, its interval and the conditional variance, in the units of the series.

        The interval scales the quantiles of the fitted distribution, which is exact one step ahead.
        """
        model, last = self.model, self.model.sample.stop - 1
        options: dict[str, Any] = {}
        if last + 1 < len(fit.model._y):  # arch would forecast from every later row too
            x = None if (x := self.exog_of(fit)) is None else x.to_numpy()[: last + 1]
            shorter = self._model(fit.model, fit.model._y[: last + 1], x, {"rescale": False})
            fit = shorter.fix(np.asarray(fit.params), first_obs=model.sample.start)
        if exog is not None:
            options["x"] = np.asarray(exog, dtype=float).T[:, None]
        if steps > 1 and self.model.traits.volatility and not model.is_garch:
            rng, density = np.random.default_rng(0), self.model.traits.density
            options |= {
                "method": "simulation",
                "simulations": _PATHS,
                "rng": lambda size: density.sample(rng, size, residuals_of(model).shape),
            }
        predicted = fit.forecast(horizon=steps, start=last, reindex=False, **options)
        scale = self.library.scale
        mean, spread = predicted.mean.iloc[0] / scale, np.sqrt(predicted.variance.iloc[0]) / scale
        lower, upper = self.model.traits.density.ppf(
            np.array([alpha / 2, 1 - alpha / 2]), residuals_of(model).shape
        )
        columns = {"mean": mean, "lower": mean + lower * spread, "upper": mean + upper * spread}
        return pd.DataFrame(columns | {"variance": spread**2})


def _density(fit: Any) -> float:
    """Return the mean log density, in the units of the series."""
    return float(fit.loglikelihood / fit.nobs + np.log(fit.model.scale))
