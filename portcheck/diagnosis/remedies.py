"""Each change to a model, in the arguments of its own library. None is a term that it has."""

from collections.abc import Sequence
from itertools import count
from typing import NamedTuple

from portcheck.model.traits import Traits

ARIMA = ("ARIMA", "SARIMAX")
_LAG_LISTS = ("arch", "AutoReg", "ARDL")
# Their resid holds gaps, and start-up rows, where a residual can be the level of the series.
_KEEP_STARTUP = (*ARIMA, "UnobservedComponents")
# The processes of arch_model that take any p, o and q.
_ORDERED = ("GARCH", "EGARCH", "APARCH")
# A term up to this lag comes with all the earlier ones.
_LOW_ORDER = 3
_SEASONAL_UNIT_ROOT = 0.8


class Residuals(NamedTuple):
    """What ``fit.resid`` holds, which decides how it can go into a GARCH fit."""

    startup: int = 0
    missing: bool = False
    # Errors in proportion to the forecast, which `TwoStepAdapter` does not take.
    relative: bool = False


def autoregression(terms: Traits, lag: int) -> str:
    """Add an AR term, at `lag` if there is none there."""
    lags = _extended(terms.ar, lag, [terms.period * each for each in terms.seasonal_ar])
    if terms.family in ARIMA:
        return f"an AR term, order={_order(lags, terms.diff, terms.ma)}"
    if terms.family in _LAG_LISTS:
        return f"an AR term, {_lag_list(terms, lags)}"
    if terms.family == "OLS":
        return f"AR terms for the errors, ARIMA(y, exog=x, order={_order(lags, 0, ())})"
    if terms.family == "UnobservedComponents":
        return f"an AR term, autoregressive={max(lags)}"
    if terms.family == "ETS":
        return "an ARIMA model, which can take AR terms"
    return "a further AR or MA term"


def moving_average(terms: Traits, lag: int) -> str:
    """Add an MA term to an ARIMA model."""
    if terms.family not in ARIMA:
        return "an MA term"
    lags = _extended(terms.ma, lag, [terms.period * each for each in terms.seasonal_ma])
    return f"an MA term, order={_order(terms.ar, terms.diff, lags)}"


def differencing(terms: Traits) -> str:
    """Return what follows "try differencing"."""
    if terms.family in ARIMA:
        return f", order={_order(terms.ar, terms.diff + 1, terms.ma)}"
    return " the series"


def seasonal(terms: Traits, period: int, correlation: float) -> str:
    """Add the seasonal term that the sign and size of the correlation call for."""
    if terms.family in ARIMA:
        ar, diff, ma = terms.seasonal_ar, terms.seasonal_diff, terms.seasonal_ma
        if correlation > _SEASONAL_UNIT_ROOT and not diff:
            diff = 1
        elif not ma and period not in terms.ma and (ar or period in terms.ar or correlation < 0):
            ma = (1,)
        else:  # statsmodels refuses a lag that is both seasonal and ordinary
            ar = (*ar, next(n for n in count(1) if n not in ar and n * period not in terms.ar))
            ar = tuple(sorted(ar))
        return f"a seasonal term, seasonal_order={_order(ar, diff, ma)[:-1]}, {period})"
    if terms.family in _LAG_LISTS:
        lag = next(lag for lag in count(period, period) if lag not in terms.ar)
        return f"a seasonal lag, {_lag_list(terms, sorted({*terms.ar, lag}))}"
    if terms.family == "ETS" and not terms.period:
        return f'a seasonal term, seasonal="add", seasonal_periods={period}'
    if terms.family == "UnobservedComponents" and not terms.period:
        return f"a seasonal term, seasonal={period}"
    return f"seasonal AR terms, as in ARIMA with seasonal_order=(1, 0, 0, {period})"


def volatility(terms: Traits, residuals: Residuals, options: str = "") -> str:
    """Give a model of constant variance GARCH errors."""
    if terms.family == "arch":
        return f'GARCH errors, vol="GARCH"{options}'
    if terms.family in ("series", "custom"):
        return f"GARCH errors, as in arch_model(y{options})"
    if residuals.relative:
        return f'GARCH errors, arch_model(fit.resid, mean="Zero", rescale=True{options})'
    series = "fit.resid"
    if terms.family in _KEEP_STARTUP:
        series = f"pd.Series({series}).dropna()" if residuals.missing else series
        series += f"[{residuals.startup}:]" if residuals.startup else ""
    return f'GARCH errors, arch_model({series}, mean="Zero"{options}), with TwoStepAdapter'


def richer_volatility(terms: Traits, lag: int) -> str:
    """Extend a volatility process."""
    if terms.volatility == "ARCH":
        return 'lagged variances, vol="GARCH"'
    if terms.volatility not in _ORDERED:
        return "another volatility process"
    if not terms.garch:
        return "lagged variances, q=1"
    order = max(terms.arch + 1, lag) if lag <= _LOW_ORDER else terms.arch + 1
    return f"a higher order, p={order} or q={terms.garch + 1}"


def leverage(terms: Traits, residuals: Residuals) -> str:
    """Let the sign of a shock move the volatility."""
    if not terms.volatility:
        return f"asymmetric {volatility(terms, residuals, ', o=1')}"
    order = f"o={terms.asymmetric + 1}"
    if terms.volatility == "EGARCH":
        return order
    if terms.volatility not in _ORDERED:
        return 'an asymmetric process, such as vol="GARCH", o=1 (GJR)'
    gjr = " (GJR)" if terms.volatility == "GARCH" and not terms.asymmetric else ""
    return f'{order}{gjr}, or vol="EGARCH" with o={max(terms.asymmetric, 1)}'


def _extended(lags: Sequence[int], lag: int, seasonal_lags: Sequence[int]) -> tuple[int, ...]:
    """Add `lag`, or the first lag that is free if an ordinary or seasonal term has it."""
    taken = {*lags, *seasonal_lags}
    if lag in taken:
        lag = next(free for free in count(1) if free not in taken)
    added = set(range(1 if lag <= _LOW_ORDER else lag, lag + 1)) - taken
    return tuple(sorted({*lags, *added}))


def _written(lags: Sequence[int]) -> str:
    """Write lags as the libraries take them: a count if none is skipped, or else a list."""
    return str(len(lags) if len(lags) == max(lags, default=0) else list(lags))


def _order(ar: Sequence[int], diff: int, ma: Sequence[int]) -> str:
    return f"({_written(ar)}, {diff}, {_written(ma)})"


def _lag_list(terms: Traits, lags: Sequence[int]) -> str:
    # arch_model silently drops the regressors under mean="AR", and ARCHInMean takes no mean.
    mean = 'mean="ARX", ' if terms.family == "arch" and not (terms.ar or terms.in_mean) else ""
    return f"{mean}lags={_written(lags)}"
