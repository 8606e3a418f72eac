"""ETS fits."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import ETSModel

import portcheck as pc
from tests.support.samples import LEVEL, NOISE, SEASONAL, N, assert_conforms, notes, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
QUARTERS = pd.Series(SEASONAL + 30, pd.period_range("1960Q1", periods=N, freq="Q"))


def ets(y, **options):
    return ETSModel(y, **options).fit(disp=False)


MODELS = {
    "ETS(A,N,N)": lambda: ets(LEVEL),
    "ETS(A,Ad,A)[4]": lambda: ets(QUARTERS, trend="add", damped_trend=True, seasonal="add"),
    "ETS(M,M,M)[4]": lambda: ets(QUARTERS, error="mul", trend="mul", seasonal="mul"),
    "ETS(M,N,A)[4]": lambda: ets(
        QUARTERS, error="mul", seasonal="add", initialization_method="heuristic"
    ),
    "ETS(A,A,N)": lambda: ETSModel(LEVEL, trend="add").fit_constrained(
        {"smoothing_trend": 0.01}, disp=False
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_conformance_and_the_librarys_own_likelihood(name):
    fit = MODELS[name]()
    model = pc.adapt(fit)
    assert model.name == name
    height = -np.sum(np.log(2 * np.pi * model.variance) + model.std_residuals**2) / 2
    assert height == pytest.approx(fit.llf)
    assert_conforms(model, replications=5)


def test_the_score_of_multiplicative_errors_is_the_slope_of_the_likelihood():
    library = ETSModel(LEVEL + 30, error="mul")
    params, step = np.array([0.6, 50.0]), np.array([1e-6, 0.0])
    slope = (library.loglike(params + step) - library.loglike(params - step)) / 2e-6
    assert pc.adapt(library.smooth(params)).score[:, 0].sum() == pytest.approx(slope, rel=1e-5)


def test_a_refit_is_the_librarys_and_keeps_fixed_parameters():
    model = pc.adapt(MODELS["ETS(A,A,N)"]())
    y = model.simulate(NOISE)
    expected = ETSModel(y, trend="add").fit_constrained({"smoothing_trend": 0.01}, disp=False)
    assert "smoothing_trend" not in model.param_names
    assert_allclose(model.refit(y).all_params[:-1], expected.params, atol=0.01)


def test_the_pinned_seasonal_state_is_not_a_free_parameter():
    model = pc.adapt(ets(QUARTERS, seasonal="add"))
    assert np.linalg.matrix_rank(model.score, tol=1e-6) == len(model.params) == 7
    assert model.index.equals(QUARTERS.index)
    assert pc.diagnose(model)["mean"].lags == 8


def test_a_weight_on_its_bound():
    assert notes(ets(NOISE.cumsum().cumsum())) == (
        "On a bound, and treated as fixed there: smoothing_level."
    )


def test_given_parameters_get_no_correction():
    assert pc.adapt(ETSModel(LEVEL).smooth([0.4, 20.0]))._estimation is None
    assert ets(LEVEL).diagnose()["mean"].notes == ()


def test_gaps_and_removed_data_are_refused():
    with pytest.raises(pc.PortcheckError, match="cannot pass over a gap"):
        ETSModel(with_gaps(LEVEL, 100)).smooth([0.4, 20.0]).diagnose()
    fit = ets(LEVEL)
    fit.remove_data()
    with pytest.raises(pc.PortcheckError, match="remove_data"):
        fit.diagnose()
