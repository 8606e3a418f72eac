"""Tests of forecasts of value at risk. Each takes the `RiskForecasts` that `backtest` builds."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from portcheck.adapters.risk import RiskForecasts
from portcheck.errors import NotApplicableError
from portcheck.model.adapter import ModelAdapter
from portcheck.nulls.base import NullDistribution
from portcheck.nulls.finite_sample import FiniteSample
from portcheck.numerics import Array, backtests
from portcheck.numerics.backtests import Exceptions
from portcheck.statistics.core.statistic import Statistic

Seed = tuple[int, ...]

# Past this many days a lag, the null of Berkowitz's ratio no longer changes with their number.
_SETTLED_DAYS = 500
# The shape of the heaviest tail that a right shortfall is allowed: that of t(3) returns.
_HEAVIEST = 1 / 3


@dataclass(frozen=True)
class Backtest(Statistic):
    """A statistic of exceptions or transforms, with a known or a simulated distribution."""

    authors: ClassVar[str]
    needs_transforms: ClassVar[bool] = False
    # Whether it asks only about the order of the days, which errors of estimation hardly move.
    of_order: ClassVar[bool] = False
    # What users should know before they trust its chi-square limit.
    limit_note: ClassVar[str] = (
        "With few exceptions the chi-square p-value can be far too small or too large, and it "
        "ignores estimation. Leave null out for one that holds."
    )

    def bind(self, model: ModelAdapter) -> Self:
        """Check that there are forecasts, and transforms if the test needs them."""
        if not isinstance(model, RiskForecasts):
            raise NotApplicableError(f"{self.name} tests forecasts of a quantile. Use backtest().")
        if self.needs_transforms and model.pit is None:
            raise NotApplicableError(
                "This needs the probability transforms. Pass pit=, the forecast distribution "
                "function at each return."
            )
        lags = getattr(self, "lags", 0)
        if 5 * lags > model.nobs:
            raise NotApplicableError(f"{lags} lags are too many for {model.nobs} days. Use fewer.")
        return self

    def distribution(self, model: Any) -> tuple[Array, Array] | None:
        """Return the possible values and their probabilities, or None if `draw` stands in."""
        return None

    def allows_for_estimation(self, model: Any) -> bool:
        """Say whether its null is widened by the error in the parameters."""
        return model.uncertainty is not None and not self.of_order

    def default_null(self, model: ModelAdapter) -> NullDistribution:
        """Return the null that holds for any number of days."""
        return FiniteSample()

    def degrees(self, model: Any) -> int:
        """Return the degrees of freedom of the chi-square limit."""
        return 1

    def null_moments(self, model: ModelAdapter) -> tuple[float, float]:
        """Return the mean and variance of that limit."""
        degrees = self.degrees(model)
        return degrees, 2 * degrees

    def classical_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Warn against that limit."""
        return (self.limit_note,)


def _rate_prior(model: RiskForecasts, derivative: Array) -> tuple[float, float] | None:
    """Return the beta distribution of the true rate of exceptions, which estimation moves."""
    level, variance = model.level, float(np.sum(np.square(derivative.mean(axis=0))))
    if variance < 1e-8 * level**2:
        return None
    size = max(level * (1 - level) / variance - 1, 1.0)
    return level * size, (1 - level) * size


def _rates(model: RiskForecasts, derivative: Array, size: int, rng: np.random.Generator) -> Array:
    """Draw true rates of exceptions."""
    prior = _rate_prior(model, derivative)
    if prior is None:
        return np.full(size, model.level)
    return np.clip(rng.beta(*prior, size), 1e-12, 1 - 1e-12)


def _hit_derivative(model: RiskForecasts) -> Array:
    return model.derivative(np.array([model.level]), np.ones(1))


def _depth_derivative(model: RiskForecasts) -> Array:
    """Return that of twice the mean depth, which is the mean of P(pit < p) below the level."""
    nodes, weights = np.polynomial.legendre.leggauss(16)
    return model.derivative(model.level * (nodes + 1) / 2, weights)


