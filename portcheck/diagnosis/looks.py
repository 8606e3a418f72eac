"""The looks that each default question takes, and their shares of it."""

from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.numerics.transforms import Pair
from portcheck.statistics.looks import (
    Bias,
    ClippedSum,
    Cycle,
    Drift,
    LagSum,
    Look,
    NextTerm,
    Scale,
    SeasonalLag,
    SeasonalPattern,
    SingleLag,
)

Looks = dict[str, tuple[Look, float]]

# The transform now, then the one in the past.
PAIRS: dict[str, Pair] = {
    "mean": ("level", "level"),
    "variance": ("abs", "abs"),
    "asymmetry": ("abs", "level"),
    "nonlinearity": ("level", "abs"),
}
_LONGEST_SHARED_SEASON = 52
_CLIPPED_LAGS = 10


def models_volatility(model: ModelAdapter) -> bool:
    """Say whether the model's variance follows past shocks, and not just its own forecast."""
    return residuals_of(model).volatile


def looks_for(
    pair: Pair, model: ModelAdapter, lags: int, capped: bool, seasons: tuple[int, ...]
) -> Looks:
    """Return each look of a question, with its share. If `capped`, none sums over more lags."""
    question = next(key for key in PAIRS if PAIRS[key] == pair)
    if question == "mean":
        return _mean(model, lags, capped, seasons)
    errors = "martingale" if question == "nonlinearity" else "iid"
    if question == "asymmetry" and not models_volatility(model):
        errors = "symmetric"
    on: dict = {"pair": pair, "errors": errors}
    looks: Looks = {"portmanteau": (LagSum(lags, weighted=True, **on), 3)}
    if question == "nonlinearity":
        looks["next_term"] = NextTerm(1, lags, **on), 3
    if question == "variance":
        if not models_volatility(model):
            looks["next_term"] = NextTerm(1, lags, **on), 1
        looks["break"] = Drift(**on), 1
        for suffix, season, shorter in _each(seasons):
            looks[f"seasonal_pattern{suffix}"] = (
                SeasonalPattern(season, shorter, **on),
                0.5 / len(seasons),
            )
        if residuals_of(model).dimension == 1 and (len(model.params) or model.traits.volatility):
            looks["scale"] = Scale(), 1.5
    return looks


def _mean(model: ModelAdapter, lags: int, capped: bool, seasons: tuple[int, ...]) -> Looks:
    longest = max([12, *(2 * each for each in seasons if each <= _LONGEST_SHARED_SEASON)])
    reach = lags if capped else max(lags, min(longest, model.nobs // 4))
    fitdf, traits = residuals_of(model).origin.unknown_fitdf, model.traits
    looks: Looks = {
        "next_term": (NextTerm(min(1 + fitdf, reach), reach), 3),
        "portmanteau": (LagSum(lags, reach, fitdf, weighted=True), 1.5),
        "clipped": (ClippedSum(min(lags, max(_CLIPPED_LAGS, fitdf + 3)), 0, fitdf), 2),
        "single_lag": (SingleLag(reach), 3),
        "long_lags": (LagSum(reach, reach, fitdf), 0.5),
    }
    for suffix, season, shorter in _each(seasons):
        # A fitted seasonal term has taken up the usual mixture of the two lags.
        fitted = season == traits.period and (traits.seasonal_ar or traits.seasonal_ma)
        second = 0.0 if fitted else 0.5
        looks[f"seasonal_lag{suffix}"] = SeasonalLag(season, second), 1.5 / len(seasons)
        looks[f"seasonal_pattern{suffix}"] = SeasonalPattern(season, shorter), 1 / len(seasons)
    looks |= {"drift": (Drift(), 2), "cycle": (Cycle(), 1)}
    if not residuals_of(model).origin.bare:
        looks["bias"] = Bias(), 1.5
    return looks


def _each(seasons: tuple[int, ...]) -> list[tuple[str, int, tuple[int, ...]]]:
    """Return the ending of each season's keys, its length, and the lengths before it."""
    return [
        (f"_{season}" * (len(seasons) > 1), season, seasons[:place])
        for place, season in enumerate(seasons)
    ]
