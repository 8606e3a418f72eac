"""statsmodels' ARIMA, SARIMAX and UnobservedComponents."""

import re
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.statespace.mlemodel import MLEModel
from statsmodels.tsa.statespace.sarimax import SARIMAX

from portcheck.adapters.library import (
    LibraryAdapter,
    convergence_warnings,
    refitting,
    require_data,
    require_noise,
    require_reproduced,
    row_labels,
)
from portcheck.adapters.statsmodels import kalman
from portcheck.adapters.statsmodels.batch import ArimaBatch, arima_form
from portcheck.adapters.statsmodels.regression import closed_gap_warnings
from portcheck.adapters.statsmodels.roots import Polynomial, cancel
from portcheck.adapters.statsmodels.statespace_backend import ArimaBackend, ComponentsBackend
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, moved
from portcheck.model.arma_form import ArmaForm, HasArmaForm, arma_form
from portcheck.model.batch import HasBatchRefitter
from portcheck.model.filters import HasLinearFilter
from portcheck.model.residuals import Origin
from portcheck.model.traits import Traits
from portcheck.notes import Code, Note
from portcheck.numerics import Array
from portcheck.numerics.correlations import least_squares
from portcheck.parallel import silenced_warnings

# Smaller complex steps are lost in the solver for the stationary starting state.
_COMPLEX_STEP = 1e-8
_VARIANCES = ("sigma2", "var.", "snr.")
_DYNAMICS = ("ar.L", "ma.L", "ar.S.L", "ma.S.L", "frequency.cycle", "damping.cycle")
# A forecast whose variance is this many times the usual one is no forecast.
_VAGUE = 1e3
# Below the first variance statsmodels' filter settles too early; below the second it skips rows.
_TINY, _UNUSABLE = 1e-8, 1e-12
# The error, in standard deviations, that a diffuse start of finite variance may leave unremarked.
_DIFFUSE_ERROR = 0.25
_INSIDE = 0.9999
# Up to this many regressors, a pass of the compiled filter for each beats one pass for all.
_FEW = 3
# A fit by turns ends after this many, or with a step of about this deviance.
_TURNS, _SETTLED = 5, 0.5