@dataclass(frozen=True)
class Kupiec(Backtest):
    """Kupiec's (1995) likelihood ratio test that the rate of exceptions is the level."""

    authors = "Kupiec"

    def compute(self, model: Any) -> float:
        """Return the ratio."""
        return float(backtests.coverage_ratio(model.count, model.nobs, model.level))

    def distribution(self, model: Any) -> tuple[Array, Array]:
        """Return that of a binomial count; a beta-binomial one if parameters were estimated."""
        days, counts = model.nobs, np.arange(model.nobs + 1)
        if (prior := _rate_prior(model, _hit_derivative(model))) is None:
            loglik = counts * special.logit(model.level)
        else:
            loglik = special.betaln(counts + prior[0], days - counts + prior[1])
        probabilities = special.softmax(loglik - special.betaln(counts + 1, days - counts + 1))
        return backtests.coverage_ratio(counts, days, model.level), probabilities

    def details(self, model: Any) -> Mapping[str, Any]:
        """Return the exceptions seen and expected."""
        return {"exceptions": model.count, "expected": model.nobs * model.level}


@dataclass(frozen=True)
class Christoffersen(Backtest):
    """Christoffersen's (1998) test that an exception is no more likely on the day after one."""

    authors, of_order = "Christoffersen", True

    def compute(self, model: Any) -> float:
        """Return the likelihood ratio of a Markov chain against independence."""
        hits, runs = model.hits.astype(int), model.count - self._repeats(model)
        return float(backtests.independence_ratio(model.count, model.nobs, runs, hits[0], hits[-1]))

    def distribution(self, model: Any) -> tuple[Array, Array]:
        """Return that over all orders of the days, which a wrong rate leaves unchanged."""
        return backtests.independence_distribution(model.count, model.nobs)

    def details(self, model: Any) -> Mapping[str, Any]:
        """Return the exceptions that follow one, and the joint test with Kupiec's as in R."""
        joint = self.compute(model) + Kupiec().compute(model)
        return {
            "repeats": self._repeats(model),
            "expected_repeats": model.count * (model.count - 1) / model.nobs,
            "conditional_coverage": joint,
            "conditional_coverage_chi_square_pvalue": float(special.chdtrc(2, joint)),
        }

    def notes(self, model: Any) -> tuple[str, ...]:
        """Say when the order of the days can show nothing."""
        if 1 < model.count < model.nobs:
            return ()
        what = "Every day is an exception" if model.count > 1 else "There are under two exceptions"
        return (f"{what}, so clustering cannot show.",)

    def _repeats(self, model: Any) -> int:
        return int(np.count_nonzero(model.hits[1:] & model.hits[:-1]))


@dataclass(frozen=True)
class DynamicQuantile(Backtest):
    """Engle and Manganelli's (2004) test that nothing known the day before predicts an exception.

    The regressors are a constant, the quantile, past exceptions and the last squared return.
    """

    lags: int = 4

    authors = "Engle-Manganelli"

    def compute(self, model: Any) -> float:
        """Return the explained sum of squares, over the variance of a hit."""
        return float(self._regress(model)[0][0])

    def degrees(self, model: Any) -> int:
        """Return the rank of the regressors."""
        return int(self._regress(model)[1][0])

    def draw(self, model: Any, size: int, seed: Seed) -> Array:
        """Draw the exceptions anew, and keep the quantiles and the squared returns."""
        rng = np.random.default_rng(seed)
        hits = backtests.random_hits(
            rng, _rates(model, _hit_derivative(model), size, rng), model.nobs
        )
        return self._regress(model, hits)[0]

    def details(self, model: Any) -> Mapping[str, Any]:
        """Return the rank of the regressors."""
        return {"rank": self.degrees(model)}

    def _regress(self, model: Any, hits: Exceptions | None = None) -> tuple[Array, Array]:
        if hits is None:
            hits = Exceptions.of(model.hits)
        known = np.column_stack([model.var, np.roll(model.returns, 1)])
        known /= np.abs(known).max(axis=0, initial=np.finfo(float).tiny)
        return backtests.quantile_regression(hits, known ** [1, 2], model.level, self.lags)


@dataclass(frozen=True)
class Shortfall(Backtest):
    """Du and Escanciano's (2017) test of expected shortfall: the square of their U."""

    authors, needs_transforms = "Du-Escanciano", True

    def compute(self, model: Any) -> float:
        """Return the squared score of the mean depth."""
        return self.details(model)["score"] ** 2

    def draw(self, model: Any, size: int, seed: Seed) -> Array:
        """Draw a number of exceptions, and a uniform depth for each."""
        rng = np.random.default_rng(seed)
        counts = rng.binomial(model.nobs, _rates(model, _depth_derivative(model), size, rng))
        totals = np.bincount(np.repeat(np.arange(size), counts), rng.random(counts.sum()), size)
        return np.square(backtests.shortfall_score(totals, model.nobs, model.level))

    def details(self, model: Any) -> Mapping[str, Any]:
        """Return U, which is positive if losses are too many or too deep, and the mean depth."""
        score = backtests.shortfall_score(model.depths.sum(), model.nobs, model.level)
        mean = float(model.depths.mean())
        return {"score": float(score), "mean_depth": mean, "expected_depth": model.level / 2}


