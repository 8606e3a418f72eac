"""ARIMA, SARIMAX and UnobservedComponents fits, in every state."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import ARIMA, SARIMAX, UnobservedComponents

import portcheck as pc
from benchmarks import processes
from portcheck.model.adapter import residuals_of
from tests.support.samples import (
    ARMA,
    LEVEL,
    NOISE,
    SEASONAL,
    N,
    X,
    assert_conforms,
    assert_same_answer,
    notes,
    pvalues,
    with_gaps,
)

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
AIRLINE = {"order": (0, 1, 1), "seasonal_order": (0, 1, 1, 4)}


def sarimax(y, *exog, **options):
    return SARIMAX(y, *exog, **options).fit(disp=False)


def structural(y, level, **options):
    return UnobservedComponents(y, level, **options).fit(disp=False)


@pytest.fixture(scope="module")
def fit():
    return ARIMA(ARMA, order=(1, 0, 1)).fit()


@pytest.fixture(scope="module")
def integrated():
    return sarimax(LEVEL, order=(0, 1, 1))


MODELS = {
    "drift": lambda: ARIMA(ARMA.cumsum() / 10, order=(1, 1, 0), trend="t").fit(),
    "trend offset": lambda: ARIMA(ARMA, X, order=(1, 0, 0), trend="ct", trend_offset=50).fit(),
    "seasonal AR": lambda: ARIMA(ARMA, order=(3, 0, 0), seasonal_order=(1, 0, 0, 4)).fit(),
    "gaps": lambda: ARIMA(with_gaps(ARMA, 0, 9, 10, 77, N - 1), order=(1, 0, 1)).fit(),
    "exact diffuse": lambda: sarimax(SEASONAL, use_exact_diffuse=True, **AIRLINE),
    "simple differencing": lambda: sarimax(LEVEL, X, order=(0, 1, 1), simple_differencing=True),
    "not enforced": lambda: sarimax(ARMA - 5, order=(1, 0, 1), enforce_stationarity=False),
    "hamilton": lambda: sarimax(ARMA - 5, order=(1, 0, 1), hamilton_representation=True),
    "concentrated, measurement error": lambda: sarimax(
        ARMA - 5 + 2 * NOISE, order=(1, 0, 0), measurement_error=True, concentrate_scale=True
    ),
    "local level": lambda: structural(LEVEL, "local level"),
    "trend and season": lambda: structural(SEASONAL, "local linear trend", seasonal=4),
    "state that stays unknown": lambda: structural(
        SEASONAL, "local level", freq_seasonal=[{"period": 4}], use_exact_diffuse=True
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_conformance_and_the_librarys_own_errors(name):
    fit = MODELS[name]()
    model = pc.adapt(fit)
    assert_allclose(
        model.std_residuals,
        fit.standardized_forecasts_error[0][residuals_of(model).rows],
        atol=1e-5,
    )
    assert_conforms(model)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda fit: pickle.loads(pickle.dumps(fit))])
def test_copies_of_a_fit_or_its_adapter_give_the_same_answer(fit, clone):
    assert_same_answer(clone(fit), fit)
    assert_allclose(clone(pc.adapt(fit)).score, pc.adapt(fit).score)


def test_low_memory(fit):
    lean = ARIMA(ARMA, order=(1, 0, 1)).fit(low_memory=True)
    assert_same_answer(lean, fit)
    assert_conforms(lean)


@pytest.mark.parametrize(
    "option", ["concentrate_scale", "simple_differencing", "use_exact_diffuse"]
)
def test_other_ways_to_the_same_likelihood(integrated, option):
    copied = sarimax(LEVEL, order=(0, 1, 1), **{option: True})
    assert_same_answer(copied, integrated, 2e-3, tests="portmanteau")
    assert_allclose(pc.adapt(copied).params, integrated.params, rtol=1e-3)


def test_a_mean_and_an_intercept_give_the_same_answer(fit):
    assert_same_answer(sarimax(ARMA, order=(1, 0, 1), trend="c"), fit, 2e-3)


def test_fixed_parameters_are_neither_counted_nor_refitted():
    exog = pd.DataFrame(X, columns=["rain", "sun"])
    fit = ARIMA(pd.Series(ARMA), exog, order=(1, 0, 1)).fit_constrained({"rain": 0, "ma.L1": 0})
    model = pc.adapt(fit)
    assert (model.param_names, model.fitdf) == (["const", "sun", "ar.L1", "sigma2"], 1)
    assert_same_answer(fit, ARIMA(ARMA, X[:, 1], order=(1, 0, 0)).fit(), 2e-3)
    assert not model.refit(model.simulate(NOISE)).all_params[[1, 4]].any()


def test_subset_lags_count_what_was_estimated():
    fit = ARIMA(ARMA, order=([1, 4], 0, 0)).fit()
    assert pc.adapt(fit).traits.ar == (1, 4)
    assert pc.LjungBox(10).test(fit).null == "chi-square(8)"


def test_removed_data():
    fit = ARIMA(ARMA, order=(1, 0, 0)).fit()
    fit.remove_data()
    with pytest.raises(pc.PortcheckError, match="remove_data"):
        fit.diagnose()


def test_a_model_changed_after_the_fit_is_refused():
    fit = ARIMA(ARMA.copy(), order=(1, 0, 0)).fit()
    fit.model.endog = fit.model.endog[::-1].copy()
    with pytest.raises(pc.PortcheckError, match="do not reproduce"):
        fit.diagnose()


@pytest.mark.parametrize(
    "use",
    [
        lambda fit: fit.model.filter(fit.params),
        lambda fit: fit.model.smooth(fit.params),
        lambda fit: fit.apply(ARMA[::-1]),
        lambda fit: fit.append(ARMA[:50]),
        lambda fit: fit.extend(ARMA[:50]),
    ],
)
def test_parameters_from_elsewhere_get_no_correction(fit, use):
    used = use(fit)
    assert residuals_of(pc.adapt(used)).estimation is None
    assert pc.LjungBox(10).test(used).null == "chi-square(10)"
    assert "not estimated on this sample" in notes(used)


def test_a_refit_on_new_data_counts_as_estimated(fit):
    assert pc.adapt(fit.apply(ARMA[::-1], refit=True)).fitdf == 2


def test_extend_goes_on_from_the_known_state():
    start = ARIMA(LEVEL[:100], order=(0, 1, 1), trend="t").fit()
    model = pc.adapt(start.extend(LEVEL[100:]))
    assert model.nobs == N - 100
    assert_allclose(model.residuals, start.append(LEVEL[100:]).resid[100:], atol=1e-7)


def test_other_estimators(fit):
    assert not notes(ARIMA(ARMA, order=(1, 0, 1)).fit(method="innovations_mle"))
    assert "not estimated by maximum" in notes(fit.model.fit(method="hannan_rissanen"))
    assert "not estimated by maximum" in notes(
        ARIMA(ARMA - 5, order=(0, 0, 2), trend="n").fit(method="innovations")
    )
    autoregression = ARIMA(ARMA, order=(3, 0, 0))
    for method in ("yule_walker", "burg"):  # as exact as maximum likelihood in the limit
        assert_same_answer(autoregression.fit(method=method), autoregression.fit(), 0.05)


def test_maximum_likelihood_inside_generalised_least_squares():
    assert not notes(ARIMA(ARMA, X, order=(1, 0, 1)).fit(gls=True))


@pytest.mark.parametrize(("y", "order"), [(np.ones(50), (1, 0, 0)), (np.arange(50.0), (0, 1, 0))])
def test_a_series_without_noise_is_refused(y, order):
    with pytest.raises(pc.PortcheckError, match="fits the series exactly"):
        ARIMA(y, order=order).fit().diagnose()


def test_not_converged():
    fit = ARIMA(ARMA, order=(2, 0, 2)).fit(method_kwargs={"maxiter": 1})
    assert np.isfinite(pvalues(fit)).all()
    assert "did not converge" in notes(fit)


def test_cancelling_roots(fit):
    cancelling = ARIMA(NOISE, order=(1, 0, 1)).fit()
    assert np.isfinite(pvalues(cancelling)).all()
    assert "nearly cancel" in notes(cancelling)
    assert not notes(fit)


def test_an_ma_root_on_the_unit_circle():
    assert notes(ARIMA(NOISE, order=(0, 1, 1)).fit()) == (
        "On a bound, and treated as fixed there: ma.L1."
    )


def test_a_variance_at_zero_is_held_and_a_refit_can_leave_it():
    model = pc.adapt(structural(NOISE + np.arange(N), "smooth trend"))
    assert model._notes == ("On a bound, and treated as fixed there: sigma2.trend.",)
    assert model.refit(NOISE + 0.3 * X[:, 0].cumsum().cumsum()).params[1] > 0.01


def test_a_local_level_is_an_integrated_moving_average(integrated):
    fit = structural(LEVEL, "local level")
    assert_same_answer(fit, integrated, 2e-3)
    assert pc.LjungBox(10).test(fit).null.startswith("weighted chi-square")


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("front", [0, 5])
def test_the_level_of_a_differenced_series_hides_nothing(front, exact):
    y = 1000 + processes.arma(np.random.default_rng(0), 200, [0.7]).cumsum()
    fit = sarimax(np.append(np.full(front, np.nan), y), order=(0, 1, 0), use_exact_diffuse=exact)
    assert pc.LjungBox(10).test(fit).statistic == pytest.approx(
        pc.LjungBox(10).test(np.diff(y)).statistic, rel=1e-3
    )
    assert fit.diagnose().pvalue < 1e-6


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("missing", [(), (1, 2), (2, 6, 10), tuple(range(3, N, 4))])
def test_no_seasonal_start_up_row_is_tested_wherever_the_gaps_are(missing, exact):
    y = with_gaps(SEASONAL + 200, *missing)
    model = pc.adapt(SARIMAX(y, use_exact_diffuse=exact, **AIRLINE).filter([-0.6, -0.8, 1.7]))
    assert np.abs(model.residuals).max() < 10
    assert model.variance.max() < 100
    assert model.nobs >= N - len(missing) - 5


def test_a_regressor_that_starts_late_has_its_own_start_up_row():
    step = (np.arange(N) >= 100) * 1.0
    fit = sarimax(ARMA - 5 + 30 * step, step, order=(1, 0, 0), mle_regression=False)
    assert set(range(N)) - set(pc.adapt(fit).index) == {0, 100}


def test_gaps_keep_the_time_grid_and_are_not_zeros():
    y = with_gaps(ARMA, *range(5, N, 10))
    fit = ARIMA(y, order=(0, 0, 0)).fit()
    result = pc.BoxPierce(1).test(fit)
    centred = (y - np.nanmean(y)) / np.nanstd(y)
    products, count = centred[1:] * centred[:-1], N - N // 10
    assert result.nobs == count
    assert result.statistic == pytest.approx(
        np.nansum(products) ** 2 / np.isfinite(products).sum() * (count - 1) / count
    )
    assert "gaps (24 missing)" in notes(fit)


def test_missing_values_at_the_ends_change_nothing(fit, integrated):
    def padded(y):
        return np.pad(y, (7, 3), constant_values=np.nan)

    assert_same_answer(ARIMA(padded(ARMA), order=(1, 0, 1)).fit(), fit, 2e-3)
    assert_same_answer(sarimax(padded(LEVEL), order=(0, 1, 1)), integrated, 2e-3)


@pytest.mark.parametrize("y", [LEVEL * 1000, LEVEL + 1e7])
def test_data_too_large_for_the_diffuse_start(y):
    assert "too large" in notes(sarimax(y, order=(0, 1, 1)))
    assert "too large" not in notes(sarimax(y, order=(0, 1, 1), use_exact_diffuse=True))


def test_tiny_data(fit):
    def scaled(unit):
        return ARIMA(ARMA * unit, order=(1, 0, 1)).filter(fit.params * [unit, 1, 1, unit**2])

    assert_allclose(pc.adapt(scaled(1e-5)).std_residuals, pc.adapt(fit).std_residuals, atol=1e-8)
    assert "so small" in notes(scaled(1e-5))
    with pytest.raises(pc.PortcheckError, match="too small"):
        scaled(1e-7).diagnose()


def test_labels_criteria_and_level():
    y = pd.Series(LEVEL, pd.period_range("2000-01", periods=N, freq="M"))
    for simple in (False, True):
        fit = sarimax(y, order=(0, 1, 1), simple_differencing=simple)
        model = pc.adapt(fit)
        assert model.index.equals(y.index[1:])
        assert residuals_of(model).origin.criteria == {
            "aic": fit.aic,
            "bic": fit.bic,
            "llf": fit.llf,
        }
    assert_conforms(model, replications=20)
