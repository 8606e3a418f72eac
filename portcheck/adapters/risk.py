"""Returns with their forecasts of value at risk, and how a fit makes them."""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from portcheck.adapters.arch.univariate import ArchAdapter
from portcheck.errors import PortcheckError
from portcheck.model.adapter import FEWEST_OBSERVATIONS, ModelAdapter, residuals_of
from portcheck.numerics import Array

# The distance from one of the nearest number that can be told from it.
_EDGE = 2.0**-53
_STEP = 1e-5
# The weight of the last error in a mean of recent sizes, as in RiskMetrics, and the factor from
# that mean beyond which a deviation has run away. Sound fits to stock indices stay within about 4.
_RECENT, _RUNAWAY = 0.06, 5.0


class RiskForecasts(ModelAdapter):
    """What a backtest tests. Days with a missing value are left out, and the others close up.

    Attributes
    ----------
    returns, var : ndarray
        Each day's return, and the forecast of its `level` quantile.
    pit, es : ndarray or None
        The forecast distribution function at each return, and the forecast mean below `var`.
    given_pit : Series or None
        The user's own transforms, which may be ranks.
    outcomes : Series
        For every day with a return since the first forecast, even one that is left out: 1 for an
        exception, 0 for none, and NaN if it has no `var`.
    horizon, overlap : int
        The rows that each return sums: as the user says, and else as they seem to.
    source : ModelAdapter or None
        The fit that made the forecasts, whose last tested rows are these days.
    uncertainty : ndarray or None
        A root R of the covariance R R' of its parameters, if they come from earlier days.
    """

    estimated = False
    given_pit: pd.Series | None = None
    horizon = overlap = 1
    failed_refits = 0

    def __init__(
        self,
        returns: pd.Series,
        level: float,
        var: Array,
        pit: Array | None,
        es: Array | None,
        notes: list[str],
        source: ModelAdapter | None = None,
        covariance: Array | None = None,
    ) -> None:
        super().__init__(returns, (), name=source.name if source else "given forecasts")
        self.returns, self.level, self.var, self.pit = self.endog, level, var, pit
        self.es, self.source = es, source
        self.outcomes = pd.Series(self.hits, self.index, float)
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

    def subsamples(self) -> list["RiskForecasts"]:
        """Return the `horizon` sets of days within which no returns overlap."""
        parts = []
        for rows in (slice(first, None, self.horizon) for first in range(self.horizon)):
            pit, es = (None if each is None else each[rows] for each in (self.pit, self.es))
            returns = pd.Series(self.returns[rows])
            parts.append(
                RiskForecasts(returns, self.level, self.var[rows], pit, es, [*self._notes])
            )
        return parts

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
    source, days = model, model.nobs
    notes, covariance = list(fit.origin.warnings), fit.origin.covariance
    if isinstance(model, ArchAdapter) and (later := later_days(model)):
        source, days = model.fixed_on(copy.deepcopy(model.library_model)), later
        covariance = covariance_of(model)
        notes = list(model._notes) if model.estimated else notes
        if (lost := runaway_days(source, days)).any():
            notes.append(
                f"On {lost.sum()} days, from {source.index[-days:][lost].astype(str)[0]}, the "
                "variance runs away from the size of the returns. Fit a longer sample, or GJR."
            )
    elif covariance is not None and not fit.origin.resumed:
        notes.append(
            "Every row is tested as new. If some were fitted, as after append(), they are in "
            "sample and the p-values err on the large side: use extend(), or apply() to new rows."
        )
    if source.estimated and len(source.params):
        remedy = "Fit with last_obs" if isinstance(model, ArchAdapter) else "Pass later forecasts"
        notes.append(
            "This backtest is in sample: the model was fitted to these days, so the p-values err "
            f"on the large side. {remedy} to test days that it has not seen."
        )
    elif covariance is None and len(source.params):
        notes.append("The parameters are taken as known: the p-values do not allow for estimation.")
    return risk_forecasts_of(
        forecast_table(source, level, fit.origin.units)[-days:], level, notes, source, covariance
    )


def runaway_days(model: ModelAdapter, days: int) -> Array:
    """Flag, of a fit's last `days`, those on which its variance has run away.

    Only EGARCH's can: too low a variance makes the shocks larger, and a large rise may lower it
    further. That shows before the day's return is known, beside the sizes of the recent errors.
    """
    if model.traits.volatility != "EGARCH":
        return np.zeros(days, dtype=bool)
    sizes = pd.Series(np.abs(model.residuals)).ewm(alpha=_RECENT).mean().shift()
    ratios = np.sqrt(2 / np.pi * model.variance) / sizes
    return ~ratios.between(1 / _RUNAWAY, _RUNAWAY).to_numpy()[-days:]


def covariance_of(model: ModelAdapter) -> Array | None:
    """Return the model's own covariance. A sandwich would grow with the tails that are tested."""
    estimation = residuals_of(model).estimation
    return None if estimation is None else estimation.inverse / model.nobs


def later_days(model: ArchAdapter) -> int:
    """Count the rows after an arch fit's sample."""
    if 0 < (later := len(model.library_model._y) - model.sample.stop) < FEWEST_OBSERVATIONS:
        raise PortcheckError(
            f"Only {later} rows follow last_obs, and a backtest needs at least "
            f"{FEWEST_OBSERVATIONS}. Fit with an earlier last_obs, or use monitor."
        )
    return later


def forecast_table(model: ModelAdapter, level: float, units: float) -> pd.DataFrame:
    """Return each tested row's return and its forecasts, in the user's units."""
    density, fit, eta = model.traits.density, residuals_of(model), model.std_residuals
    # The shortfall is the mean of the quantiles below the level. Fourth powers crowd the far tail.
    nodes, weights = special.roots_sh_legendre(48)
    quantiles = density.ppf(level * np.append(1.0, nodes**4), fit.shape)
    returns, deviation = model.endog[fit.rows], np.sqrt(model.variance)
    var, es = (
        (returns + (each - eta) * deviation) / units
        for each in (quantiles[0], quantiles[1:] @ (4 * nodes**3 * weights))
    )
    pit = np.clip(density.cdf(eta, fit.shape), 0, 1)
    return pd.DataFrame({"return": returns / units, "var": var, "pit": pit, "es": es}, model.index)


def risk_forecasts_of(
    table: pd.DataFrame, level: float, notes: list[str], *source: Any
) -> RiskForecasts:
    """Return the forecasts of a table, with any fit that made them and its covariance.

    Days without a forecast are left out of the tests, and kept among the outcomes.
    """
    outcomes, table = outcomes_of(table["return"], table["var"]), table.dropna()
    var, pit, es = table[["var", "pit", "es"]].to_numpy().T
    notes = [*notes, *unforecast_notes(outcomes)]
    forecasts = RiskForecasts(table["return"], level, var, pit, es, notes, *source)
    forecasts.outcomes = outcomes
    return forecasts


def outcomes_of(returns: pd.Series, var: pd.Series) -> pd.Series:
    """Return 1 for an exception, 0 for none and NaN for no forecast, on the days with a return."""
    return (returns < var).astype(float).where(var.notna())[returns.notna()]


def unforecast_notes(outcomes: pd.Series) -> list[str]:
    """Return a note if some days have a return and no forecast."""
    if not (count := outcomes.isna().sum()):
        return []
    return [f"Days without a forecast ({count}) are not tested, but count against a Basel light."]
