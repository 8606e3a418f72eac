"""The questions that are asked of forecast errors, and the advice that answers them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from portcheck.adapters.forecast_errors import ForecastErrors
from portcheck.data.time_index import Period
from portcheck.diagnosis.looks import PAIRS, Looks
from portcheck.diagnosis.questions import COMBINED, Question, ask, with_looks
from portcheck.diagnosis.suggestions import Suggestion
from portcheck.diagnosis.verdict import shares_of
from portcheck.errors import PortcheckError
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import Reconsider
from portcheck.notes import Code, without
from portcheck.nulls.monte_carlo import MonteCarlo
from portcheck.numerics import Array
from portcheck.numerics.correlations import triangular_weights
from portcheck.numerics.looks.regressors import season_waves
from portcheck.numerics.looks.sums import combine
from portcheck.reporting.correlogram import Correlogram
from portcheck.reporting.report import rejections
from portcheck.reporting.result import TestResult
from portcheck.statistics.overlap import Known, Width
from portcheck.statistics.samples import places_of, sample_of, seasons_of

# The shares of a question that go to the looks at the forecast, and to the longest horizon.
_FORECAST, _LONGEST = 0.25, 0.25
# With fewer independent errors than this, only a gross fault shows.
_FEW = 12
# A correlation at lag 1 that the best forecasts of several steps could well have.
_OVERLAPPING = 0.25


def ask_errors(
    model: ForecastErrors, lags: int | None, period: Period, null: MonteCarlo | None
) -> dict[str, TestResult]:
    """Ask about the mean of the errors and, if their variances were given, about those."""
    seasons = seasons_of(model, period).lengths
    keys = ["mean"] if model._given is None else ["mean", "variance"]
    if residuals_of(model).origin.span == 1:
        usual = ask(model, lags, period, null)
        results = {key: usual[key] for key in keys}
    elif null is not None:
        raise PortcheckError("MonteCarlo cannot draw errors that overlap. Leave null out.")
    elif model.nobs < 2 * residuals_of(model).origin.span:
        raise PortcheckError(
            f"{model.nobs} errors of up to {residuals_of(model).origin.span} steps overlap too much to be tested. It "
            f"takes {2 * residuals_of(model).origin.span}, and best {_FEW * residuals_of(model).origin.span} or more."
        )
    else:
        results = {key: _overlapping(model, key, lags, seasons) for key in keys}
    mean = results["mean"]
    if looks := _at_the_forecast(model):
        mean = _joined(mean, _answer(model, "mean", looks, mean), _FORECAST)
    if (
        longest := residuals_of(model).origin.longest
    ) is not None and longest.nobs >= 2 * residuals_of(longest).origin.span:
        far = ask_errors(longest, lags, period, None)["mean"]
        details = {"horizon": residuals_of(longest).origin.span, "leading": far.leading}
        look = replace(far, name="longest_horizon", details=details, notes=(), source=None)
        mean = _joined(mean, replace(far, looks={look.name: look}, leading=look.name), _LONGEST)
    return results | {"mean": mean}


def _joined(result: TestResult, further: TestResult, share: float) -> TestResult:
    """Give a share of a question to further looks."""
    if result.reason is not None or math.isnan(further.pvalue):
        return result
    pvalues, shares = np.array([result.pvalue, further.pvalue]), np.array([1 - share, share])
    return replace(
        result,
        pvalue=float(combine(pvalues, shares)),
        looks={**result.looks, **further.looks},
        leading=(result, further)[np.argmin(pvalues / shares)].leading,
    )


def _answer(model: ForecastErrors, key: str, looks: Looks, result: TestResult) -> TestResult:
    """Return `result` with these looks and their combined p-value."""
    question = Question(PAIRS[key], looks, places_of(model))
    findings = question.examine(sample_of(model, question.places))
    if math.isnan(pvalue := float(question.pvalue(findings))):
        return result.refused("The errors vary too little to be tested.")
    result = replace(result, pvalue=pvalue)
    return with_looks(result, question, findings, model, shares_of(model)[key])


def _earlier(model: ForecastErrors, values: Array, back: int = 0) -> Array:
    """Return for each tested row the last value known to its forecast, or one `back` from it."""
    rows = np.arange(len(model.endog))
    spread = np.full(len(rows) + 1, np.nan)
    spread[rows[residuals_of(model).rows]] = values
    return spread[
        np.maximum(rows - residuals_of(model).origin.horizons - back, -1)[residuals_of(model).rows]
    ]


def _at_the_forecast(model: ForecastErrors) -> Looks:
    """Return the looks at the level of the forecast, and at the change that it foresees.

    The level is taken from its mean so far. The mean of the whole sample is not known to the
    forecast, and would reject the best forecasts of a persistent series.
    """
    forecast, deviation = model._forecast[residuals_of(model).rows], np.sqrt(model.variance)
    level = forecast - forecast[0]
    regressors = {
        "forecast_level": level - np.cumsum(level) / np.arange(1, model.nobs + 1),
        "forecast_change": np.nan_to_num(
            forecast - _earlier(model, model.endog[residuals_of(model).rows])
        ),
    }
    looks: Looks = {}
    for name, values in regressors.items():
        # A naive forecast foresees no change, but for rounding in single precision.
        if np.abs(values).max() > 2e-7 * np.abs(forecast).max():
            slope = (
                values @ (model.residuals / model.variance) / (values @ (values / model.variance))
            )
            looks[name] = (
                Known(
                    (values / deviation)[None], residuals_of(model).origin.span, {"slope": slope}
                ),
                1,
            )
    return looks


def _overlapping(
    model: ForecastErrors, key: str, lags: int | None, seasons: Sequence[int]
) -> TestResult:
    """Answer a question with looks that use only what each forecast could know."""
    span, pair = residuals_of(model).origin.span, PAIRS[key]
    values = (
        model.std_residuals if key == "mean" else residuals_of(model).shocks.transformed("abs")[0]
    )
    count = min(lags or 10, max((model.nobs - span) // 4, 1))
    past = np.nan_to_num([_earlier(model, values, back) for back in range(count)])
    correlations = past @ values / (values @ values)

    def known(regressors: Array, **details: float) -> Known:
        return Known(regressors, span, details, pair=pair)

    def at(back: int) -> dict[str, float]:
        return {"lag": span + back, "correlation": correlations[back]}

    weighted = np.sqrt(triangular_weights(count))[:, None] * past
    looks: Looks = {"portmanteau": (known(weighted, **at(int(np.abs(correlations).argmax()))), 2)}
    if key == "variance":
        looks["scale"] = Width(span), 3
    else:
        looks["next_term"] = known(past[:1], **at(0)), 2
        looks["bias"] = known(np.ones((1, model.nobs))), 3
        for place, season in enumerate(seasons):
            waves = season_waves(season, tuple(seasons[:place]))[
                :, places_of(model, seasons) % season
            ]
            name = "seasonal_pattern" + f"_{season}" * (len(seasons) > 1)
            looks[name] = known(waves, period=season), 1 / len(seasons)
    notes = list(without(model._notes, Code.OVERLAP))
    if model.nobs < _FEW * span:
        notes.append(
            f"These errors overlap, and are worth only about {model.nobs // span} independent "
            "ones, so a pass says little."
        )
    last = span + count - 1
    source = partial(_correlogram, model, key, last)
    blank = TestResult(
        key, math.nan, math.nan, last, model.nobs, COMBINED, tuple(notes), model.name
    )
    result = _answer(model, key, looks, replace(blank, source=source))
    first = result.looks.get("portmanteau")
    return result if first is None else replace(result, statistic=first.statistic)


def _correlogram(model: ForecastErrors, key: str, lags: int) -> Correlogram:
    """Return the correlations, with Bartlett's standard errors on the lags beyond the overlap."""
    values, span = (
        residuals_of(model).shocks.correlations([PAIRS[key]], lags),
        residuals_of(model).origin.span,
    )
    errors = np.full(values.shape, np.nan)
    errors[:, span - 1 :] = math.sqrt((1 + 2 * np.sum(values[0, : span - 1] ** 2)) / model.nobs)
    name = str(PAIRS[key][0])
    return Correlogram(((name, name),), values, errors, model.nobs)


