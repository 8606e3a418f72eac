"""Looks at fixed functions of time, in the mean or in the spread."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from portcheck.looks.bound import BoundLook, Score
from portcheck.numerics import Array
from portcheck.numerics.correlations import dot
from portcheck.numerics.looks.sample import Sample


class Pattern(BoundLook):
    """A regression of the shocks, or of their absolute values, on functions of time."""

    def __init__(self, question: str, key: str, weight: float | None = None) -> None:
        super().__init__(question, key, weight, "martingale" if question == "mean" else "iid")

    def fitted(self, sample: Sample, regressors: Array, weights: Array, **details: Any) -> Score:
        """Return the weighted sum of squares, and the pattern's size in standard deviations."""
        sums, free = sample.pattern(regressors, self.now, self.errors)
        statistic, pvalue = sums.together(weights)
        size = np.sqrt(np.maximum(dot(sums.total, sums.total) - len(weights), 0) / sample.nobs)
        return Score(statistic, np.where(free, pvalue, np.nan), {**details, "size": size})

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Give the size, if it is known."""
        size = f"{details['size']:.2g} sd" if "size" in details else ""
        return self.key.replace("_", " "), size


def variance_fraction(size: float) -> str:
    """Write the size of a pattern, in standard deviations, as a part of the variance."""
    return f"about {min(size**2, 0.99):.0%} of the residual variance"
