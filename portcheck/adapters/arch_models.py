"""The univariate models of arch."""

import copy
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from arch import univariate
from scipy.linalg import block_diag

from portcheck.adapters.base import ModelAdapter, bound_note
from portcheck.adapters.density import ArchDensity, Density
from portcheck.adapters.structure import Structure
from portcheck.errors import NotApplicableError, PortcheckError, RefitError
from portcheck.numerics import Array
from portcheck.numerics.garch import garch_derivatives

_BURN = 500
# An estimate is on a bound when it is this many standard errors from it, or fewer.
_NEAR = 1e-3


class ArchAdapter(ModelAdapter):
    """A fit of arch. GARCH and GJR have exact derivatives; other processes have numerical ones.

    `endog` is the estimation sample, in the fit's scaled units, after the rows held back for lags.

    Attributes
    ----------
    library_model : ARCHModel
        A private copy of the model.
    backcast, variance_bounds
        The start of the variance recursion and its safeguards, held fixed as arch holds them.
    """

    classical = True

    def __init__(self, fit: Any) -> None:
        model = self.library_model = copy.deepcopy(fit.model)
        if isinstance(model, univariate.ARCHInMean):
            raise NotApplicableError("ARCH-in-mean models are not supported.")
        start, stop = model._fit_indices
        held_back = min(start, model._hold_back or 0)
        self.estimated = isinstance(fit, univariate.base.ARCHModelResult)
        normal = type(model.distribution) is univariate.Normal
        self.density = Density() if normal else ArchDensity(model.distribution)
        self.structure = _structure(model)
        super().__init__(
            model._y[start - held_back : stop],
            fit.params,
            fitdf=self.estimated * model._lags.shape[1],
            startup=held_back,
            name=_name(model, self.structure, self.density),
        )
        self.param_names = list(fit.params.index)
        if hasattr(fit.resid, "index"):
            self.labels = fit.resid.index[start - held_back : stop]
        self.criteria = {"aic": float(fit.aic), "bic": float(fit.bic)}
        self._first_residuals = np.asarray(model.resids(model.starting_values()))
        self.variance_bounds = model.volatility.variance_bounds(self._first_residuals)
        self.backcast = model._backcast
        if self.backcast is None:
            self.backcast = model.volatility.backcast(self._first_residuals)
        if getattr(fit, "convergence_flag", 0):
            self.doubts = ("The optimiser did not converge. Rescale the data and refit.",)

    @property
    def exact(self) -> bool:
        """Whether the variance is a GARCH or GJR recursion on squares."""
        volatility = self.library_model.volatility
        return type(volatility) in (univariate.GARCH, univariate.ARCH) and volatility.power == 2

    def split(self, params: Array) -> list[Array]:
        """Return the parameters of the mean, of the volatility and of the density."""
        model = self.library_model
        return np.split(params, np.cumsum([model.num_params, model.volatility.num_params]))

    def moments(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return arch's conditional mean and variance."""
        if y is not self.endog:
            return ArchAdapter(self._model_on(y).fix(params)).tested_and_padded(params)
        return self.tested_and_padded(params)

    def tested_and_padded(self, params: Array) -> tuple[Array, Array]:
        """Return `moments` of the adapter's own series."""
        mean, volatility, _ = self.split(params)
        residuals = np.asarray(self.library_model.resids(mean), dtype=float)
        variance = self.library_model.volatility.compute_variance(
            volatility, residuals, np.zeros(len(residuals)), self.backcast, self.variance_bounds
        )
        padding = np.full(self.startup, np.nan)
        return self.endog - np.append(padding, residuals), np.append(padding, variance)

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """Return the derivatives of the mean and of the variance."""
        if not self.exact:
            return super().derivatives(params)
        model, terms = self.library_model, self.structure
        mean, volatility, _ = self.split(params)
        regressors = model._fit_regressors[:, : len(mean)]
        order = (terms.arch, terms.asymmetric, terms.garch)
        _, by_variance = garch_derivatives(
            volatility, np.asarray(model.resids(mean)), -regressors, order, self.backcast
        )
        slopes = np.zeros((2, len(self.endog), len(params)))
        slopes[0, self.startup :, : len(mean)] = regressors
        slopes[1, self.startup :, : by_variance.shape[1]] = by_variance
        return slopes[0], slopes[1]

    @cached_property
    def constraints(self) -> tuple[Array, Array]:
        """All of arch's constraints and bounds, as rows @ params >= limits."""
        model = self.library_model
        parts = [part.constraints() for part in (model, model.volatility, model.distribution)]
        sizes = [len(part) for part in self.split(self.params)]
        blocks = [np.reshape(a, (len(b), size)) for (a, b), size in zip(parts, sizes, strict=True)]
        bounds = [
            *model.bounds(),
            *model.volatility.bounds(self._first_residuals),
            *model.distribution.bounds(self.std_residuals),
        ]
        low, high = np.reshape(bounds, (-1, 2)).T
        rows = np.vstack([block_diag(*blocks), np.eye(len(low)), -np.eye(len(low))])
        return rows, np.concatenate([*(limits for _, limits in parts), low, -high])

    @cached_property
    def held(self) -> Array:
        """The constraints that the estimate lies on."""
        rows, limits = self.constraints
        information = np.abs(np.diag(self.equations.information))
        errors = 1 / np.sqrt(self.nobs * np.where(information > 0, information, np.inf))
        return rows[rows @ self.params - limits <= _NEAR * (np.abs(rows) @ errors)]

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Doubts about the fit, with the parameters that lie on a bound."""
        held = self.held if self.estimated else ()
        names = [" + ".join(np.array(self.param_names)[row != 0]) for row in held]
        return (*bound_note(list(dict.fromkeys(names))), *super().notes)

    def simulate(self, shocks: Array) -> Array:
        """Simulate with arch, after a burn-in on the same shocks in reverse."""
        model = self.library_model
        mean, volatility, _ = self.split(self.params)
        stream = np.concatenate([np.resize(shocks[::-1], _BURN), shocks])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # that an integrated variance has no long-run level
            errors, variance = model.volatility.simulate(
                volatility, len(shocks), lambda size: np.resize(stream[::-1], size)[::-1], _BURN
            )
        x = self._regressors()
        x = np.empty((len(shocks), 0)) if x is None else x
        return model._simulate_mean(mean, x, errors, self.endog[0], variance)

    def refit(self, y: Array) -> ModelAdapter:
        """Fit with arch, starting from these parameters."""
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                model = self._model_on(y)
                if not self.estimated:
                    return ArchAdapter(model.fix(self.params))
                for start in (self.params, None):
                    fit = model.fit(disp="off", starting_values=start)
                    if not fit.convergence_flag:
                        return ArchAdapter(fit)
        except (np.linalg.LinAlgError, PortcheckError, ValueError) as error:
            raise RefitError(f"arch could not fit the series: {error}") from error
        raise RefitError("arch's optimiser did not converge.")

    def _regressors(self) -> Array | None:
        """Return the exogenous regressors on the rows of `endog`."""
        model = self.library_model
        if model._x is None:
            return None
        stop = model._fit_indices[1]
        return np.asarray(model._x, dtype=float)[stop - len(self.endog) : stop]

    def _model_on(self, y: Array) -> Any:
        """Return a new model of the same form on a series like `endog`."""
        model = self.library_model
        options: dict[str, Any] = {"hold_back": self.startup, "rescale": False}
        if type(model) not in (univariate.ZeroMean, univariate.ConstantMean):
            options |= {"x": self._regressors(), "constant": model.constant}
        if type(model) is univariate.ARX:
            options["lags"] = list(self.structure.ar) or None
        if type(model) is univariate.HARX:
            options |= {"lags": model.lags, "use_rotated": model.use_rotated}
        return type(model)(
            y,
            volatility=copy.deepcopy(model.volatility),
            distribution=copy.deepcopy(model.distribution),
            **options,
        )


def _structure(model: Any) -> Structure:
    volatility = model.volatility
    constant = type(volatility) is univariate.ConstantVariance
    return Structure(
        "arch",
        ar=tuple(int(lag) for lag in model._lags[1]) if model._lags.size else (),
        volatility="" if constant else type(volatility).__name__,
        arch=getattr(volatility, "p", 0),
        asymmetric=getattr(volatility, "o", 0),
        garch=getattr(volatility, "q", 0),
        power=float(getattr(volatility, "power", 2.0)),
    )


def _name(model: Any, terms: Structure, density: Density) -> str:
    parts = []
    if terms.ar:
        whole = terms.ar == tuple(range(1, len(terms.ar) + 1))
        parts.append(f"AR({len(terms.ar) if whole else list(terms.ar)})")
    orders = ",".join(str(order) for order in (terms.arch, terms.asymmetric, terms.garch) if order)
    parts.append(f"{model.volatility.name}({orders})" if orders else model.volatility.name)
    return f"{'-'.join(parts)}, {density.name}"
