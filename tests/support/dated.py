"""Dated series with planted effects."""

import numpy as np
import pandas as pd
from dateutil.easter import easter

import portcheck as pc
from benchmarks.processes import arma


def noise(dates, seed=0, phi=0.5, kind="normal", level=100.0):
    values = arma(np.random.default_rng(seed), len(dates), [phi], kind=kind)
    return pd.Series(level + values, dates, name="y")


def christmas(dates):
    return np.asarray((dates.month == 12) & (dates.day == 25))


def thanksgiving(dates):
    return np.asarray((dates.month == 11) & (dates.day_of_week == 3) & ((dates.day - 1) // 7 == 3))


def good_friday(dates):
    return np.array([(easter(day.year) - day.date()).days == 2 for day in dates])


def weekdays_in(months):
    starts = months.to_period("M").to_timestamp()
    return np.busday_count(
        *(each.to_numpy("datetime64[D]") for each in (starts, starts.shift(1, "MS")))
    )


def first(fit, **options):
    return pc.diagnose(fit, **options).suggestions[0]


def refit_gain(before, after):
    """The gain that a refit shows, by the definition of a suggestion's."""
    old, new = pc.adapt(before), pc.adapt(after)
    ratio = np.mean(new.residuals[-old.nobs :] ** 2) / np.mean(old.residuals**2)
    return 1 - np.sqrt(ratio) * np.exp((len(new.params) - len(old.params)) / old.nobs)
