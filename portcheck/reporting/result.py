"""The result of one test."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np


@dataclass(frozen=True, eq=False)
class Correlogram:
    """The correlations behind a statistic: one row a pair of transforms, one column a lag."""

    pairs: tuple[tuple[str, str], ...]
    values: np.ndarray
    std_errors: np.ndarray
    nobs: int


@dataclass(frozen=True)
class TestResult:
    """The result of one test."""

    __test__: ClassVar[bool] = False

    name: str
    statistic: float
    pvalue: float
    lags: int | None
    nobs: int
    null: str
    notes: tuple[str, ...] = ()
    model: str = ""
    reason: str | None = None
    std_error: float | None = None
    details: Mapping[str, Any] = field(default_factory=dict, compare=False)
    source: Callable[[], Correlogram | None] | None = field(default=None, repr=False, compare=False)

    @cached_property
    def correlogram(self) -> Correlogram | None:
        """The correlations behind the statistic, worked out on first use."""
        return None if self.source is None else self.source()
