"""Which objects get an adapter, and which get a reason."""

import pickle

import numpy as np
import pmdarima
import pytest
from arch import arch_model, univariate
from pmdarima.pipeline import Pipeline
from pmdarima.preprocessing import LogEndogTransformer
from statsmodels.regression.linear_model import GLS, GLSAR, OLS, WLS
from statsmodels.tsa import api as tsa

import portcheck as pc
from portcheck.adapters import registry
from portcheck.model.adapter import residuals_of
from tests.support.samples import ARMA, LEVEL, NOISE, RETURNS, X, assert_same_answer

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore::FutureWarning")

SUPPORTED = {
    "ARIMA": lambda: tsa.ARIMA(ARMA, order=(1, 0, 0)).fit(),
    "SARIMAX": lambda: tsa.SARIMAX(LEVEL, order=(0, 1, 1)).fit(disp=False),
    "UnobservedComponents": lambda: tsa.UnobservedComponents(LEVEL, "llevel").fit(disp=False),
    "ETS": lambda: tsa.ETSModel(LEVEL).fit(disp=False),
    "AutoReg": lambda: tsa.AutoReg(ARMA, 2).fit(),
    "ARDL": lambda: tsa.ARDL(ARMA, 2, X, 1).fit(),
    "OLS": lambda: OLS(NOISE, X).fit(),
    "WLS": lambda: WLS(NOISE, X, weights=np.exp(ARMA)).fit(),
    "GLSAR": lambda: GLSAR(ARMA, X).iterative_fit(),
    "Holt-Winters": lambda: tsa.Holt(LEVEL, initialization_method="estimated").fit(),
    "VARMAX": lambda: tsa.VARMAX(X, trend="n").fit(disp=False),
    "VECM": lambda: tsa.VECM(X + LEVEL[:, None]).fit(),
    "VAR": lambda: tsa.VAR(X).fit(1),
    "arch": lambda: arch_model(RETURNS).fit(disp="off"),
}


class OwnMean(univariate.ARX):
    pass


UNSUPPORTED = {
    "GLS": lambda: GLS(NOISE, X).fit(),
    "UECM": lambda: tsa.UECM(LEVEL, 2, X, 1).fit(),
    "SVAR": lambda: tsa.SVAR(X, "A", A=np.array([[1, 0], ["E", 1]])).fit(maxlags=1, solver="nm"),
    "OwnMean": lambda: OwnMean(RETURNS).fit(disp="off"),
}


@pytest.mark.parametrize("family", SUPPORTED)
@pytest.mark.slow
def test_every_family_has_the_method_and_every_test_answers_or_says_why_not(family):
    fit = SUPPORTED[family]()
    model = pc.adapt(fit)
    assert model.traits.family == family
    assert model.estimated
    assert family in ("Holt-Winters", "VECM") or set(residuals_of(model).origin.criteria) >= {
        "aic",
        "bic",
    }
    assert "diagnose" in dir(fit)
    assert pickle.loads(pickle.dumps(fit)).diagnose().pvalue == pytest.approx(
        pc.diagnose(model).pvalue
    )
    assert all(0 <= row.pvalue <= 1 or row.reason for row in fit.diagnose(tests="all"))
    for null in (pc.MonteCarlo(5, rng=0), pc.RandomWeighting(20, rng=0)):
        assert all(0 < row.pvalue <= 1 for row in fit.diagnose(null=null))


@pytest.mark.parametrize("name", UNSUPPORTED)
def test_relatives_of_supported_models_are_refused(name):
    with pytest.raises(TypeError, match=f"no adapter for {name}\\."):
        UNSUPPORTED[name]().diagnose()


def test_a_model_with_dependent_errors_is_asked_about_its_mean_alone():
    assert list(pc.diagnose(pc.PowerGARCHAdapter(RETURNS)).results) == ["mean"]


def test_other_objects():
    with pytest.raises(pc.PortcheckError, match="Leave them out"):
        pc.adapt(NOISE, y=NOISE)
    for thing in ("returns.csv", None, {"y": NOISE}):
        with pytest.raises(TypeError, match="no adapter"):
            pc.diagnose(thing)
    for model in (tsa.ARIMA(ARMA), arch_model(RETURNS), pmdarima.ARIMA((1, 0, 0))):
        with pytest.raises(pc.PortcheckError, match="has not been fitted"):
            pc.diagnose(model)


def test_pmdarima():
    fit = pmdarima.ARIMA((0, 1, 1)).fit(LEVEL)
    assert pc.adapt(fit).nobs == len(fit.resid()) - 1
    assert_same_answer(fit, tsa.SARIMAX(LEVEL, order=(0, 1, 1), trend="c").fit(disp=False), 1e-3)
    search = {"start_p": 0, "start_q": 0, "max_p": 0, "max_q": 1, "d": 1, "seasonal": False}
    chosen = pmdarima.auto_arima(LEVEL, **search)
    assert_same_answer(chosen, chosen.arima_res_)
    assert_same_answer(pmdarima.AutoARIMA(**search).fit(LEVEL), chosen)
    steps = [("log", LogEndogTransformer()), ("arima", pmdarima.ARIMA((0, 1, 1)))]
    assert_same_answer(Pipeline(steps).fit(np.exp(LEVEL)), fit, 1e-3)


def test_a_registered_class_gets_the_method_where_it_can():
    class Naive:
        errors = NOISE

    class Taken(Naive):
        diagnose = "its own"

    for kind in (Naive, Taken, complex):
        pc.register_adapter(kind, lambda fit: pc.ResidualAdapter(NOISE))
    for report in (Naive().diagnose(), pc.diagnose(1j)):
        assert report.pvalue == pytest.approx(pc.diagnose(NOISE).pvalue)
    assert Taken.diagnose == "its own"
    del registry._FACTORIES[complex]
