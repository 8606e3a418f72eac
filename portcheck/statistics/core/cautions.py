"""Notes for the samples on which the asymptotic nulls of correlations do not hold their level."""

import math
from collections.abc import Iterable, Sequence

import numpy as np
from scipy.linalg import orth

from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.nulls.base import volatility_clusters
from portcheck.numerics import Array
from portcheck.numerics.ranks import ranks
from portcheck.numerics.transforms import Pair, Transform, transform_kind, transform_name
from portcheck.numerics.vector_shocks import VectorShocks

SIZES = ("square", "abs", "log_square")
# A shift of this many standard deviations of a statistic takes its 5% level to about 8%.
NOTABLE_BIAS = 0.3
_FEW_REGRESSORS = 3
# The chance that two values are tied, as for counts with a mean of 30.
_OFTEN_TIED = 0.05


def rare_value_notes(transforms: Iterable[Transform], model: ModelAdapter) -> tuple[str, ...]:
    """Warn when so few values matter that the correlations are far from normal.

    With K the kurtosis of the transformed residuals, n r^2 has the variance 2 + (K^2 - 3) / n.
    """
    shocks = residuals_of(model).shocks
    transformed = shocks.whitened if isinstance(shocks, VectorShocks) else shocks.transformed
    rows = [transformed(each)[0] for each in set(transforms)]
    if np.square(np.square(rows)).mean(axis=-1).max() ** 2 < 2 * model.nobs:
        return ()
    return (
        "Rare events or a few large shocks dominate these correlations, so a small p-value may be "
        "too small. Confirm with null=MonteCarlo(innovations='residuals').",
    )


def regressor_notes(weights: Array, model: ModelAdapter) -> tuple[str, ...]:
    """Warn when p fixed regressors, such as seasonal dummies, shift a sum of squared correlations.

    With P their hat matrix, r(k) has the mean -sum P(t, t-k) / (n - p), and a variance of about
    (n - 2p + c) / (n - p)^2 where the nulls take 1 / n. c counts the dimensions of the regressors
    that their own lag spans: p for seasons and trends, and near zero for noise.
    """
    n, series = model.nobs, residuals_of(model).dimension
    if len(model.params) - model.fitdf <= _FEW_REGRESSORS:
        return ()
    estimation = residuals_of(model).estimation
    if estimation is None or (location := estimation.location).ndim > 2:  # no shared design
        return ()
    lengths = np.linalg.norm(location, axis=0)
    basis = orth(location / np.where(lengths > 0, lengths, 1.0))
    if not _FEW_REGRESSORS <= (count := basis.shape[1] - series * model.fitdf) < n:
        return ()
    traces = n * sum(
        residuals_of(model).grid.lag_means(column, column, len(weights)) for column in basis.T
    )
    spread = residuals_of(model).grid.spread(basis)
    spanned = np.sum(np.square(spread[1:].T @ spread[:-1]))
    inflation = n * (n - 2 * count + min(spanned, count)) / (n - count) ** 2 - 1
    shift = weights @ (n * np.square(traces / (n - count)) + series * inflation)
    if shift < NOTABLE_BIAS * math.sqrt(2 * weights @ weights):
        return ()
    return (
        f"Fitting {count} regressors or seasonal terms to {n} observations distorts these "
        "correlations, so this p-value is probably too small. Use null=MonteCarlo().",
    )


def transform_notes(pairs: Sequence[Pair], model: ModelAdapter) -> tuple[str, ...]:
    """Warn of a function that is not elementwise, and of clustering that a pair mistakes."""
    kinds = {each: transform_kind(each, model.std_residuals) for pair in pairs for each in pair}
    notes = [
        f"The transform {transform_name(each)!r} of a residual depends on the other residuals, "
        "which this null does not allow for. Use null=MonteCarlo()."
        for each, kind in kinds.items()
        if kind == "other"
    ]
    if "rank" in kinds.values() and _fit_breaks_ties(model):
        notes.append(
            "The series has tied values, and the fit ranks them by their forecasts. That "
            "correlates the ranks, so this p-value is probably too small. Test the levels."
        )
    (now, past), *others = pairs
    signed = kinds[past] == "rank" or past == "level"
    if not others and signed and now != "level" and volatility_clusters(model):
        notes.append(
            "Volatility clusters, so this p-value is probably too small. Model the variance "
            "first, or use the default report."
        )
    return tuple(notes)


def _fit_breaks_ties(model: ModelAdapter) -> bool:
    """Say whether two values are often equal, while their residuals are not."""
    if residuals_of(model).dimension > 1:
        return False
    series = model.endog[residuals_of(model).rows]
    broken = _chance_of_tie(series) - _chance_of_tie(model.std_residuals)
    return broken > _OFTEN_TIED


def _chance_of_tie(values: Array) -> float:
    """Return the chance that two values, drawn at random, have the same rank."""
    counts = np.unique(ranks(values), return_counts=True)[1]
    return float(counts @ counts / len(values) ** 2)
