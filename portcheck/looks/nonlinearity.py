"""Looks at whether the size of a past shock moves the mean."""

from collections.abc import Iterator

import numpy as np

from portcheck.looks.bound import BoundLook, Setting
from portcheck.looks.candidate import Candidate, Evidence
from portcheck.looks.correlations import Correlation, Lags, OneLag, WeightedSum
from portcheck.model.changes import Reconsider
from portcheck.model.terms import MeanTerms
from portcheck.numerics.regarima import lagged


def looks(setting: Setting) -> list[BoundLook]:
    """Return the looks of the nonlinearity question."""
    shared = Lags("nonlinearity", "martingale", setting.lags, nonlinearity)
    return [WeightedSum(shared, "portmanteau", setting.lags), OneLag(shared, "next_term", 1)]


def nonlinearity(correlation: Correlation, evidence: Evidence) -> Iterator[Candidate]:
    """Offer a threshold and, to a volatility model, its volatility in the mean."""
    lag, value, figure = correlation
    cause, verb = "the nonlinearity", "raise" if value > 0 else "lower"
    finding = f"Large shocks of either sign {verb} the mean, most at lag {lag} ({figure})"
    kink = volatility = None
    if evidence.state is not None:
        tested = evidence.state.tested[evidence.row]
        sizes = np.abs(evidence.state.errors[evidence.row])
        centred_sizes = (sizes - sizes[tested].mean()) * tested
        kink = MeanTerms(regressors=lagged(centred_sizes, [lag]), stochastic=True)
        volatility = MeanTerms(regressors=evidence.state.deviation[[evidence.row]], stochastic=True)
    words = f"a threshold model, whose AR coefficient depends on the level of y[t-{lag}]"
    yield Candidate(cause, finding, Reconsider(words, "threshold"), kink, panel="nonlinearity")
    if evidence.spec.volatility and not evidence.model.traits.in_mean:
        change = Reconsider("volatility in the mean, as in arch's ARCHInMean", "in_mean")
        yield Candidate(cause, finding, change, volatility, panel="nonlinearity")
