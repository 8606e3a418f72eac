"""Watch a model in use, and say when to fit it again."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from portcheck.diagnosis.events import written_time
from portcheck.numerics import Array, monitoring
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
    Errors of h steps are dealt into h subsamples, whose evidence is averaged.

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
    ('level', 1899, 1904)
    """
    alpha, errors = significance_level(alpha), read_errors(fit, new, exog)
    seen = errors.new.dropna()
    past = len(errors.shocks) - len(seen)
    members = np.broadcast_to(errors.subsamples, len(errors.shocks))
    evidence, runs = [], []
    for own in (members == each for each in np.unique(members)):
        ratios = monitoring.log_ratios(errors.shocks[own], errors.regressors[own], own[:past].sum())
        evidence.append(np.append(0.0, monitoring.log_evidence(ratios))[own[past:].cumsum()])
        runs.append((np.flatnonzero(own[past:]), ratios))
    mean = special.logsumexp(evidence, axis=0) - np.log(len(evidence))
    pvalues = np.exp(-np.maximum.accumulate(np.maximum(mean, 0)))
    latest = np.append(1.0, pvalues)[errors.new.notna().cumsum()]
    table = pd.DataFrame({"error": errors.new, "pvalue": latest})
    alarm = moved = since = None
    findings: tuple[str, ...] = ()
    if (pvalue := float(pvalues[-1])) <= alpha:
        row = int(np.argmax(pvalues <= alpha))
        rows, ratios = runs[np.array(evidence)[:, row].argmax()]
        start, bet = monitoring.likeliest(ratios[rows <= row])
        changed = slice(rows[start], row + 1)
        moved, words = _change(errors, seen.iloc[changed], errors.shocks[past:][changed], past, bet)
        since, alarm = seen.index[[rows[start], row]].tolist()
        findings = (
            f"Alarm at {written_time(alarm)}: the {moved} moved ({pvalue_clause(pvalue)} by now).",
            f"From {written_time(since)} to then {words}",
        )
    told: dict[str, Any] = {"past": errors.past, "name": errors.name, "notes": errors.notes}
    return Watch(alarm, moved, since, pvalue, alpha, table, findings=findings, **told)


def _change(
    errors: Errors, changed: pd.Series, shocks: Array, past: int, bet: monitoring.Bet
) -> tuple[str, str]:
    """Say what moved in the rows from the start of a change to its alarm, and what to do."""
    before, shocks = (each - errors.shocks[:past].mean() for each in (errors.shocks[:past], shocks))
    # A large shift also makes the errors large, but leaves them close to each other.
    close = shocks.std() < 2.5 * before.std()
    if close and (bet.what == "level" or (bet.slope > 0 and abs(shocks.mean()) > 2 * shocks.std())):
        return "level", (
            f"the errors averaged {amount(changed.mean(), sign=True)}, against "
            f"{amount(errors.past.mean(), sign=True)} before. Fit again with the new rows, and "
            "diagnose that fit."
        )
    ratio = np.abs(shocks).mean() / np.abs(before).mean()
    step = "Check the data, and then fit again" if ratio > 1 else "Fit again to recent rows"
    return "spread", (
        f"the errors were {amount(ratio)} times their expected size. {step}: the intervals are "
        f"too {'narrow' if ratio > 1 else 'wide'}."
    )
