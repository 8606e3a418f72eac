"""What a model already has, for default lags and for advice."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Structure:
    """The terms of a fitted model, as plain values.

    Attributes
    ----------
    family : str
        "ARIMA", "SARIMAX", "UnobservedComponents", "ETS", "AutoReg", "ARDL", "OLS", "VAR" or
        "arch"; "series" for bare values; "custom" for any other model.
    ar, ma, seasonal_ar, seasonal_ma : tuple of int
        The lags that have a coefficient; seasonal ones count in periods.
    diff, seasonal_diff : int
        The orders of differencing.
    period : int
        The model's seasonal period, or 0.
    volatility : str
        The volatility process, such as "GARCH" or "EGARCH"; empty for a constant variance.
    arch, asymmetric, garch : int
        Its orders, which arch calls p, o and q.
    power : float
        The power of the shocks in its recursion.
    in_mean : bool
        Whether the variance enters the mean.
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
