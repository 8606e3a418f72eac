"""The tests of the correlations of today's shock with earlier ones, in all four questions."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from portcheck.adapters.residuals import centred
from portcheck.looks.bound import PAIRS, BoundLook, Score, sidak
from portcheck.looks.candidate import Candidate, Evidence
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import LOW_ORDER, AddGarch, AddLag
from portcheck.numerics import Array
from portcheck.numerics.correlations import triangular_weights
from portcheck.numerics.looks.sample import Sample
from portcheck.numerics.looks.sums import Sums, pick
from portcheck.numerics.transforms import LEVELS
from portcheck.reporting.result import TestResult


class Correlation(NamedTuple):
    """The clearest correlation that a look found: its lag, its value, and that value in words."""

    lag: int
    value: float
    figure: str

    @classmethod
    def of(cls, result: TestResult, measured: str = "") -> "Correlation":
        """Read a look's result. `measured` says on what, if not on the shocks themselves."""
        value = result.details["correlation"]
        digits = 2 if abs(value) >= 0.05 else 3
        return cls(result.details["lag"], value, f"{value:.{digits}f}{measured}")


class Lags(NamedTuple):
    """What the looks at the lags of one question share.

    Attributes
    ----------
    question, errors : str
        The question, and what the null assumes of the shocks.
    reach : int
        The longest lag of any of the looks, up to which they share their sums.
    propose : callable
        Yields the candidates that answer a correlation.
    fitdf : int
        The number of fitted coefficients whose effect is unknown.
    """

    question: str
    errors: str
    reach: int
    propose: Callable[[Correlation, Evidence], Iterator[Candidate]]
    fitdf: int = 0


class OnLags(BoundLook):
    """A look at lags 1 to `lags`."""

    lags: int
    measured = ""

    def __init__(self, shared: Lags, key: str, lags: int) -> None:
        super().__init__(shared.question, key, errors=shared.errors)
        self.shared, self.lags = shared, lags

    def sums(self, sample: Sample) -> Sums:
        """Return the sums of products at every lag."""
        return sample.lagged(PAIRS[self.question], self.shared.reach, self.errors)

    def clearest(self, sample: Sample) -> Array:
        """Return the index of the lag with the largest t ratio."""
        return self.sums(sample).ratios[..., : self.lags].argmax(axis=-1)

    def at(self, sample: Sample, index: Array | int) -> dict[str, Any]:
        """Return the lag at an index, and its correlation."""
        correlations = sample.shocks.correlations([PAIRS[self.question]], self.lags)[0]
        return {"lag": index + 1, "correlation": pick(correlations, index)}

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Give the correlation."""
        return self.key.replace("_", " "), written_correlation(details)

    def candidates(self, result: TestResult, evidence: Evidence) -> Iterator[Candidate]:
        """Offer the terms that answer the clearest correlation."""
        if residuals_of(evidence.model).dimension > 1:
            yield _between_series(self.question, self.lags, evidence)
            return
        # Several looks may find the same lag. The clearest comes first, and proposes for them all.
        finder = evidence.once((self.question, result.details["lag"]), lambda: self)
        if finder is self:
            yield from self.shared.propose(Correlation.of(result, self.measured), evidence)


class OneLag(OnLags):
    """The t test of the last of the lags: at lag 1, of one more AR or MA term."""

    def examine(self, sample: Sample) -> Score:
        """Return the squared t ratio."""
        return Score(*self.sums(sample).alone(self.lags - 1), self.at(sample, self.lags - 1))


class LargestLag(OnLags):
    """The largest t ratio among the lags, with Sidak's correction."""

    def examine(self, sample: Sample) -> Score:
        """Return its square."""
        index = self.clearest(sample)
        statistic, pvalue = self.sums(sample).alone(index)
        # Skewed shocks have rare large products. At a lag that has none, the t ratio's denominator
        # is too small, and the search finds that lag.
        if sample.skewed.any():
            independent = sample.lagged(PAIRS[self.question], self.shared.reach, "iid")
            pvalue = np.where(sample.skewed, np.fmax(pvalue, independent.alone(index)[1]), pvalue)
        return Score(statistic, sidak(pvalue, self.lags), self.at(sample, index))


class LagSum(OnLags):
    """The Ljung-Box sum."""

    def examine(self, sample: Sample) -> Score:
        """Return the sum."""
        statistic, pvalue = self.sums(sample).together(*self.weights(sample))
        return Score(statistic, pvalue, self.at(sample, self.clearest(sample)))

    def weights(self, sample: Sample) -> tuple[Array, Array]:
        """Return the weight of each lag in the statistic, and in its null."""
        lags = np.arange(1, self.lags + 1)
        weights = 1 / (1 - lags / sample.nobs)
        return weights, weights * (lags <= self.lags - self.shared.fitdf)

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Name the lags."""
        return f"lags 1-{self.lags}", written_correlation(details)


class WeightedSum(LagSum):
    """The Ljung-Box sum with triangular weights. For several series it covers every pair."""

    is_portmanteau = True

    def examine(self, sample: Sample) -> Score:
        """Return the sum."""
        if sample.joint is None:
            return super().examine(sample)
        pairs = len(sample.shocks.eta) ** 2
        weights, null_weights = (np.tile(each, pairs) for each in self.weights(sample))
        sums = sample.between(self.now, self.lags, self.errors)
        return Score(*sums.together(weights, null_weights), {})

    def weights(self, sample: Sample) -> tuple[Array, Array]:
        """Let the weights fall with the lag."""
        weights, null_weights = super().weights(sample)
        triangle = triangular_weights(self.lags)
        return triangle * weights, triangle * null_weights


class ClippedSum(LagSum):
    """The Ljung-Box sum of winsorised shocks, so that no outlier masks a fault."""

    measured = " with the largest shocks clipped"

    def examine(self, sample: Sample) -> Score:
        """Return the sum, with more weight where heavy tails blunt the other looks."""
        # The variance, over that of normal shocks with the same mean absolute value.
        ratio = 2 / np.pi / np.abs(sample.shocks.transformed("level")[0]).mean(axis=-1) ** 2
        return super().examine(sample.clipped)._replace(factor=np.maximum(ratio - 1, 1))

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Say that the shocks are clipped."""
        return f"clipped lags 1-{self.lags}", written_correlation(details)


def _between_series(question: str, lags: int, evidence: Evidence) -> Candidate:
    """Name the pair of series with the largest correlation."""
    names: list[str] = evidence.model.series_names  # type: ignore[attr-defined]
    shocks = residuals_of(centred(evidence.model)).shocks
    values = shocks.correlations([PAIRS[question]], lags)
    pair, index = map(int, np.unravel_index(np.abs(values).argmax(), values.shape))
    now, past = (names[position] for position in divmod(pair, len(names)))
    which = f"within {now}" if now == past else f"from {past} to {now}"
    where = f"most {which} at lag {index + 1} ({values[pair, index]:.2f} after whitening)"
    if PAIRS[question] != LEVELS:
        finding = f"Large shocks cluster, {where}"
        return Candidate("the clustering", finding, AddGarch(), panel=question)
    # A missing low order shows at its neighbours too, so add the next one.
    change = AddLag(index + 1 if index >= LOW_ORDER else 1)
    return Candidate("the correlation", f"Correlation is left, {where}", change, panel=question)


def written_correlation(details: Mapping[str, Any]) -> str:
    """Write a look's correlation as its row shows it. A sum over pairs of series has none."""
    return f"r({details['lag']}) = {details['correlation']:.2g}" if details else ""
