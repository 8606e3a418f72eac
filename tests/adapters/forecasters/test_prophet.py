"""Prophet's residuals from its curve."""

import numpy as np
import pandas as pd
import pytest

import portcheck as pc
from portcheck.model.adapter import residuals_of
from tests.support.dated import christmas, noise
from tests.support.forecasters import DATES, SEASON, assert_errors, first, library, series

Prophet = library("prophet").Prophet


def frame(y):
    return pd.DataFrame({"ds": y.index, "y": y.to_numpy()})


@pytest.mark.parametrize("mode", ["additive", "multiplicative"])
def test_residuals_keep_their_dates_through_gaps_and_shuffled_rows(mode):
    y = (series(level=100) + SEASON).mask(DATES.isin(DATES[[10, 50]]))
    fit = Prophet(yearly_seasonality=2, seasonality_mode=mode)
    fit.fit(frame(y).sample(frac=1, random_state=0))
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    model = pc.adapt(fit)
    assert np.array_equal(state, np.random.get_state()[1])  # noqa: NPY002
    assert_errors(model, (y - fit.predict(frame(y))["yhat"].to_numpy()).dropna())
    assert (model.fitdf, model.startup, len(residuals_of(model).grid.observed)) == (0, 0, 120)
    report = pc.diagnose(fit)
    assert report.seasons == (12,)
    assert not report.rejected


def test_advice_is_what_prophet_can_do():
    fit = Prophet(yearly_seasonality=False).fit(frame(series([0.7], level=100)))
    assert first(fit, "ar").arguments == {"changepoint_prior_scale": 0.25}
    assert not any(" AR " in each.text for each in pc.diagnose(fit).suggestions)
    fit = Prophet(yearly_seasonality=False).fit(frame(series(level=100) + SEASON))
    assert first(fit, "seasonal").arguments == {"yearly_seasonality": 6}


def test_an_unfitted_model():
    with pytest.raises(pc.PortcheckError, match="has not been fitted"):
        pc.diagnose(Prophet())


def test_prophet_is_told_its_own_holidays_seasons_and_regressors():
    dates = pd.date_range("2016", "2019-12-31")
    heat = 5 * noise(dates, 1, level=4)
    y = noise(dates, phi=0) - 15 * christmas(dates) + 0.1 * (heat - 20) ** 2
    y += 3 * np.sin(2 * np.pi * dates.day_of_year.to_numpy() / 365.25)
    frame = pd.DataFrame({"ds": dates, "y": y, "heat": heat})
    model = (
        Prophet(yearly_seasonality=False, uncertainty_samples=0).add_regressor("heat").fit(frame)
    )
    found = {each.kind: each for each in reversed(pc.diagnose(model).suggestions)}
    assert "holidays=" in found["holiday"].text
    assert "heat" in found["regressor"].text
    # The year is named while Christmas is still in the residuals, which further waves fit in part.
    assert found["harmonics"].arguments in ({"yearly_seasonality": 2}, {"yearly_seasonality": 4})
    texts = [each.text for each in pc.diagnose(model, holidays="US").suggestions]
    assert any('add_country_holidays("US")' in each for each in texts)
