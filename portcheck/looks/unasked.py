"""Causes that no question tests: a spread that follows the level, and the tails."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from arch import univariate
from scipy import optimize, special

from portcheck.adapters.backend import backend_of
from portcheck.looks.candidate import Candidate, Evidence
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.changes import ChangeDistribution, Multiply, TakeLogs
from portcheck.model.density import ArchDensity
from portcheck.model.terms import MeanTerms, Terms, VarianceTerms
from portcheck.notes import Code, Note
from portcheck.numerics import Array
from portcheck.numerics.correlations import dot

# A departure counts if it is this many standard errors, and large enough to matter. To a volatility
# model, whose product is its quantiles, any size does.
_CLEAR, _HEAVY, _SKEWED = 4.0, 3.75, 0.3


def logs(evidence: Evidence) -> Iterator[Candidate]:
    """Offer logs if the variance is rejected, and the spread grows with the forecast.

    The square root of the forecast is halfway to logs. The comparison is of Laplace likelihoods,
    which one large shock cannot decide.
    """
    state, row, spec = evidence.state, evidence.row, evidence.spec
    if state is None or "variance" not in evidence.rejected or spec.volatility or not spec.positive:
        return
    tested = state.tested[row]
    forecasts = np.where(tested, state.values[row] - state.errors[row], 1.0)
    if not min(forecasts.min(), np.nanmin(state.values[row])) > 0:
        return
    sizes, roots = np.abs(evidence.tested_shocks), np.sqrt(forecasts[tested])
    rise = np.log(sizes.mean() / (sizes / roots).mean()) - np.log(roots).mean()
    if 2 * len(sizes) * rise <= _CLEAR:
        return
    terms: Terms = MeanTerms(logs=True)
    if not len(state.regression.own) and len(state.linearisation.response) == 1:
        # These forecasts do not follow the series, so only the variance can change.
        terms = VarianceTerms(regressors=np.log(forecasts)[None])
    finding = "The spread of the residuals follows the level of the series"
    for change in (TakeLogs(), Multiply()):
        yield Candidate("the spread that follows the level", finding, change, terms)


class Tails(NamedTuple):
    """How the shocks depart from the assumed distribution, and their own kurtosis and skewness."""

    heavy: bool
    skewed: bool
    words: str


def tails(model: ModelAdapter, shocks: Array) -> Tails | None:
    """Test the normal scores of some shocks, without the largest: one outlier is no tail."""
    residuals, density = residuals_of(model), model.traits.density
    if residuals.dimension > 1 or residuals.origin.unmodelled or model.traits.errors != "iid":
        return None
    scores = shocks
    if not density.gaussian:
        scores = special.ndtri(np.clip(density.cdf(shocks, residuals.shape), 1e-15, 1 - 1e-15))
    scores = np.delete(scores, np.abs(scores - scores.mean()).argmax())
    if not np.ptp(scores) > 0:
        return None
    scores, shocks = ((each - each.mean()) / each.std() for each in (scores, shocks))
    count, squares = len(scores), scores * scores
    error = math.sqrt(max(np.mean(squares * np.square(squares - 3)), 6) / count)
    least = (3.0, 0.0) if residuals.volatile else (_HEAVY, _SKEWED)
    heavy = squares @ squares / count > max(least[0], 3 + _CLEAR * math.sqrt(24 / count))
    skewed = abs(lean := squares @ scores / count) > max(least[1], (_CLEAR - 1) * error)
    if not (heavy or skewed):
        return None
    faults = {
        "have heavier tails": heavy,
        f"lean further {'right' if lean > 0 else 'left'}": skewed,
    }
    words = (
        f"The shocks {' and '.join(fault for fault in faults if faults[fault])} than the "
        f"{density.name} distribution (kurtosis {np.mean(np.square(shocks * shocks)):.1f}, "
        f"skewness {np.mean(shocks * shocks * shocks):.2f})"
    )
    return Tails(bool(heavy), bool(skewed), words)


def distribution(evidence: Evidence) -> Iterator[Candidate]:
    """Offer the t and the skewed t, each fitted to the shocks."""
    if evidence.state is None or residuals_of(evidence.model).origin.span > 1:
        return
    found = tails(evidence.model, evidence.tested_shocks)
    if found is None:
        return
    for change in (ChangeDistribution(), ChangeDistribution(skewed=True)):
        if evidence.backend.remedy(change):
            terms = _fitted_density(evidence.tested_shocks, skewed=change.skewed)
            yield Candidate(
                "the tails", found.words, change, terms, panel="quantiles", conditional=False
            )


def _fitted_density(shocks: Array, *, skewed: bool) -> VarianceTerms:
    """Fit the shape of a t distribution, and the scale of the shocks, by maximum likelihood."""
    density = ArchDensity(univariate.SkewStudent() if skewed else univariate.StudentsT())
    shocks = shocks / np.sqrt(np.mean(np.square(shocks)))

    def loss(values: Array) -> float:
        log_scale, shape = values[0], values[1:]
        return log_scale - density.logpdf(shocks / np.exp(log_scale), shape).mean()

    count = 1 + density.size
    start, bounds = [0.0, 7.0, 0.0], [(-2, 2), (2.1, 300), (-0.95, 0.95)]
    estimates = optimize.minimize(loss, start[:count], bounds=bounds[:count]).x
    return VarianceTerms(density=density, shape=tuple(estimates[1:]))


def tail_notes(model: ModelAdapter) -> list[str]:
    """Return a note on the distribution of the shocks, if it is far from the model's."""
    found = tails(model, model.std_residuals)
    if found is None:
        return []
    skewed = found.skewed or model.traits.density.size > 0
    remedy = backend_of(model).remedy(ChangeDistribution(skewed))
    words = remedy.words if remedy else "quantiles of the standardised residuals"
    text = f"{found.words}. The verdict does not rest on that, but intervals do: try {words}."
    return [Note(text, Code.TAILS)]


def mean_notes(values: Array) -> list[str]:
    """Return a note on bare series, one a row, if the t ratio of any mean is clearly large."""
    count, totals = values.shape[-1], values.sum(axis=-1)
    if not (totals**2 * (1 + _CLEAR**2 / count) > _CLEAR**2 * dot(values, values)).any():
        return []
    means = ", ".join(f"{mean:.3g}" for mean in np.ravel(totals / count))
    return [
        f"The series averages {means}, far from zero, and is tested about that mean. If these are "
        "a model's errors, it is biased: ResidualAdapter(errors, fitdf=...) counts that too."
    ]


def explosive_notes(model: ModelAdapter) -> list[str]:
    """Return a note if the autoregression has a root beyond what a unit root's estimate reaches."""
    if not (root := backend_of(model).largest_root()) > 1 + 1 / model.nobs:
        return []
    return [
        f"The fit is explosive: its largest AR root is {root:.3f}, so its forecasts grow without "
        "bound. Use fewer lags, a difference, or logs."
    ]
