"""Forecasts of value at risk by an arch model that is fitted again as the days pass."""

import copy
import math
from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from arch.univariate import EGARCH, FixedVariance

from portcheck.adapters.arch.backend import ArchBackend
from portcheck.adapters.arch.univariate import ArchAdapter
from portcheck.adapters.library import refitting
from portcheck.adapters.risk import (
    RiskForecasts,
    covariance_of,
    fitted_forecasts,
    forecast_table,
    later_days,
    risk_forecasts_of,
    runaway_days,
)
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.numerics import Array
from portcheck.progress import progress_bar

# Log-likelihoods that differ by less than this are as good as each other: one standard error.
_AS_GOOD = 0.5
# A fit that is less likely than another by this much a row has not merely stopped short.
_DIVERGED = 0.1
# arch's search magnifies differences in the last bit, so standardised returns keep these decimals.
_DECIMALS = 8
_MOST_NAMED = 8


class Returns(NamedTuple):
    """arch's model of all the days, whose returns are the user's times `units`."""

    library: Any
    units: float


class Estimates(NamedTuple):
    """A fit to some rows of the returns."""

    fit: ArchAdapter
    returns: Returns

    @property
    def likelihood(self) -> float:
        """The log-likelihood of those rows, in the user's units."""
        criteria = residuals_of(self.fit).origin.criteria or {}
        return criteria["llf"] + self.fit.nobs * math.log(self.returns.units)

    def run_on(self) -> ArchAdapter:
        """Return the fit, run on to the last day."""
        return self.fit.fixed_on(self.returns.library)

    def forecasts(self, level: float, start: int, count: int) -> pd.DataFrame:
        """Return those of `count` days from the row `start`; NaN where the variance runs away."""
        whole, days = self.run_on(), len(self.returns.library._y) - start
        table = forecast_table(whole, level, self.returns.units).iloc[-days:].copy()
        table[runaway_days(whole, days)] = np.nan
        return table.iloc[:count]


class Run(NamedTuple):
    """The forecasts up to the next refit, the rows behind them, and the day on which any failed."""

    table: pd.DataFrame
    nobs: int
    failure: Hashable


def rolling_forecasts(
    model: ModelAdapter, level: float, every: int, window: int | None
) -> RiskForecasts:
    """Return an arch model's forecasts of the days after its sample, refitting it as they pass.

    Each refit offsets the earlier errors of estimation (West and McCracken, 1998), so they are
    allowed for only within each run of days that shares its parameters.
    """
    if not isinstance(model, ArchAdapter) or not later_days(model):
        raise PortcheckError(
            "refit_every takes an arch fit with last_obs, where the backtest starts."
        )
    returns = Returns(copy.deepcopy(model.library_model), residuals_of(model).origin.units)
    total = len(returns.library._y)
    windows = [
        slice(model.sample.start if window is None else max(stop - window, 0), stop)
        for stop in range(model.sample.stop, total, every)
    ]
    if windows == [model.sample]:
        return fitted_forecasts(model, level)
    given, standardised = Estimates(model, returns), _standardised(model)
    first = _first_estimates(standardised, given)
    runs = list(_runs(first, standardised, windows, level, every))
    table, covariance = pd.concat(run.table for run in runs), covariance_of(first.fit)
    table["return"] = returns.library._y[model.sample.stop :] / returns.units
    if covariance is not None:
        covariance = covariance * np.mean([model.nobs / run.nobs for run in runs]) / len(runs)
    failures = pd.Index([run.failure for run in runs if run.failure is not None])
    refits = sum(rows != model.sample for rows in windows)
    notes = list(model._notes) if first is given else []
    notes.append(_refit_note(every, window, refits, failures))
    if model.traits.volatility == "EGARCH":
        notes.append("These fits keep alpha from falling below zero, which arch's own do not.")
    forecasts = risk_forecasts_of(table, level, notes, first.run_on(), covariance)
    forecasts.failed_refits = len(failures)
    return forecasts


def _first_estimates(returns: Returns, given: Estimates) -> Estimates:
    """Fit the user's sample again, as their units may have stalled arch's search.

    Their own fit stays if its parameters were fixed, or if this search diverges.
    """
    if not given.fit.estimated:
        return given
    again = _fitted(returns, given.fit.sample, None)
    if again is None or again.likelihood < given.likelihood - _DIVERGED * given.fit.nobs:
        return given
    return again


