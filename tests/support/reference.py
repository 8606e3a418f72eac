"""The series behind peers.csv, and its rows."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from arch.data import sp500
from statsmodels.datasets import macrodata, nile

import portcheck as pc

DATA = Path(__file__).parent


@cache
def series(name):
    if name == "nile_diff":
        return np.diff(nile.load().data["volume"].to_numpy())
    if name == "macro":
        levels = macrodata.load().data[["realgdp", "realcons", "realinv"]].to_numpy()
        return 100 * np.diff(np.log(levels), axis=0)
    if name == "gdp":
        return series("macro")[:, 0]
    assert name == "sp500"
    return 100 * np.log(sp500.load()["Adj Close"]).diff().dropna()


def adapter(row):
    """Return the residuals of a row of peers.csv."""
    if row.series != "sp500_arch3":
        return pc.ResidualAdapter(series(row.series), fitdf=row.fitdf)
    y = series("sp500").to_numpy()
    variance = 0.5 + 0.15 * y[2:-1] ** 2 + 0.3 * y[1:-2] ** 2 + 0.2 * y[:-3] ** 2
    return pc.ResidualAdapter(y[3:], variance=variance)


def peers(*tests):
    table = pd.read_csv(DATA / "peers.csv")
    rows = list(table[table["test"].isin(tests)].itertuples())
    assert {row.test for row in rows} == set(tests)
    return rows


def row_id(row):
    return f"{row.series}-{row.test}-{row.lags}-{row.fitdf}-{row.transform}"
