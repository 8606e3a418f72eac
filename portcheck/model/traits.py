"""What a model states about itself, for its season, its default lags and its advice."""

from dataclasses import dataclass, field
from typing import Any

from portcheck.model.density import ArchDensity, Density
from portcheck.options import one_of, whole_number


@dataclass(frozen=True)
class Traits:
    """What an adapter states about its model. Everything is optional.

    Parameters
    ----------
    family : str
        The kind of model, such as "ARIMA" or "arch"; "series" for bare values. Leave it out for a
        model of your own.
    ar, ma, seasonal_ar, seasonal_ma : tuple of int
        The lags that have a coefficient; seasonal ones count in periods. A number p stands for
        lags 1 to p.
    diff, seasonal_diff : int
        The orders of differencing.
    period : int
        The length of the model's season, or 0.
    volatility : str
        The volatility process, such as "GARCH" or "EGARCH"; empty for a constant variance.
    arch, asymmetric, garch : int
        Its orders, which arch calls p, o and q.
    power : float
        The power of the shocks in its recursion.
    in_mean : bool
        Whether the variance enters the mean.
    density : arch.univariate.Distribution
        The distribution whose likelihood the parameters maximise; by default the normal. Its shape
        parameters are the last of the model's.
    labels : pandas.Index
        One label for each row of the series; by default its own index.
    errors : {"iid", "martingale"}
        What the model claims of its shocks. If only that their level cannot be predicted, the
        report asks about the mean alone.

    Examples
    --------
    >>> import numpy as np
    >>> import portcheck as pc
    >>> class SeasonalNaive(pc.ModelAdapter):
    ...     traits = pc.Traits(period=12, seasonal_diff=1)
    ...     def moments(self, params, y):
    ...         return np.roll(y, 12), params[0]
    >>> y = np.random.default_rng(0).standard_normal((20, 12)).cumsum(axis=0).ravel()
    >>> model = SeasonalNaive(y, [np.mean((y[12:] - y[:-12]) ** 2)], startup=12)
    >>> pc.LjungBox().test(model).lags
    24
    """

    family: str = "custom"
    ar: tuple[int, ...] = ()
    ma: tuple[int, ...] = ()
    seasonal_ar: tuple[int, ...] = ()
    seasonal_ma: tuple[int, ...] = ()
    diff: int = 0
    seasonal_diff: int = 0
    period: int = 0
    volatility: str = ""
    arch: int = 0
    asymmetric: int = 0
    garch: int = 0
    power: float = 2.0
    in_mean: bool = False
    density: Density = field(default=Density(), kw_only=True, compare=False, repr=False)
    labels: Any = field(default=None, kw_only=True, compare=False, repr=False)
    errors: str = field(default="iid", kw_only=True)

    def __post_init__(self) -> None:
        for name in ("ar", "ma", "seasonal_ar", "seasonal_ma"):
            if not hasattr(lags := getattr(self, name), "__iter__"):
                lags = range(1, whole_number(name, lags, 0) + 1)
            object.__setattr__(self, name, tuple(whole_number(name, lag, 1) for lag in lags))
        object.__setattr__(self, "period", whole_number("period", self.period, 0))
        one_of("errors", self.errors, ("iid", "martingale"))
        if not isinstance(self.density, Density):
            object.__setattr__(self, "density", ArchDensity(self.density))


def written_lags(lags: tuple[int, ...]) -> str:
    """Write lags as an order if none is skipped, and else as a list."""
    whole = lags == tuple(range(1, len(lags) + 1))
    return str(len(lags) if whole else list(lags)).replace(" ", "")
