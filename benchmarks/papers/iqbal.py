"""The size and power of Iqbal's test, beside the other tests of a fitted variance."""

from functools import partial

import portcheck as pc
from benchmarks.harness import Cell, Study
from benchmarks.papers.replication import ar_garch, arch_fits, pvalues

TESTS = {
    "absolute": pc.AbsoluteResidual(10),
    "Li-Mak": pc.LiMak(10, skip=0),
    "weighted Li-Mak": pc.WeightedLiMak(10, skip=0),
}
MIXED = {
    "Wong-Ling": pc.WongLing(10),
    "C12": pc.MixedPortmanteau(10, cross=(1, 2)),
    "C21": pc.MixedPortmanteau(10, cross=(2, 1)),
    "C*": pc.MixedPortmanteau(10, cross="max"),
}
# The AR coefficient, omega, and the alphas, gammas and betas.
PROCESSES = {
    "ARCH(2)": (0.0, 0.2, [0.1, 0.3]),
    "GARCH": (0.0, 0.05, [0.1], [], [0.85]),
    "GARCH(2,1)": (0.0, 0.05, [0.02, 0.25], [], [0.6]),
    "GJR": (0.0, 0.05, [0.04], [0.12], [0.85]),
    "AR-GARCH": (0.5, 0.05, [0.1], [], [0.85]),
}
FITS = {
    "ARCH(1)": {"vol": "ARCH"},
    "GARCH": {},
    "GJR": {"o": 1},
    "AR-GARCH": {"mean": "AR", "lags": 1},
}
KINDS = ("normal", "t(6)", "skewed")


def run(tests, process, fit, kind, n, rng, count):
    series = ar_garch(rng, count, n, *PROCESSES[process], kind=kind)
    return pvalues(arch_fits(series, **FITS[fit]), tests)


def cells(tests, cases, kinds, sizes, replications=1000):
    return [
        Cell(
            {"process": process, "fit": fit, "errors": kind, "n": n},
            partial(run, tests, process, fit, kind, n),
            replications,
        )
        for process, fit in cases
        for kind in kinds
        for n in sizes
    ]


WRONG = [("ARCH(2)", "ARCH(1)"), ("GARCH", "ARCH(1)"), ("GARCH(2,1)", "GARCH")]
STUDIES = [
    Study(
        "variance_size",
        cells(TESTS | MIXED, [("AR-GARCH",) * 2, ("GJR",) * 2], KINDS, [2000], 2000),
        levels=(0.05, 0.01),
    ),
    Study(
        "iqbal_size", cells(TESTS, [("GARCH",) * 2, ("GJR",) * 2], [*KINDS, "t(3)"], [300, 1000])
    ),
    Study("iqbal_power", cells(TESTS, WRONG, ["normal", "t(5)"], [500])),
]
