"""Run statistics on a model and turn them into results."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from portcheck.errors import NotApplicableError, PortcheckError
from portcheck.model.adapter import ModelAdapter
from portcheck.nulls.base import NullDistribution, PValue
from portcheck.reporting.result import TestResult

if TYPE_CHECKING:
    from portcheck.statistics.core.statistic import Statistic


@dataclass(frozen=True)
class _Observed:
    """A statistic that is waiting for its p-value."""

    place: int
    asked: "Statistic"
    bound: "Statistic"
    value: float
    null: NullDistribution


def check_null(null: object) -> None:
    """Refuse anything but a null distribution or None."""
    if null is not None and not isinstance(null, NullDistribution):
        raise TypeError(f"null must be a NullDistribution, such as ChiSquare(), not {null!r}.")


def run_tests(
    statistics: Sequence["Statistic"],
    model: ModelAdapter,
    null: NullDistribution | None = None,
    *,
    strict: bool = False,
) -> list[TestResult]:
    """Return one result a statistic. Tests with equal nulls go to that null together.

    `null` serves the statistics that name none. A test that does not apply raises if `strict`,
    and otherwise gives a result that holds the reason.
    """
    model.std_residuals  # noqa: B018 (a broken model is an error, not a row)
    results: dict[int, TestResult] = {}
    waiting: list[_Observed] = []

    def refuse(place: int, error: PortcheckError) -> None:
        if strict:
            raise error
        results[place] = _refusal(statistics[place], model, str(error))

    for place, statistic in enumerate(statistics):
        try:
            bound = statistic.bind(model)
            value = _number(bound.compute(model), statistic.name)
            chosen = statistic.null or null or bound.default_null(model)
            waiting.append(_Observed(place, statistic, bound, value, chosen))
        except PortcheckError as error:
            # In a report, any refusal by a user's own compute() is a row; bad lags never are.
            if not isinstance(error, NotApplicableError) and _is_built_in(statistic):
                raise
            refuse(place, error)
    while waiting:
        law = waiting[0].null
        group = [item for item in waiting if item.null == law]
        waiting = [item for item in waiting if item.null != law]
        values, bounds = [item.value for item in group], [item.bound for item in group]
        for item, outcome in zip(group, law.pvalues(values, bounds, model), strict=True):
            if isinstance(outcome, NotApplicableError):
                refuse(item.place, outcome)
            else:
                results[item.place] = _result(item, outcome, model)
    return [results[place] for place in range(len(statistics))]


def _number(value: Any, name: str) -> float:
    if value is None or np.ndim(value):
        raise TypeError(f"{name}.compute must return one number, not {type(value).__name__}.")
    if math.isnan(value):
        raise NotApplicableError(f"{name}.compute returned NaN for this model.")
    return float(value)


def _is_built_in(statistic: "Statistic") -> bool:
    return type(statistic).compute.__module__.startswith("portcheck.statistics.")


def _refusal(statistic: "Statistic", model: ModelAdapter, reason: str) -> TestResult:
    lags = getattr(statistic, "lags", None)
    return TestResult(
        statistic.name, math.nan, math.nan, lags, model.nobs, "none", (reason,), model.name, reason
    )


def _result(item: _Observed, pvalue: float, model: ModelAdapter) -> TestResult:
    if not isinstance(pvalue, PValue):
        pvalue = PValue(pvalue, type(item.null).__name__)
    if not 0 <= pvalue <= 1:
        raise PortcheckError(
            f"{type(item.null).__name__}.pvalue returned {float(pvalue)} for {item.asked.name}. "
            "It must return a probability."
        )
    notes = (*item.asked.notes(model), *pvalue.notes, *model.notes)
    return TestResult(
        name=item.asked.name,
        statistic=item.value,
        pvalue=float(pvalue),
        lags=getattr(item.bound, "lags", None),
        nobs=model.nobs,
        null=pvalue.law,
        notes=tuple(dict.fromkeys(notes)),
        model=model.name,
        std_error=pvalue.std_error,
        details=dict(item.bound.details(model)),
        source=partial(item.bound.correlogram, model, pvalue.covariance),
    )
