"""How arch spells a change, refits and forecasts. The arguments are those of `arch_model`."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from arch import univariate

from portcheck.adapters.arch.univariate import ArchAdapter
from portcheck.adapters.editing import LibraryEditor, changed_data
from portcheck.model import changes
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import LOW_ORDER, Change, Spelling, editor
from portcheck.numerics import Array

# The processes that take any p, o and q.
_ORDERED = (univariate.GARCH, univariate.EGARCH, univariate.APARCH)
_DISTRIBUTIONS = {"t": univariate.StudentsT, "skewt": univariate.SkewStudent}
_PATHS = 10_000


class ArchEditor(LibraryEditor):
    """The univariate models of arch."""

    results = univariate.base.ARCHModelFixedResult

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.scale = model.library_model.scale

    def spell(self, change: Change) -> Spelling | None:
        """Spell the mean, the volatility and the distribution."""
        model, terms = self.model.library_model, self.terms
        match change:
            case changes.AddAR() | changes.AddSeason() if np.ndim(model.lags) < 2 or self._is_ar:
                what, lags = self.lag_list(change)
                if terms.ar or terms.in_mean:
                    return Spelling.of(what, lags=lags)
                if not model.constant:
                    return Spelling.of(f"{what} in ARX", lags=lags, constant=False)
                return Spelling.of(what, mean="ARX", lags=lags)  # "AR" drops any regressors
            case changes.AddConstant() if type(model) is univariate.ZeroMean:
                return Spelling.of("a constant", mean="Constant")
            case changes.AddConstant():
                return None if model.constant else Spelling.of("a constant", constant=True)
            case changes.AddMA():
                return None
            case changes.AddGarch() if not terms.volatility:
                return Spelling.of("GARCH errors", vol="GARCH")
            case changes.ExtendGarch(lag) if terms.volatility:
                return self._longer(lag)
            case changes.AddAsymmetry(exponential):
                return self._asymmetric(exponential)
            case changes.ChangeDistribution(skewed):
                held = terms.density.name
                if held == "skew-t" or (held == "t" and not skewed):
                    return None
                if skewed:
                    return Spelling.of("skewed t errors", dist="skewt")
                return Spelling.of("t errors", dist="t")
            case changes.AddInMean() if terms.volatility and not terms.in_mean:
                return Spelling("volatility in the mean (ARCHInMean)")
        return super().spell(change)

    @property
    def _is_ar(self) -> bool:
        return isinstance(self.model.library_model, univariate.ARX)

    def _longer(self, lag: int | None) -> Spelling | None:
        terms, process = self.terms, type(self.model.library_model.volatility)
        if process not in (*_ORDERED, univariate.ARCH):
            return Spelling.of("another process", vol="GARCH") if lag else None
        if not terms.garch:
            named = {"vol": "GARCH", "p": terms.arch} if process is univariate.ARCH else {}
            return Spelling.of("lagged variances", **named, q=1) if lag else None
        if lag is None:
            return Spelling(f"q={terms.garch + 1}", {"q": terms.garch + 1})
        return Spelling.of("a higher order", p=max(terms.arch + 1, lag * (lag <= LOW_ORDER)))

    def _asymmetric(self, exponential: bool) -> Spelling | None:
        terms, process = self.terms, type(self.model.library_model.volatility)
        if exponential:
            if process not in (univariate.GARCH, univariate.APARCH):
                return None
            order = max(terms.asymmetric, 1)
            return Spelling(f'vol="EGARCH" with o={order}', {"vol": "EGARCH", "o": order})
        if process not in _ORDERED:
            return Spelling.of("asymmetric GARCH errors (GJR)", vol="GARCH", o=1)
        order = {"o": terms.asymmetric + 1}
        if process is univariate.APARCH and terms.arch < order["o"]:
            order["p"] = order["o"]
        gjr = " (GJR)" * (process is univariate.GARCH and not terms.asymmetric)
        return Spelling(", ".join(f"{name}={n}" for name, n in order.items()) + gjr, order)

    def regressors(self) -> Array | None:
        """Return `x` on the rows of the fit."""
        return self.model.regressors()

    def exog_of(self, fit: Any) -> pd.DataFrame | None:
        """Return `x`, under its names."""
        model = fit.model
        labels = getattr(model._y_original, "index", None)
        return (
            None if model._x is None else pd.DataFrame(np.asarray(model._x), labels, model._x_names)
        )

    def forecasts(self, fit: Any) -> bool:
        """Leave out ARCHInMean, which arch cannot forecast."""
        return super().forecasts(fit) and not self.terms.in_mean

    @property
    def rows(self) -> int:
        """The position of the first row to forecast."""
        return int(self.model.sample.stop)

    def rebuilt(self, fit: Any, change: Change, options: dict[str, Any]) -> Any:
        """Fit a new model to the same rows."""
        model, sample = fit.model, self.model.sample
        y = model._y_original
        y, x = changed_data(change, y, self.exog_of(fit), len(y) - sample.stop)
        lags = options.get("lags", (list(self.terms.ar) or None) if self._is_ar else model.lags)
        constant = options.get("constant", model.constant or "mean" in options)
        kind: Any = type(model)
        if x is None and lags is None and not self.terms.in_mean:
            kind, mean = univariate.ConstantMean if constant else univariate.ZeroMean, {}
        else:
            plain = kind in (univariate.ZeroMean, univariate.ConstantMean, univariate.LS)
            kind = (univariate.LS if lags is None else univariate.ARX) if plain else kind
            mean = {"x": x, "constant": constant} | ({} if lags is None else {"lags": lags})
            mean |= {"form": model.form} if self.terms.in_mean else {}
            mean |= {"use_rotated": model.use_rotated} if kind is univariate.HARX else {}
        longest = 0 if lags is None else np.max(lags)
        new = kind(
            y,
            **mean,
            hold_back=model.hold_back if (model.hold_back or 0) > longest else None,
            volatility=self._process(options),
            distribution=_DISTRIBUTIONS[options["dist"]]()
            if "dist" in options
            else copy.deepcopy(model.distribution),
            # Left to itself arch only warns of bad units, and then stays at its starting values.
            rescale=model.rescale is not False,
        )
        classic = "classic" in getattr(fit, "cov_type", "").lower()
        cov_type = "classic" if classic else "robust"
        return new.fit(disp="off", first_obs=sample.start, last_obs=sample.stop, cov_type=cov_type)

    def _process(self, options: dict[str, Any]) -> Any:
        """Return the volatility process with a new name or new orders."""
        held = self.model.library_model.volatility
        orders = {name: options[name] for name in "poq" if name in options}
        if type(held) in _ORDERED:
            orders = {name: getattr(held, name) for name in "poq"} | orders
        if "vol" in options:
            return getattr(univariate, options["vol"])(**orders)
        if not options.keys() & set("poq"):
            return copy.deepcopy(held)
        if isinstance(held, univariate.APARCH):
            delta = None if held._est_delta else held._delta
            return univariate.APARCH(**orders, delta=delta, common_asym=held.common_asym)
        return type(held)(**orders, **({"power": held.power} if hasattr(held, "power") else {}))

    def forecast(self, fit: Any, steps: int, exog: Any, alpha: float) -> pd.DataFrame:
        """Return the mean, its interval and the conditional variance, in the units of the series.

        The interval scales the quantiles of the fitted distribution, which is exact one step ahead.
        """
        model, last = self.model, self.model.sample.stop - 1
        options: dict[str, Any] = {}
        if exog is not None:
            values = np.asarray(exog, dtype=float).T[:, None]
            options["x"] = np.repeat(values, len(fit.model._y) - last, axis=1)
        if steps > 1 and self.terms.volatility and not model.is_garch:
            rng, density = np.random.default_rng(0), self.terms.density
            options |= {
                "method": "simulation",
                "simulations": _PATHS,
                "rng": lambda size: density.sample(rng, size, residuals_of(model).shape),
            }
        predicted = fit.forecast(horizon=steps, start=last, reindex=False, **options)
        scale = self.scale
        mean, spread = predicted.mean.iloc[0] / scale, np.sqrt(predicted.variance.iloc[0]) / scale
        lower, upper = self.terms.density.ppf(
            np.array([alpha / 2, 1 - alpha / 2]), residuals_of(model).shape
        )
        columns = {"mean": mean, "lower": mean + lower * spread, "upper": mean + upper * spread}
        return pd.DataFrame(columns | {"variance": spread**2})


editor.register(ArchAdapter, ArchEditor)
