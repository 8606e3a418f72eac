"""What a test statistic is, and how statistics are run on a model."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from portcheck.adapters.registry import adapt
from portcheck.errors import NotApplicableError, OptionError, PortcheckError
from portcheck.model.adapter import ModelAdapter
from portcheck.nulls.base import AsymptoticNull, NullDistribution, PValue, QuadraticForm, or_reason
from portcheck.nulls.monte_carlo import MonteCarlo
from portcheck.numerics import Array
from portcheck.numerics.transforms import Pair
from portcheck.reporting.correlogram import Correlogram
from portcheck.reporting.result import TestResult


@dataclass(frozen=True)
class Statistic(ABC):
    """A number that is large when the model is wrong. Subclass it and write `compute`.

    Parameters
    ----------
    null : NullDistribution, optional
        The distribution that gives the p-value. By default `MonteCarlo`; each built-in test
        defaults to the null of its paper, or to `WeightedChiSquare` where that null does not hold.

    Examples
    --------
    >>> import numpy as np
    >>> import portcheck as pc
    >>> class LargestShock(pc.Statistic):
    ...     def compute(self, model):
    ...         return np.abs(model.std_residuals).max()
    >>> y = np.random.default_rng(0).standard_normal(200)
    >>> round(LargestShock().compute(pc.adapt(y)), 2).item()
    2.49
    """

    null: NullDistribution | None = field(default=None, kw_only=True)

    # Whether it tests the distribution of the shocks, which resampled residuals cannot.
    _tests_density: ClassVar[bool] = False

    def __post_init__(self) -> None:
        # A subclass may declare any option that defaults to None as a class attribute.
        for option in fields(self):
            if option.default is None and getattr(self, option.name) is None:
                object.__setattr__(self, option.name, getattr(type(self), option.name))
        check_null(self.null)

    @abstractmethod
    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic. Raise `PortcheckError` if it does not apply to the model."""

    def _under(self, null: NullDistribution) -> NullDistribution:
        """Return the null as it applies to this statistic."""
        return null

    def _compute_many(self, models: Sequence[ModelAdapter]) -> Array:
        """Return the statistic of each refit of one model, with NaN for a failed draw."""
        values = np.full(len(models), np.nan)
        for index, model in enumerate(models):
            with suppress(PortcheckError):  # the NaN that stays is counted in a note
                values[index] = self.compute(model)
        return values

    def test(self, fit: Any) -> TestResult:
        """Run the test.

        Parameters
        ----------
        fit : object
            A fitted model, an adapter, or a series to test as white noise.

        Returns
        -------
        TestResult
            The statistic, its p-value, the null that gave it, and any notes.

        Raises
        ------
        PortcheckError
            If the input is bad, or the test or its null does not apply to this model.
        """
        return run_tests([self], adapt(fit), strict=True)[0]

    @property
    def name(self) -> str:
        """The name of the test in results and reports."""
        return type(self).__name__

    @property
    def _pairs(self) -> tuple[Pair, ...]:
        """Each pair of a transform now and a transform in the past that the test correlates."""
        return ()

    @property
    def _about_mean(self) -> bool:
        """Whether the test asks only if the level of the residuals can be predicted."""
        return bool(self._pairs) and all(now == "level" for now, _ in self._pairs)

    def bind(self, model: ModelAdapter) -> Self:
        """Check that the test applies, and settle each default that depends on the model."""
        return self

    def _given_lags(self, lags: int) -> Self:
        """Return the test at a report's `lags`, if its own are None or left at their default."""
        own = getattr(self, "lags", False)
        if not (own is None or (type(own) is int and own == self._default_lags())):
            return self
        copied = copy.copy(self)
        object.__setattr__(copied, "lags", lags)
        return copied

    def _default_lags(self) -> Any:
        return next((option.default for option in fields(self) if option.name == "lags"), None)

    def default_null(self, model: ModelAdapter) -> NullDistribution:
        """Return the null to use when the user names none."""
        return MonteCarlo()

    def notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Return remarks on the test, whatever its null. It is called before `bind`."""
        return ()

    def _asymptotic_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Return the reasons to doubt any null that rests on a large sample."""
        return ()

    def details(self, model: ModelAdapter) -> Mapping[str, Any]:
        """Return further plain values for the result."""
        return {}

    def correlogram(self, model: ModelAdapter, covariance: Array | None) -> Correlogram | None:
        """Return the correlations behind the statistic, if it has any."""
        return None

    def classical_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Return the reasons to doubt a chi-square or gamma distribution for this model."""
        return ()

    def null_moments(self, model: ModelAdapter) -> tuple[float, float]:
        """Return the mean and variance under independent errors, for `Gamma`."""
        raise self._no_null("known mean and variance")

    def chi_square_null(self, model: ModelAdapter) -> tuple[float, float]:
        """Return the degrees of freedom and the scale of the null, for `ChiSquare`."""
        mean, variance = self.null_moments(model)
        return 2 * mean**2 / variance, variance / (2 * mean)

    def quadratic_form(self, model: ModelAdapter) -> QuadraticForm:
        """Return the statistic as a weighted sum of squared correlations."""
        raise self._no_null("form as a weighted sum of squared correlations")

    def _no_null(self, lacking: str) -> NotApplicableError:
        return NotApplicableError(
            f"{self.name} has no {lacking}, which this null needs. Leave the null out, or use "
            "MonteCarlo()."
        )


@dataclass(frozen=True)
class _Observed:
    """A statistic that is waiting for its p-value."""

    asked: Statistic
    bound: Statistic
    value: float
    null: NullDistribution


def check_null(null: object) -> None:
    """Refuse anything but a null distribution or None."""
    if null is not None and not isinstance(null, NullDistribution):
        raise TypeError(f"null must be a NullDistribution, such as ChiSquare(), not {null!r}.")


def run_tests(
    statistics: Sequence[Statistic],
    model: ModelAdapter,
    null: NullDistribution | None = None,
    *,
    strict: bool = False,
) -> list[TestResult]:
    """Return one result a statistic. Tests with equal nulls go to that null together.

    `null` serves the statistics that name none. A test that does not apply raises if `strict`,
    and otherwise gives a result that holds the reason. A bad option always raises.
    """
    model.std_residuals  # noqa: B018 (a broken model is an error, not a row)
    items = [or_reason(_observe, statistic, model, null) for statistic in statistics]
    if strict and (errors := [item for item in items if isinstance(item, PortcheckError)]):
        raise errors[0]
    outcomes: list[Any] = list(items)
    waiting = {index: item for index, item in enumerate(items) if isinstance(item, _Observed)}
    while waiting:
        chosen = next(iter(waiting.values())).null
        group = {at: waiting.pop(at) for at, item in [*waiting.items()] if _same(item.null, chosen)}
        values, bounds = [i.value for i in group.values()], [i.bound for i in group.values()]
        found = or_reason(chosen.pvalues, values, bounds, model)
        pvalues = [found] * len(group) if isinstance(found, PortcheckError) else found
        for (index, item), pvalue in zip(group.items(), pvalues, strict=True):
            if strict and isinstance(pvalue, PortcheckError):
                raise pvalue
            refused = isinstance(pvalue, PortcheckError)
            outcomes[index] = pvalue if refused else _result(item, pvalue, model)  # type: ignore[arg-type]
    return [
        refusal(statistic, model, str(outcome)) if isinstance(outcome, PortcheckError) else outcome
        for statistic, outcome in zip(statistics, outcomes, strict=True)
    ]


def _observe(
    asked: Statistic, model: ModelAdapter, null: NullDistribution | None
) -> _Observed | PortcheckError:
    bound = asked.bind(model)
    if asked.null is not None:
        null = asked.null
    elif null is None:  # chosen first, so that a null's limits refuse before any long calculation
        null = bound.default_null(model)
    try:
        return _Observed(
            asked, bound, _number(bound.compute(model), asked.name), bound._under(null)
        )
    except PortcheckError as error:  # bind() checked the options; one refused here is another's
        return error


def _same(first: NullDistribution, second: NullDistribution) -> bool:
    try:
        return first is second or bool(first == second)
    except ValueError:  # they hold arrays, which have no one truth value
        return False


def _number(value: Any, name: str) -> float:
    if value is None or np.ndim(value):
        raise TypeError(f"{name}.compute must return one number, not {type(value).__name__}.")
    if math.isnan(value):
        raise NotApplicableError(f"{name}.compute returned NaN for this model.")
    return float(value)


def refusal(statistic: Statistic, model: ModelAdapter, reason: str) -> TestResult:
    """Return the row of a test that does not apply."""
    lags = getattr(statistic, "lags", None)
    return TestResult(
        statistic.name, math.nan, math.nan, lags, model.nobs, "none", (reason,), model.name, reason
    )


def _result(item: _Observed, pvalue: float, model: ModelAdapter) -> TestResult:
    asymptotic = isinstance(item.null, AsymptoticNull)
    if not isinstance(pvalue, PValue):
        pvalue = PValue(pvalue, type(item.null).__name__)
    if not 0 <= pvalue <= 1:
        raise OptionError(
            f"{type(item.null).__name__}.pvalue returned {float(pvalue)} for {item.asked.name}. "
            "It must return a probability."
        )
    cautions = item.bound._asymptotic_notes(model) if asymptotic else ()
    return result_of(item.asked, item.bound, item.value, pvalue, model, cautions)


def result_of(
    asked: Statistic,
    bound: Statistic,
    value: float,
    pvalue: PValue,
    model: ModelAdapter,
    cautions: Sequence[str] = (),
) -> TestResult:
    """Return the result of a test, as it was `asked` and as it was `bound` to the model."""
    notes = tuple(dict.fromkeys((*asked.notes(model), *pvalue.notes, *cautions, *model._notes)))
    numbers = value, float(pvalue), getattr(bound, "lags", None), model.nobs
    source, details = (
        partial(bound.correlogram, model, pvalue.covariance),
        dict(bound.details(model)),
    )
    return TestResult(
        asked.name,
        *numbers,
        pvalue.null_name,
        notes,
        model.name,
        None,
        pvalue.std_error,
        details,
        source,
    )
