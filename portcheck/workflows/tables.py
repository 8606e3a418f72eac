"""Reports as the rows of one table."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from portcheck.reporting.report import DiagnosticReport

TEXTS = ("model", "advice", "notes", "reason")

# The p-value of each test, then the other columns.
Row = tuple[dict[str, float], dict[str, Any]]


def report_row(report: DiagnosticReport, *, advise: bool = True) -> Row:
    """Return what a table keeps of a report."""
    first = next(iter(report))
    return {key: result.pvalue for key, result in report.results.items()}, {
        "pvalue": report.pvalue,
        "nobs": first.nobs,
        "model": first.model,
        "advice": next(iter(report.advice.values()), "") if advise else "",
        "notes": " ".join(report.notes),
    }


def fill_table(labels: pd.Index, rows: Iterable[Row]) -> tuple[pd.DataFrame, list[str]]:
    """Fill a table as the rows arrive; return it and the keys of the tests."""
    count = len(labels)
    pvalues: dict[str, np.ndarray] = {}
    others = {name: np.full(count, np.nan) for name in ("pvalue", "nobs", "events")}
    others |= {name: np.full(count, "", dtype=object) for name in TEXTS}
    for place, (tested, facts) in enumerate(rows):
        for key, pvalue in tested.items():
            if key not in pvalues:
                pvalues[key] = np.full(count, np.nan)
            pvalues[key][place] = pvalue
        for name, fact in facts.items():
            others[name][place] = fact
    table = pd.DataFrame(pvalues | others, index=labels)
    return table.astype({"nobs": "Int64", "events": "Int64"}), list(pvalues)
