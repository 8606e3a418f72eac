"""Looks at the correlations of today's shock with earlier ones, in all four questions."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy.signal import lfilter

from portcheck.looks.look import (
    PAIRS,
    DefaultLook,
    Evidence,
    Finding,
    Look,
    Score,
    Setting,
    Stage,
    sidak,
)
from portcheck.looks.seasons import seasonal_finding
from portcheck.model import changes
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import Change, Specification
from portcheck.model.working import Step, WorkingModel
from portcheck.numerics import Array
from portcheck.numerics.correlations import triangular_weights
from portcheck.numerics.looks.sample import Sample
from portcheck.numerics.looks.sums import Sums, pick
from portcheck.reporting.result import TestResult

_LONGEST_SHARED_SEASON, _CLIPPED_LAGS = 52, 10
# Without a known season, a correlation at one of these lags is taken for a seasonal one.
_COMMON_PERIODS = (4, 7, 12, 24)
# Above this first autocorrelation, a difference is preferred to an AR term that does no better.
_PERSISTENT = 0.5
# The 5% point of n (1 - r) for a random walk about a mean (Fuller, 1976).
_DICKEY_FULLER = 14.1
# The discount factors of the moving averages that stand in for a volatility process.
_DISCOUNTS = (0.6, 0.95)


def looks(setting: Setting) -> list[Look]:
    """Return the looks at lags for a question."""
    question, model, lags, capped, seasons, *_ = setting
    fit = residuals_of(model)
    if question != "mean":
        errors = "martingale" if question == "nonlinearity" else "iid"
        errors = "symmetric" if question == "asymmetry" and not fit.volatile else errors
        chosen: list[Look] = [LagSum(question, "portmanteau", 3, lags, lags, errors, weighted=True)]
        if question == "nonlinearity" or (question == "variance" and not fit.volatile):
            chosen.append(
                OneLag(question, "next_term", 1 if question == "variance" else 3, 1, lags, errors)
            )
        return chosen
    longest = max([12, *(2 * each for each in seasons.whole if each <= _LONGEST_SHARED_SEASON)])
    reach = lags if capped else max(lags, min(longest, model.nobs // 4))
    fitdf = fit.origin.unknown_fitdf
    clipped = min(lags, max(_CLIPPED_LAGS, fitdf + 3))
    return [
        OneLag("mean", "next_term", 3, min(1 + fitdf, reach), reach),
        LagSum("mean", "portmanteau", 1.5, lags, reach, fitdf=fitdf, weighted=True),
        ClippedSum("mean", "clipped", 2, clipped, clipped, fitdf=fitdf),
        LargestLag("mean", "single_lag", 3, reach, reach),
        LagSum("mean", "long_lags", 0.5, reach, reach, fitdf=fitdf),
    ]


class OnLags(DefaultLook):
    """A look at lags 1..`lags`. Those with one `reach` share their sums.

    `fitdf` counts fitted coefficients whose effect is unknown, and `weighted` asks for triangular
    weights.
    """

    # What its correlation is measured on, if not the shocks themselves.
    measured = ""

    def __init__(
        self,
        question: str,
        key: str,
        weight: float,
        lags: int,
        reach: int,
        errors: str = "martingale",
        *,
        fitdf: int = 0,
        weighted: bool = False,
    ) -> None:
        super().__init__(question, key, weight, errors)
        self.lags, self.reach, self.fitdf, self.weighted = lags, reach, fitdf, weighted

    def sums(self, sample: Sample) -> Sums:
        """Return the sums of products at every lag."""
        return sample.lagged(PAIRS[self.question], self.reach, self.errors)

    def clearest(self, sample: Sample) -> Array:
        """Return the index of the lag with the largest t ratio."""
        return self.sums(sample).ratios[..., : self.lags].argmax(axis=-1)

    def at(self, sample: Sample, index: Array | int) -> dict[str, Any]:
        """Return the lag at an index, and its correlation."""
        correlations = sample.shocks.correlations([PAIRS[self.question]], self.lags)[0]
        return {"lag": index + 1, "correlation": pick(correlations, index)}

    def findings(self, result: TestResult, evidence: Evidence) -> Iterator[Finding]:
        """Name the term that answers the clearest correlation."""
        if evidence.sample.joint is not None:
            yield _between_series(self.question, self.lags, evidence)
            return
        lag, value = result.details["lag"], result.details["correlation"]
        figure = f"{value:.{2 if abs(value) >= 0.05 else 3}f}{self.measured}"
        yield _FINDINGS[self.question](lag, value, figure, evidence)


class OneLag(OnLags):
    """The t test of the last of the lags: at lag 1, of one more AR or MA term."""

    def examine(self, sample: Sample) -> Score:
        """Return the squared t ratio."""
        return Score(*self.sums(sample).alone(self.lags - 1), self.at(sample, self.lags - 1))


class LargestLag(OnLags):
    """The largest t ratio among the lags, with Sidak's correction."""

    def examine(self, sample: Sample) -> Score:
        """Return its square."""
        statistic, pvalue = self.sums(sample).alone(index := self.clearest(sample))
        # Skewed shocks have rare large products. At a lag that has none, the t ratio's denominator
        # is too small, and the search finds that lag.
        if (skewed := sample.skewed).any():
            plain = sample.lagged(PAIRS[self.question], self.reach, "iid").alone(index)[1]
            pvalue = np.where(skewed, np.fmax(pvalue, plain), pvalue)
        return Score(statistic, sidak(pvalue, self.lags), self.at(sample, index))


