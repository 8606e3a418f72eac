"""Follow the suggestions until nothing is left, or nothing helps."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, cast

import numpy as np
import pandas as pd

from portcheck.adapters.backend import backend_of
from portcheck.adapters.registry import adapt, register_adapter
from portcheck.data.time_index import Period
from portcheck.diagnosis.diagnose import by_looks
from portcheck.diagnosis.events import find_events
from portcheck.diagnosis.explanation import Explanation
from portcheck.diagnosis.options import checked_options
from portcheck.diagnosis.suggestions import Suggestion
from portcheck.errors import PortcheckError
from portcheck.looks.look import Look
from portcheck.model.adapter import ModelAdapter, amended, residuals_of
from portcheck.model.changes import AddEvent, AddGarch, Change, TakeLogs
from portcheck.model.effects import AddDays, AddMonth
from portcheck.model.residuals import Added
from portcheck.numerics import Array
from portcheck.options import one_of, significance_level, whole_number
from portcheck.parallel import silenced_warnings
from portcheck.reporting.report import DiagnosticReport
from portcheck.reporting.summary import Summary, Table, format_pvalue, pvalue_clause
from portcheck.workflows.future import Future

_SEARCHED = (
    "These p-values come after a search for the model on the same data, so they are too large. "
    "Forecasts of held-out data are the stricter check."
)
# An event that upsets no question gets a regressor only if isolated at this share of alpha.
_UNASKED = 0.1
# Beyond this many, brief events are the tails of the shocks, which the intervals need to keep.
_MOST_EVENTS = 4
# A change to the mean that adds less than this part to what has been gained is not made. One step
# ahead it is worth nothing, and further ahead it can do as much harm as good.
_REFINEMENT = 0.02
# The gain below which a date that was searched for is not worth its regressor.
_WORTH = 0.005
# Holidays can move daily data for up to this many days, which a level shift must outlast.
_LONGEST_HOLIDAYS = 21
_CRITERIA = {"aicc": "AICc", "aic": "AIC", "bic": "BIC"}
_COLUMNS = ["change", "kind", "model", "gain", "pvalue", "kept", "reason"]


@dataclass(frozen=True, repr=False, eq=False)
class Improvement:
    """What `improve` tried, and the fit that it ended on.

    It can stand for that fit in `diagnose`, `compare` and `diagnose_many`.

    Attributes
    ----------
    fit : object
        The last fit that was kept: the user's own if no change was. After logs, it describes the
        logs of the series.
    report : DiagnosticReport
        The report on that fit.
    steps : DataFrame
        A row for each fit, the user's first: the ``change``, its ``kind``, the ``model``, the
        ``gain`` (the fall in the criterion), the verdict's ``pvalue`` if it was ``kept``, and the
        ``reason`` if it was not.
    """

    fit: Any
    report: DiagnosticReport
    steps: pd.DataFrame
    _changes: tuple[Change, ...] = field(default=(), kw_only=True)
    _criterion: str = field(default="aicc", kw_only=True)
    _added: Added = field(default=Added(), kw_only=True)
    _candidates: bool = field(default=False, kw_only=True)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def forecast(self, steps: int, exog: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """Forecast in the units of the user's series, continuing any regressors that were added.

        Parameters
        ----------
        steps : int
            How many rows ahead.
        exog : array_like, optional
            The user's own regressors on those rows, if the first fit had any, and any candidates
            that were chosen. A frame is matched by name and by date, and may hold more. For a
            series with closed days, a frame of `steps` rows also gives the forecast its dates.
        alpha : float, optional
            The intervals cover 1 - `alpha`. They take the parameters as known.

        Returns
        -------
        DataFrame
            ``mean``, ``lower`` and ``upper``, and ``variance`` for arch, under the next dates.
            After logs, ``mean`` is the exponential of the forecast: the median.
        """
        steps, alpha = whole_number("steps", steps, 1), significance_level(alpha)
        backend = backend_of(adapt(self))
        future = Future(backend, self.fit, steps, exog)
        columns = future.regressors(spare=self._candidates)
        with silenced_warnings():  # of dates that statsmodels cannot continue
            frame = backend.forecast(self.fit, steps, columns, alpha)
        if _logged(self._changes):
            logs, frame = frame, np.exp(frame)
            if "variance" in frame:
                frame["variance"] = (
                    np.expm1(logs["variance"]) * frame["variance"] * frame["mean"] ** 2
                )
        return frame.set_axis(future.labels)

    def summary(self) -> Summary:
        """Return the steps, and what is still wrong, as a table.

        Returns
        -------
        Summary
            It prints, shows in a notebook, and has ``as_text``, ``as_html``, ``as_latex`` and
            ``as_csv``.
        """
        steps, report = self.steps, self.report
        rows = [
            [
                step.change,
                "" if np.isnan(step.gain) else f"{step.gain:.1f}",
                "" if np.isnan(step.pvalue) else format_pvalue(step.pvalue),
                "yes" if step.kept else "no",
            ]
            for step in steps.itertuples()
        ]
        table = Table(["", f"{_CRITERIA[self._criterion]} gain", "p-value", "Kept"], rows, ["Kept"])
        verdict = "is still rejected" if report.rejected else "passes"
        final = steps["model"][steps["kept"]].iloc[-1]
        findings = [f"{final} {verdict} ({pvalue_clause(report.pvalue)})."]
        failures = steps[steps["gain"].isna() & ~steps["kept"]]
        return Summary(
            f"Improving {steps['model'].iloc[0]}",
            [f"Fits: {len(steps)}", f"Changes kept: {len(self._changes)}"],
            [table],
            [*findings, *report.summary().findings[1:]],
            [*(f"{step.change}: {step.reason}" for step in failures.itertuples()), *report.notes],
        )


def improve(
    fit: Any,
    *,
    period: Period = None,
    alpha: float = 0.05,
    criterion: str = "aicc",
    max_fits: int = 15,
    looks: Iterable[Look] | Look = (),
    holidays: Any = None,
    candidates: Any = None,
) -> Improvement:
    """Apply the leading suggestion, keep it if the criterion agrees, and ask again.

    A change that does not help gives way to the next suggestion. The search ends with the last.

    Parameters
    ----------
    fit : object
        A fit of ARIMA, SARIMAX, UnobservedComponents, AutoReg, ETSModel or arch, statsforecast's
        ARIMA, AutoARIMA or AutoETS, or the ARIMA of sktime, darts or pmdarima. It is not changed.
    period : float or sequence of float, optional
        The season, as in `diagnose`.
    alpha : float, optional
        The significance level of each report.
    criterion : {"aicc", "aic", "bic"}, optional
        The information criterion that a change must lower.
    max_fits : int, optional
        The most fits to try, counting the user's.
    looks : list of Look, optional
        Further looks for each report. The search can apply those that are a `CalendarLook`.
    holidays, candidates : optional
        As in `diagnose`. The candidates that are chosen belong in ``forecast(exog=...)``, by name.

    Returns
    -------
    Improvement
        The final ``fit`` and its ``report``, the ``steps``, ``forecast`` and ``summary``.

    Notes
    -----
    The libraries' own criteria cannot compare fits with other differences, lags or units. Here the
    log-likelihood is the sum of the one-step predictive log densities of the user's own series,
    over the rows that both fits forecast; after logs, that includes the Jacobian.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> from statsmodels.tsa.arima.model import ARIMA
    >>> flow = nile.load().data["volume"].to_numpy() / 100
    >>> result = pc.improve(ARIMA(flow, order=(0, 0, 0)).fit())
    >>> result.steps["kind"].tolist(), result.report.rejected
    (['start', 'event'], False)
    >>> result.forecast(1).round(1)
         mean  lower  upper
    100   8.5    6.0   11.0
    """
    one_of("criterion", criterion, _CRITERIA)
    max_fits = whole_number("max_fits", max_fits, 1)
    kept, offered = (
        (list(fit._changes), fit._candidates) if isinstance(fit, Improvement) else ([], False)
    )
    model = adapt(fit) if isinstance(fit, Improvement) else _searched(fit, kept)
    fit = fit.fit if isinstance(fit, Improvement) else fit
    if not ((backend := backend_of(model)).forecasts and backend.owns(fit)):
        raise PortcheckError(
            "improve takes a fit of statsmodels' ARIMA, SARIMAX, UnobservedComponents, AutoReg or "
            "ETSModel, of arch, of statsforecast's ETS, or of a forecasting library's ARIMA, and "
            f"not {type(fit).__name__} ({model.name}). For this one, read "
            "diagnose(fit).suggestions."
        )
    options = checked_options(None, alpha, None, None, period, looks, holidays, candidates)
    report, explanation = by_looks(model, **options)
    steps = [["start", "start", model.name, np.nan, report.pvalue, True, ""]]
    risen = 0.0
    failed: dict[Change, int] = {}  # with the count of changes kept by then
    while len(steps) < max_fits and (suggestion := _next(explanation, failed, kept, risen)):
        changes, name, gain = [*kept, suggestion.change], "", np.nan
        remedy = backend_of(model).remedy(suggestion.change)
        step = [remedy.words if remedy else "", suggestion.kind]
        try:
            with silenced_warnings():  # the report notes what matters of them
                trial_fit = backend_of(model).apply(fit, suggestion.change, draft=True)
            trial = _searched(trial_fit, changes)
            name = f"{trial.name} of logs" if _logged(changes) else trial.name
            gain = _gain(_densities(model, kept), _densities(trial, changes), criterion)
            if gain > 0:
                report, explanation = by_looks(trial, **options)
                fit, model, kept, risen = trial_fit, trial, changes, risen + gain / 2 / trial.nobs
                steps.append([*step, name, gain, report.pvalue, True, ""])
                continue
            reason = f"{_CRITERIA[criterion]} did not fall."
        except Exception as error:  # noqa: BLE001 (whatever a library raises becomes the reason)
            gain, reason = np.nan, f"The fit failed. {type(error).__name__}: {error}"
        failed[suggestion.change] = len(kept)
        steps.append([*step, name, gain, np.nan, False, reason])
    table = pd.DataFrame(steps, columns=_COLUMNS).rename_axis("step")
    with silenced_warnings():
        fit = backend_of(model).finished(fit)
    return Improvement(
        fit,
        report,
        table,
        _changes=tuple(kept),
        _criterion=criterion,
        _added=residuals_of(model).origin.added,
        _candidates=offered or candidates is not None,
    )


def _searched(fit: Any, changes: Sequence[Change]) -> ModelAdapter:
    """Return the adapter of a fit, with a note that a search chose it."""
    model = adapt(fit)
    return amended(model, _SEARCHED, logged=_logged(changes))


def _next(
    explanation: Explanation, failed: Mapping[Change, int], kept: Sequence[Change], risen: float
) -> Suggestion | None:
    """Return the first suggestion that can be applied. One that failed on an earlier fit waits.

    The log-likelihood a row has `risen` by so much since the start.
    """
    model, waiting = explanation.model, []
    garch = backend_of(model).remedy(AddGarch())
    of_variance = residuals_of(model).volatile or (garch and garch.arguments)
    # A second search of the same rules would take up the chance patterns that the first refused.
    searched = tuple(each.search for each in kept if isinstance(each, AddDays))
    for each in (
        explanation.advice().suggestions
        if of_variance
        else explanation.in_the_mean(searched, _REFINEMENT * min(risen, 1.0))
    ):
        if not each.arguments or failed.get(each.change) == len(kept):
            continue
        if isinstance(each.change, AddEvent | AddDays | AddMonth) and each.gain < _WORTH:
            continue
        if isinstance(each.change, AddEvent) and not _is_sure(each, explanation, kept):
            continue
        if each.change not in failed:
            return each
        waiting.append(each)
    return next(iter(waiting), None)


def _is_sure(suggestion: Suggestion, explanation: Explanation, kept: Sequence[Change]) -> bool:
    """Say whether an event is clear enough to be repaired with nobody looking."""
    event, model = cast(AddEvent, suggestion.change), explanation.model
    days = residuals_of(model).time.interval.days
    if event.event == "level_shift":
        if days <= 1 and event.age * days < _LONGEST_HOLIDAYS:
            return False
    elif sum(isinstance(each, AddEvent) for each in kept) >= _MOST_EVENTS:
        return False
    if suggestion.question is not None:
        return True
    events = find_events(model, _UNASKED * explanation.alpha)
    return event.time in events["time"][events["isolated"]].tolist()


def _logged(changes: Sequence[Change]) -> bool:
    return any(isinstance(change, TakeLogs) for change in changes)


def _densities(model: ModelAdapter, changes: Sequence[Change]) -> tuple[Array, int]:
    """Return each row's predictive log density in the user's units, and the count of parameters."""
    values = model.traits.density.logpdf(model.std_residuals, residuals_of(model).shape)
    densities = np.full(len(model.endog), np.nan)
    units = residuals_of(model).origin.units
    densities[residuals_of(model).rows] = values - np.log(model.variance / units**2) / 2
    if _logged(changes):
        densities -= model.endog / units
    return densities, len(model.params)


def _gain(before: tuple[Array, int], after: tuple[Array, int], criterion: str) -> float:
    """Return the fall in the criterion, on the rows that both fits forecast."""
    length = min(len(before[0]), len(after[0]))  # the fits end on the same row
    rises = after[0][-length:] - before[0][-length:]
    nobs = int(np.isfinite(rises).sum())

    def penalty(count: int) -> float:
        if criterion == "aicc":
            return 2 * count * nobs / (nobs - count - 1) if nobs > count + 1 else np.inf
        return count * (np.log(nobs) if criterion == "bic" else 2.0)

    if np.isinf(cost := penalty(after[1])):
        return -np.inf
    return float(2 * np.nansum(rises) + penalty(before[1]) - cost)


register_adapter(
    Improvement, lambda result: amended(_searched(result.fit, result._changes), added=result._added)
)
