"""How often the default report rejects a correct model, beside Ljung-Box."""

from functools import partial

import numpy as np
from arch import arch_model
from scipy.signal import lfilter
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes
from benchmarks.harness import Cell, Study
from benchmarks.reports import default_reports
from portcheck.model.batch import refit_many

SIZES = (100, 500, 2000)
REPLICATIONS = 2000
AIRLINE_MA = np.convolve([1, -0.4], [1, *[0] * 11, -0.6])[1:]
AIRLINE_DIFFERENCES = np.convolve([1, -1], [1, *[0] * 11, -1])

# The coefficients, then the arguments of the fit.
MEAN_MODELS = {
    "AR": ({"ar": [0.6]}, {"order": (1, 0, 0)}),
    "MA": ({"ma": [0.5]}, {"order": (0, 0, 1)}),
    "ARMA": ({"ar": [0.6], "ma": [0.3]}, {"order": (1, 0, 1)}),
    "airline": ({"ma": AIRLINE_MA}, {"order": (0, 1, 1), "seasonal_order": (0, 1, 1, 12)}),
}
# The AR coefficient, then (omega, alpha, gamma, beta), then the arguments of the fit.
VARIANCE_MODELS = {
    "GARCH": (0.0, (0.02, 0.1, 0.0, 0.88), {}),
    "GJR": (0.0, (0.02, 0.04, 0.12, 0.88), {"o": 1}),
    "AR-GARCH": (0.5, (0.02, 0.1, 0.0, 0.88), {"mean": "AR", "lags": 1}),
}


def arima_fits(name, n, kind, rng, count):
    """Fit the correct model to `count` series, each from the library's fit to one more."""
    coefficients, options = MEAN_MODELS[name]
    series = processes.arma(rng, (count + 1, n), kind=kind, **coefficients)
    if name == "airline":
        series = lfilter([1], AIRLINE_DIFFERENCES, series)
    return refit_many(pc.adapt(ARIMA(series[0], **options).fit()), series[1:])


def garch_fits(name, n, kind, rng, count):
    """Fit the correct model by Gaussian quasi-likelihood, as `arima_fits` does."""
    ar, params, options = VARIANCE_MODELS[name]
    errors = processes.garch(rng, (count + 1, n + 50), *params, kind)
    series = lfilter([1], [1, -ar], errors)[:, 50:]
    template = arch_model(series[0], rescale=False, **options).fit(disp="off")
    return refit_many(pc.adapt(template), series[1:])


def run(fits, name, n, kind, rng, count):
    return default_reports(fits(name, n, kind, rng, count))


def grid(name, fits, models, kinds):
    cells = [
        Cell(
            {"model": model, "errors": kind, "n": n},
            partial(run, fits, model, n, kind),
            REPLICATIONS,
        )
        for model in models
        for kind in kinds
        for n in SIZES
    ]
    return Study(name, cells, levels=(0.05, 0.01))


STUDIES = [
    grid("calibration_arima", arima_fits, MEAN_MODELS, ("normal", "t(5)", "skewed", "garch")),
    grid("calibration_garch", garch_fits, VARIANCE_MODELS, ("normal", "t(6)", "skewed")),
]
