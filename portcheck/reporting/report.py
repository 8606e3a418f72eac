"""The results of several tests on one model."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from portcheck.errors import PortcheckError
from portcheck.notes import Code, without
from portcheck.reporting.advice import MOST_NUMBERED, Advice
from portcheck.reporting.figure import PlotData, draw_report
from portcheck.reporting.result import TestResult
from portcheck.reporting.summary import Summary, Table, format_pvalue, percent, pvalue_clause

# The lines that a summary should not exceed.
_SCREEN = 24
# The looks that the full table shows of the leading question; of any other it shows one.
_MOST_SHOWN_LOOKS = 3


def holm(pvalues: ArrayLike, weights: ArrayLike = 1.0) -> np.ndarray:
    """Return Holm's (1979) adjusted p-values along the last axis, for any weights."""
    # statsmodels' multipletests runs the garbage collector, which costs more than a report.
    pvalues, weights = np.broadcast_arrays(pvalues, weights)
    ratios = pvalues / weights
    # A test's turn comes with the weights of those whose ratio is no smaller.
    later = ratios[..., None, :] >= ratios[..., None]
    scaled = ratios * (later * weights[..., None, :]).sum(axis=-1)
    return np.minimum((later * scaled[..., None]).max(axis=-2, initial=0.0), 1.0)


def _adjusted(results: Mapping[str, TestResult]) -> dict[str, float]:
    ran = {key: result.pvalue for key, result in results.items() if result.reason is None}
    adjusted = holm(list(ran.values()), [results[key].weight for key in ran])
    return dict(zip(ran, adjusted.tolist(), strict=True))


def rejections(results: Mapping[str, TestResult], alpha: float) -> list[str]:
    """Return the keys that Holm's rule rejects, in its order; the larger statistic in a tie."""
    keys = [key for key, pvalue in _adjusted(results).items() if pvalue <= alpha]
    return sorted(
        keys, key=lambda key: (results[key].pvalue / results[key].weight, -results[key].statistic)
    )


@dataclass(frozen=True, eq=False)
class Findings:
    """What a report says beyond its tests. It holds no model.

    Attributes
    ----------
    advice, events, plot_data
        The advice, the table of events, and the values of the figure.
    sample_facts, event_texts, notes
        What was tested, the sentences on the events, and the notes that belong to no test.
    """

    advice: Advice = field(default_factory=Advice)
    events: pd.DataFrame | None = None
    plot_data: PlotData | None = None
    sample_facts: Sequence[str] = ()
    event_texts: Sequence[str] = ()
    notes: Sequence[str] = ()


