"""The level of the verdict on correct models, by kind of data, frequency and model."""

from functools import partial

import numpy as np
from statsmodels.tsa.api import ARIMA, AutoReg, ETSModel

import portcheck as pc
from benchmarks.harness import Cell, Study
from benchmarks.level.dated import dated

# Independent values, so that every model below is correct and the ties are those of real counts.
DATA = {
    "normal": lambda rng, n: rng.standard_normal(n),
    "skewed": lambda rng, n: rng.exponential(size=n),
    "Poisson(0.1)": lambda rng, n: rng.poisson(0.1, n),
    "Poisson(0.7)": lambda rng, n: rng.poisson(0.7, n),
    "Poisson(3)": lambda rng, n: rng.poisson(3, n),
    "binary": lambda rng, n: rng.integers(0, 2, n),
    "rounded": lambda rng, n: np.round(20 + 0.1 * rng.standard_normal(n), 1),
}
FREQUENCIES = {
    "1,008 hours": (1008, "h"),
    "1,096 days": (1096, "D"),
    "208 weeks": (208, "W"),
    "120 months": (120, "MS"),
    "80 quarters": (80, "QS"),
}
MODELS = {
    "mean": lambda y: AutoReg(y, 0).fit(),
    "AutoReg": lambda y: AutoReg(y, 2).fit(),
    "ARIMA": lambda y: ARIMA(y, order=(0, 0, 1)).fit(cov_type="none"),
    "ETS": lambda y: ETSModel(y).fit(disp=False),
}


def series(data, frequency, rng):
    """Draw a dated series that is not constant."""
    length, step = FREQUENCIES[frequency]
    values = DATA[data](rng, length)
    while np.ptp(values[2:]) == 0:
        values = DATA[data](rng, length)
    return dated(values.astype(float), step, rng)


def run(data, frequency, rng, count):
    rows = []
    for _ in range(count):
        y = series(data, frequency, rng)
        rows.append({name: pc.diagnose(fit(y)).pvalue for name, fit in MODELS.items()})
    return rows


STUDIES = [
    Study(
        "sweep",
        [
            Cell({"data": data, "rows": frequency}, partial(run, data, frequency), 500)
            for data in DATA
            for frequency in FREQUENCIES
        ],
        levels=(0.05, 0.01),
    )
]
