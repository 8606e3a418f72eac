"""When a model went wrong: its outliers, level shifts, temporary changes and variance breaks."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter
from portcheck.model.batch import accelerated, refit_many, simulate_many
from portcheck.numerics import Array
from portcheck.numerics import events as scan
from portcheck.numerics.events import BREAK, KINDS, SHIFT, Design, Found, Path
from portcheck.numerics.isolation import isolated

_BATCH_VALUES = 60_000
_MOST_REFITS = 3
# A refit is made if events would move the parameters by this many squared standard errors.
_MOVED, _MOVED_BY_SHIFT = 1.0, 0.2
# A level shift with a bound below this may be significant once the parameters are refitted.
_NEAR = 2.0
_MOST_DESCRIBED = 3


def find_events(model: ModelAdapter, alpha: float = 0.05) -> pd.DataFrame:
    """Return the events of a model of one series, strongest first.

    The columns are ``time``, ``kind``, ``size``, ``pvalue`` and ``isolated``. With independent
    normal shocks, a correct model has any event with a chance of about `alpha` or less.
    """
    if model._dimension > 1:
        return _frame(model, [])
    tested = _on_all_rows(model, np.ones(model.nobs)) > 0
    search = _searcher(model, alpha)
    found, design = search(np.ones(len(tested)))
    breaks, variances = scan.variance_breaks(found, tested, alpha)
    if breaks.kept.any():
        found, design = search(variances[0] ** -0.5)
    parts = [(found, design), (breaks, scan.plain_design(1.0 * tested[None], tested, (BREAK,)))]
    columns = [
        (*(each[part.kept] for each in part[1:5]), isolated(part, design, alpha))
        for part, design in parts
        if part.kept.any()
    ]
    return _frame(model, columns)


def count_events(residuals: Array, alpha: float = 0.05) -> Array:
    """Return ``len(find_events(...))`` for each row of bare residuals, which have no gaps."""
    length = residuals.shape[1]
    tested, counts = np.ones(length, dtype=bool), np.zeros(len(residuals), dtype=int)
    design, size = scan.plain_design(np.ones((1, length)), tested), _BATCH_VALUES // length + 1
    for first in range(0, len(residuals), size):
        values = residuals[first : first + size]
        values = values - values.mean(axis=1, keepdims=True)
        found = scan.search(values, design, alpha)
        breaks, variances = scan.variance_breaks(found, tested, alpha)
        in_mean, broken = found.kept.sum(axis=1), breaks.kept.any(axis=1)
        if broken.any():
            weights = variances[broken] ** -0.5
            again = scan.search(values[broken] * weights, scan.plain_design(weights, tested), alpha)
            in_mean[broken] = again.kept.sum(axis=1)
        counts[first : first + size] = in_mean + breaks.kept.sum(axis=1)
    return counts


def event_rows(model: ModelAdapter, events: pd.DataFrame) -> Array:
    """Return the row of ``model.endog`` at which each event begins."""
    if model._labels is None:
        return events["time"].to_numpy(dtype=int)
    places = np.arange(len(model.endog))
    sizes = np.abs(_on_all_rows(model, model.std_residuals)) if len(events) else places
    matches = [np.atleast_1d(places[model._labels.get_loc(time)]) for time in events["time"]]
    return np.array(
        [rows[sizes[rows].argmax()] for rows in matches], dtype=int
    )  # labels may repeat


def event_regressors(model: ModelAdapter, events: pd.DataFrame, ahead: int = 0) -> Array:
    """Return each event's pulse, step or decay, (event, row), on `endog` and `ahead` rows more."""
    kinds = np.array([KINDS.index(kind) for kind in events["kind"]], dtype=int)
    return scan.shapes(kinds, event_rows(model, events), len(model.endog) + ahead)


def without_events(model: ModelAdapter, events: pd.DataFrame) -> ModelAdapter:
    """Return the same model, fitted again to its series less the effects of these events.

    It raises `PortcheckError` if what is left cannot be fitted.
    """
    if events.empty:
        return model
    regressors, sizes = event_regressors(model, events), events["size"].to_numpy()
    in_mean = (events["kind"] != KINDS[BREAK]).to_numpy()
    if in_mean.any():
        model = _refitted(model, model.endog - _units(model) * sizes[in_mean] @ regressors[in_mean])
    if not in_mean.all():
        shocks = _on_all_rows(model, model.std_residuals)
        shocks *= np.exp(-np.log(sizes[~in_mean]) @ regressors[~in_mean] / 2)
        shocks /= np.sqrt(np.mean(np.square(shocks[model._rows])))
        model = _refitted(model, simulate_many(accelerated(model), [shocks])[0])
    return model


