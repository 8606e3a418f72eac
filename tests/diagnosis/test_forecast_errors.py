"""Errors on new data, alone and in the frames of a cross-validation."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter
from statsmodels.tsa.api import ARIMA

import portcheck as pc
from benchmarks import processes
from benchmarks.level.stated_variance import variance_pvalue
from portcheck.adapters.forecast_errors import ForecastErrors
from portcheck.numerics.looks.overlap import cosine_terms, mean_test
from portcheck.numerics.looks.scale import _larger_variance


def optimal(horizon, n=400, phi=0.8, seed=0):
    """Return an AR(1) series at a high level, its best forecasts, and their variance."""
    y = lfilter([1], [1, -phi], np.random.default_rng(seed).standard_normal(n + 100))
    forecast = phi**horizon * y[-n - horizon : -horizon]
    return 1e4 + y[-n:], 1e4 + forecast, float(np.sum(phi ** (2 * np.arange(horizon))))


def report(*arguments, **options):
    return pc.diagnose(ForecastErrors(*arguments, **options))


def test_without_overlap_one_regressor_gives_the_t_test():
    values = np.random.default_rng(0).standard_normal(50) + 0.2
    expected = stats.ttest_1samp(values, 0)
    found = mean_test(cosine_terms(values[None], 1))
    assert found == pytest.approx((expected.statistic**2, expected.pvalue))


def test_the_tail_of_several_regressors_is_that_of_random_rotations():
    rng = np.random.default_rng(0)
    terms = rng.standard_normal((5, 9)) * np.arange(1, 6)[:, None]
    terms[:, 0] *= 2
    turns = rng.standard_normal((9, 20_000))
    lengths = np.square(terms @ (turns / np.linalg.norm(turns, axis=0))).sum(axis=0)
    assert mean_test(terms)[1] == pytest.approx(
        np.mean(lengths >= terms[:, 0] @ terms[:, 0]), abs=0.015
    )


@pytest.mark.parametrize("phi", [0.5, 1.0])
@pytest.mark.slow
def test_the_level_holds_at_a_long_horizon(phi):
    samples = (optimal(12, 200, phi, seed) for seed in range(200))
    rejected = [report(y, forecast, 12, variance).rejected for y, forecast, variance in samples]
    assert 0.01 <= np.mean(rejected) <= 0.09


@pytest.mark.parametrize("horizon", [1, 4])
def test_each_fault_is_named(horizon):
    y, forecast, variance = optimal(horizon, 2000)
    assert not report(y, forecast, horizon, variance).rejected
    biased = report(y, forecast - 0.7, horizon)
    assert biased["mean"].looks["bias"].details["size"] == pytest.approx(
        np.mean(y - forecast) + 0.7
    )
    assert "too low" in biased.advice["mean"]
    wild = report(y, 1e4 + 2 * (forecast - 1e4), horizon)["mean"].looks["forecast_level"]
    assert wild.pvalue < 1e-3
    assert wild.details["slope"] == pytest.approx(-0.5, abs=0.1)
    constant = report(y, np.full(2000, 1e4), horizon)
    assert constant["mean"].looks["next_term"].pvalue < 1e-3
    assert constant["mean"].looks["next_term"].details["lag"] == horizon
    narrow = report(y, forecast, horizon, variance / 4)
    assert list(narrow.advice) == ["variance"]
    assert narrow["variance"].looks["scale"].details["size"] == pytest.approx(2, abs=0.15)
    assert "too narrow" in str(pickle.loads(pickle.dumps(narrow)).summary())


def test_only_the_default_report_allows_for_overlap_and_the_rest_say_so():
    y, forecast, _ = optimal(4, phi=1.0)
    model = ForecastErrors(y, forecast, horizon=4)
    found = pc.diagnose(model)
    assert list(found.results) == ["mean"]
    assert not found.notes
    assert found.events.empty
    assert found["mean"].correlations["std_error"].isna().tolist()[:4] == [True] * 3 + [False]
    assert "overlap" in pc.LjungBox().test(model).notes[-1]
    assert "horizon=" in report(y, forecast).advice["mean"]
    with pytest.raises(pc.PortcheckError, match="MonteCarlo cannot"):
        pc.diagnose(model, null=pc.MonteCarlo(19))
    assert found.plot()


def test_labels_align_the_rows_and_gaps_stay():
    y, forecast, _ = optimal(4, 100)
    dates = pd.date_range("2000", periods=100, freq="MS")
    actual, given = pd.Series(y, dates), pd.Series(forecast, dates)[20:]
    expected = pc.diagnose(ForecastErrors(y[20:], forecast[20:], 4), period=12).pvalue
    for ordered in (given, given[::-1]):
        assert report(actual, ordered, 4).pvalue == pytest.approx(expected)
    given.iloc[30] = np.nan
    assert ForecastErrors(actual, given, 4).index.equals(given.dropna().index)
    with pytest.raises(pc.PortcheckError, match="time that it is for"):
        ForecastErrors(actual, given.shift(4, "MS"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizon": 0}, "horizon must be"),
        ({"horizon": 60}, "overlap too much"),
        ({"variance": -1.0}, "positive"),
        ({"variance": np.ones(5)}, "variance has 5 values"),
        ({"forecast": np.ones(5)}, "actual has 100 values"),
    ],
)
def test_bad_input(options, message):
    y, forecast, _ = optimal(1, 100)
    with pytest.raises(pc.PortcheckError, match=message):
        report(**({"actual": y, "forecast": forecast} | options))


def windows(horizon, step, n=300, seed=0):
    """Return a cross-validation of a random walk, with a forecast that errs only from afar."""
    y = np.random.default_rng(seed).standard_normal(n).cumsum()
    dates = pd.date_range("2000", periods=n, freq="D")
    origins = np.arange(0, n - horizon, step).repeat(horizon)
    leads = np.resize(np.arange(1, horizon + 1), len(origins))
    columns = {"ds": dates[origins + leads], "cutoff": dates[origins], "y": y[origins + leads]}
    models = {"naive": y[origins], "naive-lo-80": 0.0, "far": y[origins] + 9 * (leads == horizon)}
    return pd.DataFrame({"unique_id": "a", **columns, **models})


@pytest.mark.parametrize(("horizon", "step"), [(1, 1), (4, 1), (4, 2), (6, 6), (3, 7)])
def test_a_cross_validation_has_a_row_for_each_model(horizon, step):
    frame = windows(horizon, step)
    table = pc.diagnose_many(frame)
    assert table["rejected"].to_dict() == {("a", "naive"): False, ("a", "far"): True}
    as_text = frame.sample(frac=1, random_state=0).astype({"ds": str, "cutoff": str})
    np.testing.assert_allclose(pc.diagnose_many(as_text)["pvalue"], table["pvalue"])


def test_one_lead_of_a_cross_validation_is_that_horizon():
    frame = windows(4, 1)[3::4]
    expected = report(*(frame.set_index("ds")[name] for name in ("y", "naive")), horizon=4)
    for rows in (frame, frame.drop(columns="unique_id")):
        table = pc.diagnose_many(rows, forecasts="naive")
        assert table["pvalue"].tolist() == pytest.approx([expected.pvalue])


def test_frames_that_cannot_be_tested():
    frame = windows(12, 12)
    with pytest.warns(UserWarning, match="too few windows"):
        pc.diagnose_many(frame[:12])
    assert "a pass says little" in pc.diagnose_many(frame[:36])["notes"].iloc[0]
    with pytest.raises(pc.PortcheckError, match="must name columns"):
        pc.diagnose_many(frame, forecasts=["absent"])
    with pytest.raises(pc.PortcheckError, match="Leave out fit"):
        pc.diagnose_many(frame, lambda y: y, forecasts=["naive"])
    with pytest.raises(pc.PortcheckError, match="repeat"):
        pc.diagnose_many(pd.concat([frame, frame]))
    with pytest.raises(pc.PortcheckError, match="after its cutoff"):
        pc.diagnose_many(frame.assign(cutoff=frame["ds"]))


def scale_look(errors, variance=1.0, horizon=1):
    forecasts = ForecastErrors(errors, np.zeros(len(errors)), horizon, variance)
    return pc.diagnose(forecasts)["variance"].looks["scale"]


@pytest.mark.parametrize("horizon", [1, 3])
def test_huge_misses_reject_a_stated_variance(horizon):
    errors = np.append(np.random.default_rng(0).standard_normal(26), [-18, -50, -10])
    look = scale_look(errors, horizon=horizon)
    assert look.pvalue < 1e-3
    assert look.details["size"] == pytest.approx(np.sqrt(np.mean(errors**2)))


def test_huge_misses_reject_a_fit_that_is_extended():
    y = np.random.default_rng(0).standard_normal(229)
    y[-3:] = [-18, -50, -10]
    assert ARIMA(y[:200]).fit().extend(y[200:]).diagnose().adjusted["variance"] < 1e-3


def test_intervals_that_are_too_wide_are_found_and_light_tails_are_not_too_narrow():
    rng = np.random.default_rng(0)
    assert scale_look(rng.standard_normal(200), variance=2.0).pvalue < 1e-3
    assert scale_look(rng.uniform(-1, 1, 5000), variance=1 / 3).pvalue > 0.05


@pytest.mark.slow
@pytest.mark.parametrize("count", [12, 50, 200])
def test_the_tail_of_the_mean_absolute_shock_matches_simulation(count):
    shocks = processes.shocks(np.random.default_rng(0), "t(4)", (40_000, count))
    normal = np.random.default_rng(1).standard_normal((40_000, count))
    rates = [np.mean(_larger_variance(each, count, 0.0) <= 0.01) for each in (shocks, normal)]
    assert 0.005 < max(rates) < 0.013


@pytest.mark.slow
@pytest.mark.parametrize("count", [12, 50, 200])
@pytest.mark.parametrize("kind", ["normal", "t(4)", "lognormal"])
def test_a_right_stated_variance_is_seldom_rejected(kind, count):
    samples = processes.shocks(np.random.default_rng(0), kind, (300, count))
    assert np.mean([variance_pvalue(errors, 1.0) <= 0.05 for errors in samples]) <= 0.08
