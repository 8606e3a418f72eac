"""The level and power of the variance question where the variance is stated, not estimated."""

from functools import partial

import numpy as np

import portcheck as pc
from benchmarks import processes
from benchmarks.harness import Cell, Study


def variance_pvalue(errors, variance):
    forecasts = pc.ForecastErrors(errors, np.zeros(len(errors)), variance=variance)
    return pc.diagnose(forecasts)["variance"].pvalue


def run(kind, n, rng, count):
    rows = []
    for position, errors in enumerate(processes.shocks(rng, kind, (count, n))):
        rows.append({"right": variance_pvalue(errors, 1.0)})
        if position % 10 == 0:  # the power needs fewer runs than the level
            rows[-1] |= {
                "half the width": variance_pvalue(errors, 0.25),
                "twice the width": variance_pvalue(errors, 4.0),
                "three huge misses": variance_pvalue(np.append(errors[3:], [-18, -50, -10]), 1.0),
            }
    return rows


CELLS = [
    Cell({"errors": kind, "n": n}, partial(run, kind, n), 2000)
    for kind in ("normal", "t(4)", "lognormal", "uniform")
    for n in (12, 50, 200)
]
STUDIES = [Study("stated_variance", CELLS)]
