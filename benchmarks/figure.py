"""Draw the calibration tables: ``python -m benchmarks.figure``."""

import numpy as np
import pandas as pd

from benchmarks.harness import TABLES

# The title of each panel, our column, and that of Ljung-Box.
PANELS = [
    ("The mean, in every cell", "mean", "LB"),
    ("The variance, where the model's is right", "variance", "LB squares"),
]
STYLES = [("portcheck", "#1f77b4", "o", -0.17), ("Ljung-Box", "#d95f02", "x", 0.17)]


def draw():
    from matplotlib.figure import Figure

    table = pd.concat(
        pd.read_csv(TABLES / f"calibration_{part}.csv") for part in ("arima", "garch")
    )
    figure = Figure(figsize=(8.5, 3.8), layout="constrained")
    rng = np.random.default_rng(0)
    for ax, (title, *columns) in zip(figure.subplots(1, 2, sharey=True), PANELS, strict=True):
        rows = table if columns[0] == "mean" else table[table["errors"] != "garch"]
        places, sizes = pd.factorize(rows["n"], sort=True)
        ax.axhspan(3.5, 6.5, color="0.92", label="3.5% to 6.5%")
        ax.axhline(5, color="0.5", linewidth=0.8)
        for column, (label, color, marker, shift) in zip(columns, STYLES, strict=True):
            spread = places + shift + rng.uniform(-0.11, 0.11, len(rows))
            ax.scatter(spread, rows[column], s=16, c=color, marker=marker, label=label, alpha=0.8)
        ax.set(title=title, yscale="log", xlabel="Observations")
        ax.set_xticks(range(len(sizes)), [f"{size:,}" for size in sizes])
        ax.set_yticks([2, 3, 5, 10, 20, 30], ["2", "3", "5", "10", "20", "30"])
        ax.minorticks_off()
    figure.axes[0].set_ylabel("Correct models rejected at 5%, in percent")
    figure.axes[1].legend(loc="upper left", frameon=False)
    return figure


if __name__ == "__main__":
    draw().savefig(TABLES.parent / "_static" / "calibration.png", dpi=110)
