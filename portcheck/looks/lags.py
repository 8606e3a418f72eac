"""Looks at the autocorrelations of the shocks, and the AR and MA terms that answer them."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter

from portcheck.looks import priors
from portcheck.looks.bound import BoundLook, Setting
from portcheck.looks.candidate import Candidate, Evidence
from portcheck.looks.correlations import (
    ClippedSum,
    Correlation,
    Lags,
    LagSum,
    LargestLag,
    OneLag,
    WeightedSum,
)
from portcheck.looks.seasons import seasonal_correlation
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import LOW_ORDER, AddLag, DampTrend, Difference
from portcheck.model.terms import MeanTerms
from portcheck.numerics.arma import ArmaLags

_LONGEST_SHARED_SEASON, _CLIPPED_LAGS = 52, 10
# Without a known season, a correlation at one of these lags is taken for a seasonal one.
_COMMON_PERIODS = (4, 7, 12, 24)
# A difference lowers the variance of shocks whose first autocorrelation exceeds this.
_PERSISTENT = 0.5
# Moving averages of the errors with these discounts stand in for a damped trend's slope.
_DISCOUNTS = (0.6, 0.95)


def looks(setting: Setting) -> list[BoundLook]:
    """Return the looks at lags of the mean question."""
    lags, reach = setting.lags, setting.lags
    if not setting.capped:
        seasons = [period for period in setting.seasons.whole if period <= _LONGEST_SHARED_SEASON]
        longest = max(12, 2 * max(seasons, default=0))
        reach = max(lags, min(longest, setting.model.nobs // 4))
    fitdf = residuals_of(setting.model).origin.unknown_fitdf
    shared = Lags("mean", "martingale", reach, autocorrelation, fitdf)
    clipped_lags = min(lags, max(_CLIPPED_LAGS, fitdf + 3))
    return [
        OneLag(shared, "next_term", min(1 + fitdf, reach)),
        WeightedSum(shared, "portmanteau", lags),
        ClippedSum(shared._replace(reach=clipped_lags), "clipped", clipped_lags),
        LargestLag(shared, "single_lag", reach),
        LagSum(shared, "long_lags", reach),
    ]


def autocorrelation(correlation: Correlation, evidence: Evidence) -> Iterator[Candidate]:
    """Offer seasonal terms for a correlation at a seasonal lag, and else ordinary ones."""
    lag, spec = correlation.lag, evidence.spec
    known_periods = [period for period in (*evidence.seasons, spec.period) if period > 1]
    periods = [period for period in known_periods if lag % period == 0]
    if periods or (not known_periods and lag in _COMMON_PERIODS):
        yield from seasonal_correlation(max(periods, default=lag), correlation, evidence)
        return
    cause = f"the correlation at lag {lag}"
    finding = f"Autocorrelation is left at lag {lag} ({correlation.figure})"
    if len(AddLag(lag).added(spec)) > 1:
        finding = f"Autocorrelation is left up to lag {lag} (where it is {correlation.figure})"
    yield from arma_terms(cause, finding, lag, evidence)
    if lag == 1 and correlation.value > _PERSISTENT:
        yield difference(cause, finding)
    if lag == 1 and correlation.value < 0 and spec.diff and not spec.ma:
        constant = np.ones((1, len(evidence.model.endog)))
        terms = MeanTerms(difference=-1, regressors=constant)
        yield Candidate(cause, finding, Difference(-1), terms, panel="mean")
    if lag <= LOW_ORDER:
        yield from damped_trend(cause, finding, evidence)


def arma_terms(cause: str, finding: str, lag: int, evidence: Evidence) -> Iterator[Candidate]:
    """Offer an AR term and an MA term at a lag."""
    # No model expects one high lag rather than another, so it is the best of that many at least.
    log_prior = priors.one_among(lag) if lag > LOW_ORDER else 0.0
    for kind, held_lags in (("ar", evidence.spec.ar), ("ma", evidence.spec.ma)):
        change = AddLag(lag, kind)
        new_lags = change.added(evidence.spec)
        if new_lags[0] == len(held_lags) + 1:
            # Beside the model's own derivatives, its next terms span the first lags of the shocks.
            new_lags = list(range(1, len(new_lags) + 1))
        terms = MeanTerms(lags=ArmaLags(**{kind: tuple(new_lags)}))
        own_prior = priors.MOVING_AVERAGE if kind == "ma" else 0.0
        yield Candidate(cause, finding, change, terms, log_prior + own_prior, panel="mean")


def difference(cause: str, finding: str) -> Candidate:
    """Offer one more difference."""
    terms = MeanTerms(difference=1)
    return Candidate(cause, finding, Difference(), terms, priors.LASTING, panel="mean")


def damped_trend(cause: str, finding: str, evidence: Evidence) -> Iterator[Candidate]:
    """Offer a smoothed slope, which is a discounted sum of the earlier errors."""
    if evidence.state is None or not evidence.backend.remedy(DampTrend()):
        return
    errors, tested = evidence.state.errors[evidence.row], evidence.state.tested[evidence.row]
    mean = errors[tested].mean()
    slopes = [
        mean + lfilter([0, 1 - discount], [1, -discount], (errors - mean) * tested)
        for discount in _DISCOUNTS
    ]
    terms = MeanTerms(regressors=np.array(slopes), stochastic=True)
    yield Candidate(cause, finding, DampTrend(), terms, panel="mean")
