"""The backtest of a risk model."""

import math
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.given_risk import given_forecasts
from portcheck.adapters.registry import adapt
from portcheck.adapters.risk import RiskForecasts, fitted_forecasts
from portcheck.adapters.rolling import rolling_forecasts
from portcheck.data.time_index import TimeIndex
from portcheck.diagnosis.backtest_advice import advise_on_backtest, overlap_notes
from portcheck.errors import OptionError, PortcheckError
from portcheck.nulls.base import NullDistribution
from portcheck.nulls.classical import ChiSquare
from portcheck.nulls.finite_sample import FiniteSample
from portcheck.nulls.monte_carlo import MonteCarlo
from portcheck.numerics.looks.sums import combine
from portcheck.options import significance_level, whole_number
from portcheck.reporting.backtest import BacktestReport
from portcheck.reporting.report import Findings
from portcheck.reporting.result import TestResult
from portcheck.statistics import backtests
from portcheck.statistics.core.statistic import check_null, run_tests


def backtest(
    fit: Any,
    level: float = 0.01,
    *,
    var: Any = None,
    pit: Any = None,
    es: Any = None,
    horizon: int | None = None,
    refit_every: int | None = None,
    window: int | None = None,
    lags: int | None = None,
    alpha: float = 0.05,
    null: NullDistribution | None = None,
) -> BacktestReport:
    """Ask whether forecasts of value at risk and expected shortfall held.

    Parameters
    ----------
    fit : object
        An arch fit, which is tested on the rows after its ``last_obs``; any other fit or adapter
        with a distribution; or, with `var`, the returns. A fit with no later rows is tested in
        sample, with a note.
    level : float, optional
        The probability of an exception: 0.01 for a 99% value at risk.
    var : array_like, optional
        The forecast `level` quantile of each return, made before that return began. It is usually
        negative. A return below it is an exception.
    pit : array_like, optional
        With `var`, the probability transforms: the forecast distribution function at each return.
        They may be ranks, as from historical simulation.
    es : array_like, optional
        With `var`, the expected shortfall: the forecast mean of the return below that `var`.
    horizon : int, optional
        With `var`, the number of rows that each return sums, if they overlap: 10 for ten-day
        returns with a row a day.
    refit_every : int, optional
        For an arch fit with ``last_obs``, the days after which it is fitted again.
    window : int, optional
        The last days that each refit uses; by default all the earlier ones.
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
        ``var``, ``exception`` and any ``pit`` and ``es``; ``traffic_light``, the Basel zone of the
        last 250 single days at a level of 0.01, or else None; and ``failed_refits``.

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
    ``tail``                    Berkowitz          Has the far tail the right shape?
    ``shortfall_size``          Nolde-Ziegel       Is the expected shortfall deep enough?
    ==========================  =================  =========================================

    The fourth to the seventh need the transforms, and the last needs `es`; a fit gives both. After
    ``last_obs`` the p-values allow for the error in the estimated parameters; given forecasts are
    taken as they are. See :doc:`/backtesting`.

    References
    ----------
    Berkowitz (2001). Testing density forecasts, with applications to risk management. *Journal of
    Business and Economic Statistics*, 19.

    Christoffersen (1998). Evaluating interval forecasts. *International Economic Review*, 39.

    Du and Escanciano (2017). Backtesting expected shortfall: accounting for tail risk. *Management
    Science*, 63.

    Engle and Manganelli (2004). CAViaR: conditional autoregressive value at risk by regression
    quantiles. *Journal of Business and Economic Statistics*, 22.

    Kupiec (1995). Techniques for verifying the accuracy of risk measurement models. *Journal of
    Derivatives*, 3.

    Nolde and Ziegel (2017). Elicitability and backtesting: perspectives for banking regulation.
    *Annals of Applied Statistics*, 11.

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
    tests: dict[str, backtests.Backtest] = {
        "coverage": backtests.Kupiec(),
        "independence": backtests.Christoffersen(),
        "dynamic_quantile": backtests.DynamicQuantile(**lagged),
        "shortfall": backtests.Shortfall(),
        "shortfall_independence": backtests.ShortfallIndependence(**lagged),
        "density": backtests.Berkowitz(**lagged),
    }
    counts = {"horizon": (horizon, 1), "refit_every": (refit_every, 1), "window": (window, 50)}
    horizon, every, window = (
        None if each is None else whole_number(name, each, least)
        for name, (each, least) in counts.items()
    )
    model = _forecasts(fit, level, {"var": var, "pit": pit, "es": es}, horizon, every, window)
    columns = {"return": model.returns, "var": model.var, "exception": model.hits}
    if model.pit is not None:
        columns["pit"] = np.asarray(model.pit if model.given_pit is None else model.given_pit)
        tests["tail"] = backtests.Tail()
    if model.es is not None:
        # It has no chi-square limit.
        own = FiniteSample() if isinstance(null, ChiSquare) else None
        columns["es"], tests["shortfall_size"] = model.es, backtests.ShortfallSize(null=own)
    results = _results(tests, model, null)
    if results["coverage"].reason:
        raise PortcheckError(
            f"{type(null).__name__} is no null for a backtest. Leave null out, or use ChiSquare() "
            "or MonteCarlo()."
        )
    advice, span = advise_on_backtest(model, results, alpha), max(model.horizon, model.overlap)
    return BacktestReport(
        results,
        alpha,
        findings=Findings(advice, notes=overlap_notes(model)),
        level=level,
        forecasts=pd.DataFrame(columns, model.index),
        _outcomes=model.outcomes,
        failed_refits=model.failed_refits,
        horizon=span,
        daily=span == 1 and _are_days(model.index),
        authors={key: test.authors for key, test in tests.items()},
    )


def _results(
    tests: Mapping[str, backtests.Backtest], model: RiskForecasts, null: NullDistribution | None
) -> dict[str, TestResult]:
    """Run the tests. Overlapping returns are tested in subsamples, combined by Cauchy's rule."""
    if model.horizon == 1:
        return dict(zip(tests, run_tests([*tests.values()], model, null), strict=True))
    runs = zip(
        *(run_tests([*tests.values()], each, null) for each in model.subsamples()), strict=True
    )
    results = {}
    for (key, test), parts in zip(tests.items(), runs, strict=True):
        if not (ran := [each for each in parts if each.reason is None]):
            results[key] = parts[0]
            continue
        clearest = min(ran, key=lambda each: each.pvalue)
        # A subsample with nothing to test is evidence of no fault, and still counts.
        pvalues = np.nan_to_num([each.pvalue for each in parts], nan=1.0)
        results[key] = replace(
            clearest,
            pvalue=float(combine(pvalues, np.ones(len(parts)))),
            nobs=model.nobs,
            null=f"{clearest.null} in {len(parts)} subsamples",
            notes=tuple(note for note in clearest.notes if all(note in each.notes for each in ran)),
            details=clearest.details if test.of_order else test.details(model),
            std_error=None,
        )
    return results


