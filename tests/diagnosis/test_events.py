import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.datasets import nile
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.api import ARIMA, SARIMAX, VAR, AutoReg, UnobservedComponents
from statsmodels.tsa.exponential_smoothing.ets import ETSModel

import portcheck as pc
from benchmarks.processes import arma, garch
from portcheck.model import filters
from portcheck.model.linearisation import Linearisation

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
TIME = np.arange(200)


def events_of(fit):
    return pc.diagnose(fit, tests=[pc.LjungBox(2)]).events


def listed(events):
    return set(zip(events["kind"], events["time"], strict=True))


def noise(seed=0, size=200):
    return np.random.default_rng(seed).standard_normal(size)


class AR1(pc.ModelAdapter):
    def __init__(self, y):
        fit = AutoReg(np.asarray(y), 1).fit()
        super().__init__(y, [*fit.params, fit.sigma2], fitdf=1, startup=1)

    def moments(self, params, y):
        return params[0] + params[1] * np.append(0.0, y[:-1]), params[2]


class RandomWalk(pc.ModelAdapter):
    def moments(self, params, y):
        return np.append(0.0, y[:-1]), 1.0


def with_gaps(y):
    return y.mask(np.isin(np.arange(len(y)), [5, 50, 51, 70]))


def two_step(y):
    first = AutoReg(y, 1).fit()
    return pc.TwoStepAdapter(first, arch_model(first.resid, mean="Zero").fit(disp="off"))


FITS = {
    "bare": lambda y: y,
    "bare, gaps": with_gaps,
    "AR(1)": lambda y: ARIMA(y, order=(1, 0, 0)).fit(),
    "ARIMA(0,1,1)": lambda y: ARIMA(y, order=(0, 1, 1)).fit(),
    "ARIMA, gaps": lambda y: ARIMA(with_gaps(y), order=(1, 0, 0)).fit(),
    "AutoReg": lambda y: AutoReg(y, 1).fit(),
    "OLS": lambda y: OLS(y, np.ones(len(y))).fit(),
    "ETS": lambda y: ETSModel(y).fit(disp=False),
    "ETS, multiplicative": lambda y: ETSModel(y, error="mul").fit(disp=False),
    "local level": lambda y: UnobservedComponents(y, "llevel").fit(disp=False),
    "arch": lambda y: arch_model(y, "AR", lags=1, vol="Constant", rescale=True).fit(disp="off"),
    "adapter": AR1,
}


@pytest.mark.parametrize("name", FITS)
def test_every_model_finds_the_fall_of_the_nile(name):
    """R's tsoutliers 0.6-10 gives -247.8 for this shift alone."""
    flow = nile.load().data["volume"].set_axis(pd.period_range("1871", periods=100, freq="Y"))
    events = events_of(FITS[name](flow))
    assert listed(events) == {("level_shift", pd.Period("1899", "Y"))}
    assert events["size"].item() == pytest.approx(-247.8, rel=0.06)
    assert events["isolated"].item()
    assert events_of(FITS[name](flow - events["size"].item() * (flow.index.year >= 1899))).empty


@pytest.mark.parametrize(
    ("kind", "shape"),
    [
        ("outlier", TIME == 120),
        ("level_shift", TIME >= 120),
        ("temporary_change", (TIME >= 120) * 0.7 ** np.abs(TIME - 120)),
    ],
)
def test_each_kind_is_seen_through_a_seasonal_filter(kind, shape):
    y = arma(np.random.default_rng(4), 200, ma=[-0.4]).cumsum() + 5 * np.sin(TIME * np.pi / 2)
    events = events_of(SARIMAX(y - 14 * shape, order=(0, 1, 1), seasonal_order=(0, 1, 1, 4)).fit())
    assert listed(events) == {(kind, 120)}
    assert events["size"].item() == pytest.approx(-14, abs=2)


@pytest.mark.parametrize("row", [0, 1, 99, 102, 199])
def test_an_outlier_at_an_end_or_beside_a_gap_is_one_event(row):
    y = noise(2).cumsum() + 30 * (row == TIME)
    y[100:102] = np.nan
    assert listed(events_of(ARIMA(y, order=(0, 1, 0)).fit())) == {("outlier", row)}


def test_a_model_without_parameters_still_has_its_filter():
    y = noise(2).cumsum() + 9 * (TIME >= 80)
    assert listed(events_of(RandomWalk(y, [], startup=1))) == {("level_shift", 80)}


def test_the_arma_filter_is_the_kalman_filter():
    y = arma(np.random.default_rng(0), 200, [0.5], [0.4]).cumsum()
    model = pc.adapt(SARIMAX(y, order=(1, 1, 1), use_exact_diffuse=True).fit(disp=False))
    fast, changes = filters.inverse_filter(model), noise(1)[None]
    assert fast.func is filters._by_cholesky
    np.testing.assert_allclose(fast(changes), filters._by_moments(model, changes), atol=1e-6)


def test_the_derivatives_of_an_ar_term_respond_by_its_lag():
    model = pc.adapt(AutoReg(arma(np.random.default_rng(0), 200, [0.5, 0.2]), 2).fit())
    responses = Linearisation(model).derivative_responses
    np.testing.assert_allclose(responses[:, :3], [[0, 1, 0], [0, 0, 1]], atol=1e-6)


