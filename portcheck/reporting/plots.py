"""The correlogram, and the style of every figure. matplotlib is imported only when one is drawn."""

import math
from typing import Any

import numpy as np
import pandas as pd

from portcheck.reporting.correlogram import Correlogram

INK, ALERT, GREY = "#1f5f99", "#c8372d", "#666666"
_WORDS = {"level": "shock", "abs": "|shock|", "square": "shock²", "log_square": "log shock²"}
_SEASONAL = "#d98c00"
SHADE = {"color": INK, "alpha": 0.14, "linewidth": 0}
_MOST_PAIRS = 12


def pyplot() -> Any:
    """Return matplotlib.pyplot, or say how to get it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "Plots need matplotlib, which comes with portcheck's 'plot' extra. Install the "
            "extra, or run: pip install matplotlib"
        ) from error
    return pyplot


def draw_correlogram(
    ax: Any,
    title: str,
    found: Correlogram,
    alpha: float,
    legend: bool = True,
    seasons: tuple[int, ...] = (),
) -> None:
    """Draw correlations by lag, with the corrected band shaded and the usual one dashed."""
    if len(found.pairs) > 1:
        _draw_pairs(ax, title, found, alpha)
        return
    ((band,), usual), values, last = found.bands(alpha), found.values[0], found.lags[-1]
    colours = np.where(np.abs(values) > band, ALERT, INK)
    ax.vlines(found.lags, 0, values, colors=colours, linewidth=min(1.5, 100 / last))
    ax.scatter(found.lags, values, c=colours, s=min(22, 600 / last), zorder=3)
    ax.axhline(usual, color=GREY, linestyle="--", linewidth=0.8, label="usual band")
    ax.axhline(-usual, color=GREY, linestyle="--", linewidth=0.8)
    edges, band = np.arange(last + 1) + 0.5, np.append(band, band[-1])
    label = f"corrected {100 * (1 - alpha):g}% band"
    ax.fill_between(edges, -band, band, step="post", label=label, **SHADE)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.set_xlim(edges[0], edges[-1])
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    seasonal = sorted({lag for season in seasons for lag in range(season, last + 1, season)})
    if seasonal:
        where = {"transform": ax.get_xaxis_transform(), "clip_on": False}
        style = {"color": _SEASONAL, "markersize": 6, "label": "seasonal lag"}
        ax.plot(seasonal, [0.03] * len(seasonal), "^", **where, **style)
        make_room(ax, -0.08)
        if 2 <= len(seasonal) <= _MOST_PAIRS:
            ax.set_xticks(sorted({1, *seasonal}))
    words = (_WORDS.get(name, name) for name in found.pairs[0])
    finish(ax, title, "lag", "{} with\npast {}".format(*words))
    if legend:
        make_room(ax, 0.2)
        add_legend(ax, loc="upper right", ncols=3, borderaxespad=0, handlelength=1.4)


def _draw_pairs(ax: Any, title: str, found: Correlogram, alpha: float) -> None:
    """Give each pair a row of colours: its correlations over their standard errors."""
    kept = np.sort(np.argsort(-np.square(found.scores).sum(axis=1))[:_MOST_PAIRS])
    scores, critical = found.scores[kept], found.bands(alpha)[1] * math.sqrt(found.nobs)
    extent = (0.5, found.lags[-1] + 0.5, len(kept) - 0.5, -0.5)
    colours = {"cmap": "RdBu_r", "vmin": -3 * critical, "vmax": 3 * critical}
    ax.imshow(scores, aspect="auto", extent=extent, interpolation="nearest", **colours)
    rows, columns = np.nonzero(np.abs(scores) > critical)
    ax.scatter(columns + 1, rows, s=14, c="black", edgecolors="white", linewidths=0.5)
    names = [_short_name(found.pairs[index]) for index in kept]
    ax.set_yticks(range(len(kept)), names, parse_math=False)
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    key = f"lag (red +, blue \N{MINUS SIGN}, • beyond {100 * (1 - alpha):g}% band)"
    which = f"strongest {len(kept)} of {len(found.pairs)} pairs"
    finish(ax, title, key, which if len(kept) < len(found.pairs) else "")


def _short_name(pair: tuple[str, str]) -> str:
    """Name a pair of transforms or, where a series follows the transform, of series."""
    now, past = (name.partition(" ")[2] or _WORDS.get(name, name) for name in pair)
    now, past = (name if len(name) <= 14 else f"{name[:7]}…{name[-6:]}" for name in (now, past))
    return f"past {past} → {now}"


def make_room(ax: Any, share: float) -> None:
    """Extend the vertical axis by a share of its height: upward, or if negative, downward."""
    low, high = ax.get_ylim()
    ax.set_ylim(low + min(share, 0) * (high - low), high + max(share, 0) * (high - low))


def time_axis(index: Any) -> tuple[Any, bool]:
    """Return row labels as values that matplotlib can place, and whether they are dates."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    dated = isinstance(index, pd.DatetimeIndex)
    return index if dated or pd.api.types.is_numeric_dtype(index) else np.arange(len(index)), dated


def finish(ax: Any, title: str, xlabel: str, ylabel: str) -> None:
    """Label the axes. Names may come from users' data, so a dollar sign starts no formula."""
    ax.set_title(title, loc="left", fontsize=10.5, parse_math=False)
    ax.set_xlabel(xlabel, fontsize=9)
    ax.set_ylabel(ylabel, fontsize=9, parse_math=False)
    ax.tick_params(labelsize=9)
    ax.spines[["top", "right"]].set_visible(False)


def add_legend(ax: Any, **options: Any) -> None:
    """Name the labelled artists, in the style of every figure."""
    for text in ax.legend(fontsize=8.5, frameon=False, columnspacing=1.2, **options).get_texts():
        text.set_parse_math(False)
