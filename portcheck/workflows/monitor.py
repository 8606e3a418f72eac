"""Watch a model in use, and say when to fit it again."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from portcheck.looks.events import written_time
from portcheck.numerics import Array, monitoring
from portcheck.options import significance_level
from portcheck.reporting.summary import amount, listed, pvalue_clause
from portcheck.reporting.watch import CAUSES, Watch
from portcheck.workflows.new_rows import Errors, read_errors

_MOST_NAMED = 8
_SHOCK = (
    "Check that value. If it is right, do not trust the forecasts until the next values show "
    "whether the change lasts."
)


class _Run(NamedTuple):
    """A subsample's new rows, their log ratios, and its log evidence after every new row."""

    rows: Array
    ratios: Array
    evidence: Array


def monitor(fit: Any, new: Any, *, exog: Any = None, alpha: float = 0.05) -> Watch:
    r"""Ask whether a model's errors have moved in level or spread, or met a shock, since its fit.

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
        The chance of ever raising a false alarm, however often it is called. Under heavy tails,
        alarms for shocks add up to a quarter to it.

    Returns
    -------
    Watch
        Its ``alarm`` is the label of the first alarm, or None. It also has ``pvalue``; ``moved``,
        which is "level", "spread" or "shock"; ``since``; ``errors``; ``large``, the errors beyond
        five standard deviations, alarm or not; ``summary()`` and ``plot()``.

    Notes
    -----
    Each new error :math:`z_t` gets the ratio :math:`e_t = s(z_t) / \bar s`, where
    :math:`\bar s` is the mean score of the errors so far, and s favours a higher or lower level or
    spread. If the errors are exchangeable, :math:`e_t` has mean one whatever their distribution.
    The evidence is a weighted mean of :math:`\prod_{t \ge k} e_t` over the scores and the starts k,
    and the p-value is one over its highest value so far. To allow for estimation, all the errors
    are first regressed on the derivatives of the forecasts, or given errors on their own lags.
    Errors of h steps are dealt into h subsamples, whose evidence is averaged.

    One error is a shock if it alone is enormous. At the k-th check, an error of x standard
    deviations of the n earlier ones has the p-value :math:`0.05 \, (c / x)^3`, with
    :math:`c = 17 \max(48 / n, 1) \sqrt{1 + (k / 200)^2} / W^2`. W is Shapiro and Francia's
    statistic of the earlier errors, which is near one if they are normal. The smaller of the two
    p-values counts.

    The past is taken as right. Diagnose it first: volatility that the model does not follow is a
    change in the spread, and raises an alarm.

    References
    ----------
    Shapiro, S. S. and Francia, R. S. (1972). An approximate analysis of variance test for
    normality. *Journal of the American Statistical Association*, 67.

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
    runs = _runs(errors, past)
    evidence = special.logsumexp([run.evidence for run in runs], axis=0) - np.log(len(runs))
    of_change = np.exp(-np.maximum(evidence, 0))
    of_shock = monitoring.shock_pvalues(errors.shocks, past)
    pvalues = np.minimum.accumulate(np.minimum(of_change, of_shock))
    latest = np.append(1.0, pvalues)[errors.new.notna().cumsum()]
    table = pd.DataFrame({"error": errors.new, "pvalue": latest})
    sizes = pd.Series(monitoring.deviations(errors.shocks, past), seen.index)
    large = sizes[sizes.abs() > monitoring.LARGE]
    alarm = moved = since = None
    if (pvalue := float(pvalues[-1])) > alpha:
        findings = [f"There is no alarm ({pvalue_clause(pvalue)})."]
    else:
        row = int(np.argmax(pvalues <= alpha))
        if of_shock[row] < of_change[row]:
            first, moved, words = row, "shock", _SHOCK
        else:
            first, moved, words = _change(errors, runs, past, row)
        since, alarm = seen.index[[first, row]].tolist()
        opening = f"Alarm at {written_time(alarm)}: {CAUSES[moved]}"
        findings = [f"{opening} ({pvalue_clause(pvalue)} by now).", words]
    if len(large):
        findings.append(_large_errors(large))
    told: dict[str, Any] = {"past": errors.past, "name": errors.name, "notes": errors.notes}
    return Watch(
        alarm, moved, since, pvalue, alpha, table, large=large, findings=tuple(findings), **told
    )


def _runs(errors: Errors, past: int) -> list[_Run]:
    """Weigh the evidence within each subsample of errors that do not overlap."""
    members = np.broadcast_to(errors.subsamples, len(errors.shocks))
    runs = []
    for subsample in np.unique(members):
        own = members == subsample
        ratios = monitoring.log_ratios(errors.shocks[own], errors.regressors[own], own[:past].sum())
        evidence = np.append(0.0, monitoring.log_evidence(ratios))[own[past:].cumsum()]
        runs.append(_Run(np.flatnonzero(own[past:]), ratios, evidence))
    return runs


def _large_errors(large: pd.Series) -> str:
    """Name the largest of them, in the order of time."""
    positions = np.sort(np.argsort(-large.abs().to_numpy())[:_MOST_NAMED])
    named = [f"{written_time(time)} ({size:+.1f})" for time, size in large.iloc[positions].items()]
    if len(large) > _MOST_NAMED:
        named.append(f"{len(large) - _MOST_NAMED} more")
    return f"Large errors, in standard deviations of the past: {listed(named)}."


def _change(errors: Errors, runs: list[_Run], past: int, alarm: int) -> tuple[int, str, str]:
    """Return the new row at which a change began, what moved up to its alarm, and what to do."""
    run = max(runs, key=lambda each: each.evidence[alarm])
    start, bet = monitoring.likeliest(run.ratios[run.rows <= alarm])
    rows = slice(run.rows[start], alarm + 1)
    changed, centred = errors.new.dropna().iloc[rows], errors.shocks - errors.shocks[:past].mean()
    before, shocks = centred[:past], centred[past:][rows]
    opening = f"From {written_time(changed.index[0])} to then the errors"
    # A large shift also makes the errors large, but leaves them close to each other.
    close = shocks.std() < 2.5 * before.std()
    if close and (bet.what == "level" or (bet.slope > 0 and abs(shocks.mean()) > 2 * shocks.std())):
        words = (
            f"{opening} averaged {amount(changed.mean(), sign=True)}, against "
            f"{amount(errors.past.mean(), sign=True)} before. Fit again with the new rows, and "
            "diagnose that fit."
        )
        return rows.start, "level", words
    ratio = np.abs(shocks).mean() / np.abs(before).mean()
    step = "Check the data, and then fit again" if ratio > 1 else "Fit again to recent rows"
    words = (
        f"{opening} were {amount(ratio)} times their expected size. {step}: the intervals are "
        f"too {'narrow' if ratio > 1 else 'wide'}."
    )
    return rows.start, "spread", words
