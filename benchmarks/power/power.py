"""How often the default report rejects a wrong variance or a nonlinear mean, beside Ljung-Box."""

from functools import partial

from arch import arch_model
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes
from benchmarks.harness import Cell, Study
from benchmarks.papers.mahdi_models import MODELS
from benchmarks.reports import default_reports
from portcheck.model.batch import refit_many

FITS = {
    "AR(1)": lambda y: ARIMA(y, order=(1, 0, 0)).fit(),
    "AR(1)-ARCH(1)": lambda y: arch_model(y, mean="AR", lags=1, vol="ARCH", rescale=False).fit(
        disp="off"
    ),
    "GARCH(1,1)": lambda y: arch_model(y, rescale=False).fit(disp="off"),
}


def gjr(params, rng, count, n, kind):
    return processes.garch(rng, (count, n), *params, kind)


# The name of the process, its simulator, the length and the fit.
CASES = [
    *(
        (name, MODELS[name], n, "AR(1)")
        for name, n in [("B1", 100), ("B2", 300), ("B3", 100), ("B4", 300)]
    ),
    *((name, MODELS[name], 300, "AR(1)-ARCH(1)") for name in ("D1", "D2", "D3", "D4")),
    ("GJR, mild", partial(gjr, (0.02, 0.02, 0.15, 0.88)), 2000, "GARCH(1,1)"),
    ("GJR, strong", partial(gjr, (0.1, 0.05, 0.45, 0.5)), 1000, "GARCH(1,1)"),
    ("GARCH", partial(gjr, (0.02, 0.1, 0.0, 0.88)), 500, "AR(1)-ARCH(1)"),
]


def run(simulate, n, fit, kind, rng, count):
    series = simulate(rng, count + 1, n, kind)
    rows = default_reports(refit_many(pc.adapt(FITS[fit](series[0])), series[1:]))
    for row in rows:
        row["LB, both"] = min(1.0, 2 * min(row.pop("LB"), row.pop("LB squares")))
    return rows


CELLS = [
    Cell(
        {"process": name, "fit": fit, "n": n, "shocks": kind}, partial(run, simulate, n, fit, kind)
    )
    for name, simulate, n, fit in CASES
    for kind in ("normal", "t(5)")
]
STUDIES = [Study("power", CELLS, mean_row=True)]
