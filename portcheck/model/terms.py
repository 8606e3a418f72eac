"""What a candidate adds to the state, as plain data. Columns have a value for every row."""

from typing import NamedTuple

from portcheck.model.density import Density
from portcheck.numerics import Array
from portcheck.numerics.arma import ArmaLags


class MeanTerms(NamedTuple):
    """Terms that change the forecasts.

    Attributes
    ----------
    effects : ndarray, optional
        Columns that move the series, and so pass through the model's filter.
    regressors : ndarray, optional
        Columns that are added to the one-step forecast as they are.
    stochastic : bool
        Whether those regressors are made from the series, as its lags are.
    first_row : int
        The first row on which the regressors are known.
    lags : ArmaLags
        AR and MA terms.
    difference : int
        The lag of a difference, or -1 to undo one.
    smoothed : bool
        Whether that difference comes with an MA term at the same lag.
    logs : bool
        Whether to model the logs of the series.
    """

    effects: Array | None = None
    regressors: Array | None = None
    stochastic: bool = False
    first_row: int = 0
    lags: ArmaLags = ArmaLags()
    difference: int = 0
    smoothed: bool = False
    logs: bool = False


class VarianceTerms(NamedTuple):
    """Terms that change the spread of the errors or their distribution.

    Attributes
    ----------
    regressors : ndarray, optional
        Columns that are added to the log standard deviation.
    process, process_size
        The standard deviations of a fitted volatility process, which replaces any other, and the
        number of its parameters.
    density, shape
        A fitted distribution, and its parameters.
    rescaled : bool
        Whether to multiply a stated variance by the factor that fits best.
    """

    regressors: Array | None = None
    process: Array | None = None
    process_size: int = 0
    density: Density | None = None
    shape: tuple[float, ...] = ()
    rescaled: bool = False


Terms = MeanTerms | VarianceTerms


def form_of(terms: Terms) -> tuple[object, ...]:
    """Return all but the values of the columns. Terms of one form can be fitted together."""
    return tuple(getattr(field, "shape", field) for field in terms)
