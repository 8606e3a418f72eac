"""Time and memory of the default report, as ratios to a peer measured in the same run."""

import compileall
import subprocess
import sys
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
from arch import arch_model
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
    """Return the median times of a first report and of the fit, each series being new."""
    times = []
    for y in series:
        start = time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # statsmodels' remarks on its starting values
            fitted = fit(y)
        middle = time.process_time()
        fitted.diagnose()
        times.append((time.process_time() - middle, middle - start))
    return np.median(times, axis=0)


def measure(quick):
    rng = np.random.default_rng(0)
    count, long, repeats = (1, 10_000, 1) if quick else (31, 100_000, 7)
    series = processes.arma(rng, (count, 2000), [0.6], [0.3])
    times = first_report(lambda y: ARIMA(y, order=(1, 0, 1)).fit(), series)
    yield row("first diagnose(), n = 2,000", "the ARIMA(1,0,1) fit", *times, 0.25)
    times = first_report(
        lambda y: arch_model(y).fit(disp="off"), processes.garch(rng, (count, 2000))
    )
    yield row("first diagnose(), n = 2,000", "the GARCH(1,1) fit", *times, 0.5)

    longer = rng.standard_normal(10 * long)
    y = longer[:long]
    ours = cpu_seconds(lambda: pc.LjungBox(20).test(y), 3 * repeats)
    theirs = cpu_seconds(lambda: acorr_ljungbox(y, 20), min(repeats, 3))
    yield row(f"LjungBox(20), n = {long:,}", "acorr_ljungbox", ours, theirs, 1 / 200)
    times = [cpu_seconds(lambda v=values: pc.diagnose(v), repeats) for values in (longer, y)]
    yield row(f"diagnose(series), n = {len(longer):,}", f"itself at n = {long:,}", *times, 15)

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
