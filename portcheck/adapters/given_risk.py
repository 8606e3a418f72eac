"""A user's own forecasts of value at risk, checked against the returns and each other."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.stattools import acf

from portcheck.adapters.risk import RiskForecasts, outcomes_of, unforecast_notes
from portcheck.data.inputs import as_series, in_time_order, labels_of, row_order
from portcheck.errors import PortcheckError
from portcheck.model.adapter import FEWEST_OBSERVATIONS
from portcheck.notes import Code, Note
from portcheck.numerics import Array
from portcheck.numerics.ranks import ranks

# The windows of historical simulation that are recognised, and the ranks that are tried first.
_WINDOWS, _SOME = np.arange(20, 5001), 12
# Sums of two days or more have a first autocorrelation of at least 0.5, and their changes have one
# of -0.5 at that lag. This much of each is taken for overlap.
_OVERLAP = 0.3


def given_forecasts(
    returns: Any, level: float, horizon: int | None, **forecasts: Any
) -> RiskForecasts:
    """Check the ``var`` and any ``pit`` and ``es``, and keep the days that have them all."""
    given = {"returns": returns} | {
        name: np.full(len(returns), each) if np.isscalar(each) else each
        for name, each in forecasts.items()
        if each is not None
    }
    columns, labels = _aligned(given)
    every_day, notes = pd.DataFrame(columns, labels), list[str]()
    whole = every_day.notna().all(axis=1).to_numpy()
    if missing := np.count_nonzero(~whole):
        notes.append(f"Days with a missing return or forecast ({missing}) are left out.")
    if zeros := int(np.argmax(columns["var"][whole] != 0)) if whole.any() else 0:
        notes.append(f"The first days ({zeros}) have a var of zero, and are left out as a warm-up.")
    positions = np.flatnonzero(whole)[zeros:]
    if len(table := every_day.iloc[positions]) < (least := FEWEST_OBSERVATIONS * (horizon or 1)):
        raise PortcheckError(
            f"Only {len(table)} days have both a return and a forecast, and a backtest needs at "
            f"least {least}. To watch a few new errors, use monitor."
        )
    y, var = table["returns"].to_numpy(), table["var"].to_numpy()
    pit, es = (table[name].to_numpy() if name in table else None for name in ("pit", "es"))
    _check_signs(y, var, pit, es)
    cell = 0.0
    if pit is not None and (windows := _rank_windows(pit, positions)) is not None:
        pit, cell = _spread_ranks(pit, windows, y - var), 1 / windows[0]
        days = f"{windows[0]} days{' or more' if np.ptp(windows) else ''}"
        notes.append(
            f"The transforms are ranks among {days}, and are tested as such. "
            "They cannot show how far a loss goes beyond the worst of those days; es= can."
        )
    notes += _slips(y, level, var, pit, cell)
    notes += [] if es is None else _shortfall_slips(var, es)
    notes += _horizon_slips(y, var, horizon) if horizon and horizon > 1 else []
    if repeated := table.index.duplicated().sum():
        text = (
            f"Some dates repeat ({repeated}). Each row is tested as another day, so these p-values "
            "are too small if it is a copy. Keep one row a day."
        )
        notes.append(Note(text, Code.REPEATED_DATES))
    since_first = every_day.iloc[positions[0] :]
    outcomes = outcomes_of(since_first["returns"], since_first["var"])
    notes += unforecast_notes(outcomes)
    model = RiskForecasts(table["returns"], level, var, pit, es, notes)
    model.given_pit, model.horizon = table.get("pit"), horizon or 1
    model.outcomes = outcomes
    model.overlap = 1 if horizon else _overlap(y, var)
    return model


def _check_signs(returns: Array, var: Array, pit: Array | None, es: Array | None) -> None:
    """Refuse losses in place of returns, and transforms that are no probabilities."""
    if pit is not None and not 0 <= pit.min() <= pit.max() <= 1:
        raise PortcheckError(
            f"pit must lie between 0 and 1, and runs from {pit.min():.3g} to {pit.max():.3g}. Give "
            "the forecast distribution function at each return."
        )
    losses = np.count_nonzero(var > 0) > 0.95 * np.count_nonzero(var) and returns.min() < 0
    if losses and np.mean(returns < -var) < 0.5 < np.mean(returns < var):
        raise PortcheckError(
            "var is positive and most returns lie below it, so it seems to be a loss. Give the "
            "quantile of the return, which is usually negative: pass -var."
        )
    if es is not None and (above := np.count_nonzero(es > var + 1e-9 * np.abs(var))):
        raise PortcheckError(
            f"es lies above var on {above} days. Give the mean return below var, at the same level"
            + (": pass -es." if (-es <= var).all() else ".")
        )


def _rank_windows(pit: Array, positions: Array) -> Array | None:
    """Return each day's window if the transforms are fractions of one that rolls or grows."""

    def fits(windows: Array, values: Array) -> Array:
        return (np.abs(values - np.round(values * windows) / windows) < error).all(axis=-1)

    first = np.unique(pit, return_index=True)[1]
    some = first[:: len(first) // _SOME + 1]
    decimals = next(
        (each for each in range(1, 6) if np.allclose(pit, pit.round(each), 0, 1e-12)), 6
    )
    for error in (0.501 * 10.0**-decimals, 1e-6):
        # A rank is known to within that error, and it takes enough of them to rule out chance.
        tried = _WINDOWS[
            (len(first) - 2) * np.log(np.minimum(2 * error * _WINDOWS, 1)) < np.log(1e-9)
        ]
        for growth in (0 * positions, positions - positions[0]):
            for window in tried[fits(tried[:, None] + growth[some], pit[some])]:
                if 2 * error * (window + growth[-1]) < 1 and fits(window + growth, pit):
                    return window + growth
    return None


def _spread_ranks(pit: Array, windows: Array, margins: Array) -> Array:
    """Make ranks uniform. Each of w + 1 has a cell, over which its days spread by their margins."""
    cells = np.round(pit * windows)
    tied = pd.Series(ranks(margins)).groupby(cells)
    return (cells + ((tied.rank() - 0.5) / tied.transform("size")).to_numpy()) / (windows + 1)


def _overlap(returns: Array, var: Array) -> int:
    """Return the number of rows that each return seems to sum; one if it shows no overlap."""
    steps, least = np.diff(returns), max(_OVERLAP, 3 / np.sqrt(len(returns)))
    if np.mean(steps == 0) > 0.25 or not (np.ptp(steps) and np.ptp(returns - var)):  # stale prices
        return 1
    if min(acf(each / np.abs(each).max(), nlags=1)[1] for each in (returns, returns - var)) < least:
        return 1
    echoes = acf(steps / np.abs(steps).max(), nlags=len(steps) // 4)[2:]
    return int(echoes.argmin()) + 2 if echoes.min() < -_OVERLAP else 1


def _aligned(given: dict[str, Any]) -> tuple[dict[str, Array], pd.Index | None]:
    """Return the columns, oldest day first, and their labels. Plain arrays follow dated ones."""
    columns, plain, labels, order = {}, [], None, None
    for name, values in given.items():
        ordered = in_time_order(values, name)
        columns[name], own = as_series(ordered, name), labels_of(ordered)
        if own is None:
            plain.append(name)
        elif labels is None:
            labels, order = own, row_order(values, name)
        elif not own.equals(labels):
            raise PortcheckError(
                f"The dates of {name} do not match those of the returns: its index has {len(own)} "
                f"labels and theirs {len(labels)}, of which {np.count_nonzero(own.isin(labels))} "
                "are shared. Label each forecast with the day that it is for, and select the same "
                "days of both."
            )
        if len(columns[name]) != len(columns["returns"]):
            raise PortcheckError(
                f"{name} has length {len(columns[name])} and the returns "
                f"{len(columns['returns'])}. Give one forecast for each return."
            )
    if order is not None:
        columns |= {name: columns[name][order] for name in plain}
    return columns, labels


def _slips(returns: Array, level: float, var: Array, pit: Array | None, cell: float) -> list[str]:
    """Return a note for each sign that the forecasts are not what the user takes them for.

    A quantile and a rank may differ by a `cell` or two of the ranks.
    """
    notes, hits = [], returns < var
    if pit is not None:
        differing = np.count_nonzero((hits != (pit < level)) & (np.abs(pit - level) >= 2 * cell))
        if differing > 0.1 * np.count_nonzero(hits):
            notes.append(
                f"var and pit disagree on whether {differing} of the days are exceptions. Check "
                f"that they come from one forecast, and that var is its {level:g} quantile."
            )
    typical, usual = np.median(np.abs(var)), np.quantile(np.abs(returns), 0.9)
    if typical and usual and not 1 / 20 < typical / usual < 20:
        notes.append(
            f"var is typically {typical / usual:.3g} times the size of a large return. Check that "
            "both are in percent, or neither."
        )
    if 0 < (zeros := np.count_nonzero(var == 0)) < np.count_nonzero(var < 0):
        notes.append(f"var is zero on {zeros} days. If it was missing then, pass NaN.")
    if (var < 0).all():
        # A true forecast cannot move with the size of the shock that it has yet to see.
        moves, shocks = np.diff(np.log(-var)), np.abs(returns / var)[1:]
        varying = min(moves.std(), shocks.std()) > 1e-9
        if varying and np.corrcoef(moves, shocks)[0, 1] > max(0.4, 5 / np.sqrt(len(moves))):
            notes.append(
                "var widens on the very day of a large return, so it seems to have seen that "
                "return, and these p-values mean nothing. arch and rolling windows label a "
                "forecast with the day it was made: pass var.shift(1)."
            )
    return notes


def _shortfall_slips(var: Array, es: Array) -> list[str]:
    """Return a note if the shortfall seems to be in other units, or at another level."""
    if not (var < 0).all() or 1.05 < (ratio := np.median(es / var)) < 5:
        return []
    return [
        f"es is typically {ratio:.3g} times var. Check that both are in the same units and at the "
        "same level: a 97.5% shortfall goes with a 97.5% value at risk, and level=0.025."
    ]


def _horizon_slips(returns: Array, var: Array, horizon: int) -> list[str]:
    """Return a note if the returns do not overlap, or if the forecasts have seen part of them."""
    if np.ptp(returns) and acf(returns / np.abs(returns).max(), nlags=1)[1] < _OVERLAP / 2:
        return [
            "The returns show no overlap, so horizon= makes these p-values far too large. Leave it "
            "out unless each row shares days with the next."
        ]
    if not (var < 0).all() or (moves := np.diff(np.log(-var))).std() < 1e-9:
        return []
    # A step in the sums holds the day that joins them and the day that leaves. A true forecast
    # answers the second, and then the first `horizon` rows later.
    shocks = np.abs(np.diff(returns) / var[:-1])
    lags = range(2 * horizon)
    echoes = np.array([np.corrcoef(moves[lag:], shocks[: len(shocks) - lag])[0, 1] for lag in lags])
    early = int(echoes[:horizon].argmax())
    if not echoes[early] > max(2 * echoes[early + horizon], 0.2, 5 / np.sqrt(len(moves))):
        return []
    return [
        "var widens with large days that lie within its own return, so it seems to have seen them, "
        f"and these p-values mean nothing. Each must be made {horizon} rows before its return "
        f"ends: pass var.shift({horizon - early})."
    ]
