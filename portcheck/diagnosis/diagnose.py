"""The report on one model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from portcheck.adapters.forecast_errors import ForecastErrors
from portcheck.adapters.intervals import at_level
from portcheck.adapters.registry import adapt
from portcheck.adapters.residuals import centred, without_startup
from portcheck.data.time_index import Period, Seasons
from portcheck.diagnosis.events import find_events
from portcheck.diagnosis.explanation import Explanation, event_texts, sample_text
from portcheck.diagnosis.forecast_errors import questions_for_errors, with_intervals
from portcheck.diagnosis.odd_series import odd_notes
from portcheck.diagnosis.options import Tests, checked_options, takes_looks
from portcheck.diagnosis.plot_data import gather_plot_data
from portcheck.diagnosis.questions import Question, ask, portmanteaus, questions_for
from portcheck.errors import PortcheckError
from portcheck.looks.intervals import untested_notes
from portcheck.looks.look import Asked, Look
from portcheck.looks.samples import sample_of
from portcheck.looks.unasked import distribution_notes, explosive_notes
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.batch import Stalls, quick_copy
from portcheck.nulls.base import NullDistribution
from portcheck.nulls.monte_carlo import MonteCarlo
from portcheck.reporting.deferred import Deferred
from portcheck.reporting.report import DiagnosticReport
from portcheck.reporting.result import TestResult
from portcheck.statistics.catalogue import all_tests
from portcheck.statistics.core.statistic import Statistic, run_tests

_AT_MAXIMUM = (
    "The library's search stopped short, so these p-values judge the form of the model at "
    "portcheck's own estimates, which the first suggestion's apply() puts in the model."
)


def diagnose(
    fit: Any,
    lags: int | None = None,
    *,
    alpha: float = 0.05,
    null: NullDistribution | None = None,
    tests: Tests = None,
    period: Period = None,
    looks: Iterable[Look] | Look = (),
    holidays: Any = None,
    candidates: Any = None,
    interval_level: float | None = None,
) -> DiagnosticReport:
    """Ask whether a fitted model left anything in its residuals, and what.

    Importing portcheck makes this the method ``fit.diagnose()`` of statsmodels and arch results.

    Parameters
    ----------
    fit : object
        A statsmodels or arch result, an adapter, a series to test as white noise, or the frame of a
        cross-validation.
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
    period : float or tuple of float, optional
        The length of the season in rows, or of several, such as ``(7, 365.25)``. By default the
        model's, and those of the dates. 1 means none, and also turns off the calendar's looks.
    looks : list of Look, optional
        Further looks, which join the default questions and get advice as the built-in ones do.
    holidays : str, tuple, dates or mapping, optional
        A country such as ``"US"`` or a region such as ``("ES", "MD")``, which need the ``holidays``
        extra; an object of that package; a list of dates; or ``{name: dates}``. To forecast, a
        list must include future dates. Without it, days that recur for three years are found.
    candidates : DataFrame, optional
        Regressors that the model lacks, each tried in turn. They are matched to the series by date
        or label, or else by position. A missing value counts as the regressor's mean.
    interval_level : float, optional
        The coverage that a frame's intervals are meant to have, such as 0.8, if their columns do
        not state it. prophet's and skforecast's do not.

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
    options = checked_options(lags, alpha, null, tests, period, looks, holidays, candidates)
    model = at_level(adapt(fit), interval_level)
    if takes_looks(options["tests"], null):
        return by_looks(model, **options)[0]
    unused = "period= plays no part in these p-values: only the default looks use a season."
    notes = [unused] if period else []
    if residuals_of(model).origin.intervals:
        notes.append("The intervals are not tested: only the default looks test them.")
    if not isinstance(listed := options["tests"], list):
        return _by_portmanteaus(model, notes, **options)
    results = _keyed({}, run_tests(listed, model, null))
    shown = dict(zip(results, listed, strict=True))
    return _report(results, options["alpha"], model, shown, remarks=partial(list, notes))


