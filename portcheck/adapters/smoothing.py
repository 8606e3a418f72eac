"""Exponential smoothing by the equations of Hyndman et al. (2008), whichever library fitted it."""

import operator
from collections import deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from portcheck.adapters.backend import MOST_STATES, ON_SHOCKS, Backend
from portcheck.adapters.library import LibraryAdapter, require_noise, require_reproduced
from portcheck.data.inputs import as_series
from portcheck.errors import PortcheckError, RefitError
from portcheck.model.adapter import ModelAdapter, moved
from portcheck.model.batch import Stalls, refit_many
from portcheck.model.changes import AddRegressors, Change, Specification
from portcheck.model.residuals import Origin
from portcheck.model.traits import Traits
from portcheck.notes import Code, without
from portcheck.numerics import Array
from portcheck.numerics.descent import Constraints, Local, minimise_batch

# How a component joins the level, how it is taken out again, and how a trend is damped.
_ADDITIVE = (operator.add, operator.sub, operator.mul)
_MULTIPLICATIVE = (operator.mul, operator.truediv, np.power)
# The weights and initial states, with the value that each has in a model without it.
_ABSENT = {"alpha": 0.0, "beta": 0.0, "gamma": 0.0, "phi": 1.0, "level": 0.0, "trend": 0.0}
_COMPLEX_STEP = 1e-30

# Coefficients by parameter, and the least value of their sum of products.
Bound = tuple[Mapping[str, float], float]


def smooth(form: str, params: Any, inputs: Array, errors: bool, new_level: bool = False) -> Array:
    """Return the forecasts of the series `inputs` or, if those are its `errors`, the series.

    `params` are alpha, beta, gamma, phi and the initial states; each may be a row of values, which
    gives as many columns. statsmodels' ETSModel updates the season from the `new_level`.
    """
    alpha, beta, gamma, phi, level, trend, *seasons = params
    grow, slope, damp = _MULTIPLICATIVE if form[1] == "M" else _ADDITIVE
    join, remove, _ = _MULTIPLICATIVE if form[2] == "M" else _ADDITIVE
    waiting, path = deque(seasons or [0.0]), []
    with np.errstate(all="ignore"):
        for value in inputs:
            season, damped = waiting.popleft(), damp(trend, phi)
            expected = grow(level, damped)
            forecast = join(expected, season)
            if errors:
                value = forecast + value * (abs(forecast) if form[0] == "M" else 1.0)
            path.append(value if errors else forecast)
            updated = expected + alpha * (remove(value, season) - expected)
            level, trend = updated, damped + beta * (slope(updated, level) - damped)
            waiting.append(
                season + gamma * (remove(value, level if new_level else expected) - season)
            )
    if errors and not np.isfinite(path).all():
        raise RefitError("The simulated series left the range of a multiplicative model.")
    return np.array(path)


def smoothing_name(family: str, form: str, damped: bool, period: int) -> str:
    """Return a name such as ETS(A,Ad,M)[12]."""
    name = f"{family}({form[0]},{form[1]}{'d' if damped else ''},{form[2]})"
    return f"{name}[{period}]" if period else name


# A start for the weights, and the log-likelihood by which an estimate is clearly short.
_USUAL, _SHORT = {"alpha": 0.3, "beta": 0.05, "gamma": 0.1}, 1.0


class SmoothingBackend(Backend):
    """Exponential smoothing, which has components and takes no regressors."""

    garch = ON_SHOCKS
    names = {"constant": "a trend"}
    elsewhere = dict.fromkeys(("ar", "ma"), "an ARIMA model, which can take AR and MA terms")
    most_states = 2 * MOST_STATES  # each is a parameter, but no filter holds their covariance

    def instead(self, change: Change) -> str | None:
        """Send regressors to ARIMA."""
        if isinstance(change, AddRegressors):
            return "an ARIMA model with {words}"
        return super().instead(change)

    def specification(self, model: Any) -> Specification:
        """Count the moving level as a difference."""
        spec, trend = super().specification(model), frozenset([1] if model.form[1] != "N" else [])
        return replace(spec, diff=1, trend=trend, season=spec.period, damped=model.damped)

    def form(self, spec: Specification) -> str:
        """Return the error, trend and season of a specification, each "N", "A" or "M"."""
        error, trend, season = self.model.form
        trend = "A" if trend == "N" and (spec.trend or spec.damped) else trend
        season = error if season == "N" and spec.season else season
        return (
            f"M{trend}{season.replace('A', 'M')}" if spec.multiplicative else error + trend + season
        )

    def arguments(self, spec: Specification) -> dict[str, Any]:
        """Return the components, as statsmodels names them."""
        kinds = ({"N": None, "A": "add", "M": "mul"}[letter] for letter in self.form(spec))
        components = dict(zip(("error", "trend", "seasonal"), kinds, strict=True))
        return components | {"damped_trend": spec.damped, "seasonal_periods": spec.season or None}


