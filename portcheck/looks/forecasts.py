"""Looks at errors on new data, which use only what each forecast could know."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from portcheck.looks import seasons as seasonal
from portcheck.looks.lags import OnLags
from portcheck.looks.level import Bias, Scale
from portcheck.looks.look import DefaultLook, Evidence, Finding, Look, Score, Setting
from portcheck.looks.samples import FitSample
from portcheck.model import changes
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.numerics import Array
from portcheck.numerics.correlations import triangular_weights
from portcheck.numerics.looks.regressors import season_waves
from portcheck.reporting.result import TestResult


def earlier(model: ModelAdapter, values: Array, back: int = 0) -> Array:
    """Return for each tested row the last value known to its forecast, or one `back` from it."""
    fit, rows = residuals_of(model), np.arange(len(model.endog))
    spread = np.full(len(rows) + 1, np.nan)
    spread[rows[fit.rows]] = values
    horizons = 1 if fit.origin.horizons is None else fit.origin.horizons
    return spread[np.maximum(rows - horizons - back, -1)[fit.rows]]


class Known(DefaultLook):
    """The t test that `values`, known when each forecast was made, predict its error."""

    def __init__(self, question: str, key: str, weight: float, values: Array, span: int) -> None:
        super().__init__(question, key, weight)
        self.values, self.span = np.atleast_2d(values), span

    @property
    def null_name(self) -> str:
        """The name of the null behind its p-value."""
        return "t" if self.span == 1 else "t, allowing for overlap"

    def checked(self, model: ModelAdapter) -> Array:
        """Return the values, which are in the units of the shocks."""
        return self.values


class Forecast(Known):
    """The regression of the errors on a part of the forecast (Mincer and Zarnowitz, 1969)."""

    def examine(self, sample: FitSample) -> Score:
        """Return the squared t ratio, and the slope."""
        values = self.values[0, sample.kept]
        slope = values @ sample.shocks.eta / (values @ values)
        return self.studentised(sample)._replace(details={"slope": slope})

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Give the slope."""
        return self.key.replace("_", " "), f"slope {details['slope']:.2g}"

    def findings(self, result: TestResult, evidence: Evidence) -> Iterator[Finding]:
        """Give the factor that the part lacks."""
        slope = result.details["slope"]
        change = changes.Reconsider(f"multiplying the {_PARTS[self.key]} by {1 + slope:.2f}")
        words = f"The forecasts move too {'little' if slope > 0 else 'much'}"
        yield Finding(
            "the wrong slope", words, {change: self.step(evidence.model)}, searched=len(_PARTS)
        )


_PARTS = {
    "forecast_level": "distance from their mean",
    "forecast_change": "change that they foresee",
}


def at_the_forecast(model: ModelAdapter) -> list[Look]:
    """Return the looks at the level of the forecast, and at the change that it foresees.

    The level is taken from its mean so far. The mean of the whole sample is not known to the
    forecast, and would reject the best forecasts of a persistent series.
    """
    fit = residuals_of(model)
    forecast = np.asarray(model.moments(model.params, model.endog)[0])[fit.rows]
    level = forecast - forecast[0]
    level -= np.cumsum(level) / np.arange(1, model.nobs + 1)
    change = np.nan_to_num(forecast - earlier(model, model.endog[fit.rows]))
    return [
        Forecast("mean", key, 1, values / np.sqrt(model.variance), fit.origin.span)
        for key, values in zip(_PARTS, (level, change), strict=True)
        # A naive forecast foresees no change, but for rounding in single precision.
        if np.abs(values).max() > 2e-7 * np.abs(forecast).max()
    ]


class Overlapping(Known):
    """The version of another look that allows for overlap. It keeps that look's words."""

    def __init__(self, like: Look, weight: float, values: Array, span: int, **found: Any) -> None:
        super().__init__(like.question, like.key, weight, values, span)
        self.like, self.found = like, found

    def examine(self, sample: FitSample) -> Score:
        """Return the squared t ratio, or for several regressors its weighted mean."""
        return self.studentised(sample)._replace(details=self.found)

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Describe it as the other look would."""
        return self.like.describe(details)

    def findings(self, result: TestResult, evidence: Evidence) -> Iterator[Finding]:
        """Yield the other look's findings, with the gain of these regressors alone."""
        for finding in self.like.findings(result, evidence):
            yield finding._replace(
                repairs=dict.fromkeys(finding.repairs, self.step(evidence.model))
            )


def overlapping(setting: Setting) -> list[Look]:
    """Return the looks of a question on errors that share shocks with their neighbours."""
    question, model, count, _, seasons, *_ = setting
    fit, known = residuals_of(model), {}
    span = fit.origin.span
    values = model.std_residuals if question == "mean" else fit.shocks.transformed("abs")[0]
    past = np.nan_to_num([earlier(model, values, back) for back in range(count)])
    correlations = past @ values / (values @ values)
    known["portmanteau"] = (
        np.sqrt(triangular_weights(count))[:, None] * past,
        int(np.abs(correlations).argmax()),
    )
    if question == "mean":
        known["next_term"] = past[:1], 0
    looks: list[Look] = [
        Overlapping(
            OnLags(question, key, 2, count, count),
            2,
            columns,
            span,
            lag=span + back,
            correlation=correlations[back],
        )
        for key, (columns, back) in known.items()
    ]
    if question == "variance":
        return [*looks, Scale("variance", "scale", 3)]
    bias = Bias("mean", "bias", 3)
    looks.append(Overlapping(bias, 3, np.ones(model.nobs), span, size=model.residuals.mean()))
    positions = fit.time.positions(fit.rows, seasons.whole)
    for look in seasonal.looks(setting):
        if isinstance(look, seasonal.SeasonalPattern):
            waves = season_waves(look.period, look.shorter)[:, positions % look.period]
            looks.append(Overlapping(look, look.weight, waves, span, period=look.period))
    return looks
