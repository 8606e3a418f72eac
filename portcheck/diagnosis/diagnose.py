"""The report on one model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from portcheck.adapters.forecast_errors import ForecastErrors
from portcheck.adapters.registry import adapt
from portcheck.adapters.residuals import centred, without_startup
from portcheck.data.time_index import Period, Seasons
from portcheck.diagnosis import tuning
from portcheck.diagnosis.events import describe, find_events
from portcheck.diagnosis.forecast_errors import questions_for_errors
from portcheck.diagnosis.options import Tests, checked_options, takes_looks
from portcheck.diagnosis.plot_data import gather_plot_data
from portcheck.diagnosis.questions import Question, ask, portmanteaus, questions_for
from portcheck.diagnosis.selection import select_causes
from portcheck.diagnosis.suggestions import advise
from portcheck.errors import PortcheckError
from portcheck.looks.look import Look
from portcheck.looks.samples import sample_of
from portcheck.looks.unasked import distribution_notes
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.batch import quick_copy
from portcheck.nulls.base import NullDistribution, or_reason
from portcheck.nulls.monte_carlo import MonteCarlo
from portcheck.reporting.deferred import Deferred
from portcheck.reporting.report import Advice, DiagnosticReport, rejections
from portcheck.reporting.result import TestResult
from portcheck.statistics.catalogue import all_tests
from portcheck.statistics.core.statistic import Statistic, run_tests


def diagnose(
    fit: Any,
    lags: int | None = None,
    *,
    alpha: float = 0.05,
    null: NullDistribution | None = None,
    tests: Tests = None,
    period: Period = None,
    looks: Iterable[Look] | Look = (),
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
        Ljung-Box test alone, with equal weights, as any `null` but `MonteCarlo` does.
    period : int or tuple of int, optional
        The length of the season in rows, or of several; 1 for none. By default the model's, and
        else that of the dates.
    looks : list of Look, optional
        Further looks, which join the default questions and get advice as the built-in ones do.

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
    options = checked_options(lags, alpha, null, tests, period, looks)
    model = adapt(fit)
    if takes_looks(options["tests"], null):
        return _by_looks(model, **options)
    unused = "period= plays no part in these p-values: only the default looks use a season."
    notes = [unused] if period else []
    if not isinstance(listed := options["tests"], list):
        return _by_portmanteaus(model, notes, **options)
    results = _keyed({}, run_tests(listed, model, null))
    shown = dict(zip(results, listed, strict=True))
    return _report(results, options["alpha"], model, shown, remarks=partial(list, notes))


def _by_looks(
    given: ModelAdapter,
    lags: int | None,
    alpha: float,
    period: Period,
    null: MonteCarlo | None,
    tests: Tests,
    looks: Sequence[Look],
) -> DiagnosticReport:
    """Answer each question by its looks. The explanation is worked out when someone asks."""
    model = quick_copy(without_startup(given))
    seasons, span = _seasons(model, period), residuals_of(model).origin.span
    if null is not None and span > 1:
        raise PortcheckError("MonteCarlo cannot draw errors that overlap. Leave null out.")
    questions = _questions(model, lags, seasons, looks)
    answers = ask(questions, sample_of(model, seasons.lengths, span), null)
    shown = {key: each.portmanteau for key, each in questions.items() if span == 1}
    results = _with_further(answers, given, tests, lags, null)
    if model is not given and len(given.params):  # correlograms keep the library's own derivatives
        for key, test in shown.items():
            results[key] = replace(answers[key], source=partial(test.correlogram, given, None))
    unused = [
        f"The look {each.key} was left out, as this model has no {each.question} question."
        for each in looks
        if each.question not in answers
    ]
    events = _events(model, alpha)
    advisor = Deferred(lambda: _advice(model, questions, answers, events(), alpha))
    return _report(
        results,
        alpha,
        model,
        shown,
        questions=tuple(answers),
        seasons=seasons.lengths,
        season_text=seasons.text,
        advisor=advisor,
        event_finder=events,
        event_texts=Deferred(lambda: describe(events(), _named(advisor))),
        remarks=Deferred(lambda: [*seasons.notes, *unused, *distribution_notes(model)]),
    )


def _by_portmanteaus(
    model: ModelAdapter,
    notes: Sequence[str],
    lags: int | None,
    alpha: float,
    period: Period,
    null: NullDistribution | None,
    tests: Tests,
    looks: Sequence[Look],
) -> DiagnosticReport:
    """Answer each question by its weighted Ljung-Box test. The advice still comes from looks."""
    shown, seasons = portmanteaus(model, lags), _seasons(model, period)
    answers = dict(zip(shown, run_tests([*shown.values()], centred(model), null), strict=True))
    questions = partial(_questions, model, lags, seasons, looks)
    return _report(
        _with_further(answers, model, tests, lags, null),
        alpha,
        model,
        shown,
        questions=tuple(answers),
        advisor=Deferred(lambda: _advice(model, questions(), answers, None, alpha)),
        remarks=Deferred(lambda: [*notes, *(_startup_notes(model) or distribution_notes(model))]),
    )


def _seasons(model: ModelAdapter, period: Period) -> Seasons:
    count = model.nobs + model.startup
    return residuals_of(model).time.seasons(period, model.traits.period, count)


def _questions(
    model: ModelAdapter, lags: int | None, seasons: Seasons, looks: Sequence[Look]
) -> dict[str, Question]:
    choose = questions_for_errors if isinstance(model, ForecastErrors) else questions_for
    return choose(model, lags, seasons.lengths, looks)


def _with_further(
    answers: Mapping[str, TestResult],
    model: ModelAdapter,
    tests: Tests,
    lags: int | None,
    null: NullDistribution | None,
) -> dict[str, TestResult]:
    """Return the answers, and every named test if "all" were asked for."""
    if tests != "all" and all(result.reason for result in answers.values()):
        raise PortcheckError(f"No question could be asked. {answers['mean'].reason}")
    return _keyed(dict(answers), run_tests(all_tests(lags), model, null) if tests == "all" else [])


def _advice(
    model: ModelAdapter,
    questions: Mapping[str, Question],
    answers: Mapping[str, TestResult],
    events: pd.DataFrame | None,
    alpha: float,
) -> Advice:
    """Select the causes, and put them into words."""
    origin, rejected, remarks = residuals_of(model).origin, rejections(answers, alpha), {}
    sample = sample_of(model, questions["mean"].seasons, origin.span)
    asked = {key: each for key, each in questions.items() if answers[key].reason is None}
    failed = [key for key in rejected if key in asked]
    causes, explained = select_causes(asked, sample, failed, events, alpha)
    material = any(cause.of_forecasts and cause.rise > tuning.TINY for cause in causes)
    doubted = material or {"mean", "nonlinearity"} & set(rejected)
    if not (origin.bare or model.traits.volatility or doubted):
        remarks["variance"] = "The point forecasts are not in question, but their intervals are."
    first = answers["mean"].looks.get("next_term")
    persists = first and first.pvalue <= alpha and first.details["correlation"] > 0
    if persists and origin.horizons is not None and origin.span == 1:
        remarks["mean"] = "If they are forecasts of several steps, pass horizon=."
    return advise(causes, rejected, explained, remarks)


def _named(advisor: Deferred[Advice]) -> frozenset[str]:
    """Return the findings that the advice names; none if it fails, as the summary then says."""
    advice = or_reason(advisor)
    return advice.named if isinstance(advice, Advice) else frozenset()


def _events(model: ModelAdapter, alpha: float) -> Deferred[pd.DataFrame]:
    return Deferred(lambda: find_events(centred(without_startup(model)), alpha))


def _report(
    results: Mapping[str, TestResult],
    alpha: float,
    model: ModelAdapter,
    counted: Mapping[str, Statistic],
    **fields: Any,
) -> DiagnosticReport:
    """Return the report, whose figure and events are worked out only when someone asks."""
    ran = {key: test for key, test in counted.items() if results[key].reason is None}
    events = fields.setdefault("event_finder", _events(model, alpha))

    def plot_data() -> Any:
        shown = centred(model) if "questions" in fields else model
        return gather_plot_data(shown, ran, fields.get("seasons", ()), events(), alpha)

    facts: dict[str, Any] = {"series": residuals_of(model).origin.series, "startup": model.startup}
    return DiagnosticReport(results, alpha, plot_data=Deferred(plot_data), **facts, **fields)


def _startup_notes(model: ModelAdapter) -> list[str]:
    if not (count := without_startup(model).startup - model.startup):
        return []
    return [
        f"The first {count} of the values are out of scale with the rest, like a model's start-up "
        f"values, and can hide a fault. Pass ResidualAdapter(..., startup={count})."
    ]


def _keyed(keyed: dict[str, TestResult], results: Sequence[TestResult]) -> dict[str, TestResult]:
    """Add each result under its name, numbering the names that repeat."""
    for result in results:
        key, count = result.name, 1
        while key in keyed:
            count += 1
            key = f"{result.name} #{count}"
        keyed[key] = result
    return keyed
