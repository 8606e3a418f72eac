import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.univariate import APARCH, GARCH, ARCHInMean, ConstantMean
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.api import ARDL, ARIMA, SARIMAX, VAR, AutoReg, ETSModel, UnobservedComponents
from statsmodels.tsa.deterministic import DeterministicProcess

import portcheck as pc
from benchmarks import processes
from portcheck.adapters.backend import backend_of
from portcheck.model import changes

pytestmark = pytest.mark.filterwarnings("ignore")

RNG = np.random.default_rng(0)
DATES = pd.date_range("1990", periods=80, freq="QS")
X = pd.DataFrame({"price": RNG.standard_normal(80)}, DATES)
Y = (20 + X["price"] + processes.arma(RNG, 80, ar=[0.5])).rename("sales")
RETURNS = pd.Series(
    processes.garch(RNG, 400, 0.05, 0.1, 0.1, 0.8), pd.bdate_range("2020", periods=400)
)
SHIFT = changes.AddEvent("level_shift", DATES[50], "then", 29)
CHANGES = [
    changes.AddLag(2),
    changes.AddLag(1, "ma"),
    changes.Difference(),
    changes.Difference(-1),
    changes.AddSeasonalTerms(4, ar=True),
    changes.AddSeasonalTerms(4, diff=True, ma=True),
    changes.AddTrend("constant"),
    changes.AddTrend(),
    changes.DampTrend(),
    changes.AddHarmonics(4, 2),
    changes.TakeLogs(),
    changes.Multiply(),
    changes.AddGarch(),
    changes.ExtendGarch(1),
    changes.ExtendGarch(),
    changes.AddAsymmetry(),
    changes.AddAsymmetry(exponential=True),
    changes.ChangeDistribution(skewed=True),
    changes.AddSeason(4),
    changes.Reconsider("another model"),
]
FITS = {
    "ARIMA": lambda: ARIMA(Y, X, order=(1, 0, 0)).fit(),
    "ARIMA of arrays": lambda: ARIMA(Y.to_numpy(), order=(0, 1, 0), trend="t").fit(),
    "SARIMAX": lambda: SARIMAX(Y, X, order=(0, 1, 0), simple_differencing=True).fit(disp=False),
    "components": lambda: UnobservedComponents(Y, "local level", exog=X).fit(disp=False),
    "AutoReg": lambda: AutoReg(Y, 1, exog=X).fit(),
    "own terms": lambda: AutoReg(
        Y, 1, "n", deterministic=DeterministicProcess(DATES, constant=True)
    ).fit(),
    "ARDL": lambda: ARDL(Y, 1, X, 1).fit(),
    "OLS": lambda: OLS(Y, X.assign(const=1.0)).fit(cov_type="HAC", cov_kwds={"maxlags": 2}),
    "ETS": lambda: ETSModel(Y).fit(disp=False),
    "VAR": lambda: VAR(X.assign(sales=Y)).fit(1, trend="n"),
    "constant variance": lambda: arch_model(RETURNS, mean="Zero", vol="Constant").fit(),
    "ARCH": lambda: arch_model(RETURNS.to_numpy(), vol="ARCH").fit(disp="off"),
    "HAR": lambda: arch_model(RETURNS, mean="HAR", lags=[1, 5]).fit(disp="off", last_obs=350),
    "APARCH": lambda: ConstantMean(RETURNS[:120], volatility=APARCH(delta=1.5)).fit(disp="off"),
    "in mean": lambda: ARCHInMean(RETURNS[:80], volatility=GARCH()).fit(disp="off"),
}
EMPTY = backend_of(pc.adapt(RETURNS)).spec
LAG_SETS = st.sets(st.integers(1, 13), max_size=4).map(lambda lags: tuple(sorted(lags)))


def apply(fit, change):
    return backend_of(pc.adapt(fit)).apply(fit, change)


def remedy(fit, change):
    return backend_of(pc.adapt(fit)).remedy(change)


def as_lags(order):
    return set(range(1, order + 1)) if isinstance(order, int) else set(order)


@pytest.mark.parametrize("name", FITS)
def test_every_change_is_made_or_refused_with_a_reason(name):
    fit = FITS[name]()
    before, stored, made = pc.adapt(fit), pickle.dumps(np.asarray(fit.params)), 0
    backend = backend_of(before)
    shift = changes.AddEvent(
        "level_shift", before.index[-30], "then", 29, 1, len(before.endog) - 30
    )
    for change in [*CHANGES, shift]:
        remedy = backend.remedy(change)
        if remedy is None or not remedy.arguments:
            with pytest.raises(pc.PortcheckError, match=r"text only|does not suit"):
                backend.apply(fit, change)
            continue
        new = backend.apply(fit, change)
        after, made = pc.adapt(new), made + 1
        assert type(new) is type(fit)
        assert after.index[-1] == before.index[-1]
        assert (after.name, after.param_names, after.endog[-1].sum()) != (
            before.name,
            before.param_names,
            before.endog[-1].sum(),
        ), change
        assert any("price" in each for each in after.param_names) == any(
            "price" in each for each in before.param_names
        )
        if isinstance(change, changes.AddRegressors | changes.AddTrend):
            assert backend_of(after).remedy(change) is None, change
    assert made >= 3
    assert pickle.dumps(np.asarray(fit.params)) == stored


