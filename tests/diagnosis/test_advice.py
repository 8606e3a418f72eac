import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.univariate import GARCH, ARCHInMean
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.tsa.api import VAR, ETSModel
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes
from benchmarks.power import advice
from portcheck.diagnosis import remedies
from portcheck.model.traits import Traits
from tests.support import reference

LAG_SETS = st.sets(st.integers(1, 13), max_size=4).map(lambda lags: tuple(sorted(lags)))


def leading(y, order):
    return next(iter(ARIMA(y, order=order).fit().diagnose().advice.values()))


def as_lags(order):
    return set(range(1, order + 1)) if isinstance(order, int) else set(order)


def proposed(text):
    return eval(text.partition("=")[2])


@pytest.mark.parametrize("design", advice.DESIGNS, ids=lambda design: design[2])
def test_the_leading_advice_names_the_planted_fault(design):
    texts = advice.leading_advice(design, "normal", 60)
    named = [bool(re.search(advice.NAMED[design[0]], text)) for text in texts]
    assert len(named) >= 5
    assert np.mean(named) >= 0.8  # the share in benchmarks/advice.py, less sampling error


def test_advice_on_the_orders():
    rng = np.random.default_rng(0)
    walk = rng.standard_normal(300).cumsum()
    assert "differencing, order=(0, 1, 0)" in leading(walk, (0, 0, 0))
    assert "differencing" in leading(walk[:60], (0, 0, 0))
    assert "one difference fewer" in leading(rng.standard_normal(300), (0, 1, 0))
    moving = processes.arma(rng, 500, ma=[0.8])
    assert "try an MA term, order=(0, 0, 1)" in leading(moving, (0, 0, 0))


def test_a_failed_variance_alone_spares_the_point_forecasts():
    rng = np.random.default_rng(0)
    text = leading(advice.clustered(rng, 1000, "normal"), (1, 0, 0))
    assert "point forecasts are not in question" in text
    growing = rng.standard_normal(400) * np.linspace(1, 6, 400)
    assert "grows over the sample" in leading(growing, (0, 0, 0))
    both = ARIMA(advice.clustered(rng, 2000, "normal")).fit().diagnose()
    assert "not in question" not in both.advice["variance"]


def test_garch_advice_leaves_out_the_start_up_residuals_and_can_be_followed():
    y = 1000 + advice.clustered(np.random.default_rng(0), 1000, "normal").cumsum()
    fit = ARIMA(y, order=(1, 1, 0)).fit()
    call = re.search(r"arch_model\(.*\)", fit.diagnose().advice["variance"])[0]
    assert call == 'arch_model(fit.resid[1:], mean="Zero")'
    assert not pc.diagnose(pc.TwoStepAdapter(fit, eval(call).fit(disp="off"))).rejected


@pytest.mark.parametrize("dated", [False, True])
def test_garch_advice_can_be_followed_with_missing_values(dated):
    y = 1000 + advice.clustered(np.random.default_rng(0), 1000, "normal").cumsum()
    y[[0, 1, 300, 600]] = np.nan
    fit = ARIMA(pd.Series(y, pd.date_range("2000", periods=1000)) if dated else y, order=(1, 1, 0))
    fit = fit.fit()
    call = re.search(r"arch_model\(.*\)", fit.diagnose().advice["variance"])[0]
    both = pc.TwoStepAdapter(fit, eval(call).fit(disp="off"))
    assert both.nobs == 995


def test_multiplicative_errors_are_not_sent_to_the_two_step_adapter():
    y = pd.Series(30 + np.asarray(reference.series("sp500"))[:1000])
    fit = ETSModel(y, error="mul").fit(disp=False)
    text = fit.diagnose().advice["variance"]
    assert "TwoStepAdapter" not in text
    second = eval(re.search(r"arch_model\(.*\)", text)[0]).fit(disp="off")
    assert second.diagnose()["variance"].pvalue > fit.diagnose()["variance"].pvalue


