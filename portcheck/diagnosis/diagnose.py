"""The report on one model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from portcheck.adapters.forecast_errors import ForecastErrors
from portcheck.adapters.intervals import at_level
from portcheck.adapters.registry import adapt
from portcheck.adapters.residuals import centred, without_startup
from portcheck.data.time_index import Period
from portcheck.diagnosis.batch import Batch
from portcheck.diagnosis.findings import FitFindings
from portcheck.diagnosis.forecast_errors import questions_for_errors, with_intervals
from portcheck.diagnosis.options import Tests, checked_options, takes_looks
from portcheck.diagnosis.questions import Question, portmanteaus, questions_for
from portcheck.diagnosis.resampling import resampled
from portcheck.errors import PortcheckError
from portcheck.looks.bound import Asked, Setting
from portcheck.looks.days import Given
from portcheck.looks.intervals import untested_notes
from portcheck.looks.look import Look
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.batch import Stalls, quick_copy
from portcheck.nulls.base import NullDistribution
from portcheck.nulls.monte_carlo import MonteCarlo
from portcheck.numerics import Array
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
    return _by_named_tests(model, **options)


def batch_of(
    model: ModelAdapter,
    lags: int | None = None,
    period: Period = None,
    asked: Asked | None = None,
    series: Array | None = None,
) -> Batch:
    """Return the default questions on a fit, or on bare `series` that are like it."""
    count = model.nobs + model.startup
    seasons = residuals_of(model).time.seasons(period, model.traits.period, count)
    setting = Setting.of(model, seasons, asked or Asked())
    return Batch(setting, partial(_questions, lags=lags), series)


def by_looks(
    given: ModelAdapter,
    lags: int | None,
    alpha: float,
    period: Period,
    null: MonteCarlo | None,
    tests: Tests,
    **asked: Any,
) -> tuple[DiagnosticReport, Batch]:
    """Answer each question by its looks."""
    best = given.at_maximum() if isinstance(given, Stalls) else None
    model = quick_copy(without_startup(best or given))
    overlaps = residuals_of(model).origin.span > 1
    if null is not None and overlaps:
        raise PortcheckError("MonteCarlo cannot draw errors that overlap. Leave null out.")
    batch = batch_of(model, lags, period, Asked(**asked))
    answers = batch.results()
    if null is not None:
        answers = resampled(batch, answers, null)
    results = _with_further(answers, given, tests, lags, null)
    shown = {} if overlaps else {key: each.portmanteau for key, each in batch.questions.items()}
    if model is not given and len(given.params) and best is None:
        for key, test in shown.items():  # correlograms keep the library's own derivatives
            results[key] = replace(answers[key], source=partial(test.correlogram, given, None))
    seasons = batch.setting.seasons
    notes = [*untested_notes(model), *seasons.notes, *_unused_notes(batch, answers)]
    if best is not None:
        notes.append(_AT_MAXIMUM)
    findings = FitFindings(batch, alpha, model, _ran(shown, results), answers, notes, by_looks=True)
    findings.stalled = None if best is None else given
    return _report(results, findings, seasons=seasons.lengths, season_text=seasons.text), batch


def _by_named_tests(
    model: ModelAdapter,
    lags: int | None,
    alpha: float,
    period: Period,
    null: NullDistribution | None,
    tests: Tests,
    **_: Any,
) -> DiagnosticReport:
    """Run the user's tests, or each question's weighted Ljung-Box test with advice from looks."""
    notes, answers = [], {}
    if period:
        notes.append(
            "period= plays no part in these p-values: only the default looks use a season."
        )
    if residuals_of(model).origin.intervals:
        notes.append("The intervals are not tested: only the default looks test them.")
    if isinstance(tests, list):
        results = _keyed({}, run_tests(tests, model, null))
        shown = dict(zip(results, tests, strict=True))
    else:
        shown = dict(portmanteaus(model, lags))
        answers = dict(
            zip(shown, run_tests(list(shown.values()), centred(model), null), strict=True)
        )
        results = _with_further(answers, model, tests, lags, null)
        notes += _startup_notes(model)
    batch = batch_of(without_startup(model), lags, period)
    return _report(results, FitFindings(batch, alpha, model, _ran(shown, results), answers, notes))


def _questions(setting: Setting, lags: int | None) -> dict[str, Question]:
    choose = questions_for_errors if isinstance(setting.model, ForecastErrors) else questions_for
    return with_intervals(choose(setting, lags), setting.model, setting.seasons)


def _unused_notes(batch: Batch, answers: Mapping[str, TestResult]) -> list[str]:
    """Name what the user asked for that could play no part."""
    asked = batch.setting.asked
    notes = [
        f"The look {look.key} was left out, as this model has no {look.question} question."
        for look in asked.looks
        if look.question not in answers
    ]
    ran = [batch.questions["mean"].every_look[key] for key in answers["mean"].looks]
    if asked.holidays is not None and not any(isinstance(look, Given) for look in ran):
        notes.append("The holidays add nothing: the model has them, or none falls on its rows.")
    return notes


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


def _ran(tests: Mapping[str, Statistic], results: Mapping[str, TestResult]) -> dict[str, Statistic]:
    return {key: test for key, test in tests.items() if results[key].reason is None}


def _report(
    results: Mapping[str, TestResult], findings: FitFindings, **fields: Any
) -> DiagnosticReport:
    return DiagnosticReport(
        results,
        findings.alpha,
        questions=tuple(findings.answers),
        series=residuals_of(findings.drawn).origin.series,
        startup=findings.drawn.startup,
        findings=findings,  # type: ignore[arg-type]
        **fields,
    )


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
