"""The univariate models of arch."""

import copy
from functools import cached_property, partial
from typing import Any

import numpy as np
from arch import univariate

from portcheck.adapters.arch.backend import ArchBackend
from portcheck.adapters.arch.batch import GarchBatch, split_params
from portcheck.adapters.library import (
    LibraryAdapter,
    not_converged,
    refitting,
    require_noise,
    require_reproduced,
)
from portcheck.data.inputs import name_of
from portcheck.errors import PortcheckError, RefitError
from portcheck.model.adapter import ModelAdapter, moved
from portcheck.model.batch import HasBatchRefitter
from portcheck.model.density import ArchDensity, Density
from portcheck.model.residuals import Origin
from portcheck.model.traits import Traits, written_lags
from portcheck.numerics import Array
from portcheck.numerics.arma import with_changed_errors
from portcheck.numerics.equations import distance_from_optimum
from portcheck.numerics.garch import Order, garch_derivatives

# Past these degrees of freedom the likelihood is too flat for the optimiser to reach the bound.
_NEARLY_NORMAL = 100
# The variances that arch's optimiser is made for, and a score statistic that it then stays below.
_WELL_SCALED, _STALLED = (0.1, 1e4), 0.01
_PLAIN_MEANS = (univariate.ZeroMean, univariate.ConstantMean)
MEANS = (*_PLAIN_MEANS, univariate.LS, univariate.ARX, univariate.HARX, univariate.ARCHInMean)