def _runs(
    first: Estimates, returns: Returns, windows: list[slice], level: float, every: int
) -> Iterator[Run]:
    """Fit each window in turn, and forecast the days that follow it."""
    history = [first]
    with progress_bar(len(windows), "Refitting", "fits") as bar:
        for rows in windows:
            failed = False
            if rows != first.fit.sample:
                refit = _refitted(returns, rows, history[-1])
                failed = refit is None
                if refit is not None:
                    history.append(refit)
            *earlier, latest = history
            table = latest.forecasts(level, rows.stop, every)
            failed_days = table.index if failed else table.index[table["var"].isna()]
            table = _filled(table, earlier, level, rows.stop)
            yield Run(table, latest.fit.nobs, next(iter(failed_days), None))
            bar.update()


def _filled(
    table: pd.DataFrame, earlier: list[Estimates], level: float, start: int
) -> pd.DataFrame:
    """Give the days without a forecast that of the latest estimates which have one."""
    for estimates in reversed(earlier):
        lost = table["var"].isna().to_numpy()
        if not lost.any():
            break
        table.loc[lost] = estimates.forecasts(level, start, len(table)).to_numpy()[lost]
    return table


def _standardised(model: ArchAdapter) -> Returns:
    """Return the returns over their deviation in the fit's sample, which suits arch's search."""
    library = model.library_model
    # A variance that was given is in the user's units.
    factor = 1.0 if isinstance(library.volatility, FixedVariance) else 1 / model.endog.std()
    y = np.round(factor * library._y, _DECIMALS)
    standardised = ArchBackend(model).model_of(y)
    if isinstance(volatility := standardised.volatility, EGARCH):
        volatility.constraints = partial(_constraints_with_alpha, volatility)  # type: ignore[method-assign]
    return Returns(standardised, factor * residuals_of(model).origin.units)


def _constraints_with_alpha(volatility: EGARCH) -> tuple[Array, Array]:
    """Return EGARCH's constraints, and that its alphas do not sum to less than zero.

    A negative alpha often fits a short sample best. But then too low a variance makes the shocks
    larger, which lowers it further: on new days it collapses or explodes.
    """
    rows, limits = EGARCH.constraints(volatility)
    alphas = [name.startswith("alpha") for name in volatility.parameter_names()]
    return np.vstack([rows, alphas]), np.append(limits, 0.0)


def _refitted(returns: Returns, rows: slice, last: Estimates) -> Estimates | None:
    """Return the likelier of the fits from arch's own start and from the `last` estimates.

    arch may report success far from any maximum, and failure at one. So a fit counts if it explains
    these rows as well as the last estimates do. None means that neither does.
    """
    starts = [None, last.fit.params] if last.returns is returns else [None]
    fits = filter(None, (_fitted(returns, rows, start) for start in starts))
    best = max(fits, key=lambda each: each.likelihood, default=None)
    kept = _fitted(last.returns, rows, last.fit.params, search=False)
    if best is None or kept is None:
        return best
    return best if best.likelihood > kept.likelihood - _AS_GOOD else None


def _fitted(
    returns: Returns, rows: slice, params: Array | None, *, search: bool = True
) -> Estimates | None:
    """Fit some rows from these parameters, or fix them there; None if they give no valid model."""
    sample = {"first_obs": rows.start, "last_obs": rows.stop}
    try:
        with refitting():
            if search:
                fit = returns.library.fit(disp="off", starting_values=params, **sample)
            else:
                fit = returns.library.fix(params, **sample)
            return Estimates(ArchAdapter(fit), returns)
    except PortcheckError:
        return None


def _refit_note(every: int, window: int | None, refits: int, failures: pd.Index) -> str:
    """Count the refits, and name the first day that each failed one left to earlier estimates."""
    days = "all earlier days" if window is None else f"the last {window} days"
    count = f"{refits} refit{'' if refits == 1 else 's'}"
    note = f"Refitted every {every} days on {days}: {count}, of which {len(failures)} failed"
    if failures.empty:
        return f"{note}."
    named = ", ".join(failures[:_MOST_NAMED].astype(str))
    if len(failures) > _MOST_NAMED:
        named += f" and {len(failures) - _MOST_NAMED} later days"
    return (
        f"{note}, at {named}. Such a fit was less likely than the last, or its variance ran away. "
        "Earlier estimates stand in where they can, and a longer window may help."
    )
