"""Prophet's residuals from its curve."""

import numpy as np
import pandas as pd
import pytest

import portcheck as pc
from portcheck.model.adapter import residuals_of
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
