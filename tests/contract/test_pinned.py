"""The released numbers on a dozen fits. A change to any of them breaks users' stored results."""

import json

import numpy as np
import pytest
from arch import arch_model
from statsmodels.datasets import co2
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.api import ARIMA, SARIMAX, VAR, AutoReg, ETSModel, UnobservedComponents

import portcheck as pc
from tests.support import reference

pytestmark = pytest.mark.filterwarnings("ignore")

PINNED = reference.DATA / "pinned.json"
GDP, MACRO = reference.series("gdp"), reference.series("macro")
RETURNS = reference.series("sp500").iloc[:1500]
CARBON = co2.load().data["co2"].resample("MS").mean()["1985":]
FLOW = 11.2 + np.append(0, reference.series("nile_diff").cumsum()) / 100


def two_steps():
    first = AutoReg(RETURNS.to_numpy(), 1).fit()
    return pc.TwoStepAdapter(first, arch_model(first.resid, mean="Zero").fit(disp="off"))


FITS = {
    "series": lambda: reference.series("nile_diff"),
    "residuals": lambda: pc.ResidualAdapter(GDP, fitdf=2),
    "arma": lambda: ARIMA(GDP, order=(1, 0, 1)).fit(),
    "gaps": lambda: ARIMA(np.where(np.arange(202) % 17 == 5, np.nan, GDP), order=(1, 0, 0)).fit(),
    "airline": lambda: SARIMAX(CARBON, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12)).fit(disp=0),
    "filtered": lambda: ARIMA(GDP, order=(1, 0, 1)).filter([0.78, 0.6, -0.3, 0.68]),
    "local level": lambda: UnobservedComponents(FLOW, "local level").fit(disp=0),
    "ets": lambda: ETSModel(FLOW).fit(disp=0),
    "autoreg": lambda: AutoReg(GDP, 2, trend="ct").fit(),
    "ols": lambda: OLS(MACRO[:, 1], np.column_stack([np.ones(202), GDP])).fit(),
    "var": lambda: VAR(MACRO).fit(2),
    "garch": lambda: arch_model(RETURNS, mean="AR", lags=1).fit(disp="off"),
    "gjr t": lambda: arch_model(RETURNS, o=1, dist="t").fit(disp="off"),
    "two steps": two_steps,
}
# Where an optimiser finds the parameters, its stopping point moves with the libraries' versions.
CLOSED_FORM = ("series", "residuals", "filtered", "autoreg", "ols", "var")


def values(fit):
    rows = pc.diagnose(fit, tests="all").results | pc.diagnose(fit, tests="portmanteau").results
    return {key: [row.statistic, row.pvalue] for key, row in rows.items() if row.reason is None}


@pytest.mark.parametrize("name", FITS)
def test_the_released_numbers_stand(name):
    expected, found = json.loads(PINNED.read_text())[name], values(FITS[name]())
    tolerance = 1e-6 if name in CLOSED_FORM else 5e-3
    for key, (statistic, pvalue) in expected.items():
        assert found[key][0] == pytest.approx(statistic, rel=tolerance), key
        logs = np.log(np.maximum([found[key][1], pvalue], 1e-300))
        assert logs[0] == pytest.approx(logs[1], rel=2 * tolerance, abs=2 * tolerance), key


@pytest.mark.parametrize("name", FITS)
def test_a_question_keeps_the_statistic_and_correlations_of_its_portmanteau_test(name):
    fit = FITS[name]()
    default = pc.diagnose(fit, period=4)
    for key, released in pc.diagnose(fit, tests="portmanteau").results.items():
        assert default[key].lags == released.lags
        assert default[key].statistic == pytest.approx(released.statistic, rel=1e-12)
        np.testing.assert_allclose(default[key].correlations, released.correlations, atol=1e-6)