def test_outliers_that_hide_each_other_are_all_found():
    y, rows = noise(4, 120), np.arange(5, 120, 15)
    y[rows] += 12 * (-1.0) ** rows
    assert listed(events_of(y)) == {("outlier", row) for row in rows}


def test_a_cluster_of_outliers_is_no_wild_stretch():
    y = noise(6, 120)
    y[[50, 51, 54, 55]] += [12, -12, 9, -9]
    assert listed(events_of(y)) == {("outlier", row) for row in (50, 51, 54, 55)}


def test_a_trend_gives_no_isolated_shift():
    events = events_of(noise() + TIME / 50)
    assert "level_shift" in set(events["kind"])
    assert not events["isolated"].any()


def test_a_wild_stretch_is_one_variance_break_and_no_outliers():
    events = events_of(noise(5) * np.where(TIME >= 160, 5, 1))
    ((time, kind, size, _, isolated),) = events.to_numpy()
    assert (kind, isolated) == ("variance_break", True)
    assert time == pytest.approx(160, abs=3)
    assert 15 < size < 40


@pytest.mark.parametrize(
    "fit", [lambda y: arch_model(y, rescale=True).fit(disp="off"), lambda y: two_step(100 * y)]
)
def test_after_garch_an_outlier_is_judged_by_the_volatility_of_its_day(fit):
    y = garch(np.random.default_rng(2), 1000) / 100
    calm = 20 + int(np.convolve(np.square(y), np.ones(20), "valid")[:-1].argmin())
    y[calm] = np.abs(y).max()
    model = pc.adapt(fit(y))
    first = events_of(model).iloc[0]
    assert first["time"] == calm
    unit = 100 if isinstance(model, pc.TwoStepAdapter) else 1
    assert first["size"] == pytest.approx(unit * y[calm], rel=0.15)


def test_an_outlier_hides_a_correlation_that_shows_without_it():
    y = arma(np.random.default_rng(0), 200, [0.6]) + 60 * (TIME == 100)
    fit = ARIMA(y, order=(0, 0, 0)).fit()
    assert pc.LjungBox().test(fit).pvalue > 0.05
    assert pc.LjungBox().test(fit.diagnose().suggestions[0].apply(fit)).pvalue < 1e-8


@pytest.mark.slow
def test_clean_series_keep_the_level():
    assert 0.02 < np.mean(pc.diagnose_many(noise(0, (4000, 120)).T)["events"] > 0) < 0.05


@pytest.mark.parametrize("options", [{"kind": "t(5)"}, {"kind": "garch"}, {"ar": [0.7]}])
@pytest.mark.slow
def test_tails_clustering_and_correlation_give_events_that_are_seldom_isolated(options):
    found = [events_of(y) for y in arma(np.random.default_rng(0), (80, 120), **options)]
    assert np.mean([len(events) > 0 for events in found]) > 0.2
    assert np.mean([events["isolated"].any() for events in found]) <= 0.2


@pytest.mark.parametrize("length", [10, 25, 120])
def test_a_panel_has_the_counts_of_its_series(length):
    rng = np.random.default_rng(length)
    panel = rng.standard_t(3, (40, length)) + 100
    panel[::3, length // 2 :] += 3
    panel[::4, length // 3 :] += 8 * rng.standard_normal((10, length - length // 3))
    panel[1], panel[2] = np.arange(length) == 4, np.arange(length) > 4
    counts = pc.diagnose_many(panel.T)["events"].iloc[3:]
    assert counts.tolist() == [len(pc.diagnose(y).events) for y in panel[3:]]


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 99), st.sampled_from([-1e-100, -3.0, 1e100]), st.floats(-1e4, 1e4))
def test_units_change_only_the_sizes(seed, scale, level):
    y = noise(seed) + 7 * (TIME == 30) + 2 * (TIME >= 140)
    plain, moved = events_of(y), events_of(scale * (y + level))
    moved.loc[moved["kind"] != "variance_break", "size"] /= scale
    pd.testing.assert_frame_equal(plain, moved)


def test_the_list_is_capped_and_strongest_first():
    events = events_of(np.random.default_rng(0).standard_cauchy(20_000))
    assert 15 <= len(events) <= 20
    assert events["pvalue"].is_monotonic_increasing


def test_rare_hits_are_not_isolated():
    assert not events_of(1.0 * (np.random.default_rng(0).random(1000) < 0.01))["isolated"].any()


def test_several_series_have_no_events():
    events = events_of(VAR(noise(0, (100, 2))).fit(1))
    assert list(events) == ["time", "kind", "size", "pvalue", "isolated"]
    assert events.empty


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020", periods=200, freq="h", tz="Europe/Oslo"),
        pd.Index(TIME // 2),
        pd.Index([f"row {row}" for row in TIME]),
        pd.MultiIndex.from_arrays([TIME // 12, TIME % 12]),
    ],
)
def test_times_are_the_users_labels(index):
    report = pc.diagnose(pd.Series(noise() + 9 * (TIME == 77), index))
    assert report.events["time"].tolist() == [index[77]]
    assert report.suggestions[0].change.row == 77


def test_the_events_that_no_cause_names_are_counted():
    y = noise(4)
    y[[20, 50, 90, 130, 170]] += [40, -35, 30, -9, 8]
    report = pc.diagnose(y)
    named = [each.change.row for each in report.suggestions if each.kind == "event"]
    assert (len(report.events), named) == (5, [20, 50, 90])
    assert "2 more events, led by an outlier at 130" in " ".join(str(report).split())
