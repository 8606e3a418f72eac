"""The level of ArchLM, SignBias, Nyblom, GoodnessOfFit and EscancianoLobato on correct models."""

from functools import partial

import numpy as np
from arch import arch_model

import portcheck as pc
from benchmarks import processes
from benchmarks.harness import Cell, Study
from benchmarks.papers.replication import arma_fits
from portcheck.model.batch import refit_many

TESTS = {
    "ArchLM": pc.ArchLM(),
    "ArchLM χ²": pc.ArchLM(null=pc.ChiSquare()),
    "SignBias": pc.SignBias(),
    "SignBias χ²": pc.SignBias(null=pc.ChiSquare()),
    "Nyblom": pc.Nyblom(),
    "Fit": pc.GoodnessOfFit(),
    "Fit χ²": pc.GoodnessOfFit(null=pc.ChiSquare()),
    "Automatic": pc.EscancianoLobato(),
}


def fitted(model, kind, nobs, rng, count):
    """Draw `count` series from a model, and fit that model, with its true density, to each."""
    if model == "white noise":
        return [pc.adapt(y) for y in processes.shocks(rng, kind, (count, nobs))]
    if model == "AR(1)":
        series = processes.arma(rng, (count, nobs), ar=[0.5], kind=kind)
        return arma_fits(series, 1, 0)
    beta = 0.89 if model == "persistent GARCH" else 0.85
    series = processes.garch(rng, (count, nobs), omega=round(0.9 - beta, 2), beta=beta, kind=kind)
    template = arch_model(series[0], dist="normal" if kind == "normal" else "t").fit(disp="off")
    return refit_many(pc.adapt(template), series)


def run(model, kind, nobs, rng, count):
    rows = []
    for fit in filter(None, fitted(model, kind, nobs, rng, count)):
        pvalues = [result.pvalue for result in pc.diagnose(fit, tests=TESTS.values())]
        row = dict(zip(TESTS, pvalues, strict=True))
        if kind != "normal" and model == "AR(1)":  # the fit assumes normal errors, wrongly
            row["Fit"] = row["Fit χ²"] = np.nan
        rows.append(row)
    return rows


DESIGNS = [
    ("white noise", "normal", 100),
    ("white noise", "normal", 500),
    ("AR(1)", "normal", 100),
    ("AR(1)", "normal", 500),
    ("AR(1)", "t(6)", 500),
    ("GARCH(1,1)", "normal", 500),
    ("GARCH(1,1)", "normal", 2000),
    ("GARCH(1,1)", "t(6)", 500),
    ("GARCH(1,1)", "t(6)", 2000),
    ("persistent GARCH", "normal", 500),
    ("persistent GARCH", "normal", 2000),
]
STUDIES = [
    Study(
        "added_tests",
        [
            Cell({"model": model, "shocks": kind, "n": nobs}, partial(run, model, kind, nobs))
            for model, kind, nobs in DESIGNS
        ],
    )
]
