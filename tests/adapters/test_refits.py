"""Over each library's options: a refit keeps the user's fit, and every suggestion can be made."""

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from statsmodels.regression.linear_model import GLSAR, OLS, WLS
from statsmodels.tsa import api as tsa

import portcheck as pc
from benchmarks import processes
from portcheck.adapters.backend import backend_of
from portcheck.model import changes
from tests.support.refits import FAULTS, applied, faulty, unchanged

pytestmark = pytest.mark.filterwarnings("ignore")

ROBUST = [
    {},
    {"use_t": True},
    {"cov_type": "HC1"},
    {"cov_type": "HC3", "use_t": True},
    {"cov_type": "HAC", "cov_kwds": {"maxlags": 3}},
    {"cov_type": "HAC", "cov_kwds": {"maxlags": 2, "use_correction": True}},
]


def with_gaps(y):
    return y.mask(np.isin(np.arange(len(y)), [10, 11, 30]))


def constrained(model, fixed, **options):
    fixed = {name: value for name, value in fixed.items() if name in model.param_names}
    with model.fix_params(fixed):
        return model.fit(**options)


def arima(pick, y, x):
    options = pick(
        {"order": (1, 0, 0)},
        {"order": (0, 1, 1)},
        {"order": (0, 1, 0), "trend": "t"},
        {"order": ([2], 0, 0), "trend": "ct", "trend_offset": 5},
        {"order": (1, 0, 0), "seasonal_order": (0, 1, 1, 4)},
        {"order": (1, 0, 0), "concentrate_scale": True},
    )
    model = tsa.ARIMA(pick(y, with_gaps(y)), pick(None, x), **options)
    fixed = pick({}, {"ar.L1": 0.3}, {"price": 1.0}, {"price": 0.0})
    return constrained(model, fixed, cov_type=pick("opg", "oim"))


def sarimax(pick, y, x):
    options = pick({}, {"simple_differencing": True}, {"use_exact_diffuse": True})
    options |= pick({"order": (1, 0, 0), "trend": "c"}, {"order": (0, 1, 1)}, {"order": (1, 1, 0)})
    model = tsa.SARIMAX(pick(y, y.to_numpy()), pick(None, x.to_numpy()), **options)
    return constrained(model, pick({}, {"ma.L1": -0.3}), disp=False, cov_type=pick("opg", "robust"))


def components(pick, y, x):
    options = pick({}, {"autoregressive": 1}, {"seasonal": 4, "stochastic_seasonal": False})
    level = pick("local level", "deterministic constant", "random walk with drift")
    model = tsa.UnobservedComponents(pick(y, with_gaps(y)), level, exog=pick(None, x), **options)
    return constrained(model, pick({}, {"sigma2.irregular": 1.0}), disp=False)


def autoreg(pick, y, x):
    options = pick({}, {"hold_back": 8}, {"seasonal": True}, {"trend": "ct"}, {"missing": "drop"})
    y = with_gaps(y) if "missing" in options else y
    return tsa.AutoReg(y, pick(0, 1, [1, 3]), exog=pick(None, x), **options).fit(**pick(*ROBUST))


def ardl(pick, y, x):
    options = pick({}, {"causal": True}, {"fixed": np.square(x).add_suffix("2")}, {"trend": "ct"})
    return tsa.ARDL(y, pick(1, [2]), x, pick(1, {"price": [1, 3]}), **options).fit(**pick(*ROBUST))


def regression(pick, y, x):
    y, x = pick(y, with_gaps(y)), x.assign(const=1.0)
    y, x = pick((y, x), (y.to_numpy(), x.to_numpy()))
    kind, options = pick("OLS", "WLS", "GLSAR"), pick(*ROBUST)
    if kind == "GLSAR":
        return GLSAR(y, x, 1, missing="drop").iterative_fit(pick(3, 50), **options)
    weights = np.linspace(1, 2, len(y)) * (np.arange(len(y)) != pick(5, -1))
    model = OLS(y, x, missing="drop") if kind == "OLS" else WLS(y, x, weights, missing="drop")
    return model.fit(**options)


def ets(pick, y, x):
    options = pick({}, {"trend": "add"}, {"error": "mul"}, {"seasonal": "add"})
    options |= pick({}, {"initialization_method": "heuristic"})
    options |= pick({}, {"bounds": {"smoothing_level": (0.1, 0.4)}})
    fixed = pick({}, {"smoothing_level": 0.3}, {"initial_level": float(y.iloc[0])})
    return constrained(tsa.ETSModel(y, **options), fixed, disp=False)


def holt_winters(pick, y, x):
    options = pick({}, {"trend": "add"}, {"seasonal": "mul"}, {"use_boxcox": 0.5})
    known = {"initialization_method": "known", "initial_level": float(y.iloc[0])}
    options |= pick({}, {"initialization_method": "heuristic"}, {} if options else known)
    options |= pick({}, {"bounds": {"smoothing_level": (0.1, 0.4)}})
    given = pick({}, {"smoothing_level": 0.3}, {"remove_bias": True})
    return tsa.ExponentialSmoothing(y, **options).fit(**given)


def vector(pick, y, x):
    if pick(True, False):
        return tsa.VAR(x.assign(sales=y)).fit(pick(1, 2), trend=pick("c", "ct"))
    pair, fixed = x.assign(sales=faulty("cycle")[0] - 100)[:60], pick({}, {"L1.price.price": 0.0})
    options = pick({}, {"trend": "ct", "trend_offset": 9}, {"error_cov_type": "diagonal"})
    model = tsa.VARMAX(pair, order=(1, 0), enforce_stationarity=not fixed, **options)
    return constrained(model, fixed, disp=False, maxiter=200, cov_type=pick("opg", "robust"))


