"""The figure of a report: which panels it has, in what order, and how each is drawn."""

import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from portcheck.errors import PortcheckError
from portcheck.reporting.correlogram import Correlogram
from portcheck.reporting.plots import (
    ALERT,
    GREY,
    INK,
    SHADE,
    add_legend,
    draw_correlogram,
    finish,
    make_room,
    pyplot,
    time_axis,
)
from portcheck.reporting.result import TestResult
from portcheck.reporting.summary import pvalue_clause

_WIDTH, _ROW_HEIGHT = 10.0, 2.25
_MOST_SERIES, _MOST_DATED_EVENTS, _MOST_TICKS, _MOST_GROUPS = 8, 5, 12, 31
_MARKERS = {"outlier": "o", "temporary_change": "s", "seasonal_shift": "^", "spell": "D"}
_LINES = {"level_shift": "-", "variance_break": "--"}


class Mark(NamedTuple):
    """An event, at a row of the series, with its time as it is written."""

    row: int
    kind: str
    time: str
    isolated: bool


class Histogram(NamedTuple):
    """The density in each bin, the assumed one on an even grid, and the count beyond the edges."""

    edges: np.ndarray
    heights: np.ndarray
    curve: np.ndarray
    beyond: int


class Quantiles(NamedTuple):
    """Quantiles of the assumed distribution and of the residuals, with a band for each."""

    expected: np.ndarray
    observed: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


class Season(NamedTuple):
    """The mean shock and absolute shock at each position in a season, less their overall means."""

    period: int
    names: tuple[str, ...]
    means: np.ndarray
    sizes: np.ndarray
    counts: np.ndarray


class Against(NamedTuple):
    """A value for each row, or NaN, to draw its residual against; `ticks` name some values."""

    label: str
    values: np.ndarray
    ticks: Mapping[float, str] = {}


@dataclass(frozen=True, eq=False)
class PlotData:
    """What a report's figure shows besides the results.

    Attributes
    ----------
    index, residuals : array_like
        The label and the standardised residual of every row; NaN if it was not tested.
    names : tuple of str
        The name of each series, if there are several.
    density : str
        The name of the distribution that the model assumes.
    periods, seasons : tuple
        The lengths of the seasons in play, and the patterns of those that can be drawn.
    longer : Correlogram or None
        That of the mean, where it should reach further than its test's.
    against : Against or None
        The calendar effect or the regressor that leads the advice.
    """

    index: Any
    residuals: np.ndarray
    names: tuple[str, ...]
    marks: tuple[Mark, ...]
    density: str
    histogram: Histogram
    quantiles: Quantiles
    periods: tuple[int, ...]
    seasons: tuple[Season, ...]
    longer: Correlogram | None
    against: Against | None = None


def draw_report(
    title: str,
    data: PlotData,
    results: Mapping[str, TestResult],
    adjusted: Mapping[str, float],
    alpha: float,
    lead: str,
    suggestion: str,
    figsize: tuple[float, float] | None = None,
) -> Any:
    """Draw the `lead` panel, which shows the `suggestion`, then the residuals and the rest."""
    panels = _panels(data, results, adjusted, alpha, lead)
    lead = lead if lead in panels else "residuals"
    rows = [["quantiles", "histogram"] if lead == "quantiles" else [lead]]
    rows += [] if lead == "residuals" else [["residuals"]]
    rest = [key for key in panels if not any(key in row for row in rows)]
    if len(rest) % 2 and len(rest) > 1 and "quantiles" in rest:
        rest, last = rest[:-3], [rest[-3:]]
    else:
        last = []
    rows += [rest[first : first + 2] for first in range(0, len(rest), 2)] + last
    tall = 1 + 0.12 * min(len(data.names), _MOST_SERIES)
    heights = [1.0 if "quantiles" in row else tall for row in rows]
    size = _checked(figsize) or (_WIDTH, 0.7 + _ROW_HEIGHT * sum(heights))
    figure = pyplot().figure(figsize=size, layout="constrained")
    heading = figure.suptitle(title, fontweight="bold", parse_math=False)
    if suggestion:
        lines = _wrapped(suggestion, int(13 * size[0]) + 5)
        style = {"ha": "center", "va": "top", "color": ALERT, "fontsize": 9.5, "parse_math": False}
        heading.set_text(title + "\n" * len(lines))  # the layout leaves room for these lines
        figure.text(0.5, 1 - 0.28 / size[1], "\n".join(lines), **style)
    strips = figure.subfigures(len(rows), squeeze=False, height_ratios=heights)[:, 0]
    for strip, row in zip(strips, rows, strict=True):
        for ax, key in zip(strip.subplots(1, len(row), squeeze=False)[0], row, strict=True):
            ax.set_label(key)
            panels[key](ax)
    return figure


