"""What `improve` refuses, what it says of its ending, and what `forecast` warns of."""

import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.data import nasdaq
from statsmodels.tsa.api import ARIMA, AutoReg, ETSModel, UnobservedComponents

import portcheck as pc
from benchmarks import processes
from portcheck.adapters.statsmodels.ets import EtsBackend
from portcheck.adapters.statsmodels.regression_backend import AutoRegBackend
from portcheck.workflows.refits import forecast_excess
from tests.support.refits import faulty

pytestmark = pytest.mark.filterwarnings("ignore")


def noise(size, ar=0.5, seed=0):
    return processes.arma(np.random.default_rng(seed), size, ar=[ar])


def warned(result, steps=12):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        result.forecast(steps)
    return len(found)


@pytest.mark.parametrize("unit", [1e-3, 1e3, 1e7])
@pytest.mark.parametrize(
    "fitted",
    [
        lambda y: ARIMA(y, order=(0, 1, 1)).fit(),
        lambda y: ETSModel(y).fit(disp=False),
        lambda y: UnobservedComponents(y, "local level").fit(disp=False),
    ],
    ids=["ARIMA", "ETS", "components"],
)
def test_the_forecast_is_the_same_in_any_units(fitted, unit):
    y = faulty("season")[0]
    plain, scaled = (pc.improve(fitted(y * each)).forecast(4)["mean"] / each for each in (1, unit))
    np.testing.assert_allclose(scaled, plain, atol=1.0)
    assert np.ptp(scaled) > 3


def test_a_fit_that_did_not_converge_is_not_kept(monkeypatch):
    def refit(*arguments):
        new = real(*arguments)
        new.mle_retvals = {"converged": False}
        return new

    real, fit = EtsBackend.refit, ETSModel(faulty("season")[0]).fit(disp=False)
    monkeypatch.setattr(EtsBackend, "refit", refit)
    result = pc.improve(fit, max_fits=2)
    assert (result.fit is fit, result.steps["gain"].iloc[1] > 0) == (True, True)


def test_an_error_of_our_own_is_raised(monkeypatch):
    monkeypatch.setattr(AutoRegBackend, "refit", lambda *_: None + 1)
    with pytest.raises(TypeError):
        pc.improve(AutoReg(faulty("season")[0], 1).fit())


def test_an_explosive_fit_has_a_note_and_is_off_the_scale():
    y = 7000 + 300 * noise(30, 0.3, seed=1)
    y[-6:] += 300 * (-1.8) ** np.arange(6)
    calm, wild = (AutoReg(y, lags).fit() for lags in (0, 2))
    assert np.abs(1 / wild.roots).max() > 1.1
    assert [sum("explosive" in note for note in pc.diagnose(f).notes) for f in (calm, wild)] == [
        0,
        1,
    ]
    before, after = (forecast_excess(fit, pc.adapt(fit), ()) for fit in (calm, wild))
    assert before < 0 < 2 < after


def test_each_ending_is_told_apart():
    season = AutoReg(faulty("season")[0], 1).fit()
    cycle = ETSModel(pd.Series(50 + noise(300, -0.8))).fit(disp=False)
    results = pc.improve(season), pc.improve(season, max_fits=1), pc.improve(cycle)
    assert len({result._ending for result in results}) == 3
    assert ["search" in str(result) for result in results[:2]] == [True, False]


def test_a_negative_forecast_of_counts_warns():
    counts = np.random.default_rng(0).poisson(np.linspace(60, 2, 60)).astype(float)
    fits = (AutoReg(y, 1, trend="ct").fit() for y in (counts, counts - 30, counts + 100))
    assert [warned(pc.improve(fit, max_fits=1)) for fit in fits] == [1, 0, 0]


def test_an_event_in_the_last_rows_warns_and_leaves_the_forecast():
    y = noise(200, 0.9)
    clean = AutoReg(y, 1).fit().forecast(1)[0]
    late, early = (pc.improve(AutoReg(y + 15 * np.eye(200)[at], 1).fit()) for at in (-1, 100))
    assert (warned(late), warned(early)) == (1, 0)
    assert late.forecast(1)["mean"].iloc[0] == pytest.approx(clean, abs=2)


def test_returns_get_tails_and_asymmetry_before_any_order():
    y = 100 * np.log(nasdaq.load()["Adj Close"]).diff().dropna()
    result = pc.improve(arch_model(y).fit(last_obs=3521, disp="off"))
    assert result.steps["kind"].tolist()[1:3] == ["asymmetry", "distribution"]
    assert len(result.steps) <= 10


def test_rows_held_out_change_neither_an_arch_forecast_nor_its_memory():
    returns, found = processes.garch(np.random.default_rng(0), 700), []
    for rows in (600, 700):
        fit = arch_model(returns[:rows], vol="EGARCH").fit(disp="off", last_obs=600)
        result = pc.improve(fit, max_fits=1)
        tracemalloc.start()
        found.append((result.forecast(5), tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    np.testing.assert_allclose(found[1][0], found[0][0], rtol=1e-3)
    assert found[1][1] < 3 * found[0][1]


@pytest.mark.parametrize("names", [[1, 0], ["b", "a"], ["a", "a"]])
def test_future_regressors_go_by_their_labels(names):
    x = pd.DataFrame(np.random.default_rng(0).standard_normal((124, 2)), columns=names)
    fit = AutoReg(pd.Series(noise(120) + x[:120].to_numpy() @ [5, -5]), 1, exog=x[:120]).fit()
    given = x[120:].iloc[:, ::-1] if x.columns.is_unique else x[120:]
    forecast = pc.improve(fit, max_fits=1).forecast(4, given)["mean"]
    np.testing.assert_allclose(forecast, fit.forecast(4, exog=x[120:].to_numpy()))


def test_future_regressors_go_by_their_years_and_other_names_warn():
    x = pd.DataFrame({"a": noise(100, seed=1)}, np.arange(1920, 2020))
    result = pc.improve(AutoReg(5 * x["a"][:96] + noise(96), 1, exog=x[:96]).fit(), max_fits=1)
    expected = result.forecast(4, x[96:].to_numpy())
    for given in (x, x[96:][::-1]):
        pd.testing.assert_frame_equal(result.forecast(4, given), expected)
    with pytest.raises(pc.PortcheckError, match="no row for 2016"):
        result.forecast(4, x[:4])
    with pytest.warns(UserWarning, match="by position"):
        result.forecast(4, x[96:].add_prefix("other "))
