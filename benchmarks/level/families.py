"""How often the default report rejects a correct model, for each family and state of a fit."""

from functools import partial

import numpy as np
from arch import arch_model, univariate
from scipy.signal import lfilter
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.api import ARDL, ARIMA, SARIMAX, VAR, AutoReg, ETSModel, UnobservedComponents

import portcheck as pc
from benchmarks.harness import Cell, Study
from benchmarks.processes import BURN, arma, garch, shocks

N = 500
REPLICATIONS = 250


def with_gaps(rng, y):
    return np.where(rng.random(len(y)) < 0.1, np.nan, y)


def arima(rng):
    return ARIMA(arma(rng, N, [0.7], [0.3]).cumsum(), order=(1, 1, 1)).fit(cov_type="none")


def arima_with_gaps(rng):
    return ARIMA(with_gaps(rng, arma(rng, N, [0.7], [0.3])), order=(1, 0, 1)).fit(cov_type="none")


def cancelling(rng):
    return ARIMA(rng.standard_normal(N), order=(1, 0, 1), trend="n").fit(cov_type="none")


def overdifferenced(rng):
    return ARIMA(rng.standard_normal(N), order=(0, 1, 1)).fit(cov_type="none")


def airline(rng):
    changes = arma(rng, N, ma=[-0.4, 0, 0, -0.6, 0.24])
    y = lfilter([1], [1, -1, 0, 0, -1, 1], changes)
    return SARIMAX(y, order=(0, 1, 1), seasonal_order=(0, 1, 1, 4)).fit(disp=False, cov_type="none")


def not_estimated(rng):
    return ARIMA(arma(rng, N, [0.7], [0.3]), order=(1, 0, 1)).filter([0, 0.7, 0.3, 1])


def autoreg(rng):
    return AutoReg(arma(rng, N, [0.5, 0.3], kind="skewed"), 2, trend="ct").fit()


def ardl(rng):
    x = arma(rng, N, [0.8])
    y = lfilter([1], [1, -0.6], lfilter([1, 0.5], [1], x) + shocks(rng, "t(5)", N))
    return ARDL(y, 1, x[:, None], 1).fit()


def ols(rng):
    x = arma(rng, N, [0.9])
    y = with_gaps(rng, 1 + x + rng.standard_normal(N))
    return OLS(y, np.column_stack([np.ones(N), x]), missing="drop").fit()


def structural(rng, level):
    y = 0.5 * rng.standard_normal(N).cumsum() + rng.standard_normal(N)
    return UnobservedComponents(y, level).fit(disp=False, cov_type="none")


def smoothing(rng):
    errors = rng.standard_normal(N)
    return ETSModel(errors + 0.4 * (errors.cumsum() - errors)).fit(disp=False)


def seasonal_smoothing(rng):
    level, seasons, y = 100.0, [1.2, 0.9, 1.1, 0.8], []
    for error in 0.03 * rng.standard_normal(N):
        y.append(level * seasons[-4] * (1 + error))
        level *= 1 + 0.3 * error
        seasons.append(seasons[-4] * (1 + 0.1 * error))
    return ETSModel(np.array(y), error="mul", seasonal="mul", seasonal_periods=4).fit(disp=False)


def gjr(rng, fitted, **truth):
    return arch_model(garch(rng, N, **truth), **fitted).fit(disp="off", show_warning=False)


def process(rng, mean, volatility, params, **options):
    """Simulate one of arch's models with arch, and fit it."""
    distribution = univariate.Normal(seed=rng)
    truth = mean(None, volatility=volatility(), distribution=distribution, **options)
    y = truth.simulate(params, N, burn=BURN)["data"].to_numpy()
    model = mean(y, volatility=volatility(), rescale=False, **options)
    return model.fit(disp="off", show_warning=False)


def two_step(rng, kind, dist):
    errors = garch(rng, N + BURN, 0.1, 0.2, 0.0, 0.7, kind)
    y = lfilter([1, 0.3], [1, -0.6], errors)[BURN:]
    first = ARIMA(y, order=(1, 0, 1)).fit(cov_type="none")
    second = arch_model(first.resid, mean="Zero", dist=dist).fit(disp="off", show_warning=False)
    return pc.TwoStepAdapter(first, second)


def vector(rng, kind):
    """Fit a VAR(1) in three series, whose errors are `shocks` of some kind, or "garch"."""
    size = (3, N + BURN)
    errors = garch(rng, size, 0.1, 0.2, 0.0, 0.7) if kind == "garch" else shocks(rng, kind, size)
    y = errors.T @ np.array([[1, 0.5, 0.2], [0, 1, 0.5], [0, 0, 1]])
    coefficients = np.array([[0.5, 0.2, 0], [-0.2, 0.6, 0.1], [0.1, 0, 0.3]])
    for time in range(1, len(y)):
        y[time] += coefficients @ y[time - 1]
    return VAR(y[BURN:]).fit(1)


