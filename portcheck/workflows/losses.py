"""Which forecasts are best: their losses on the dates that all share, and tests between them."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from portcheck.data.dates import as_dates
from portcheck.errors import OptionError
from portcheck.looks.bound import sidak
from portcheck.model.adapter import FEWEST_OBSERVATIONS, ModelAdapter, residuals_of
from portcheck.numerics import Array
from portcheck.numerics.backtests import joint_loss, quantile_loss
from portcheck.numerics.looks.overlap import cosine_terms, mean_test, memory
from portcheck.reporting.backtest import BacktestReport

Loss = Callable[[Array, Array], ArrayLike]
LOSSES: dict[str, Loss] = {
    "squared": lambda actual, forecast: np.square(actual - forecast),
    "absolute": lambda actual, forecast: np.abs(actual - forecast),
}
_DRAWS = 1000
# Actual values are the same, but for rounding, within this many standard deviations.
_SAME = 0.01


class Scored(NamedTuple):
    """The ``actual`` value and the ``loss`` of each date, and how far the forecasts overlap."""

    rows: pd.DataFrame
    span: int


def scored(model: ModelAdapter, loss: Loss) -> Scored:
    """Return the losses of a model's forecasts; for a cross-validation, of those at every lead."""
    fit = residuals_of(model)
    if (windows := fit.origin.windows) is None:
        actual = model.endog[fit.rows]
        forecast = np.asarray(model.moments(model.params, model.endog)[0])[fit.rows]
        return Scored(_loss_rows(model.index, actual, loss(actual, forecast)), fit.origin.span)
    actual, forecast = (windows := windows.dropna()).to_numpy().T
    rows = _loss_rows(windows.index, actual, loss(actual, forecast)).groupby(level=0)
    totals = rows.agg({"actual": "first", "loss": "sum"})
    totals["loss"] /= rows.size().mean()
    return Scored(totals, residuals_of(fit.origin.longest or model).origin.span)


def scored_backtests(reports: Sequence[BacktestReport]) -> tuple[list[Scored], str]:
    """Return the losses of forecasts of value at risk, and a sentence that names them."""
    joint = all("es" in each.forecasts and (each.forecasts["es"] < 0).all() for each in reports)
    scores = []
    for each in reports:
        y, var = each.forecasts[["return", "var"]].to_numpy().T
        es = each.forecasts["es"].to_numpy() if joint else None
        losses = (
            quantile_loss(y, var, each.level) if es is None else joint_loss(y, var, es, each.level)
        )
        rows = _loss_rows(each.forecasts.index, y, losses)
        scores.append(Scored(rows, each.horizon))
    return (
        scores,
        f"The loss is {'the joint one of var and es' if joint else 'that of the quantile'}.",
    )


def _loss_rows(labels: ArrayLike, actual: Array, losses: ArrayLike) -> pd.DataFrame:
    """Put checked losses beside the actual values, under labels that compare across forms."""
    if np.shape(losses) != actual.shape or not np.isfinite(losses).all():
        raise OptionError(
            f"loss must return a finite number for each of the {len(actual)} forecasts, not their "
            "mean. It gets the actual values and the forecasts as arrays."
        )
    index = pd.Index(labels)
    dates = None if index.dtype.kind in "iuf" else as_dates(index)
    return pd.DataFrame({"actual": actual, "loss": losses}, index if dates is None else dates)


def ranking(scores: Sequence[Scored], alpha: float, refusal: str = "") -> tuple[pd.DataFrame, str]:
    """Return the columns ``loss``, ``loss_pvalue`` and ``best_set``, and a note on their dates."""
    count, span = len(scores), max(each.span for each in scores)
    table = pd.DataFrame(
        {"loss": np.full(count, np.nan), "loss_pvalue": np.nan, "best_set": np.nan}
    )
    if not all(each.rows.index.is_unique for each in scores):
        refusal = "some dates repeat"
    if not refusal:
        shared = reduce(lambda a, b: a[a.isin(b)], (each.rows.index for each in scores))
        actual, losses = np.transpose([each.rows.loc[shared] for each in scores], (2, 0, 1))
        if not len(shared):
            refusal = "the forecasts share no dates"
        elif np.ptp(actual, axis=0).max() > _SAME * actual.std() + 1e-9 * np.abs(actual).max():
            refusal = "the actual values differ. Use one series and scale, with its dates"
    if refusal:
        return table, f"Losses are left out, as {refusal}."
    table["loss"], notes = losses.mean(axis=1), []
    if any(len(each.rows) > len(shared) for each in scores):
        notes.append(f"Losses use only the {len(shared)} dates that all share.")
    if any(each.span < span for each in scores):
        notes.append("The horizons differ, which favours the shorter.")
    if len(shared) < max(FEWEST_OBSERVATIONS, 2 * span):
        return table, " ".join([*notes, "There are too few dates to test the losses."])
    # Forecasts with the very same losses are one.
    distinct, members = np.unique(losses / (np.abs(losses).max() or 1), axis=0, return_inverse=True)
    best = distinct[distinct.mean(axis=1).argmin()]
    spans = [memory(each - best, span) for each in distinct]
    pvalues = np.array(
        [diebold_mariano(*pair) for pair in zip(distinct - best, spans, strict=True)]
    )
    pairs = max(math.comb(len(distinct), 2), 1)
    table["loss_pvalue"] = np.where(pvalues < 1, sidak(pvalues, pairs), 1.0)[members.ravel()]
    table["best_set"] = _confidence_set(distinct, max(spans), alpha)[members.ravel()]
    return table, " ".join(notes)


def diebold_mariano(differences: Array, span: int) -> float:
    """Return the two-sided p-value for a zero mean of loss differences that overlap by `span`."""
    if not differences.any():
        return 1.0
    return mean_test(cosine_terms(differences[None], span))[1]


def _confidence_set(losses: Array, span: int, alpha: float) -> Array:
    """Flag the members of the model confidence set (Hansen, Lunde and Nason, 2011).

    With overlap, the bootstrap takes its variance from a few long blocks. So its level is lowered
    until its normal quantile is that of the t test.
    """
    from arch.bootstrap import MCS

    if (count := len(losses)) == 1:
        return np.ones(1, dtype=bool)
    level = 2 * special.ndtr(special.stdtrit(losses.shape[1] / (2 * span), alpha / 2))
    found = MCS(losses.T, max(level, 1 / _DRAWS), _DRAWS, block_size=3 * span - 2, seed=0)
    with np.errstate(divide="ignore", invalid="ignore"):  # a constant difference has no variance
        found.compute()
    return np.isin(np.arange(count), np.array(found.included))
