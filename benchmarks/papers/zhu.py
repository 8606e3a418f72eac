"""Tables 1 to 4 of Zhu (2016), and Table 7 of its supplement."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
from arch import arch_model
from scipy.signal import lfilter

import portcheck as pc
from benchmarks import processes
from benchmarks.harness import Cell, Study
from benchmarks.papers import zhu_published
from benchmarks.papers.replication import arma_fits

SUMS = {"Q": pc.LjungBox, "WQ": pc.WeightedLjungBox, "M": pc.Monti, "WM": pc.WeightedMonti}
ARMA_LAGS, POWER_LAGS = (2, 6, 18, 20), (6, 12, 24, 32)
KERNELS = {"B": "bartlett", "D": "daniell", "P": "parzen", "Q": "quadratic-spectral"}
DRAWS, FEWER_DRAWS = 500, 200
SIZE_RUNS = 2000


def arch_errors(rng, count, n, ma):
    """Models (4.1) and (4.2), fitted as AR(1)."""
    errors = processes.garch(rng, (count, n + processes.BURN), 1.0, 0.4, 0.0, 0.0)
    return arma_fits(lfilter([1, ma], [1, -0.9], errors)[:, -n:], 1, 0, trend="n")


def product_errors(rng, count, n):
    """Model (1.5) of the supplement, fitted as MA(1)."""
    eta = rng.standard_normal((count, n + 2))
    errors = eta[:, 1:] ** 2 * eta[:, :-1]
    return arma_fits(errors[:, 1:] + 0.9 * errors[:, :-1], 0, 1, trend="n")


right_ar, wrong_ar = partial(arch_errors, ma=0.0), partial(arch_errors, ma=0.2)


def pvalues(model, tests):
    report = pc.diagnose(model, tests=list(tests.values()))
    return {name: result.pvalue for name, result in zip(tests, report, strict=True)}


def sums(lags, null, suffix=""):
    """Name each test "m|column", which `ByLag` splits into rows."""
    return {f"{m}|{name}{suffix}": test(m, null=null) for m in lags for name, test in SUMS.items()}


def classical_tests(_):
    """The chi-square null for plain sums, and the gamma for weighted ones."""
    tests = sums(ARMA_LAGS, None, "1")
    return {name: replace(test, null=test.paper_null) for name, test in tests.items()}


def spectral_tests(n):
    return {
        f"{place}|{letter}": pc.HongSpectral(kernel=kernel, bandwidth=int(multiple * n**0.3))
        for place, multiple in enumerate((3, 9, 12), 1)
        for letter, kernel in KERNELS.items()
    }


@cache
def under_the_null(tests, n, runs):
    """Return the p-values of a correct model, against which the paper corrects for size."""
    rows = [pvalues(model, tests(n)) for model in right_ar(np.random.default_rng(n), runs, n)]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def plain_run(process, tests, n, rng, count):
    """Run tests that need no draws; under the wrong model, correct them for their size."""
    models = process(rng, count, n)
    rows = [pvalues(model, tests(n)) for model in models]
    if process is wrong_ar:
        null = under_the_null(tests, n, min(SIZE_RUNS, 8 * count))
        rows = [
            {name: p if np.isnan(p) else np.mean(null[name] <= p) for name, p in row.items()}
            for row in rows
        ]
    return models, rows


def spectral_run(process, n, rng, count):
    return plain_run(process, spectral_tests, n, rng, count)[1]


def arma_run(process, n, block, draws, rng, count):
    for model, row in zip(*plain_run(process, classical_tests, n, rng, count), strict=True):
        null = pc.RandomWeighting(draws, block=block, rng=int(rng.integers(1 << 32)))
        tests = sums(ARMA_LAGS, replace(null, scaling="plain"), "2") | sums(ARMA_LAGS, null, "3")
        if block is None:
            tests |= {f"{m}|SN": pc.SelfNormalized(m) for m in ARMA_LAGS}
        yield row | pvalues(model, tests)


def power_run(alphas, power, rng, count):
    """Models (4.3) and (4.4), fitted as power ARCH(1)."""
    for eta in rng.standard_normal((count, 1000 + processes.BURN)):
        roots = processes.clustered(abs(eta) ** (power / 2), 0.2, alphas)
        y = (np.sign(eta) * roots ** (2 / power))[processes.BURN :]
        null = pc.RandomWeighting(FEWER_DRAWS, scaling="plain", rng=rng)
        row = pvalues(pc.PowerGARCHAdapter(y, (1, 0), power), sums(POWER_LAGS, null))
        fit = arch_model(y / y.std(), mean="Zero", q=0, power=power).fit(disp="off")
        yield row | pvalues(fit, {f"{m}|CF": pc.LiMak(m, skip=0) for m in POWER_LAGS})


class ByLag(Study):
    """One simulation serves several lags or bandwidths, and each gets a row."""

    label = "m"

    def _rows(self, cells, runs, level):
        rows = {}
        for place, wide in enumerate(super()._rows(cells, runs, level)):
            shared = {name: value for name, value in wide.items() if "|" not in name}
            for name in sorted(wide.keys() - shared.keys(), key=list(wide).index):
                lag, column = name.split("|")
                rows.setdefault((place, lag), {**shared, self.label: lag})[column] = wide[name]
        return list(rows.values())


class ByBandwidth(ByLag):
    label = "bandwidth"


def arma_table(name, process, published, blocks, draws, long_runs=1000):
    cells = [
        Cell(
            {"n": n} if block is None else {"n": n, "block": block},
            partial(arma_run, process, n, block, draws),
            long_runs if n == 500 else 1000,
            zhu_published.cell(published, n, block),
        )
        for n, block in blocks
    ]
    return ByLag(name, cells)


def power_table(name, alphas, published):
    cells = [
        Cell({"power": d}, partial(power_run, alphas, d), 1000, zhu_published.cell(published, d))
        for d in (2.5, 2.0, 1.0, 0.5)
    ]
    return ByLag(name, cells)


SPECTRAL = {"1": right_ar, "2": wrong_ar, "7": product_errors}
NO_BLOCKS, BLOCKS = [(100, None), (500, None)], [(100, 2), (100, 5), (500, 3), (500, 7)]
STUDIES = [
    arma_table("zhu_1", right_ar, zhu_published.TABLE_1, NO_BLOCKS, DRAWS, long_runs=3000),
    arma_table("zhu_2", wrong_ar, zhu_published.TABLE_2, NO_BLOCKS, DRAWS),
    power_table("zhu_3", [0.2], zhu_published.TABLE_3),
    power_table("zhu_4", [0.2, 0.2], zhu_published.TABLE_4),
    arma_table("zhu_7", product_errors, zhu_published.TABLE_7, BLOCKS, FEWER_DRAWS),
    ByBandwidth(
        "zhu_spectral",
        [
            Cell(
                {"table": table, "n": n},
                partial(spectral_run, process, n),
                published=zhu_published.cell(zhu_published.SPECTRAL, int(table), n),
            )
            for table, process in SPECTRAL.items()
            for n in (100, 500)
        ],
    ),
]
