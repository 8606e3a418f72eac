"""The questions that the default report asks, each answered from its looks."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from portcheck.adapters.residuals import centred as centre
from portcheck.data.time_index import Period
from portcheck.diagnosis.looks import PAIRS, Looks, looks_for
from portcheck.diagnosis.verdict import shares_of
from portcheck.errors import NotApplicableError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.notes import Code, without
from portcheck.nulls.base import NullDistribution, PValue, StatisticLike
from portcheck.nulls.monte_carlo import MonteCarlo
from portcheck.nulls.weighted import NOTHING_FREE
from portcheck.numerics import Array
from portcheck.numerics.looks.sample import Sample
from portcheck.numerics.looks.sums import combine
from portcheck.numerics.transforms import Pair
from portcheck.reporting.result import TestResult
from portcheck.statistics.core.portmanteau import Portmanteau
from portcheck.statistics.core.statistic import Statistic, run_tests
from portcheck.statistics.looks import Finding, sidak
from portcheck.statistics.multivariate import WeightedHosking
from portcheck.statistics.samples import places_of, sample_of, sample_of_refits, seasons_of
from portcheck.statistics.sums import CrossPortmanteau

COMBINED = "Cauchy combination of looks"


def portmanteaus(model: ModelAdapter, lags: int | None) -> dict[str, Portmanteau]:
    """Return each question's weighted Ljung-Box test, whose null is adjusted for estimation.

    Several series are asked about the mean and the variance, by the matrix form of that test.
    A model that lets its errors depend on each other claims nothing but their mean.
    """
    return dict(_portmanteaus(residuals_of(model).dimension > 1, model.traits.errors, lags))


@lru_cache(maxsize=64)
def _portmanteaus(several: bool, errors: str, lags: int | None) -> dict[str, Portmanteau]:
    if several:
        return {
            key: WeightedHosking(lags, transform=now)
            for key, (now, past) in PAIRS.items()
            if now == past
        }
    return {
        key: CrossPortmanteau(lags, transforms=pair, weighted=True)
        for key, pair in PAIRS.items()
        if key == "mean" or errors == "iid"
    }


@dataclass(frozen=True, eq=False)
class Question(Statistic):
    """Looks with their shares. Its statistic is minus the log of their combined p-value."""

    pair: Pair
    looks: Looks
    places: Array

    @property
    def _pairs(self) -> tuple[Pair, ...]:
        return (self.pair,)

    def examine(self, sample: Sample) -> dict[str, Finding]:
        """Return what each look finds; among the series of one model, in the clearest."""
        findings = {key: look.examine(sample) for key, (look, _) in self.looks.items()}
        if sample.joint is None:
            return findings
        return {
            key: _clearest(found) if found.pvalue.ndim else found for key, found in findings.items()
        }

    def pvalue(self, findings: Mapping[str, Finding]) -> Array:
        """Combine the findings of these looks."""
        pvalues = np.stack([findings[key].pvalue for key in self.looks], axis=-1)
        shares = np.empty(pvalues.shape)
        for place, (key, (_, share)) in enumerate(self.looks.items()):
            shares[..., place] = share * findings[key].weight
        return combine(pvalues, shares)

    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic."""
        return float(_evidence(self.pvalue(self.examine(sample_of(model, self.places)))))

    def _compute_many(self, models: Sequence[ModelAdapter]) -> Array:
        if residuals_of(models[0]).dimension == 1:
            with suppress(NotApplicableError):  # then one at a time, and only the bad draws fail
                sample = sample_of_refits(models, self.places)
                return _evidence(self.pvalue(self.examine(sample)))
        return super()._compute_many(models)


def _evidence(pvalue: Array) -> Array:
    return -np.log(np.maximum(pvalue, 1e-308))


def _clearest(found: Finding) -> Finding:
    ran = ~np.isnan(found.pvalue)
    place = np.where(ran, found.pvalue, 2).argmin()
    pvalue = sidak(found.pvalue[place], max(int(ran.sum()), 1))
    details = {name: each[place] if np.ndim(each) else each for name, each in found.details.items()}
    return Finding(found.statistic[place], pvalue, details | {"series": place})


@dataclass(eq=False)
class _Combination(NullDistribution):
    """The null of a question's portmanteau test that takes all its looks, and keeps them."""

    model: ModelAdapter
    sample: Sample
    capped: bool
    seasons: tuple[int, ...]
    taken: dict[Pair, tuple[Question, dict[str, Finding]]] = field(default_factory=dict)

    def pvalue(self, observed: float, statistic: StatisticLike, model: ModelAdapter) -> float:
        assert isinstance(statistic, Portmanteau)
        (pair,), lags = statistic._pairs, statistic.lags_for(model)
        looks = looks_for(pair, self.model, lags, self.capped, self.seasons)
        question = Question(pair, looks, self.sample.places)
        findings = question.examine(self.sample)
        findings["portmanteau"] = findings["portmanteau"]._replace(statistic=np.asarray(observed))
        if math.isnan(pvalue := float(question.pvalue(findings))):
            raise NotApplicableError(NOTHING_FREE)
        self.taken[pair] = question, findings
        return PValue(pvalue, COMBINED, statistic.influence_notes(model))