def volatility(pick, y, x):
    rng = np.random.default_rng(pick(0, 1))
    returns = processes.garch(rng, 600, 0.05, 0.02, 0.25, 0.8) + 0.3 * rng.standard_t(3, 600)
    returns = pd.Series(returns, pd.bdate_range("2020", periods=600))
    options = pick({}, {"mean": "Zero"}, {"mean": "AR", "lags": 1}, {"mean": "HAR", "lags": [1, 5]})
    options |= pick({}, {"vol": "ARCH"}, {"vol": "EGARCH"}, {"vol": "Constant"}, {"power": 1.0})
    options |= pick({}, {"dist": "t"}, {"dist": "ged"}) | pick({}, {"hold_back": 10})
    rows = pick({}, {"last_obs": 500}, {"first_obs": 50, "cov_type": "classic"})
    return arch_model(returns, **options).fit(disp="off", **rows)


CLOSED_FORM = [autoreg, ardl, regression]
SEARCHED = [arima, sarimax, components, ets, holt_winters, vector, volatility]


def drawn(fitter, data):
    def pick(*choices):
        return choices[data.draw(st.integers(0, len(choices) - 1))]

    return fitter(pick, *faulty(pick(*FAULTS), pick(0, 1, 2)))


def settings_of(fit):
    """Return what the user chose, beside the terms of the model."""
    fixed = getattr(fit, "fixed_params", None) or ()
    values = dict(zip(fit.model.param_names, fit.params, strict=True)) if fixed else {}
    kind = getattr(fit, "cov_type", "").partition(" ")[0]
    kind = {"White's": "robust", "Homoskedastic": "classic"}.get(kind, kind)  # arch's two names
    return kind, {name: values[name] for name in fixed}


@pytest.mark.parametrize("fitter", CLOSED_FORM)
@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.data())
def test_least_squares_keeps_its_estimates_and_standard_errors(fitter, data):
    fit = drawn(fitter, data)
    new = unchanged(fit)
    np.testing.assert_allclose(new.params, fit.params, 1e-6)
    np.testing.assert_allclose(new.pvalues, fit.pvalues, 1e-4, 1e-12)
    assert all(settings_of(each) == settings_of(fit) for each in applied(fit))


@pytest.mark.parametrize("fitter", SEARCHED)
@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.data())
def test_a_search_keeps_its_fit_and_settings(fitter, data):
    fit = drawn(fitter, data)
    assume(not getattr(fit, "convergence_flag", 0))
    assert all(settings_of(each) == settings_of(fit) for each in [unchanged(fit), *applied(fit)])


def test_the_kernel_of_a_robust_covariance_is_kept():
    (y, x), options = faulty("outlier"), {"maxlags": 4, "kernel": "uniform"}
    for model in (OLS(y, x.assign(const=1.0)), tsa.AutoReg(y, 1)):
        fit = model.fit(cov_type="HAC", cov_kwds=options)
        np.testing.assert_allclose(unchanged(fit).bse, fit.bse)


def test_a_covariance_that_cannot_be_recovered_warns():
    y = faulty("cycle")[0]
    fit = tsa.AutoReg(y, 1).fit(cov_type="cluster", cov_kwds={"groups": y.index.year[1:]})
    with pytest.warns(UserWarning, match="cov_type"):
        unchanged(fit)


def test_a_constant_fixed_in_the_old_units_rules_out_logs():
    model = tsa.ARIMA(faulty("growth")[0], order=(1, 0, 0))
    fits = model.fit(), model.fit_constrained({"const": 900.0})
    kinds = ([each.kind for each in pc.diagnose(fit).suggestions] for fit in fits)
    assert ["log" in each for each in kinds] == [True, False]


def test_holt_winters_keeps_its_weight_its_bounds_and_its_start():
    options = {"initialization_method": "heuristic", "bounds": {"smoothing_trend": (0.01, 0.02)}}
    model = tsa.ExponentialSmoothing(faulty("season")[0], trend="add", **options)
    new = next(applied(model.fit(smoothing_level=0.3, remove_bias=True)))
    assert (new.params["smoothing_level"], new.params["remove_bias"]) == (0.3, True)
    assert 0.0099 < new.params["smoothing_trend"] < 0.0201
    assert (new.model._initialization_method, new.model.seasonal) == ("heuristic", "add")


def test_a_fixed_coefficient_stays_with_its_column_of_an_array():
    y, x = (each.to_numpy() for each in faulty("trend"))
    fit = tsa.ARIMA(y, x, order=(0, 1, 1)).fit_constrained({"x1": 1.0})
    new = backend_of(pc.adapt(fit)).apply(fit, changes.AddTrend("constant"))
    np.testing.assert_allclose(new.params[:2], [0.25, 1.0], atol=0.05)


def test_ardl_of_arrays_and_a_formula_are_refitted():
    y, x = faulty("outlier")
    assert [*applied(tsa.ARDL(y.to_numpy(), 1, x.to_numpy(), 1).fit())]
    with pytest.warns(UserWarning, match="formula"):
        unchanged(OLS.from_formula("sales ~ price", x.assign(sales=y)).fit())