class LagSum(OnLags):
    """The Ljung-Box sum. If it is weighted, for several series it covers every pair of them."""

    def examine(self, sample: Sample) -> Score:
        """Return the sum."""
        lags = np.arange(1, self.lags + 1)
        weights = triangular_weights(self.lags) ** self.weighted / (1 - lags / sample.nobs)
        null = weights * (lags <= self.lags - self.fitdf)
        if sample.joint is None or not self.weighted:
            test = self.sums(sample).together(weights, null)
            return Score(*test, self.at(sample, self.clearest(sample)))
        pairs, sums = len(sample.shocks.eta) ** 2, sample.between(self.now, self.lags, self.errors)
        return Score(*sums.together(np.tile(weights, pairs), np.tile(null, pairs)), {})

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Name the lags."""
        return f"lags 1-{self.lags}", super().describe(details)[1]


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
        return f"clipped lags 1-{self.lags}", super().describe(details)[1]


def arma_repairs(
    lag: int, spec: Specification, kinds: tuple[str, ...] = ("ar", "ma")
) -> dict[Change, Step | None]:
    """Return the AR and the MA term for a correlation at `lag`."""
    repairs: dict[Change, Step | None] = {}
    for kind in kinds:
        added = (change := changes.AddLag(lag, kind)).added(spec)
        # Beside the model's own derivatives, its next terms span the first lags of the shocks.
        following = added[0] == len(getattr(spec, kind)) + 1
        step = WorkingModel.with_ar if kind == "ar" else WorkingModel.with_ma
        repairs[change] = partial(step, lags=[*range(1, len(added) + 1)] if following else added)
    return repairs


def unit_root(evidence: Evidence) -> Finding | None:
    """Offer a difference, if a Dickey-Fuller test cannot tell the shocks from a random walk."""
    sample = evidence.sample
    if sample.span > 1 or sample.joint is not None:
        return None
    first = sample.shocks.correlations([PAIRS["mean"]], 1).item()
    if sample.nobs * (1 - first) > min(_DICKEY_FULLER, sample.nobs / 5):
        return None
    repairs = {changes.Difference(): WorkingModel.with_difference} | arma_repairs(1, evidence.spec)
    words = f"The residuals wander (autocorrelation {first:.2f} at lag 1)"
    return Finding("the wandering", words, repairs, panel="mean", insists=True)


def _autocorrelation(lag: int, value: float, figure: str, evidence: Evidence) -> Finding:
    spec, known = (
        evidence.spec,
        [each for each in (*evidence.seasons, evidence.spec.period) if each > 1],
    )
    period = max((each for each in known if lag % each == 0), default=0)
    if period or (not known and lag in _COMMON_PERIODS):
        return seasonal_finding(
            period or lag, evidence, f"autocorrelation {figure} at lag {lag}", value
        )
    if (walk := unit_root(evidence)) is not None:
        return walk
    words = f"Autocorrelation is left at lag {lag} ({figure})"
    if len(changes.AddLag(lag).added(spec)) > 1:
        words = f"Autocorrelation is left up to lag {lag} (where it is {figure})"
    # A difference too many shows as a negative MA term, and one too few as an AR term near one.
    overdifferenced = lag == 1 and value < 0 and spec.diff > 0 and not spec.ma
    repairs = arma_repairs(lag, spec, ("ma", "ar") if overdifferenced else ("ar", "ma"))
    if overdifferenced:
        repairs[changes.Difference(-1)] = WorkingModel.with_one_difference_fewer
    elif lag == 1 and value > _PERSISTENT:
        repairs = {changes.Difference(): WorkingModel.with_difference} | repairs
    if lag <= changes.LOW_ORDER:
        repairs[changes.DampTrend()] = damped_trend
    # No model expects one high lag rather than another, so it is the best of that many at least.
    searched = lag if lag > changes.LOW_ORDER else 1
    return Finding(f"the correlation at lag {lag}", words, repairs, panel="mean", searched=searched)


def _discounted(fit: WorkingModel, values: Array, discount: float) -> Array:
    """Return the exponentially weighted mean of the earlier values, starting from their mean."""
    mean = values[fit.tested].mean()
    return mean + lfilter([0, 1 - discount], [1, -discount], (values - mean) * fit.tested)


def damped_trend(fit: WorkingModel) -> WorkingModel:
    """Add a smoothed slope, which is a discounted sum of the earlier errors."""
    trends = [_discounted(fit, fit.errors, discount) for discount in _DISCOUNTS]
    return fit.with_regressors(trends, exogenous=False)


def garch(fit: WorkingModel) -> WorkingModel:
    """Add two moving averages of the squared shocks, which stand in for alpha and beta."""
    squares = np.square(fit.shocks) / np.mean(np.square(fit.shocks[fit.tested]))
    return fit.with_variance([np.log(0.1 + _discounted(fit, squares, each)) for each in _DISCOUNTS])


def slower_garch(fit: WorkingModel) -> WorkingModel:
    """Add a long moving average of the absolute shocks, which stands in for a lagged variance."""
    return fit.with_variance(_discounted(fit, np.abs(fit.shocks), _DISCOUNTS[-1]))


def bounds_bind(spec: Specification) -> bool:
    """Say whether the variance's bounds make the gain of a further term unpredictable.

    Beside an asymmetric term, another would often need a negative coefficient, as only EGARCH has.
    """
    return bool(spec.asymmetric) and spec.volatility != "EGARCH"


def _clustering(lag: int, value: float, figure: str, evidence: Evidence) -> Finding:
    def one_lag(fit: WorkingModel) -> WorkingModel:
        return fit.with_variance(fit.lagged(np.abs(fit.shocks), [lag]))

    repairs: dict[Change, Step | None] = {changes.AddGarch(): garch}
    words = "Large shocks cluster"
    if evidence.spec.volatility:
        words = f"Volatility is {'under' if value > 0 else 'over'}-predicted after a large shock"
        repairs = {changes.ExtendGarch(lag): one_lag, changes.ExtendGarch(): slower_garch}
        repairs = dict.fromkeys(repairs) if bounds_bind(evidence.spec) else repairs
    elif value < 0:
        words = "Large shocks are followed by small ones"
        repairs = {changes.Reconsider("a variance that changes with the season"): one_lag}
    words += f" (absolute shocks correlate by {figure} at lag {lag})"
    return Finding("the clustering", words, repairs, stage=Stage.VARIANCE, panel="variance")


def _asymmetry(lag: int, value: float, figure: str, evidence: Evidence) -> Finding:
    def leverage(fit: WorkingModel) -> WorkingModel:
        # The derivative of the log variance in the new term: EGARCH's, or else GJR's.
        news, variance = fit.errors * np.abs(fit.errors), np.square(fit.deviation)
        if evidence.spec.volatility == "EGARCH":
            news, variance = fit.shocks, np.ones(1)
        columns = (_discounted(fit, news, each) / variance for each in (*_DISCOUNTS, 0.85))
        return fit.best([fit.with_variance(each) for each in columns])

    more, less = ("Falls", "rises") if value < 0 else ("Rises", "falls")
    than = "the model's asymmetry allows" if evidence.spec.asymmetric else f"{less} do"
    words = f"{more} raise volatility more than {than}, most at lag {lag} ({figure})"
    options: list[Change] = [changes.AddAsymmetry(), changes.AddAsymmetry(exponential=True)]
    repairs: dict[Change, Step | None] = dict.fromkeys(options, leverage)
    if bounds_bind(evidence.spec):
        repairs = dict.fromkeys(reversed(options))
    return Finding("the asymmetry", words, repairs, stage=Stage.VARIANCE, panel="asymmetry")


def _nonlinearity(lag: int, value: float, figure: str, evidence: Evidence) -> Finding:
    def kink(fit: WorkingModel) -> WorkingModel:
        sizes = np.abs(fit.errors) - np.abs(fit.errors[fit.tested]).mean()
        return fit.with_regressors(fit.lagged(sizes * fit.tested, [lag]), exogenous=False)

    threshold = f"a threshold model, whose AR coefficient depends on the level of y[t-{lag}]"
    repairs: dict[Change, Step] = {changes.Reconsider(threshold, "threshold"): kink}
    if evidence.spec.volatility and not evidence.model.traits.in_mean:
        in_mean = changes.Reconsider("volatility in the mean, as in arch's ARCHInMean", "in_mean")
        repairs[in_mean] = lambda fit: fit.with_regressors(fit.deviation, exogenous=False)
    verb = "raise" if value > 0 else "lower"
    words = f"Large shocks of either sign {verb} the mean, most at lag {lag} ({figure})"
    return Finding("the nonlinearity", words, repairs, panel="nonlinearity")


def _between_series(question: str, lags: int, evidence: Evidence) -> Finding:
    """Name the pair of series with the largest correlation."""
    names: list[str] = evidence.model.series_names  # type: ignore[attr-defined]
    values = evidence.sample.joint[0].correlations([PAIRS[question]], lags)  # type: ignore[index]
    row, index = map(int, np.unravel_index(np.abs(values).argmax(), values.shape))
    now, past = (names[each] for each in divmod(row, len(names)))
    which = f"within {now}" if now == past else f"from {past} to {now}"
    where = f"most {which} at lag {index + 1} ({values[row, index]:.2f} after whitening)"
    if question == "mean":  # a missing low order shows at its neighbours too, so add the next one
        change = changes.AddLag(index + 1 if index >= changes.LOW_ORDER else 1)
        return Finding("", f"Correlation is left, {where}", {change: None}, panel=question)
    return Finding(
        "", f"Large shocks cluster, {where}", {changes.AddGarch(): None}, Stage.VARIANCE, question
    )


_FINDINGS = dict(
    zip(PAIRS, (_autocorrelation, _clustering, _asymmetry, _nonlinearity), strict=True)
)
