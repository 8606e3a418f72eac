"""The shares of the questions in the verdict, and what is worth saying outside it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from portcheck.diagnosis.looks import models_volatility
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.numerics import Array
from portcheck.numerics.correlations import dot

_SHARES = {"mean": 0.7, "variance": 0.15, "asymmetry": 0.075, "nonlinearity": 0.075}
# A departure gets a note if it is this many standard errors, and large enough to matter.
_CLEAR = 4.0
_HEAVY, _SKEWED = 3.75, 0.3


def shares_of(model: ModelAdapter) -> dict[str, float]:
    """Return each question's share of the level; equal ones for a model of volatility."""
    return dict.fromkeys(_SHARES, 0.25) if models_volatility(model) else _SHARES


class Tails(NamedTuple):
    """The shape of the shocks, on a scale on which the assumed distribution is normal."""

    skewness: float
    kurtosis: float
    heavy: bool
    skewed: bool


def tails(model: ModelAdapter) -> Tails | None:
    """Return how the shocks depart from the distribution that the model assumes, if they do.

    The largest is left out, since one outlier is no tail.
    """
    if (
        residuals_of(model).dimension > 1
        or residuals_of(model).origin.unmodelled
        or model.traits.errors != "iid"
    ):
        return None
    scores, density = model.std_residuals, model.traits.density
    if density.name != "normal":
        scores = special.ndtri(
            np.clip(density.cdf(scores, residuals_of(model).shape), 1e-15, 1 - 1e-15)
        )
    scores = np.delete(scores, np.abs(scores - scores.mean()).argmax())
    if not np.ptp(scores) > 0:
        return None
    scores = (scores - scores.mean()) / scores.std()
    count, squares = len(scores), scores * scores
    skewness, kurtosis = float(squares @ scores / count), float(squares @ squares / count)
    spread = math.sqrt(max(np.mean(squares * np.square(squares - 3)), 6) / count)
    heavy = kurtosis > max(_HEAVY, 3 + _CLEAR * math.sqrt(24 / count))
    skewed = abs(skewness) > max(_SKEWED, (_CLEAR - 1) * spread)
    return Tails(skewness, kurtosis, heavy, skewed) if heavy or skewed else None


def remarks(model: ModelAdapter) -> list[str]:
    """Return notes on the distribution of the shocks, and on the mean of a bare series."""
    if residuals_of(model).origin.bare and far_from_zero(model.residuals.T).any():
        means = ", ".join(f"{mean:.3g}" for mean in np.ravel(model.residuals.mean(axis=0)))
        return [mean_note(means)]
    if (found := tails(model)) is None:
        return []
    name = model.traits.density.name
    faults = ["have heavier tails"] * found.heavy
    faults += [f"lean further {'right' if found.skewness > 0 else 'left'}"] * found.skewed
    sizes = f" (kurtosis {found.kurtosis:.1f}, skewness {found.skewness:.2f})" * (name == "normal")
    if not model.traits.volatility and model.traits.family != "arch":
        remedy = "intervals from the residuals' own quantiles"
    elif name == "skew-t":
        remedy = "quantiles of the standardised residuals"
    else:
        remedy = f'dist="{"skewt" if found.skewed or name == "t" else "t"}"'
    return [
        f"The shocks {' and '.join(faults)} than the {name} distribution{sizes}. The verdict does "
        f"not rest on that, but intervals do: try {remedy}."
    ]


def far_from_zero(values: Array) -> Array:
    """Say for each series, along the last axis, whether its mean is clearly not zero."""
    count, total = values.shape[-1], values.sum(axis=-1)
    return total**2 * (1 + _CLEAR**2 / count) > _CLEAR**2 * dot(values, values)


def mean_note(mean: str) -> str:
    """Return the note on a bare series whose mean is far from zero."""
    return (
        f"The series averages {mean}, far from zero, and is tested about that mean. If these are "
        "a model's errors, it is biased: ResidualAdapter(errors, fitdf=...) counts that too."
    )
