"""Codes for missing data, intermittent series, constant stretches and ruinous units."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import ARIMA, AutoReg, UnobservedComponents

import portcheck as pc
from benchmarks import processes
from portcheck.data.oddities import constant_stretch, missing_code, outsized, zero_share

pytestmark = pytest.mark.filterwarnings("ignore")

DATES = pd.date_range("2010", periods=180, freq="MS")


def noise(seed=0):
    return pd.Series(processes.arma(np.random.default_rng(seed), 180, ar=[0.5]), DATES)


def sales(seed=0):
    rng = np.random.default_rng(seed)
    return pd.Series((rng.random(180) < 0.2) * rng.integers(1, 10, 180).astype(float), DATES)


@pytest.mark.parametrize(
    ("code", "level", "unit"), [(-99.99, 320, 1), (9999, 50, 5), (-99, 200, 50)]
)
@pytest.mark.parametrize("fitted", [lambda y: y, lambda y: AutoReg(y, 1).fit()])
def test_a_code_is_the_first_cause_and_no_event(code, level, unit, fitted):
    y = level + unit * noise()
    y.iloc[[3, 7, 71, 72, 73]] = code
    report = pc.diagnose(fitted(y))
    assert report.suggestions[0].kind == "missing"
    assert not set(report.events["time"]) & set(y.index[y == code])


def test_ordinary_series_are_not_odd():
    rng = np.random.default_rng(0)
    draws = [rng.poisson(mean, (100, 120)) for mean in (1.5, 4, 50)]
    draws += [
        np.clip(rng.standard_normal((100, 120)), -1, 1),
        rng.standard_t(3, (100, 120)).round(1),
    ]
    for y in np.vstack(draws):
        assert (missing_code(y), zero_share(y), constant_stretch(y)) == (None, 0, None)


def test_only_an_outsized_sale_is_an_event():
    y = sales()
    assert pc.diagnose(AutoReg(y, 1).fit()).events.empty
    y.iloc[100] = 900
    report = pc.diagnose(AutoReg(y, 1).fit())
    assert report.events["time"].tolist() == [DATES[100]]
    assert "distribution" not in [each.kind for each in report.suggestions]


def test_lognormal_sales_are_outsized_at_the_level():
    sizes = np.exp(np.random.default_rng(0).standard_normal((2000, 20)))
    assert np.mean([len(outsized(row, 0.05)[0]) > 0 for row in sizes]) == pytest.approx(
        0.05, abs=0.015
    )


@pytest.mark.parametrize(
    ("flat", "time"), [(slice(0, 171), 171), (slice(0, 100), 100), (slice(90, None), 90)]
)
def test_a_constant_stretch_is_one_break(flat, time):
    y = 500 + 20 * noise()
    y.iloc[flat] = 500.0
    events = pc.diagnose(ARIMA(y, order=(0, 1, 1)).fit()).events
    assert events["kind"].tolist() == ["variance_break"]
    assert events["time"].iloc[0] == DATES[time]


def test_a_panel_says_of_each_series_what_its_report_does():
    frame = pd.DataFrame({"sales": sales(), "coded": noise(), "flat": noise(1), "plain": noise(2)})
    frame.iloc[100, 0], frame.iloc[[50, 90], 1], frame.iloc[100:, 2] = 900, -999, 1.0
    table = pc.diagnose_many(frame)
    for name, row in table.iterrows():
        report = pc.diagnose(frame[name])
        assert row["events"] == len(report.events)
        assert name == "plain" or row["notes"] == " ".join(report.notes)


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e-4, 1e9])
@pytest.mark.parametrize(
    "fitted",
    [
        lambda y: ARIMA(y, order=(0, 1, 0)).fit(),
        lambda y: UnobservedComponents(y, "local level").fit(disp=False),
    ],
)
def test_units_do_no_harm_or_are_named(fitted, unit):
    y = 100 + noise()
    try:
        report = pc.diagnose(fit := fitted(unit * y))
        harmless = np.allclose(
            pc.adapt(fit).residuals / unit, pc.adapt(fitted(y)).residuals, atol=0.2
        )
        text = "rescale" if harmless else " ".join(report.notes)
    except pc.PortcheckError as error:
        text = str(error)
    assert "rescale" in text.lower() or "multiply" in text.lower()


def test_forecast_errors_follow_the_order_of_the_actual_values():
    actual = noise().reset_index(drop=True)
    forecast = actual.shift().dropna() / 2
    errors = pc.ForecastErrors(actual, forecast.sample(frac=1, random_state=0))
    np.testing.assert_allclose(errors.residuals, (actual - forecast)[1:])
