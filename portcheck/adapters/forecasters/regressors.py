"""A scikit-learn estimator on lags of the series, as sktime, darts and skforecast fit them."""

from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.fitted import FittedValues
from portcheck.adapters.statsmodels.weighted import LinearAdapter
from portcheck.model.adapter import ModelAdapter
from portcheck.model.traits import Traits
from portcheck.numerics import Array
from portcheck.numerics.correlations import least_squares

_NOT_LEAST_SQUARES = (
    "This fit is not one of least squares on this series alone, so the p-values make no allowance "
    "for its estimation. They err toward large ones."
)
_FLEXIBLE = (
    "These are the errors of a flexible estimator on its own training rows. It has fitted some of "
    "their noise, so the p-values may err either way, and a pass says little. Pass the forecasts "
    "of a backtest to ForecastErrors."
)


def read_regression(
    y: pd.Series, rows: Array, features: Any, predictions: Any, estimator: Any, lags: Any
) -> ModelAdapter:
    """Return the adapter of a regression whose `features` and `predictions` are those of `rows`.

    A linear estimator whose penalty left it within sampling error of least squares gets the full
    allowance for estimation. With any other, that allowance could hide what the penalty left.
    """
    name, fitted = type(estimator).__name__, np.full(len(y), np.nan)
    fitted[rows] = predictions = np.ravel(predictions).astype(float)
    table = pd.DataFrame(features).select_dtypes(["number", "bool"]).to_numpy(dtype=float)
    table = np.column_stack([np.ones(len(rows)), table[:, np.ptp(table, axis=0) > 0]])
    coefficients = least_squares(table, predictions)
    spread = np.std(y.to_numpy()[rows] - predictions)
    # darts may work in single precision.
    allowance = 1e-6 * (spread + np.abs(predictions).max())
    linear = np.abs(table @ coefficients - predictions).max() < allowance
    if linear:
        design = np.zeros((len(y), table.shape[1]))
        design[rows] = table
        tested = y.where(~np.isnan(fitted) | (np.arange(len(y)) < rows[0]))
        model = LinearAdapter(tested, design, coefficients, name, startup=int(rows[0]))
        if model.nobs * (model.params[-1] / model.refit(model.endog).params[-1] - 1) <= 1:
            return model
    notes = (_NOT_LEAST_SQUARES if linear else _FLEXIBLE,)
    return FittedValues(y, fitted, name, Traits("regression", tuple(map(int, lags))), notes=notes)
