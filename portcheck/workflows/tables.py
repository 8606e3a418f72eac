"""Reports as the rows of one table."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from portcheck.reporting.advice import Advice
from portcheck.reporting.report import DiagnosticReport

TEXTS = ("model", "advice", "notes", "reason")
NO_ADVICE: dict[str, str | float] = {"advice": "", "kind": "", "gain": 0.0}

# The p-value of each test, then the other columns.
Row = tuple[dict[str, float], dict[str, Any]]


def report_row(report: DiagnosticReport, *, advise: bool = True) -> Row:
    """Return what a table keeps of a report."""
    first = next(iter(report))
    facts = {"pvalue": report.pvalue, "nobs": first.nobs, "model": first.model}
    facts |= advice_columns(report.findings.advice) if advise else {}
    pvalues = {key: result.pvalue for key, result in report.results.items()}
    return pvalues, facts | {"notes": " ".join(report.notes)}


def advice_columns(advice: Advice) -> dict[str, Any]:
    """Return the leading advice, the kind of the first suggestion, and the gain."""
    kind = advice.suggestions[0].kind if advice.suggestions else ""
    return {
        "advice": next(iter(advice.by_question.values()), ""),
        "gain": advice.gain,
        "kind": kind,
    }


def fill_table(labels: pd.Index, rows: Iterable[Row]) -> tuple[pd.DataFrame, list[str]]:
    """Fill a table as the rows arrive; return it and the keys of the tests."""
    count = len(labels)
    pvalues: dict[str, np.ndarray] = {}
    others = {name: np.full(count, np.nan) for name in ("pvalue", "nobs", "events", "gain")}
    others |= {name: np.full(count, "", dtype=object) for name in (*TEXTS, "kind")}
    for position, (tested, facts) in enumerate(rows):
        for key, pvalue in tested.items():
            if key not in pvalues:
                pvalues[key] = np.full(count, np.nan)
            pvalues[key][position] = pvalue
        for name, fact in facts.items():
            others[name][position] = fact
    table = pd.DataFrame(pvalues | others, index=labels)
    return table.astype({"nobs": "Int64", "events": "Int64"}), list(pvalues)
