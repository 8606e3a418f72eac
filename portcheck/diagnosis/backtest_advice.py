"""What a failed backtest found, and the change to the model that answers it."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from portcheck.adapters.backend import backend_of
from portcheck.adapters.risk import RiskForecasts
from portcheck.diagnosis.selection import Cause, options_for
from portcheck.diagnosis.suggestions import advise, lowered
from portcheck.looks.look import Finding
from portcheck.model import changes
from portcheck.model.changes import AddAsymmetry, AddGarch, Change, ChangeDistribution, Reconsider
from portcheck.reporting.report import Advice, rejections
from portcheck.reporting.result import TestResult

Results = Mapping[str, TestResult]
# A sign is taken for real if its normal score exceeds this.
_CLEAR = 2.0
_NARROWER = Reconsider("a fit to more recent days, as the forecasts are too cautious")
_SLOWER = Reconsider("a volatility that reacts less to one loss")
_HEAVIER = Reconsider("a distribution with a heavier lower tail")
_FASTER = Reconsider("a volatility that rises faster after a loss")


def advise_on_backtest(model: RiskForecasts, results: Results, alpha: float) -> Advice:
    """Name a cause for each rejected test. Those that ask for one change share it."""
    backend, rejected = backend_of(model.source or model), rejections(results, alpha)
    causes: dict[Change, Cause] = {}
    for key in rejected:
        finding = _finding(key, model, results, alpha)
        # Without a fit there are no terms to change, and only words apply.
        usable = {
            each: None for each in finding.repairs if model.source or isinstance(each, Reconsider)
        }
        option = options_for(finding._replace(repairs=usable), backend)[0]
        cause = causes.get(option.change, Cause(finding, [option]))
        if lowered(finding.words) not in lowered(words := cause.finding.words):
            finding = finding._replace(words=f"{words}, and {lowered(finding.words)}")
        else:
            finding = cause.finding
        causes[option.change] = Cause(finding, [option], (*cause.questions, key))
    # A variance that is wrongly constant also makes the tails look heavy, so it comes first.
    return advise(
        [causes[each] for each in sorted(causes, key=lambda each: each != AddGarch())], rejected
    )


def _found(words: str, *answers: Change) -> Finding:
    """Return a finding with no gain: a backtest has no likelihood."""
    return Finding("", words, dict.fromkeys(answers))


def _finding(key: str, model: RiskForecasts, results: Results, alpha: float) -> Finding:
    if key == "density":
        return _density(model, results[key])
    if key == "coverage":
        return _count(model)
    if key == "shortfall":
        shallow = results[key].details["score"] < 0
        return (
            _found("Losses in the tail are smaller than forecast", _NARROWER)
            if shallow
            else _depth(model)
        )
    pairs = results["independence"].details
    repeats, expected = pairs["repeats"], pairs["expected_repeats"]
    if key == "independence" and repeats < expected:
        return _found("Exceptions follow each other too seldom", _SLOWER)
    if key == "dynamic_quantile" and results["independence"].pvalue > alpha:
        if results["coverage"].pvalue <= alpha:  # its constant tests the count too
            return _count(model)
        words = "Exceptions can be predicted from the days before"
    elif repeats <= expected:
        words = "Deep losses cluster"
    else:
        words = f"Exceptions cluster ({repeats} on the day after another, {expected:.2g} expected)"
    return _found(words, *_volatility(model), _FASTER)


def _count(model: RiskForecasts) -> Finding:
    expected = model.nobs * model.level
    tally = f"({model.count} seen, {round(expected, 2):g} expected)"
    if model.count < expected:
        return _found(f"There are too few exceptions {tally}", _NARROWER)
    return _found(f"There are too many exceptions {tally}", *_wider(model))


def _depth(model: RiskForecasts) -> Finding:
    """Tell exceptions that are too deep from those that are only too many."""
    depths = model.depths[model.depths > 0]  # uniform, if the tail has the right shape
    if (depths.mean() - 0.5) * np.sqrt(12 * len(depths)) < 1 and model.count > len(depths) / 2:
        return _count(model)
    far, expected = np.count_nonzero(depths > 0.9), model.nobs * model.level / 10
    tally = f" ({far} below the {10 * model.level:g}% quantile, {round(expected, 2):g} expected)"
    return _found(f"Losses are too deep{tally if far > expected else ''}", *_wider(model))


def _volatility(model: RiskForecasts) -> tuple[Change, ...]:
    """Return the terms that the model lacks to follow a rise in volatility."""
    if model.source is None:
        constant = not np.ptp(model.var)
        return (Reconsider("a volatility that moves, such as GARCH"),) if constant else ()
    return (AddGarch(),) if model.source.traits.asymmetric else (AddGarch(), AddAsymmetry())


def _wider(model: RiskForecasts) -> tuple[Change, ...]:
    """Blame the volatility if ordinary days are too large as well, and else the tail."""
    if model.pit is None:
        return (Reconsider("a higher volatility, or a distribution with a heavier lower tail"),)
    outer = np.mean(np.abs(model.pit - 0.5) > 0.25)
    if (2 * outer - 1) * np.sqrt(model.nobs) > _CLEAR:
        factor = np.median(np.abs(model.scores)) / special.ndtri(0.75)
        words = f"a fit to more recent days, as ordinary days too are {factor:.1f} times as large"
        return (AddGarch(), Reconsider(f"{words} as forecast"))
    return ChangeDistribution(skewed=True), *(_volatility(model) if model.source else ()), _HEAVIER


def _density(model: RiskForecasts, result: TestResult) -> Finding:
    """Name the part of Berkowitz's autoregression that is furthest from its value."""
    details, spread = result.details, float(model.scores.std())
    lag = max(range(1, (result.lags or 1) + 1), key=lambda lag: abs(details[f"rho_{lag}"]))
    mean, rho = float(model.scores.mean()), details[f"rho_{lag}"]
    largest = max(abs(mean), abs(rho), np.sqrt(2) * abs(np.log(spread)))
    if largest == abs(rho):
        words = f"Returns are correlated at lag {lag} (r = {rho:.2f})"
        return _found(words, changes.AddLag(lag), Reconsider("a model of the mean with that lag"))
    if largest == abs(mean):
        side = "above" if mean > 0 else "below"
        words = f"Returns lie {abs(mean):.2f} standard deviations {side} their forecasts"
        return _found(words, Reconsider("another mean, or a fit to more recent days"))
    words = f"Returns spread {spread:.2f} times as widely as forecast"
    return _found(words, *(_wider(model) if spread > 1 else (AddGarch(), _NARROWER)))
