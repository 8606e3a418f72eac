"""The resampling nulls against the libraries' own fits, side by side on one core."""

import warnings

import numpy as np
from arch import arch_model
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes
from benchmarks.harness import Timing, cpu_seconds


def arma_fit(y):
    return ARIMA(y, order=(1, 0, 1)).fit()


def garch_fit(y):
    return arch_model(y).fit(disp="off")


def row(task, ours, peer, theirs, ratio):
    return {
        "task": task,
        "portcheck": f"{ours:.2f} s",
        "peer": peer,
        "peer's time": f"{theirs:.2f} s",
        "ratio": ratio,
    }


def monte_carlo(task, fit, one_draw, quick):
    """Time the whole report against the peer's simulation and fit, scaled from fewer draws."""
    draws, sample = (19, 1) if quick else (999, 50)
    null = pc.MonteCarlo(draws, rng=0)
    ours = cpu_seconds(lambda: pc.diagnose(fit, null=null), 1 if quick else 3)
    theirs = draws / sample * cpu_seconds(lambda: [one_draw() for _ in range(sample)], 1)
    return row(task, ours, "loop of simulate and fit", theirs, f"{theirs / ours:.0f}x faster")


def measure(quick):
    rng, repeats = np.random.default_rng(0), 1 if quick else 7
    y = processes.arma(rng, 2000, [0.6], [0.3])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        long, short, garch = arma_fit(y), arma_fit(y[:500]), garch_fit(processes.garch(rng, 2000))
        test = pc.LjungBox(10, null=pc.RandomWeighting(20 if quick else 500, rng=0))
        ours = cpu_seconds(lambda: test.test(long), repeats)
        theirs = cpu_seconds(lambda: arma_fit(y), repeats)
        task = "500 weightings, ARMA(1,1), n = 2,000"
        return [
            row(task, ours, "one statsmodels fit", theirs, f"{ours / theirs:.1f} fits"),
            monte_carlo(
                "999 Monte Carlo draws, ARMA(1,1), n = 500",
                short,
                lambda: arma_fit(short.simulate(500)),
                quick,
            ),
            monte_carlo(
                "999 Monte Carlo draws, GARCH(1,1), n = 2,000",
                garch,
                lambda: garch_fit(garch.model.simulate(garch.params, 2000)["data"]),
                quick,
            ),
        ]


STUDIES = [Timing("speed_resampling", measure)]
