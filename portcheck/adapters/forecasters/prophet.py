"""Prophet: a curve fitted to the whole sample, with no ARMA terms and no start-up rows."""

import copy
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.fitted import FittedValues
from portcheck.adapters.forecasters.editors import ProphetEditor, edited
from portcheck.adapters.forecasters.libraries import training_series, unfitted
from portcheck.model.adapter import ModelAdapter
from portcheck.model.traits import Traits
from portcheck.numerics import Array

# A change of slope under this many standard deviations, over the whole sample, is none.
_CHANGE = 0.1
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
    fitted, slopes = with_gaps(curve["yhat"]), with_gaps(_slopes(fit, curve))
    model = FittedValues(
        series, fitted, "Prophet", Traits("Prophet"), slopes=slopes, notes=(_CURVE,)
    )
    return edited(model, ProphetEditor, fit)


def _slopes(fit: Any, curve: pd.DataFrame) -> Array:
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