def ask(
    model: ModelAdapter,
    lags: int | None = None,
    period: Period = None,
    null: MonteCarlo | None = None,
) -> dict[str, TestResult]:
    """Answer the default questions. Each keeps the statistic of its portmanteau test."""
    seasons, centred = seasons_of(model, period).lengths, centre(model)
    tests = portmanteaus(centred, lags)
    sample = sample_of(model, places_of(model, seasons), centred)
    combination = _Combination(model, sample, lags is not None, seasons)
    results = dict(zip(tests, run_tests(list(tests.values()), centred, combination), strict=True))
    taken = {key: combination.taken[PAIRS[key]] for key in tests if results[key].reason is None}
    shares = shares_of(model)
    for key, (question, findings) in taken.items():
        results[key] = with_looks(results[key], question, findings, model, shares[key])
    return results if null is None else results | _resampled(results, taken, model, null)


def pvalues_of(
    sample: Sample, model: ModelAdapter, lags: int | None, seasons: tuple[int, ...]
) -> dict[str, Array]:
    """Return each question's p-values for many series that differ from `model` only in value."""
    pvalues = {}
    for key, test in portmanteaus(model, lags).items():
        looks = looks_for(PAIRS[key], model, test.lags_for(model), lags is not None, seasons)
        question = Question(PAIRS[key], looks, sample.places)
        pvalues[key] = question.pvalue(question.examine(sample))
    return pvalues


def with_looks(
    result: TestResult,
    question: Question,
    findings: Mapping[str, Finding],
    model: ModelAdapter,
    share: float = 1.0,
) -> TestResult:
    """Give a question's result those of its looks that the model has not absorbed."""
    looks, heights = {}, {}
    for key, (look, part) in question.looks.items():
        statistic, _, found, weight = findings[key]
        part = float(part * weight)
        if math.isnan(pvalue := float(findings[key].pvalue)):
            continue
        details: dict[str, Any] = {
            name: each.item() if hasattr(each, "item") else each for name, each in found.items()
        }
        if key == "bias":
            details["size"] = float(
                np.ravel(model.residuals.mean(axis=0))[details.get("series", 0)]
            )
        if "series" in details:
            details["series"] = model.series_names[details["series"]]  # type: ignore[attr-defined]
        looks[key] = TestResult(
            key,
            float(statistic),
            pvalue,
            getattr(look, "lags", None),
            result.nobs,
            look.null_name,
            model=result.model,
            details=details,
            source=result.source if key == "portmanteau" else None,
            share=part,
        )
        heights[key] = pvalue / part, -float(statistic)
    return replace(result, looks=looks, leading=min(heights, key=heights.__getitem__), share=share)


def _resampled(
    results: Mapping[str, TestResult],
    taken: Mapping[str, tuple[Question, dict[str, Finding]]],
    model: ModelAdapter,
    null: MonteCarlo,
) -> dict[str, TestResult]:
    """Rank each question among its draws. Shuffling cannot test bias or scale, which stay as is."""
    shuffled = null._source(model) == "shuffled"
    moving, observed = {}, []
    for key, (question, findings) in taken.items():
        looks = {
            name: (look, share)
            for name, (look, share) in question.looks.items()
            if not (shuffled and (look.ignores_order or name not in results[key].looks))
        }
        moving[key] = replace(question, looks=looks)
        observed.append(float(_evidence(moving[key].pvalue(findings))))
    resampled = {}
    for key, drawn in zip(
        moving, null.pvalues(observed, list(moving.values()), model), strict=True
    ):
        result, looks = results[key], taken[key][0].looks
        if not isinstance(drawn, PValue):
            resampled[key] = result.refused(str(drawn))
            continue
        kept = [name for name in result.looks if name not in moving[key].looks]
        shares = [sum(share for _, share in moving[key].looks.values())]
        shares += [looks[name][1] for name in kept]
        pvalues = [float(drawn), *(result.looks[name].pvalue for name in kept)]
        notes = without(result.notes, Code.RESIDUALS_ALONE)
        resampled[key] = replace(
            result,
            pvalue=float(combine(np.array(pvalues), np.array(shares))),
            null=drawn.null_name,
            notes=tuple(dict.fromkeys((*drawn.notes, *notes))),
            std_error=drawn.std_error,
        )
    return resampled