@dataclass(frozen=True)
class ShortfallIndependence(Backtest):
    """Du and Escanciano's (2017) conditional test: Box-Pierce on the depths of the exceptions."""

    lags: int = 1

    authors, needs_transforms, of_order = "Du-Escanciano", True, True

    def compute(self, model: Any) -> float:
        """Return the statistic."""
        if not np.ptp(model.depths):
            what = (
                "Every day is as deep an exception" if model.depths[0] else "No day is in the tail"
            )
            raise NotApplicableError(f"{what}, so the depths have no correlations.")
        return float(self._box_pierce(model, Exceptions.of(model.depths))[0])

    def degrees(self, model: Any) -> int:
        """Return the lags."""
        return self.lags

    def draw(self, model: Any, size: int, seed: Seed) -> Array:
        """Shuffle the days. Those at the ends enter fewer products, so they stay where they are."""
        rng = np.random.default_rng(seed)
        return self._box_pierce(model, backtests.shuffled(rng, model.depths, self.lags, size))

    def _box_pierce(self, model: Any, depths: Exceptions) -> Array:
        correlations = backtests.depth_correlations(depths, model.level, self.lags)
        return model.nobs * np.sum(np.square(correlations), axis=0)


@dataclass(frozen=True)
class Berkowitz(Backtest):
    """Berkowitz's (2001) test of the mean, variance and autocorrelation of the normal scores."""

    lags: int = 1

    authors, needs_transforms = "Berkowitz", True
    limit_note = "The chi-square p-value ignores estimation."

    def compute(self, model: Any) -> float:
        """Return the exact likelihood ratio."""
        if not np.ptp(model.scores):
            raise NotApplicableError("The transforms are all equal, so they have no likelihood.")
        return float(backtests.normal_ratio(model.scores[None], self.lags)[0][0])

    def degrees(self, model: Any) -> int:
        """Return the number of parameters of the autoregression."""
        return self.lags + 2

    def draw(self, model: Any, size: int, seed: Seed) -> Array:
        """Draw the ratio, and add what the errors of estimation do to it.

        In the limit it is the squared length of a vector of scores, which points in any direction
        and which estimation shifts.
        """
        ratios = _normal_ratios(min(model.nobs, _SETTLED_DAYS * self.lags), self.lags, size, seed)
        if model.uncertainty is None:
            return ratios
        # E g(z) moves by minus the integral of g'(c) times the move in P(z < c).
        cuts, step = np.linspace(-6, 6, 49, retstep=True)
        mean, square = (
            model.derivative(special.ndtr(cuts), -step * g) for g in (cuts**0, 2 * cuts)
        )
        past = [model.scores[:-lag] @ mean[lag:] for lag in range(1, self.lags + 1)]
        shifts = np.array([mean.sum(0), square.sum(0) / np.sqrt(2), *past]) / np.sqrt(model.nobs)
        rng = np.random.default_rng([*seed, 1])
        scores = rng.standard_normal((size, len(shifts)))
        scores *= (np.sqrt(ratios) / np.linalg.norm(scores, axis=1))[:, None]
        scores += rng.standard_normal((size, shifts.shape[1])) @ shifts.T
        return np.sum(np.square(scores), axis=1)

    def details(self, model: Any) -> Mapping[str, Any]:
        """Return the fitted autoregression, and the Jarque-Bera statistic of the scores."""
        _, mean, sigma, rho = backtests.normal_ratio(model.scores[None], self.lags)
        standard = (model.scores - model.scores.mean()) / model.scores.std()
        skewness, excess = np.mean(standard**3), np.mean(standard**4) - 3
        return {
            "mean": float(mean[0]),
            "sigma": float(sigma[0]),
            **{f"rho_{lag}": float(value) for lag, value in enumerate(rho[0], 1)},
            "jarque_bera": float(model.nobs * (skewness**2 / 6 + excess**2 / 24)),
        }

    def notes(self, model: Any) -> tuple[str, ...]:
        """Say when a transform had no finite score."""
        if not (count := np.count_nonzero((model.pit == 0) | (model.pit == 1))):
            return ()
        return (
            f"Transforms of exactly 0 or 1 ({count}) mark returns that the forecast held "
            "impossible. They count as about 1e-16 from that end, which understates them.",
        )