def test_an_ar_term_keeps_the_rest_of_an_arch_mean():
    rng = np.random.default_rng(0)
    y, x = processes.arma(rng, 400, ar=[0.4]), rng.standard_normal((400, 1))

    def options(model):
        text = model.fit(disp="off").diagnose().advice["mean"]
        return eval(f"dict({text.partition('an AR term, ')[2][:-1]})")

    assert "x0" in arch_model(y, x, **options(arch_model(y, x, "LS"))).fit(disp="off").params
    assert options(ARCHInMean(y, volatility=GARCH())) == {"lags": 1}


@given(st.integers(2, 12), st.integers(0, 11), st.integers(1, 24))
def test_an_ordinary_term_never_takes_a_seasonal_lag(period, order, lag):
    lags = tuple(range(1, min(order + 1, period)))
    terms = Traits("ARIMA", lags, lags, (1,), (1,), period=period)
    for remedy, place in ((remedies.autoregression, 0), (remedies.moving_average, 2)):
        longer = as_lags(proposed(remedy(terms, lag))[place])
        assert longer > set(lags)
        assert period not in longer


def test_gjr_is_proposed_only_to_a_model_without_it():
    returns = reference.series("sp500")
    plain, gjr = (arch_model(returns, o=o).fit(disp="off").diagnose() for o in (0, 1))
    assert next(iter(plain.advice)) == "asymmetry"
    assert "Falls raise volatility more than rises do, most at lag 2" in plain.advice["asymmetry"]
    assert "over-predicted" in plain.advice["variance"]
    assert "GJR" not in " ".join(gjr.advice.values())


def test_a_var_is_told_to_add_lags():
    report = pc.diagnose(VAR(reference.series("macro")).fit(0))
    assert re.search(
        r"most (within|from y\d to) y\d at lag 1: try more lags, fit\(1\)", report.advice["mean"]
    )


def test_advice_that_cannot_be_worked_out_says_why():
    walk = np.random.default_rng(0).standard_normal(9000).cumsum()
    assert "no advice on mean. lags=4001" in str(pc.diagnose(walk, 4001, null=pc.Gamma()))


def test_no_rejection_gives_no_advice_and_no_praise():
    report = pc.diagnose(np.random.default_rng(0).standard_normal(300))
    assert report.advice == {}
    assert "no evidence against the model" in str(report)


@given(LAG_SETS, LAG_SETS, st.integers(1, 24))
def test_a_proposed_order_keeps_every_term_and_adds_one(ar, ma, lag):
    terms = Traits("ARIMA", ar, ma, diff=1)
    longer, diff, same = proposed(remedies.autoregression(terms, lag))
    assert (as_lags(longer) > set(ar), diff, as_lags(same)) == (True, 1, set(ma))
    assert as_lags(proposed(remedies.moving_average(terms, lag))[2]) > set(ma)
    assert as_lags(proposed(remedies.autoregression(replace(terms, family="AutoReg"), lag))) > set(
        ar
    )


@given(
    LAG_SETS, LAG_SETS, st.integers(0, 1), st.integers(0, 1), st.integers(0, 1), st.floats(-1, 1)
)
def test_a_proposed_seasonal_order_is_new_and_valid(ar, ma, big_p, big_d, big_q, correlation):
    big_p, big_q = big_p * (12 not in ar), big_q * (12 not in ma)
    terms = Traits("ARIMA", ar, ma, (1,) * big_p, (1,) * big_q, 0, big_d, 12)
    new_p, new_d, new_q, period = proposed(remedies.seasonal(terms, 12, correlation))
    assert period == 12
    assert (new_p, new_d, new_q) != (big_p, big_d, big_q)
    # statsmodels refuses a lag that is both seasonal and ordinary.
    assert not {12 * lag for lag in as_lags(new_p)} & set(ar)
    assert not {12 * lag for lag in as_lags(new_q)} & set(ma)
