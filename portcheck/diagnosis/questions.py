"""The questions of the default report. Each runs its looks, and combines their p-values."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import count
from typing import Any, ClassVar

import numpy as np

from portcheck.data.time_index import Seasons
from portcheck.diagnosis import tuning
from portcheck.errors import NotApplicableError, PortcheckError
from portcheck.looks import calendar, days, lags, level, regressors, seasons
from portcheck.looks.look import PAIRS, Asked, DefaultLook, Look, Score, Setting, sidak
from portcheck.looks.samples import FitSample, sample_of, sample_of_batch
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.notes import Code, without
from portcheck.nulls.base import PValue, or_reason
from portcheck.nulls.monte_carlo import MonteCarlo
from portcheck.nulls.weighted import NOTHING_FREE
from portcheck.numerics import Array
from portcheck.numerics.looks.sums import combine
from portcheck.numerics.transforms import Pair
from portcheck.reporting.result import LookRow, TestResult
from portcheck.statistics.core.portmanteau import Portmanteau
from portcheck.statistics.core.statistic import Statistic, refusal, result_of
from portcheck.statistics.multivariate import WeightedHosking
from portcheck.statistics.sums import CrossPortmanteau

COMBINED = "Cauchy combination of looks"
# The built-in looks of each question, as functions that choose them for a model.
LOOKS: dict[str, Sequence[Callable[[Setting], Iterable[Look]]]] = {
    "mean": (
        lags.looks,
        seasons.looks,
        level.drift,
        level.cycle,
        level.bias,
        calendar.looks,
        days.looks,
        regressors.curves,
    ),
    "variance": (lags.looks, level.drift, seasons.looks, level.scale),
    "asymmetry": (lags.looks,),
    "nonlinearity": (lags.looks,),
}
Scores = Mapping[str, Score]


@lru_cache(maxsize=64)
def _portmanteaus(several: bool, errors: str, count: int | None) -> dict[str, Portmanteau]:
    if several:
        return {
            key: WeightedHosking(count, transform=PAIRS[key][0]) for key in ("mean", "variance")
        }
    keys = PAIRS if errors == "iid" else ["mean"]
    return {key: CrossPortmanteau(count, transforms=PAIRS[key], weighted=True) for key in keys}


def portmanteaus(model: ModelAdapter, count: int | None) -> dict[str, Portmanteau]:
    """Return each question's weighted Ljung-Box test, whose null is adjusted for estimation.

    Several series are asked about the mean and the variance, by the matrix form of that test.
    A model that lets its errors depend on each other claims nothing but their mean.
    """
    return dict(_portmanteaus(residuals_of(model).dimension > 1, model.traits.errors, count))


@dataclass(frozen=True, eq=False)
class Question(Statistic):
    """A question with its looks. As a statistic, it is minus the log of their combined p-value.

    Attributes
    ----------
    key, weight
        Its key in a report, and its weight in Holm's rule.
    portmanteau : Portmanteau
        The test that gives its result a statistic and correlations.
    looks : mapping
        Each look under its key.
    seasons : tuple of int
        The seasons that place the rows in time.
    further : tuple of mapping
        Further groups of looks. Each in turn takes a fixed part of the question's weight.
    """

    key: str
    weight: float
    portmanteau: Portmanteau
    looks: Mapping[str, Look]
    seasons: tuple[int, ...]
    further: tuple[Mapping[str, Look], ...] = ()
    # Whether `MonteCarlo` can stand in for the nulls of its looks.
    can_be_drawn: ClassVar[bool] = True

    @property
    def every_look(self) -> dict[str, Look]:
        """The looks of all groups."""
        return {key: look for group in (self.looks, *self.further) for key, look in group.items()}

    def examine(self, sample: FitSample) -> dict[str, Score]:
        """Run the looks; among the series of one model, keep the clearest."""
        scores = {}
        for key, look in self.every_look.items():
            score = (
                look.examine(sample)
                if isinstance(look, DefaultLook)
                else or_reason(look.examine, sample)
            )
            if isinstance(score, PortcheckError):
                score = Score(np.array(np.nan), np.array(np.nan), {"reason": str(score)})
            scores[key] = (
                _clearest(score) if sample.joint is not None and score.pvalue.ndim else score
            )
        return scores

    def pvalue(self, scores: Scores, first: Array | None = None) -> Array:
        """Combine the looks by Cauchy's rule. `first` stands in for the first group."""
        pvalue = _combined(self.looks, scores) if first is None else first
        for group in self.further:
            both = np.stack([pvalue, _combined(group, scores)], axis=-1)
            pvalue = combine(both, np.array([1 - tuning.FURTHER, tuning.FURTHER]))
        return pvalue

    def results(self, scores: Scores, model: ModelAdapter) -> dict[str, TestResult]:
        """Return the looks' results, omitting those whose regressors the model already spans."""
        results, weights = {}, sum(look.weight for look in self.looks.values())
        for group in (self.looks, *self.further):
            total = sum(look.weight for look in group.values())
            unit = (
                1.0
                if group is self.looks
                else weights / total * tuning.FURTHER / (1 - tuning.FURTHER)
            )
            for key, look in group.items():
                if not math.isnan(scores[key].pvalue):
                    results[key] = _look_result(key, look, scores[key], model, unit)
        return results

    def answer(self, model: ModelAdapter, sample: FitSample, scores: Scores) -> TestResult:
        """Return the combined p-value, with the statistic of the portmanteau test and the looks."""
        if math.isnan(pvalue := float(self.pvalue(scores))):
            raise NotApplicableError(NOTHING_FREE)
        result, looks = self.blank(model, pvalue), self.results(scores, model)
        if "portmanteau" in looks:
            own = looks["portmanteau"]
            statistic = own.statistic if math.isnan(result.statistic) else result.statistic
            result = replace(result, statistic=statistic)
            looks["portmanteau"] = replace(own, statistic=statistic, source=result.source)
        dropped = (
            f"The look {key} was left out. {each.details['reason']}"
            for key, each in scores.items()
            if "reason" in each.details
        )
        return replace(
            result,
            notes=(*result.notes, *dropped),
            looks=looks,
            leading=leading(looks),
            weight=self.weight,
        )

    def answer_in_batch(
        self, model: ModelAdapter, scores: Scores, at: int, pvalue: float
    ) -> TestResult:
        """Return as much of the answer for one series of a batch as its advice needs."""

        def own(values: Any) -> Any:
            return values[at] if np.ndim(values) else values

        picked = {
            key: Score(
                own(statistic),
                own(each),
                {name: own(x) for name, x in details.items()},
                own(factor),
            )
            for key, (statistic, each, details, factor) in scores.items()
        }
        looks = self.results(picked, model)
        numbers = looks["portmanteau"].statistic, float(pvalue), None, model.nobs
        return TestResult(self.key, *numbers, COMBINED, looks=looks, weight=self.weight)

    def blank(self, model: ModelAdapter, pvalue: float) -> TestResult:
        """Return the result of the portmanteau test, with this p-value in place of its own."""
        bound = self.portmanteau.bind(model)
        combined = PValue(pvalue, COMBINED, bound.influence_notes(model))
        return result_of(self.portmanteau, bound, bound.compute(model), combined, model)

    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic."""
        return float(self._statistic(self.examine(sample_of(model, self.seasons))))

    def _compute_many(self, models: Sequence[ModelAdapter]) -> Array:
        batched = all(isinstance(look, DefaultLook) for look in self.looks.values())
        if batched and residuals_of(models[0]).dimension == 1:
            with suppress(NotApplicableError):  # then one at a time, and only the bad draws fail
                return self._statistic(self.examine(sample_of_batch(models, self.seasons)))
        return super()._compute_many(models)

    def _statistic(self, scores: Scores) -> Array:
        return -np.log(np.maximum(self.pvalue(scores), 1e-308))

    @property
    def _pairs(self) -> tuple[Pair, ...]:
        return (PAIRS[self.key],)


def questions_for(
    model: ModelAdapter, count: int | None, seasons: Seasons, asked: Asked | None = None
) -> dict[str, Question]:
    """Return the questions that suit a model, with the built-in looks and those `asked` for."""
    if smoothed := residuals_of(model).origin.smoothed:
        usual = portmanteaus(model, count)["mean"].lags_for(model)
        count, seasons = max(min(usual, smoothed - 1), 1), Seasons(dated=seasons.dated)
    questions, first = {}, Setting.of(model, seasons, asked or Asked())
    for key, test in portmanteaus(model, count).items():
        setting = first._replace(question=key, lags=test.lags_for(model), capped=count is not None)
        looks = [look for choose in LOOKS[key] for look in choose(setting)]
        weight = 0.25 if residuals_of(model).volatile else tuning.QUESTIONS[key]
        questions[key] = Question(
            key, weight, test, keyed(looks + asked_for(setting)), seasons.whole
        )
    return questions


def asked_for(setting: Setting) -> list[Look]:
    """Return the looks of a question that the user asked for."""
    given = (
        [*days.given(setting), *regressors.candidates(setting)]
        if setting.question == "mean"
        else []
    )
    own = (each for each in setting.asked.looks if each.question == setting.question)
    return [*given, *(each.prepared(setting) for each in own)]


def keyed(looks: Iterable[Look]) -> dict[str, Look]:
    """Put looks under their keys, numbering those that repeat."""
    found: dict[str, Look] = {}
    for look in looks:
        keys = (look.key if number == 1 else f"{look.key}_{number}" for number in count(1))
        found[next(key for key in keys if key not in found)] = look
    return found


def leading(looks: Mapping[str, TestResult]) -> str:
    """Return the key of the look that contributes most to a combined p-value."""
    return min(
        looks, key=lambda key: (looks[key].pvalue / looks[key].weight, -looks[key].statistic)
    )


def ask(
    questions: Mapping[str, Question], sample: FitSample, null: MonteCarlo | None = None
) -> dict[str, TestResult]:
    """Answer each question. One that cannot be asked gets a result that holds the reason."""
    model, results, scores = sample.centred, {}, {}
    model.std_residuals  # noqa: B018 (a broken model is an error, not a row)
    for key, question in questions.items():
        try:
            scores[key] = question.examine(sample)
            results[key] = question.answer(model, sample, scores[key])
        except NotApplicableError as error:
            results[key] = refusal(question.portmanteau, model, str(error))
    ran = {
        key: each
        for key, each in questions.items()
        if results[key].reason is None and each.can_be_drawn
    }
    return (
        results if null is None else results | _resampled(ran, scores, results, sample.model, null)
    )


def _combined(looks: Mapping[str, Look], scores: Scores) -> Array:
    pvalues = np.stack([scores[key].pvalue for key in looks], axis=-1)
    weights = np.empty(pvalues.shape)
    for index, (key, look) in enumerate(looks.items()):
        weights[..., index] = look.weight * scores[key].factor
    return combine(pvalues, weights)


def _clearest(score: Score) -> Score:
    """Keep the series with the smallest p-value, with Sidak's correction."""
    ran = ~np.isnan(score.pvalue)
    index = np.where(ran, score.pvalue, 2).argmin()
    details = {name: each[index] if np.ndim(each) else each for name, each in score.details.items()}
    pvalue = sidak(score.pvalue[index], max(int(ran.sum()), 1))
    return Score(score.statistic[index], pvalue, details | {"series": index})


