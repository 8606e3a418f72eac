"""The level and power of the verdict on the errors of an AR(1) series' best forecasts."""

from functools import partial

import numpy as np
from scipy.signal import lfilter

import portcheck as pc
from benchmarks.harness import Cell, Study

BURN = 100
# The design that comes nearest to failing gets more runs.
REPLICATIONS = {(12, 1000, 1.0): 1500}


def run(horizon, n, phi, rng, count):
    rows, variance = [], np.sum(phi ** (2 * np.arange(horizon)))
    for y in lfilter([1], [1, -phi], rng.standard_normal((count, n + BURN))):
        actual, best = 10_000 + y[-n:], 10_000 + phi**horizon * y[-n - horizon : -horizon]
        cases = {
            "best": (best, horizon),
            "with variance": (best, horizon, variance),
            "biased": (best + 0.5 * np.sqrt(variance), horizon),
        }
        rows.append(
            {
                key: pc.diagnose(pc.ForecastErrors(actual, *case)).pvalue
                for key, case in cases.items()
            }
        )
    return rows


CELLS = [
    Cell(
        {"horizon": horizon, "n": n, "phi": phi},
        partial(run, horizon, n, phi),
        REPLICATIONS.get((horizon, n, phi), 500 if horizon > 1 else 250),
    )
    for horizon in (1, 4, 12)
    for n in (200, 1000)
    for phi in (0.8, 1.0)
]
STUDIES = [Study("forecast_errors", CELLS)]
