"""The limits that belong to one test each."""

import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy import special

from portcheck.model.adapter import ModelAdapter
from portcheck.nulls.base import AsymptoticNull, PValue, StatisticLike
from portcheck.numerics import Array

TABLE = Path(__file__).with_name("self_normalized.csv")
MOST_DIMENSIONS = 120


@dataclass(frozen=True)
class Normal(AsymptoticNull):
    """The normal distribution with the statistic's mean and variance."""

    def pvalue(self, observed: float, statistic: StatisticLike, model: ModelAdapter) -> float:
        """Return the upper tail at `observed`."""
        mean, variance = statistic.null_moments(model)
        spread = math.sqrt(variance)
        null_name = f"normal(mean={mean:.4g}, sd={spread:.4g})"
        tail = special.ndtr((mean - observed) / spread)
        return PValue(tail, null_name, statistic.classical_notes(model))


@cache
def _critical_values() -> tuple[Array, Array]:
    """Return the table's tail probabilities, and its values with one row a dimension."""
    table = np.genfromtxt(TABLE, delimiter=",")
    return table[0, 1:], table[1:, 1:]


@dataclass(frozen=True)
class BrownianRatio(AsymptoticNull):
    """The distribution of W(1)' (integral of B B')^-1 W(1), for Brownian W and its bridge B."""

    dimension: int

    def pvalue(self, observed: float, statistic: StatisticLike, model: ModelAdapter) -> float:
        """Interpolate the table, with the log of the statistic against the normal quantile."""
        tails, values = _critical_values()
        row = np.log(values[self.dimension - 1])
        index = math.log(observed) if observed > 0 else -math.inf
        tail = special.ndtr(np.interp(index, row, special.ndtri(tails)))
        notes = statistic.classical_notes(model)
        if index > row[-1]:
            notes += (f"The statistic is beyond the table, so the p-value is below {tails[-1]:g}.",)
        return PValue(tail, f"self-normalised({self.dimension})", notes)
