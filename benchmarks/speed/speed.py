"""Time and memory of the default report, as ratios to a peer measured in the same run."""

import compileall
import subprocess
import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from arch import arch_model
from scipy.signal import lfilter
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes
from benchmarks.harness import Timing, cpu_seconds

IMPORTS = """
import time
start = time.process_time()
import statsmodels.tsa.arima.model, arch
middle = time.process_time()
import portcheck
print(time.process_time() - middle, middle - start)
"""


def row(what, peer, ours, theirs, target, unit="ms"):
    scale = {"ms": 1e3, "MB": 1e-6}[unit]
    return {
        "measured": what,
        "against": peer,
        "ours": f"{scale * ours:.1f} {unit}",
        "theirs": f"{scale * theirs:.1f} {unit}",
        "ratio": f"{ours / theirs:.3g}",
        "target": f"≤ {target:g}",
    }


def first_report(fit, series):
    """Return the median times of a first verdict, of its summary and of the fit, on new series."""
    times = []
    for y in series:
        start = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # statsmodels' remarks on its starting values
            fitted = fit(y)
        middle = time.process_time()
        report = fitted.diagnose()
        assert report.pvalue >= 0
        end = time.process_time()
        report.summary()
        times.append((end - middle, time.process_time() - end, middle - start))
    return np.median(times, axis=0)


def seasonal(rng, count, n, period, freq):
    """Draw dated series from the airline model."""
    lags = np.eye(period + 1)
    ma = np.convolve([1, -0.4], lags[0] - 0.6 * lags[-1])[1:]
    differences = np.convolve([1, -1], lags[0] - lags[-1])
    values = lfilter([1], differences, processes.arma(rng, (count, n), ma=ma))
    return [pd.Series(y, pd.date_range("2000", periods=n, freq=freq)) for y in values]


def airline(period):
    return lambda y: ARIMA(y, order=(0, 1, 1), seasonal_order=(0, 1, 1, period)).fit()


def measure(quick):
    rng = np.random.default_rng(0)
    count, long, repeats = (1, 10_000, 1) if quick else (21, 100_000, 7)
    models = [
        (
            "ARIMA(1,0,1), n = 2,000",
            lambda y: ARIMA(y, order=(1, 0, 1)).fit(),
            processes.arma(rng, (count, 2000), [0.6], [0.3]),
            0.1,
        ),
        ("airline, n = 144", airline(12), seasonal(rng, count, 144, 12, "MS"), 0.1),
        (
            "GARCH(1,1), n = 2,000",
            lambda y: arch_model(y).fit(disp="off"),
            processes.garch(rng, (count, 2000)),
            0.5,
        ),
        ("hourly airline, n = 672", airline(24), seasonal(rng, 3, 672, 24, "h"), 0.1),
    ]
    for name, fit, series, target in models[:3] if quick else models:
        verdict, summary, fitting = first_report(fit, series)
        yield row(f"first verdict, {name}", "the fit", verdict, fitting, target)
        yield row("then its summary", "the fit", summary, fitting, target)

    longer = rng.standard_normal(10 * long)
    y = longer[:long]
    ours = cpu_seconds(lambda: pc.LjungBox(20).test(y), 3 * repeats)
    theirs = cpu_seconds(lambda: acorr_ljungbox(y, 20), min(repeats, 3))
    yield row(f"LjungBox(20), n = {long:,}", "acorr_ljungbox", ours, theirs, 1 / 200)
    times = [cpu_seconds(lambda v=values: pc.diagnose(v), repeats) for values in (longer, y)]
    yield row(f"diagnose(series), n = {len(longer):,}", f"itself at n = {long:,}", *times, 12)

    tracemalloc.start()
    pc.diagnose(longer, lags=50)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    what = f"peak memory at 50 lags, n = {len(longer):,}"
    yield row(what, "the series", peak, longer.nbytes, 30, "MB")

    # pip compiles what it installs; a checkout is compiled by its first import.
    compileall.compile_dir(Path(pc.__file__).parent, quiet=1)
    command = [sys.executable, "-c", IMPORTS]
    runs = [subprocess.check_output(command).split() for _ in range(repeats)]
    times = np.median(np.array(runs, dtype=float), axis=0)
    yield row("import portcheck", "importing ARIMA and arch", *times, 0.1)


STUDIES = [Timing("speed", measure)]