@dataclass(frozen=True)
class Tail(Backtest):
    """Berkowitz's (2001) test of the normal scores below the level, with the others censored."""

    authors, needs_transforms = "Berkowitz", True

    def compute(self, model: Any) -> float:
        """Return the likelihood ratio."""
        if (model.pit < model.level).all():
            raise NotApplicableError("Every day is in the tail, so none is censored.")
        return float(self._observed(model)[0][0])

    def degrees(self, model: Any) -> int:
        """Return two, for the mean and the deviation."""
        return 2

    def draw(self, model: Any, size: int, seed: Seed) -> Array:
        """Draw a rate of exceptions, and normal scores that are shifted to have that rate."""
        rng, cut = np.random.default_rng(seed), special.ndtri(model.level)
        rates = _rates(model, _depth_derivative(model), size, rng)
        counts = np.minimum(rng.binomial(model.nobs, rates), model.nobs - 1)
        own = np.repeat(rates, counts)
        scores = special.ndtri(own * (1 - rng.random(len(own)))) + cut - special.ndtri(own)
        return self._fitted(model, scores, counts)[0]

    def details(self, model: Any) -> Mapping[str, Any]:
        """Return the mean and the deviation of the normal distribution that fits the tail."""
        _, mean, sigma = self._observed(model)
        return {"mean": float(mean[0]), "sigma": float(sigma[0])}

    def _observed(self, model: Any) -> tuple[Array, Array, Array]:
        scores = model.scores[model.pit < model.level]
        return self._fitted(model, scores, np.array([len(scores)]))

    def _fitted(self, model: Any, scores: Array, counts: Array) -> tuple[Array, Array, Array]:
        sample = np.repeat(np.arange(len(counts)), counts)
        total, squares = (np.bincount(sample, scores**power, len(counts)) for power in (1, 2))
        return backtests.censored_ratio(
            counts, total, squares, model.nobs, special.ndtri(model.level)
        )


@dataclass(frozen=True)
class ShortfallSize(Backtest):
    """Nolde and Ziegel's (2017) test of calibration, against a shortfall that is too shallow.

    The statistic is the mean of (es - var + max(var - return, 0) / level) / -es. Its null draws
    exceptions with the forecast mean depth, from a generalised Pareto distribution. That tail is as
    heavy as t(3)'s, so the p-value errs on the large side for any lighter one.
    """

    authors = "Nolde-Ziegel"

    def compute(self, model: Any) -> float:
        """Return the fraction of the shortfall by which it is too shallow."""
        beyond = np.maximum(model.var - model.returns, 0) / model.level
        return float(np.mean((model.es - model.var + beyond) / self._sizes(model)))

    def draw(self, model: Any, size: int, seed: Seed) -> Array:
        """Draw the exceptions and their depths, and keep the forecasts."""
        rng, gaps = np.random.default_rng(seed), (model.var - model.es) / self._sizes(model)
        hits = backtests.random_hits(
            rng, _rates(model, _depth_derivative(model), size, rng), model.nobs
        )
        depths = np.expm1(_HEAVIEST * rng.standard_exponential(len(hits.day))) * (1 / _HEAVIEST - 1)
        return replace(hits, value=depths).sums(gaps) / (model.level * model.nobs) - gaps.mean()

    def details(self, model: Any) -> Mapping[str, Any]:
        """Return the mean return on the days of an exception, and the mean shortfall on them."""
        seen, forecast = (
            each[model.hits].sum() / (model.count or np.nan) for each in (model.returns, model.es)
        )
        return {"mean_return": float(seen), "mean_es": float(forecast)}

    def _sizes(self, model: Any) -> Array:
        """Return each day's scale, so that volatile days do not dominate."""
        if (model.es < 0).all():
            return -model.es
        return np.full(model.nobs, np.mean(model.var - model.es) or 1.0)


@lru_cache(maxsize=128)
def _normal_ratios(days: int, lags: int, size: int, seed: Seed) -> Array:
    z = np.random.default_rng(seed).standard_normal((size, days))
    return backtests.normal_ratio(z, lags)[0]