def describe(events: pd.DataFrame) -> list[str]:
    """Return sentences on the strongest isolated events, and one that counts the rest."""
    named = np.flatnonzero(events["isolated"])[:_MOST_DESCRIBED]
    rows = list(
        zip(events["time"], events["kind"], events["size"], events["isolated"], strict=True)
    )
    sentences = [_sentence(*rows[place][:3]) for place in named]
    rest = [row for place, row in enumerate(rows) if place not in named]
    if not rest:
        return sentences
    time, kind = written_time(rest[0][0]), rest[0][1].replace("_", " ")
    more, cause = " more" * bool(sentences), ""
    if not any(row[3] for row in rest):
        causes = dict.fromkeys(_CAUSES[row[1]] for row in rest)
        cause = f", which {' or '.join(causes)} could explain"
    if len(rest) == 1:
        return [*sentences, f"One{more} event, a possible {kind} at {time}{cause}: see events."]
    return [
        *sentences,
        f"{len(rest)}{more} events, led by the {kind} at {time}{cause}: see events.",
    ]


_CAUSES = dict(
    zip(
        KINDS,
        ("heavy tails", "correlated shocks", "heavy tails", "volatility clustering"),
        strict=True,
    )
)


def written_time(time: Any) -> str:
    """Write an event's label briefly."""
    if isinstance(time, pd.Timestamp):
        return time.strftime("%Y-%m-%d" if time == time.normalize() else "%Y-%m-%d %H:%M")
    return f"{time:.10g}" if isinstance(time, float) else str(time)


def _sentence(time: Any, kind: str, size: float) -> str:
    when, amount = written_time(time), f"{float(f'{abs(size):.3g}'):g}"
    if kind == "outlier":
        return f"The value at {when} is an outlier, {amount} too {'high' if size > 0 else 'low'}."
    if kind == "variance_break":
        return f"A variance break at {when}: the variance becomes {amount} times what it was."
    moves = f"the level {'rises' if size > 0 else 'falls'} by {amount}"
    if kind == "level_shift":
        return f"A level shift at {when}: {moves}."
    return f"A temporary change at {when}: {moves}, then drifts back."


def _frame(model: ModelAdapter, parts: list[tuple[Array, ...]]) -> pd.DataFrame:
    empty = tuple(np.empty(0, dtype) for dtype in (int, int, float, float, bool))
    columns = [np.concatenate(column) for column in zip(empty, *parts, strict=True)]
    kinds, rows, sizes, pvalues, flags = (
        column[np.argsort(columns[3], kind="stable")] for column in columns
    )
    labels = model._labels
    return pd.DataFrame(
        {
            "time": rows if labels is None else labels[rows].to_flat_index(),
            "kind": np.array(KINDS)[kinds],
            "size": np.where(kinds == BREAK, sizes, sizes / _units(model)),
            "pvalue": pvalues,
            "isolated": flags,
        }
    )


def _units(model: ModelAdapter) -> float:
    """Return the factor by which arch rescaled the user's series, or 1."""
    rescaled = model.traits.family == "arch" and hasattr(model, "library_model")
    return float(getattr(vars(model)["library_model"], "scale", 1.0)) if rescaled else 1.0


def _on_all_rows(model: ModelAdapter, values: Array) -> Array:
    """Spread values from the tested rows over all rows, with zeros elsewhere."""
    spread = np.zeros((*values.shape[:-1], len(model.endog)))
    spread[..., model._rows] = values
    return spread


def _refitted(model: ModelAdapter, y: Array | None) -> ModelAdapter:
    fit = None if y is None or not np.nanstd(y) else refit_many(model, [y])[0]
    if fit is None:
        raise PortcheckError(f"{model.name} could not be fitted to the series without its events.")
    return fit


def _response(model: ModelAdapter) -> Array:
    """Return the change in the residuals from a pulse, found by moving one value of the series.

    The pulse comes a third of the way in, where a Kalman filter has had time to settle. A model
    whose forecasts ignore the series it is given leaves the pulse as it is.
    """
    tested = np.arange(len(model.endog))[model._rows]
    if not len(model.params):
        return np.ones(1)
    y, place = model.endog.copy(), model.nobs // 3
    inner = np.arange(tested[0], tested[-1] + 1)
    y[inner] = np.interp(inner, tested, y[tested])
    if len(inner) > len(tested):
        before = np.broadcast_to(model.moments(model.params, y)[0], y.shape)
    else:
        before = y - _on_all_rows(model, model.residuals)
    pulse = np.sqrt(model.variance[place]) / 10
    moved = y.copy()
    moved[tested[place]] += pulse
    after = np.broadcast_to(model.moments(model.params, moved)[0], y.shape)
    response = np.nan_to_num((moved - y - after + before) / pulse)[tested[place] : tested[-1] + 1]
    return response[: np.flatnonzero(np.abs(response) > 1e-7).max(initial=0) + 1]


class _Linear(NamedTuple):
    """The standardised residuals of the user's series, as a linear model about one fit."""

    values: Array
    response: Array
    weights: Array
    slopes: Array