def _are_days(labels: Any) -> bool:
    """Say whether rows are single days, as they are taken to be if they have no dates."""
    if (dates := TimeIndex(len(labels), pd.Index(labels)).dates) is None:
        return True
    times = dates.to_timestamp() if isinstance(dates, pd.PeriodIndex) else dates
    return times.is_unique and round((times[1:] - times[:-1]).median() / pd.Timedelta(days=1)) == 1


def _checked_level(level: object) -> float:
    if isinstance(level, Real) and 0 < float(level) < 0.5:
        return float(level)
    remedy = "Give a number between 0 and 0.5, such as 0.01."
    if isinstance(level, Real) and 0.5 < float(level) < 1:
        remedy = f"For a {100 * float(level):g}% value at risk, pass level={1 - float(level):.6g}."
    shown = repr(level) if isinstance(level, Real | str) else f"a {type(level).__name__}"
    raise PortcheckError(f"level is the probability of an exception, not {shown}. {remedy}")


def _forecasts(
    fit: Any,
    level: float,
    given: dict[str, Any],
    horizon: int | None,
    every: int | None,
    window: int | None,
) -> RiskForecasts:
    series = isinstance(fit, list | tuple) or hasattr(fit, "__array__")
    if window and not every:
        raise OptionError("window is the length of each refit. Pass refit_every too.")
    if series and every:
        raise OptionError("refit_every takes an arch fit, and these are returns. Leave it out.")
    if series and given["var"] is not None:
        return given_forecasts(fit, level, horizon, **given)
    if series:
        raise PortcheckError(
            "Returns alone hold no forecasts. Pass var=, the forecast quantile of each return, or "
            "pass a fitted model."
        )
    if any(each is not None for each in given.values()):
        raise PortcheckError(
            "var, pit and es go with returns, and a fit makes its own. Leave them out, or pass the "
            "returns first."
        )
    if horizon not in (None, 1):
        raise OptionError(
            f"A fit is tested one step ahead. For horizon={horizon}, pass the sums of that many "
            "returns, with their forecast quantiles as var=."
        )
    model = adapt(fit)
    return (
        rolling_forecasts(model, level, every, window) if every else fitted_forecasts(model, level)
    )
