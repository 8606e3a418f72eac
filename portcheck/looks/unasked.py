"""Causes that no question tests: a spread that follows the level, and the tails."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from arch import univariate
from scipy import special

from portcheck.adapters.backend import backend_of
from portcheck.looks.look import Evidence, Finding, Stage
from portcheck.model import changes
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.changes import Change
from portcheck.model.density import ArchDensity
from portcheck.model.working import Step, WorkingModel
from portcheck.notes import Code, Note
from portcheck.numerics import Array
from portcheck.numerics.correlations import dot

# A departure counts if it is this many standard errors, and large enough to matter. To a volatility
# model, whose product is its quantiles, any size does.
_CLEAR, _HEAVY, _SKEWED = 4.0, 3.75, 0.3


def logs(evidence: Evidence) -> Iterator[Finding]:
    """Offer logs if the variance is rejected, and the spread grows with the forecast.

    The square root of the forecast is halfway to logs. The comparison is of Laplace likelihoods,
    which one large shock cannot decide.
    """
    if (
        (fit := evidence.fit) is None
        or "variance" not in evidence.rejected
        or evidence.spec.volatility
    ):
        return
    forecast, sizes = (fit.model.endog - fit.errors)[fit.tested], np.abs(fit.shocks[fit.tested])
    if min(forecast.min(), np.nanmin(fit.model.endog)) > 0:
        roots = np.sqrt(forecast)
        rise = np.log(sizes.mean() / (sizes / roots).mean()) - np.log(roots).mean()
        if 2 * len(sizes) * rise > _CLEAR:
            repairs = dict.fromkeys(
                [changes.TakeLogs(), changes.Multiply()], WorkingModel.with_logs
            )
            words = "The spread of the residuals follows the level of the series"
            yield Finding("the spread that follows the level", words, repairs)


class Tails(NamedTuple):
    """How the shocks depart from the assumed distribution, and their own kurtosis and skewness."""

    heavy: bool
    skewed: bool
    words: str


def tails(model: ModelAdapter, fit: WorkingModel | None = None) -> Tails | None:
    """Test the normal scores of the shocks, without the largest: one outlier is no tail."""
    residuals, density = residuals_of(model), model.traits.density
    if residuals.dimension > 1 or residuals.origin.unmodelled or model.traits.errors != "iid":
        return None
    scores = shocks = model.std_residuals if fit is None else fit.shocks[fit.tested]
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


def distribution(evidence: Evidence) -> Iterator[Finding]:
    """Offer the t and the skewed t, the latter first if the shocks are skewed."""
    if evidence.sample.span > 1 or (found := tails(evidence.model, evidence.fit)) is None:
        return
    t, skewed = ArchDensity(univariate.StudentsT()), ArchDensity(univariate.SkewStudent())
    freedom = 2.1, 300.0
    repairs: dict[Change, Step] = {
        changes.ChangeDistribution(): lambda fit: fit.with_density(t, [7], [freedom]),
        changes.ChangeDistribution(skewed=True): lambda fit: fit.with_density(
            skewed, [7, 0], [freedom, (-0.95, 0.95)]
        ),
    }
    repairs = dict(reversed(repairs.items())) if found.skewed else repairs
    yield Finding("", found.words, repairs, stage=Stage.DISTRIBUTION, panel="quantiles")


def distribution_notes(model: ModelAdapter) -> list[str]:
    """Return a note on the mean of a bare series, or on the distribution of the shocks."""
    if residuals_of(model).origin.bare and far_from_zero(model.residuals.T).any():
        return [mean_note(", ".join(f"{mean:.3g}" for mean in np.ravel(model.residuals.mean(0))))]
    if (found := tails(model)) is None:
        return []
    remedy = backend_of(model).remedy(
        changes.ChangeDistribution(found.skewed or model.traits.density.size > 0)
    )
    words = remedy.words if remedy else "quantiles of the standardised residuals"
    return [
        Note(
            f"{found.words}. The verdict does not rest on that, but intervals do: try {words}.",
            Code.TAILS,
        )
    ]


def far_from_zero(values: Array) -> Array:
    """Say whether the t ratio of the mean, along the last axis, is clearly large."""
    count, total = values.shape[-1], values.sum(axis=-1)
    return total**2 * (1 + _CLEAR**2 / count) > _CLEAR**2 * dot(values, values)


def mean_note(mean: str) -> str:
    """Return the note on a bare series whose mean is far from zero."""
    return (
        f"The series averages {mean}, far from zero, and is tested about that mean. If these are "
        "a model's errors, it is biased: ResidualAdapter(errors, fitdf=...) counts that too."
    )


def explosive_notes(model: ModelAdapter) -> list[str]:
    """Return a note if the autoregression has a root beyond what a unit root's estimate reaches."""
    if not (root := backend_of(model).largest_root()) > 1 + 1 / model.nobs:
        return []
    return [
        f"The fit is explosive: its largest AR root is {root:.3f}, so its forecasts grow without "
        "bound. Use fewer lags, a difference, or logs."
    ]
