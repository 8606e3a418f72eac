"""The null of a backtest: exact, or simulated for as many days as were observed."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from portcheck.model.adapter import ModelAdapter
from portcheck.nulls.base import NullDistribution, PValue
from portcheck.nulls.draws import root_seed

_FIRST_BATCH = 499
_BATCH_VALUES = 8_000_000
_TIE = 1e-9


@dataclass(frozen=True)
class FiniteSample(NullDistribution):
    """The distribution of a statistic when the probability transforms are independent and uniform.

    The statistic gives its ``distribution``, or else can ``draw`` from it. Drawing stops once
    `enough` draws have reached the statistic (Besag and Clifford, 1991), so only small p-values
    take all the `draws`.
    """

    draws: int = 9999
    rng: Any = 0
    enough: float = 200

    def pvalue(self, observed: float, statistic: Any, model: ModelAdapter) -> float:
        """Return the probability of a statistic of at least `observed`."""
        least = observed - _TIE * max(abs(observed), 1e-3)
        allowance = " (allowing for estimation)" if statistic.allows_for_estimation(model) else ""
        if (known := statistic.distribution(model)) is not None:
            values, probabilities = known
            return PValue(min(probabilities[values >= least].sum(), 1.0), f"exact{allowance}")
        seed, done, count = root_seed(self.rng), 0, 0
        while done < self.draws and count < self.enough:
            size = min(_FIRST_BATCH + 2 * done, self.draws - done, _BATCH_VALUES // model.nobs + 1)
            count += int(np.count_nonzero(statistic.draw(model, size, (*seed, done)) >= least))
            done += size
        pvalue = (1 + count) / (1 + done)
        notes = [] if count else [f"The p-value is the smallest that {done} draws can give."]
        return PValue(
            pvalue, f"simulated{allowance}", notes, math.sqrt(pvalue * (1 - pvalue) / done)
        )
