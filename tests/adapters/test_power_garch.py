import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from scipy.optimize import least_squares
from scipy.signal import lfilter

import portcheck as pc
from benchmarks import processes

RETURNS = processes.garch(np.random.default_rng(0), 3000, 0.1, 0.12, 0, 0.8)


@pytest.mark.parametrize("power", [0.5, 1, 2])
def test_it_is_the_least_squares_arma_fit_of_the_power(power):
    sizes = np.abs(RETURNS) ** power
    expected = least_squares(
        lambda at: lfilter([1, -at[1]], [1, at[2]], sizes - at[0]), [1, 0.9, -0.8], ftol=1e-12
    )
    model = pc.PowerGARCHAdapter(RETURNS, power=power)
    assert model.params == pytest.approx([*expected.x, np.mean(expected.fun**2)], abs=5e-4)
    assert (model.fitdf, model._notes) == (2, ())


def test_derivatives_equal_finite_differences():
    model = pc.PowerGARCHAdapter(RETURNS, order=(1, 2), power=1)
    numerical = pc.ModelAdapter.derivatives(model, model.params)
    assert model.param_names == ["mean", "ar.L1", "ar.L2", "ma.L1", "ma.L2", "sigma2"]
    assert np.array(model.derivatives(model.params)) == pytest.approx(np.array(numerical), abs=1e-4)


@pytest.mark.parametrize(
    ("options", "order", "power"),
    [
        ({"p": 2, "q": 1}, (2, 1), 2),
        ({"power": 1.0}, (1, 1), 1),
        ({"vol": "ARCH", "mean": "AR", "lags": 1}, (1, 0), 2),
        ({"vol": "APARCH"}, (1, 1), None),
    ],
)
def test_an_arch_fit_gives_its_residuals_order_and_power(options, order, power):
    series = pd.Series(RETURNS + 1, pd.date_range("2000", periods=3000))
    fit = arch_model(series, **options).fit(disp="off")
    model, resid = pc.PowerGARCHAdapter(fit), fit.resid.dropna()
    assert (model.order, model.power) == (order, power or fit.params["delta"])
    assert model.endog == pytest.approx(np.abs(resid.to_numpy()) ** model.power)
    assert model.index.equals(resid.index)


def test_tests_default_to_the_martingale_null_and_find_a_missing_term():
    right, wrong = (pc.PowerGARCHAdapter(RETURNS, order, 1) for order in [(1, 1), (1, 0)])
    assert pc.LjungBox().test(right).null == "weighted chi-square (martingale errors)"
    assert pc.LjungBox().test(wrong).pvalue < 0.001 < 0.05 < pc.LjungBox().test(right).pvalue


def test_simulation_keeps_the_persistence_and_the_level():
    model, rng = pc.PowerGARCHAdapter(RETURNS, power=1), np.random.default_rng(1)
    refits = [model.refit(model.simulate(rng.standard_normal(3000))).params for _ in range(20)]
    assert np.median(refits, axis=0) == pytest.approx(model.params, abs=0.03)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((RETURNS, (0, 1)), "order"),
        ((RETURNS, 1), "pair"),
        ((RETURNS, (1, 1), 0), "positive"),
        ((RETURNS, (1, 1), 2000), "range"),
        ((np.sign(RETURNS),), "constant"),
        ((RETURNS[:5],), "too few"),
        (([],), "too few"),
        ((np.where(RETURNS > 3, np.nan, RETURNS),), "gaps"),
        ((arch_model(RETURNS, o=1).fix([0, 0.1, 0.1, 0.1, 0.7]),), "symmetric"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(pc.PortcheckError, match=message):
        pc.PowerGARCHAdapter(*arguments)