def _look_result(key: str, look: Look, score: Score, model: Any, unit: float) -> TestResult:
    details = {
        name: each.item() if hasattr(each, "item") else each for name, each in score.details.items()
    }
    label, size = look.describe(details)
    if "series" in details:
        details["series"] = model.series_names[details["series"]]
        label += f" in {details['series']}"
    numbers = float(score.statistic), float(score.pvalue), getattr(look, "lags", None), model.nobs
    row, weight = (
        LookRow(label, size, look.always_shown),
        float(unit * look.weight * score.factor),
    )
    return TestResult(
        key, *numbers, look.null_name, model=model.name, details=details, weight=weight, row=row
    )


def _resampled(
    questions: Mapping[str, Question],
    scores: Mapping[str, Scores],
    results: Mapping[str, TestResult],
    model: ModelAdapter,
    null: MonteCarlo,
) -> dict[str, TestResult]:
    """Rank each question among its draws. Shuffling cannot test bias or scale, which stay as is."""
    shuffled, drawn, resampled = null._source(model) == "shuffled", {}, {}
    for key, question in questions.items():
        fixed = [
            name
            for name, look in question.looks.items()
            if isinstance(look, DefaultLook) and look.ignores_order
        ]
        moving = {
            name: look
            for name, look in question.looks.items()
            if not shuffled or (name in results[key].looks and name not in fixed)
        }
        drawn[key] = replace(question, looks=moving, further=())
    observed = [float(each._statistic(scores[key])) for key, each in drawn.items()]
    for key, pvalue in zip(drawn, null.pvalues(observed, [*drawn.values()], model), strict=True):
        result, looks = results[key], questions[key].looks
        if not isinstance(pvalue, PValue):
            resampled[key] = result.refused(str(pvalue))
            continue
        kept = [name for name in looks if name in result.looks and name not in drawn[key].looks]
        weights = [
            sum(look.weight for look in drawn[key].looks.values()),
            *(looks[name].weight for name in kept),
        ]
        first = combine(
            np.array([pvalue, *(result.looks[name].pvalue for name in kept)]), np.array(weights)
        )
        notes = tuple(dict.fromkeys((*pvalue.notes, *without(result.notes, Code.RESIDUALS_ALONE))))
        combined = float(questions[key].pvalue(scores[key], first))
        resampled[key] = replace(
            result, pvalue=combined, null=pvalue.null_name, notes=notes, std_error=pvalue.std_error
        )
    return resampled
