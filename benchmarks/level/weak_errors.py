"""The size of the tests for dependent errors, where the errors are not even a martingale."""

from functools import partial

import numpy as np
from scipy.signal import lfilter

import portcheck as pc
from benchmarks import processes
from benchmarks.harness import Cell, Study
from benchmarks.papers.replication import arma_fits, pvalues

# Each is uncorrelated. The last three have a level that can be predicted.
ERRORS = {
    "normal": lambda z: z[:, 2:],
    "product": lambda z: z[:, 2:] * z[:, 1:-1],
    "squared product": lambda z: z[:, 2:] ** 2 * z[:, 1:-1],
    "all-pass, skewed": lambda z: lfilter([-0.6, 1], [1, -0.6], z**2 - 1),
    "all-pass, binary": lambda z: lfilter([-0.6, 1], [1, -0.6], np.sign(z)),
}


def run(errors, n, lags, rng, count):
    weak = ERRORS[errors](rng.standard_normal((count, n + processes.BURN)))
    fits = arma_fits(lfilter([1, 0.5], [1], weak)[:, -n:], 0, 1)
    nulls = {name: pc.WeightedChiSquare(name) for name in ("iid", "martingale", "uncorrelated")}
    tests = {name: pc.LjungBox(lags, null=null) for name, null in nulls.items()}
    return pvalues(fits, tests | {"self-normalised": pc.SelfNormalized(lags)})


CELLS = [
    Cell({"errors": errors, "n": n, "m": lags}, partial(run, errors, n, lags))
    for errors in ERRORS
    for n, lags in [(500, 3), (2000, 10)]
]
STUDIES = [Study("weak_errors", CELLS)]
