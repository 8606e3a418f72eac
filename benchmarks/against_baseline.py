"""Set the current tables beside the saved baseline, or with ``--save`` make them the baseline.

Run the benchmarks first, with ``--fresh``. Their seeds follow from the names of a table and its
rows, so both sides see the same simulated series.
"""

import argparse
import json
import shutil
from pathlib import Path

import pandas as pd

from benchmarks.harness import TABLES
from benchmarks.power.competitions import SAVED

BASELINE = Path(__file__).parent / "baseline"
BY_SERIES = "mase_by_series.csv"
NAMES = (
    *("real_series", "competitions", "harm", "gains", "season_left", "volatility"),
    *("everyday_level", "everyday_level_1", "everyday_hard", "dated_level", "sweep", "sweep_1"),
    *("calibration_arima", "calibration_arima_1", "calibration_garch", "calibration_garch_1"),
    *("unseen_power", "everyday_power", "everyday_other", "dated_power", "power"),
    *("events_level", "events_power", "advice", "advice_outliers", "improve_correct"),
)
# Each method of the competitions, and the key under which it gives the MASE of `improve`.
METHODS = {"improve": "mase", "from_airline": "improve"}


def mase_by_series():
    """Return the held-out error of `improve` on each series that the competitions have run."""
    rows = []
    for method, key in METHODS.items():
        for path in sorted(SAVED.glob(f"*-{method}.jsonl")):
            competition = path.name.partition("-")[0]
            for line in path.read_text().splitlines():
                series, outcome = json.loads(line)
                rows.append((competition, method, series, round(outcome[key], 4)))
    return pd.DataFrame(rows, columns=["competition", "method", "series", "mase"])


def save():
    BASELINE.mkdir(exist_ok=True)
    for name in NAMES:
        shutil.copy(TABLES / f"{name}.csv", BASELINE)
    mase_by_series().to_csv(BASELINE / BY_SERIES, index=False)


def summary(changes):
    """Return the mean of each column of changes, its standard error, and the extremes."""
    return changes.agg(["mean", "sem", "min", "max"]).round(3)


def compare():
    for name in NAMES:
        old, new = (pd.read_csv(folder / f"{name}.csv") for folder in (BASELINE, TABLES))
        changes = (new.select_dtypes(float) - old.select_dtypes(float))[old.iloc[:, 0] != "mean"]
        if changes.fillna(0).to_numpy().any():
            print(f"\n{name}, less its baseline, over the rows\n{summary(changes).T}")
    keys = ["competition", "method", "series"]
    both = pd.read_csv(BASELINE / BY_SERIES).merge(mase_by_series(), on=keys)
    changes = (both["mase_y"] - both["mase_x"]).groupby([both["competition"], both["method"]])
    print(f"\nMASE, less its baseline, over the series\n{summary(changes)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", action="store_true", help="replace the baseline")
    if parser.parse_args().save:
        save()
    else:
        compare()
