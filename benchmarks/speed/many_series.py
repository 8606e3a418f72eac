"""diagnose_many on panels of residuals, against a loop of Ljung-Box, and on a Dask cluster."""

import time
import tracemalloc

import joblib
import numpy as np
import pandas as pd
from scipy.signal import lfilter
from statsmodels.stats.diagnostic import acorr_ljungbox

import portcheck as pc
from benchmarks.harness import Timing, cpu_seconds


def panel(count, n=120, ragged=False):
    """Return monthly white noise, one series a column. Ragged ones have 60 to `n` values."""
    rng = np.random.default_rng(0)
    values = rng.standard_normal((n, count))
    if ragged:
        values[np.arange(n)[:, None] < rng.integers(0, n - 59, count)] = np.nan
    return pd.DataFrame(values, pd.date_range("1990", periods=n, freq="MS"))


def mixed_panel(count):
    """Return a panel in which every other series is an AR(1) of 0.6, and a tenth have gaps."""
    frame, rng = panel(count), np.random.default_rng(1)
    frame.iloc[:, ::2] = lfilter([1], [1, -0.6], frame.iloc[:, ::2], axis=0)
    for column in rng.choice(count, count // 10, replace=False):
        frame.iloc[rng.integers(5, 115, 2), column] = np.nan
    return frame


def single_row(y):
    report = pc.diagnose(y)
    return report.events, report.rejected and report.gain


def row(name, frame, sample):
    """Time the whole panel, and the peer and single calls on its first series."""
    count, some = frame.shape[1], [frame[column].dropna() for column in frame.columns[:sample]]
    tasks = lambda: pc.diagnose_many(frame), lambda: [acorr_ljungbox(y, 10) for y in some]
    # In turn, and the least of three, since the speed of a shared machine drifts.
    ours, theirs = np.min([[cpu_seconds(each, 1) for each in tasks] for _ in range(3)], axis=0)
    theirs *= count / len(some)
    few = some[: len(some) // 10 + 1]
    single = count / len(few) * cpu_seconds(lambda: [single_row(y) for y in few], 1)
    tracemalloc.start()  # it slows Python down, so memory has a run of its own
    table = pc.diagnose_many(frame)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert table["pvalue"].notna().all()
    return {
        "panel": name,
        "seconds": f"{ours:.2f}",
        "loop of acorr_ljungbox": f"{theirs:.2f}",
        "ratio": f"{ours / theirs:.2f}",
        "loop of diagnose": f"{single:.1f}",
        "peak less table, MB": f"{(peak - kept) / 1e6:.0f}",
    }


def measure(quick):
    pc.diagnose_many(panel(4))  # loads what is imported lazily
    few, many = (5, 20) if quick else (1000, 10_000)
    yield row(f"{few:,} series of 120", panel(few), few)
    yield row(f"{many:,} series of 120", panel(many), 2 * few)
    yield row(f"{few:,} series of 1,200", panel(few, 1200), few)
    yield row(f"{many:,} series of 60 to 120", panel(many, ragged=True), 2 * few)
    yield row(f"{few:,} of 120, half rejected, a tenth with gaps", mixed_panel(few), few)


def on_dask(quick):
    from dask.distributed import Client

    frame = panel(40 if quick else 100_000)
    options = {"n_workers": 2, "threads_per_worker": 1, "processes": not quick}
    with Client(dashboard_address=None, **options), joblib.parallel_config(backend="dask"):
        start = time.perf_counter()
        table = pc.diagnose_many(frame, n_jobs=-1)
        seconds = time.perf_counter() - start
    yield {
        "series of 120": f"{len(table):,}",
        "workers": 2,
        "seconds on the clock": f"{seconds:.0f}",
        "p at most 0.05, percent": f"{100 * (table['pvalue'] <= 0.05).mean():.1f}",
        "rejected": int(table["rejected"].sum()),
    }


STUDIES = [Timing("many_series", measure), Timing("many_series_dask", on_dask)]
