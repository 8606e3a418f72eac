"""The report on one model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import pandas as pd

from portcheck.adapters.forecast_errors import ForecastErrors
from portcheck.adapters.registry import adapt
from portcheck.adapters.residuals import centred, without_startup
from portcheck.data.time_index import Period, Seasons, checked_period
from portcheck.diagnosis.events import describe, find_events
from portcheck.diagnosis.forecast_errors import ask_errors, suggest_for_errors
from portcheck.diagnosis.plot_data import gather_plot_data
from portcheck.diagnosis.questions import ask, portmanteaus
from portcheck.diagnosis.suggestions import Suggestion, advice_from, suggest
from portcheck.diagnosis.verdict import remarks
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.batch import quick_copy
from portcheck.nulls.base import NullDistribution
from portcheck.nulls.monte_carlo import MonteCarlo
from portcheck.options import significance_level, whole_number
from portcheck.reporting.deferred import Deferred
from portcheck.reporting.report import DiagnosticReport, rejections
from portcheck.reporting.result import TestResult
from portcheck.statistics.catalogue import all_tests
from portcheck.statistics.core.statistic import Statistic, check_null, run_tests
from portcheck.statistics.samples import seasons_of

Named = Literal["all", "portmanteau"]
Tests = Iterable[Statistic] | Statistic | Named | None


def diagnose(
    fit: Any,
    lags: int | None = None,
    *,
    alpha: float = 0.05,
    null: NullDistribution | None = None,
    tests: Tests = None,
    period: Period = None,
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
    tests : list of Statistic, "all" or "portmanteau", optional
        The tests to run in place of the default questions. Their keys are their names; a repeated
        name gets "#2", "#3" and so on. "all" adds every test that needs no resampling, and leaves
        the verdict with the default questions. "portmanteau" answers each question by its weighted
        Ljung-Box test alone, with equal shares, as any `null` but `MonteCarlo` does.
    period : int or tuple of int, optional
        The length of the season in rows, or of several; 1 for none. By default the model's, and
        else that of the dates.

    Returns
    -------
    DiagnosticReport
        The results, the verdict and the advice. A test that does not apply to the model is a row
        with its reason.

    Notes
    -----
    Each default question asks whether one function of today's shock can be predicted. It combines
    several looks, in ``report[key].looks``, whose p-values allow for the estimated parameters.
    One of them is a weighted Ljung-Box test, which gives the question its statistic:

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
    period, model = checked_period(period), adapt(fit)
    if isinstance(tests, list):
        results = _keyed({}, run_tests(tests, model, null))
        return _report(results, alpha, model, dict(zip(results, tests, strict=True)))
    asked, seasons = model, None
    if tests == "portmanteau" or not (null is None or isinstance(null, MonteCarlo)):
        counted = portmanteaus(model, lags)
        answered = run_tests(list(counted.values()), centred(model), null)
        answers = dict(zip(counted, answered, strict=True))
    else:
        asked = quick_copy(without_startup(model))
        counted, seasons = portmanteaus(asked, lags), seasons_of(asked, period)
        of_errors = isinstance(model, ForecastErrors)
        answers = (ask_errors if of_errors else ask)(asked, lags, period, null)  # type: ignore[arg-type]
        if (
            isinstance(model, ForecastErrors) and residuals_of(model).origin.span > 1
        ):  # no p-value by lag would hold
            counted = {}
    if tests != "all" and all(result.reason for result in answers.values()):
        raise PortcheckError(f"No question could be asked. {answers['mean'].reason}")
    further = run_tests(all_tests(lags), model, null) if tests == "all" else []
    events = _events(asked, alpha)

    def suggestions() -> list[Suggestion]:
        if seasons is None:
            return suggest(asked, answers, rejections(answers, alpha), None, None, alpha)
        if isinstance(asked, ForecastErrors):
            return suggest_for_errors(asked, answers, alpha)
        again = partial(ask, lags=lags, period=seasons.lengths)
        return suggest(asked, answers, rejections(answers, alpha), events(), again, alpha)

    suggester, results = Deferred(suggestions), dict(answers)
    if asked is not model and len(model.params):  # correlograms keep the library's own derivatives
        for key, test in counted.items():
            results[key] = replace(answers[key], source=partial(test.correlogram, model, None))
    return _report(
        _keyed(results, further),
        alpha,
        asked,
        {key: test for key, test in counted.items() if key in answers},
        questions=tuple(answers),
        event_finder=events,
        event_texts=Deferred(lambda: describe(events()) if seasons else []),
        suggester=suggester,
        seasons=() if seasons is None else seasons.lengths,
        season_text="" if seasons is None else seasons.text,
        remarks=Deferred(partial(_remarks, model, asked, seasons)),
        advisor=Deferred(lambda: advice_from(suggester())),
    )


def _events(model: ModelAdapter, alpha: float) -> Deferred[pd.DataFrame]:
    return Deferred(lambda: find_events(centred(without_startup(model)), alpha))


def _report(
    results: Mapping[str, TestResult],
    alpha: float,
    model: ModelAdapter,
    counted: Mapping[str, Statistic],
    **fields: Any,
) -> DiagnosticReport:
    """Return the report, with all that is worked out only when someone asks for it."""
    questions = "questions" in fields
    ran = {key: test for key, test in counted.items() if results[key].reason is None}
    fields.setdefault("event_finder", _events(model, alpha))

    def plot_data() -> Any:
        shown, seasons = centred(model) if questions else model, fields.get("seasons", ())
        return gather_plot_data(shown, ran, seasons, fields["event_finder"](), alpha)

    return DiagnosticReport(
        results,
        alpha,
        series=residuals_of(model).origin.series,
        startup=model.startup,
        plot_data=Deferred(plot_data),
        **fields,
    )


def _remarks(model: ModelAdapter, asked: ModelAdapter, seasons: Seasons | None) -> list[str]:
    if seasons is not None:
        return [*seasons.notes, *remarks(asked)]
    if count := without_startup(model).startup - model.startup:
        return [
            f"The first {count} of the values are out of scale with the rest, like a model's "
            f"start-up values, and can hide a fault. Pass ResidualAdapter(..., startup={count})."
        ]
    return remarks(model)


def checked_options(
    lags: int | None, alpha: float, null: NullDistribution | None, tests: Tests
) -> tuple[int | None, float, list[Statistic] | Named | None]:
    """Check the options of `diagnose`, and give `lags` to each listed test that names none."""
    lags = None if lags is None else whole_number("lags", lags, 1)
    alpha = significance_level(alpha)
    check_null(null)
    if tests is None or isinstance(tests, str):
        if tests not in (None, "all", "portmanteau"):
            raise PortcheckError(
                f'tests must be "all", "portmanteau" or a list such as [pc.LjungBox()], not '
                f"{tests!r}."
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
        if lags is not None:
            listed[place] = test._given_lags(lags)
    return lags, alpha, listed


def _keyed(keyed: dict[str, TestResult], results: Sequence[TestResult]) -> dict[str, TestResult]:
    """Add each result under its name, numbering the names that repeat."""
    for result in results:
        key, count = result.name, 1
        while key in keyed:
            count += 1
            key = f"{result.name} #{count}"
        keyed[key] = result
    return keyed
