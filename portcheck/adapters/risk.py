"""Returns with their forecasts of value at risk, as given or as a fit makes them."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from portcheck.adapters.arch.univariate import ArchAdapter
from portcheck.data.inputs import as_series, in_time_order, labels_of, row_order
from portcheck.errors import PortcheckError
from portcheck.model.adapter import FEWEST_OBSERVATIONS, ModelAdapter, moved, residuals_of
from portcheck.numerics import Array

# The distance from one of the nearest number that can be told from it.
_EDGE = 2.0**-53
_STEP = 1e-5


class RiskForecasts(ModelAdapter):
    """What a backtest tests. Days with a missing value are left out, and the others close up.

    Attributes
    ----------
    returns, var : ndarray
        Each day's return, and the forecast of its `level` quantile.
    pit : ndarray or None
        The forecast distribution function at each return.
    source : ModelAdapter or None
        The fit that made the forecasts, whose last tested rows are these days.
    uncertainty : ndarray or None
        A root R of the covariance R R' of its parameters, if they come from earlier days.
    """

    estimated = False

    def __init__(
        self,
        returns: pd.Series,
        level: float,
        var: Array,
        pit: Array | None,
        notes: list[str],
        source: ModelAdapter | None = None,
        covariance: Array | None = None,
    ) -> None:
        super().__init__(returns, (), name=source.name if source else "given forecasts")
        self.returns, self.level, self.var, self.pit = self.endog, level, var, pit
        self.source = source
        self._record(warnings=tuple(notes))
        self.uncertainty = None
        if covariance is not None:
            spread, axes = np.linalg.eigh(covariance)
            self.uncertainty = axes * np.sqrt(np.maximum(spread, 0))

    def moments(self, params: Array, y: Array) -> tuple[float, float]:
        """Leave the returns as they are: a quantile implies no mean or variance."""
        return 0.0, 1.0

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        return self._origin.warnings

    @cached_property
    def hits(self) -> Array:
        """Whether each day is an exception."""
        return self.returns < self.var

    @cached_property
    def count(self) -> int:
        """The number of exceptions."""
        return int(np.count_nonzero(self.hits))

    @cached_property
    def depths(self) -> Array:
        """How far into the tail each return fell: from 0, at or above the quantile, to 1."""
        assert self.pit is not None
        return np.maximum(1 - self.pit / self.level, 0)

    @cached_property
    def scores(self) -> Array:
        """The normal quantile of each transform. One of exactly 0 or 1 is moved just inside."""
        assert self.pit is not None
        return special.ndtri(
            np.clip(self.pit, self.pit[self.pit > 0].min(initial=_EDGE), 1 - _EDGE)
        )

    def derivative(self, probabilities: Array, weights: Array) -> Array:
        """Return how the errors of estimation move the sum of weights times P(pit < p).

        There is a row a day, and a column for each independent standard normal error. At the
        quantile q, the derivative of P(pit < p) is f(q) (A + q B) less that of F(q).
        """
        if self.source is None or self.uncertainty is None:
            return np.zeros((self.nobs, 0))
        density, shape = self.source.traits.density, residuals_of(self.source).shape
        quantiles = density.ppf(probabilities, shape)
        ordinates = weights * np.exp(density.logpdf(quantiles, shape))
        location, scale = (part[-self.nobs :] for part in self.source._sensitivities)
        jacobian = ordinates.sum() * location + ordinates @ quantiles * scale
        for index, shift in enumerate(np.diag(_STEP * np.maximum(np.abs(shape), 1))):
            change = density.cdf(quantiles, shape + shift) - density.cdf(quantiles, shape - shift)
            jacobian[:, index - len(shape)] -= weights @ change / (2 * shift[index])
        return jacobian @ self.uncertainty


def fitted_forecasts(model: ModelAdapter, level: float) -> RiskForecasts:
    """Return a fit's one-step forecasts: of the rows after its sample, if it has any."""
    fit = residuals_of(model)
    if fit.dimension > 1 or fit.origin.unmodelled or model.traits.errors != "iid":
        raise PortcheckError(
            "A backtest needs forecasts of one series, and there is no forecast distribution "
            "here. Pass an arch fit, or the returns with var=, their forecast quantiles."
        )
    source, days, units = model, model.nobs, fit.origin.units
    notes, covariance = list(fit.origin.warnings), fit.origin.covariance
    if isinstance(model, ArchAdapter) and (
        later := len(model.library_model._y) - model.sample.stop
    ):
        source, days, covariance = _continued(model, later), later, _sandwich(model)
        notes = list(model._notes) if model.estimated else notes
    if source.estimated and len(source.params):
        remedy = "Fit with last_obs" if isinstance(model, ArchAdapter) else "Pass later forecasts"
        notes.append(
            "This backtest is in sample: the model was fitted to these days, so the p-values err "
            f"on the large side. {remedy} to test days that it has not seen."
        )
    elif covariance is None and len(source.params):
        notes.append("The parameters are taken as known: the p-values do not allow for estimation.")
    density, shape = source.traits.density, residuals_of(source).shape
    returns, eta = source.endog[residuals_of(source).rows][-days:], source.std_residuals[-days:]
    margin = (density.ppf(np.array([level]), shape) - eta) * np.sqrt(source.variance[-days:])
    dated = pd.Series(returns / units, source.index[-days:])
    var, pit = (returns + margin) / units, np.clip(density.cdf(eta, shape), 0, 1)
    return RiskForecasts(dated, level, var, pit, notes, source, covariance)


