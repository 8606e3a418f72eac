"""The `Sample` that looks test: of one fit, of its refits, or of the state of a search."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from portcheck.adapters.residuals import centred, is_centred
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.batch import Refits, stacked_estimation
from portcheck.model.filters import on_all_rows
from portcheck.model.state import State
from portcheck.numerics import Array
from portcheck.numerics.correlations import Grid, at_times, orthonormal, standardize
from portcheck.numerics.equations import Equations
from portcheck.numerics.looks.sample import Outside, Sample
from portcheck.numerics.shocks import Estimation, Shocks

# The values that are tested in one step. Its arrays then stay in the processor's cache.
_CACHED_VALUES = 1 << 14


@dataclass(eq=False)
class FitSample(Sample):
    """A sample with the fit that it came from.

    Attributes
    ----------
    model, centred : ModelAdapter
        The fit, and the same about its mean if it is of residuals alone. None for a batch.
    mean_residual : ndarray or float
        The mean of each series' residuals, in its own units.
    rows : ndarray
        The rows of the whole series that the sample has; a row a series, if their gaps differ.
    span : int
        For errors on new data, the distance from which two of them share no shocks.
    """

    model: Any = field(default=None, kw_only=True)
    centred: Any = field(default=None, kw_only=True)
    mean_residual: Array | float = field(default=0.0, kw_only=True)
    rows: Array = field(kw_only=True)
    span: int = field(default=1, kw_only=True)

    def on_rows(self, columns: Array) -> Array:
        """Return columns, which have a value for every row of the series, on the sample's rows."""
        return np.moveaxis(columns[:, self.rows], 0, -2)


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
    rows = np.arange(len(model.endog))[fit.rows]
    return FitSample(*parts, model=model, centred=about, mean_residual=mean, rows=rows, span=span)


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
            shocks, estimation, fixed, first.positions, first.used, None, offsets, rows=first.rows
        )
    return known["sample"]


def testable_groups(state: State) -> Iterator[Array]:
    """Yield the positions of series that can share a sample, as they have as many rows."""
    tested = state.tested
    first, last = tested.argmax(axis=1), tested[:, ::-1].argmax(axis=1)
    layouts = zip(first, last, tested.sum(axis=1), state.estimate.rank, strict=True)
    groups: dict[tuple[Any, ...], list[int]] = {}
    for position, layout in enumerate(layouts):
        groups.setdefault(layout, []).append(position)
    size = max(_CACHED_VALUES // tested.shape[1], 1)
    for members in groups.values():
        for start in range(0, len(members), size):
            yield np.array(members[start : start + size])


def sample_of_state(
    state: State, members: Array, seasons: Sequence[int], *, as_fitted: bool = True
) -> FitSample:
    """Return the sample of some series of a state. One that is alone has no leading axis.

    With `as_fitted` the nulls allow for all the state's terms, as if least squares had estimated
    them. Without it, the series are bare.
    """
    chosen = members if len(members) > 1 else members[0]
    model, fit = state.model, residuals_of(state.model)
    rows, grid = _layout(state.tested[chosen])
    positions = fit.time.positions(slice(None), seasons)[rows]
    positions = positions - positions[..., :1]
    errors = at_times(state.errors[chosen], rows)
    deviation = at_times(state.deviation[chosen], rows)
    eta, offset = errors / deviation, np.zeros(())
    if is_centred(model):
        mean = eta.mean(axis=-1)
        eta, spread = standardize(eta, "The residuals")
        offset = mean / spread
    elif model.estimated and len(model.params) and state.spread.derivatives.size:
        eta = eta / np.sqrt(np.mean(np.square(eta), axis=-1, keepdims=True))
    location = at_times(state.estimate.derivatives[chosen], rows) / deviation[..., None, :]
    scale = at_times(state.spread.derivatives[chosen], rows)
    estimation = _least_squares(eta, location, scale) if as_fitted else None
    outside = None
    if estimation is None and fit.origin.covariance is not None:
        location_slopes, scale_slopes = (
            on_all_rows(model, each.T) for each in model._sensitivities
        )
        outside = Outside(location_slopes.T[rows], scale_slopes.T[rows], fit.origin.covariance)
    fixed = location[..., state.exogenous, :]
    if not as_fitted and rows.ndim == 1:
        fixed = np.ones((1, grid.nobs))  # one constant serves them all
    used = max(int(np.max(state.estimate.rank[chosen])), 1)
    parts = Shocks(eta, grid), estimation, fixed if fixed.size else None, positions, used, outside
    return FitSample(*parts, offset, model=model, mean_residual=errors.mean(axis=-1), rows=rows)


def _layout(tested: Array) -> tuple[Array, Grid]:
    """Return the tested rows and their grid: once if all the series share them."""
    if tested.ndim > 1 and (tested == tested[0]).all():
        tested = tested[0]
    rows = np.nonzero(tested)[-1].reshape(*tested.shape[:-1], -1)
    observed = tested[..., rows.min() : rows.max() + 1]
    return rows, Grid(rows.shape[-1], None if observed.all() else observed)


def _least_squares(eta: Array, location: Array, scale: Array) -> Estimation | None:
    """Return the estimation of a normal likelihood with these derivatives, one a row."""
    if not (location.size or scale.size):
        return None
    root = np.sqrt(eta.shape[-1])
    of_mean, of_scale = root * orthonormal(location), root * orthonormal(scale)
    location = np.concatenate([of_mean, np.zeros(of_scale.shape)], axis=-2).swapaxes(-1, -2)
    scale = np.concatenate([np.zeros(of_mean.shape), of_scale], axis=-2).swapaxes(-1, -2)
    information = np.repeat([1.0, 2.0], [of_mean.shape[-2], of_scale.shape[-2]])
    functions, vectors = eta[..., None], (location,)
    if of_scale.size:
        functions, vectors = np.stack([eta, eta * eta - 1], axis=-1), (location, scale)  # type: ignore[assignment]
    equations = Equations(functions, vectors, np.diag(information))
    return Estimation(location, scale, equations, np.diag(1 / information))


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
