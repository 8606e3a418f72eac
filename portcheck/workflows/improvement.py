"""The result of `improve`: its steps, its summary, and its forecast."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.backend import Backend, backend_of
from portcheck.adapters.registry import adapt, register_adapter
from portcheck.model.adapter import ModelAdapter, amended
from portcheck.model.changes import AddEvent, Change, Estimate, TakeLogs
from portcheck.model.residuals import Added
from portcheck.options import significance_level, whole_number
from portcheck.parallel import silenced_warnings
from portcheck.reporting.report import DiagnosticReport
from portcheck.reporting.summary import Summary, Table, format_pvalue, pvalue_clause
from portcheck.workflows.future import Future

CRITERIA = {"aicc": "AICc", "aic": "AIC", "bic": "BIC"}
_SEARCHED = (
    "These p-values come after a search for the model on the same data, so they are too large. "
    "Forecasts of held-out data are the stricter check."
)
# With fewer rows than this after an event, its kind is a guess.
_RECENT = 6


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
    _ending: str = field(default="", kw_only=True)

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

        Warns
        -----
        UserWarning
            If it rests on an event in the last rows, or on holidays that end too soon, or if a
            series that was never negative is forecast below zero.
        """
        steps, alpha = whole_number("steps", steps, 1), significance_level(alpha)
        backend = backend_of(adapt(self))
        future = Future(backend, self.fit, steps, exog)
        columns = future.regressors(spare=self._candidates)
        with silenced_warnings():  # of dates that statsmodels cannot continue
            frame = backend.forecast(self.fit, steps, columns, alpha)
        if is_logged(self._changes):
            logs, frame = frame, np.exp(frame)
            if "variance" in frame:
                frame["variance"] = (
                    np.expm1(logs["variance"]) * frame["variance"] * frame["mean"] ** 2
                )
        for doubt in self._doubts(backend, frame["mean"]):
            warnings.warn(doubt, stacklevel=2)
        return frame.set_axis(future.labels)

    def _doubts(self, backend: Backend, mean: pd.Series) -> Iterator[str]:
        """Yield the reasons not to trust a forecast."""
        if not is_logged(self._changes) and np.nanmin(backend.levels(self.fit)) >= 0 > mean.min():
            yield (
                "The series was never negative, but its forecast falls below zero, to "
                f"{mean.min():.3g}. Model its logs, or cut the forecast off at zero."
            )
        for each in backend.added.changes:
            if isinstance(each, AddEvent) and each.rows_after < _RECENT:
                yield (
                    f"The forecast rests on a guess: the {each.event.replace('_', ' ')} at "
                    f"{each.when} lies in the last rows, where an outlier and a lasting shift look "
                    "alike."
                )

    def summary(self) -> Summary:
        """Return the steps, why they ended, and what is still wrong, as a table.

        Returns
        -------
        Summary
            It prints, shows in a notebook, and has ``as_text``, ``as_html``, ``as_latex`` and
            ``as_csv``.
        """
        steps, report, told = self.steps, self.report, self.report.summary()
        rows = [
            [
                step.change,
                "" if np.isnan(step.gain) else f"{step.gain:.1f}",
                "" if np.isnan(step.pvalue) else format_pvalue(step.pvalue),
                "yes" if step.kept else "no",
            ]
            for step in steps.itertuples()
        ]
        table = Table(["", f"{CRITERIA[self._criterion]} gain", "p-value", "Kept"], rows, ["Kept"])
        verdict = "is still rejected" if report.rejected else "passes"
        final = steps["model"][steps["kept"]].iloc[-1]
        findings = [f"{final} {verdict} ({pvalue_clause(report.pvalue)}). {self._ending}"]
        failures = steps[~steps["kept"] & ~(steps["gain"] <= 0)]
        return Summary(
            f"Improving {steps['model'].iloc[0]}",
            [f"Fits: {len(steps)}", f"Changes kept: {len(self._changes)}"],
            [table],
            [*findings, *told.findings[1:]],
            [*(f"{step.change}: {step.reason}" for step in failures.itertuples()), *told.notes],
        )


def is_logged(changes: Sequence[Change]) -> bool:
    """Say whether the changes take logs."""
    return any(isinstance(change, TakeLogs) for change in changes)


def after(changes: Sequence[Change], fit: Any) -> ModelAdapter:
    """Return the adapter of a fit that has these changes, with a note if a search chose any."""
    searched = any(not isinstance(change, Estimate) for change in changes)
    return amended(adapt(fit), *([_SEARCHED] if searched else []), logged=is_logged(changes))


register_adapter(
    Improvement, lambda result: amended(after(result._changes, result.fit), added=result._added)
)