class StateSpaceAdapter(LibraryAdapter, HasArmaForm, HasBatchRefitter, HasLinearFilter):
    """A state-space fit, differentiated through the Kalman filter by complex steps.

    Attributes
    ----------
    library_model : MLEModel
        A new model of the same form. The fit's own is never used: once unpickled or copied, it is
        silently wrong at any parameters but the fitted ones.
    all_names : list of str
        The name of each of `all_params` in that model, whose regressors are x1, x2 and so on.
        These tell the kinds of parameter apart, since users may call a regressor anything.
    exog_names, given_exog : sequence
        The user's names for the regressors and, under simple differencing, their own values.
    tolerance : float
        That at which the fit's filter stops updating its gain, as `library_model` never does.
    """

    # Rows after the start-up whose forecast rests on a state that is still unknown.
    _unknown: Array | None = None
    _origin = Origin(backend=ComponentsBackend)

    def __init__(self, fit: Any) -> None:
        model = fit.model
        require_data(model.endog)
        scale = fit.scale if model.ssm.filter_concentrated else 1.0
        self.library_model = kalman.rebuild(model, model.endog[:, 0], scale)
        self.tolerance = model.ssm.tolerance
        self._last_built: list[Any] = []
        self.all_names = list(self.library_model.param_names)
        self.values = _parameters(fit, self.all_names)
        positions = {name: index for index, name in enumerate(model.param_names)}
        fixed = [positions[name] for name in fit.fixed_params]
        self.free = ~np.isin(np.arange(len(self.values)), fixed)
        names = self._free_names
        self.estimated = bool(names) and any(
            hasattr(fit, record) for record in ("mle_retvals", "fit_details")
        )
        self.traits, name = _describe(model)
        if isinstance(model, SARIMAX):
            classical = not (model.measurement_error or model.time_varying_regression)
            self._record(classical=classical, backend=ArimaBackend)
        super().__init__(
            model.endog[:, 0],
            self.values[self.free],
            fitdf=self.estimated * _count_dynamics(names),
            startup=self._find_startup(),
            name=name,
        )
        given = [*map(str, model.param_names), "sigma2"]  # which a concentrated model lacks
        self.param_names = [given[index] for index in np.flatnonzero(self.free)]
        self.exog_names = [] if model.exog is None else np.ravel(model.exog_names).tolist()
        exog = model.orig_exog if getattr(model, "simple_differencing", False) else None
        self.given_exog = () if exog is None else pd.DataFrame(exog).to_numpy(float).T
        self._verify(fit)
        if not self.estimated and "different dataset" in fit.cov_kwds.get("description", ""):
            self.keep_covariance(fit.cov_params_default)
            self._record(resumed=bool(kalman.start_kinds(self.library_model)["known"]))
        self.describe(
            fit,
            _labels(model),
            *convergence_warnings(fit),
            *closed_gap_warnings(model),
            *self._estimator_warnings(fit),
            *self._unit_warnings(),
        )

    def __copy__(self) -> Self:
        """Share the library's model, which `__setstate__` would build again."""
        copied = type(self).__new__(type(self))
        vars(copied).update(vars(self))
        return copied

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Build the library's model again, since pickling and deep copies spoil it."""
        vars(self).update(state, _last_built=[])
        self.library_model = kalman.rebuild(self.library_model, self.library_model.endog[:, 0])

    def _find_startup(self) -> int:
        """Count the first observed rows that have no forecast, and flag any later ones."""
        model = self.library_model
        kinds, burn = kalman.start_kinds(model), model.loglikelihood_burn
        missing = np.isnan(model.endog[:, 0])
        first = int(missing.argmin())
        if not kinds["diffuse"] + kinds["approximate_diffuse"]:
            return self._known_startup(first) if kinds["known"] else burn
        regular = not (missing[first : first + burn].any() or _has_state_regression(model))
        if regular and not kinds["diffuse"] and burn >= kinds["approximate_diffuse"]:
            return burn
        unknown = kalman.diffuse_rows(model, self.values)
        startup = max(burn, int((unknown | missing)[first:].argmin()))
        if unknown[first + startup :].any():
            self._unknown = unknown
        return startup

    def _known_startup(self, first: int) -> int:
        """Count the start-up rows after a given state, which may be a diffuse one in disguise."""
        model = self.library_model
        variance = kalman.run_filter(model, self.values).forecasts_error_cov[0, 0, first:]
        vague = int(np.argmin(variance > _VAGUE * np.median(variance)))
        copied_diffuse = any(
            block.approximate_diffuse_variance in np.diag(block.stationary_cov)
            for block in kalman.start_blocks(model)
        )
        # extend() goes on from a known state, yet reports a burn.
        return max(vague, model.loglikelihood_burn if self.estimated or copied_diffuse else 0)

    @property
    def _free_names(self) -> list[str]:
        return [name for name, free in zip(self.all_names, self.free, strict=True) if free]

    @cached_property
    def _exogenous(self) -> Array:
        """Flag the coefficients of the trend and of the regressors."""
        others = _VARIANCES + _DYNAMICS
        return np.array([not name.startswith(others) for name in self._free_names], dtype=bool)

    @cached_property
    def _rows(self) -> Array | slice:
        """Index of the tested rows in `endog`."""
        rows = super()._rows
        if self._unknown is None:
            return rows
        return np.setdiff1d(np.arange(len(self.endog))[rows], np.flatnonzero(self._unknown))

    def _verify(self, fit: Any) -> None:
        """Refuse a fit whose residuals are meaningless, or are not those of the rebuilt model."""
        theirs = fit.forecasts_error[0, self._rows]
        require_noise(theirs, self.endog[self._rows])
        if self.variance.min() < _UNUSABLE:
            raise PortcheckError(
                f"The error variance is {self.variance.min():.2g}, too small for statsmodels' "
                "Kalman filter. Multiply the series by a constant, and fit it again."
            )
        if not self.reproduces(theirs):
            settling = moved(self)
            settling.library_model = kalman.rebuild(self.library_model, self.endog)
            settling.library_model.ssm.tolerance = self.tolerance
            require_reproduced(settling.reproduces(theirs))

    def _estimator_warnings(self, fit: Any) -> tuple[str, ...]:
        """Warn of an estimator that is less precise than maximum likelihood, even in the limit."""
        details = getattr(fit, "fit_details", None)
        if details is None or hasattr(fit, "mle_retvals"):
            return ()
        last = details["arma_results"][-1] if "arma_results" in details else details
        maximised = "minimize_results" in last or "statespace_results" in last
        if maximised or not (self.traits.ma or self.traits.seasonal_ma):
            return ()
        return (
            "The MA terms were not estimated by maximum likelihood, so the p-values may be too "
            "small. Refit with the default method.",
        )

    def _unit_warnings(self) -> tuple[str, ...]:
        """Warn of units in which statsmodels' fixed constants distort the fit."""
        deviation = float(np.sqrt(self.variance.min()))
        if deviation**2 < _TINY:
            text = (
                "The series is so small that statsmodels' filter and optimiser lose accuracy. "
                "Multiply it by a constant and refit."
            )
        elif (
            "approximate_diffuse" in kalman.start_kinds(self.library_model)
            and self._diffuse_error() >= _DIFFUSE_ERROR
        ):
            text = (
                "The series is too large for statsmodels' starting variance of "
                f"{self._prior_variance:g}, which biases the fit. Rescale it, or fit with "
                "use_exact_diffuse=True (or SARIMAX's simple_differencing=True)."
            )
        else:
            return ()
        return (Note(text, Code.UNITS),)

    @cached_property
    def _polynomials(self) -> list[tuple[Polynomial, Polynomial, int]]:
        """The plain and the seasonal AR and MA polynomials, each pair with its period."""
        names, params = self.all_names, self._complete(self.params)
        return [
            (
                Polynomial.read(f"ar{suffix}", names, params, period),
                Polynomial.read(f"ma{suffix}", names, params, period),
                period,
            )
            for suffix, period in (("", 1), (".S", self.traits.period or 1))
        ]

    @property
    def largest_root(self) -> float:
        """The largest factor by which an AR root makes a shock grow in one row."""
        roots = (np.abs(ar.inverse_roots) ** (1 / period) for ar, _, period in self._polynomials)
        return float(max(each.max(initial=0.0) for each in roots))

    @cached_property
    def constraints(self) -> tuple[Array, Array]:
        """No variance is negative, and a cycle keeps within its bounds."""
        rows, limits = [], []
        for unit, name in zip(np.eye(len(self.params)), self._free_names, strict=True):
            if name.startswith(_VARIANCES):
                rows.append(unit)
                limits.append(0.0)
            elif name in ("frequency.cycle", "damping.cycle"):
                damping = name == "damping.cycle"
                low, high = (0.0, 1.0) if damping else self.library_model.cycle_frequency_bound
                rows += [unit, -unit]
                limits += [low, -high]
        return np.reshape(rows, (len(limits), len(self.params))), np.array(limits)

    @cached_property
    def _at_bounds(self) -> Array:
        """The bounds that the estimate lies on, among them an MA root on the unit circle."""
        circle = [
            row[self.free]
            for _, ma, period in self._polynomials
            for row in ma.on_circle(self.nobs / period, len(self.free))
        ]
        return np.vstack([super()._at_bounds, *(row for row in circle if row.any())])

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        """Warnings about the fit, with any roots that cancel."""
        if not (self.fitdf and any(cancel(ar, ma, self.nobs) for ar, ma, _ in self._polynomials)):
            return super()._notes
        return (
            *super()._notes,
            "An AR root and an MA root nearly cancel, so their coefficients are poorly "
            "determined. A model with one term fewer of each may do as well.",
        )

    def arma_form(self) -> ArmaForm | None:
        """Return the model as a regression with ARMA errors, if it is one."""
        return self._arma_form

    @cached_property
    def _arma_form(self) -> ArmaForm | None:
        form = arima_form(self) if isinstance(self.library_model, SARIMAX) else None
        # From a known state, the first rows are tested though they cannot be differenced.
        return form if form and self.startup >= len(form.difference) - 1 else None

    def batch_refitter(self) -> "_BatchAdapter | None":
        """Return a copy that works by linear filters, if they cover this model."""
        form = arma_form(self)
        if form is None or not self.free[-1] or not isinstance(self._rows, slice):
            return None
        if self.startup != len(form.difference) - 1:
            return None
        return _BatchAdapter(self, form)

    @staticmethod
    def starting_values(model: Any) -> Array | None:
        """Return starting values for a new model from a fit by linear filters, or else by turns.

        That takes a fraction of the time, and statsmodels' optimiser stalls on large units.
        """
        try:
            with silenced_warnings():
                template = StateSpaceAdapter(model.filter(model.start_params, cov_type="none"))
        except PortcheckError:  # these values are no model, so statsmodels must search from them
            return None
        template.estimated = True
        batch = moved(template).batch_refitter()
        if batch is None or (found := batch.refit_batch([batch.endog])[0]) is None:
            many = len(template.regressor_positions) > _FEW
            return template._by_turns()[: len(model.param_names)] if many else None
        # From the unit circle, the optimiser's transformed parameters would be infinite.
        lags = [re.fullmatch(r"(ar|ma)(\.S)?\.L(\d+)", str(name)) for name in model.param_names]
        start = found.params[: len(lags)] * _INSIDE ** np.array(
            [int(m[3]) if m else 0 for m in lags]
        )
        with np.errstate(all="ignore"):
            return start if np.isfinite(model.untransform_params(start)).all() else None

    def _by_turns(self) -> Array:
        """Maximise the likelihood by turns: least squares for `exog`, and a search for the rest."""
        model, fit, regressors = self.library_model, self, [*self.regressor_positions]
        names, quiet = np.array(self.all_names)[regressors], {"disp": False, "return_params": True}
        for turn in range(_TURNS + 1):
            params = fit.params.copy()
            design = fit.linear_filter(model.exog.T)[:, self._rows] / np.sqrt(fit.variance)
            params[regressors] += (step := least_squares(design.T, fit.std_residuals))
            if turn == _TURNS or (turn and np.sum(np.square(step @ design)) < _SETTLED):
                break
            with refitting(), model.fix_params(dict(zip(names, params[regressors], strict=True))):
                params = MLEModel.fit(model, params, includes_fixed=True, maxiter=200, **quiet)
            fit = moved(fit, params=np.asarray(params))
        return params

    def _model_for(self, y: Array) -> Any:
        """Return the library's model of a series. Copies share the last one that was built."""
        for model in (self.library_model, *self._last_built):
            if np.array_equal(y, model.endog[:, 0], equal_nan=True):
                return model
        self._last_built[:] = [model := kalman.rebuild(self.library_model, y)]
        return model

    def moments(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return the filter's one-step forecasts and their variances."""
        return kalman.forecasts(self._model_for(y), self._complete(params))

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """Return the derivatives of the forecasts and of their variances."""
        jacobian = np.empty((2, len(self.endog), len(params)))
        least = 1e-10 * self.variance.min()
        done = self.regressor_positions if len(self.regressor_positions) > _FEW else {}
        if done:
            columns = self.library_model.exog.T[[*done.values()]]
            jacobian[0][:, [*done]], jacobian[1][:, [*done]] = (
                self.linear_filter(columns, params).T,
                0.0,
            )
        for column, name in enumerate(self._free_names):
            if column in done:
                continue
            if name == "sigma2" and params is self.params and self._has_plain_scale():
                jacobian[:, :, column] = 0.0
                jacobian[1, self._rows, column] = self.variance / params[column]
                continue
            size = max(params[column], least) if name.startswith(_VARIANCES) else 1.0
            shifted = params.astype(complex)
            shifted[column] += 1j * _COMPLEX_STEP * size
            jacobian[:, :, column] = (
                np.imag(self.moments(shifted, self.endog)) / shifted[column].imag
            )
        return jacobian[0], jacobian[1]

    @cached_property
    def regressor_positions(self) -> dict[int, int]:
        """For each estimated coefficient of `exog`, its position in `params` and its column."""
        model, free = self.library_model, self._free_names
        if model.exog is None or not model.mle_regression:
            return {}
        prefix = "" if isinstance(model, SARIMAX) else "beta."
        names = (f"{prefix}{name}" for name in np.ravel(model.exog_names))
        return {free.index(name): column for column, name in enumerate(names) if name in free}

    def _has_plain_scale(self) -> bool:
        """Say whether sigma2 only scales the variances: no other variance has a part in them."""
        kinds = kalman.start_kinds(self.library_model)
        if kinds["known"] or sum(name.startswith(_VARIANCES) for name in self.all_names) > 1:
            return False
        return not kinds["approximate_diffuse"] or self._diffuse_error() < 1e-6

    def _diffuse_error(self) -> float:
        """Return the error, in standard deviations, that a diffuse start of finite variance has."""
        deviation = float(np.sqrt(self.variance.min()))
        level = max(abs(self.endog[np.isnan(self.endog).argmin()]), deviation)
        return float(level * deviation / self._prior_variance)

    @property
    def _prior_variance(self) -> float:
        return float(self.library_model.ssm.initialization.approximate_diffuse_variance)

    def simulate(self, shocks: Array) -> Array:
        """Run the filter backwards from the errors. Start-up rows and gaps stay as observed."""
        change = np.zeros((1, len(self.endog)))
        change[0, self._rows] = shocks[self._rows] * np.sqrt(self.variance) - self.residuals
        model, params = self._model_for(self.endog), self._complete(self.params)
        return self.endog + kalman.responses(model, params, change, inverse=False)[0]

    def linear_filter(self, changes: Array, params: Array | None = None) -> Array:
        """Return the change in the forecast errors from each row of changes to the series."""
        params = self._complete(self.params if params is None else params)
        return kalman.responses(self._model_for(self.endog), params, changes, inverse=True)

    def refit(self, y: Array) -> ModelAdapter:
        """Fit by statsmodels' own maximum likelihood, starting from these parameters."""
        model = kalman.rebuild(self.library_model, y)
        params = self._complete(self.params)
        if self.estimated and self.free.all() and len(self.regressor_positions) > _FEW:
            # From a bound, the optimiser's transformed parameters could never leave it.
            first = moved(
                self, y, np.asarray(model.start_params) if len(self._at_bounds) else params
            )
            first.library_model = model
            params = first._by_turns()
        elif self.estimated:
            fixed = zip(np.array(model.param_names)[~self.free], params[~self.free], strict=True)
            quiet = {} if isinstance(model, ARIMA) else {"disp": False}
            start = None if len(self._at_bounds) else self.params
            with refitting(), model.fix_params(dict(fixed)):
                params = np.array(model.fit(start, return_params=True, **quiet))
        refit = self.refitted(y, params)
        refit.library_model = model
        return refit


class _BatchAdapter(ArimaBatch, StateSpaceAdapter):
    """An ARIMA fit that is simulated and refitted without the Kalman filter."""


def _parameters(fit: Any, names: list[str]) -> Array:
    """Return the values of the parameters, with any concentrated scale put back."""
    params = np.array(getattr(fit, "_results", fit).params, dtype=float)  # labels are slow
    if not fit.model.ssm.filter_concentrated:
        return params
    params = np.append(params, np.ones(len(names) - len(params)))
    return np.where([name.startswith(_VARIANCES) for name in names], params * fit.scale, params)


def _has_state_regression(model: Any) -> bool:
    return model.exog is not None and not model.mle_regression


def _count_dynamics(names: list[str]) -> int:
    """Count the free parameters that shape the autocorrelations: one variance is only a scale."""
    variances = sum(name.startswith(_VARIANCES) for name in names)
    return sum(name.startswith(_DYNAMICS) for name in names) + max(variances - 1, 0)


def _lags(order: Any) -> tuple[int, ...]:
    """Read an order given as a count, as a list of lags, or as one flag a lag."""
    if np.ndim(order) == 0:
        return tuple(range(1, int(order) + 1))
    listed = [int(value) for value in order]
    if set(listed) <= {0, 1}:
        return tuple(lag for lag, flag in enumerate(listed, 1) if flag)
    return tuple(listed)


def _written(order: Any) -> str:
    return ",".join(str(np.asarray(part).tolist()).replace(" ", "") for part in order[:3])


def _labels(model: Any) -> Any:
    """Return the labels. Rows that simple differencing took from an array still count."""
    lost = len(getattr(model, "orig_endog", model.endog)) - len(model.endog)
    if (labels := row_labels(model)) is None and getattr(model, "simple_differencing", False):
        return pd.RangeIndex(lost, lost + len(model.endog))
    return labels


def _describe(model: Any) -> tuple[Traits, str]:
    """Return the model's terms and its name."""
    if not isinstance(model, SARIMAX):
        period = model.seasonal_periods or min(model.freq_seasonal_periods, default=0)
        terms = Traits("UnobservedComponents", _lags(model.ar_order), period=round(period))
        return terms, f"UnobservedComponents({model.trend_specification or 'no trend'})"
    ar, diff, ma = model.order
    seasonal_ar, seasonal_diff, seasonal_ma, period = model.seasonal_order
    family = "ARIMA" if isinstance(model, ARIMA) else "SARIMAX"
    lags = _lags(ar), _lags(ma), _lags(seasonal_ar), _lags(seasonal_ma)
    terms = Traits(family, *lags, int(diff), int(seasonal_diff), int(period))
    season = f"({_written(model.seasonal_order)})[{period}]" if period else ""
    return terms, f"{family}({_written(model.order)}){season}"
