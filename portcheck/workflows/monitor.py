"""Watch a model in use, and say when to fit it again."""

from typing import Any

import numpy as np
import pandas as pd

from portcheck.diagnosis.events import written_time
from portcheck.numerics import monitoring
from portcheck.options import significance_level
from portcheck.reporting.summary import amount, pvalue_clause
from portcheck.reporting.watch import Watch
from portcheck.workflows.new_rows import Errors, read_errors


def monitor(fit: Any, new: Any, *, exog: Any = None, alpha: float = 0.05) -> Watch:
    r"""Ask whether the level or the spread of a model's errors has moved since it was fitted.

    Call it after every new value, with all the values since the fit. It keeps no state, and an
    alarm keeps its date as rows are added.

    Parameters
    ----------
    fit : object
        A fit of one series by statsmodels or arch, or the result of `improve`. Or the past errors
        of any model: an array, a Series, `ForecastErrors` or the frame of a cross-validation.
    new : array_like or float
        With a fit, the values of the series since its last row; NaN marks a missing one, if the
        model can pass over it. With past errors, the new errors: actual less forecast.
    exog : array_like, optional
        The fit's regressors on the new rows.
    alpha : float, optional
        The chance of ever raising a false alarm, however often it is called.

    Returns
    -------
    Watch
        Its ``alarm`` is the label of the first alarm, or None. It also has ``pvalue``, ``moved``,
        ``since``, ``errors``, ``summary()`` and ``plot()``.

    Notes
    -----
    Each new error :math:`z_t` gets the ratio :math:`e_t = s(z_t) / \bar s`, where
    :math:`\bar s` is the mean score of the errors so far, and s favours a higher or lower level or
    spread. If the errors are exchangeable, :math:`e_t` has mean one whatever their distribution.
    The evidence is a weighted mean of :math:`\prod_{t \ge k} e_t` over the scores and the starts k,
    and the p-value is one over its highest value so far. To allow for estimation, all the errors
    are first regressed on the derivatives of the forecasts, or given errors on their own lags.

    The past is taken as right. Diagnose it first: volatility that the model does not follow is a
    change in the spread, and raises an alarm.

    References
    ----------
    Vovk, V., Gammerman, A. and Shafer, G. (2022). *Algorithmic Learning in a Random World*, 2nd
    edition, chapter 8. Springer.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> from statsmodels.tsa.ar_model import AutoReg
    >>> flow = nile.load().data.astype(int).set_index("year")["volume"]
    >>> fit = AutoReg(flow.loc[:1895].to_numpy(), 0).fit()
    >>> pc.monitor(fit, flow.loc[1896:1898]).alarm is None
    True
    >>> watch = pc.monitor(fit, flow.loc[1896:])
    >>> watch.moved, watch.since, watch.alarm
    ('level', 1899, 1907)
    """
    alpha, errors = significance_level(alpha), read_errors(fit, new, exog)
    seen = errors.new.dropna()
    ratios = monitoring.log_ratios(errors.shocks, errors.regressors, len(errors.shocks) - len(seen))
    pvalues = np.exp(-np.maximum.accumulate(np.maximum(monitoring.log_evidence(ratios), 0)))
    latest = np.append(1.0, pvalues)[errors.new.notna().cumsum()]
    table = pd.DataFrame({"error": errors.new, "pvalue": latest})
    alarm = moved = since = None
    findings: tuple[str, ...] = ()
    if (pvalue := float(pvalues[-1])) <= alpha:
        row = int(np.argmax(pvalues <= alpha))
        start, bet = monitoring.likeliest(ratios[: row + 1])
        (since, alarm), moved = seen.index[[start, row]].tolist(), bet.what
        findings = (
            f"Alarm at {written_time(alarm)}: the {moved} moved ({pvalue_clause(pvalue)} by now).",
            _change(errors, seen.iloc[start : row + 1], bet),
        )
    told: dict[str, Any] = {"past": errors.past, "name": errors.name, "notes": errors.notes}
    return Watch(alarm, moved, since, pvalue, alpha, table, findings=findings, **told)


def _change(errors: Errors, changed: pd.Series, bet: monitoring.Bet) -> str:
    """Say how the errors from the start of a change to its alarm differ, and what to do."""
    rows, past = f"From {written_time(changed.index[0])} to then", errors.past
    if bet.what == "level":
        return (
            f"{rows} the errors averaged {amount(changed.mean(), sign=True)}, against "
            f"{amount(past.mean(), sign=True)} before. Fit again with the new rows, and diagnose "
            "that fit."
        )
    ratio = (changed - past.mean()).abs().mean() / (past - past.mean()).abs().mean()
    step = "Check the data, and then fit again" if bet.slope > 0 else "Fit again to recent rows"
    return (
        f"{rows} the errors were {amount(ratio)} times their usual size. {step}: the intervals are "
        f"too {'narrow' if bet.slope > 0 else 'wide'}."
    )
