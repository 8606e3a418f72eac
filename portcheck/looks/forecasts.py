"""Looks at errors on new data, which use only what each forecast could know."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from portcheck.looks import lags, priors, seasons, volatility
from portcheck.looks.bound import BoundLook, Score, Setting
from portcheck.looks.candidate import Candidate, Evidence
from portcheck.looks.correlations import Lags, OneLag
from portcheck.looks.level import Bias, Scale
from portcheck.looks.look import Look, RegressorLook, regressor_terms
from portcheck.looks.samples import FitSample
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.changes import Reconsider
from portcheck.model.filters import on_all_rows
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


def _forecasts(model: ModelAdapter) -> Array:
    return np.asarray(model.moments(model.params, model.endog)[0])[residuals_of(model).rows]


def _t_null_name(span: int) -> str:
    return "t" if span == 1 else "t, allowing for overlap"


class PartOfForecast(Look):
    """The regression of the errors on a part of the forecast (Mincer and Zarnowitz, 1969)."""

    weight, part = 1.0, ""

    def suggest(self, model: ModelAdapter, result: TestResult) -> str:
        """Give the factor that the part lacks."""
        return f"multiplying the {self.part} by {1 + result.details['slope']:.2f}"

    def _applies(self, setting: Setting) -> bool:
        # A naive forecast foresees no change, but for rounding in single precision.
        largest = np.abs(self.regressors(setting.model)).max()
        return bool(largest > 2e-7 * np.abs(_forecasts(setting.model)).max())

    def _bound(self, setting: Setting) -> BoundLook:
        return _Slope(self)


class ForecastLevel(PartOfForecast):
    """The forecast, less its mean so far.

    The mean of the whole sample is not known to the forecast, and would reject the best forecasts
    of a persistent series.
    """

    part = "distance from their mean"

    def regressors(self, model: ModelAdapter) -> Array:
        """Return that distance."""
        forecasts = _forecasts(model)
        moves = forecasts - forecasts[0]
        return moves - np.cumsum(moves) / np.arange(1, model.nobs + 1)


class ForecastChange(PartOfForecast):
    """The forecast, less the last value that it knew."""

    part = "change that they foresee"

    def regressors(self, model: ModelAdapter) -> Array:
        """Return that change."""
        last_known = earlier(model, model.endog[residuals_of(model).rows])
        return np.nan_to_num(_forecasts(model) - last_known)


PARTS_OF_FORECAST = (ForecastLevel(), ForecastChange())


class _Slope(RegressorLook):
    """The t test of the slope on a part of the forecast."""

    def examine(self, sample: FitSample) -> Score:
        columns = sample.on_rows(self.columns(sample.model))
        slope = columns[0] @ sample.shocks.eta / (columns[0] @ columns[0])
        score = self.studentised(sample, columns)
        return score._replace(details={"slope": slope}, null_name=_t_null_name(sample.span))

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        return self.key.replace("_", " "), f"slope {details['slope']:.2g}"

    def candidates(self, result: TestResult, evidence: Evidence) -> Iterator[Candidate]:
        model = evidence.model
        finding = f"The forecasts move too {'little' if result.details['slope'] > 0 else 'much'}"
        change = Reconsider(self.look.suggest(model, result))
        terms = regressor_terms("mean", self.columns(model), model)
        log_prior = priors.one_among(len(PARTS_OF_FORECAST))
        yield Candidate("the wrong slope", finding, change, terms, log_prior)


class Overlapping(BoundLook):
    """The version of another look that allows for overlap. It keeps that look's words.

    `columns` are known when each forecast was made, and `details` say what they find.
    """

    takes_batches = False

    def __init__(
        self, like: BoundLook, weight: float, model: ModelAdapter, columns: Array, **details: Any
    ) -> None:
        super().__init__(like.question, like.key, weight)
        self.like, self.details = like, details
        self.columns = on_all_rows(model, np.atleast_2d(columns))

    def examine(self, sample: FitSample) -> Score:
        """Return the squared t ratio, or for several regressors its weighted mean."""
        score = self.studentised(sample, sample.on_rows(self.columns))
        return score._replace(details=self.details, null_name=_t_null_name(sample.span))

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Describe it as the other look would."""
        return self.like.describe(details)

    def candidates(self, result: TestResult, evidence: Evidence) -> Iterator[Candidate]:
        """Yield the other look's candidates, with the gain of these regressors alone."""
        terms = regressor_terms(self.question, self.columns, evidence.model)
        for candidate in self.like.candidates(result, evidence._replace(state=None, known={})):
            yield candidate._replace(terms=terms)


def overlapping(setting: Setting) -> list[BoundLook]:
    """Return the looks of a question on errors that share shocks with their neighbours."""
    model, count, fit = setting.model, setting.lags, residuals_of(setting.model)
    in_mean = setting.question == "mean"
    values = model.std_residuals if in_mean else fit.shocks.transformed("abs")[0]
    past = np.nan_to_num([earlier(model, values, back) for back in range(count)])
    correlations = past @ values / (values @ values)
    propose = lags.autocorrelation if in_mean else volatility.clustering
    shared = Lags(setting.question, "martingale", count, propose)

    def at_lags(key: str, columns: Array, back: int) -> BoundLook:
        details = {"lag": fit.origin.span + back, "correlation": correlations[back]}
        return Overlapping(OneLag(shared, key, count), 2, model, columns, **details)

    weighted = np.sqrt(triangular_weights(count))[:, None] * past
    portmanteau = at_lags("portmanteau", weighted, int(np.abs(correlations).argmax()))
    portmanteau.is_portmanteau = True
    looks = [portmanteau]
    if not in_mean:
        return [*looks, Scale("variance", "scale", 3)]
    looks.append(at_lags("next_term", past[:1], 0))
    bias, constant = Bias("mean", "bias"), np.ones(model.nobs)
    looks.append(Overlapping(bias, 3, model, constant, size=model.residuals.mean()))
    positions = fit.time.positions(fit.rows, setting.seasons.whole)
    for look in seasons.looks(setting):
        if isinstance(look, seasons.SeasonalPattern):
            waves = season_waves(look.period, look.shorter)[:, positions % look.period]
            looks.append(Overlapping(look, look.weight, model, waves, period=look.period))
    return looks
