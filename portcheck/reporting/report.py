"""The results of several tests on one model."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from portcheck.reporting.result import TestResult


@dataclass(frozen=True)
class DiagnosticReport:
    """The results of several tests on one model, with Holm's correction."""

    results: Mapping[str, TestResult]
    alpha: float

    def __getitem__(self, key: str) -> TestResult:
        return self.results[key]

    def __iter__(self) -> Iterator[TestResult]:
        return iter(self.results.values())

    @property
    def pvalue(self) -> float:
        """The overall p-value."""
        pvalues = [result.pvalue for result in self if not math.isnan(result.pvalue)]
        return min(1.0, len(pvalues) * min(pvalues))

    @property
    def rejected(self) -> bool:
        """Whether the model is rejected at `alpha`."""
        return self.pvalue <= self.alpha
