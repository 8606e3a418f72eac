"""The `Sample` of one fit, or of many refits of one model."""

from collections.abc import Sequence

import numpy as np

from portcheck.adapters.residuals import centred as centre
from portcheck.data.time_index import Period, Seasons
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.batch import Refits, stacked_estimation
from portcheck.numerics import Array
from portcheck.numerics.correlations import Grid, standardize
from portcheck.numerics.equations import Equations
from portcheck.numerics.looks.sample import Outside, Sample
from portcheck.numerics.shocks import Estimation, Shocks


def seasons_of(model: ModelAdapter, period: Period) -> Seasons:
    """Return the seasons to test for."""
    return residuals_of(model).time.seasons(period, model.traits.period, model.nobs + model.startup)


def places_of(model: ModelAdapter, seasons: Sequence[int] = ()) -> Array:
    """Return the position in time of each tested row."""
    return residuals_of(model).time.positions(residuals_of(model).rows, seasons)


def sample_of(model: ModelAdapter, places: Array, centred: ModelAdapter | None = None) -> Sample:
    """Return the sample of a fit; `centred` is its ``_centred()``, if that is at hand."""
    centred = centred or centre(model)
    if residuals_of(model).dimension > 1:
        return _by_series(model, centred, places)
    estimation, outside = residuals_of(model).estimation, None
    fixed, used = np.ones((1, model.nobs)) if residuals_of(model).origin.bare else None, 1
    if estimation is not None:
        moments = estimation.location.T @ estimation.location / model.nobs
        used = max(round(np.vdot(estimation.inverse, moments)), 1)  # the trace of the hat matrix
        if (exogenous := model._exogenous & (np.diag(estimation.inverse) != 0)).any():
            fixed = estimation.location.T[exogenous]
    elif residuals_of(model).origin.covariance is not None:
        outside = Outside(*model._sensitivities, residuals_of(model).origin.covariance)
    return Sample(
        residuals_of(centred).shocks,
        estimation,
        fixed,
        places,
        used,
        outside,
        _offset(model, centred),
    )


def sample_of_refits(models: Sequence[ModelAdapter], places: Array) -> Sample:
    """Put refits of one model of one series on a leading axis. Questions share the result."""
    known = models.known if isinstance(models, Refits) else {}
    if "sample" not in known:
        first, centred = sample_of(models[0], places), [centre(model) for model in models]
        estimation, fixed = stacked_estimation(models), first.fixed
        if estimation is not None and (exogenous := models[0]._exogenous).any():
            free = np.einsum("bii->bi", estimation.inverse)[:, exogenous, None] != 0
            fixed = estimation.location.swapaxes(1, 2)[:, exogenous] * free
        shocks = Shocks(
            np.array([residuals_of(model).shocks.eta for model in centred]), first.shocks.grid
        )
        offsets = np.array([_offset(*pair) for pair in zip(models, centred, strict=True)])
        known["sample"] = Sample(shocks, estimation, fixed, places, first.used, None, offsets)
    return known["sample"]


def sample_of_series(values: Array, places: Array) -> Sample:
    """Return the sample of bare series without gaps, one a row, each about its own mean."""
    count = values.shape[1]
    shocks = Shocks(standardize(values, "The residuals")[0], Grid(count))
    return Sample(shocks, None, np.ones((1, count)), places)


def _offset(model: ModelAdapter, centred: ModelAdapter) -> Array | float:
    if centred is model or residuals_of(model).origin.bare:
        return 0.0
    return model.residuals.mean(axis=0) / np.sqrt(centred.variance[0])


def _by_series(model: ModelAdapter, centred: ModelAdapter, places: Array) -> Sample:
    """Lay the series of one model along the leading axis, each with the design that they share."""
    eta, joint = (
        np.ascontiguousarray(residuals_of(centred).shocks.eta.T),
        residuals_of(model).estimation,
    )

    def each(array: Array) -> Array:
        return np.broadcast_to(array, (len(eta), *array.shape))

    estimation, used = None, 1
    fixed = np.ones((1, model.nobs)) if residuals_of(model).origin.bare else None
    if joint is not None and joint.location.ndim == 3:  # each equation has its own derivatives
        location, own = joint.location.swapaxes(0, 1), joint.equations
        equations = Equations(each(own.functions), tuple(map(each, own.vectors)), own.information)
        estimation = Estimation(location, np.zeros(location.shape), equations, joint.inverse)
        used = max(location.shape[-1] // len(eta), 1)
    elif joint is not None:
        used = joint.location.shape[1]
        design = each(joint.location)
        equations = Equations(eta[:, :, None], (design,), np.eye(used))
        estimation = Estimation(design, np.zeros(design.shape), equations, np.eye(used))
    if joint is not None:
        fixed = getattr(model, "_fixed", np.ones((model.nobs, 1))).T
    offset, shocks = _offset(model, centred), Shocks(eta, residuals_of(model).grid)
    fixed = fixed if fixed is not None and len(fixed) else None
    return Sample(
        shocks, estimation, fixed, places, used, None, offset, (residuals_of(centred).shocks, joint)
    )
