"""The rules of the advice: what each rejected question found, and the changes that answer it."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from portcheck.diagnosis.evidence import CLEAR, MOST, STRONG, Evidence, Season
from portcheck.model import changes
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import LOW_ORDER, Change, Reconsider, editor_of

_OVERDIFFERENCED = -0.4
_SEASONAL_UNIT_ROOT = 0.8
# A correlation below this explains under a quarter of one percent of the variance.
_TINY = 0.05
# Beyond this period a few harmonics cost far less than a seasonal difference or dummies.
_LONG_SEASON, _HARMONICS = 24, 6


class Finding(NamedTuple):
    """What was found, the changes that answer it with the best first, and any further remark."""

    words: str
    changes: Sequence[Change]
    remark: str = ""
    # Whether it is offered only if the model can take none of the changes before it.
    last_resort: bool = False


def findings(evidence: Evidence, key: str) -> Iterator[Finding]:
    """Yield what a rejected question found, with the likeliest cause first."""
    if evidence.model._dimension > 1 and key != "mean":
        yield Finding(f"Large shocks cluster, {_pair(evidence, key)}", [changes.AddGarch()])
    else:
        yield from _RULES[key](evidence)


def explains_the_rest(evidence: Evidence) -> bool:
    """Say whether the mean is so far off that the other questions cannot be read.

    They assume uncorrelated residuals, and may have the smaller p-values.
    """
    if evidence.model._dimension > 1:
        return False
    plain = evidence.season is not None and evidence.season.unmistakable
    if "mean" in evidence.rejected:
        return plain or bool(np.abs(evidence.correlogram("mean").values).max() >= STRONG)
    # A season beyond the tested lags escapes its own question.
    tested = max(evidence.results[key].lags or 0 for key in evidence.rejected)
    return plain and evidence.season is not None and evidence.season.lag > tested


def _size_remark(size: float) -> str:
    if not abs(size) < _TINY:
        return ""
    return (
        f"The effect is too small to matter for most uses: it explains about {100 * size**2:.1g}% "
        "of the variance."
    )


def _mean(evidence: Evidence) -> Iterator[Finding]:
    names, rejected = evidence.telling("mean"), "mean" in evidence.rejected
    if rejected and evidence.model._dimension == 1 and evidence.wanders:
        first = evidence.correlogram("mean").values[0, 0]
        words = f"The residuals wander (autocorrelation {first:.2f} at lag 1, and slow to fade)"
        yield Finding(words, [changes.Difference()])
    if evidence.season:
        yield _season(evidence, evidence.season)
    if not rejected:
        return
    # A missing constant passes for correlation at every lag, and an AR term would hide it.
    for name in sorted(names, key=lambda name: name != "bias"):
        if name in _MEAN_LOOKS:
            yield from _MEAN_LOOKS[name](evidence)
        elif not name.startswith("seasonal"):
            yield _correlation(evidence, name)
    yield _correlation(evidence, "portmanteau")._replace(last_resort=True)


def _season(evidence: Evidence, season: Season) -> Finding:
    """Name the seasonal term for a pattern, or for the sign and size of the correlation."""
    terms, period, value = evidence.model.traits, season.period, season.correlation
    has_ar = terms.seasonal_ar or period in terms.ar
    has_ma = terms.seasonal_ma or period in terms.ma
    options: list[Change] = []
    if season.pattern and (period > _LONG_SEASON or terms.period not in (0, period)):
        options.append(changes.AddHarmonics(period, min(period // 2, _HARMONICS)))
    if season.pattern and not terms.seasonal_diff:
        options.append(changes.AddSeason(period, diff=True, ma=not has_ma))
    elif value > _SEASONAL_UNIT_ROOT and not terms.seasonal_diff:
        options.append(changes.AddSeason(period, diff=True))
    use_ma = not has_ma and bool(has_ar or value < 0 or terms.seasonal_diff)
    # An AR and an MA term together can follow a pattern that is faint, or that changes.
    both = bool(season.pattern) and not (has_ar or has_ma or terms.seasonal_diff)
    options.append(changes.AddSeason(period, ar=both or not use_ma, ma=both or use_ma))
    options.append(changes.Multiply())
    sizes = [] if np.isnan(value) else [f"autocorrelation {value:.2f} at lag {season.lag}"]
    if season.pattern:
        sizes.append(f"{min(season.pattern, 1) ** 2:.0%} of the residual variance")
    words = "A seasonal pattern is left" + f" ({'; '.join(sizes)})" * bool(sizes)
    if not season.known:
        words += f", if the data have a season of {period}"
    return Finding(words, options, _size_remark(max(abs(value), season.pattern or 0)))


def _correlation(evidence: Evidence, name: str) -> Finding:
    """Propose an AR or MA term at the lag of a look, or else at the peak of the correlogram."""
    terms, (lag, value) = evidence.model.traits, evidence.peak("mean")
    if evidence.model._dimension > 1:
        words = f"Correlation is left, {_pair(evidence, 'mean')}"
        return Finding(words, [changes.AddAR(lag)], _size_remark(value))
    values = evidence.correlogram("mean").values[0]
    if name in ("next_term", "single_lag", "clipped"):
        details = evidence.details("mean", name)
        lag, value = int(details.get("lag", 1)), float(details.get("correlation", values[0]))
    if terms.diff and not terms.ma and values[0] < _OVERDIFFERENCED:
        words = f"Each residual tends to undo the last (autocorrelation {values[0]:.2f} at lag 1)"
        return Finding(words, [changes.AddMA(1), changes.Difference(-1), changes.AddAR(1)])
    scores = np.abs(evidence.correlogram("mean").scores[0])
    if evidence.looks("mean") and lag > LOW_ORDER and scores[:LOW_ORDER].max() > CLEAR:
        lag = int(scores[:LOW_ORDER].argmax()) + 1  # a missing low term shows at high lags too
        value = float(values[lag - 1])
    # The fit absorbs most of the correlation at its own lags, so a small one there can matter.
    size = max(abs(value), scores.max() / np.sqrt(evidence.model.nobs))
    options = [changes.AddAR(lag), changes.AddMA(lag)]
    if lag <= len(values) and evidence.cuts_off(lag):
        options.reverse()
    if lag <= LOW_ORDER:
        options.append(changes.DampTrend())
    words = f"Autocorrelation is left at lag {lag} ({_written(value)})"
    return Finding(words, options, _size_remark(size))


def _written(correlation: float) -> str:
    return f"{correlation:.2f}" if abs(correlation) >= _TINY else f"{correlation:.3f}"


def _bias(evidence: Evidence) -> Iterator[Finding]:
    model, size = evidence.model, float(evidence.details("mean", "bias")["size"])
    words = (
        f"The forecasts are too {'low' if size > 0 else 'high'} by {float(f'{abs(size):.3g}'):g} "
        "on average"
    )
    remark = _size_remark(float(np.abs(model.std_residuals.mean(axis=0)).max()))
    if model.estimated:
        other = Reconsider("correcting the forecasts for that bias")
    else:
        other = Reconsider("estimating the model again, with these rows")
    suits = editor_of(model).spell(changes.AddConstant())
    yield Finding(words, [changes.AddConstant() if suits else other], remark)


def _drift(evidence: Evidence) -> Iterator[Finding]:
    model, size = evidence.model, float(evidence.details("mean", "drift")["size"])
    share = f"{min(size, 1) ** 2:.0%} of the residual variance"
    options: list[Change] = [changes.Difference(), changes.DampTrend(), changes.AddAR(1)]
    if model.traits.diff:  # a second difference is seldom the best answer
        options = [changes.AddAR(1), changes.AddMA(1), changes.Difference()]
    if residuals_of(model).dimension > 1 or evidence.trend > STRONG * model.nobs * size**2:
        words = f"The residuals have a trend ({share})"
        yield Finding(words, [changes.AddTrend(), *options], _size_remark(size))
    else:
        yield Finding(f"The level of the residuals drifts ({share})", options, _size_remark(size))


def _cycle(evidence: Evidence) -> Iterator[Finding]:
    details = evidence.details("mean", "cycle")
    length, size = float(details["period"]), float(details["size"]) / np.sqrt(2)
    words = (
        f"A cycle of about {length:.3g} rows is left ({min(size, 1) ** 2:.0%} of the residual "
        "variance)"
    )
    if evidence.season is None:
        remark = "If it belongs to a season, pass that as period=."
        yield Finding(words, [changes.AddHarmonics(round(length, 2), 1), changes.AddAR(1)], remark)


def _variance(evidence: Evidence) -> Iterator[Finding]:
    model, names = evidence.model, evidence.telling("variance")
    spared = not residuals_of(model).origin.bare and not {"mean", "nonlinearity"} & set(
        evidence.rejected
    )
    remark = "The point forecasts are not in question, but their intervals are." * spared
    volatile = editor_of(model).has_volatility
    if not volatile and evidence.follows_level:
        words = "The spread of the residuals follows the level of the series"
        yield Finding(words, [changes.TakeLogs(), changes.Multiply()])
    # Clustering also makes the spread move slowly, so that look counts last.
    for name in sorted(names, key=lambda name: name == "break") or ["portmanteau"]:
        if name == "scale":
            size = float(evidence.details("variance", name)["size"])
            words = f"The shocks are {size:.2f} times the size that the model gives them"
            yield Finding(words, [Reconsider(f"multiplying its variance by {size**2:.2f}")], remark)
        elif name.startswith("seasonal"):
            details = evidence.details("variance", name)
            words = f"The spread changes with the season of {details['period']}"
            yield Finding(words, [Reconsider("a variance for each part of the season")], remark)
        elif volatile:
            yield _misjudged_volatility(evidence)
        else:
            yield _clustering(evidence, slow=name == "break")._replace(remark=remark)


def _misjudged_volatility(evidence: Evidence) -> Finding:
    lag, value = evidence.peak("variance")
    words = (
        f"Volatility is {'under' if value > 0 else 'over'}-predicted after a large shock, most at "
        f"lag {lag} ({_written(value)})"
    )
    return Finding(words, [changes.ExtendGarch(lag), changes.ExtendGarch()], _size_remark(value))


def _clustering(evidence: Evidence, slow: bool) -> Finding:
    found, (lag, value) = evidence.correlogram("variance"), evidence.peak("variance")
    where = f"most at lag {lag} ({_written(value)})"
    if value < 0 and not slow:
        seasonal = Reconsider("a variance that changes with the season")
        return Finding(f"Large shocks are followed by small ones, {where}", [seasonal])
    if evidence.spread_trend**2 > MOST * max(found.values.mean(), CLEAR**2 / found.nobs):
        way = "grows" if evidence.spread_trend > 0 else "shrinks"
        # Residuals that come without their model do not show the level.
        logs = [Reconsider("logs of the series if it follows the level")]
        options = [*logs * (not len(evidence.model.params)), changes.AddGarch()]
        return Finding(f"The spread of the residuals {way} over the sample", options)
    words = "The spread changes over the sample" if slow else f"Large shocks cluster, {where}"
    return Finding(words, [changes.AddGarch()])


def _asymmetry(evidence: Evidence) -> Iterator[Finding]:
    lag, value = evidence.peak("asymmetry")
    more, less = ("Falls", "rises") if value < 0 else ("Rises", "falls")
    than = "the model's asymmetry allows" if evidence.model.traits.asymmetric else f"{less} do"
    earlier = evidence.rejected[: list(evidence.rejected).index("asymmetry")]
    doubt = "variance" in earlier and not editor_of(evidence.model).has_volatility
    yield Finding(
        f"{more} raise volatility more than {than}, most at lag {lag} ({_written(value)})",
        [changes.AddAsymmetry(), changes.AddAsymmetry(exponential=True)],
        "Clustering alone can cause this, so ask again once the variance is modelled." * doubt
        or _size_remark(value),
    )


def _nonlinearity(evidence: Evidence) -> Iterator[Finding]:
    lag, value = evidence.peak("nonlinearity")
    words = (
        f"Large shocks of either sign {'raise' if value > 0 else 'lower'} the mean, most at lag "
        f"{lag} ({_written(value)})"
    )
    yield Finding(words, [changes.AddThreshold(lag), changes.AddInMean()], _size_remark(value))


def _pair(evidence: Evidence, key: str) -> str:
    """Name the pair of series with the clearest correlation."""
    found, (lag, value) = evidence.correlogram(key), evidence.peak(key)
    row = int(np.abs(found.scores[:, lag - 1]).argmax())
    now, past = (name.partition(" ")[2] for name in found.pairs[row])
    which = f"within {now}" if now == past else f"from {past} to {now}"
    return f"most {which} at lag {lag} ({_written(value)})"


Rule = Callable[[Evidence], Iterator[Finding]]
_MEAN_LOOKS: dict[str, Rule] = {"bias": _bias, "drift": _drift, "cycle": _cycle}
_RULES: dict[str, Rule] = {
    "mean": _mean,
    "variance": _variance,
    "asymmetry": _asymmetry,
    "nonlinearity": _nonlinearity,
}
