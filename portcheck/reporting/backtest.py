"""The report of a backtest."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from portcheck.reporting import plots
from portcheck.reporting.report import DiagnosticReport
from portcheck.reporting.summary import Summary

# The Basel Committee's (1996) zones: the level, the days, and the fewest exceptions of each.
_BASEL_LEVEL, _BASEL_DAYS = 0.01, 250
_ZONES = {"red": 10, "yellow": 5, "green": 0}


@dataclass(frozen=True, repr=False)
class BacktestReport(DiagnosticReport):
    """A report on forecasts of value at risk. `backtest` makes it.

    Attributes
    ----------
    level : float
        The probability of an exception.
    forecasts : DataFrame
        For each day, the ``return``, the ``var``, whether it is an ``exception``, and any ``pit``.
    """

    level: float = field(kw_only=True)
    forecasts: pd.DataFrame = field(kw_only=True, compare=False)

    @property
    def traffic_light(self) -> str | None:
        """The Basel zone of the last 250 days; None with fewer, or at a level other than 0.01."""
        if len(self.forecasts) < _BASEL_DAYS or not np.isclose(self.level, _BASEL_LEVEL):
            return None
        return next(zone for zone, fewest in _ZONES.items() if self._recent >= fewest)

    def summary(self) -> Summary:
        """Return the exceptions, the results, the verdict and the advice as a table."""
        days, index = len(self.forecasts), self.forecasts.index
        facts = [f"Days: {days}", f"Exceptions: {self._tally}"]
        if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
            facts[0] += ", {} to {}".format(*index[[0, -1]].astype(str))
        findings = [self._conclusion(), *self._advice.lines()]
        if self.traffic_light:
            findings.append(
                f"Basel traffic light: {self.traffic_light}, with {self._recent} "
                f"exception{'' if self._recent == 1 else 's'} in the last {_BASEL_DAYS} days."
            )
        table = self._table(list(self.results), "", False)
        return Summary(self._title, facts, [table], findings, self.notes + self._nulls())

    def plot(self, figsize: tuple[float, float] | None = None) -> Any:
        """Draw the returns, the forecast quantile and the exceptions, and their running count.

        Parameters
        ----------
        figsize : (float, float), optional
            The width and the height, in inches.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure. It needs the ``plot`` extra.
        """
        from scipy.stats import binom

        figure = plots.pyplot().figure(figsize=figsize or (10, 5.8), layout="constrained")
        figure.suptitle(self._title, fontweight="bold", parse_math=False)
        top, bottom = figure.subplots(2, sharex=True, height_ratios=[2, 1])
        time, dated = plots.time_axis(self.forecasts.index)
        returns, var, hits = (
            self.forecasts[name].to_numpy() for name in ("return", "var", "exception")
        )
        top.plot(time, returns, color=plots.GREY, linewidth=0.6, label="return")
        top.plot(time, var, color=plots.INK, label=f"forecast {100 * self.level:g}% quantile")
        top.plot(time[hits], returns[hits], "o", color=plots.ALERT, markersize=4, label="exception")
        plots.finish(top, f"Exceptions: {self._tally}", "", "")
        plots.add_legend(top, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
        band = binom.interval(1 - self.alpha, np.arange(1, len(hits) + 1), self.level)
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
        return figure

    @property
    def _title(self) -> str:
        return f"Backtest of the {100 * self.level:g}% value at risk: {next(iter(self)).model}"

    @property
    def _tally(self) -> str:
        hits = self.forecasts["exception"]
        return f"{hits.sum()} seen, {round(len(hits) * self.level, 2):g} expected"

    @property
    def _recent(self) -> int:
        return int(self.forecasts["exception"].iloc[-_BASEL_DAYS:].sum())
