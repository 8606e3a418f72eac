"""The distribution of the integrated square of a Brownian bridge."""

from dataclasses import dataclass

import numpy as np

from portcheck.model.adapter import ModelAdapter
from portcheck.nulls.base import NullDistribution, PValue, StatisticLike
from portcheck.numerics.tails import weighted_chi2_sf

_TERMS = 60


def bridge_sf(x: float, dimension: int) -> float:
    """Return the probability that the integral of B'B exceeds `x`, for B of `dimension` entries.

    The integral is the sum over j of chi-square(dimension) / (pi j)^2, with mean dimension / 6.
    The far terms hardly vary, so their mean stands in for them.
    """
    weights = 1 / np.square(np.pi * np.arange(1, _TERMS + 1))
    rest = dimension * (1 / 6 - weights.sum())
    return float(weighted_chi2_sf(x - rest, np.repeat(weights, dimension)))


@dataclass(frozen=True)
class Bridge(NullDistribution):
    """The generalised Cramer-von Mises distribution, with its caveats for one model."""

    dimension: int
    notes: tuple[str, ...] = ()

    def pvalue(self, observed: float, statistic: StatisticLike, model: ModelAdapter) -> float:
        """Return the upper tail at `observed`."""
        null_name = f"Cramer-von Mises({self.dimension})"
        return PValue(bridge_sf(observed, self.dimension), null_name, self.notes)
