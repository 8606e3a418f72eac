"""Looks at fixed functions of time: slow movements in the mean or in the spread."""

from typing import Any

import numpy as np

from portcheck.looks.look import DefaultLook, Score
from portcheck.numerics import Array
from portcheck.numerics.correlations import dot
from portcheck.numerics.looks.sample import Sample


class Pattern(DefaultLook):
    """A regression of the shocks, or of their absolute values, on functions of time."""

    def __init__(self, question: str, key: str, weight: float) -> None:
        super().__init__(question, key, weight, "martingale" if question == "mean" else "iid")

    def fitted(self, sample: Sample, regressors: Array, weights: Array, **details: Any) -> Score:
        """Return the weighted sum of squares, and the pattern's size in standard deviations."""
        sums, free = sample.pattern(regressors, self.now, self.errors)
        statistic, pvalue = sums.together(weights)
        size = np.sqrt(np.maximum(dot(sums.total, sums.total) - len(weights), 0) / sample.nobs)
        return Score(statistic, np.where(free, pvalue, np.nan), {**details, "size": size})


def variance_fraction(size: float) -> str:
    """Write the size of a pattern, in standard deviations, as a part of the variance."""
    return f"about {min(size, 1) ** 2:.0%} of the residual variance"
