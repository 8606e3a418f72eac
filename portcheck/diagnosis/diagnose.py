"""The report on one model."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any, Literal

from portcheck.adapters.registry import RESULTS_CLASSES, adapt
from portcheck.diagnosis.advice import advise
from portcheck.diagnosis.evidence import gather_evidence, gather_plot_data, season_notes
from portcheck.diagnosis.questions import default_questions
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter
from portcheck.nulls.base import NullDistribution
from portcheck.options import significance_level, whole_number
from portcheck.reporting.deferred import Deferred
from portcheck.reporting.report import DiagnosticReport, rejections
from portcheck.reporting.result import TestResult
from portcheck.statistics.catalogue import all_tests
from portcheck.statistics.core.lagged import LagStatistic
from portcheck.statistics.core.statistic import Statistic, check_null, run_tests

Tests = Iterable[Statistic] | Statistic | Literal["all"] | None


def diagnose(
    fit: Any,
    lags: int | None = None,
    *,
    alpha: float = 0.05,
    null: NullDistribution | None = None,
    tests: Tests = None,
) -> DiagnosticReport:
    """Ask whether a fitted model left anything in its residuals, and what.

    Importing portcheck makes this the method ``fit.diagnose()`` of statsmodels and arch results.

    Parameters
    ----------
    fit : object
        A statsmodels or arch result, an adapter, or a series to test as white noise.
    lags : int, optional
        The largest lag, for each test that names none. The default is 10, or two seasons; at
        least three more than the ARMA coefficients; and at most a fifth of the observations.
    alpha : float, optional
        The significance level of the verdict.
    null : NullDistribution, optional
        The distribution that gives the p-value, for each test that names none.
    tests : list of Statistic or "all", optional
        The tests to run in place of the default questions. Their keys are their names; a repeated
        name gets "#2", "#3" and so on. "all" adds every test that needs no resampling, and leaves
        the verdict with the default questions.

    Returns
    -------
    DiagnosticReport
        The results, the verdict and the advice. A test that does not apply to the model is a row
        with its reason.

    Notes
    -----
    Each default question is a weighted Ljung-Box test on the correlations of one function of the
    standardised residuals with another in the past. Its p-value allows for the estimated
    parameters.

    ================  =====  =====  ===============================================
    key               now    past   asks
    ================  =====  =====  ===============================================
    ``mean``          level  level  Is linear predictability left?
    ``variance``      size   size   Is volatility clustering left?
    ``asymmetry``     size   level  Does the sign of past shocks move volatility?
    ``nonlinearity``  level  size   Does the size of past shocks move the mean?
    ================  =====  =====  ===============================================

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> from statsmodels.tsa.arima.model import ARIMA
    >>> flow = nile.load().data["volume"].to_numpy() / 100
    >>> ARIMA(flow, order=(0, 1, 0)).fit().diagnose().rejected
    True
    >>> fit = ARIMA(flow, order=(1, 1, 1)).fit()
    >>> fit.diagnose().rejected
    False
    >>> fit.diagnose(tests=[pc.LjungBox(), pc.McLeodLi(5)])["LjungBox"].null
    'chi-square(8)'
    """
    lags, alpha, tests = checked_options(lags, alpha, null, tests)
    model = adapt(fit)
    if isinstance(tests, list):
        tested, questions = model, {}
        results = _keyed({}, run_tests(tests, model, null))
        counted = dict(zip(results, tests, strict=True))
    else:
        tested = model._centred()
        counted = questions = default_questions(tested, lags)
        further = all_tests(lags) if tests == "all" else []
        answers, others = _run_both(list(questions.values()), tested, further, model, null)
        results = _keyed(dict(zip(questions, answers, strict=True)), others)
    ran = {key: test for key, test in counted.items() if results[key].reason is None}
    if tests is None and not ran:
        raise PortcheckError(f"No question could be asked. {answers[0].reason}")
    answered = {key: results[key] for key in questions}
    return DiagnosticReport(
        results,
        alpha,
        questions=tuple(questions),
        startup=model.startup,
        remarks=Deferred(partial(season_notes, model, list(ran.values()))),
        advisor=Deferred(partial(_advice, tested, answered, alpha)),
        plot_data=Deferred(partial(gather_plot_data, tested, ran, null, bool(questions))),
    )


def _advice(model: ModelAdapter, answers: dict[str, TestResult], alpha: float) -> dict[str, str]:
    found = {key: answers[key].correlogram for key in rejections(answers, alpha)}
    shown = {key: each for key, each in found.items() if each is not None}
    return advise(gather_evidence(model, shown))


def checked_options(
    lags: int | None, alpha: float, null: NullDistribution | None, tests: Tests
) -> tuple[int | None, float, list[Statistic] | Literal["all"] | None]:
    """Check the options of `diagnose`, and give `lags` to each listed test that names none."""
    lags = None if lags is None else whole_number("lags", lags, 1)
    alpha = significance_level(alpha)
    check_null(null)
    if tests is None or isinstance(tests, str):
        if tests not in (None, "all"):
            raise PortcheckError(
                f'tests must be "all" or a list such as [pc.LjungBox()], not {tests!r}.'
            )
        return lags, alpha, tests
    listed = list(tests) if isinstance(tests, Iterable) else [tests]
    if not listed:
        raise PortcheckError("tests is empty. Name a test, or leave it out for the default ones.")
    for place, test in enumerate(listed):
        if not isinstance(test, Statistic):
            raise TypeError(
                f"tests must hold statistics such as pc.LjungBox(), with brackets, not {test!r}."
            )
        if lags is not None and isinstance(test, LagStatistic) and test.lags is None:
            listed[place] = test.with_lags(lags)
    return lags, alpha, listed


def _run_both(
    questions: list[Statistic],
    centred: ModelAdapter,
    further: list[Statistic],
    model: ModelAdapter,
    null: NullDistribution | None,
) -> tuple[list[TestResult], list[TestResult]]:
    """Run both lists, in one call if they test one model, so that they share any draws."""
    if centred is not model:
        answers = run_tests(questions, centred, null)
        return answers, run_tests(further, model, null) if further else []
    results = run_tests(questions + further, model, null)
    return results[: len(questions)], results[len(questions) :]


def _keyed(keyed: dict[str, TestResult], results: Sequence[TestResult]) -> dict[str, TestResult]:
    """Add each result under its name, numbering the names that repeat."""
    for result in results:
        key, count = result.name, 1
        while key in keyed:
            count += 1
            key = f"{result.name} #{count}"
        keyed[key] = result
    return keyed


def attach() -> None:
    """Give each supported results class a `diagnose` method, unless it has that attribute."""
    results_class: Any
    for results_class in RESULTS_CLASSES:
        if not hasattr(results_class, "diagnose"):
            results_class.diagnose = diagnose
