"""What a report says beyond its verdict: the causes, the events, and what was tested."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.backend import backend_of
from portcheck.data.time_index import Seasons
from portcheck.data.timeline import YEAR
from portcheck.diagnosis import tuning
from portcheck.diagnosis.events import describe, written_time
from portcheck.diagnosis.questions import Question
from portcheck.diagnosis.selection import Cause, Option, causes_in_the_mean, select_causes
from portcheck.diagnosis.suggestions import Suggestion, advise
from portcheck.looks.look import Finding
from portcheck.looks.samples import FitSample, sample_of
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.changes import Estimate
from portcheck.model.effects import AddDays, AddEaster
from portcheck.nulls.base import or_reason
from portcheck.reporting.advice import Advice
from portcheck.reporting.report import rejections
from portcheck.reporting.result import TestResult
from portcheck.reporting.summary import listed


@dataclass(frozen=True)
class Explanation:
    """The answers to a model's questions, from which its advice is worked out on request."""

    model: ModelAdapter
    questions: Mapping[str, Question]
    answers: Mapping[str, TestResult]
    alpha: float
    events: Callable[[], pd.DataFrame | None] = lambda: None
    # The library's own fit, if `model` is the same form at better estimates.
    stalled: ModelAdapter | None = None
    # Whether the answers are those of the looks' own nulls, which then need not run again.
    by_looks: bool = False

    def _estimates(self) -> list[Cause]:
        """Return the library's estimates as a cause, if they are one."""
        if self.stalled is None or not (remedy := backend_of(self.stalled).remedy(Estimate())):
            return []
        rise = (self.model._log_likelihood() - self.stalled._log_likelihood()) / self.model.nobs
        words = "The library's limits on steps and on beta kept it from the best estimates"
        finding = Finding("the estimates", words, {Estimate(): None})
        return [Cause(finding, [Option(Estimate(), remedy, rise)])]

    def _evidence(
        self,
    ) -> tuple[dict[str, Question], FitSample, list[str], pd.DataFrame | None, float, Any]:
        """Return the arguments of a selection."""
        span = residuals_of(self.model).origin.span
        sample = sample_of(self.model, self.questions["mean"].seasons, span)
        asked = {
            key: each for key, each in self.questions.items() if self.answers[key].reason is None
        }
        failed = [key for key in rejections(self.answers, self.alpha) if key in asked]
        return (
            asked,
            sample,
            failed,
            self.events(),
            self.alpha,
            self.answers if self.by_looks else None,
        )

    def in_the_mean(self, settled: tuple[str, ...], least: float) -> Iterator[Suggestion]:
        """Yield the suggestions for the mean alone, until a cause has less than the `least` rise.

        That is quick if the first will do. The `settled` searches for days are not made.
        """
        yield from advise(self._estimates(), ()).suggestions
        for cause in causes_in_the_mean(*self._evidence(), settled=settled):
            if 0 < cause.priority < least:
                return
            # Seasonal terms can be slow to fit, so their precedence does not count here.
            if not (0 < cause.rise < least and cause.kind == "seasonal"):
                yield from advise([cause], ()).suggestions

    def advice(self) -> Advice:
        """Select the causes, and put them into words."""
        model, answers, alpha, fit = self.model, self.answers, self.alpha, residuals_of(self.model)
        origin, rejected, remarks = fit.origin, rejections(answers, alpha), {}
        causes, explained = select_causes(*self._evidence())
        causes = [*self._estimates(), *causes]
        material = any(cause.of_forecasts and cause.rise > tuning.TINY for cause in causes)
        doubted = material or {"mean", "nonlinearity"} & set(rejected)
        if not (origin.bare or model.traits.volatility or doubted):
            remarks["variance"] = (
                "The point forecasts are not in question, but their intervals are."
            )
        term = answers["mean"].looks.get("next_term")
        persists = term and term.pvalue <= alpha and term.details["correlation"] > 0
        if persists and origin.horizons is not None and origin.span == 1:
            remarks["mean"] = (
                "If they are forecasts of several steps, give ForecastErrors their horizon=."
            )
        levels = np.nanmin(model.endog) > 0 or (causes and causes[0].of_forecasts)
        return advise(causes, rejected, explained, remarks, returns=fit.volatile or not levels)


def sample_text(model: ModelAdapter, seasons: Seasons, *, yearly: bool) -> tuple[str, ...]:
    """Say what was tested in the units of the dates; nothing without regular ones."""
    time = residuals_of(model).time
    if time.interval.unit == "row":
        return ()
    names = [
        *(time.season_name(each).removeprefix("a season of ") for each in seasons.lengths),
        *(["the year"] if yearly else []),
    ]
    count = f"{time.interval.written(model.nobs)} from {written_time(model.index[0])}"
    several = "s" if len(set(names)) > 1 else ""
    return count, f"Season{several}: {listed(names) if names else seasons.text}"


def event_texts(
    model: ModelAdapter, events: pd.DataFrame, advisor: Callable[[], Advice], *, unknown: bool
) -> list[str]:
    """Count the events that the advice leaves, and point to the holidays if they are `unknown`."""
    advice = advice if isinstance(advice := or_reason(advisor), Advice) else Advice()
    if any(isinstance(each.change, AddDays | AddEaster) for each in advice.suggestions):
        return []  # most are those very days
    texts, fit = [describe(events, advice.named)], residuals_of(model)
    brief, days = (
        events[events["kind"].isin(["outlier", "temporary_change"])],
        fit.time.interval.days,
    )
    unfindable = days == 7 or (days <= 1 and len(model.endog) * days < 3 * YEAR)
    if unknown and unfindable and not fit.volatile and (len(brief) > 1 or brief["isolated"].any()):
        reason = "weeks do not show their dates" if days > 1 else "there are too few years to tell"
        texts.append(f"If events are holidays, pass holidays=: {reason}.")
    return [*filter(None, texts)]
