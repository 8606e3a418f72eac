"""skforecast's forecasters, against their own forecasts from each origin."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import portcheck as pc
from tests.support.forecasters import AR2, WALK, assert_errors, first, library, series

recursive = library("skforecast.recursive")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

from skforecast.direct import ForecasterDirect  # noqa: E402
from skforecast.stats import Sarimax  # noqa: E402
from sklearn.linear_model import LinearRegression, Ridge  # noqa: E402
from sklearn.preprocessing import StandardScaler  # noqa: E402
from sklearn.tree import DecisionTreeRegressor  # noqa: E402

X = series(seed=5, level=0).rename("x")


def fitted(estimator=None, y=AR2, exog=None, **options):
    forecaster = recursive.ForecasterRecursive(estimator or LinearRegression(), **options)
    forecaster.fit(y, exog)
    return forecaster


def from_origins(fit, y, rows, exog=None):
    def forecast(row):
        return fit.predict(1, last_window=y[:row], exog=None if exog is None else exog[row:])

    return np.array([y.iloc[row] - forecast(row).iloc[0] for row in rows])


@pytest.mark.parametrize(
    ("options", "exog", "scale"),
    [
        ({"lags": [1, 2, 12]}, None, 1),
        ({"lags": 2}, X, 1),
        ({"lags": 2, "differentiation": 1}, None, 1),
        ({"lags": 2, "transformer_y": StandardScaler()}, None, AR2.std(ddof=0)),
    ],
)
def test_errors_are_those_of_its_forecasts(options, exog, scale):
    fit = fitted(exog=exog, **options)
    model, rows = pc.adapt(fit, y=AR2, exog=exog), range(fit.window_size, 120, 20)
    expected = from_origins(fit, AR2, rows, exog)
    np.testing.assert_allclose(scale * model.residuals[::20], expected, atol=1e-6)
    assert model.index.equals(AR2.index[fit.window_size :])
    assert model.fitdf == len(fit.lags)


def test_time_order_survives_past_ten_thousand_rows():
    y = pd.Series(lfilter([1], [1, -0.9, 0.5], np.random.default_rng(0).standard_normal(10_100)))
    fit = recursive.ForecasterRecursive(LinearRegression(), lags=1)
    fit.fit(y, store_in_sample_residuals=True)
    assert pc.LjungBox(5).test(fit.in_sample_residuals_).pvalue > 1e-3
    assert pc.diagnose(pc.adapt(fit, y=y)).pvalue < 1e-100


def test_a_direct_forecaster_is_tested_at_its_first_step():
    fit = ForecasterDirect(LinearRegression(), steps=3, lags=2)
    fit.fit(AR2, X)
    errors = [
        AR2.iloc[row] - fit.predict(last_window=AR2[:row], exog=X[row:]).iloc[0] for row in (2, 3)
    ]
    model = pc.adapt(fit, y=AR2, exog=X)
    assert model.nobs == 116
    np.testing.assert_allclose(model.residuals[:2], errors, atol=1e-6)


def test_several_series_have_a_row_each_and_no_pooled_one():
    frame = pd.DataFrame({"a": AR2, "b": series([0.9, -0.5], seed=3)})
    fit = recursive.ForecasterRecursiveMultiSeries(LinearRegression(), lags=2)
    fit.fit(frame, store_in_sample_residuals=True)
    assert_errors(pc.adapt(fit, y=frame["b"]), fit.in_sample_residuals_["b"])
    table = pc.diagnose_many(frame, fit=lambda y: pc.adapt(fit, y=y))
    assert table["nobs"].to_dict() == {"a": 118, "b": 118}
    with pytest.raises(pc.PortcheckError, match="fit=lambda"):
        pc.diagnose_many(fit)


def test_sarimax_is_unwrapped():
    fit = recursive.ForecasterStats(Sarimax(order=(0, 1, 1)))
    fit.fit(WALK)
    assert_errors(fit, fit.estimators_[0].sarimax_res.resid[1:])


def test_equivalent_dates():
    fit = recursive.ForecasterEquivalentDate(offset=12, n_offsets=2)
    fit.fit(AR2)
    expected = from_origins(fit, AR2, range(24, 120, 20))
    np.testing.assert_allclose(pc.adapt(fit, y=AR2).residuals[::20], expected)


def test_a_penalty_cannot_hide_behind_the_allowance():
    assert pc.adapt(fitted(Ridge(0.1), lags=2), y=AR2).fitdf == 2
    report = pc.diagnose(pc.adapt(fitted(Ridge(1000), lags=2), y=AR2))
    assert report.rejected
    assert any("not one of least squares" in note for note in report.notes)


def test_a_flexible_estimator_gets_a_warning():
    fit = fitted(DecisionTreeRegressor(max_depth=3), lags=2)
    assert any("a pass says little" in note for note in pc.diagnose(pc.adapt(fit, y=AR2)).notes)


def test_the_series_must_be_given_and_be_the_right_one():
    fit = fitted(lags=1)
    with pytest.raises(pc.PortcheckError, match=r"adapt\(model, y=y\)"):
        pc.diagnose(fit)
    for other in (WALK, AR2[1:]):
        with pytest.raises(pc.PortcheckError, match="not the series"):
            pc.adapt(fit, y=other)
    with pytest.raises(pc.PortcheckError, match="with exog"):
        pc.adapt(fitted(exog=X, lags=1), y=AR2)
    assert first(pc.adapt(fit, y=AR2), "ar").arguments == {"lags": 2}
