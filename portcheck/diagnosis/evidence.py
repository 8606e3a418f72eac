"""The numbers that advice rests on: the looks, the correlograms, and a few cheap measures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.reporting.correlogram import Correlogram
from portcheck.reporting.result import TestResult
from portcheck.statistics.sums import LjungBox

COMMON_PERIODS = (4, 7, 12, 24)
# In standard errors from zero.
CLEAR, _UNMISTAKABLE = 3.0, 4.0
# The p-values at which a look counts as evidence, and at which a season explains other faults.
TELLING, _PLAIN_SEASON = 0.01, 1e-4
# One kind of evidence explains another if it is this share of it, or more.
MOST = 0.75
STRONG = 0.5
_PERSISTENT = 0.8
# Near the 5% point of n (1 - r) for a random walk (Dickey and Fuller, 1979).
_UNIT_ROOT = 14.0
# The chi-square units by which one account must beat another.
_MARGIN = 4.0


class Season(NamedTuple):
    """A season that the model has left in its residuals."""

    period: int
    lag: int
    correlation: float
    # Whether the model, the dates or the user gave the period.
    known: bool
    unmistakable: bool
    # The spread of a pattern that repeats, as a share of the residuals', if there is one.
    pattern: float | None = None


@dataclass(frozen=True)
class Evidence:
    """A model, the results of its questions, and the keys of those rejected, strongest first."""

    model: ModelAdapter
    results: Mapping[str, TestResult]
    rejected: Sequence[str]

    def looks(self, key: str) -> Mapping[str, TestResult]:
        """Return the looks of a question that ran. The portmanteau report has none."""
        looks = self.results[key].looks
        return {name: look for name, look in looks.items() if look.reason is None}

    def telling(self, key: str) -> list[str]:
        """Return the leading look of a question, and then the others with a small p-value."""
        looks, leading = self.looks(key), self.results[key].leading
        names = sorted(looks, key=lambda name: (name != leading, looks[name].pvalue))
        return [name for name in names if name == leading or looks[name].pvalue <= TELLING]

    def details(self, key: str, name: str) -> Mapping[str, Any]:
        """Return what a look measured."""
        return self.looks(key)[name].details

    def correlogram(self, key: str) -> Correlogram:
        """Return the correlations of a question."""
        return self.results[key]._required_correlogram()

    def peak(self, key: str) -> tuple[int, float]:
        """Return the lag and value of the correlation that lies most standard errors from zero."""
        found = self.correlogram(key)
        row, place = np.unravel_index(np.abs(found.scores).argmax(), found.values.shape)
        return int(place) + 1, float(found.values[row, place])

    @cached_property
    def wanders(self) -> bool:
        """Whether the residuals look like a random walk."""
        found = self.correlogram("mean")
        values = found.values[0]
        slow = values[0] > _PERSISTENT and values[:10].min() > _PERSISTENT / 2
        near = values[0] > STRONG and found.nobs * (1 - values[0]) < _UNIT_ROOT
        return bool(slow or (near and values[:10].min() > -STRONG))

    def cuts_off(self, lag: int) -> bool:
        """Say whether the autocorrelations stop after `lag` while the partial ones go on."""
        found = self.correlogram("mean")
        if found.partial is None:
            return False
        excess = np.square(found.partial[0, lag:]) - np.square(found.values[0, lag:])
        return bool(found.nobs * excess.sum() > _MARGIN)

    @cached_property
    def season(self) -> Season | None:
        """The season that is left, from the seasonal looks or, failing any, the correlations."""
        looks = self.looks("mean")
        seasonal = {name: look for name, look in looks.items() if name.startswith("seasonal")}
        if not seasonal:
            return self._seasonal_peak() if residuals_of(self.model).dimension == 1 else None
        best = min(seasonal, key=lambda name: seasonal[name].pvalue)
        period, pvalue = int(seasonal[best].details["period"]), seasonal[best].pvalue
        leading = self.telling("mean")[0]
        lag = looks[leading].details.get("lag", 1) if leading == "single_lag" else 1
        if not (leading in seasonal or pvalue <= TELLING or lag % period == 0):
            return None
        suffix = best.removeprefix("seasonal_lag").removeprefix("seasonal_pattern")
        pattern = looks.get(f"seasonal_pattern{suffix}")
        repeats = pattern is not None and (pattern.pvalue <= TELLING or pattern is looks[leading])
        size = float(pattern.details["size"]) if pattern is not None and repeats else None
        if residuals_of(self.model).dimension > 1:
            return Season(period, period, np.nan, True, pvalue <= _PLAIN_SEASON, size)
        lag = lag if lag % period == 0 else period
        around = self._autocorrelations(lag + 1)[lag - 2 :]
        # Correlation at short lags reaches the seasonal one too, but makes no peak there.
        if not (leading in seasonal or repeats or abs(around[1]) >= np.abs(around).max()):
            return None
        return Season(period, lag, float(around[1]), True, pvalue <= _PLAIN_SEASON, size)

    def _autocorrelations(self, lags: int) -> np.ndarray:
        return np.ravel(residuals_of(self.model).shocks.correlations([("level", "level")], lags))

    def _seasonal_peak(self) -> Season | None:
        """Find a correlation at a seasonal lag that rivals every other lag."""
        model = self.model
        dated = (
            residuals_of(model).time.calendar.periods if residuals_of(model).time.calendar else ()
        )
        known = model.traits.period if model.traits.period > 1 else next(iter(dated), 0)
        reach = min((2 * known or max(COMMON_PERIODS)) + 1, model.nobs // 3)
        sizes = np.abs(self._autocorrelations(reach))
        candidates = [(known, known), (known, 2 * known)] if known else []
        for period, lag in candidates or zip(COMMON_PERIODS, COMMON_PERIODS, strict=True):
            if lag > reach or sizes[lag - 1] < max(MOST * sizes.max(), *sizes[lag - 2 : lag + 1]):
                continue
            # With no dates to go by, the very largest correlation must be seasonal.
            if known or sizes[lag - 1 :: lag].max() == sizes.max():
                found = LjungBox(lag).correlogram(model, None)
                if found is not None and (errors := abs(found.scores[0, -1])) > CLEAR:
                    if not known and self.looks("mean") and errors < np.abs(found.scores).max():
                        return None
                    value = float(found.values[0, -1])
                    return Season(period, lag, value, bool(known), errors > _UNMISTAKABLE)
        return None

    def _explained(self, columns: Sequence[np.ndarray]) -> float:
        """Return n times the share of the residuals that these explain, beside the parameters."""
        model = self.model
        own = model._sensitivities[0].T if len(model.params) else ()
        design = np.transpose([np.ones(model.nobs), *own, *columns])
        design /= np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
        values = model.std_residuals - model.std_residuals.mean()
        fitted = design @ np.linalg.lstsq(design, values, rcond=None)[0]
        return float(model.nobs * (fitted @ fitted) / (values @ values))

    @cached_property
    def trend(self) -> float:
        """The score statistic of a straight line in the residuals."""
        return self._explained([np.arange(self.model.nobs)])

    def trend_beats(self, rows: np.ndarray) -> bool:
        """Say whether a straight line does as well as shifts at these rows, which were searched."""
        times = np.arange(len(self.model.endog))[residuals_of(self.model).rows]
        shifts = [*(times >= rows[:, None]), *(times == rows[:, None])]
        return self.trend + _MARGIN * len(rows) > self._explained(shifts)

    @cached_property
    def spread_trend(self) -> float:
        """The correlation of the size of the shocks with time."""
        sizes = residuals_of(self.model).shocks.transformed("abs")[0]
        return float(np.corrcoef(sizes, np.arange(len(sizes)))[0, 1])

    @cached_property
    def follows_level(self) -> bool:
        """Whether a spread that grows with the forecast fits better than the model's own."""
        model = self.model
        values = model.endog[residuals_of(model).rows]
        level = values - model.residuals
        if residuals_of(model).origin.logged or min(level.min(), values.min()) <= 0:
            return False
        # The root is halfway to logs. One large shock cannot decide between Laplace likelihoods.
        sizes, level = np.abs(model.std_residuals), np.sqrt(level)
        gain = np.log(sizes.mean() / (sizes / level).mean()) - np.log(level).mean()
        return bool(2 * model.nobs * gain > _MARGIN)
