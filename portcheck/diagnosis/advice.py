"""What to try next, from the lags and signs of the evidence and the terms that the model has."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from portcheck.diagnosis import remedies
from portcheck.diagnosis.remedies import Residuals
from portcheck.model.traits import Traits
from portcheck.reporting.correlogram import Correlogram

COMMON_PERIODS = (4, 7, 12, 24)
# In standard errors from zero.
_CLEAR = 3.0
_UNMISTAKABLE = 4.0
# One kind of evidence explains another if it is this share of it, or more.
_MOST = 0.75
_STRONG = 0.5
_PERSISTENT = 0.8
# Near the 5% point of n (1 - r) for a random walk (Dickey and Fuller, 1979).
_UNIT_ROOT = 14.0
_OVERDIFFERENCED = -0.4
# The chi-square units by which the partial autocorrelations must outlast the plain ones.
_MA_MARGIN = 4.0


@dataclass(frozen=True)
class Evidence:
    """All that advice rests on.

    Attributes
    ----------
    terms : Traits
        What the model has.
    rejected : mapping
        The correlogram of each rejected question, the smallest p-value first.
    period : int
        The season of the model or else of its dates, or 0.
    seasonal : Correlogram or None
        The autocorrelations out to the seasonal lags, if any question is rejected.
    spread_trend : float
        The correlation of the size of the shocks with time.
    residuals : Residuals
        What the fit's own residuals hold.
    """

    terms: Traits
    rejected: Mapping[str, Correlogram]
    period: int = 0
    seasonal: Correlogram | None = None
    spread_trend: float = 0.0
    residuals: Residuals = field(default_factory=Residuals)


def advise(evidence: Evidence) -> dict[str, str]:
    """Return a sentence or two for each rejected question, in the order of the evidence."""
    advice = {
        key: _RULES[key](evidence, found) if len(found.pairs) == 1 else _joint(evidence, key, found)
        for key, found in evidence.rejected.items()
    }
    if (mean := evidence.rejected.get("mean")) is None:
        # A season beyond the tested lags escapes its own question, and can upset the others.
        season = _season(evidence, _UNMISTAKABLE)
        if season is None or season[1] <= max(
            len(each.lags) for each in evidence.rejected.values()
        ):
            return advice
        advice["mean"] = _seasonal(evidence, *season)
    elif np.abs(mean.values).max() < _STRONG and not _season(evidence, _UNMISTAKABLE):
        return advice
    # The other questions assume uncorrelated residuals, and may now have the smaller p-values.
    later = "That correlation can fail the other questions too: ask again once it is fixed."
    return {"mean": advice.pop("mean")} | dict.fromkeys(advice, later)


def _peak(found: Correlogram) -> tuple[int, float]:
    """Return the lag whose correlation lies the most standard errors from zero, and its value."""
    place = int(np.abs(found.scores[0]).argmax())
    return place + 1, float(found.values[0, place])


def _mean(evidence: Evidence, found: Correlogram) -> str:
    terms, values = evidence.terms, found.values[0]
    lag = _peak(found)[0]
    if terms.family == "power GARCH":
        return f"The size of the series is still predictable, most at lag {lag}: raise order=."
    slow = values[0] > _PERSISTENT and values[:10].min() > _PERSISTENT / 2
    if slow or (values[0] > _STRONG and found.nobs * (1 - values[0]) < _UNIT_ROOT):
        return (
            f"The residuals wander (autocorrelation {values[0]:.2f} at lag 1, and slow to fade): "
            f"try differencing{remedies.differencing(terms)}."
        )
    if season := _season(evidence, _CLEAR):
        return _seasonal(evidence, *season)
    if terms.diff and not terms.ma and values[0] < _OVERDIFFERENCED:
        return (
            f"Each residual tends to undo the last (autocorrelation {values[0]:.2f} at lag 1): "
            f"try {remedies.moving_average(terms, 1)}, or one difference fewer."
        )
    options = [remedies.autoregression(terms, lag)]
    if terms.family in remedies.ARIMA:
        options.insert(0 if _cuts_off(found, lag) else 1, remedies.moving_average(terms, lag))
    return f"Autocorrelation is left, most at lag {lag}: try {', or else '.join(options)}."


def _seasonal(evidence: Evidence, period: int, lag: int, value: float) -> str:
    doubt = "" if evidence.period else f"if the data have a season of {period}, "
    return (
        f"A seasonal pattern is left (autocorrelation {value:.2f} at lag {lag}): {doubt}try "
        f"{remedies.seasonal(evidence.terms, period, value)}."
    )


def _season(evidence: Evidence, errors: float) -> tuple[int, int, float] | None:
    """Return the period, lag and correlation of a seasonal peak that rivals every other lag.

    It must lie more than `errors` standard errors from zero.
    """
    if (long := evidence.seasonal) is None:
        return None
    sizes = np.abs(long.values[0])
    if evidence.period:
        candidates = [(evidence.period, evidence.period), (evidence.period, 2 * evidence.period)]
    else:  # with no dates to go by, the very largest correlation must be seasonal
        candidates = [(period, period) for period in COMMON_PERIODS]
    needed = _MOST * sizes.max()
    for period, lag in candidates:
        if lag <= len(sizes) and sizes[lag - 1] >= needed and abs(long.scores[0, lag - 1]) > errors:
            stands_out = sizes[lag - 1] >= sizes[max(lag - 2, 0) : lag + 1].max()
            if stands_out and (evidence.period or sizes[lag - 1 :: lag].max() == sizes.max()):
                return period, lag, float(long.values[0, lag - 1])
    return None


def _cuts_off(found: Correlogram, lag: int) -> bool:
    """Say whether the autocorrelations stop after `lag` while the partial ones go on."""
    if found.partial is None:
        return False
    excess = np.square(found.partial[0, lag:]) - np.square(found.values[0, lag:])
    return bool(found.nobs * excess.sum() > _MA_MARGIN)


def _variance(evidence: Evidence, found: Correlogram) -> str:
    terms = evidence.terms
    lag, value = _peak(found)
    if terms.volatility:
        error = "under" if value > 0 else "over"
        return (
            f"Volatility is {error}-predicted after a large shock, most at lag {lag}: try "
            f"{remedies.richer_volatility(terms, lag)}."
        )
    garch = remedies.volatility(terms, evidence.residuals)
    if value < 0:
        text = (
            f"Large shocks are followed by small ones, most at lag {lag}: look for a variance that "
            "changes with the season."
        )
    elif evidence.spread_trend**2 > _MOST * max(found.values.mean(), _CLEAR**2 / found.nobs):
        way = "grows" if evidence.spread_trend > 0 else "shrinks"
        text = (
            f"The spread of the residuals {way} over the sample: try logs of the series if it "
            f"follows the level, or else {garch}."
        )
    else:
        text = f"Large shocks cluster, most at lag {lag}: try {garch}."
    if terms.family != "series" and not {"mean", "nonlinearity"} & set(evidence.rejected):
        text += " The point forecasts are not in question, but their intervals are."
    return text


def _asymmetry(evidence: Evidence, found: Correlogram) -> str:
    terms = evidence.terms
    lag, value = _peak(found)
    more, less = ("Falls", "rises") if value < 0 else ("Rises", "falls")
    if terms.asymmetric:
        finding = f"{more} raise volatility more than the model's asymmetry allows"
    else:
        finding = f"{more} raise volatility more than {less} do"
    text = f"{finding}, most at lag {lag}: try {remedies.leverage(terms, evidence.residuals)}."
    order = list(evidence.rejected)
    if not terms.volatility and "variance" in order[: order.index("asymmetry")]:
        text += " Clustering alone can cause this, so ask again once the variance is modelled."
    return text


def _nonlinearity(evidence: Evidence, found: Correlogram) -> str:
    terms = evidence.terms
    lag, value = _peak(found)
    text = (
        f"Large shocks of either sign {'raise' if value > 0 else 'lower'} the mean, most at lag "
        f"{lag}: try a threshold model, whose AR coefficient depends on the level of y[t-{lag}]"
    )
    if terms.volatility and not terms.in_mean and terms.family == "arch":
        return f"{text}, or volatility in the mean (ARCHInMean)."
    return f"{text}."


def _joint(evidence: Evidence, key: str, found: Correlogram) -> str:
    """Advise on several series, naming the pair with the clearest correlation."""
    row, place = np.unravel_index(np.abs(found.scores).argmax(), found.values.shape)
    now, past = (name.partition(" ")[2] for name in found.pairs[row])
    which = f"within {now}" if now == past else f"from {past} to {now}"
    where = f"most {which} at lag {place + 1}"
    if key != "mean":
        return (
            f"Large shocks cluster, {where}: try GARCH errors for each series. Forecast intervals "
            "are in question."
        )
    if evidence.terms.family != "VAR":
        return f"Correlation is left, {where}: try a VAR, or more lags in it."
    order = max(evidence.terms.ar, default=0)
    return f"Correlation is left, {where}: try more lags, fit({max(order + 1, place + 1)})."


_RULES: dict[str, Callable[[Evidence, Correlogram], str]] = {
    "mean": _mean,
    "variance": _variance,
    "asymmetry": _asymmetry,
    "nonlinearity": _nonlinearity,
}