@dataclass(frozen=True, repr=False)
class DiagnosticReport:
    """The results of several tests on one model, and the verdict. `diagnose` makes it.

    ``report[key]`` is one `TestResult`, and iterating yields them all.

    Attributes
    ----------
    results : mapping
        Each result under its key: the name of a question or of a test.
    alpha : float
        The significance level of the verdict.
    seasons : tuple of int
        The lengths of the seasons that the default questions looked for.

    Notes
    -----
    Holm's (1979) correction multiplies the smallest of k p-values by k, the next by k - 1, and
    so on. A correct model is then rejected with probability at most `alpha`, however the tests
    depend on each other. Tests that do not apply are not counted. For a model of the mean alone,
    the default questions have the weights 0.7, 0.15, 0.075 and 0.075, so the p-value
    of ``mean`` is divided by 0.7 and not multiplied by four.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> report = pc.diagnose(nile.load().data["volume"])
    >>> report.rejected, report["mean"].lags
    (True, 10)
    >>> list(report.to_frame().index)
    ['mean', 'variance', 'asymmetry', 'nonlinearity']
    """

    results: Mapping[str, TestResult]
    alpha: float
    # The keys of the default questions. If there are any, the verdict rests on them alone.
    questions: tuple[str, ...] = field(default=(), kw_only=True)
    seasons: tuple[int, ...] = field(default=(), kw_only=True)
    series: str = field(default="", kw_only=True)
    season_text: str = field(default="", kw_only=True)
    startup: int = field(default=0, kw_only=True)
    findings: Findings = field(default_factory=Findings, kw_only=True, compare=False)

    def __getitem__(self, key: str) -> TestResult:
        if key not in self.results:
            raise KeyError(f"The report has no {key!r}. Its keys are {list(self.results)}.")
        return self.results[key]

    def __iter__(self) -> Iterator[TestResult]:
        return iter(self.results.values())

    def __len__(self) -> int:
        return len(self.results)

    def __contains__(self, item: object) -> bool:
        return item in self.results if isinstance(item, str) else item in self.results.values()

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    @cached_property
    def adjusted(self) -> dict[str, float]:
        """Holm's adjusted p-value of each test that counts toward the verdict."""
        return _adjusted({key: self[key] for key in self.questions or self.results})

    @property
    def pvalue(self) -> float:
        """The overall p-value: the smallest adjusted one. It raises if no test could run."""
        if not self.adjusted:
            reasons = dict.fromkeys(self[key].reason for key in self.questions or self.results)
            raise PortcheckError(
                f"There is no verdict, as no test could run. {' '.join(map(str, reasons))}"
            )
        return min(self.adjusted.values())

    @property
    def rejected(self) -> bool:
        """Whether the model is rejected at `alpha`. False does not show that it is right."""
        return self.pvalue <= self.alpha

    @property
    def _advice(self) -> Advice:
        return self.findings.advice

    @property
    def advice(self) -> dict[str, str]:
        """What to try for each rejected default question, under its key, in the causes' order.

        A question that passes once other causes are out says which. One that fails only then, as
        when an outlier hides a fault, gets advice too.
        """
        return dict(self._advice.by_question)

    @property
    def suggestions(self) -> list[Any]:
        """The changes to try, best first, each a `Suggestion` that can be applied to the fit.

        Alternative answers to one cause follow each other.
        """
        if self._advice.refusal:
            raise PortcheckError(self._advice.refusal)
        return list(self._advice.suggestions)

    @property
    def gain(self) -> float:
        """The predicted fall in the one-step root mean squared error, if the mean is repaired.

        It covers the first answer to each cause in the mean, and is 0 if there is none. Changes to
        the variance and the distribution, logs among them, do not count.
        """
        return self._advice.gain

    @property
    def events(self) -> pd.DataFrame:
        """The outliers, shifts, temporary changes, spells and variance breaks, strongest first.

        The columns are ``time``, ``kind``, ``size``, a ``pvalue`` that allows for the search, and
        whether the event is ``isolated`` or just what the other shocks' tails would give. They are
        worked out on first use, and are no part of the verdict.
        """
        if self.findings.events is None:
            raise PortcheckError("This report holds no residuals. Make it with diagnose().")
        return self.findings.events.copy()

    def plot(self, figsize: tuple[float, float] | None = None) -> Any:
        """Draw the residuals and their events, correlograms, seasonal means and the distribution.

        The panel behind the leading suggestion comes first. The shaded bands of the correlograms
        allow for the estimated parameters; the dashed ones are the usual bands, which do not.

        Parameters
        ----------
        figsize : tuple of float, optional
            The width and the height, in inches. By default the height follows the panels.

        Returns
        -------
        matplotlib.figure.Figure
            A new figure. It needs the ``plot`` extra.
        """
        if self.findings.plot_data is None:
            raise PortcheckError("This report holds no residuals. Make it with diagnose().")
        advice = self._advice
        lead = advice.panel, advice.causes[0].text if advice.causes else ""
        data = replace(self.findings.plot_data, against=advice.against)
        return draw_report(
            self._title, data, self.results, self.adjusted, self.alpha, *lead, figsize
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the results as a table.

        Returns
        -------
        DataFrame
            One row a test, with ``statistic``, ``pvalue``, ``adjusted``, ``verdict``, ``lags``,
            ``nobs``, ``null`` and ``notes``. ``verdict`` is "rejected" or "no evidence"; where
            ``adjusted`` is NaN, it is "not counted" or "not applicable".
        """
        rows = [
            {
                "statistic": result.statistic,
                "pvalue": result.pvalue,
                "adjusted": self.adjusted.get(key, np.nan),
                "verdict": self._verdict(key),
                "lags": result.lags,
                "nobs": result.nobs,
                "null": result.null,
                "notes": " ".join(result.notes),
            }
            for key, result in self.results.items()
        ]
        frame = pd.DataFrame(rows, index=pd.Index(list(self.results), name="test"))
        return frame.astype({"lags": "Int64"})

    def summary(self) -> Summary:
        """Return the results, the verdict and the advice as a table.

        Returns
        -------
        Summary
            It prints, shows in a notebook, and has ``as_text``, ``as_html``, ``as_latex`` and
            ``as_csv``.
        """
        counted = list(self.questions or self.results)
        others = [key for key in self.results if key not in counted]
        facts = [f"Observations: {next(iter(self)).nobs}"]
        if self.startup:
            facts[0] += (
                f" ({self.startup} start-up value{'s' if self.startup > 1 else ''} left out)"
            )
        lags = {result.lags for result in self if result.reason is None} - {None}
        if self.season_text:
            facts.append(f"Season: {self.season_text}")
        elif len(lags) == 1:
            facts.append(f"Lags: {min(lags, key=str)}")
        tables = [self._table(counted, "", len(lags) > 1)]
        appendix = [self._table(others, "Outside the verdict", len(lags) > 1)] if others else []
        # Repeated dates can void the verdict, so that note stands beside it.
        notes = without(all_notes := self.notes, Code.REPEATED_DATES)
        urgent = [note for note in all_notes if note not in notes]
        notes = (*(without(notes, Code.TAILS) if self._advice.on_tails else notes), *self._nulls())
        for most in range(MOST_NUMBERED, 0, -1):
            findings = [self._conclusion(), *urgent, *self._advice.lines(most)]
            findings += self.findings.event_texts
            brief = None
            if any(self[key].looks for key in counted):
                brief = self.findings.sample_facts or facts, [self._brief_table(most)]
            summary = Summary(self._title, facts, tables, findings, notes, brief=brief)
            if summary.as_text().count("\n") < _SCREEN:
                break
        return replace(summary, appendix=appendix)

    @property
    def _title(self) -> str:
        names = ", ".join(filter(None, [self.series, next(iter(self)).model]))
        return f"Residual diagnostics: {names}"

    def _verdict(self, key: str) -> str:
        if self[key].reason is not None:
            return "not applicable"
        if key not in self.adjusted:
            return "not counted"
        return "rejected" if self.adjusted[key] <= self.alpha else "no evidence"

    def _table(self, keys: Sequence[str], heading: str, with_lags: bool) -> Table:
        """Tabulate the tests of the verdict or, under a heading, the others."""
        last = "Null" if heading else f"Verdict at {100 * self.alpha:g}%"
        columns = [heading, "Lags", "Statistic", "p-value"]
        rows = []
        for key in keys:
            result = self[key]
            row = [key, str(result.lags or ""), *result.formatted()]
            if heading:
                row.append(self._verdict(key) if result.reason else _short_null(result.null))
            else:
                adjusted = "n/a" if result.reason else format_pvalue(self.adjusted[key])
                row += [adjusted, self._verdict(key)]
            rows.append(row)
            most = _MOST_SHOWN_LOOKS if key == next(iter(self.advice), None) else 1
            for look in result.shown(self.alpha, most if self._verdict(key) == "rejected" else 0):
                pvalue = format_pvalue(look.pvalue)
                rows.append([f"  {look.row.label}", "", "", pvalue, "", look.row.size])
        columns += [last] if heading else ["Adjusted", last]
        for row in () if with_lags else (columns, *rows):
            del row[1]
        return Table(columns, rows, [last])

    def _brief_table(self, most: int) -> Table:
        """Tabulate the verdict on each question, with the user's own looks."""
        last, rows = f"Verdict at {100 * self.alpha:g}%", []
        for key in self.questions:
            result, verdict = self[key], self._verdict(key) + self._advice.relief(key, most)
            adjusted = "n/a" if result.reason else format_pvalue(self.adjusted[key])
            rows.append([key, result.formatted()[1], adjusted, verdict])
            for look in result.shown(self.alpha, 0):
                rows.append([f"  {look.row.label}", format_pvalue(look.pvalue), "", look.row.size])
        return Table(["", "p-value", "Adjusted", last], rows, [last])

    def _conclusion(self) -> str:
        if not self.adjusted:
            return "There is no verdict, as no test could run."
        if self.rejected:
            verdict = f"The model is rejected ({pvalue_clause(self.pvalue)})."
            worth = f" Repairs would cut one-step errors by {percent(self.gain)}."
            return verdict + worth if self.gain > 0 else verdict
        return f"These tests find no evidence against the model ({pvalue_clause(self.pvalue)})."

    @property
    def notes(self) -> list[str]:
        """Each warning, or reason that a test did not run, once, with the tests it concerns."""
        ran = [key for key, result in self.results.items() if result.reason is None]
        holders: dict[str, list[str]] = {}
        for key, result in self.results.items():
            for note in result.notes:
                holders.setdefault(note, []).append(key)
        notes = [
            note if keys == ran else f"{', '.join(keys)}: {note}" for note, keys in holders.items()
        ]
        return [*notes, *self.findings.notes]

    def _nulls(self) -> list[str]:
        """Name the nulls behind the verdict, unless they are the default ones."""
        nulls: dict[str, list[str]] = {}
        for key in self.adjusted:
            if not self[key].looks or self[key].std_error is not None:
                nulls.setdefault(self[key].null, []).append(key)
        if len(nulls) <= 1:
            return [f"Null: {null_name}." for null_name in nulls]
        each = (f"{null_name} for {', '.join(keys)}" for null_name, keys in nulls.items())
        return [f"Nulls: {'; '.join(each)}."]


def _short_null(null_name: str) -> str:
    """Leave out the bracket of a long name; the result and the frame have it in full."""
    return null_name if len(null_name) <= 20 else null_name.partition("(")[0].strip()