def _wrapped(text: str, width: int) -> list[str]:
    """Break a long suggestion between the finding and what to try, and then where it must."""
    parts = [text] if len(text) <= width else text.replace(": try", ":\ntry", 1).split("\n")
    wrap = partial(textwrap.wrap, width=width, max_lines=2, placeholder=" ...")
    return [line for part in parts for line in wrap(part)]


def _checked(figsize: Any) -> tuple[float, float] | None:
    if figsize is None:
        return None
    size = np.asarray(figsize)
    if size.shape != (2,) or size.dtype.kind not in "fiu" or not (0 < size.min() < np.inf):
        raise PortcheckError(
            f"figsize must be a width and a height in inches, such as (10, 8), not {figsize!r}."
        )
    return float(size[0]), float(size[1])


def _panels(
    data: PlotData,
    results: Mapping[str, TestResult],
    adjusted: Mapping[str, float],
    alpha: float,
    lead: str,
) -> dict[str, Callable[[Any], None]]:
    """Return how to draw each panel. The two rarer questions have one only if they fail."""
    drifts = adjusted.get("mean", 1) <= alpha and lead == "residuals"
    panels: dict[str, Callable[[Any], None]] = {"residuals": partial(_draw_path, data, drifts)}
    for key, pvalue in adjusted.items():
        if key in ("asymmetry", "nonlinearity") and pvalue > alpha and key != lead:
            continue
        if (found := (key == "mean" and data.longer) or results[key].correlogram) is not None:
            verdict = "rejected" if pvalue <= alpha else "no evidence"
            panels[key] = partial(
                draw_correlogram,
                title=f"{key}: {verdict} (adjusted {pvalue_clause(pvalue)})",
                found=found,
                alpha=alpha,
                legend=key == lead if lead in adjusted else len(panels) == 1,
                seasons=data.periods if key in ("mean", "variance") else (),
            )
    if data.against is not None and data.residuals.ndim == 1:
        panels["against"] = partial(_draw_against, data.against, data.residuals)
    for season in data.seasons:
        panels[f"means {season.period}"] = partial(_draw_season, season, False, alpha)
        if lead == f"sizes {season.period}":
            panels[lead] = partial(_draw_season, season, True, alpha)
    panels["histogram"] = partial(_draw_histogram, data)
    panels["quantiles"] = partial(_draw_quantiles, data, alpha)
    return panels


def _draw_path(data: PlotData, drifts: bool, ax: Any) -> None:
    """Draw the residuals over time; several series go in strips, one above the other."""
    (index, dated), values = time_axis(data.index), data.residuals
    style: dict[str, Any] = {"linewidth": 0.5 if len(index) > 500 else 0.9}
    known = np.pad(np.isfinite(values).reshape(len(index), -1)[:, 0], 1)
    alone = known[1:-1] & ~known[2:] & ~known[:-2]  # a value between two gaps has no line
    style |= {"marker": ".", "markersize": 2.5, "markevery": alone}
    title = "Standardised residuals"
    if values.ndim == 1:
        ax.plot(index, values, color=INK, **style)
        ax.axhline(0, color=GREY, linewidth=0.6)
        if drifts:
            ax.plot(
                index, _running_mean(values), color="black", linewidth=1.4, label="running mean"
            )
        _draw_marks(ax, data, index)
    else:
        shown = values[:, :_MOST_SERIES]
        offsets = -np.arange(shown.shape[1]) * min(2 * np.nanmax(np.abs(shown)), 10)
        ax.plot(index, shown + offsets, **style)
        ax.set_yticks(offsets, data.names[:_MOST_SERIES], parse_math=False)
        ax.grid(axis="y", linewidth=0.6)
        if len(data.names) > _MOST_SERIES:
            title += f" of the first {_MOST_SERIES} of {len(data.names)} series"
    ax.margins(x=0.01)
    if dated:
        from matplotlib.dates import ConciseDateFormatter

        ax.xaxis.set_major_formatter(
            ConciseDateFormatter(ax.xaxis.get_major_locator(), getattr(index, "tz", None))
        )
    finish(ax, title, "" if dated else "observation", "")
    if ax.get_legend_handles_labels()[0]:
        add_legend(ax, loc="lower right", bbox_to_anchor=(1, 1), ncols=6, borderaxespad=0)


def _running_mean(values: np.ndarray) -> np.ndarray:
    """Average over an eighth of the series, passing over gaps."""
    from scipy.ndimage import uniform_filter1d

    known = np.isfinite(values)
    sums, counts = uniform_filter1d(
        np.array([np.where(known, values, 0), known]), len(values) // 16 * 2 + 1, mode="constant"
    )
    return np.divide(sums, counts, out=np.full(len(values), np.nan), where=known)