def test_a_change_gives_the_fit_that_its_arguments_give():
    fit = ARIMA(Y, X, order=(1, 0, 0), trend="ct", enforce_invertibility=False).fit()
    season = changes.AddSeasonalTerms(4, diff=True, ma=True)
    arguments = remedy(fit, season).arguments
    assert arguments == {"seasonal_order": (0, 1, 1, 4), "trend": "t"}
    direct = ARIMA(Y, X, order=(1, 0, 0), enforce_invertibility=False, **arguments).fit()
    new = apply(fit, season)
    assert not new.model.enforce_invertibility
    assert new.llf == pytest.approx(direct.llf, abs=0.01)


@pytest.mark.parametrize(
    ("kind", "options", "change", "expected"),
    [
        (ARIMA, {"order": (0, 0, 0)}, changes.Difference(), {"order": (0, 1, 0)}),
        (ARIMA, {"order": (0, 1, 0)}, changes.Difference(-1), {"order": (0, 0, 0)}),
        (ARIMA, {"order": (0, 1, 0)}, changes.AddTrend("constant"), {"trend": "t"}),
        (ARIMA, {"order": (0, 0, 0)}, changes.AddTrend(), {"trend": "ct"}),
        (SARIMAX, {"order": (0, 1, 0)}, changes.AddTrend("constant"), {"trend": "c"}),
        (SARIMAX, {"trend": "ct"}, changes.Difference(), {"order": (1, 1, 0), "trend": "c"}),
        (SARIMAX, {"trend": "c"}, changes.Difference(), {"order": (1, 1, 0), "trend": "n"}),
    ],
)
def test_the_trend_follows_the_differencing(kind, options, change, expected):
    fit = kind(Y, **options).fit()
    assert remedy(fit, change).arguments == expected
    direct = kind(Y, **options | expected)
    assert apply(fit, change).model.param_names == direct.param_names


@pytest.mark.parametrize("kind", ["ar", "ma"])
def test_fixed_parameters_and_dates_are_kept(kind):
    model = ARIMA(Y, order=(1, 0, 0))
    new = apply(model.fit_constrained({"ar.L1": 0.3}), changes.AddLag(1, kind))
    assert new.fixed_params == ["ar.L1"]
    assert new.params["ar.L1"] == 0.3
    assert new.model._index.equals(DATES)


def test_an_event_lands_on_its_date():
    step = (DATES[50] <= DATES) * 1.0
    for name in ("ARIMA", "SARIMAX"):
        np.testing.assert_array_equal(apply(FITS[name](), SHIFT).model.orig_exog.iloc[:, -1], step)
    fit = arch_model(RETURNS).fit(disp="off", first_obs=20, last_obs=300)
    new = apply(fit, changes.AddEvent("outlier", RETURNS.index[290], "then", 9))
    assert (new.fit_start, new.fit_stop) == (20, 300)
    assert np.flatnonzero(new.model.x).tolist() == [290]


def test_arch_keeps_the_rest_of_its_model():
    x = np.random.default_rng(1).standard_normal((400, 1))
    fit = arch_model(RETURNS, x, "LS", power=1.0, dist="t").fit(disp="off", cov_type="classic")
    arguments = remedy(fit, changes.AddLag(1)).arguments
    direct = arch_model(RETURNS, x, power=1.0, dist="t", o=1, **arguments).fit(disp="off")
    new = apply(apply(fit, changes.AddLag(1)), changes.AddAsymmetry())
    assert new.loglikelihood == pytest.approx(direct.loglikelihood, abs=1e-3)
    assert (list(new.params.index), new.cov_type) == (list(direct.params.index), "classic")


@given(LAG_SETS, LAG_SETS, st.integers(1, 24))
def test_a_proposed_order_keeps_every_term_and_adds_one(ar, ma, lag):
    terms = replace(EMPTY, ar=ar, ma=ma, diff=1)
    longer, diff, same = changes.arima_orders(changes.AddLag(lag).on(terms))["order"]
    assert (as_lags(longer) > set(ar), diff, as_lags(same)) == (True, 1, set(ma))
    assert as_lags(changes.arima_orders(changes.AddLag(lag, "ma").on(terms))["order"][2]) > set(ma)


@given(LAG_SETS, st.integers(2, 12), st.integers(1, 24))
def test_no_lag_is_both_seasonal_and_ordinary(lags, period, lag):
    terms = changes.AddSeasonalTerms(period, ar=True, ma=True).on(replace(EMPTY, ar=lags, ma=lags))
    terms = changes.AddLag(lag, "ma").on(changes.AddLag(lag).on(terms))
    assert not {period * each for each in terms.seasonal_ar} & set(terms.ar)
    assert not {period * each for each in terms.seasonal_ma} & set(terms.ma)
