"""The questions of the default report. Each runs its looks, and combines their p-values."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np

from portcheck.data.time_index import Seasons
from portcheck.errors import NotApplicableError, PortcheckError
from portcheck.looks import (
    calendar,
    days,
    events,
    lags,
    level,
    nonlinearity,
    odd_series,
    priors,
    regressors,
    seasons,
    unasked,
    volatility,
)
from portcheck.looks.bound import PAIRS, BoundLook, Score, Setting, sidak
from portcheck.looks.candidate import Candidate, Evidence, Stage
from portcheck.looks.look import Look, bound_as_asked
from portcheck.looks.samples import FitSample, sample_of, sample_of_batch
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.nulls.base import PValue, or_reason
from portcheck.nulls.weighted import NOTHING_FREE
from portcheck.numerics import Array
from portcheck.numerics.looks.sums import combine
from portcheck.numerics.transforms import Pair
from portcheck.reporting.result import LookRow, TestResult
from portcheck.statistics.core.portmanteau import Portmanteau
from portcheck.statistics.core.statistic import Statistic, result_of
from portcheck.statistics.multivariate import WeightedHosking
from portcheck.statistics.sums import CrossPortmanteau

COMBINED = "Cauchy combination of looks"
# The built-in looks of each question. An entry is a `Look`, as a user would write it, or a function
# that chooses a family of looks for a model.
LOOKS: dict[str, Sequence[Look | Callable[[Setting], Iterable[BoundLook]]]] = {
    "mean": (
        lags.looks,
        seasons.looks,
        level.looks,
        calendar.fractional_seasons,
        calendar.TradingDays(),
        calendar.Easter(),
        calendar.LeapYear(),
        calendar.Yearly(),
        calendar.Monthly(),
        days.looks,
        regressors.curves,
    ),
    "variance": (volatility.clustering_looks, level.changing_spread, seasons.looks, level.scale),
    "asymmetry": (volatility.asymmetry_looks,),
    "nonlinearity": (nonlinearity.looks,),
}
# The looks that have tests of their own, outside the verdict, each with any question it answers.
UNASKED: dict[Stage, Sequence[tuple[Callable[[Evidence], Iterator[Candidate]], str | None]]] = {
    Stage.MEAN: (
        (odd_series.missing_data_code, None),
        (events.in_mean, None),
        (unasked.logs, "variance"),
    ),
    Stage.VARIANCE: ((events.in_variance, None),),
    Stage.DISTRIBUTION: ((unasked.distribution, None),),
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
    looks: Mapping[str, BoundLook]
    seasons: tuple[int, ...]
    further: tuple[Mapping[str, BoundLook], ...] = ()
    # Whether `MonteCarlo` can stand in for the nulls of its looks.
    can_be_drawn: ClassVar[bool] = True

    @cached_property
    def every_look(self) -> dict[str, BoundLook]:
        """The looks of all groups."""
        return {key: look for group in (self.looks, *self.further) for key, look in group.items()}

    @property
    def stage(self) -> Stage:
        """The part of the model that it asks about."""
        return Stage.MEAN if PAIRS[self.key][0] == "level" else Stage.VARIANCE

    def examine(self, sample: FitSample) -> dict[str, Score]:
        """Run the looks; among the series of one model, keep the clearest."""
        scores = {}
        for key, look in self.every_look.items():
            score = or_reason(look.examine, sample) if look.may_drop_out else look.examine(sample)
            if isinstance(score, PortcheckError):
                score = Score(np.array(np.nan), np.array(np.nan), {"reason": str(score)})
            elif sample.joint is not None and score.pvalue.ndim:
                score = _clearest(score)
            scores[key] = score
        return scores

    def pvalue(self, scores: Scores, first: Array | None = None) -> Array:
        """Combine the looks by Cauchy's rule. `first` stands in for the first group."""
        pvalue = _combined(self.looks, scores) if first is None else first
        for group in self.further:
            both = np.stack([pvalue, _combined(group, scores)], axis=-1)
            pvalue = combine(both, np.array([1 - priors.FURTHER_GROUP, priors.FURTHER_GROUP]))
        return pvalue

    def results(self, scores: Scores, model: ModelAdapter) -> dict[str, TestResult]:
        """Return the looks' results, omitting those whose regressors the model already spans."""
        first_weight = sum(look.weight for look in self.looks.values())
        further_weight = first_weight * priors.FURTHER_GROUP / (1 - priors.FURTHER_GROUP)
        results = {}
        for group in (self.looks, *self.further):
            unit = 1.0
            if group is not self.looks:
                unit = further_weight / sum(look.weight for look in group.values())
            for key, look in group.items():
                if not math.isnan(scores[key].pvalue):
                    results[key] = look_result(key, look, scores[key], model, unit)
        return results

    def answer(self, model: ModelAdapter, scores: Scores, pvalue: float) -> TestResult:
        """Return the combined p-value, with the statistic of the portmanteau test and the looks."""
        if math.isnan(pvalue):
            raise NotApplicableError(NOTHING_FREE)
        result, looks = self.blank(model, pvalue), self.results(scores, model)
        statistic = result.statistic
        for key, look in looks.items():
            if self.every_look[key].is_portmanteau:
                if math.isnan(statistic):
                    statistic = look.statistic
                looks[key] = replace(look, statistic=statistic, source=result.source)
        dropped = [
            f"The look {key} was left out. {score.details['reason']}"
            for key, score in scores.items()
            if "reason" in score.details
        ]
        return replace(
            result,
            statistic=statistic,
            notes=(*result.notes, *dropped),
            looks=looks,
            leading=leading(looks),
            weight=self.weight,
        )

    def blank(self, model: ModelAdapter, pvalue: float) -> TestResult:
        """Return the result of the portmanteau test, with this p-value in place of its own."""
        bound = self.portmanteau.bind(model)
        combined = PValue(pvalue, COMBINED, bound.influence_notes(model))
        return result_of(self.portmanteau, bound, bound.compute(model), combined, model)

    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic."""
        return float(self._statistic(self.examine(sample_of(model, self.seasons))))

    def _compute_many(self, models: Sequence[ModelAdapter]) -> Array:
        batched = all(look.takes_batches for look in self.looks.values())
        if batched and residuals_of(models[0]).dimension == 1:
            with suppress(NotApplicableError):  # then one at a time, and only the bad draws fail
                return self._statistic(self.examine(sample_of_batch(models, self.seasons)))
        return super()._compute_many(models)

    def _statistic(self, scores: Scores) -> Array:
        return -np.log(np.maximum(self.pvalue(scores), 1e-308))

    @property
    def _pairs(self) -> tuple[Pair, ...]:
        return (PAIRS[self.key],)


def questions_for(setting: Setting, count: int | None) -> dict[str, Question]:
    """Return the questions that suit a model, with the built-in looks and those asked for."""
    model, fit = setting.model, residuals_of(setting.model)
    if fit.origin.smoothed:  # later values have leaked into the lags from a season back
        usual = portmanteaus(model, count)["mean"].lags_for(model)
        count = max(min(usual, fit.origin.smoothed - 1), 1)
        setting = setting._replace(seasons=Seasons(dated=setting.seasons.dated))
    questions = {}
    for key, test in portmanteaus(model, count).items():
        setting = setting._replace(
            question=key, lags=test.lags_for(model), capped=count is not None
        )
        looks = keyed([*chosen_from(LOOKS[key], setting), *asked_for(setting)])
        weight = 1 / len(PAIRS) if fit.volatile else priors.QUESTION_WEIGHTS[key]
        questions[key] = Question(key, weight, test, looks, setting.seasons.whole)
    return questions


def chosen_from(
    entries: Iterable[Look | Callable[[Setting], Iterable[BoundLook]]], setting: Setting
) -> Iterator[BoundLook]:
    """Yield those of some built-in looks that apply to a model."""
    for entry in entries:
        if not isinstance(entry, Look):
            yield from entry(setting)
        elif entry._applies(setting):
            yield entry._bound(setting)


def asked_for(setting: Setting) -> list[BoundLook]:
    """Return the looks of a question that the user asked for."""
    looks = []
    if setting.question == "mean":
        looks += [*days.given(setting), *regressors.candidates(setting)]
    own = [look for look in setting.asked.looks if look.question == setting.question]
    return looks + [bound_as_asked(look, setting) for look in own]


def keyed(looks: Iterable[BoundLook]) -> dict[str, BoundLook]:
    """Put looks under their keys, numbering those that repeat."""
    found: dict[str, BoundLook] = {}
    for look in looks:
        key, number = look.key, 1
        while key in found:
            number += 1
            key = f"{look.key}_{number}"
        found[key] = look
    return found


def leading(looks: Mapping[str, TestResult]) -> str:
    """Return the key of the look that contributes most to a combined p-value."""
    return min(
        looks, key=lambda key: (looks[key].pvalue / looks[key].weight, -looks[key].statistic)
    )


def _combined(looks: Mapping[str, BoundLook], scores: Scores) -> Array:
    pvalues = np.stack([scores[key].pvalue for key in looks], axis=-1)
    weights = np.empty(pvalues.shape)
    for index, (key, look) in enumerate(looks.items()):
        weights[..., index] = look.weight * scores[key].factor
    return combine(pvalues, weights)


def _clearest(score: Score) -> Score:
    """Keep the series with the smallest p-value, with Sidak's correction."""
    ran = ~np.isnan(score.pvalue)
    index = np.where(ran, score.pvalue, 2).argmin()
    clearest = score.of_series(int(index))
    pvalue = sidak(clearest.pvalue, max(int(ran.sum()), 1))
    return clearest._replace(
        pvalue=pvalue, details={**clearest.details, "series": index}, factor=1.0
    )


def look_result(
    key: str, look: BoundLook, score: Score, model: Any, unit: float = 1.0
) -> TestResult:
    """Return a look's test of one series. `unit` multiplies its weight."""
    details = {
        name: value.item() if hasattr(value, "item") else value
        for name, value in score.details.items()
    }
    label, size = look.describe(details)
    if "series" in details:
        details["series"] = model.series_names[details["series"]]
        label += f" in {details['series']}"
    return TestResult(
        key,
        float(score.statistic),
        float(score.pvalue),
        look.lags,
        model.nobs,
        score.null_name or look.null_name,
        model=model.name,
        details=details,
        weight=float(unit * look.weight * score.factor),
        row=LookRow(label, size, look.always_shown),
    )
