"""What the resampling nulls share: seeds, and the rule on failed refits."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from portcheck.errors import NotApplicableError, OptionError, PortcheckError
from portcheck.model.adapter import ModelAdapter
from portcheck.nulls.base import NullDistribution, Outcome, StatisticLike
from portcheck.options import whole_number

MOST_FAILED = 0.1
MOST_DRAWS = 1_000_000


class ResamplingNull(NullDistribution):
    """A null that serves all the tests of a report from one set of draws."""

    def pvalue(self, observed: float, statistic: StatisticLike, model: ModelAdapter) -> float:
        """Return the p-value of one statistic."""
        (outcome,) = self.shared_pvalues([observed], [statistic], model)
        if isinstance(outcome, PortcheckError):
            raise outcome
        return outcome

    def pvalues(
        self, observed: Sequence[float], statistics: Sequence[StatisticLike], model: ModelAdapter
    ) -> list[Outcome]:
        """Return each p-value, or the reason that there is none, from one set of draws."""
        if type(self).pvalue is not ResamplingNull.pvalue:  # a subclass has its own rule
            return super().pvalues(observed, statistics, model)
        return self.shared_pvalues(observed, statistics, model)

    @abstractmethod
    def shared_pvalues(
        self, observed: Sequence[float], statistics: Sequence[StatisticLike], model: ModelAdapter
    ) -> list[Outcome]:
        """Draw once, and return what `pvalues` does."""


def checked_draws(draws: object, least: int) -> int:
    """Return the number of draws, refusing more than any p-value needs."""
    if (count := whole_number("draws", draws, least)) > MOST_DRAWS:
        raise OptionError(
            f"draws={count:,} is too many: the limit is {MOST_DRAWS:,}. Use draws=9999, which "
            "gives a p-value near 0.05 to within 0.005."
        )
    return count


def checked_seed(rng: Any) -> Any:
    """Return `rng` in a form that can be compared and hashed, refusing what NumPy would."""
    try:
        np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise OptionError(
            f"rng must be a whole number of at least 0 or a numpy Generator, not {rng!r}."
        ) from error
    return tuple(np.ravel(rng).tolist()) if isinstance(rng, list | np.ndarray) else rng


def root_seed(rng: Any) -> list[int]:
    """Return entropy for one run. It never replays data that came from the same seed."""
    return np.random.default_rng(rng).integers(1 << 32, size=4).tolist()


def failure_notes(failed: int, draws: int, remedy: str) -> tuple[str, ...]:
    """Return the note on draws that failed; refuse a p-value if too many did."""
    if failed > MOST_FAILED * draws:
        raise NotApplicableError(
            f"{failed} of {draws} draws failed, which is too many for a p-value. {remedy}"
        )
    return (f"{failed} of {draws} draws failed and were left out.",) if failed else ()
