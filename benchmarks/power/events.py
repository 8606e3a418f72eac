"""How often clean series have events, and how often planted ones are found."""

from functools import partial

import numpy as np
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes
from benchmarks.harness import Cell, Study
from portcheck.model.batch import refit_many

N, BURN = 120, 100
AIRLINE = {"order": (0, 1, 1), "seasonal_order": (0, 1, 1, 12)}
SEASONAL = np.r_[1, np.zeros(11), -1], np.r_[1, np.zeros(11), -0.6]
# The MA and AR polynomials of each process, and the options of the correct ARIMA.
MODELS = {
    "AR(1)": ([1], [1, -0.6], {"order": (1, 0, 0)}),
    "ARIMA(0,1,1)": ([1, -0.6], [1, -1], {"order": (0, 1, 1)}),
    "airline": (np.convolve([1, -0.4], SEASONAL[1]), np.convolve([1, -1], SEASONAL[0]), AIRLINE),
    "bare series": ([1], [1], None),
}
DECAYS = {"outlier": 0.0, "level_shift": 1.0, "temporary_change": 0.7}
# The rows by which the date of each kind may be wrong.
SLACK = {"outlier": 0, "level_shift": 2, "temporary_change": 0, "variance_break": 5}
SLACK |= {"seasonal_shift": 0, "spell": 1}
SPELL = np.array([0.5, 1.0, 0.9, 0.6])


def series(model, shocks):
    return lfilter(*MODELS[model][:2], shocks)[..., BURN:]


def events_of(model, rows):
    if (options := MODELS[model][2]) is None:
        return [pc.diagnose(y).events for y in rows]
    fits = refit_many(pc.adapt(ARIMA(rows[0], **options).fit()), list(rows))
    return [None if fit is None else pc.diagnose(fit, period=12).events for fit in fits]


def outcome(events):
    """Give the harness a "p-value" of zero for each thing that happened."""
    return {"listed": events.empty, "isolated": not events["isolated"].any()}


def clean(model, kind, rng, count):
    size = (count, N + BURN)
    shocks = processes.garch(rng, size) if kind == "GARCH" else processes.shocks(rng, kind, size)
    found = events_of(model, series(model, shocks))
    return [None if events is None else outcome(events) for events in found]


def planted(model, kind, size, rng, count):
    times, shocks = rng.integers(N // 4, 3 * N // 4, count), rng.standard_normal((count, N + BURN))
    since = np.arange(N) - times[:, None]
    if kind == "variance_break":
        shocks[:, BURN:] *= np.where(since >= 0, size, 1)
    rows = series(model, shocks)
    if kind in DECAYS:
        rows += size * rng.choice([-1, 1], (count, 1)) * (since >= 0) * DECAYS[kind] ** abs(since)
    if kind == "seasonal_shift":
        rows += size * (since >= 0) * (since % 12 == 0)
    if kind == "spell":
        rows -= size * np.where((since >= 0) & (since < len(SPELL)), SPELL[since % len(SPELL)], 0)
    return [
        outcome(events[(events["kind"] == kind) & (abs(events["time"] - time) <= SLACK[kind])])
        for events, time in zip(events_of(model, rows), times, strict=True)
        if events is not None
    ]


CLEAN = [
    ("AR(1)", "normal", 1000),
    ("AR(1)", "t(5)", 500),
    ("AR(1)", "GARCH", 500),
    ("ARIMA(0,1,1)", "normal", 1000),
    ("airline", "normal", 250),
    ("bare series", "normal", 1000),
]
PLANTED = [
    ("AR(1)", "outlier", 5, 500),
    ("AR(1)", "level_shift", 3, 500),
    ("AR(1)", "temporary_change", 5, 250),
    ("AR(1)", "variance_break", 3, 250),
    ("AR(1)", "seasonal_shift", 5, 250),
    ("AR(1)", "spell", 12, 250),
]
STUDIES = [
    Study(
        "events_level",
        [
            Cell({"model": model, "shocks": kind}, partial(clean, model, kind), runs)
            for model, kind, runs in CLEAN
        ],
    ),
    Study(
        "events_power",
        [
            Cell(
                {"model": model, "event": kind.replace("_", " "), "size": size},
                partial(planted, model, kind, size),
                runs,
            )
            for model, kind, size, runs in PLANTED
        ],
    ),
]
