"""The view of a fitted model that every test works on."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from portcheck.data.dates import check_order
from portcheck.data.inputs import as_series, labelled, labels_of, name_of
from portcheck.data.time_index import TimeIndex
from portcheck.errors import PortcheckError, RefitError, RuinedFitError
from portcheck.model.residuals import Origin, Residuals
from portcheck.model.traits import Traits
from portcheck.notes import Code, Note
from portcheck.numerics import Array
from portcheck.numerics.correlations import Grid
from portcheck.numerics.differences import jacobian
from portcheck.numerics.equations import Equations, constrained_inverse, distance_from_optimum
from portcheck.numerics.shocks import Estimation, Shocks
from portcheck.options import whole_number

FEWEST_OBSERVATIONS = 10
_MOST_STEPS = 200
_MOST_HALVINGS = 30
# A variance that rises on more than this fraction of the rows has a process of its own.
_RISING = 0.05
_OFF_MAXIMUM = Note(
    "The parameters do not maximise the likelihood, as the p-values assume. Refit by maximum "
    "likelihood, with rescaled data or more iterations.",
    Code.OFF_MAXIMUM,
)
_Adapter = TypeVar("_Adapter", bound="ModelAdapter")


class ModelAdapter(ABC):
    r"""A fitted model, as its conditional mean and variance at any parameter values.

    Subclass it and write `moments`. Residuals, derivatives, score, Hessian, simulation and
    refitting follow from that; override `derivatives`, `simulate` or `refit` to make them faster.

    Parameters
    ----------
    endog : array_like
        The series that was fitted, oldest row first. NaN marks a gap. Its dates are kept, be they
        an index or a column of a frame.
    params : array_like
        The estimates of the free parameters.
    fitdf : int, optional
        How many of them are ARMA coefficients.
    startup : int, optional
        How many rows to leave out, counted from the first observed value.
    name : str, optional
        The model's name in reports.

    Attributes
    ----------
    endog, params : ndarray
        The series and the free parameters.
    fitdf, startup, name
        As above.
    param_names : list of str
        The name of each parameter in results.
    traits : Traits
        What a subclass may state of its model: its season, terms, density and labels.
    estimated : bool
        Whether the parameters were estimated on this sample. If not, tests make no allowance
        for estimation.

    Notes
    -----
    The model is :math:`y_t = \mu_t(\theta) + \sigma_t(\theta) \eta_t`, with :math:`\mu_t` and
    :math:`\sigma_t` known at :math:`t - 1`. The parameters are taken to maximise the Gaussian
    likelihood, as least squares does when the variance is constant; results carry a note if they
    do not. The errors themselves need not be normal. Every array holds the tested rows alone.

    Examples
    --------
    >>> import numpy as np
    >>> import portcheck as pc
    >>> class AR1(pc.ModelAdapter):
    ...     def moments(self, params, y):
    ...         return params[0] * np.append(0.0, y[:-1]), params[1]
    >>> y = np.random.default_rng(0).standard_normal(300)
    >>> phi = y[1:] @ y[:-1] / (y[:-1] @ y[:-1])
    >>> model = AR1(y, [phi, np.mean((y[1:] - phi * y[:-1]) ** 2)], fitdf=1, startup=1)
    >>> model.nobs, model.score.shape
    (299, (299, 2))
    >>> pc.diagnose(model).rejected
    False
    """

    estimated: bool = True
    traits: Traits = Traits()

    # Names with an underscore are hooks of the built-in adapters, and no part of the contract.
    _dimension: int = 1
    _origin: Origin = Origin()

    def __init__(
        self,
        endog: ArrayLike,
        params: ArrayLike,
        *,
        fitdf: int = 0,
        startup: int = 0,
        name: str | None = None,
    ) -> None:
        endog = labelled(endog, "The series")
        self.endog = as_series(endog, "The series")
        self._index = TimeIndex(len(self.endog), labels_of(endog))
        self._record(series=name_of(endog))
        check_order(self.traits.labels, "The series")
        if isinstance(params, Mapping):
            raise PortcheckError("params must be a list, in the order that moments() reads them.")
        self.params = np.array(params, dtype=float).ravel()
        if not np.isfinite(self.params).all():
            raise PortcheckError("The model's parameters are not all finite. Refit it.")
        self.param_names = [f"params[{index}]" for index in range(len(self.params))]
        self.fitdf = whole_number("fitdf", fitdf, 0)
        self.startup = whole_number("startup", startup, 0)
        self.name = name or type(self).__name__
        if self.nobs < FEWEST_OBSERVATIONS:
            raise PortcheckError(
                f"Only {self.nobs} values can be tested. The series needs at least "
                f"{FEWEST_OBSERVATIONS + self.startup} values that are not missing."
                + (
                    ""
                    if self.estimated and self._origin.horizons is None
                    else " To judge fewer new values, use monitor."
                )
            )

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.name}, {self.nobs} observations>"

    @abstractmethod
    def moments(self, params: Array, y: Array) -> tuple[ArrayLike, ArrayLike]:
        """Return the conditional mean and variance of each row of `y`, given the rows before it.

        Each is as long as `y`, or one number. Start-up rows and gaps may hold anything.
        """

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """Return the derivatives of the mean and of the variance, rows of `endog` by parameters."""
        count = len(params) - self.traits.density.size
        derivatives = np.zeros((2, len(self.endog), len(params)))
        derivatives[:, self._rows, :count] = jacobian(
            lambda head: np.stack(self._tested_moments(np.append(head, params[count:]))),
            params[:count],
            np.stack([np.sqrt(self.variance), self.variance]),
            move=1e-5,
        )
        return derivatives[0], derivatives[1]

    def simulate(self, shocks: Array) -> Array:
        """Return a series like `endog`, driven by one standardised shock for each of its rows."""
        # Each row depends on earlier ones alone, so every pass settles at least one more of them.
        y, driving = self.endog.copy(), shocks[self._rows]
        for _ in range(self.nobs + 1):
            with np.errstate(all="ignore"):
                mean, variance = moved(self, y)._tested_moments(self.params)
                path = mean + np.sqrt(variance) * driving
                if (np.abs(path - y[self._rows]) <= 1e-9 * np.sqrt(variance)).all():
                    return y
            y[self._rows] = np.where(np.isfinite(path), path, self.endog[self._rows])
        raise RefitError(
            "The simulated series did not settle. Check that moments() uses only earlier rows of "
            "y, or write simulate()."
        )

    def refit(self, y: Array) -> "ModelAdapter":
        """Fit the same model to a series from `simulate`; raise RefitError if that fails."""
        # Fisher scoring, from the fitted parameters.
        current = self._refitted(y, self.params)
        loglik = current._log_likelihood()
        if loglik == -np.inf:
            raise RefitError("The likelihood of the simulated series is not finite.")
        for _ in range(_MOST_STEPS):
            if current._estimation is None:
                return current
            gradient = current.score.sum(axis=0)
            step = constrained_inverse(current._equations.information) @ gradient / current.nobs
            if gradient @ step < 1e-6:
                return current
            for halving in range(_MOST_HALVINGS):
                trial = moved(current, params=current.params + step / 2**halving)
                if (reached := trial._log_likelihood()) > loglik:
                    break
            else:
                return current  # no way up is left: the maximum lies on the edge of the model
            current, gain, loglik = trial, reached - loglik, reached
            if gain < 1e-7:
                return current
        raise RefitError(f"The likelihood was still rising after {_MOST_STEPS} steps.")

    def _log_likelihood(self) -> float:
        """Return the log-likelihood of the tested rows, or minus infinity outside the model."""
        with np.errstate(all="ignore"):
            mean, variance = self._tested_moments(self.params)
            eta = (self.endog[self._rows] - mean) / np.sqrt(variance)
            if not np.isfinite(eta).all():
                return -np.inf
            total = float(
                np.sum(self.traits.density.logpdf(eta, self._shape) - 0.5 * np.log(variance))
            )
        return total if np.isfinite(total) else -np.inf

    @cached_property
    def _rows(self) -> Array | slice:
        """Index of the tested rows in `endog`."""
        missing = np.isnan(self.endog)
        if missing.ndim > 1:
            missing = np.asarray(missing.any(axis=1))
        if not missing.any():
            return slice(self.startup, None)
        observed = np.flatnonzero(~missing)
        return observed[observed >= observed[:1].sum() + self.startup]

    @cached_property
    def nobs(self) -> int:
        """The number of tested rows: neither start-up values nor gaps count."""
        return len(self.endog[self._rows])

    @cached_property
    def _grid(self) -> Grid:
        """Where the tested rows lie in time."""
        rows = self._rows
        if isinstance(rows, slice) or rows[-1] - rows[0] + 1 == self.nobs:
            return Grid(self.nobs)
        return Grid(self.nobs, np.bincount(rows - rows[0]) > 0)

    @property
    def _time(self) -> TimeIndex:
        """The times of the rows of `endog`. Labels in the traits replace those of the series."""
        if (labels := self.traits.labels) is not None and labels is not self._index.labels:
            self._index = TimeIndex(len(self.endog), labels)
        return self._index

    def _record(self, **fields: Any) -> None:
        """Set some fields of the fit's `Origin`."""
        self._origin = replace(self._origin, **fields)

    @property
    def index(self) -> Any:
        """The labels of the tested rows, or their positions."""
        return self._time.index[self._rows]

    def _tested_moments(self, params: Array) -> tuple[Array, Array]:
        """Return `moments` on the tested rows, with NaN for a variance that is not positive."""
        moments = self.moments(params, self.endog)
        if not isinstance(moments, tuple | list | np.ndarray) or len(moments) != 2:
            raise PortcheckError("moments() must return two things: the mean, then the variance.")
        mean, variance = (np.asarray(part, float) for part in moments)
        if not {mean.shape, variance.shape} <= {(), self.endog.shape}:
            raise PortcheckError(
                f"moments() must return one value for each of the {len(self.endog)} rows of y, "
                f"not shapes {mean.shape} and {variance.shape}. Pad the start-up rows."
            )
        variance = np.where(variance > 0, variance, np.nan)
        return (
            np.broadcast_to(mean, self.endog.shape)[self._rows],
            np.broadcast_to(variance, self.endog.shape)[self._rows],
        )

    @cached_property
    def _fitted(self) -> tuple[Array, Array]:
        mean, variance = self._tested_moments(self.params)
        if not (np.isfinite(mean).all() and np.isfinite(variance).all()):
            raise RuinedFitError(
                "The model's mean or variance is not finite, or its variance not positive, on "
                "some tested row. Check that the series varies, that the fit succeeded, and "
                "that start-up rows are left out."
            )
        return _read_only(self.endog[self._rows] - mean), _read_only(variance)

    @property
    def residuals(self) -> Array:
        """The series less its conditional mean."""
        return self._fitted[0]

    @property
    def variance(self) -> Array:
        """The conditional variance."""
        return self._fitted[1]

    @cached_property
    def std_residuals(self) -> Array:
        """The residuals over their conditional standard deviation."""
        return _read_only(self.residuals / np.sqrt(self.variance))

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        mean, variance = self.derivatives(self.params)
        return _read_only(mean[self._rows]), _read_only(variance[self._rows])

    @property
    def mean_derivatives(self) -> Array:
        """Derivatives of the conditional mean, observations by free parameters."""
        return self._derivatives[0]

    @property
    def variance_derivatives(self) -> Array:
        """Derivatives of the conditional variance, observations by free parameters."""
        return self._derivatives[1]

    @cached_property
    def score(self) -> Array:
        """Derivatives of each row's log-likelihood, observations by free parameters."""
        return _read_only(self._equations.score())

    @cached_property
    def hessian(self) -> Array:
        """Second derivatives of the summed log-likelihood, as observed."""

        def summed_score(params: Array) -> Array:
            other = moved(self, params=params)
            if other._log_likelihood() == -np.inf:
                return np.full(len(params), np.nan)
            return other.score.sum(axis=0)

        spread = np.sqrt(np.mean(np.square(self.score), axis=0))
        units = self.nobs * np.where(spread > 0, spread, np.inf)
        derivatives = jacobian(summed_score, self.params, units, move=2e-5)
        return _read_only((derivatives + derivatives.T) / 2)

    @property
    def _shape(self) -> Array:
        """The shape parameters of the density."""
        return self.params[len(self.params) - self.traits.density.size :]

    @cached_property
    def _sensitivities(self) -> tuple[Array, Array]:
        """A = d mean / sigma and B = d log sigma, observations by free parameters."""
        variance = self.variance[:, None]
        return self.mean_derivatives / np.sqrt(variance), self.variance_derivatives / (2 * variance)

    @cached_property
    def _exogenous(self) -> Array:
        """Flag the parameters that move the mean alike whatever the series, as a constant does."""
        jacobian = self.mean_derivatives
        if not jacobian.size:
            return np.zeros(len(self.params), dtype=bool)
        y = self.endog.copy()
        y[self._rows] += 0.1 * np.sqrt(self.variance) * np.sin(np.arange(self.nobs) ** 2.0)
        change = moved(self, y).mean_derivatives - jacobian
        return np.linalg.norm(change, axis=0) < 1e-4 * np.linalg.norm(jacobian, axis=0)

    @cached_property
    def _equations(self) -> Equations:
        """The equations that the estimate solves: by default, those of the likelihood."""
        return self.traits.density.equations(self.std_residuals, self._shape, *self._sensitivities)

    @property
    def _at_bounds(self) -> Array:
        """The bounds that the estimate lies on: a row c for each fixed combination c @ params."""
        return np.empty((0, len(self.params)))

    @cached_property
    def _estimation(self) -> Estimation | None:
        """What tests need to allow for estimation; None if nothing was estimated here."""
        if not (self.estimated and len(self.params)):
            return None
        inverse = constrained_inverse(self._equations.information, self._at_bounds)
        return Estimation(*self._sensitivities, self._equations, inverse)

    @cached_property
    def _shocks(self) -> Shocks:
        """The standardised residuals, with their correlations and influence terms."""
        return Shocks(self.std_residuals, self._grid)

    @cached_property
    def _heteroskedastic(self) -> bool:
        """Whether the conditional variance moves."""
        variance = self.variance
        return bool(self.traits.volatility or (np.ptp(variance, 0) > 1e-8 * variance.max(0)).any())

    @cached_property
    def _volatile(self) -> bool:
        """Whether it follows past shocks. A Kalman filter's moves, but rises only after a gap."""
        rises = self.variance[1:] > self.variance[:-1] * (1 + 1e-6)
        return bool(self.traits.volatility or rises.mean() > _RISING)

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        """Warnings about the fit, which every result repeats."""
        notes = [*self._time.notes, *self._origin.warnings]
        if self._grid.observed is not None:
            notes.append(
                f"The series has gaps ({len(self._grid.observed) - self.nobs} missing). Each lag "
                "uses the pairs of values that it has."
            )
        if not self.estimated and self._origin.covariance is not None:
            notes.append(
                "The parameters were not estimated on this sample. The default report allows for "
                "the error in them; named tests make no allowance."
            )
        elif not self.estimated:
            notes.append(
                "The parameters were not estimated on this sample, so the p-values make no "
                "allowance for estimation."
            )
        elif len(self.params) and distance_from_optimum(self._equations, self._at_bounds) > 1:
            notes.append(_OFF_MAXIMUM)
        return tuple(notes)

    def _refitted(self, y: Array, params: Array) -> Self:
        """Return the same model at other estimates, without the warnings and AIC of this fit."""
        refit = moved(self, y, params)
        refit._record(warnings=(), criteria=None)
        return refit


