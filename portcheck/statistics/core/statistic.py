"""What a test statistic is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

from portcheck.adapters.registry import adapt
from portcheck.errors import NotApplicableError
from portcheck.model.adapter import ModelAdapter
from portcheck.nulls.base import NullDistribution, QuadraticForm
from portcheck.nulls.monte_carlo import MonteCarlo
from portcheck.numerics import Array
from portcheck.reporting.result import Correlogram, TestResult
from portcheck.statistics.running import check_null, run_tests


@dataclass(frozen=True)
class Statistic(ABC):
    """A number that is large when the model is wrong. Subclass it and write `compute`.

    Parameters
    ----------
    null : NullDistribution, optional
        The law that gives the p-value. By default `MonteCarlo`; each built-in test defaults to
        the law of its paper, or to `WeightedChiSquare` where that law does not hold.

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

    def __post_init__(self) -> None:
        # A subclass may declare any option that defaults to None as a class attribute.
        for option in fields(self):
            if getattr(self, option.name) is None:
                object.__setattr__(self, option.name, getattr(type(self), option.name))
        check_null(self.null)

    @abstractmethod
    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic. Raise `PortcheckError` if it does not apply to the model."""

    def test(self, fit: Any) -> TestResult:
        """Run the test.

        Parameters
        ----------
        fit : object
            A fitted model, an adapter, or a series to test as white noise.

        Returns
        -------
        TestResult
            The statistic, its p-value, the law that gave it, and any notes.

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

    def bind(self, model: ModelAdapter) -> Self:
        """Check that the test applies, and settle each default that depends on the model."""
        return self

    def default_null(self, model: ModelAdapter) -> NullDistribution:
        """Return the law to use when the user names none."""
        return MonteCarlo()

    def notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Return remarks on the test, whatever its null. It is called before `bind`."""
        return ()

    def details(self, model: ModelAdapter) -> Mapping[str, Any]:
        """Return further plain values for the result."""
        return {}

    def correlogram(self, model: ModelAdapter, covariance: Array | None) -> Correlogram | None:
        """Return the correlations behind the statistic, if it has any."""
        return None

    def classical_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Return the reasons to doubt a chi-square or gamma law for this model."""
        return ()

    def null_moments(self, model: ModelAdapter) -> tuple[float, float]:
        """Return the mean and variance under independent errors, for `Gamma`."""
        raise self._no_law("known mean and variance")

    def chi_square_law(self, model: ModelAdapter) -> tuple[float, float]:
        """Return the degrees of freedom and the scale of the law, for `ChiSquare`."""
        mean, variance = self.null_moments(model)
        return 2 * mean**2 / variance, variance / (2 * mean)

    def quadratic_form(self, model: ModelAdapter) -> QuadraticForm:
        """Return the statistic as a weighted sum of squared correlations."""
        raise self._no_law("form as a weighted sum of squared correlations")

    def _no_law(self, lacking: str) -> NotApplicableError:
        return NotApplicableError(
            f"{self.name} has no {lacking}, which this null needs. Leave the null out, or use "
            "MonteCarlo()."
        )
