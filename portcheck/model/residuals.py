"""What the tests know of a fit: its standardised residuals, and how they came about."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from portcheck.data.time_index import TimeIndex
from portcheck.model.changes import AddRegressors
from portcheck.numerics import Array
from portcheck.numerics.correlations import Grid
from portcheck.numerics.shocks import Estimation, Shocks


class Added(NamedTuple):
    """The changes that gave a fit its last regressors, their names, and those of the user's own."""

    changes: tuple[AddRegressors, ...] = ()
    names: tuple[str, ...] = ()
    own: tuple[str, ...] = ()


class Bounds(NamedTuple):
    """An interval around the forecast of each row. Its `level` is NaN if it is not stated."""

    level: float
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class Origin:
    """What a built-in adapter knows of how its fit was made, beyond the public `Traits`."""

    # The name of the series, and the warnings that the library or the adapter raised.
    series: str = ""
    warnings: tuple[str, ...] = ()
    # "aic" and "bic" as the library gives them, and any "llf" that they rest on.
    criteria: Mapping[str, float] | None = None
    # Whether they count the variance among the parameters, as least squares does not.
    counts_variance: bool = True
    # For a fit on new data, the covariance of the parameters from the sample that estimated them.
    covariance: Array | None = None
    # Whether it goes on from that sample's last state, and so holds none of its rows.
    resumed: bool = False
    # Whether the residual autocorrelations lose `fitdf` degrees of freedom, as after an ARMA fit.
    classical: bool = False
    # The number of estimated ARMA coefficients whose derivatives are unknown.
    unknown_fitdf: int = 0
    # Whether the residuals came without a model; if `bare`, nothing is known of any, and the
    # series is tested about its own mean.
    unmodelled: bool = False
    bare: bool = False
    # The factor by which the library multiplied the series, and whether `improve` took its logs.
    units: float = 1.0
    logged: bool = False
    # The length of a season that was smoothed over the whole sample, later values included.
    smoothed: int = 0
    # The regressors that suggestions have added.
    added: Added = field(default_factory=Added)
    # For errors on new data: the horizon of each row's forecast and the longest of them, and any
    # errors of the same forecaster at a longer horizon.
    horizons: Array | None = None
    span: int = 1
    longest: Any = None
    intervals: tuple[Bounds, ...] = ()
    # For a cross-validation of one series, its actual values and forecasts at every lead, by time.
    windows: Any = None
    # Makes the library's `Backend` from the adapter.
    backend: Callable[[Any], Any] | None = None


class Residuals(NamedTuple):
    """A fit as the tests read it. `residuals_of` makes it from any adapter."""

    shocks: Shocks
    # The tested rows of the series, and the times of all its rows.
    rows: Array | slice
    time: TimeIndex
    # The number of series, and the shape parameters of the density.
    dimension: int
    shape: Array
    # Whether the conditional variance moves at all, and whether it follows past shocks.
    heteroskedastic: bool
    volatile: bool
    origin: Origin
    estimate: Callable[[], Estimation | None]

    @property
    def grid(self) -> Grid:
        """Where the tested rows lie in time."""
        return self.shocks.grid

    @property
    def estimation(self) -> Estimation | None:
        """The effect of estimation, computed on first use; None if nothing was estimated."""
        return self.estimate()
