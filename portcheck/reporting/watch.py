"""The result of `monitor`: its alarm, its summary and its figure."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from portcheck.reporting import plots
from portcheck.reporting.summary import Summary, Table, amount

# The past errors that the figure shows, unless there are more new ones.
_SHOWN = 60
CAUSES = {"level": "the level moved", "spread": "the spread moved", "shock": "a shock"}


@dataclass(frozen=True, repr=False, eq=False)
class Watch:
    """Whether new errors have left the pattern of the past ones. `monitor` makes it.

    Attributes
    ----------
    alarm : label or None
        The label of the new row at which the p-value first reached `alpha`.
    moved : {"level", "spread", "shock"} or None
        What had changed by then.
    since : label or None
        The row at which that change most likely began.
    pvalue : float
        The p-value after the last row. It allows for every earlier check, and never rises.
    alpha : float
        The chance of ever raising a false alarm.
    errors : DataFrame
        For each new row, its ``error`` and the ``pvalue`` after it.
    large : Series
        The new errors beyond five standard deviations of the past ones, in those deviations.
    """

    alarm: Any
    moved: str | None
    since: Any
    pvalue: float
    alpha: float
    errors: pd.DataFrame
    large: pd.Series = field(kw_only=True)
    past: pd.Series = field(kw_only=True)
    name: str = field(kw_only=True)
    findings: tuple[str, ...] = field(kw_only=True)
    notes: tuple[str, ...] = field(kw_only=True)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def summary(self) -> Summary:
        """Return the past and the new errors, and what moved and when, as a table.

        Returns
        -------
        Summary
            It prints, shows in a notebook, and has ``as_text``, ``as_html``, ``as_latex`` and
            ``as_csv``.
        """
        rows = [
            [name, str(each.count()), amount(each.mean(), sign=True), amount(each.abs().mean())]
            for name, each in (("past", self.past), ("new", self.errors["error"]))
        ]
        table = Table(["Errors", "Count", "Mean", "Mean size"], rows)
        facts = [f"Chance of ever raising a false alarm: {100 * self.alpha:g}%"]
        return Summary(f"Monitor: {self.name}", facts, [table], self.findings, self.notes)

    def plot(self, figsize: tuple[float, float] | None = None) -> Any:
        """Draw the last past errors and the new ones, and the p-value after each.

        Parameters
        ----------
        figsize : (float, float), optional
            The width and the height, in inches.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure. It needs the ``plot`` extra.
        """
        figure = plots.pyplot().figure(figsize=figsize or (10, 5.4), layout="constrained")
        figure.suptitle(f"Monitor: {self.name}", fontweight="bold", parse_math=False)
        top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 1])
        past, new = self.past.iloc[-max(_SHOWN, len(self.errors)) :], self.errors
        labels = past.index.append(new.index)
        time, dated = plots.time_axis(labels if labels.is_unique else pd.RangeIndex(len(labels)))
        before, after = time[: len(past)], time[len(past) :]
        top.axhspan(*self.past.quantile([0.025, 0.975]), label="95% of past errors", **plots.SHADE)
        top.plot(before, past, color=plots.GREY, linewidth=0.8, label="past")
        top.plot(after, new["error"], ".-", color=plots.INK, linewidth=0.8, label="new")
        bottom.semilogy(after, new["pvalue"], ".-", color=plots.INK, linewidth=0.8)
        bottom.axhline(self.alpha, color=plots.GREY, linestyle="--", linewidth=0.8)
        bottom.set_ylim(self.alpha**2, 1.5)
        if self.moved is not None:
            at = after[np.argmax(new["pvalue"] <= self.alpha)]
            for ax in (top, bottom):
                ax.axvline(at, color=plots.ALERT, label=f"alarm: {CAUSES[self.moved]}")
        plots.finish(top, "Errors", "", "")
        plots.add_legend(top, loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0)
        plots.finish(bottom, "p-value so far", "" if dated else "row", "")
        return figure
