"""What a failed backtest found, and the change to the model that answers it."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import special

from portcheck.adapters.backend import backend_of
from portcheck.adapters.risk import RiskForecasts
from portcheck.diagnosis.search import Cause
from portcheck.diagnosis.trials import Trial, suited
from portcheck.diagnosis.wording import advise
from portcheck.looks.candidate import Candidate
from portcheck.model import changes
from portcheck.model.changes import AddAsymmetry, AddGarch, Change, ChangeDistribution, Reconsider
from portcheck.reporting.advice import Advice
from portcheck.reporting.report import rejections
from portcheck.reporting.result import TestResult
from portcheck.reporting.summary import amount, listed

Results = Mapping[str, TestResult]
# A sign is taken for real if its normal score exceeds this.
_CLEAR = 2.0
_NARROWER = Reconsider("a fit to more recent days, as the forecasts are too cautious")
_SLOWER = Reconsider("a volatility that reacts less to one loss")
_HEAVIER = Reconsider("a distribution with a heavier lower tail")
_FASTER = Reconsider("a volatility that rises faster after a loss")
_OF_ORDER = {"independence", "shortfall_independence"}


class _Backtest(NamedTuple):
    model: RiskForecasts
    results: Results
    alpha: float


def advise_on_backtest(model: RiskForecasts, results: Results, alpha: float) -> Advice:
    """Name a cause for each rejected test. Those that ask for one change share it."""
    backend, rejected = backend_of(model.source or model), rejections(results, alpha)
    causes, clauses = dict[Change, Cause](), dict[Change, list[str]]()
    for key in rejected:
        candidates = _candidates(key, model, results, alpha)
        if not model.source:  # without a fit there are no terms to change, and only words apply
            candidates = [each for each in candidates if isinstance(each.change, Reconsider)]
        candidate, remedy = suited(candidates, backend)[0]
        change, finding = candidate.change, candidate.finding
        clauses.setdefault(change, []).append(finding[0].lower() + finding[1:])
        finding = listed(clauses[change])
        trial = Trial(candidate._replace(finding=finding[0].upper() + finding[1:]), remedy)
        questions = causes[change].questions if change in causes else ()
        causes[change] = Cause([trial], (*questions, key))
    # A variance that fails to follow the losses also makes the tails look heavy, so it comes first.
    order = sorted(
        causes, key=lambda each: (each != AddGarch(), _OF_ORDER.isdisjoint(causes[each].questions))
    )
    return advise([causes[change] for change in order], rejected, backend.spec)


def overlap_notes(model: RiskForecasts) -> list[str]:
    """Say how overlapping returns were tested, or that they seem to need it."""
    if model.horizon > 1:
        return [
            f"With that horizon, every {model.horizon} rows count as about one. Each test "
            "combines its subsamples, and shows the statistic of the clearest."
        ]
    if model.overlap == 1:
        return []
    return [
        f"The returns seem to be overlapping sums of {model.overlap} rows. Then these p-values are "
        f"far too small: pass horizon={model.overlap}."
    ]


def _found(finding: str, *changes: Change) -> list[Candidate]:
    """Return candidates with no terms, and so no gain: a backtest has no likelihood."""
    return [Candidate("a further cause", finding, change) for change in changes]


def _candidates(key: str, model: RiskForecasts, results: Results, alpha: float) -> list[Candidate]:
    if model.overlap > 1:
        words = f"The returns seem to overlap by {model.overlap} rows, which voids these tests"
        return _found(words, Reconsider(f"horizon={model.overlap}"))
    return _FINDERS[key](_Backtest(model, results, alpha))


def _shortfall(backtest: _Backtest) -> list[Candidate]:
    if backtest.results["shortfall"].details["score"] < 0:
        return _found("Losses in the tail are smaller than forecast", _NARROWER)
    return _depth(backtest)


def _tail(backtest: _Backtest) -> list[Candidate]:
    """Call one loss far out in the tail too deep, however few the others are."""
    model = backtest.model
    if model.scores.min() < special.ndtri(backtest.alpha / model.nobs):
        return _depth(backtest)
    return _shortfall(backtest)


def _independence(backtest: _Backtest) -> list[Candidate]:
    pairs = backtest.results["independence"].details
    if pairs["repeats"] < pairs["expected_repeats"]:
        return _found("Exceptions follow each other too seldom", _SLOWER)
    return _clustering(backtest)


def _dynamic_quantile(backtest: _Backtest) -> list[Candidate]:
    """Name clustering or the count of exceptions, if their tests reject too: this one sees both."""
    model, results, alpha = backtest
    if results["independence"].pvalue <= alpha:
        return _clustering(backtest)
    if results["coverage"].pvalue <= alpha:
        return _count(backtest)
    return _found("Exceptions can be predicted from the days before", *_volatility(model), _FASTER)


def _clustering(backtest: _Backtest) -> list[Candidate]:
    model, pairs = backtest.model, backtest.results["independence"].details
    repeats, expected = pairs["repeats"], pairs["expected_repeats"]
    if repeats <= expected:
        words = "Deep losses cluster"
    elif model.horizon == 1:
        words = f"Exceptions cluster ({repeats} on the day after another, {expected:.2g} expected)"
    else:
        words = "Exceptions cluster, beyond their overlap"
    return _found(words, *_volatility(model), _FASTER)


def _count(backtest: _Backtest) -> list[Candidate]:
    model = backtest.model
    expected = model.nobs * model.level
    tally = f"({model.count} seen, {round(expected, 2):g} expected)"
    if model.count < expected:
        return _found(f"There are too few exceptions {tally}", _NARROWER)
    return _found(f"There are too many exceptions {tally}", *_wider(model))


def _depth(backtest: _Backtest) -> list[Candidate]:
    """Tell exceptions that are too deep from those that are only too many."""
    model = backtest.model
    depths = model.depths[model.depths > 0]  # uniform, if the tail has the right shape
    too_many = model.count > max(len(depths) / 2, model.nobs * model.level)
    if (depths.mean() - 0.5) * np.sqrt(12 * len(depths) / model.horizon) < 1 and too_many:
        return _count(backtest)
    far, expected = np.count_nonzero(depths > 0.9), model.nobs * model.level / 10
    tally = f" ({far} below the {10 * model.level:g}% quantile, {round(expected, 2):g} expected)"
    return _found(f"Losses are too deep{tally if far > expected else ''}", *_wider(model))


def _shallow(backtest: _Backtest) -> list[Candidate]:
    """Set the exceptions against their shortfall. If they are no deeper, they are too many."""
    model, result = backtest.model, backtest.results["shortfall_size"]
    seen, forecast = result.details["mean_return"], result.details["mean_es"]
    if not forecast - seen > 0.5 * (model.var[model.hits].mean() - forecast):
        return _count(backtest)
    words = (
        f"The shortfall is too shallow (exceptions average {amount(seen)}, not {amount(forecast)})"
    )
    counted = model.count < model.nobs * model.level + _CLEAR * np.sqrt(model.count * model.horizon)
    return _found(words, *((_HEAVIER,) if model.pit is None and counted else _wider(model)))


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
    if (2 * outer - 1) * np.sqrt(model.nobs / model.horizon) > _CLEAR:
        factor = np.median(np.abs(model.scores)) / special.ndtri(0.75)
        words = f"a fit to more recent days, as ordinary days too are {factor:.1f} times as large"
        return (AddGarch(), Reconsider(f"{words} as forecast"))
    return ChangeDistribution(skewed=True), *(_volatility(model) if model.source else ()), _HEAVIER


def _density(backtest: _Backtest) -> list[Candidate]:
    """Name the part of Berkowitz's autoregression that is furthest from its value."""
    model, result = backtest.model, backtest.results["density"]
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


# For each test's key, the function that names the cause when that test rejects.
_FINDERS = {
    "coverage": _count,
    "independence": _independence,
    "dynamic_quantile": _dynamic_quantile,
    "shortfall": _shortfall,
    "shortfall_independence": _clustering,
    "shortfall_size": _shallow,
    "tail": _tail,
    "density": _density,
}