def suggest_for_errors(
    model: ForecastErrors, results: Mapping[str, TestResult], alpha: float
) -> list[Suggestion]:
    """Return what the leading look of each rejected question found, and what to try."""
    suggestions = []
    for key in rejections(results, alpha):
        found, remedy = _finding(model, key, results[key])
        text = f"{found}: try {remedy}."
        first = results[key].looks.get("next_term")
        if key == "mean" and model.name == "1-step forecasts" and first:
            overlap = first.details["correlation"] > _OVERLAPPING
            text += " If they are forecasts of several steps, pass horizon=." * overlap
        suggestions.append(
            Suggestion(text, "other", {}, key, change=Reconsider(remedy), advice=text)
        )
    return suggestions


def _finding(model: ForecastErrors, key: str, result: TestResult) -> tuple[str, str]:
    name = str(result.leading)
    # A bias also shows in the products of the errors, as they are not centred.
    if "bias" in result.looks and result.looks["bias"].pvalue <= result.pvalue:
        name = "bias"
    look = result.looks[name]
    details = look.details
    if name == "longest_horizon" and residuals_of(model).origin.longest is not None:
        found, remedy = _finding(residuals_of(model).origin.longest, key, look)
        return f"At {details['horizon']} steps, {found[0].lower()}{found[1:]}", remedy
    if name == "scale":
        size = details["size"]
        found = f"The intervals are too {'narrow' if size > 1 else 'wide'}"
        return found, f"multiplying their width by {size:.2f}"
    if key == "variance":
        return "The size of the errors can be predicted", "intervals that follow recent errors"
    if name == "bias":
        size = float(f"{details['size']:.3g}")
        found = f"The forecasts are too {'low' if size > 0 else 'high'} by {abs(size):g} on average"
        return found, "a drift or trend in the model, or adding that mean error to them"
    if name.startswith("forecast"):
        what = (
            "distance from their mean" if name == "forecast_level" else "change that they foresee"
        )
        found = f"The forecasts move too {'little' if details['slope'] > 0 else 'much'}"
        return found, f"multiplying the {what} by {1 + details['slope']:.2f}"
    if name.startswith("seasonal") or name == "cycle":
        return f"The errors repeat every {details['period']:.4g} rows", "a model with that season"
    if name == "drift":
        return "The mean error drifts", "fitting the model again more often, or to recent rows"
    found = (
        f"Earlier errors predict later ones ({details['correlation']:.2f} at lag {details['lag']})"
    )
    return found, "a model with more AR or MA terms"
