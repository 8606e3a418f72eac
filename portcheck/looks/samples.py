"""The `Sample` that looks test: of one fit, of a batch of fits or series, or of a working model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from portcheck.adapters.residuals import centred
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.batch import Refits, stacked_estimation
from portcheck.model.density import Density
from portcheck.model.working import WorkingModel
from portcheck.numerics import Array
from portcheck.numerics.correlations import Grid, orthonormal, standardize
from portcheck.numerics.equations import Equations
from portcheck.numerics.looks.sample import Outside, Sample
from portcheck.numerics.shocks import Estimation, Shocks


@dataclass(eq=False)
class FitSample(Sample):
    """A sample with the fit that it came from.

    Attributes
    ----------
    model, centred : ModelAdapter
        The fit, and the same about its mean if it is of residuals alone. None for a batch.
    mean_residual : ndarray or float
        The mean of each series' residuals, in its own units.
    kept : ndarray or slice
        Which of the fit's tested rows the sample has.
    span : int
        For errors on new data, the distance from which two of them share no shocks.
    """

    model: Any = field(default=None, kw_only=True)
    centred: Any = field(default=None, kw_only=True)
    mean_residual: Array | float = field(default=0.0, kw_only=True)
    kept: Array | slice = field(default_factory=lambda: slice(None), kw_only=True)
    span: int = field(default=1, kw_only=True)


def sample_of(model: ModelAdapter, seasons: Sequence[int] = (), span: int = 1) -> FitSample:
    """Return the sample of a fit. The series of a vector model lie along a leading axis."""
    fit, shocks = residuals_of(model), residuals_of(about := centred(model)).shocks
    estimation, outside, joint, used = fit.estimation, None, None, 1
    fixed = np.ones((1, model.nobs)) if fit.origin.bare else None
    if fit.dimension > 1:
        joint, shocks = (shocks, estimation), Shocks(np.ascontiguousarray(shocks.eta.T), fit.grid)
        if estimation is not None:
            estimation, used = _by_equation(estimation, shocks.eta)
            fixed = model.fixed.T if model.fixed.size else None  # type: ignore[attr-defined]
    elif estimation is not None:
        moments = estimation.location.T @ estimation.location / model.nobs
        used = max(round(np.vdot(estimation.inverse, moments)), 1)  # the trace of the hat matrix
        if (exogenous := model._exogenous & (np.diag(estimation.inverse) != 0)).any():
            fixed = estimation.location.T[exogenous]
    elif fit.origin.covariance is not None:
        outside = Outside(*model._sensitivities, fit.origin.covariance)
    positions, mean = fit.time.positions(fit.rows, seasons), model.residuals.mean(axis=0)
    parts = shocks, estimation, fixed, positions, used, outside, _offset(model, about), joint
    return FitSample(*parts, model=model, centred=about, mean_residual=mean, span=span)


def sample_of_batch(models: Sequence[ModelAdapter], seasons: Sequence[int]) -> FitSample:
    """Put refits of one model of one series on a leading axis. Questions share the result."""
    known = models.known if isinstance(models, Refits) else {}
    if "sample" not in known:
        first, about = sample_of(models[0], seasons), [centred(model) for model in models]
        estimation, fixed = stacked_estimation(models), first.fixed
        if estimation is not None and (exogenous := models[0]._exogenous).any():
            free = np.einsum("bii->bi", estimation.inverse)[:, exogenous, None] != 0
            fixed = estimation.location.swapaxes(1, 2)[:, exogenous] * free
        shocks = Shocks(np.array([model.std_residuals for model in about]), first.shocks.grid)
        offsets = np.array([_offset(*pair) for pair in zip(models, about, strict=True)])
        known["sample"] = FitSample(
            shocks, estimation, fixed, first.positions, first.used, None, offsets
        )
    return known["sample"]


def sample_of_series(values: Array, like: ModelAdapter, seasons: Sequence[int]) -> FitSample:
    """Return the sample of bare series, one a row, that differ from `like` only in value."""
    fit = residuals_of(like)
    shocks, positions = (
        Shocks(standardize(values, "The residuals")[0], fit.grid),
        fit.time.positions(fit.rows, seasons),
    )
    return FitSample(shocks, None, np.ones((1, like.nobs)), positions)


def sample_of_working(fit: WorkingModel, original: FitSample) -> FitSample:
    """Return what a working model leaves, as if least squares had estimated all its terms."""
    rows, kept = fit.tested, fit.tested[residuals_of(original.model).rows]
    eta, count, times, offset = fit.shocks[rows], int(rows.sum()), np.flatnonzero(rows), 0.0
    if original.centred is not original.model:
        eta, offset = standardize(eta, "The residuals")[0], eta.mean() / eta.std()
    elif residuals_of(fit.model).estimation is not None and len(fit.scale):
        eta = eta / np.sqrt(eta @ eta / count)
    columns = (fit.location / fit.deviation)[:, rows]
    a, b = (np.sqrt(count) * orthonormal(each).T for each in (columns, fit.scale[:, rows]))
    location, scale = np.hstack([a, 0 * b]), np.hstack([0 * a, b])
    estimation = outside = None
    if location.size:
        equations = Density().equations(eta, np.empty(0), location, scale)
        estimation = Estimation(location, scale, equations, np.linalg.inv(equations.information))
    elif (given := original.outside) is not None:
        outside = Outside(given.location[kept], given.scale[kept], given.covariance)
    observed, positions = np.bincount(times - times[0]) > 0, original.positions[kept]
    shocks = Shocks(eta, Grid(count, None if observed.all() else observed))
    fixed, used = columns[fit.exogenous] if fit.exogenous.any() else None, max(a.shape[1], 1)
    parts = shocks, estimation, fixed, positions - positions[0], used, outside, offset
    return FitSample(*parts, model=original.model, mean_residual=fit.errors[rows].mean(), kept=kept)


def _offset(model: ModelAdapter, about: ModelAdapter) -> Array | float:
    """Return the mean that centring took out of the shocks, if it is a bias."""
    if about is model or residuals_of(model).origin.bare:
        return 0.0
    return model.residuals.mean(axis=0) / np.sqrt(about.variance[0])


def _by_equation(joint: Estimation, eta: Array) -> tuple[Estimation, int]:
    """Return a vector model's estimation with its series on a leading axis, and their rank."""

    def each(array: Array) -> Array:
        return np.broadcast_to(array, (len(eta), *array.shape))

    if joint.location.ndim == 3:  # each equation has its own derivatives
        location, own = joint.location.swapaxes(0, 1), joint.equations
        equations = Equations(each(own.functions), tuple(map(each, own.vectors)), own.information)
        rank, inverse = max(location.shape[-1] // len(eta), 1), joint.inverse
    else:
        location, inverse = each(joint.location), np.eye(rank := joint.location.shape[1])
        equations = Equations(eta[:, :, None], (location,), inverse)
    return Estimation(location, np.zeros(location.shape), equations, inverse), rank
