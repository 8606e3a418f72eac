"""Tables 1 and 2 of Mahdi's paper on mixed tests, and the power on its models B and D."""

import math
from functools import partial

import portcheck as pc
from benchmarks import processes
from benchmarks.harness import Cell, Study
from benchmarks.papers import mahdi_published as printed
from benchmarks.papers.mahdi_models import MODELS
from benchmarks.papers.replication import (
    ar_garch,
    arch_fits,
    arma_fits,
    beside,
    chosen_ar_fits,
    pvalues,
)

LINEAR = {
    "A1": ([-0.9], []),
    "A2": ([0.6, -0.5], []),
    "A3": ([], [0.8]),
    "A4": ([0.8, 0.15], [0.3]),
    "A5": ([0.6], [0.4]),
}
# The AR coefficient, omega, alpha, gamma and beta; then the arguments of the fit.
CLUSTERED = {
    "A6": ((0.0, 0.1, [0.3], [], [0.5]), {"mean": "Zero"}),
    "A7": ((0.5, 0.1, [0.4]), {"mean": "AR", "lags": 1, "vol": "ARCH"}),
    "A8": ((0.5, 0.1, [0.3], [], [0.5]), {"mean": "AR", "lags": 1}),
}
CHI_SQUARE = pc.ChiSquare()
REPLICATIONS = 1000


def mixed_tests(lags, suffix="", **options):
    return {
        f"C{a}{b}{suffix}": pc.MixedPortmanteau(lags, cross=(a, b), **options)
        for a, b in [(1, 2), (2, 1)]
    }


def linear_rivals(lags):
    return {
        "Q12": pc.CrossPortmanteau(lags, transforms=("level", "square")),
        "Q21": pc.CrossPortmanteau(lags, transforms=("square", "level")),
        "Q22": pc.McLeodLi(lags),
        "WL": pc.WongLing(lags, form="published"),
    }


def clustered_rivals(lags):
    squares = pc.BoxPierce(lags, transform="square", null=CHI_SQUARE)
    return {"WL": pc.WongLing(lags, form="published"), "LM": squares}


def size(fits, lags, rivals):
    tests = mixed_tests(lags, null=CHI_SQUARE) | rivals(lags) | mixed_tests(lags, " default")
    return pvalues(fits, tests | {"C12 printed": pc.MixedPortmanteau(lags, form="published")})


def linear(kind, name, n, lags, rng, count):
    ar, ma = LINEAR[name]
    series = processes.arma(rng, (count, n), ar, ma, kind)
    return size(arma_fits(series, len(ar), len(ma)), lags, linear_rivals)


def clustered(kind, name, n, lags, rng, count):
    params, options = CLUSTERED[name]
    series = ar_garch(rng, count, n, *params, kind=kind)
    return size(arch_fits(series, **options), lags, clustered_rivals)


def uncorrected(kind, name, n, lags, rng, count):
    """Give Wong and Ling's statistic the identity for its matrix, to explain the paper's column."""
    params, options = CLUSTERED[name]
    fits = arch_fits(ar_garch(rng, count, n, *params, kind=kind), **options)
    return pvalues(fits, {"WL": pc.WongLing(lags, null=CHI_SQUARE)})


def power(name, n, lags, rng, count):
    series = MODELS[name](rng, count, n)
    if name.startswith("B"):
        orders = range(math.floor(8 * (n / 100) ** 0.25) + 1)
        fits, rivals = chosen_ar_fits(series, orders, math.log(n)), linear_rivals
    else:
        fits, rivals = arch_fits(series, mean="AR", lags=1, vol="ARCH"), clustered_rivals
    return pvalues(fits, mixed_tests(lags) | rivals(lags))


def power_study(letter):
    cells = [
        Cell({"model": name, "n": n, "m": lags}, partial(power, name, n, lags), REPLICATIONS)
        for name in MODELS
        if name.startswith(letter)
        for n, lags in [(100, 10), (300, 17)]
    ]
    return Study(f"mahdi_power_{letter.lower()}", cells)


LABELS = {"errors": str, "model": str, "n": int, "m": int}
HEAVY_ROWS = "\n".join(
    line for line in printed.TABLE_2.splitlines() if not (" 100 " in line or "normal" in line)
)
STUDIES = [
    beside("mahdi_1", printed.TABLE_1, LABELS, linear, REPLICATIONS),
    beside("mahdi_2", printed.TABLE_2, LABELS, clustered, REPLICATIONS),
    beside("mahdi_2_plain", HEAVY_ROWS, LABELS, uncorrected, REPLICATIONS),
    power_study("B"),
    power_study("D"),
]
