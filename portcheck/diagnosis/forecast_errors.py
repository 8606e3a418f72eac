"""The questions that are asked of errors on new data."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from portcheck.data.time_index import Seasons
from portcheck.diagnosis.batch import Batch
from portcheck.diagnosis.questions import (
    COMBINED,
    Question,
    Scores,
    asked_for,
    chosen_from,
    keyed,
    questions_for,
)
from portcheck.errors import PortcheckError
from portcheck.looks import intervals
from portcheck.looks.bound import PAIRS, Asked, BoundLook, Score, Setting
from portcheck.looks.candidate import Candidate, Evidence
from portcheck.looks.forecasts import PARTS_OF_FORECAST, overlapping
from portcheck.looks.samples import FitSample
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.notes import Code, without
from portcheck.reporting.correlogram import Correlogram
from portcheck.reporting.result import TestResult
from portcheck.statistics.sums import CrossPortmanteau

# With fewer independent errors than this, only a gross fault shows.
_FEW = 12


def questions_for_errors(setting: Setting, lags: int | None) -> dict[str, Question]:
    """Ask about the mean of the errors and, if their variances were given, about those."""
    model, seasons = setting.model, setting.seasons
    origin = residuals_of(model).origin
    if model.nobs < 2 * origin.span:
        raise PortcheckError(
            f"{model.nobs} errors of up to {origin.span} steps overlap too much to be tested. It "
            f"takes {2 * origin.span}, and best {_FEW * origin.span} or more. To watch a few new "
            "values, use monitor."
        )
    usual = questions_for(setting, lags if origin.span == 1 else None)
    questions = {key: usual[key] for key in ("mean", "variance") if key in usual}
    if origin.span > 1:
        count = min(lags or 10, max((model.nobs - origin.span) // 4, 1))
        for key, question in questions.items():
            own = setting._replace(question=key, lags=count)
            looks = keyed(overlapping(own) + asked_for(own))
            test = question.portmanteau.with_lags(origin.span + count - 1)
            questions[key] = _Overlapping(key, question.weight, test, looks, seasons.whole)
    further = [keyed(chosen_from(PARTS_OF_FORECAST, setting))]
    longest = origin.longest
    if longest is not None and longest.nobs >= 2 * residuals_of(longest).origin.span:
        further.append(keyed([_LongestHorizon(longest, lags, seasons)]))
    return questions | {"mean": replace(questions["mean"], further=tuple(filter(None, further)))}


def with_intervals(
    questions: dict[str, Question], model: ModelAdapter, seasons: Seasons
) -> dict[str, Question]:
    """Add the looks at any intervals to the variance question, or make it of them."""
    if not (looks := keyed(intervals.looks(model, seasons))):
        return questions
    if (usual := questions.get("variance")) is not None:
        return questions | {"variance": replace(usual, further=(*usual.further, looks))}
    mean = questions["mean"]
    sizes = CrossPortmanteau(mean.portmanteau.lags, transforms=PAIRS["variance"], weighted=True)
    return questions | {
        "variance": _OfIntervals("variance", mean.weight, sizes, looks, mean.seasons)
    }


class _Overlapping(Question):
    """A question whose statistic is that of its look: no Ljung-Box test allows for overlap."""

    def blank(self, model: ModelAdapter, pvalue: float) -> TestResult:
        notes, span = without(model._notes, Code.OVERLAP), residuals_of(model).origin.span
        if model.nobs < _FEW * span:
            notes += (
                f"These errors overlap, and are worth only about {model.nobs // span} independent "
                "ones, so a pass says little.",
            )
        lags, source = self.portmanteau.lags, partial(self._correlogram, model, span)
        return TestResult(
            self.key, math.nan, pvalue, lags, model.nobs, COMBINED, notes, model.name, source=source
        )

    def _correlogram(self, model: ModelAdapter, span: int) -> Correlogram:
        """Return the correlations, with Bartlett's standard errors beyond the overlap."""
        values, name = self.portmanteau.correlations(model), str(PAIRS[self.key][0])
        errors = np.full(values.shape, np.nan)
        errors[:, span - 1 :] = math.sqrt((1 + 2 * np.sum(values[0, : span - 1] ** 2)) / model.nobs)
        return Correlogram(((name, name),), values, errors, model.nobs)


class _OfIntervals(_Overlapping):
    """A question about the misses alone: right intervals may follow a variance that moves."""

    can_be_drawn = False

    def answer(self, model: ModelAdapter, scores: Scores, pvalue: float) -> TestResult:
        result = super().answer(model, scores, pvalue)
        return replace(result, statistic=result.looks["coverage"].statistic, lags=None)


def _mean_question(setting: Setting, lags: int | None) -> dict[str, Question]:
    return {"mean": questions_for_errors(setting, lags)["mean"]}


class _LongestHorizon(BoundLook):
    """The whole mean question, asked of the same forecaster's earliest forecasts."""

    null_name, takes_batches = COMBINED, False

    def __init__(self, model: ModelAdapter, lags: int | None, seasons: Seasons) -> None:
        super().__init__("mean", "longest_horizon", 1)
        self.batch = Batch(Setting.of(model, seasons, Asked()), partial(_mean_question, lags=lags))
        self.result, self.span = self.batch.results()["mean"], residuals_of(model).origin.span

    def examine(self, sample: FitSample) -> Score:
        details = {"horizon": self.span, "leading": self.result.leading}
        return Score(np.array(self.result.statistic), np.array(self.result.pvalue), details)

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        return "longest horizon", f"{details['horizon']} steps"

    def candidates(self, result: TestResult, evidence: Evidence) -> Iterator[Candidate]:
        """Offer its first cause, with no gain: that would be a gain at another horizon."""
        (progress,) = self.batch.searched({0: ("mean",)}, evidence.alpha)
        for cause in progress.causes[:1]:
            for trial in cause.trials:
                candidate = trial.candidate
                finding = f"{candidate.finding}, at {self.span} steps"
                yield Candidate(candidate.cause, finding, candidate.change, conditional=False)
