"""The result of one test."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from typing import Any, ClassVar, NamedTuple

import pandas as pd

from portcheck.errors import PortcheckError
from portcheck.reporting import plots
from portcheck.reporting.correlogram import Correlogram
from portcheck.reporting.deferred import Deferred
from portcheck.reporting.summary import Summary, Table, format_number, format_pvalue, pvalue_clause

_MOST_DETAIL_ROWS = 40


class LookRow(NamedTuple):
    """A look's name and the size of what it found, in words. A user's look is `always` shown."""

    label: str
    size: str
    always: bool


@dataclass(frozen=True)
class TestResult:
    """The result of one test.

    Attributes
    ----------
    name : str
        The name of the test.
    statistic, pvalue : float
        Both are NaN only in a report's row for a test that does not apply; see `reason`.
    lags : int or None
        The largest lag, if the test has lags.
    nobs : int
        The number of observations tested.
    null : str
        The distribution that gave the p-value.
    notes : tuple of str
        Warnings about the fit or the null.
    model : str
        The name of the model.
    reason : str or None
        Why the test does not apply, if it does not.
    std_error : float or None
        The simulation error of a simulated p-value.
    details : mapping
        Further values that the test gives.
    looks : mapping
        For a default question, the result of each look that its p-value combines.
    leading : str or None
        The key of the look that contributes most.
    weight, share : float
        Two names for its weight, relative to those of the results that it is combined with.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> result = pc.LjungBox(3).test(nile.load().data["volume"].diff())
    >>> round(result.statistic, 2), result.lags, result.null
    (16.77, 3, 'chi-square(3)')
    >>> result.correlations["correlation"].round(2).tolist()
    [-0.4, -0.04, 0.03]
    """

    __test__: ClassVar[bool] = False

    name: str
    statistic: float
    pvalue: float
    lags: int | None
    nobs: int
    null: str
    notes: tuple[str, ...] = ()
    model: str = ""
    reason: str | None = None
    std_error: float | None = None
    details: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)
    source: Callable[[], Correlogram | None] | None = field(default=None, repr=False, compare=False)
    looks: Mapping[str, "TestResult"] = field(default_factory=dict, repr=False, compare=False)
    leading: str | None = field(default=None, repr=False, compare=False)
    weight: float = field(default=1.0, repr=False, compare=False)
    row: LookRow = field(default=LookRow("", "", False), repr=False, compare=False)
    # Another name for the weight. `dataclasses.replace` passes both names, so the former value
    # tells which of them was changed.
    share: float = field(default=1.0, repr=False, compare=False, kw_only=True)
    _former_weight: float = field(default=1.0, repr=False, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        weight = self.weight if self.share == self._former_weight else self.share
        vars(self).update(weight=weight, share=weight, _former_weight=weight)
        if self.source is not None and not isinstance(self.source, Deferred):
            object.__setattr__(self, "source", Deferred(self.source))

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @property
    def correlogram(self) -> Correlogram | None:
        """The correlations behind the statistic, if it has any, worked out on first use."""
        return None if self.source is None else self.source()

    @property
    def correlations(self) -> pd.DataFrame:
        """The correlations behind the statistic, one row a lag.

        The columns are ``correlation``; ``partial``, for autocorrelations only; ``std_error``,
        which allows for the estimated parameters and serves both; the 95% band around zero,
        ``lower`` to ``upper``; and ``usual_band``, which is 1.96 over the root of n. A test of
        several pairs of transforms has the index (now, past, lag). A test that rests on no
        correlations raises `PortcheckError`.
        """
        return self._required_correlogram().to_frame()

    def summary(self) -> Summary:
        """Return the result as a table.

        Returns
        -------
        Summary
            It prints, shows in a notebook, and has ``as_text``, ``as_html``, ``as_latex`` and
            ``as_csv``.
        """
        title = f"{self.name}: {self.model}" if self.model else self.name
        facts = [f"Observations: {self.nobs}"]
        if self.lags is not None:
            facts.append(f"Lags: {self.lags}")
        row = [*self.formatted(), self.null]
        tables = [Table(["Statistic", "p-value", "Null"], [row], ["Null"])]
        tables += _detail_tables(self.details)
        if self.looks:
            rows = [
                [look.row.label, *look.formatted(), look.row.size] for look in self.looks.values()
            ]
            tables.append(Table(["Look", "Statistic", "p-value", "Size"], rows, ["Size"]))
        notes = list(self.notes)
        if self.std_error is not None:
            notes.insert(0, f"The simulated p-value has a standard error of {self.std_error:.2g}.")
        return Summary(title, facts, tables, notes=notes)

    def plot(self, ax: Any = None) -> Any:
        """Draw the correlations, with their corrected 95% band beside the usual one.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default on a new figure.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the axes.
        """
        correlogram = self._required_correlogram()
        if ax is None:
            ax = plots.pyplot().figure(figsize=(6.4, 3.4), layout="constrained").add_subplot()
        plots.draw_correlogram(ax, f"{self.name}: {pvalue_clause(self.pvalue)}", correlogram, 0.05)
        return ax.figure

    def formatted(self) -> tuple[str, str]:
        """Return the statistic and the p-value as summaries show them."""
        if self.reason is not None:
            return "n/a", "n/a"
        return format_number(self.statistic), format_pvalue(self.pvalue)

    def refused(self, reason: str) -> "TestResult":
        """Return the row of the same test where it does not apply."""
        facts = self.lags, self.nobs, "none", (reason,), self.model, reason
        return TestResult(self.name, math.nan, math.nan, *facts)

    def shown(self, alpha: float, most: int) -> list["TestResult"]:
        """Return the `most` clearest looks that reject at `alpha`, and any of the user's."""
        ranked = sorted(
            self.looks.items(), key=lambda pair: (pair[0] != self.leading, pair[1].pvalue)
        )
        clear = [key for key, look in ranked if key == self.leading or look.pvalue <= alpha][:most]
        return [look for key, look in ranked if key in clear or look.row.always]

    def _required_correlogram(self) -> Correlogram:
        if self.reason is not None:
            raise PortcheckError(f"{self.name} did not run. {self.reason}")
        if (correlogram := self.correlogram) is None:
            raise PortcheckError(
                f"{self.name} does not rest on the correlations of one series, so it has no "
                "correlogram. Use a portmanteau test such as LjungBox for that."
            )
        return correlogram


def _detail_tables(details: Mapping[str, Any]) -> list[Table]:
    """Show single values together, and each mapping of {row: {column: value}} as a table."""
    singles = [
        [str(name), _detail(name, value)]
        for name, value in details.items()
        if isinstance(value, Real | str)
    ]
    tables = [Table(["Detail", "Value"], singles)] if singles else []
    for name, rows in details.items():
        nested = isinstance(rows, Mapping) and all(isinstance(r, Mapping) for r in rows.values())
        if nested and 0 < len(rows) <= _MOST_DETAIL_ROWS:
            columns = list(dict.fromkeys(column for row in rows.values() for column in row))
            cells = [
                [str(label), *(_detail(column, row.get(column, "")) for column in columns)]
                for label, row in rows.items()
            ]
            tables.append(Table([str(name), *map(str, columns)], cells))
    return tables


def _detail(name: str, value: Any) -> str:
    if isinstance(value, Integral) or not isinstance(value, Real):
        return str(value)
    return (format_pvalue if str(name).endswith("pvalue") else format_number)(float(value))