@dataclass(frozen=True)
class Pending:
    """An adapter that `adapt` is yet to build, so that a worker bears the cost and the errors."""

    build: Callable[[], ModelAdapter]


def residuals_of(model: ModelAdapter) -> Residuals:
    """Return what the tests read of a fit."""
    variance, origin = (model._heteroskedastic, model._volatile), model._origin
    layout = model._rows, model._time, model._dimension, model._shape
    return Residuals(model._shocks, *layout, *variance, origin, lambda: model._estimation)


def moved(model: _Adapter, endog: Array | None = None, params: Array | None = None) -> _Adapter:
    """Return a copy on another series or at other parameters, with nothing cached."""
    other = copy.copy(model)
    for name in vars(model):
        if isinstance(getattr(type(model), name, None), cached_property):
            delattr(other, name)
    other.endog = model.endog if endog is None else endog
    other.params = model.params if params is None else params
    return other


def amended(model: _Adapter, *warnings: str, **fields: Any) -> _Adapter:
    """Return a copy with further warnings, and with other fields in its `Origin`."""
    other = moved(model)
    other._record(warnings=(*model._origin.warnings, *warnings), **fields)
    return other


def _read_only(array: Array) -> Array:
    """Lock a cached array, so that one statistic cannot change what the next one sees."""
    array.flags.writeable = False
    return array
