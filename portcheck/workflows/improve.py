"""Follow the suggestions until nothing is left, or nothing helps."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.backend import backend_of
from portcheck.adapters.registry import adapt
from portcheck.data.time_index import Period
from portcheck.diagnosis.diagnose import by_looks
from portcheck.diagnosis.options import checked_options
from portcheck.diagnosis.suggestions import Suggestion
from portcheck.errors import PortcheckError
from portcheck.looks.look import Look
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import AddEvent, Change, Estimate
from portcheck.notes import Code, has
from portcheck.nulls.base import or_reason
from portcheck.options import one_of, whole_number
from portcheck.parallel import silenced_warnings
from portcheck.workflows.improvement import CRITERIA, Improvement, is_logged
from portcheck.workflows.refits import try_change

# An event that upsets no question is repaired only if it is isolated at this share of alpha.
_UNASKED = 0.1
# Holidays can move daily data for up to this many days, which a level shift must outlast.
_LONGEST_HOLIDAYS = 21
_COLUMNS = ["change", "kind", "model", "gain", "pvalue", "kept", "reason"]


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

    A change gives way to the next suggestion if it does not help, if its fit does not converge, or
    if its forecast is off the scale of the data.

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
    one_of("criterion", criterion, CRITERIA)
    max_fits = whole_number("max_fits", max_fits, 1)
    options = checked_options(None, alpha, None, None, period, looks, holidays, candidates)
    search = _Search(fit, options)
    if max_fits > 1 and search.has_poor_estimates():
        search.attempt(Estimate(), criterion)
    while (suggestion := search.next()) and len(search.steps) < max_fits:
        search.attempt(suggestion.change, criterion)
    with silenced_warnings():
        final = backend_of(search.model).finished(search.fit)
    search.drop_superseded()
    return Improvement(
        final,
        search.report,
        pd.DataFrame(search.steps, columns=_COLUMNS).rename_axis("step"),
        _changes=tuple(search.kept),
        _criterion=criterion,
        _added=residuals_of(search.model).origin.added,
        _candidates=candidates is not None or (isinstance(fit, Improvement) and fit._candidates),
        _ending=f"improve stopped at max_fits={max_fits}." if suggestion else search.ending(),
    )


class _Search:
    """The fit so far, its report, and what has been tried."""

    def __init__(self, fit: Any, options: dict[str, Any]) -> None:
        self.options, self.fit, self.kept = options, fit, list[Change]()
        self.model = adapt(fit)
        if isinstance(fit, Improvement):
            self.fit, self.kept = fit.fit, list(fit._changes)
        if not ((backend := backend_of(self.model)).forecasts and backend.owns(self.fit)):
            raise PortcheckError(
                "improve takes a fit of statsmodels' ARIMA, SARIMAX, UnobservedComponents, AutoReg "
                "or ETSModel, of arch, of statsforecast's ETS, or of a forecasting library's "
                f"ARIMA, and not {type(fit).__name__} ({self.model.name}). For this one, read "
                "diagnose(fit).suggestions."
            )
        if has(residuals_of(self.model).origin.warnings, Code.ROWS_LOST):
            raise PortcheckError(
                "The model never got the rows of update(), so its forecast would start too early. "
                "Fit it to all the rows."
            )
        self.report, self.batch = by_looks(self.model, **options)
        self.steps = [["start", "start", self.model.name, np.nan, self.report.pvalue, True, ""]]
        self.failed: set[Change] = set()

    def has_poor_estimates(self) -> bool:
        """Say whether the library's search or the units spoilt estimates that can be redone."""
        remedy, notes = backend_of(self.model).remedy(Estimate()), self.report.notes
        spoilt = any(
            has(notes, code) for code in (Code.NOT_CONVERGED, Code.OFF_MAXIMUM, Code.UNITS)
        )
        return bool(spoilt and self.model.estimated and remedy and remedy.arguments)

    def drop_superseded(self) -> None:
        """Do not count new estimates of the first model as kept, if a change replaced them."""
        kept = [step for step in self.steps[1:] if step[_COLUMNS.index("kept")]]
        if kept[1:] and kept[0] is self.steps[1] and self.kept[-len(kept)] == Estimate():
            del self.kept[-len(kept)]
            kept[0][-3:] = np.nan, False, "It was better, and the next change replaced it."

    def attempt(self, change: Change, criterion: str) -> None:
        """Try a change, and keep it unless it has a fault."""
        changes, remedy = [*self.kept, change], backend_of(self.model).remedy(change)
        fit, model, gain, fault = try_change(self.fit, self.model, changes, criterion)
        if not fault:
            found = or_reason(lambda: by_looks(model, **self.options))
            if isinstance(found, PortcheckError):
                fault = f"The fit cannot be tested. {found}"
            else:
                self.report, self.batch = found
                self.fit, self.model, self.kept = fit, model, changes
        if fault:
            self.failed.add(change)
        name = (
            "" if model is None else f"{model.name} of logs" if is_logged(changes) else model.name
        )
        pvalue = np.nan if fault else self.report.pvalue
        self.steps.append(
            [remedy.words if remedy else "", change.kind, name, gain, pvalue, not fault, fault]
        )

    def next(self) -> Suggestion | None:
        """Return the first suggestion that can be applied and has not failed."""
        for suggestion in self.report.suggestions:
            untried = suggestion.arguments and suggestion.change not in self.failed
            if untried and self._is_sure(suggestion):
                return suggestion
        return None

    def ending(self) -> str:
        """Say why no further change was made."""
        leading = next(iter(self.report.suggestions), None)
        if leading is None and not self.report.rejected:
            return "improve stopped because nothing was left to repair."
        if leading is not None and not leading.arguments:
            return "improve stopped because this model cannot take the leading advice."
        if leading is not None and leading.change in self.failed:
            return "improve stopped because the remaining changes did not help."
        return (
            "improve stopped because what is left is too uncertain to repair unasked. To make such "
            "a change, apply its suggestion to the result's fit."
        )

    def _is_sure(self, suggestion: Suggestion) -> bool:
        """Say whether a change is clear enough to be made with nobody looking."""
        change = suggestion.change
        if not isinstance(change, AddEvent):
            return True
        days = residuals_of(self.model).time.interval.days
        if change.event == "level_shift" and days <= 1 and change.age * days < _LONGEST_HOLIDAYS:
            return False
        if suggestion.question is not None:
            return True
        (events,) = self.batch.events(_UNASKED * self.report.alpha)
        return any(event.isolated and event.row == change.row for event in events)