class SmoothingAdapter(LibraryAdapter, Stalls):
    """An ETS or Holt-Winters fit, differentiated through its recursion by complex steps.

    Parameters
    ----------
    y, fitted : array_like
        The series, and the library's one-step forecasts of it, which must be reproduced.
    form : str
        The error, trend and season, each "N", "A" or "M".
    values : mapping
        Whichever the model has of alpha, beta (the weight on the change in the level), gamma,
        phi, and the initial level and trend.
    seasons : sequence of float
        The initial seasonal states, in the order of the rows.
    fixed : collection of str
        The names that were not estimated; "seasons" stands for all those states.
    bounds : sequence of Bound
        The library's limits on the weights.
    """

    # What to say, in place of the usual note, if the estimate is not at the maximum.
    stalled = ""
    _origin = Origin(backend=SmoothingBackend)

    def __init__(
        self,
        y: Any,
        fitted: Array,
        form: str,
        values: Mapping[str, float],
        seasons: Sequence[float],
        *,
        fixed: Collection[str],
        bounds: Sequence[Bound],
        family: str,
    ) -> None:
        if np.isnan(fitted).any():
            raise PortcheckError(
                "Exponential smoothing cannot pass over a gap, and this fit has missing fitted "
                "values. Drop or fill the missing values, or fit ARIMA."
            )
        self.form, self._bounds, self.damped = form, bounds, "phi" in values
        self.all_names = [*_ABSENT, *(f"season.{index}" for index in range(len(seasons))), "sigma2"]
        errors = (as_series(y, "The series") - fitted) / (fitted if form[0] == "M" else 1.0)
        weights = (_ABSENT | dict(values)).values()
        self.values = np.array([*weights, *seasons, np.mean(np.square(errors))], dtype=float)
        self.free = np.r_[
            [name in values and name not in fixed for name in _ABSENT],
            np.full(len(seasons), "seasons" not in fixed),
            True,
        ].astype(bool)
        if len(seasons) and "level" not in fixed:
            self.free[-2] = False  # the level can stand in for one seasonal state
        self.traits = Traits(family, period=len(seasons))
        name = smoothing_name(family, form, self.damped, len(seasons))
        super().__init__(y, self.values[self.free], fitdf=int(self.free[:4].sum()), name=name)
        self.param_names = np.array(self.all_names)[self.free].tolist()
        require_noise(self.endog - fitted, self.endog)
        # Libraries may keep their fitted values in single precision.
        allowance = 1e-4 * np.sqrt(self.variance) + 1e-6 * np.abs(self.endog)
        require_reproduced(bool((np.abs(self.endog - fitted - self.residuals) <= allowance).all()))

    @cached_property
    def _heteroskedastic(self) -> bool:
        """Whether the errors are multiplicative, so that the variance follows the forecast."""
        return self.form[0] == "M"

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        """Warnings about the fit, with the library's own reason for missing the maximum."""
        notes = super()._notes
        others = without(notes, Code.OFF_MAXIMUM)
        return (*others, self.stalled) if self.stalled and others != notes else notes

    @cached_property
    def _exogenous(self) -> Array:
        """Flag the initial states."""
        return np.array(
            [name.startswith(("level", "trend", "season")) for name in self.param_names]
        )

    @cached_property
    def constraints(self) -> tuple[Array, Array]:
        """The library's bounds, as rows @ params >= limits."""
        rows = np.array(
            [[row.get(name, 0.0) for name in self.all_names] for row, _ in self._bounds]
        )
        limits = np.array([limit for _, limit in self._bounds])
        limits = limits - rows[:, ~self.free] @ self.values[~self.free]
        used = rows[:, self.free].any(axis=1)
        return rows[np.ix_(used, self.free)], limits[used]

    def moments(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return the one-step forecasts and their variances."""
        forecasts = smooth(self.form, self._complete(params)[:-1], y, errors=False)
        return forecasts, params[-1] * (np.square(forecasts) if self._heteroskedastic else 1.0)

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """Return the derivatives of the forecasts and of their variances, in one pass."""
        steps = 1j * _COMPLEX_STEP * np.eye(len(self.free))[:, self.free]
        complete = self._complete(params)[:, None] + steps
        forecasts = smooth(self.form, complete[:-1], self.endog, errors=False)
        sizes = np.square(forecasts) if self._heteroskedastic else np.ones(forecasts.shape)
        return forecasts.imag / _COMPLEX_STEP, (complete[-1] * sizes).imag / _COMPLEX_STEP

    def simulate(self, shocks: Array) -> Array:
        """Run the equations forward from the fitted initial states."""
        return smooth(
            self.form, self.all_params[:-1], np.sqrt(self.params[-1]) * shocks, errors=True
        )

    def at_maximum(self) -> Any:
        """Search from the library's weights and from usual ones, as it may be on a false peak."""
        if not self.stalled or (self.form[1:] == "NN" and self.stalled not in self._notes):
            return None
        usual = [
            _USUAL.get(name, value)
            for name, value in zip(self.param_names, self.params, strict=True)
        ]
        starts = self, moved(self, params=np.array(usual))
        found = [fit for start in starts if (fit := refit_many(start, [self.endog])[0])]
        best = max(found, key=ModelAdapter._log_likelihood, default=self)
        return best if best._log_likelihood() > self._log_likelihood() + _SHORT else None

    def refit(self, y: Array) -> ModelAdapter:
        """Maximise the Gaussian likelihood within the library's bounds."""

        def objective(params: Array, _: Array) -> Local:
            model, size = moved(self, y, params[0]), params.shape[1]
            if (loglik := model._log_likelihood()) == -np.inf:
                return Local(np.array([np.inf]), np.zeros((1, size)), np.zeros((1, size, size)))
            curvature = model.nobs * model._equations.information
            return Local(np.array([-loglik]), -model.score.sum(axis=0)[None], curvature[None])

        rows, limits = self.constraints
        within = Constraints(rows, limits) if len(rows) else None
        found, converged = minimise_batch(objective, self.params[None], constraints=within)
        if not converged[0]:
            raise RefitError("The search for the smoothing weights did not converge.")
        return self.refitted(y, self._complete(found[0]))


def between(name: str, low: float, high: float) -> list[Bound]:
    """Return the two bounds of one weight."""
    return [({name: 1.0}, low), ({name: -1.0}, -high)]
