"""Prophet: a curve fitted to the whole sample, with no ARMA terms and no start-up rows."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.fitted import FittedValues
from portcheck.adapters.forecasters.backend import ForecasterBackend
from portcheck.adapters.forecasters.libraries import training_series, unfitted
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.changes import AddHarmonics, AddSeason, Change, Specification
from portcheck.model.effects import AddColumns, AddDays
from portcheck.model.traits import Traits
from portcheck.numerics import Array

# A change of slope under this many standard deviations, over the whole sample, is none.
_CHANGE = 0.1
_SEASONS = {"yearly": 365.25, "weekly": 7, "daily": 1}
_CURVE = (
    "Prophet fits a curve and claims that the rest is noise, so these are its residuals from that "
    "curve, not one-step errors."
)


def read(fit: Any, y: Any, exog: Any) -> ModelAdapter:
    """Return the residuals from the curve, with gaps where the library dropped a missing value."""
    if fit.history is None:
        raise unfitted(fit)
    quick = copy.copy(fit)
    quick.uncertainty_samples = 0
    curve, history = quick.predict(), fit.history
    absent = fit.history_dates[~fit.history_dates.isin(history["ds"])]
    dates = pd.DatetimeIndex(pd.concat([history["ds"], absent]))
    order = dates.argsort(kind="stable")

    def with_gaps(values: Any) -> Array:
        gaps = np.full((len(absent), *np.shape(values)[1:]), np.nan)
        return np.concatenate([np.asarray(values, dtype=float), gaps])[order]

    series = pd.Series(with_gaps(history["y"]), dates[order])
    training_series(fit, y, series)
    # The library gives its seasons in days, so the season in rows is left to the dates.
    fitted, jacobian = with_gaps(curve["yhat"]), with_gaps(_jacobian(fit, curve))
    model = FittedValues(
        series, fitted, "Prophet", Traits("Prophet"), jacobian=jacobian, notes=(_CURVE,)
    )
    return ProphetBackend.attached(model, fit)


def _jacobian(fit: Any, curve: pd.DataFrame) -> Array:
    """Return the derivatives of the curve by its trend, its seasons and its regressors.

    As in a lasso, the changes of slope that count are those that their prior left clear of zero.
    """
    features, _, columns, _ = fit.make_all_seasonality_features(fit.history)
    trend, time = curve["trend"].to_numpy(), fit.history["t"].to_numpy()
    scaled = columns["multiplicative_terms"].to_numpy() > 0
    terms = features.to_numpy(dtype=float) * np.where(scaled, trend[:, None], 1.0)
    stretch = 1 + curve["multiplicative_terms"].to_numpy()
    if fit.growth == "logistic":
        above = trend - fit.history["floor"].to_numpy()
        stretch = stretch * above * (1 - above / (fit.history["cap"] - fit.history["floor"]))
    changes = np.abs(fit.params["delta"].mean(axis=0)) > _CHANGE * fit.params["sigma_obs"].mean()
    starts = [] if fit.growth == "flat" else [0.0, *fit.changepoints_t[changes]]
    lines = (stretch * np.maximum(time - start, 0) for start in starts)
    return np.column_stack([stretch, *lines, terms[:, terms.any(axis=0)]])


class ProphetBackend(ForecasterBackend):
    """Prophet, which has a trend, seasons and regressors, and no terms for correlation."""

    arma = seasonal = seasonal_arma = trending = "ARIMA"
    regressors_as, regressions, passes_on = "add_regressor()", ("Prophet",), True
    names = {"seasonal": "a fuller season", **dict.fromkeys(("ar", "trend"), "a freer trend")}

    def arguments(self, spec: Specification) -> dict[str, Any]:
        """Answer correlation with a freer trend, and a season with more harmonics."""
        fit = self.fit
        mode = "multiplicative" if spec.multiplicative else fit.seasonality_mode
        arguments: dict[str, Any] = {"seasonality_mode": mode}
        if (spec.ar or 1 in spec.trend) and fit.growth == "flat":
            arguments["growth"] = "linear"
        elif (spec.ar or 1 in spec.trend) and not len(fit.changepoints):
            arguments |= {"n_changepoints": 25, "changepoints": None}
        elif spec.ar or 1 in spec.trend:
            arguments["changepoint_prior_scale"] = float(f"{5 * fit.changepoint_prior_scale:.2g}")
        if name := self._named(spec.season):
            has = fit.seasonalities.get(name, {}).get("fourier_order", 0)
            if has < spec.season // 2:
                arguments[f"{name}_seasonality"] = min(spec.season // 2, max(2 * has, 10))
        if isinstance(spec.further, AddColumns) and spec.further.yearly_pairs:
            has = fit.seasonalities.get("yearly", {}).get("fourier_order", 0)
            arguments["yearly_seasonality"] = max(spec.further.yearly_pairs, 2 * has)
        return arguments

    def regressors(self) -> dict[str, Array]:
        """Return those of `add_regressor`, in their own units."""
        history = self.fit.history.drop_duplicates("ds").set_index("ds")
        rows = history.reindex(residuals_of(self.model).time.labels)
        return {
            name: rows[name].fillna(0.0).to_numpy(float) * scale["std"] + scale["mu"]
            for name, scale in self.fit.extra_regressors.items()
        }

    def instead(self, change: Change) -> str | None:
        """Give holidays in the library's own forms, and a season in days."""
        if isinstance(change, AddDays) and change.kind == "holiday":
            if change.given and change.given.country:
                return f'add_country_holidays("{change.given.country}")'
            other = "" if change.given else ", or add_country_holidays()"
            return f"their dates in Prophet(holidays=...){other}"
        if isinstance(change, AddHarmonics):
            days = residuals_of(self.model).time.days_in(change.period)
            return f'add_seasonality("season", {days:.5g}, fourier_order={change.pairs})'
        if not isinstance(change, AddSeason):
            return None if change.kind in ("ma", "seasonal") else super().instead(change)
        if self._named(change.period):
            return "a fit to the recent rows alone, as the season has changed"
        days, order = (
            residuals_of(self.model).time.days_in(change.period),
            min(change.period // 2, 5),
        )
        return f'a season, add_seasonality("season", {days:.4g}, fourier_order={order})'

    def _named(self, period: int) -> str | None:
        days = residuals_of(self.model).time.days_in(period) if period else 0
        return next(
            (name for name, length in _SEASONS.items() if abs(days / length - 1) < 0.02), None
        )
