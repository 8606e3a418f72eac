"""What the report on a fit says beyond its tests, each part worked out when it is first read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import pandas as pd

from portcheck.adapters.backend import backend_of
from portcheck.adapters.residuals import centred
from portcheck.diagnosis.batch import Batch
from portcheck.diagnosis.events import event_table, holiday_hint, other_events
from portcheck.diagnosis.plot_data import gather_plot_data
from portcheck.diagnosis.search import Cause
from portcheck.diagnosis.trials import Trial
from portcheck.errors import PortcheckError
from portcheck.looks.candidate import Candidate
from portcheck.looks.events import written_time
from portcheck.model.adapter import ModelAdapter
from portcheck.model.changes import Estimate
from portcheck.model.effects import AddDays
from portcheck.nulls.base import or_reason
from portcheck.numerics.events.scan import Event
from portcheck.reporting.advice import Advice
from portcheck.reporting.figure import PlotData
from portcheck.reporting.report import Findings, rejections
from portcheck.reporting.result import TestResult
from portcheck.reporting.summary import listed
from portcheck.statistics.core.statistic import Statistic


@dataclass(eq=False)
class FitFindings:
    """The `Findings` on a live fit. A pickle holds their values, and not the fit.

    Attributes
    ----------
    batch, alpha
        The fit, and the significance level.
    drawn, tests
        The model whose residuals the figure shows, and the tests whose correlograms it has.
    answers : mapping
        The results of the default questions. Without any there is no advice.
    first_notes : sequence of str
        The notes that are known at once.
    by_looks : bool
        Whether the looks gave those results.
    stalled : ModelAdapter or None
        The library's own fit, if the batch has the same form at better estimates.
    """

    batch: Batch
    alpha: float
    drawn: ModelAdapter
    tests: Mapping[str, Statistic]
    answers: Mapping[str, TestResult]
    first_notes: Sequence[str]
    by_looks: bool = False
    stalled: ModelAdapter | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        values = [or_reason(getattr, self, part.name) for part in fields(Findings)]
        return Findings, tuple(None if isinstance(v, PortcheckError) else v for v in values)

    @cached_property
    def advice(self) -> Advice:
        """The causes, in words."""
        if not self.answers:
            return Advice()
        rejected = rejections(self.answers, self.alpha)
        try:
            reasons = self.batch.answers_of_fit.reasons
            for key in reasons.keys() & set(rejected):
                raise PortcheckError(reasons[key])
            return self.batch.advice({0: rejected}, self.alpha, self._poor_estimates())[0]
        except PortcheckError as error:
            texts = {key: f"There is no advice on {key}. {error}" for key in rejected}
            lines = tuple(texts.values())
            return Advice(by_question=texts, gain=math.nan, unanswered=lines, refusal=str(error))

    @cached_property
    def events(self) -> pd.DataFrame:
        """The table of events."""
        return event_table(self._events, self.batch.model)

    @cached_property
    def plot_data(self) -> PlotData:
        """The values of the figure."""
        seasons = self.batch.setting.seasons.whole if self.by_looks else ()
        drawn = centred(self.drawn) if self.answers else self.drawn
        return gather_plot_data(drawn, self.tests, seasons, self._events, self.alpha)

    @cached_property
    def sample_facts(self) -> tuple[str, ...]:
        """What was tested, in the units of the dates; nothing without regular ones."""
        model, time, seasons = self.batch.model, self.batch.fit.time, self.batch.setting.seasons
        if time.interval.unit == "row" or not self.by_looks:
            return ()
        names = [
            time.season_name(period).removeprefix("a season of ") for period in seasons.lengths
        ]
        looks = self.batch.questions["mean"].looks
        names += [looks[key].season for key in self.answers["mean"].looks if key in looks]
        names = [name for name in names if name]
        count = f"{time.interval.written(model.nobs)} from {written_time(model.index[0])}"
        heading = "Seasons" if len(set(names)) > 1 else "Season"
        return count, f"{heading}: {listed(names) if names else seasons.text}"

    @cached_property
    def event_texts(self) -> list[str]:
        """The count of the events that the advice leaves, and any pointer to the holidays."""
        if not self.by_looks:
            return []
        setting = self.batch.setting
        named = [suggestion.change for suggestion in self.advice.suggestions]
        if any(isinstance(change, AddDays) for change in named):
            return []  # most events are those very days
        texts = [other_events(self._events, setting.model, named)]
        if setting.asked.holidays is None and setting.seasons.dated:
            texts.append(holiday_hint(self._events, setting.model))
        return [text for text in texts if text]

    @cached_property
    def notes(self) -> list[str]:
        """The notes that belong to no test."""
        return [*self.first_notes, *(self.batch.notes(0) if self.answers else ())]

    @property
    def _events(self) -> list[Event]:
        return self.batch.events(self.alpha)[0]

    def _poor_estimates(self) -> list[Cause]:
        """Return the library's estimates as a cause, if they are one."""
        remedy = self.stalled and backend_of(self.stalled).remedy(Estimate())
        if self.stalled is None or not remedy:
            return []
        model = self.batch.model
        rise = (model._log_likelihood() - self.stalled._log_likelihood()) / model.nobs
        finding = "The library's limits on steps and on beta kept it from the best estimates"
        return [Cause([Trial(Candidate("the estimates", finding, Estimate()), remedy, rise=rise)])]
