"""The figures. matplotlib is imported only when one is drawn."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from portcheck.reporting.correlogram import Correlogram

INK, ALERT, GREY = "#1f5f99", "#c8372d", "#666666"
_WORDS = {"level": "shock", "abs": "|shock|", "square": "shock²", "log_square": "log shock²"}
_MOST_LABELS = 6
_LOWEST_PVALUE = 1e-6


@dataclass(frozen=True, eq=False)
class PlotData:
    """What a report's figure shows besides the correlograms.

    Attributes
    ----------
    index, residuals : array_like
        The labels of the tested rows, and the standardised residuals.
    expected, observed : ndarray
        Quantiles of the fitted distribution and of the residuals.
    density : str
        The name of that distribution.
    pvalues : mapping
        For each test, a Series of p-values indexed by the largest lag.
    other_null : bool
        Whether those come from the default null where the report has a costlier one.
    """

    index: Any
    residuals: np.ndarray
    expected: np.ndarray
    observed: np.ndarray
    density: str
    pvalues: Mapping[str, pd.Series]
    other_null: bool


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


def draw_report(title: str, data: PlotData, panels: Mapping[str, Correlogram], alpha: float) -> Any:
    """Draw the residuals, a correlogram under each title, p-values by lag and the Q-Q plot."""
    rows = math.ceil(len(panels) / 2)
    row_height = 3.0 if any(len(found.pairs) > 1 for found in panels.values()) else 2.2
    figure = pyplot().figure(figsize=(10, 5.2 + row_height * rows), layout="constrained")
    figure.suptitle(title, fontweight="bold", parse_math=False)
    grid = figure.add_gridspec(rows + 2, 2, height_ratios=[0.9, *[1] * rows, 1.3])
    _draw_residuals(figure.add_subplot(grid[0, :]), data)
    for place, (heading, found) in enumerate(panels.items()):
        row, column = divmod(place, 2)
        alone = place == len(panels) - 1 and not column
        ax = figure.add_subplot(grid[row + 1, slice(None) if alone else column])
        draw_correlogram(ax, heading, found, alpha, legend=place == 0)
    if data.pvalues:
        _draw_pvalues(figure.add_subplot(grid[-1, 0]), data, alpha)
    _draw_quantiles(figure.add_subplot(grid[-1, 1 if data.pvalues else slice(None)]), data)
    return figure


def draw_correlogram(
    ax: Any, title: str, found: Correlogram, alpha: float, legend: bool = True
) -> None:
    """Draw correlations by lag, with the corrected band shaded and the usual one dashed."""
    level = f"{100 * (1 - alpha):g}%"
    bands, usual = found.bands(alpha)
    edges = np.append(found.lags, found.lags[-1] + 1) - 0.5
    if len(found.pairs) == 1:
        values, band = found.values[0], bands[0]
        colours = np.where(np.abs(values) > band, ALERT, INK)
        ax.vlines(found.lags, 0, values, colors=colours)
        ax.scatter(found.lags, values, c=colours, s=min(22, 600 / len(values)), zorder=3)
        ax.axhline(usual, color=GREY, linestyle="--", linewidth=0.8, label="usual band")
        ax.axhline(-usual, color=GREY, linestyle="--", linewidth=0.8)
        ylabel = "{} with\npast {}".format(*(_WORDS.get(name, name) for name in found.pairs[0]))
    else:  # each pair has a band of its own, so all go on the scale of their standard errors
        band = np.full(len(found.lags), usual * math.sqrt(found.nobs))
        shifts = np.linspace(-0.25, 0.25, len(found.pairs))
        few = len(found.pairs) <= _MOST_LABELS
        for pair, scores, shift in zip(found.pairs, found.scores, shifts, strict=True):
            style = {"label": _short_name(pair)} if few else {"color": INK}
            ax.plot(found.lags + shift, scores, "o", markersize=3, **style)
        ylabel, legend = "correlation over its\nstandard error", False
        if few:
            add_legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.28), ncols=2)
    shade = {"color": INK, "alpha": 0.14, "linewidth": 0, "label": f"corrected {level} band"}
    band = np.append(band, band[-1])
    ax.fill_between(edges, -band, band, step="post", **shade)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.set_xlim(edges[0], edges[-1])
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    finish(ax, title, "lag", ylabel)
    if legend:
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.2 * (high - low))
        add_legend(ax, loc="upper right", ncols=2)


def _short_name(pair: tuple[str, str]) -> str:
    """Name a pair of transforms or, where a series follows the transform, of series."""
    now, past = (name.partition(" ")[2] or _WORDS.get(name, name) for name in pair)
    return f"past {past} → {now}"


def time_axis(index: Any) -> tuple[Any, bool]:
    """Return row labels as values that matplotlib can place, and whether they are dates."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    dated = isinstance(index, pd.DatetimeIndex)
    return index if dated or pd.api.types.is_numeric_dtype(index) else np.arange(len(index)), dated


def _draw_residuals(ax: Any, data: PlotData) -> None:
    index, dated = time_axis(data.index)
    style = {"color": INK} if data.residuals.ndim == 1 else {"alpha": 0.7}
    ax.plot(index, data.residuals, linewidth=0.5 if len(index) > 500 else 0.9, **style)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.margins(x=0.005)
    finish(ax, "Standardised residuals", "" if dated else "observation", "")


def _draw_pvalues(ax: Any, data: PlotData, alpha: float) -> None:
    """Use a log scale. A p-value below its floor is a triangle there, each test in its own row."""
    floor = min(_LOWEST_PVALUE, alpha / 100)
    lowest = alpha / 10
    for place, (key, pvalues) in enumerate(data.pvalues.items()):
        below = (pvalues < floor).to_numpy()
        shown = np.where(below, floor / 1.6 ** (place % 4), pvalues)
        (line,) = ax.plot(pvalues.index, shown, "o-", markersize=3, markevery=~below, label=key)
        ax.plot(pvalues.index[below], shown[below], "v", markersize=5, color=line.get_color())
        lowest = min(lowest, np.nanmin(shown))
    ax.axhline(alpha, color=GREY, linestyle="--", linewidth=0.8)
    ax.set_yscale("log")
    ax.set_ylim(lowest / 2, 1.5)
    ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    title = "p-value by largest lag" + " (default null)" * data.other_null
    finish(ax, title, "largest lag", "p-value" + f" (▼ below {floor:g})" * int(lowest <= floor))
    columns = 4 if max(map(len, data.pvalues)) < 15 else 2
    add_legend(ax, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=columns)


def _draw_quantiles(ax: Any, data: PlotData) -> None:
    style = {"color": INK} if data.observed.ndim == 1 else {}
    ax.plot(data.expected, data.observed, "o", markersize=2.5, **style)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    title = f"Q-Q plot against the {data.density} distribution"
    finish(ax, title, "expected quantile", "observed quantile")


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
