"""The view of a fitted model that every test works on."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from portcheck.adapters import generic
from portcheck.data.inputs import as_series
from portcheck.errors import PortcheckError
from portcheck.model.density import Density
from portcheck.model.traits import Structure
from portcheck.numerics import Array
from portcheck.numerics.correlations import Grid
from portcheck.numerics.differences import jacobian
from portcheck.numerics.equations import Equations, constrained_inverse, distance_from_optimum
from portcheck.numerics.shocks import Estimation, Shocks
from portcheck.options import whole_number

FEWEST_OBSERVATIONS = 10


class ModelAdapter(ABC):
    r"""A fitted model, as its conditional mean and variance at any parameter values.

    Subclass it and write `moments`. Residuals, derivatives, score, Hessian, simulation and
    refitting follow from that; override `derivatives`, `simulate` or `refit` to make them faster.

    Parameters
    ----------
    endog : array_like
        The series that was fitted. NaN marks a gap.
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
    params : ndarray
        The free parameters.
    fitdf, startup : int
        As above.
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
    density: Density = Density()
    structure: Structure = Structure()
    # The number of series that the model describes.
    dimension: int = 1
    # Whether level correlations lose `fitdf` degrees of freedom, as after an ARMA fit.
    classical: bool = False
    # The least that tests may assume of the errors when the user names no null.
    errors: str = "iid"
    # ARMA coefficients that were estimated, but whose effect cannot be worked out.
    unknown_fitdf: int = 0
    # One label for each row of `endog`, and doubts about this fit that the library reported.
    labels: Any = None
    doubts: tuple[str, ...] = ()
    # AIC and BIC, by those names, where the library gives them.
    criteria: dict[str, float] | None = None

    def __init__(
        self,
        endog: ArrayLike,
        params: ArrayLike,
        *,
        fitdf: int = 0,
        startup: int = 0,
        name: str | None = None,
    ) -> None:
        self.endog = as_series(endog, "The series")
        if isinstance(params, Mapping):
            raise PortcheckError("params must be a list, in the order that moments() reads them.")
        self.params = np.array(params, dtype=float).ravel()
        if not np.isfinite(self.params).all():
            raise PortcheckError("The model's parameters are not all finite. Refit it.")
        self.param_names = [f"params[{place}]" for place in range(len(self.params))]
        self.fitdf = whole_number("fitdf", fitdf, 0)
        self.startup = whole_number("startup", startup, 0)
        self.name = name or type(self).__name__
        if self.nobs < FEWEST_OBSERVATIONS:
            raise PortcheckError(
                f"Only {self.nobs} values can be tested. The series needs at least "
                f"{FEWEST_OBSERVATIONS + self.startup} values that are not missing."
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
        count = len(params) - self.density.size
        slopes = np.zeros((2, len(self.endog), len(params)))
        slopes[:, self.rows, :count] = jacobian(
            lambda head: np.stack(self.tested_moments(np.append(head, params[count:]))),
            params[:count],
            np.stack([np.sqrt(self.variance), self.variance]),
            move=1e-5,
        )
        return slopes[0], slopes[1]

    def simulate(self, shocks: Array) -> Array:
        """Return a series like `endog`, driven by one standardised shock for each of its rows."""
        return generic.simulate(self, shocks)

    def refit(self, y: Array) -> "ModelAdapter":
        """Fit the same model to a series from `simulate`; raise RefitError if that fails."""
        return generic.refit(self, y)

    @cached_property
    def rows(self) -> Array | slice:
        """Index of the tested rows in `endog`."""
        missing = np.isnan(self.endog)
        if not missing.any():
            return slice(self.startup, None)
        observed = np.flatnonzero(~missing)
        return observed[observed >= observed[:1].sum() + self.startup]

    @cached_property
    def nobs(self) -> int:
        """The number of tested rows: neither start-up values nor gaps count."""
        return len(self.endog[self.rows])

    @cached_property
    def grid(self) -> Grid:
        """Where the tested rows lie in time."""
        rows = self.rows
        if isinstance(rows, slice) or rows[-1] - rows[0] + 1 == self.nobs:
            return Grid(self.nobs)
        return Grid(self.nobs, np.bincount(rows - rows[0]) > 0)

    @property
    def index(self) -> Any:
        """The labels of the tested rows, or their positions."""
        return (np.arange(len(self.endog)) if self.labels is None else self.labels)[self.rows]

    def tested_moments(self, params: Array) -> tuple[Array, Array]:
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
            np.broadcast_to(mean, self.endog.shape)[self.rows],
            np.broadcast_to(variance, self.endog.shape)[self.rows],
        )

    @cached_property
    def _fitted(self) -> tuple[Array, Array]:
        mean, variance = self.tested_moments(self.params)
        if not (np.isfinite(mean).all() and np.isfinite(variance).all()):
            raise PortcheckError(
                "The model's mean or variance is not finite, or its variance not positive, on "
                "some tested row. Check that the series varies, that the fit succeeded, and "
                "that start-up rows are left out."
            )
        return _read_only(self.endog[self.rows] - mean), _read_only(variance)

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
        return _read_only(mean[self.rows]), _read_only(variance[self.rows])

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
        return _read_only(self.equations.score())

    @cached_property
    def hessian(self) -> Array:
        """Second derivatives of the summed log-likelihood, as observed."""
        return _read_only(generic.hessian(self))

    @property
    def shape(self) -> Array:
        """The shape parameters of the density."""
        return self.params[len(self.params) - self.density.size :]

    @cached_property
    def sensitivities(self) -> tuple[Array, Array]:
        """A = d mean / sigma and B = d log sigma, observations by free parameters."""
        variance = self.variance[:, None]
        return self.mean_derivatives / np.sqrt(variance), self.variance_derivatives / (2 * variance)

    @cached_property
    def equations(self) -> Equations:
        """The equations that the estimate solves: by default, those of the likelihood."""
        return self.density.equations(self.std_residuals, self.shape, *self.sensitivities)

    @property
    def held(self) -> Array:
        """The bounds that the estimate lies on: a row c for each fixed combination c @ params."""
        return np.empty((0, len(self.params)))

    @cached_property
    def estimation(self) -> Estimation | None:
        """What tests need to allow for estimation; None if nothing was estimated here."""
        if not (self.estimated and len(self.params)):
            return None
        inverse = constrained_inverse(self.equations.information, self.held)
        return Estimation(*self.sensitivities, self.equations, inverse)

    @cached_property
    def shocks(self) -> Shocks:
        """The standardised residuals, with their correlations and influence terms."""
        return Shocks(self.std_residuals, self.grid)

    @cached_property
    def models_variance(self) -> bool:
        """Whether the variance depends on the past, as in a GARCH model."""
        if self.structure.family != "custom":
            return bool(self.structure.volatility)
        return bool(np.ptp(self.variance) > 1e-8 * self.variance.max())

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Doubts about the fit, which every result repeats."""
        notes = list(self.doubts)
        if self.grid.observed is not None:
            notes.append(
                f"The series has gaps ({len(self.grid.observed) - self.nobs} missing). Each lag "
                "uses the pairs of values that it has."
            )
        if not self.estimated:
            notes.append(
                "The parameters were not estimated on this sample, so the p-values make no "
                "allowance for estimation."
            )
        elif len(self.params) and distance_from_optimum(self.equations, self.held) > 1:
            notes.append(
                "The parameters do not maximise the likelihood, as the p-values assume. Refit by "
                "maximum likelihood, with rescaled data or more iterations."
            )
        return tuple(notes)

    def centred(self) -> "ModelAdapter":
        """Return the model that the default questions test: itself, unless it has no mean."""
        return self

    def replace(self, **attributes: Any) -> Self:
        """Return a copy with other attributes, such as `endog` or `params`, and nothing cached."""
        twin = copy.copy(self)
        for name in list(vars(twin)):
            if isinstance(getattr(type(twin), name, None), cached_property):
                del vars(twin)[name]
        vars(twin).update(attributes)
        return twin


def _read_only(array: Array) -> Array:
    """Lock a cached array, so that one statistic cannot change what the next one sees."""
    array.flags.writeable = False
    return array