def _draw_marks(ax: Any, data: PlotData, index: Any) -> None:
    """Mark isolated events in red, and date the strongest; mark the others in grey."""
    if any(mark.isolated for mark in data.marks):
        make_room(ax, 0.12)
    named, dated = set(), list[int]()
    for mark in sorted(data.marks, key=lambda mark: not mark.isolated):
        colour, name = ALERT if mark.isolated else GREY, mark.kind.replace("_", " ")
        style = {"color": colour, "label": None if name in named else name}
        named.add(name)
        time, value = index[mark.row], np.nan_to_num(data.residuals[mark.row])
        if mark.kind in _LINES:
            ax.axvline(time, linestyle=_LINES[mark.kind], linewidth=1.1, **style)
        else:
            ax.plot([time], [value], _MARKERS[mark.kind], markersize=7, fillstyle="none", **style)
        room = len(index) * (len(mark.time) + 2) / 130
        apart = all(abs(mark.row - row) > room for row in dated)
        if mark.isolated and apart and len(dated) < _MOST_DATED_EVENTS:
            dated.append(mark.row)
            side = -1 if mark.row > len(index) - room else 1
            ax.annotate(
                mark.time,
                (time, 0.95 if mark.kind in _LINES else value),
                xycoords=("data", "axes fraction" if mark.kind in _LINES else "data"),
                xytext=(6 * side, 0),
                textcoords="offset points",
                ha="left" if side > 0 else "right",
                va="center",
                color=colour,
                fontsize=8.5,
                parse_math=False,
            )


def _draw_season(season: Season, of_sizes: bool, alpha: float, ax: Any) -> None:
    values, positions = season.sizes if of_sizes else season.means, np.arange(len(season.names))
    band = -special.ndtri(alpha / 2) / np.sqrt(np.append(season.counts, season.counts[-1]))
    ax.fill_between(np.arange(len(band)) - 0.5, -band, band, step="post", **SHADE)
    ax.bar(positions, values, 0.7, color=np.where(np.abs(values) > band[:-1], ALERT, INK))
    ax.axhline(0, color=GREY, linewidth=0.6)
    names = np.array(season.names)
    ticks = positions[np.append(True, names[1:] != names[:-1])]
    most = _MOST_TICKS if max(map(len, names)) < 4 else _MOST_TICKS // 2
    if ax.get_subplotspec().get_gridspec().ncols > 2:
        most //= 2
    ticks = ticks[:: 1 if len(ticks) <= 7 else -(-len(ticks) // most)]
    ax.set_xticks(ticks, names[ticks])
    ax.set_xlim(-0.5, len(positions) - 0.5)
    what = "size of shock" if of_sizes else "residual"
    finish(ax, f"Mean {what} by season ({season.period})", "", "")


def _draw_against(against: Against, residuals: np.ndarray, ax: Any) -> None:
    """Draw the residuals, and their mean at each value or in each of some equal groups."""
    known = np.isfinite(against.values) & np.isfinite(residuals)
    x, y = against.values[known], residuals[known]
    ax.plot(x, y, ".", color=INK, alpha=0.6 if len(x) < 500 else 0.25, markersize=4)
    values, groups = np.unique(x, return_inverse=True)
    if many := len(values) > _MOST_GROUPS:
        groups = np.argsort(np.argsort(x)) * min(_MOST_GROUPS, len(x) // 10) // len(x)
    means = (np.bincount(groups, each) / np.bincount(groups) for each in (x, y))
    ax.plot(*means, "o-" if many else "o", color=ALERT, markersize=4, label="mean")
    ax.axhline(0, color=GREY, linewidth=0.6)
    if against.ticks:
        width = 130 // len(against.ticks)
        names = [textwrap.fill(name, max(width, 9), max_lines=3) for name in against.ticks.values()]
        slant = {"rotation": 90, "fontsize": 6} if width < 9 else {"fontsize": 8}
        ax.set_xticks([*against.ticks], names, parse_math=False, **slant)
    finish(ax, f"Standardised residuals against {against.label}", "", "")
    add_legend(ax, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0)


def _draw_histogram(data: PlotData, ax: Any) -> None:
    edges, heights, curve, beyond = data.histogram
    ax.stairs(heights, edges, fill=True, color=INK, alpha=0.45)
    points = np.linspace(edges[0], edges[-1], len(curve))
    ax.plot(points, curve, color="black", linewidth=1.1)
    label = "standardised residual, all series" if data.names else "standardised residual"
    label += f" ({beyond} off the scale)" if beyond else ""
    finish(ax, f"Histogram and {data.density} density", label, "")


def _draw_quantiles(data: PlotData, alpha: float, ax: Any) -> None:
    expected, observed, lower, upper = data.quantiles
    if data.names:
        names = data.names[:_MOST_SERIES]
        ax.plot(expected, observed[:, : len(names)], "o", markersize=2, label=list(names))
        add_legend(ax, loc="upper left", ncols=1 + (len(names) > 4), handletextpad=0)
    else:
        ax.plot(expected, observed, "o", markersize=2.5, color=INK)
    ax.fill_between(expected, lower, upper, **SHADE)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    title = f"Q-Q plot with {100 * (1 - alpha):g}% band"
    finish(ax, title, f"{data.density} quantile", "observed quantile")
