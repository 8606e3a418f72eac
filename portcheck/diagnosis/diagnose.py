"""The report on one model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import pandas as pd

from portcheck.adapters.forecast_errors import ForecastErrors
from portcheck.adapters.registry import adapt
from portcheck.adapters.residuals import centred, without_startup
from portcheck.data.time_index import Period, checked_period
from portcheck.diagnosis import tuning
from portcheck.diagnosis.events import describe, find_events
from portcheck.diagnosis.forecast_errors import questions_for_errors
from portcheck.diagnosis.plot_data import gather_plot_data
from portcheck.diagnosis.questions import Question, ask, portmanteaus, questions_for
from portcheck.diagnosis.selection import select_causes
from portcheck.diagnosis.suggestions import advise
from portcheck.errors import OptionError, PortcheckError
from portcheck.looks.look import Look, check_look
from portcheck.looks.samples import sample_of
from portcheck.looks.unasked import distribution_notes
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.batch import quick_copy
from portcheck.nulls.base import NullDistribution, or_reason
from portcheck.nulls.monte_carlo import MonteCarlo
from portcheck.options import significance_level, whole_number
from portcheck.reporting.deferred import Deferred
from portcheck.reporting.report import Advice, DiagnosticReport, rejections
from portcheck.reporting.result import TestResult
from portcheck.statistics.catalogue import all_tests
from portcheck.statistics.core.statistic import Statistic, check_null, run_tests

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
    lags, alpha, tests, looks = (options[name] for name in ("lags", "alpha", "tests", "looks"))
    model = adapt(fit)
    unused = (
        ["period= plays no part in these p-values: only the default looks use a season."]
        if period and not _takes_looks(tests, null)
        else []
    )
    if isinstance(tests, list):
        results = _keyed({}, run_tests(tests, model, null))
        counted = dict(zip(results, tests, strict=True))
        return _report(results, alpha, model, counted, remarks=partial(list, unused))
    asked = quick_copy(without_startup(model)) if _takes_looks(tests, null) else model
    fitted = residuals_of(asked)
    seasons = fitted.time.seasons(
        options["period"], asked.traits.period, asked.nobs + asked.startup
    )
    choose = questions_for_errors if isinstance(asked, ForecastErrors) else questions_for
    counted = portmanteaus(asked, lags)
    if _takes_looks(tests, null):
        if null is not None and fitted.origin.span > 1:
            raise PortcheckError("MonteCarlo cannot draw errors that overlap. Leave null out.")
        questions = choose(asked, lags, seasons.lengths, looks)
        answers = ask(questions, sample_of(asked, seasons.lengths, fitted.origin.span), null)  # type: ignore[arg-type]
        counted = {key: counted[key] for key in answers if fitted.origin.span == 1}
        unused += [
            f"The look {each.key} was left out, as this model has no {each.question} question."
            for each in looks
            if each.question not in answers
        ]
        shown = {"seasons": seasons.lengths, "season_text": seasons.text}
        remarks = Deferred(lambda: [*seasons.notes, *unused, *distribution_notes(asked)])
    else:
        answers = dict(
            zip(counted, run_tests([*counted.values()], centred(model), null), strict=True)
        )
        shown, remarks = (
            {},
            Deferred(lambda: [*unused, *(_startup_notes(model) or distribution_notes(model))]),
        )
    if tests != "all" and all(result.reason for result in answers.values()):
        raise PortcheckError(f"No question could be asked. {answers['mean'].reason}")
    events = _events(asked, alpha)
    make = partial(choose, asked, lags, seasons.lengths, looks)
    advisor = Deferred(lambda: _advice(asked, make(), answers, events() if shown else None, alpha))
    results = dict(answers)
    if asked is not model and len(model.params):  # correlograms keep the library's own derivatives
        for key, test in counted.items():
            results[key] = replace(answers[key], source=partial(test.correlogram, model, None))
    results = _keyed(results, run_tests(all_tests(lags), model, null) if tests == "all" else [])
    texts = Deferred(lambda: describe(events(), _named(advisor)) if shown else [])
    deferred = {
        "advisor": advisor,
        "remarks": remarks,
        "event_finder": events,
        "event_texts": texts,
    }
    return _report(results, alpha, asked, counted, questions=tuple(answers), **shown, **deferred)


def _takes_looks(tests: object, null: NullDistribution | None) -> bool:
    """Say whether the questions are answered by their looks, and not by portmanteau tests."""
    return tests in (None, "all") and (null is None or isinstance(null, MonteCarlo))


def _advice(
    model: ModelAdapter,
    questions: Mapping[str, Question],
    answers: Mapping[str, TestResult],
    events: pd.DataFrame | None,
    alpha: float,
) -> Advice:
    """Select the causes, and put them into words."""
    origin, rejected, remarks = residuals_of(model).origin, rejections(answers, alpha), {}
    questions = {key: each for key, each in questions.items() if answers[key].reason is None}
    sample = sample_of(
        model, next(iter(questions.values())).seasons if questions else (), origin.span
    )
    causes, explained = select_causes(
        questions, sample, [key for key in rejected if key in questions], events, alpha
    )
    material = any(cause.of_forecasts and cause.rise > tuning.TINY for cause in causes)
    doubted = material or {"mean", "nonlinearity"} & set(rejected)
    if not (origin.bare or model.traits.volatility or doubted):
        remarks["variance"] = "The point forecasts are not in question, but their intervals are."
    first = answers["mean"].looks.get("next_term")
    if (
        origin.horizons is not None
        and origin.span == 1
        and first
        and first.pvalue <= alpha
        and first.details["correlation"] > 0
    ):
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


def checked_options(
    lags: int | None,
    alpha: float,
    null: NullDistribution | None,
    tests: Tests,
    period: Period,
    looks: Iterable[Look] | Look,
) -> dict[str, Any]:
    """Return the checked options of `diagnose`, giving `lags` to each test that names none."""
    lags = None if lags is None else whole_number("lags", lags, 1)
    check_null(null)
    if isinstance(tests, str) and tests not in ("all", "portmanteau"):
        raise PortcheckError(
            f'tests must be "all", "portmanteau" or a list such as [pc.LjungBox()], not {tests!r}.'
        )
    if not (tests is None or isinstance(tests, str)):
        if not (listed := list(tests) if isinstance(tests, Iterable) else [tests]):
            raise PortcheckError(
                "tests is empty. Name a test, or leave it out for the default ones."
            )
        if others := [test for test in listed if not isinstance(test, Statistic)]:
            raise TypeError(
                "tests must hold statistics such as pc.LjungBox(), with brackets, "
                f"not {others[0]!r}."
            )
        tests = listed if lags is None else [test._given_lags(lags) for test in listed]
    looks = [] if looks is None else list(looks) if isinstance(looks, Iterable) else [looks]
    for look in looks:
        check_look(look)
    if looks and not _takes_looks(tests, null):
        raise OptionError(
            "looks join the default questions, which these tests or this null replace. List them "
            "in tests instead."
        )
    checked = {"lags": lags, "alpha": significance_level(alpha), "period": checked_period(period)}
    return checked | {"null": null, "tests": tests, "looks": looks}


def _keyed(keyed: dict[str, TestResult], results: Sequence[TestResult]) -> dict[str, TestResult]:
    """Add each result under its name, numbering the names that repeat."""
    for result in results:
        key, count = result.name, 1
        while key in keyed:
            count += 1
            key = f"{result.name} #{count}"
        keyed[key] = result
    return keyed
