"""The default report."""

from typing import Any

from portcheck.adapters.registry import RESULTS_CLASSES, adapt
from portcheck.nulls.base import NullDistribution
from portcheck.reporting.report import DiagnosticReport
from portcheck.statistics.questions import default_questions
from portcheck.statistics.running import run_tests


def diagnose(
    fit: Any, lags: int | None = None, *, alpha: float = 0.05, null: NullDistribution | None = None
) -> DiagnosticReport:
    """Ask whether a fitted model left anything in its residuals."""
    model = adapt(fit)
    questions = default_questions(model, lags)
    results = run_tests(list(questions.values()), model.centred(), null)
    return DiagnosticReport(dict(zip(questions, results, strict=True)), alpha)


def attach() -> None:
    """Give each supported results class a `diagnose` method, unless it has that attribute."""
    for results_class in RESULTS_CLASSES:
        if not hasattr(results_class, "diagnose"):
            results_class.diagnose = diagnose  # type: ignore[attr-defined]
