"""Series with many faults, and what every backend promises of its refits."""

from dataclasses import replace

import numpy as np
import pandas as pd

import portcheck as pc
from benchmarks import processes
from portcheck.adapters.added import NewData
from portcheck.adapters.backend import backend_of
from portcheck.model import changes

DATES = pd.date_range("1990", periods=96, freq="QS")
FAULTS = ("cycle", "season", "trend", "walk", "outlier", "shift", "growth")


def faulty(fault, seed=0):
    """Return a positive quarterly series with one fault, and a regressor that moves it."""
    rng, time = np.random.default_rng(seed), np.arange(len(DATES))
    x = pd.DataFrame({"price": rng.standard_normal(len(time))}, DATES)
    noise = processes.arma(rng, len(time), ar=[0.9, -0.6] if fault == "cycle" else [0.3])
    added = {
        "season": np.resize([3.0, -1.0, 0.0, -2.0], len(time)),
        "trend": time / 4,
        "walk": 2 * noise.cumsum(),
        "outlier": 12 * (time == 60),
        "shift": 8 * (time >= 50),
        "growth": 60 * np.exp(time / 25 + noise.cumsum() / 20),
    }
    return (100 + x["price"] + noise + added.get(fault, 0)).rename("sales"), x


def unchanged(fit, model=None):
    """Refit with no change, and check that the new fit is the user's or a better one."""
    before = pc.adapt(fit) if model is None else model
    backend = backend_of(before)
    new = backend.refit(fit, changes.Change(), {}, NewData(False, 0, {}))
    after = pc.adapt(new)
    assert (type(new), after.name) == (type(fit), before.name)
    assert (after.param_names, list(after.index)) == (before.param_names, list(before.index))
    np.testing.assert_allclose(after.endog, before.endog)
    assert after._log_likelihood() > before._log_likelihood() - 0.2
    return new


def applied(fit, model=None):
    """Yield the new fit of each suggestion with arguments, once it is seen to have the change."""
    before = pc.adapt(fit) if model is None else model
    backend = backend_of(before)
    for suggestion in (each for each in pc.diagnose(before).suggestions if each.arguments):
        new, change = suggestion.apply(fit if model is None else model), suggestion.change
        after = pc.adapt(new)
        found, wanted = backend_of(after).spec, change.on(backend.spec)
        assert after.index[-1] == before.index[-1], suggestion.text
        if isinstance(change, changes.AddRegressors):
            assert len(after.params) > len(before.params), suggestion.text
        elif isinstance(change, changes.TakeLogs):
            np.testing.assert_allclose(backend_of(after).levels(new), np.log(backend.levels(fit)))
        elif isinstance(change, changes.Estimate):
            assert after._log_likelihood() > before._log_likelihood()
        elif isinstance(change, changes.AddSeason):
            assert after.traits.period == change.period
        elif isinstance(change, changes.Multiply) or "strategy" in suggestion.arguments:
            assert after.name != before.name
        else:
            assert _has_terms(found, wanted, backend.spec), (suggestion.text, after.name)
        yield new


def _has_terms(found, wanted, old):
    """Say whether each term that a change alters has moved, and whether no lag is lost."""
    found, wanted, old = (
        replace(each, ar=each.lags, seasonal_ar=()) for each in (found, wanted, old)
    )
    altered = [name for name, term in vars(wanted).items() if term != vars(old)[name]]
    moved = all(vars(found)[name] != vars(old)[name] for name in altered if name != "period")
    return moved and set(wanted.ar) <= set(found.ar) and set(wanted.ma) <= set(found.ma)