def _linearised(fit: ModelAdapter, model: ModelAdapter) -> _Linear:
    """Take the parameters of `fit` to the series of `model`, in units of the likelihood."""
    residuals = model.residuals
    if fit is not model:
        residuals = (
            model.endog[fit._rows] - fit._replace(endog=model.endog)._tested_moments(fit.params)[0]
        )
    # With this scale the sum of squares orders fits as their likelihoods do.
    weights = np.sqrt(np.exp(np.mean(np.log(fit.variance))) / fit.variance)
    slopes = np.empty((0, fit.nobs))
    if fit.estimated and len(fit.params):
        location, scale = (np.linalg.norm(part, axis=0) for part in fit._sensitivities)
        slopes = fit._sensitivities[0].T[location > 1e-6 * scale]
    values, weights, slopes = (_on_all_rows(fit, x) for x in (residuals * weights, weights, slopes))
    return _Linear(values, _response(fit), weights, slopes)


def _design(linear: _Linear, observed: Array, extra: Array) -> Design:
    """Return the design with `extra` weights, projecting out the slopes and a constant level."""
    weights = linear.weights * extra
    level = np.pad(linear.response, (0, len(weights) - len(linear.response))).cumsum()[-1] * weights
    columns = linear.slopes * extra
    if np.abs(level).max() > 0.01 * weights.max():
        columns = np.vstack([columns, level])
    columns = columns / np.linalg.norm(columns, axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(columns @ columns.T)
    basis = (vectors[:, values > 1e-10] / np.sqrt(values[values > 1e-10])).T @ columns
    return Design(linear.response, weights[None], basis[None], observed)


def _searcher(model: ModelAdapter, alpha: float) -> Callable[[Array], tuple[Found, Design]]:
    """Return a search for events in the mean, as a function of extra weights on the rows."""
    refits = model.estimated and len(model.params) > 0 and not model.traits.volatility
    model = accelerated(model) if refits else model
    return partial(_search, model, _linearised(model, model), refits, alpha)


def _search(
    model: ModelAdapter, start: _Linear, refits: bool, alpha: float, extra: Array
) -> tuple[Found, Design]:
    """Search about the fit; then, while events would move its parameters, about a refit.

    An event distorts the parameters, and so the filter through which it is seen. Every search
    starts from no event, and is kept if its likelihood, less a charge for each event, is higher.
    """
    observed = ~np.isnan(model.endog)
    design = _design(start, observed, extra)
    path = scan.forward((start.values * extra)[None], design)
    ceilings, fit, linear, tried = path.sums[0], model, start, set()
    for _ in range(_MOST_REFITS if refits else 0):
        proposal = _proposal(path, design, linear.values * extra, alpha, tried)
        if proposal is None or (trial := refit_many(fit, [model.endog - proposal])[0]) is None:
            break
        moved = _linearised(trial, model)
        other = _design(moved, observed, extra)
        found = scan.forward((moved.values * extra)[None], other, ceilings)
        if _cost(found, other, alpha, ceilings) < _cost(path, design, alpha, ceilings):
            path, design, fit, linear = found, other, trial, moved
        size = min(len(ceilings), found.sums.shape[1])
        ceilings = ceilings.copy()
        ceilings[:size] = np.minimum(ceilings[:size], found.sums[0, :size])
    return scan.prune(path, design, alpha), design


def _cost(path: Path, design: Design, alpha: float, ceilings: Array) -> float:
    count = path.counts(alpha)[0]
    total = path.sums[0, count] if count else ceilings[0]
    return design.nobs * np.log(max(total, 1e-300)) + count * 2 * np.log(design.nobs / alpha) * 0.8


def _proposal(path: Path, design: Design, values: Array, alpha: float, tried: set) -> Array | None:
    """Return the effects of the events to refit without, if any would move the parameters."""
    count = path.counts(alpha)[0]
    events = tuple(zip(path.kinds[0, :count].tolist(), path.rows[0, :count].tolist(), strict=True))
    options = [(events, _MOVED)] if events else []
    near = path.shifts[0, : count + 1]
    for step in reversed(range(len(near))):
        if near[step, 1] < _NEAR and (shift := (SHIFT, int(near[step, 0]))) not in events:
            options.append(((*events[:step], shift), _MOVED_BY_SHIFT))
            break
    for option, least in options:
        if frozenset(option) in tried:
            continue
        tried.add(frozenset(option))
        kinds, rows = np.array(option).T
        columns = design.columns(kinds, rows, np.zeros(1, int))
        fitted = columns @ design.basis[0].T
        projected = columns - fitted @ design.basis[0]
        sizes, _, left = scan.regress(
            projected[None], path.residuals, np.ones((1, len(rows)), bool)
        )
        move = design.basis[0] @ values - sizes[0] @ fitted
        if design.nobs * (move @ move) > least * (left[0] @ left[0]) or path.sums[0, 0] > 1.5 * (
            left[0] @ left[0]
        ):
            return sizes[0] @ scan.shapes(kinds, rows, len(values))
    return None
