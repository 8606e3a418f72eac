"""How often the first suggestion names a planted fault, and `improve` spares a right model."""

import warnings
import zlib

import numpy as np
import pandas as pd
from arch import arch_model
from scipy.signal import lfilter
from statsmodels.tsa.api import ARIMA, AutoReg, ETSModel

import portcheck as pc
from benchmarks import processes
from benchmarks.harness import Timing
from portcheck.model.batch import refit_many

REPLICATIONS, OUTLIER_SERIES, SEARCHES = 100, 400, 200
# The kinds of suggestion that answer each fault.
NAMED = {
    "AR term": {"ar"},
    "MA term": {"ma"},
    "seasonal term": {"seasonal"},
    "drift": {"constant"},
    "trend": {"trend"},
    "level shift": {"event"},
    "logs": {"log"},
    "GARCH": {"garch"},
    "leverage": {"asymmetry"},
    "threshold": {"threshold"},
}


def threshold(rng, size, kind, below, above):
    """Draw an AR(1) whose coefficient depends on the sign of the last value."""
    y = processes.shocks(rng, kind, (size[0], size[1] + processes.BURN))
    for time in range(1, y.shape[1]):
        y[:, time] += np.where(y[:, time - 1] < 0, below, above) * y[:, time - 1]
    return y[:, processes.BURN :]


def ar1(y):
    return ARIMA(y, order=(1, 0, 0)).fit()


def monthly_ar1(y):
    return ar1(monthly(y))


def garch11(y):
    return arch_model(y).fit(disp="off")


def autoregression(*coefficients):
    return lambda rng, size, kind: processes.arma(rng, size, ar=coefficients, kind=kind)


def clustered(rng, size, kind):
    return lfilter([1], [1, -0.5], processes.garch(rng, size, 0.05, 0.15, 0, 0.8, kind))


def leveraged(rng, size, kind):
    return processes.garch(rng, size, 0.02, 0.02, 0.15, 0.88, kind)


def switching(below, above):
    return lambda rng, size, kind: threshold(rng, size, kind, below, above)


def with_added(effect):
    """Add a function of the share of the sample that has passed to an AR(1) of 0.5."""
    return lambda rng, size, kind: (
        autoregression(0.5)(rng, size, kind) + effect(np.arange(size[1]) / size[1])
    )


def moving_average(rng, size, kind):
    return processes.arma(rng, size, ma=[0.7], kind=kind)


def drifting(rng, size, kind):
    return (0.3 + processes.shocks(rng, kind, size)).cumsum(axis=1)


def growing(rng, size, kind):
    return 100 * np.exp(drifting(rng, size, kind) / 25)


def arima(order, **options):
    return lambda y: ARIMA(y, order=order, **options).fit()


SEASONAL = autoregression(0.5, *[0] * 10, 0.5, -0.25)
QUARTERLY = autoregression(0.5, 0, 0, 0.5, -0.25)
PATTERN = with_added(
    lambda share: np.resize([1.5, 0, 0, -1, 0, 0, 0.5, 0, 0, 0, -1, 0], len(share))
)
# The fault, the process, its name, the fit and the length.
DESIGNS = [
    ("AR term", autoregression(0.5, 0.25), "AR(2): 0.5, 0.25", ar1, 300),
    ("AR term", autoregression(0.6, -0.3), "AR(2): 0.6, -0.3", ar1, 300),
    ("MA term", moving_average, "MA(1): 0.7", arima((0, 0, 0)), 300),
    ("seasonal term", SEASONAL, "AR(1)(1)[12], dated", monthly_ar1, 240),
    ("seasonal term", SEASONAL, "AR(1)(1)[12], no dates", ar1, 240),
    ("seasonal term", QUARTERLY, "AR(1)(1)[4], no dates", ar1, 160),
    ("seasonal term", PATTERN, "AR(1) and a monthly pattern", monthly_ar1, 120),
    ("drift", drifting, "walk with a drift of 0.3", arima((0, 1, 0)), 200),
    ("trend", with_added(lambda share: 3 * share), "AR(1) and a rise of 3", ar1, 200),
    ("level shift", with_added(lambda share: 3 * (share > 0.6)), "AR(1) and a step of 3", ar1, 200),
    ("logs", growing, "exponential of a walk", arima((0, 1, 0), trend="t"), 200),
    ("GARCH", clustered, "AR(1)-GARCH(1,1)", ar1, 500),
    ("leverage", leveraged, "GJR(1,1,1)", garch11, 2000),
    ("threshold", switching(-0.3, 0.6), "TAR: -0.3, 0.6", ar1, 300),
    ("threshold", switching(0.7, 0.1), "TAR: 0.7, 0.1", ar1, 500),
]


def seeded(name):
    return np.random.default_rng(zlib.crc32(name.encode()))


def reports(fit, series):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the libraries' own
        models = refit_many(pc.adapt(fit(series[0])), series)
    return (pc.diagnose(model) for model in models if model is not None)