def run(make, rng, count, only=None):
    rows = []
    for _ in range(count):
        report = pc.diagnose(make(rng))
        row = {"overall": report.pvalue} | {key: row.pvalue for key, row in report.results.items()}
        rows.append(row if only is None else {only: row[only]})
    return rows


def run_multivariate(series, n, lags, rng, count):
    tests = pc.Hosking(lags), pc.LiMcLeod(lags), pc.MahdiMcLeod(lags)
    models = (pc.adapt(VAR(arma(rng, (series, n), [0.5]).T).fit(1)) for _ in range(count))
    return [{test.name: test.test(model).pvalue for test in tests} for model in models]


def cell(name, make, *, only=None, **options):
    return Cell({"model": name}, partial(run, partial(make, **options), only=only), REPLICATIONS)


def arch_cell(name, volatility, params, mean=univariate.ConstantMean, **options):
    return cell(name, process, mean=mean, volatility=volatility, params=params, **options)


CLUSTERED = {"omega": 0.1, "alpha": 0.15, "beta": 0.75}
CELLS = [
    cell("AutoReg(2), trend, skewed errors", autoreg),
    cell("ARDL(1,1), t(5) errors", ardl),
    cell("OLS, 10% gaps", ols),
    cell("VAR(1), 3 series", vector, kind="normal"),
    cell("VAR(1), skewed errors", vector, kind="skewed"),
    cell("VAR(1), GARCH errors", vector, kind="garch", only="mean"),
    cell("GARCH(1,1)", gjr, fitted={}, **CLUSTERED),
    cell("GARCH(1,1), t likelihood", gjr, fitted={"dist": "t"}, kind="t(5)", **CLUSTERED),
    cell("GJR, alpha on its bound", gjr, fitted={"o": 1}, omega=0.1, alpha=0, gamma=0.3, beta=0.75),
    cell("GARCH(1,1) on white noise", gjr, fitted={}, omega=1.0, alpha=0.0, beta=0.0),
    cell("ARMA(1,1), then GARCH", two_step, kind="normal", dist="normal"),
    cell("ARMA(1,1), 10% gaps", arima_with_gaps),
    cell("ARMA(1,1) on white noise", cancelling),
    cell("Local level", structural, level="local level"),
    cell("ETS(A,N,N)", smoothing),
    cell("ARMA(1,1), then GARCH, t likelihood", two_step, kind="t(5)", dist="t"),
    cell("ARIMA(1,1,1)", arima),
    cell("ARIMA(0,1,1) on white noise", overdifferenced),
    cell("ARMA(1,1), not estimated", not_estimated),
    cell("SARIMAX(0,1,1)(0,1,1)[4]", airline),
    cell("Local linear trend, slope variance on its bound", structural, level="local linear trend"),
    cell("ETS(M,N,M)[4]", seasonal_smoothing),
    arch_cell("TARCH", partial(univariate.GARCH, o=1, power=1.0), [0, 0.1, 0.08, 0.15, 0.78]),
    arch_cell("APARCH", univariate.APARCH, [0, 0.1, 0.15, 0.3, 0.75, 1.5]),
    arch_cell("EGARCH", partial(univariate.EGARCH, o=1), [0, 0, 0.25, -0.1, 0.9]),
    arch_cell("FIGARCH", partial(univariate.FIGARCH, truncation=200), [0, 0.1, 0.15, 0.5, 0.4]),
    arch_cell("HARCH", partial(univariate.HARCH, [1, 5]), [0, 0.4, 0.2, 0.4]),
    arch_cell("EWMA", partial(univariate.EWMAVariance, None), [0.96], univariate.ZeroMean),
    arch_cell(
        "HAR-GARCH",
        univariate.GARCH,
        [0, 0.3, 0.3, 0.2, 0.1, 0.15, 0.75],
        univariate.HARX,
        lags=[1, 5, 22],
    ),
    arch_cell("GARCH in mean", univariate.GARCH, [0, 0.5, 0.1, 0.15, 0.75], univariate.ARCHInMean),
]
MULTIVARIATE = [
    Cell({"series": series, "n": n, "lags": lags}, partial(run_multivariate, series, n, lags))
    for series, n, lags in [(2, 100, 10), (2, 500, 10), (3, 200, 10), (3, 200, 20), (6, 500, 10)]
]
STUDIES = [Study("families", CELLS), Study("multivariate", MULTIVARIATE)]
