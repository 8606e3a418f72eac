"""The backtest of a risk model."""

import math
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any

import pandas as pd

from portcheck.adapters.registry import adapt
from portcheck.adapters.risk import RiskForecasts, fitted_forecasts, given_forecasts
from portcheck.diagnosis.backtest_advice import advise_on_backtest
from portcheck.errors import PortcheckError
from portcheck.nulls.base import NullDistribution
from portcheck.nulls.finite_sample import FiniteSample
from portcheck.nulls.monte_carlo import MonteCarlo
from portcheck.options import significance_level, whole_number
from portcheck.reporting.backtest import BacktestReport
from portcheck.statistics import backtests
from portcheck.statistics.core.statistic import check_null, run_tests


def backtest(
    fit: Any,
    level: float = 0.01,
    *,
    var: Any = None,
    pit: Any = None,
    lags: int | None = None,
    alpha: float = 0.05,
    null: NullDistribution | None = None,
) -> BacktestReport:
    """Ask whether one-step forecasts of value at risk and expected shortfall held.

    Parameters
    ----------
    fit : object
        An arch fit, which is tested on the rows after its ``last_obs``; any other fit or adapter
        with a distribution; or, with `var`, the returns. A fit with no later rows is tested in
        sample, with a note.
    level : float, optional
        The probability of an exception: 0.01 for a 99% value at risk.
    var : array_like, optional
        The forecast `level` quantile of each return, made the day before. It is usually negative.
        A return below it is an exception.
    pit : array_like, optional
        With `var`, the probability transforms: the forecast distribution function at each return.
    lags : int, optional
        The lags of ``dynamic_quantile`` (by default 4), and of ``shortfall_independence`` and
        ``density`` (by default 1).
    alpha : float, optional
        The significance level of the verdict.
    null : NullDistribution, optional
        By default each p-value is exact, or simulated from a fixed seed. `MonteCarlo` sets the
        draws and the seed. `ChiSquare` gives the limits that R uses.

    Returns
    -------
    DiagnosticReport
        The results, the verdict and the advice. It also has ``forecasts``, a frame of ``return``,
        ``var``, ``exception`` and any ``pit``; and ``traffic_light``, the Basel zone of the last
        250 days at a level of 0.01, or else None.

    Notes
    -----
    ==========================  =================  =========================================
    key                         test               asks
    ==========================  =================  =========================================
    ``coverage``                Kupiec             Is the number of exceptions right?
    ``independence``            Christoffersen     Does one exception bring another?
    ``dynamic_quantile``        Engle-Manganelli   Can exceptions be predicted?
    ``shortfall``               Du-Escanciano      Are losses in the tail as deep as forecast?
    ``shortfall_independence``  Du-Escanciano      Do deep losses cluster?
    ``density``                 Berkowitz          Are the centre and the spread right?
    ==========================  =================  =========================================

    The last three need the transforms. After ``last_obs`` the p-values allow for the error in the
    estimated parameters; given forecasts are taken as they are. See :doc:`/backtesting`.

    Examples
    --------
    >>> import portcheck as pc
    >>> from arch import arch_model
    >>> from arch.data import sp500
    >>> returns = 100 * sp500.load()["Adj Close"].pct_change().dropna()
    >>> fit = arch_model(returns).fit(last_obs="2018-01-01", disp="off")
    >>> report = pc.backtest(fit, level=0.01)
    >>> report["coverage"].details["exceptions"], report.traffic_light
    (8, 'yellow')
    """
    level, alpha = _checked_level(level), significance_level(alpha)
    check_null(null)
    if isinstance(null, MonteCarlo):
        null = FiniteSample(null.draws, null.rng, math.inf)
    lagged: dict[str, Any] = {} if lags is None else {"lags": whole_number("lags", lags, 1)}
    tests = {
        "coverage": backtests.Kupiec(),
        "independence": backtests.Christoffersen(),
        "dynamic_quantile": backtests.DynamicQuantile(**lagged),
        "shortfall": backtests.Shortfall(),
        "shortfall_independence": backtests.ShortfallIndependence(**lagged),
        "density": backtests.Berkowitz(**lagged),
    }
    model = _forecasts(fit, level, var, pit)
    results = dict(zip(tests, run_tests(list(tests.values()), model, null), strict=True))
    if results["coverage"].reason:
        raise PortcheckError(
            f"{type(null).__name__} is no null for a backtest. Leave null out, or use ChiSquare() "
            "or MonteCarlo()."
        )
    columns = {"return": model.returns, "var": model.var, "exception": model.hits}
    if model.pit is not None:
        columns["pit"] = model.pit
    advice, frame = advise_on_backtest(model, results, alpha), pd.DataFrame(columns, model.index)
    return BacktestReport(
        results, alpha, advisor=partial(replace, advice), level=level, forecasts=frame
    )


def _checked_level(level: object) -> float:
    if isinstance(level, Real) and 0 < float(level) < 0.5:
        return float(level)
    remedy = "Give a number between 0 and 0.5, such as 0.01."
    if isinstance(level, Real) and 0.5 < float(level) < 1:
        remedy = f"For a {100 * float(level):g}% value at risk, pass level={1 - float(level):.6g}."
    shown = repr(level) if isinstance(level, Real | str) else f"a {type(level).__name__}"
    raise PortcheckError(f"level is the probability of an exception, not {shown}. {remedy}")


def _forecasts(fit: Any, level: float, var: Any, pit: Any) -> RiskForecasts:
    series = isinstance(fit, list | tuple) or hasattr(fit, "__array__")
    if series and var is not None:
        return given_forecasts(fit, level, var, pit)
    if series:
        raise PortcheckError(
            "Returns alone hold no forecasts. Pass var=, the forecast quantile of each return, or "
            "pass a fitted model."
        )
    if var is not None or pit is not None:
        raise PortcheckError(
            "var and pit go with returns, and a fit makes its own. Leave them out, or pass the "
            "returns first."
        )
    return fitted_forecasts(adapt(fit), level)