def leading_kinds(design, kind, count):
    """Return the kind of the first suggestion of each report that rejects its model."""
    _, draw, name, fit, nobs = design
    series = draw(seeded(f"{name} {kind}"), (count, nobs), kind)
    return [report.suggestions[0].kind for report in reports(fit, series) if report.rejected]


def named(quick):
    count = 5 if quick else REPLICATIONS
    for design in DESIGNS[:1] if quick else DESIGNS:
        fault, _, name, _, nobs = design
        row = {"missing": fault, "process": name, "n": nobs}
        for kind in ("normal", "t(6)"):
            kinds = leading_kinds(design, kind, count)
            right = sum(each in NAMED[fault] for each in kinds)
            row[f"rejected, {kind}"] = f"{100 * len(kinds) / count:.0f}"
            row[f"named, {kind}"] = f"{100 * right / len(kinds):.0f}" if kinds else "n/a"
        yield row


def refit_rise(fit, suggestion):
    """Return the rise in the library's log-likelihood, its rows, and the counts of parameters."""
    new = suggestion.apply(fit)
    counts = len(fit.params), len(new.params)
    if not hasattr(fit, "llf_obs"):
        return new.loglikelihood - fit.loglikelihood, fit.nobs, counts
    jacobian = new.model.endog[:, 0] if suggestion.kind == "log" else 0.0
    start = max(fit.loglikelihood_burn, new.loglikelihood_burn)
    rises = np.asarray(new.llf_obs - jacobian - fit.llf_obs)[start:]
    return rises.sum(), len(rises), counts


def refit_gain(fit, suggestion):
    """Return the gain of making a change, as `Suggestion.gain` defines it."""
    return gain_of(*refit_rise(fit, suggestion))


def gain_of(rise, nobs, counts):
    return 1 - np.exp(-(rise - counts[1] + counts[0]) / nobs)


def with_outlier(size, count):
    """Draw AR(1) series of 120, each with one outlier in its middle half."""
    rng = seeded(f"outlier of {size}")
    series = processes.arma(rng, (count, 120), ar=[0.6])
    series[np.arange(count), rng.integers(30, 90, count)] += size * rng.choice([-1, 1], count)
    return series


def outliers(quick):
    for size in (5,) if quick else (4, 5, 8, 15):
        told = [
            (
                report.rejected,
                "GARCH" in " ".join(each.text for each in report.suggestions),
                report.rejected and report.suggestions[0].kind == "event",
            )
            for report in reports(ar1, with_outlier(size, 5 if quick else OUTLIER_SERIES))
        ]
        rejected, garch, leads = np.sum(told, axis=0)
        yield {
            "outlier": size,
            "rejected": f"{100 * rejected / len(told):.1f}",
            "of those, the event leads": f"{100 * leads / rejected:.0f}" if rejected else "n/a",
            "told to fit GARCH": f"{100 * garch / len(told):.1f}",
        }


def monthly(y):
    return pd.Series(y, pd.period_range("1990-01", periods=len(y), freq="M"))


def smoothed(rng, size, kind):
    return 50 + processes.arma(rng, size, ma=[-0.6], kind=kind).cumsum(axis=1)


def symmetric(rng, size, kind):
    return processes.garch(rng, size, 0.05, 0.1, 0, 0.85, kind)


# The name, the process, its shocks, the correct fit and the length.
CORRECT = [
    ("ARIMA(1,0,0)", autoregression(0.6), "normal", monthly_ar1, 120),
    ("ARIMA(0,1,1)", smoothed, "normal", lambda y: arima((0, 1, 1))(monthly(y)), 120),
    ("AutoReg(2)", autoregression(0.5, 0.25), "normal", lambda y: AutoReg(y, 2).fit(), 300),
    ("AutoReg(1)", autoregression(0.6), "t(5)", lambda y: AutoReg(y, 1).fit(), 120),
    ("ETS(A,N,N)", smoothed, "normal", lambda y: ETSModel(monthly(y)).fit(disp=False), 120),
    ("GARCH(1,1)", symmetric, "normal", garch11, 1000),
    ("GARCH(1,1), t", symmetric, "t(6)", lambda y: arch_model(y, dist="t").fit(disp="off"), 1000),
]


def left_alone(quick):
    count = 3 if quick else SEARCHES
    for name, draw, kind, fit, nobs in CORRECT[:1] if quick else CORRECT:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the libraries' own
            fits = map(fit, draw(seeded(f"{name} {kind}"), (count, nobs), kind))
            same = [pc.improve(each).fit is each for each in fits]
        yield {"model": name, "shocks": kind, "n": nobs, "unchanged": f"{100 * np.mean(same):.1f}"}


STUDIES = [
    Timing("advice", named),
    Timing("advice_outliers", outliers),
    Timing("improve_correct", left_alone),
]
