"""Looks at the sizes of the shocks, and the volatility processes that answer them."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from portcheck.adapters.arch.process import fitted_process
from portcheck.looks.bound import BoundLook, Setting
from portcheck.looks.candidate import Candidate, Evidence
from portcheck.looks.correlations import Correlation, Lags, OneLag, WeightedSum
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import AddAsymmetry, AddGarch, Change, ExtendGarch, Reconsider
from portcheck.model.spread import ORDERED_PROCESSES
from portcheck.model.terms import VarianceTerms
from portcheck.numerics.regarima import lagged


def clustering_looks(setting: Setting) -> list[BoundLook]:
    """Return the looks at lags of the variance question."""
    shared = Lags("variance", "iid", setting.lags, clustering)
    looks: list[BoundLook] = [WeightedSum(shared, "portmanteau", setting.lags)]
    if not residuals_of(setting.model).volatile:
        looks.append(OneLag(shared, "next_term", 1))
    return looks


def asymmetry_looks(setting: Setting) -> list[BoundLook]:
    """Return the look of the asymmetry question."""
    errors = "iid" if residuals_of(setting.model).volatile else "symmetric"
    shared = Lags("asymmetry", errors, setting.lags, asymmetry)
    return [WeightedSum(shared, "portmanteau", setting.lags)]


def clustering(correlation: Correlation, evidence: Evidence) -> Iterator[Candidate]:
    """Offer a volatility process, or a longer one."""
    lag, value, figure = correlation
    cause, evidence_words = "the clustering", f"absolute shocks correlate by {figure} at lag {lag}"
    if _has_process(evidence):
        side = "under" if value > 0 else "over"
        finding = f"Volatility is {side}-predicted after a large shock ({evidence_words})"
        changes = ExtendGarch(lag), ExtendGarch(), AddAsymmetry(exponential=True)
        yield from processes(cause, finding, changes, evidence, "variance")
    elif value > 0:
        finding = f"Large shocks cluster ({evidence_words})"
        yield from processes(cause, finding, [AddGarch()], evidence, "variance")
    else:
        finding = f"Large shocks are followed by small ones ({evidence_words})"
        change, terms = Reconsider("a variance that changes with the season"), None
        if evidence.state is not None:
            sizes = np.abs(evidence.state.shocks[evidence.row])
            terms = VarianceTerms(regressors=lagged(sizes, [lag]))
        yield Candidate(cause, finding, change, terms, panel="variance")


def asymmetry(correlation: Correlation, evidence: Evidence) -> Iterator[Candidate]:
    """Offer a term for the sign of the shock, and EGARCH."""
    if "variance" in evidence.rejected and not _has_process(evidence):
        return  # either would bring a whole process, and be credited with the clustering
    more, less = ("Falls", "rises") if correlation.value < 0 else ("Rises", "falls")
    than = "the model's asymmetry allows" if evidence.spec.asymmetric else f"{less} do"
    where = f"most at lag {correlation.lag} ({correlation.figure})"
    finding = f"{more} raise volatility more than {than}, {where}"
    changes = AddAsymmetry(), AddAsymmetry(exponential=True)
    yield from processes("the asymmetry", finding, changes, evidence, "asymmetry")


def processes(
    cause: str, finding: str, changes: Iterable[Change], evidence: Evidence, panel: str
) -> Iterator[Candidate]:
    """Offer those changes to the volatility that suit the model, each fitted to the errors."""
    for change in changes:
        if evidence.backend.remedy(change):
            terms = evidence.once(change, partial(_process_terms, change, evidence))
            yield Candidate(cause, finding, change, terms, panel=panel)


def _has_process(evidence: Evidence) -> bool:
    """Say whether the model has a volatility process, or an earlier cause has brought one."""
    added = evidence.state is not None and evidence.state.spread.process_size > 1
    return added or bool(evidence.spec.volatility)


def _process_terms(change: Change, evidence: Evidence) -> VarianceTerms | None:
    """Fit the changed process. One that the model lacks, or hides, starts from GARCH(1,1)."""
    state, row = evidence.state, evidence.row
    if state is None:
        return None
    spec, power = change.on(evidence.spec), evidence.model.traits.power
    if evidence.spec.volatility not in ORDERED_PROCESSES:
        spec = replace(
            spec, volatility="GARCH", arch=1, garch=1, asymmetric=min(spec.asymmetric, 1)
        )
        power = 2.0
    tested = state.tested[row]
    errors = state.shocks[row] * state.spread.process[row]
    deviation, density = np.ones(len(tested)), state.spread.density
    deviation[tested], shape = fitted_process(errors[tested], spec, power, density)
    size = 1 + spec.arch + spec.asymmetric + spec.garch
    if density.gaussian:
        return VarianceTerms(process=deviation, process_size=size)
    return VarianceTerms(process=deviation, process_size=size, density=density, shape=shape)