def by_looks(
    given: ModelAdapter,
    lags: int | None,
    alpha: float,
    period: Period,
    null: MonteCarlo | None,
    tests: Tests,
    **options: Any,
) -> tuple[DiagnosticReport, Explanation]:
    """Answer each question by its looks. The explanation is worked out when someone asks."""
    best = given.at_maximum() if isinstance(given, Stalls) else None
    model, asked = quick_copy(without_startup(best or given)), Asked(**options)
    seasons, span = _seasons(model, period), residuals_of(model).origin.span
    if null is not None and span > 1:
        raise PortcheckError("MonteCarlo cannot draw errors that overlap. Leave null out.")
    questions = _questions(model, lags, seasons, asked)
    answers = ask(questions, sample_of(model, seasons.whole, span), null)
    shown = {key: each.portmanteau for key, each in questions.items() if span == 1}
    results = _with_further(answers, given, tests, lags, null)
    if (
        model is not given and len(given.params) and best is None
    ):  # correlograms keep the library's own derivatives
        for key, test in shown.items():
            results[key] = replace(answers[key], source=partial(test.correlogram, given, None))
    unused = [
        f"The look {each.key} was left out, as this model has no {each.question} question."
        for each in asked.looks
        if each.question not in answers
    ]
    if best is not None:
        unused.append(_AT_MAXIMUM)
    if asked.holidays is not None and "holidays" not in answers["mean"].looks:
        unused.append("The holidays add nothing: the model has them, or none falls on its rows.")
    events, unknown = _events(model, alpha, period), asked.holidays is None and seasons.dated
    explanation = Explanation(
        model, questions, answers, alpha, events, None if best is None else given, null is None
    )
    advisor = Deferred(explanation.advice)
    report = _report(
        results,
        alpha,
        model,
        shown,
        questions=tuple(answers),
        seasons=seasons.lengths,
        season_text=seasons.text,
        advisor=advisor,
        event_finder=events,
        sample_text=Deferred(
            partial(sample_text, model, seasons, yearly="yearly" in answers["mean"].looks)
        ),
        event_texts=Deferred(lambda: event_texts(model, events(), advisor, unknown=unknown)),
        remarks=Deferred(
            lambda: [*untested_notes(model), *seasons.notes, *unused, *model_notes(model)]
        ),
    )
    return report, explanation


def _by_portmanteaus(
    model: ModelAdapter,
    notes: Sequence[str],
    lags: int | None,
    alpha: float,
    period: Period,
    null: NullDistribution | None,
    tests: Tests,
    **_: Any,
) -> DiagnosticReport:
    """Answer each question by its weighted Ljung-Box test. The advice still comes from looks."""
    shown, seasons = portmanteaus(model, lags), _seasons(model, period)
    answers = dict(zip(shown, run_tests([*shown.values()], centred(model), null), strict=True))
    questions = partial(_questions, model, lags, seasons, Asked())
    return _report(
        _with_further(answers, model, tests, lags, null),
        alpha,
        model,
        shown,
        questions=tuple(answers),
        advisor=Deferred(lambda: Explanation(model, questions(), answers, alpha).advice()),
        remarks=Deferred(lambda: [*notes, *(_startup_notes(model) or distribution_notes(model))]),
    )


def model_notes(model: ModelAdapter) -> list[str]:
    """Return what no question asks: of the roots, and of an odd series or else of the shocks."""
    return [*explosive_notes(model), *(odd_notes(model) or distribution_notes(model))]


def _seasons(model: ModelAdapter, period: Period) -> Seasons:
    count = model.nobs + model.startup
    return residuals_of(model).time.seasons(period, model.traits.period, count)


def _questions(
    model: ModelAdapter, lags: int | None, seasons: Seasons, asked: Asked
) -> dict[str, Question]:
    choose = questions_for_errors if isinstance(model, ForecastErrors) else questions_for
    return with_intervals(choose(model, lags, seasons, asked), model, seasons)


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


def _events(model: ModelAdapter, alpha: float, period: Period = None) -> Deferred[pd.DataFrame]:
    return Deferred(lambda: find_events(centred(without_startup(model)), alpha, period))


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
        return gather_plot_data(
            shown, ran, Seasons(fields.get("seasons", ())).whole, events(), alpha
        )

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