class ArchAdapter(LibraryAdapter, HasBatchRefitter):
    """A fit of arch. GARCH and GJR have exact derivatives; other processes have numerical ones.

    `endog` is the estimation sample, in the fit's scaled units, after the rows held back for lags.

    Attributes
    ----------
    library_model : ARCHModel
        A private copy of the model.
    sample : slice
        The rows of the user's series that `endog` holds.
    backcast, variance_bounds
        The start of the variance recursion and its safeguards, held fixed as arch holds them.
    """

    _origin = Origin(backend=ArchBackend)

    def __init__(self, fit: Any) -> None:
        model = self.library_model = _copied(fit.model)
        start, stop = model._fit_indices
        held_back = min(start, model._hold_back or 0)
        self.sample = slice(start - held_back, stop)
        self.estimated = isinstance(fit, univariate.base.ARCHModelResult)
        params = fit.params
        self.traits = _traits(model, params)
        super().__init__(
            model._y[self.sample],
            params,
            fitdf=self.estimated * model._lags.shape[1],
            startup=held_back,
            name=_name(model, self.traits),
        )
        self.order: Order = self.traits.arch, self.traits.asymmetric, self.traits.garch
        self.param_names = [str(name) for name in params.index]
        labels = model._y_series.index[self.sample]
        self.describe(fit, labels if model._is_pandas or self.sample.start else None)
        averaged = (np.diff(model._lags, axis=0) > 1).any()
        other = averaged or self.traits.in_mean or (self.fitdf and self.regressors() is not None)
        self._record(series=name_of(model._y_original), classical=not other, units=model.scale)
        self._first_residuals = np.asarray(model.resids(model.starting_values()))
        require_noise(self._first_residuals, self.endog)
        self.variance_bounds = model.volatility.variance_bounds(self._first_residuals)
        self._keep_backcast(fit)
        self._verify(fit)
        if getattr(fit, "convergence_flag", 0):
            self._record(warnings=(not_converged("Rescale the data and refit."),))

    def _keep_backcast(self, fit: Any) -> None:
        """Find the fit's backcast. If it is the user's own, make every refit start from it."""
        model, volatility = self.library_model, self.library_model.volatility
        self.backcast = usual = volatility.backcast(self._first_residuals)
        if not len(self.params):  # such a fit records none, so the model's is an earlier fit's
            first = _reported_variance(fit)[0]
            if not np.isclose(
                self.variance_of(self.params, self._first_residuals)[0], first, 1e-12, 0
            ):
                self.backcast = volatility.backcast_transform(float(first))
        elif self.traits.volatility and model._backcast is not None:
            self.backcast = model._backcast
        if not np.allclose(self.backcast, usual, 1e-10, 0):
            volatility.backcast = partial(_given, self.backcast)

    def _verify(self, fit: Any) -> None:
        """Compare what arch 7 reports rightly: not residuals in-mean, nor every likelihood."""
        if not len(self.params):
            return require_reproduced(np.allclose(self.variance, _reported_variance(fit), 1e-8, 0))
        density = self.traits.density.logpdf(self.std_residuals, self._shape)
        loglik = np.sum(density - np.log(self.variance) / 2)
        require_reproduced(abs(loglik - fit.loglikelihood) < 1e-8 * self.nobs)
        if self.traits.in_mean:
            volatility = split_params(self.library_model, self.params)[1]
            variance = self.variance_of(volatility, self.residuals.copy())
            if np.median(np.abs(variance / self.variance - 1)) > 1e-3:
                raise PortcheckError(
                    "This version of arch gets the variance of this ARCH-in-mean model wrong. "
                    "Upgrade arch and fit it again, or use GARCH with power=2."
                )

    @cached_property
    def _exogenous(self) -> Array:
        """Flag the constant and the coefficients of the regressors."""
        model, positions = self.library_model, np.arange(len(self.params))
        lags = np.isin(positions, int(model.constant) + np.arange(model._lags.shape[1]))
        return (positions < model.num_params - self.traits.in_mean) & ~lags

    @property
    def _own_names(self) -> Array:
        """The names of the parameters, less those of the mean, which a regressor can set."""
        count = self.library_model.num_params
        return np.array([""] * count + self.param_names[count:], dtype=str)

    @property
    def is_garch(self) -> bool:
        """Whether the mean is linear and the variance a GARCH or GJR recursion on squares."""
        garch = type(self.library_model.volatility) in (univariate.GARCH, univariate.ARCH)
        return garch and self.traits.power == 2 and not self.traits.in_mean

    def variance_of(self, volatility: Array, errors: Array) -> Array:
        """Return the conditional variance of errors on the tested rows."""
        return self.library_model.volatility.compute_variance(
            volatility, errors, np.zeros(len(errors)), self.backcast, self.variance_bounds
        )

    def variance_jacobian(self, volatility: Array, errors: Array, by_mean: Array) -> Array:
        """Differentiate a GARCH or GJR variance by the parameters of the mean, then by its own.

        `by_mean` holds the derivatives of the errors.
        """
        return garch_derivatives(volatility, errors, by_mean, self.order, self.backcast)[1]

    def moments(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return arch's conditional mean and variance."""
        model = self._model_for(y)
        mean, volatility, _ = split_params(self.library_model, params)
        errors = np.asarray(model.resids(mean), dtype=float)
        if self.traits.in_mean:  # resids() leaves that term out
            variance = np.zeros(len(errors))
            model._loglikelihood(params, variance, self.backcast, self.variance_bounds)
            errors = errors - self._premium(mean, variance)
        else:
            variance = self.variance_of(volatility, errors)
        padding = np.full(self.startup, np.nan)
        return y - np.append(padding, errors), np.append(padding, variance)

    def _premium(self, mean: Array, variance: Array) -> Array:
        """Return the part of the mean that the variance drives."""
        if not self.traits.in_mean:
            return np.zeros(len(variance))
        power = self.library_model._form_power
        return mean[-1] * (variance ** (power / 2) if power else np.log(variance))

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """Return the derivatives of the mean and of the variance."""
        if not self.is_garch:
            return super().derivatives(params)
        mean, volatility, _ = split_params(self.library_model, params)
        regressors = self._design(self.endog)
        errors = self.endog[self._rows] - regressors @ mean
        by_variance = self.variance_jacobian(volatility, errors, -regressors)
        jacobian = np.zeros((2, len(self.endog), len(params)))
        jacobian[0, self.startup :, : len(mean)] = regressors
        jacobian[1, self.startup :, : by_variance.shape[1]] = by_variance
        return jacobian[0], jacobian[1]

    @cached_property
    def constraints(self) -> tuple[Array, Array]:
        """All of arch's constraints and bounds, as rows @ params >= limits."""
        model = self.library_model
        parts = [part.constraints() for part in (model, model.volatility, model.distribution)]
        identity = np.eye(len(self.params))
        blocks = [
            np.reshape(a, (len(b), len(units))) @ units
            for (a, b), units in zip(parts, split_params(self.library_model, identity), strict=True)
        ]
        bounds = [
            *model.bounds(),
            *model.volatility.bounds(self._first_residuals),
            *model.distribution.bounds(self.std_residuals),
        ]
        low, high = np.reshape(bounds, (-1, 2)).T
        rows = np.vstack([*blocks, identity, -identity])
        return rows, np.concatenate([*(limits for _, limits in parts), low, -high])

    @cached_property
    def _unidentified(self) -> Array:
        """Flag the weights of past variances if no shock moves the variance at all."""
        weights = np.array([name.split("[")[0] for name in self._own_names])
        shocks = self.params[np.isin(weights, ("alpha", "gamma"))]
        idle = ["beta"]
        if self.traits.volatility == "APARCH":  # its gamma and delta only shape alpha's term
            shocks, idle = self.params[weights == "alpha"], ["beta", "gamma", "delta"]
        flat = len(shocks) and np.abs(shocks).max() < 1e-5
        return np.isin(weights, idle) & bool(flat)

    @cached_property
    def _at_bounds(self) -> Array:
        """The constraints that the estimate lies on, and the parameters that they leave idle."""
        tails = np.isin(self._own_names, ("nu", "eta")) & (self.params > _NEARLY_NORMAL)
        return np.vstack([super()._at_bounds, np.eye(len(self.params))[self._unidentified | tails]])

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        """Warnings about the fit, with units that stall arch and parameters that are idle."""
        notes = list(super()._notes)
        if not (self.estimated and len(self.params)):
            return tuple(notes)
        low, high = _WELL_SCALED
        scaled = low <= np.var(self.residuals) < high
        if not scaled and distance_from_optimum(self._equations, self._at_bounds) > _STALLED:
            notes.append(
                "arch's optimiser stopped early, perhaps at its starting values, because of the "
                "units of the data. Pass rescale=True, or give returns in percent."
            )
        if self._unidentified.any():
            notes.append(
                "No shock moves the fitted variance, so beta is not identified. A constant "
                "variance would do as well."
            )
        return tuple(notes)

    def simulate(self, shocks: Array) -> Array:
        """Return the series with these shocks, from the observed start-up rows and backcast."""
        mean, volatility, _ = split_params(self.library_model, self.params)
        driving, variance = shocks[self._rows], self.variance
        # Each variance depends on earlier errors alone, so every pass settles at least one more.
        for _ in range(self.nobs + 1):
            before, variance = variance, self.variance_of(volatility, driving * np.sqrt(variance))
            if not np.isfinite(variance).all():
                raise RefitError("The simulated variance is not finite.")
            if np.abs(variance / before - 1).max() < 1e-9:
                break
        change = driving * np.sqrt(variance) + self._premium(mean, variance)
        change -= self.residuals + self._premium(mean, self.variance)
        model = self.library_model
        polynomial = np.zeros(self.startup + 1)
        polynomial[0] = 1.0
        for (low, high), weight in zip(model._lags.T, mean[int(model.constant) :], strict=False):
            polynomial[low + 1 : high + 1] -= weight / (high - low)
        return with_changed_errors(self.endog, polynomial, change)

    def refit(self, y: Array) -> ModelAdapter:
        """Fit with arch, starting from these parameters, and failing that from its own."""
        with refitting():
            model = self._model_on(y)
            if not self.estimated:
                return ArchAdapter(model.fix(self.params))
            # On a bound, rounding may leave the estimate outside it, and arch would discard it.
            for start in (None,) if len(self._at_bounds) else (self.params, None):
                fit = model.fit(disp="off", starting_values=start)
                if not fit.convergence_flag:
                    return ArchAdapter(fit)
        raise RefitError("arch's optimiser did not converge.")

    def fixed_on(self, longer: Any) -> "ArchAdapter":
        """Run the fit on to the end of a model of a longer series, from the same backcast."""
        whole = moved(ArchAdapter(longer.fix(self.params, first_obs=self.sample.start)))
        whole.backcast = self.backcast
        return whole

    def batch_refitter(self) -> "_BatchAdapter | None":
        """Return a copy that works without arch's model, if the fit is GARCH or GJR."""
        if not self.is_garch:
            return None
        design = self.mean_derivatives[:, : self.library_model.num_params].copy()
        for column, lag in enumerate(self.traits.ar, int(self.library_model.constant)):
            if not np.array_equal(design[:, column], self.endog[self.startup - lag : -lag]):
                return None  # an average of lags
            design[:, column] = 0.0
        return _BatchAdapter(self, design)

    def _design(self, y: Array) -> Array:
        """Return the regressors of a linear mean on the tested rows of `y`."""
        model = self._model_for(y)
        return model._fit_regressors[:, : model.num_params]

    def regressors(self) -> Array | None:
        """Return the exogenous regressors on the rows of `endog`."""
        x = self.library_model._x
        return None if x is None else np.asarray(x, dtype=float)[self.sample]

    def _model_for(self, y: Array) -> Any:
        if np.array_equal(y, self.library_model._y[self.sample]):
            return self.library_model
        model = self._model_on(y)
        model._adjust_sample(None, None)
        return model

    def _model_on(self, y: Array) -> Any:
        """Return a new model of the same form on a series like `endog`."""
        model = self.library_model
        options: dict[str, Any] = {"hold_back": self.startup, "rescale": False}
        if type(model) not in _PLAIN_MEANS:
            options |= {"x": self.regressors(), "constant": model.constant}
        if isinstance(model, univariate.ARX):
            options["lags"] = list(self.traits.ar) or None
        if type(model) is univariate.HARX:
            options |= {"lags": model.lags, "use_rotated": model.use_rotated}
        if self.traits.in_mean:
            options["form"] = model.form
        volatility = copy.deepcopy(model.volatility)
        if isinstance(volatility, univariate.FixedVariance):
            given = np.asarray(volatility._variance)[self.sample]
            volatility = univariate.FixedVariance(given, unit_scale=not volatility.num_params)
        return type(model)(
            y, volatility=volatility, distribution=copy.deepcopy(model.distribution), **options
        )


class _BatchAdapter(GarchBatch, ArchAdapter):
    """A GARCH or GJR fit that is simulated and refitted without building an arch model."""


def _copied(model: Any) -> Any:
    """Copy a model. arch replaces its arrays and never writes into them, but for those in-mean."""
    if isinstance(model, univariate.ARCHInMean):
        return copy.deepcopy(model)
    copied = copy.copy(model)
    copied.volatility = copy.copy(model.volatility)
    copied.distribution = copy.copy(model.distribution)
    return copied


def _given(backcast: Any, residuals: Array) -> Any:
    return backcast


def _reported_variance(fit: Any) -> Array:
    return np.asarray(fit.conditional_volatility)[slice(*fit.model._fit_indices)] ** 2


def _traits(model: Any, params: Any) -> Traits:
    volatility = model.volatility
    normal = type(model.distribution) is univariate.Normal
    constant = type(volatility) is univariate.ConstantVariance
    leverage = any(name.startswith(("gamma", "theta")) for name in volatility.parameter_names())
    if isinstance(volatility, univariate.MIDASHyperbolic):  # its theta is a rate of decay
        leverage = "gamma" in volatility.parameter_names()
    power = getattr(volatility, "power", getattr(volatility, "_delta", 2.0))
    return Traits(
        "arch",
        ar=tuple(int(lag) for lag in model._lags[1]) if model._lags.size else (),
        volatility="" if constant else type(volatility).__name__,
        arch=getattr(volatility, "p", 0),
        asymmetric=getattr(volatility, "o", int(leverage)),
        garch=getattr(volatility, "q", 0),
        power=float(params.iloc[model.num_params :].get("delta", power)),
        in_mean=isinstance(model, univariate.ARCHInMean),
        density=Density() if normal else ArchDensity(model.distribution),
    )


def _name(model: Any, terms: Traits) -> str:
    mean = "HAR" if type(model) is univariate.HARX else "AR"
    name = f"{mean}({written_lags(terms.ar)})-" if terms.ar else ""
    orders = ",".join(str(order) for order in (terms.arch, terms.asymmetric, terms.garch) if order)
    name += f"{model.volatility.name}({orders})" if orders else model.volatility.name
    return f"{name}{' in mean' * terms.in_mean}, {terms.density.name}"
