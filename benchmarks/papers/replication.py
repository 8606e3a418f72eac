"""What the replications of the papers' tables share: fits, p-values and printed rates."""

from dataclasses import replace
from functools import partial

import numpy as np
from arch import arch_model
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes
from benchmarks.harness import Cell, Study
from portcheck.errors import NotApplicableError
from portcheck.model.batch import refit_many


def arma_fits(series, p, q, trend="c"):
    """Fit an ARMA(p, q), by default with a mean, to each series."""
    return refit_many(pc.adapt(ARIMA(series[0], order=(p, 0, q), trend=trend).fit()), series)


def arch_fits(series, **options):
    """Fit a model of arch to each series, by Gaussian quasi-likelihood."""
    template = arch_model(series[0], rescale=False, **options).fit(disp="off")
    return refit_many(pc.adapt(template), series)


def chosen_ar_fits(series, orders, penalty):
    """Fit to each series the AR order that minimises n log(variance) + penalty x order."""

    def best(y):
        rows = sliding_window_view(y, max(orders) + 1)[:, ::-1]
        design = np.column_stack([np.ones(len(rows)), rows[:, 1:], rows[:, 0]])
        # The last column of R holds what each lag in turn explains, and then what is left.
        left = np.cumsum(np.linalg.qr(design, mode="r")[::-1, -1] ** 2)[::-1]
        return min(orders, key=lambda p: len(rows) * np.log(left[p + 1]) + penalty * p)

    chosen = np.array([best(y) for y in series])
    return [fit for p in np.unique(chosen) for fit in arma_fits(series[chosen == p], int(p), 0)]


def ar_garch(rng, count, n, ar, omega, alphas, gammas=(), betas=(), kind="normal"):
    """Draw AR(1) series with GARCH errors of any order."""
    driving = processes.shocks(rng, kind, (count, n + processes.BURN))
    errors = processes.clustered(driving, omega, alphas, gammas, betas)
    return lfilter([1], [1, -ar], errors)[:, -n:]


def with_paper_null(test):
    """Insist on the chi-square or gamma null, even where the package would choose another."""
    return replace(test, null=test.paper_null)


def pvalues(fits, tests):
    """Return each fit's p-values by the names of `tests`, with NaN for a refusal."""

    def pvalue(test, model):
        try:
            return test.test(model).pvalue
        except NotApplicableError:
            return np.nan

    models = [pc.adapt(fit) for fit in fits if fit is not None]
    return [{name: pvalue(test, model) for name, test in tests.items()} for model in models]


def beside(name, table, labels, run, replications=1000, **options):
    """Return a study with one cell for each printed line, which `run(*labels, rng, count)` runs.

    `labels` maps the name of each label to its type. A dash stands for an illegible rate.
    """
    header, *lines = table.splitlines()
    cells = []
    for line in lines:
        words, rates = (part.split() for part in line.split(":"))
        values = {key: kind(word) for (key, kind), word in zip(labels.items(), words, strict=True)}
        pairs = zip(header.split(), rates, strict=True)
        published = {column: float(rate) for column, rate in pairs if rate != "-"}
        cells.append(Cell(values, partial(run, *values.values()), replications, published))
    return Study(name, cells, **options)
