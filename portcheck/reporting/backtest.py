"""The report of a backtest."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from portcheck.notes import Code, without
from portcheck.reporting import plots
from portcheck.reporting.report import DiagnosticReport, rejections
from portcheck.reporting.summary import Summary, Table

# The Basel Committee's (1996) zones: the level, the days, and the fewest exceptions of each.
_BASEL_LEVEL, _BASEL_DAYS = 0.01, 250
_ZONES = {"red": 10, "yellow": 5, "green": 0}
_BINS = 20


@dataclass(frozen=True, repr=False)
class BacktestReport(DiagnosticReport):
    """A report on forecasts of value at risk. `backtest` makes it.

    Attributes
    ----------
    level : float
        The probability of an exception.
    forecasts : DataFrame
        For each day, the ``return``, the ``var``, whether it is an ``exception``, and any ``pit``
        and ``es``.
    failed_refits : int
        The refits that were less likely than the last estimates, or whose variance ran away.
    """

    level: float = field(kw_only=True)
    forecasts: pd.DataFrame = field(kw_only=True, compare=False)
    failed_refits: int = field(default=0, kw_only=True)
    # The rows that each return sums, whether they are single days, and who devised each test.
    horizon: int = field(default=1, kw_only=True)
    daily: bool = field(default=True, kw_only=True)
    authors: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    # For each day with a return: 1 for an exception, 0 for none, and NaN for no forecast.
    _outcomes: pd.Series = field(kw_only=True, compare=False)

    @property
    def traffic_light(self) -> str | None:
        """The Basel zone of the last 250 days; None unless there are that many, at a level of 0.01.

        Returns over more or less than a single day have none either. A day with a return and no
        forecast counts as an exception.
        """
        enough = self.daily and len(self._outcomes) >= _BASEL_DAYS
        return _zone(self._yearly[-1]) if enough and np.isclose(self.level, _BASEL_LEVEL) else None

    def summary(self) -> Summary:
        """Return the exceptions, the results, the verdict and the advice as a table."""
        days, index = len(self.forecasts), self.forecasts.index
        facts = [f"{'Days' if self.daily else 'Rows'}: {days}", f"Exceptions: {self._tally}"]
        if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            facts[0] += ", {} to {}".format(*index[[0, -1]].astype(str))
        notes = without(every := self.notes, Code.REPEATED_DATES)
        findings = [self._conclusion(), *(note for note in every if note not in notes)]
        if rejections(self.results, self.alpha) == ["density"]:
            findings.append(
                "Only the centre of the density fails. No test of the tail, on which the value at "
                "risk rests, finds a fault."
            )
        findings += [*self._advice.lines(), *self._zones()]
        plain = self._table(list(self.results), "", False)
        rows = [[key, self.authors.get(key, ""), *cells] for key, *cells in plain.rows]
        table = Table(["", "Test", *plain.columns[1:]], rows, ["Test", *plain.words])
        return Summary(
            self._title, facts, [table], findings, [*notes, *self._nulls()], stored=[plain]
        )

    def _zones(self) -> list[str]:
        """Give the Basel zone of the last 250 days, and of the worst."""
        if not self.traffic_light:
            return []
        last, worst = int(self._yearly[-1]), int(self._yearly.max())
        text = (
            f"Basel traffic light: {self.traffic_light}, with {last} exception{'s' * (last != 1)}"
        )
        text += f" in the last {_BASEL_DAYS} days"
        if missing := self._outcomes.iloc[-_BASEL_DAYS:].isna().sum():
            text += f", of which {missing} had a return without a forecast"
        text += "."
        if worst == last:
            return [
                text + (f" No earlier {_BASEL_DAYS} were worse." if self._yearly[1:].size else "")
            ]
        end = self._outcomes.index[[self._yearly.argmax() + _BASEL_DAYS - 1]].astype(str)[0]
        return [f"{text} The worst {_BASEL_DAYS}, to {end}, were {_zone(worst)}, with {worst}."]

    def plot(self, figsize: tuple[float, float] | None = None) -> Any:
        """Draw the returns, their forecasts and exceptions, the running count, and any transforms.

        Parameters
        ----------
        figsize : (float, float), optional
            The width and the height, in inches.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure. It needs the ``plot`` extra.
        """
        figure = plots.pyplot().figure(figsize=figsize or (10, 5.8), layout="constrained")
        figure.suptitle(self._title, fontweight="bold", parse_math=False)
        has_pit = "pit" in self.forecasts
        grid = figure.add_gridspec(2, 3, height_ratios=[2, 1])
        top = figure.add_subplot(grid[0, :])
        bottom = figure.add_subplot(grid[1, : 2 if has_pit else 3], sharex=top)
        time, dated = plots.time_axis(self.forecasts.index)
        returns, var, hits = (
            self.forecasts[name].to_numpy() for name in ("return", "var", "exception")
        )
        top.plot(time, returns, color=plots.GREY, linewidth=0.6, label="return")
        top.plot(time, var, color=plots.INK, label=f"forecast {100 * self.level:g}% quantile")
        top.plot(time[hits], returns[hits], "o", color=plots.ALERT, markersize=4, label="exception")
        if "es" in self.forecasts:
            top.fill_between(
                time, var, self.forecasts["es"], label="to the shortfall", **plots.SHADE
            )
        plots.finish(top, f"Exceptions: {self._tally}", "", "")
        plots.add_legend(top, loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0)
        band = self._band(np.arange(1, len(hits) + 1), self.level)
        label = f"{100 * (1 - self.alpha):g}% of correct forecasts"
        bottom.fill_between(
            time, *band, step="post", color=plots.INK, alpha=0.14, lw=0, label=label
        )
        bottom.step(time, np.cumsum(hits), where="post", color=plots.ALERT, label="seen")
        bottom.yaxis.get_major_locator().set_params(integer=True)
        plots.finish(bottom, "Exceptions so far", "" if dated else "day", "")
        plots.add_legend(bottom, loc="upper left")
        for ax in (top, bottom):
            ax.margins(x=0.005)
        if has_pit:
            ax = figure.add_subplot(grid[1, 2])
            ax.hist(self.forecasts["pit"], _BINS, range=(0, 1), color=plots.GREY, rwidth=0.85)
            ax.axhspan(*self._band(len(hits), 1 / _BINS), **plots.SHADE)
            plots.finish(ax, "Transforms, which should be level", "", "")
        return figure

    def _band(self, days: Any, rate: float) -> Any:
        """Return the range of a right count, as if overlapping rows were all the same."""
        from scipy.stats import binom

        return self.horizon * np.array(
            binom.interval(1 - self.alpha, -(-days // self.horizon), rate)
        )

    @property
    def _title(self) -> str:
        return f"Backtest of the {100 * self.level:g}% value at risk: {next(iter(self)).model}"

    @property
    def _tally(self) -> str:
        hits = self.forecasts["exception"]
        return f"{hits.sum()} seen, {round(len(hits) * self.level, 2):g} expected"

    @property
    def _yearly(self) -> Any:
        """The exceptions in each run of 250 days, with the days that had no forecast."""
        exceptions = self._outcomes.fillna(1).astype(int)
        return np.convolve(exceptions, np.ones(_BASEL_DAYS, int), "valid")


def _zone(exceptions: int) -> str:
    return next(zone for zone, fewest in _ZONES.items() if exceptions >= fewest)
