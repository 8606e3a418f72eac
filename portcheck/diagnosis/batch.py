"""The default questions, asked of one fit or of a batch of bare series."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from portcheck.data.oddities import Oddity
from portcheck.diagnosis.answers import Answer, Answers, answers_of_state
from portcheck.diagnosis.questions import Question
from portcheck.diagnosis.search import Cause, Progress, search, stages_of
from portcheck.diagnosis.wording import TINY_GAIN, advise, improves_forecasts
from portcheck.errors import NotApplicableError
from portcheck.looks.bound import Setting
from portcheck.looks.candidate import Evidence, Stage
from portcheck.looks.event_scan import find_events
from portcheck.looks.odd_series import odd_notes, oddities, true_events
from portcheck.looks.samples import FitSample, sample_of
from portcheck.looks.unasked import explosive_notes, mean_notes, tail_notes
from portcheck.model.adapter import residuals_of
from portcheck.model.state import State
from portcheck.numerics import Array
from portcheck.numerics.events.scan import Event
from portcheck.numerics.transforms import LEVELS
from portcheck.reporting.advice import Advice
from portcheck.reporting.result import TestResult
from portcheck.statistics.core.statistic import refusal


class Batch:
    """The answers, events, notes and advice of each series, each worked out on first use.

    A fit is a batch of one. Bare `series`, one a row, differ from the setting's model only in their
    values and in where their gaps lie. Each is known by its position. `choose` returns the
    questions for the setting.
    """

    def __init__(
        self,
        setting: Setting,
        choose: Callable[[Setting], Mapping[str, Question]],
        series: Array | None = None,
    ) -> None:
        self.setting, self._choose, self.series = setting, choose, series
        self.model, self.fit = setting.model, residuals_of(setting.model)
        self._events: dict[float, list[list[Event]]] = {}

    @cached_property
    def questions(self) -> Mapping[str, Question]:
        """The questions, with their looks."""
        return self._choose(self.setting)

    @cached_property
    def state(self) -> State | None:
        """The state from which the search starts. A model of several series has none."""
        if self.fit.dimension > 1:
            return None
        with np.errstate(all="ignore"):
            return State.of(self.setting.linearisation, self.series)

    @cached_property
    def sample(self) -> FitSample:
        """The sample of a fit."""
        return sample_of(self.model, self.questions["mean"].seasons, self.fit.origin.span)

    @cached_property
    def answers_of_fit(self) -> Answers:
        """The looks' tests of that sample."""
        return Answers(self.questions, self.sample)

    @cached_property
    def answers(self) -> Sequence[Answer | None]:
        """The looks' tests of each series; None for a bare one on which they cannot run."""
        if self.series is None or self.state is None:
            return [Answer(self.answers_of_fit, 0)]
        return answers_of_state(self.questions, self.state, as_fitted=False)

    @cached_property
    def oddities(self) -> list[Oddity]:
        """What is odd about each series."""
        return [Oddity()] if self.state is None else oddities(self.state)

    def results(self) -> dict[str, TestResult]:
        """Return a fit's result on each question. One that cannot be asked holds the reason."""
        model, answers = self.sample.centred, self.answers_of_fit
        model.std_residuals  # noqa: B018 (a broken model is an error, not a row)
        results = {}
        for key, question in self.questions.items():
            try:
                if key in answers.reasons:
                    raise NotApplicableError(answers.reasons[key])
                pvalue = answers.pvalues[key].item()
                results[key] = question.answer(model, answers.scores[key], pvalue)
            except NotApplicableError as error:
                results[key] = refusal(question.portmanteau, model, str(error))
        return results

    def events(self, alpha: float) -> list[list[Event]]:
        """Return the events of each series, strongest first."""
        state = self.state
        # Errors of forecasts that overlap are correlated by design, which would pass for events.
        if state is None or self.fit.origin.span > 1:
            return [[]]
        if alpha not in self._events:
            periods, differencing = self.setting.seasons.whole, self.setting.backend.differencing
            with np.errstate(all="ignore"):
                found = find_events(state, differencing, periods, alpha)
            for row, oddity in enumerate(self.oddities):
                events = true_events(found[row], oddity, state, row, alpha)
                found[row] = sorted(events, key=lambda event: event.pvalue)
            self._events[alpha] = found
        return self._events[alpha]

    def notes(self, position: int) -> list[str]:
        """Return what no question asks: of the roots, and of an odd series or else the shocks."""
        notes = (
            [] if self.state is None else odd_notes(self.oddities[position], self.state, position)
        )
        if self.fit.origin.bare and not notes:
            values = self.model.residuals.T
            if self.series is not None:
                values = self.series[position][~np.isnan(self.series[position])]
            notes = mean_notes(values)
        if self.fit.origin.unmodelled:
            return notes
        return [*explosive_notes(self.model), *(notes or tail_notes(self.model))]

    def searched(self, rejected: Mapping[int, Sequence[str]], alpha: float) -> list[Progress]:
        """Search for the causes in some series, given each one's position and failed questions."""
        backend, seasons = self.setting.backend, self.questions["mean"].seasons
        events, batch = self.events(alpha), []
        for row, keys in rejected.items():
            answer, oddity = self.answers[row], self.oddities[row]
            assert answer is not None
            keys = tuple(key for key in keys if key in answer.answers.scores)
            facts = backend, seasons, alpha, self.state, row, events[row], oddity
            evidence = Evidence(*facts, rejected=keys, is_first=True, known={})
            # Zeros or a constant stretch make advice on the variance and the tails useless.
            open_stages = [Stage.MEAN] if oddity.zero_share or oddity.stretch else list(Stage)
            batch.append(Progress(evidence, answer, open_stages))
        active = batch
        for stages in stages_of(backend):
            with np.errstate(all="ignore"):  # a change that fails has no finite rise
                search(active, self.questions, stages)
            if self.series is not None:  # a panel's table shows the leading advice alone
                active = [series for series in active if not self._is_led_by_the_mean(series)]
        return batch

    def advice(
        self, rejected: Mapping[int, Sequence[str]], alpha: float, first: Sequence[Cause] = ()
    ) -> list[Advice]:
        """Return the advice on some series. The `first` causes were found before the search."""
        advice = []
        for (row, keys), progress in zip(
            rejected.items(), self.searched(rejected, alpha), strict=True
        ):
            causes = [*first, *progress.causes]
            series = self.model.endog if self.series is None else self.series[row]
            advice.append(
                advise(
                    causes,
                    keys,
                    self.setting.backend.spec,
                    progress.passes,
                    self._remarks(causes, keys, alpha),
                    may_be_returns=self.fit.volatile or np.nanmin(series) <= 0,
                )
            )
        return advice

    def _is_led_by_the_mean(self, series: Progress) -> bool:
        """Say whether the first question with advice is one that no later stage can add to."""
        answered = [key for cause in series.causes for key in cause.questions]
        return bool(answered) and self.questions[answered[0]].stage is Stage.MEAN

    def _remarks(
        self, causes: Sequence[Cause], rejected: Sequence[str], alpha: float
    ) -> dict[str, str]:
        """Return any further sentence for the first cause on each question."""
        origin, remarks = self.fit.origin, {}
        rises = [cause.trials[0].rise for cause in causes if improves_forecasts(cause)]
        mean_rejected = any(self.questions[key].stage is Stage.MEAN for key in rejected)
        doubted = mean_rejected or any(rise > TINY_GAIN for rise in rises)
        if not (origin.bare or self.model.traits.volatility or doubted):
            remarks["variance"] = (
                "The point forecasts are not in question, but their intervals are."
            )
        if origin.horizons is not None and origin.span == 1 and self._persists(alpha):
            remarks["mean"] = (
                "If they are forecasts of several steps, give ForecastErrors their horizon=."
            )
        return remarks

    def _persists(self, alpha: float) -> bool:
        """Say whether a fit's shocks have a clearly positive first autocorrelation."""
        correlation = self.sample.shocks.correlations([LEVELS], 1).item()
        return bool(correlation * np.sqrt(self.model.nobs) > -special.ndtri(alpha / 2))
