"""How the time and memory of diagnose_many grow with the number of series."""

import time
import tracemalloc

import numpy as np
import pandas as pd
from statsmodels.tsa.ar_model import AutoReg

import portcheck as pc
from benchmarks import processes
from benchmarks.harness import Timing

NOBS = 200


def fit(y):
    return AutoReg(y.to_numpy(), lags=1).fit()


def seconds_each(frame):
    """Return the CPU time that one run spends on each series."""
    marks = []

    def marked(y):
        marks.append(time.process_time())
        return fit(y)

    pc.diagnose_many(frame, marked)
    return np.diff([*marks, time.process_time()])


def measure(quick):
    rng = np.random.default_rng(0)
    pc.diagnose_many(processes.arma(rng, (2, NOBS)).T, fit)  # loads what is imported lazily
    for count in (5,) if quick else (1000, 3000, 10000):
        frame = pd.DataFrame(processes.arma(rng, (count, NOBS), ar=[0.5]).T)
        each = seconds_each(frame)
        seconds, tenth = each.sum(), max(count // 10, 1)
        tracemalloc.start()  # it slows Python down, so memory has a run of its own
        table = pc.diagnose_many(frame, fit)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        assert table["pvalue"].notna().all()
        yield {
            "series": count,
            "seconds": f"{seconds:.1f}",
            "ms a series": f"{1000 * seconds / count:.2f}",
            "first tenth": f"{1000 * each[:tenth].mean():.2f}",
            "last tenth": f"{1000 * each[-tenth:].mean():.2f}",
            "peak MB": f"{peak / 1e6:.1f}",
            "table MB": f"{kept / 1e6:.1f}",
            "peak less table, MB": f"{(peak - kept) / 1e6:.1f}",
        }


STUDIES = [Timing("many_series", measure)]