def _continued(model: ArchAdapter, later: int) -> ModelAdapter:
    """Run an arch fit on to the end of its series, with its parameters fixed."""
    if later < FEWEST_OBSERVATIONS:
        raise PortcheckError(
            f"Only {later} rows follow last_obs, and a backtest needs at least "
            f"{FEWEST_OBSERVATIONS}. Fit with an earlier last_obs, or use monitor."
        )
    fixed = copy.deepcopy(model.library_model).fix(model.params, first_obs=model.sample.start)
    continued = moved(ArchAdapter(fixed))
    continued.backcast = model.backcast
    return continued


def _sandwich(model: ModelAdapter) -> Array | None:
    """Return the covariance of the estimates, whatever the distribution of the shocks."""
    if (estimation := residuals_of(model).estimation) is None:
        return None
    influence = model.score @ estimation.inverse.T / model.nobs
    return influence.T @ influence


def given_forecasts(returns: Any, level: float, var: Any, pit: Any) -> RiskForecasts:
    """Check a user's returns, quantiles and transforms against each other."""
    given = {"returns": returns, "var": np.full(len(returns), var) if np.isscalar(var) else var}
    columns, labels = _aligned(given if pit is None else given | {"pit": pit})
    y = columns["returns"]
    whole = ~np.isnan(list(columns.values())).any(axis=0)
    days = np.flatnonzero(whole) if labels is None else labels[whole]
    if len(days) < FEWEST_OBSERVATIONS:
        raise PortcheckError(
            f"Only {len(days)} days have both a return and a forecast, and a backtest needs at "
            f"least {FEWEST_OBSERVATIONS}."
        )
    kept, quantiles = y[whole], columns["var"][whole]
    transforms = None if pit is None else columns["pit"][whole]
    if transforms is not None and not 0 <= transforms.min() <= transforms.max() <= 1:
        raise PortcheckError(
            f"pit must lie between 0 and 1, and runs from {transforms.min():.3g} to "
            f"{transforms.max():.3g}. Give the forecast distribution function at each return."
        )
    losses = np.mean(quantiles > 0) > 0.95 and kept.min() < 0
    if losses and np.mean(kept < -quantiles) < 0.5 < np.mean(kept < quantiles):
        raise PortcheckError(
            "var is positive and most returns lie below it, so it seems to be a loss. Give the "
            "quantile of the return, which is usually negative: pass -var."
        )
    notes = _slips(kept, level, quantiles, transforms)
    if missing := len(y) - len(days):
        notes.append(f"Days with a missing return or forecast ({missing}) are left out.")
    return RiskForecasts(pd.Series(kept, days), level, quantiles, transforms, notes)


def _aligned(given: dict[str, Any]) -> tuple[dict[str, Array], pd.Index | None]:
    """Return the columns, oldest day first, and their labels. Plain arrays follow dated ones."""
    columns, plain, labels, order = {}, [], None, None
    for name, values in given.items():
        ordered = in_time_order(values, name)
        columns[name], own = as_series(ordered, name), labels_of(ordered)
        if own is None:
            plain.append(name)
        elif labels is None:
            labels, order = own, row_order(values, name)
        elif not own.equals(labels):
            raise PortcheckError(
                f"The dates of {name} do not match those of the returns: its index has {len(own)} "
                f"labels and theirs {len(labels)}, of which {np.count_nonzero(own.isin(labels))} "
                "are shared. Label each forecast with the day that it is for, and select the same "
                "days of both."
            )
        if len(columns[name]) != len(columns["returns"]):
            raise PortcheckError(
                f"{name} has length {len(columns[name])} and the returns "
                f"{len(columns['returns'])}. Give one forecast for each return."
            )
    if order is not None:
        columns |= {name: columns[name][order] for name in plain}
    return columns, labels


def _slips(returns: Array, level: float, var: Array, pit: Array | None) -> list[str]:
    """Return a note for each sign that the forecasts are not what the user takes them for."""
    notes, hits = [], returns < var
    if pit is not None:
        differing = np.count_nonzero(hits != (pit < level))
        if differing > 0.1 * np.count_nonzero(hits):
            notes.append(
                f"var and pit disagree on whether {differing} of the days are exceptions. Check "
                f"that they come from one forecast, and that var is its {level:g} quantile."
            )
    typical, usual = np.median(np.abs(var)), np.quantile(np.abs(returns), 0.9)
    if typical and usual and not 1 / 20 < typical / usual < 20:
        notes.append(
            f"var is typically {typical / usual:.3g} times the size of a large return. Check that "
            "both are in percent, or neither."
        )
    if (var < 0).all():
        # A true forecast cannot move with the size of the shock that it has yet to see.
        moves, shocks = np.diff(np.log(-var)), np.abs(returns / var)[1:]
        varying = min(moves.std(), shocks.std()) > 1e-9
        if varying and np.corrcoef(moves, shocks)[0, 1] > max(0.4, 5 / np.sqrt(len(moves))):
            notes.append(
                "var widens on the very day of a large return, so it seems to have seen that "
                "return, and these p-values mean nothing. arch and rolling windows label a "
                "forecast with the day it was made: pass var.shift(1)."
            )
    return notes
