"""The looks of the default report: each against a slow transcription, and what each must see."""

import warnings

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from hypothesis import given, settings
from hypothesis import strategies as st
from statsmodels.regression.linear_model import OLS
from statsmodels.tsa.api import ARIMA, VAR, AutoReg

import portcheck as pc
from benchmarks import designs, processes
from benchmarks.level import everyday
from benchmarks.reports import default_reports
from portcheck.looks.bound import PAIRS
from portcheck.model.batch import refit_many
from portcheck.numerics import influence
from portcheck.numerics.looks import regressors, sample

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def noise(n, seed=0):
    return np.random.default_rng(seed).standard_normal(n)


def ar(n, *coefficients, seed=0):
    return processes.arma(np.random.default_rng(seed), n, coefficients)


def dated(values, freq):
    return pd.Series(values, pd.date_range("2020-01-06", periods=len(values), freq=freq))


def pvalues(report):
    return [look.pvalue for result in report for look in result.looks.values()]


def test_next_term_is_the_robust_score_test_of_one_more_lag():
    y = ar(2000, 0.5, 0.08)
    fit = AutoReg(y, 1).fit()
    design = np.column_stack([np.ones(1998), y[1:-1]])
    terms = fit.resid[1:] * OLS(y[:-2], design).fit().resid
    look = fit.diagnose()["mean"].looks["next_term"]
    assert look.statistic == pytest.approx(terms.sum() ** 2 / (terms @ terms), rel=0.03)
    assert look.details["correlation"] == pytest.approx(
        fit.diagnose()["mean"].correlations["correlation"].iloc[0]
    )


def test_the_patterns_in_time_against_direct_sums():
    y, time = noise(120), np.arange(120)
    z = (y - y.mean()) / y.std()
    looks = pc.diagnose(y, period=12)["mean"].looks
    cosines = [2 * (z @ np.cos(np.pi * j * (time + 0.5) / 120)) ** 2 / j**2 for j in range(1, 9)]
    assert looks["drift"].statistic == pytest.approx(119 / 120 * sum(cosines) / 120)
    between = 10 * np.square(z.reshape(10, 12).mean(axis=0)).sum()
    assert looks["seasonal_pattern"].statistic == pytest.approx(119 / 120 * between)
    wave = np.exp(2j * np.pi * time / looks["cycle"].details["period"])
    assert looks["cycle"].statistic == pytest.approx(abs(z @ wave) ** 2 / 120, rel=1e-5)
    assert looks["cycle"].statistic >= (np.abs(np.fft.rfft(z))[2:-1] ** 2).max() / 120 - 1e-5


def test_the_seasonal_lag_against_a_direct_sum():
    y = noise(120)
    z = (y - y.mean()) / y.std()
    terms = z * (np.r_[np.zeros(12), z[:-12]] + np.r_[np.zeros(24), z[:-24]] / 2)
    bias = (108 + 96 / 2) / 119
    look = pc.diagnose(y, period=12)["mean"].looks["seasonal_lag"]
    assert look.statistic == pytest.approx(119 / 120 * (terms.sum() + bias) ** 2 / (terms @ terms))


def test_bias_and_scale_against_direct_sums():
    e = 0.2 + 1.3 * noise(150)
    report = pc.diagnose(pc.ResidualAdapter(e, variance=np.ones(150)))
    bias, scale = report["mean"].looks["bias"], report["variance"].looks["scale"]
    assert bias.statistic == pytest.approx(149 / 150 * e.sum() ** 2 / (e @ e))
    assert bias.details["size"] == pytest.approx(e.mean())
    excess = max(np.mean(e**4) / np.mean(e**2) ** 2 - 1, 2)
    assert scale.statistic == pytest.approx(150 * np.log(np.mean(e**2)) ** 2 / excess)
    assert scale.details["size"] == pytest.approx(np.sqrt(np.mean(e**2)))


@pytest.mark.parametrize(
    ("y", "leading"),
    [
        (ar(300, 0.5, 0.3), "next_term"),
        (ar(300, 0.5) + np.tile(np.eye(12)[11], 25) * 2, "seasonal_pattern"),
        (ar(300, 0.3) + 1.2 * designs.late(300), "drift"),
        (ar(300, 0.3) + 0.8 * np.sin(2 * np.pi * np.arange(300) / 9.3), "cycle"),
        (ar(300, 0.9, -0.45) + 40 * (np.arange(300) == 100), "clipped"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_fault_is_led_by_its_look(y, leading):
    report = AutoReg(y, 1).fit().diagnose(period=12)
    assert (report["mean"].pvalue < 0.01, report["mean"].leading) == (True, leading)
    assert f'\n"{leading.replace("_", " ")}' in report.summary().as_csv()


def test_a_look_that_the_model_has_absorbed_drops_out():
    y = ar(144, 0.5)
    plain, seasonal = AutoReg(y, 1).fit(), AutoReg(y, 1, seasonal=True, period=12).fit()
    assert "seasonal_pattern" in plain.diagnose(period=12)["mean"].looks
    assert not {"seasonal_pattern", "bias"} & set(seasonal.diagnose()["mean"].looks)
    assert "scale" not in plain.diagnose()["variance"].looks
    garch = arch_model(processes.garch(np.random.default_rng(0), 600)).fit(disp="off").diagnose()
    assert not {"bias", "scale"} & {*garch["mean"].looks, *garch["variance"].looks}


def test_bias_is_a_look_wherever_no_mean_was_estimated():
    walk = (0.5 + noise(300)).cumsum()
    assert ARIMA(walk, order=(0, 1, 0)).fit().diagnose()["mean"].leading == "bias"
    assert "bias" not in ARIMA(walk, order=(0, 1, 0), trend="t").fit().diagnose()["mean"].looks
    assert pc.diagnose(pc.ResidualAdapter(np.diff(walk), fitdf=0))["mean"].leading == "bias"
    bare = pc.diagnose(np.diff(walk))
    assert not bare.rejected
    assert "far from zero" in bare.notes[0]


def test_new_data_allow_for_the_error_in_the_parameters():
    y = 5 + noise(1040, 3)
    fit = ARIMA(y[:40]).fit()
    extended, known = fit.extend(y[40:]), ARIMA(y[40:]).filter(fit.params)
    look, plain = (each.diagnose()["mean"].looks["bias"] for each in (extended, known))
    e = y[40:] - fit.params[0]
    # This leaves out the small part that comes from the error in the variance.
    inflation = 1 + 1000 * fit.cov_params()[0, 0] / np.mean(e**2)
    assert plain.statistic / look.statistic == pytest.approx(inflation, rel=0.01)


@pytest.mark.parametrize(
    ("freq", "n", "seasons"),
    [
        ("QS", 40, (4,)),
        ("MS", 60, (12,)),
        ("MS", 20, ()),
        ("W", 120, (52,)),
        ("D", 60, (7,)),
        ("B", 60, (5,)),
        ("h", 200, (24,)),
        ("h", 400, (24, 168)),
        ("15min", 1400, (96, 672)),
    ],
)
def test_the_season_comes_from_the_dates(freq, n, seasons):
    report = pc.diagnose(dated(noise(n), freq))
    assert report.seasons == seasons
    keys = {key for key in report["mean"].looks if key.startswith("seasonal_lag")}
    assert keys == {"seasonal_lag" + f"_{each}" * (len(seasons) > 1) for each in seasons}
    assert report["mean"].looks["long_lags"].lags <= 104


def test_period_comes_before_the_model_and_the_model_before_the_dates():
    fit = AutoReg(dated(ar(120, 0.5), "MS"), 1, seasonal=True, period=4).fit()
    assert (fit.diagnose().seasons, fit.diagnose(period=[6, 3]).seasons) == ((4, 12), (3, 6))
    assert fit.diagnose(period=1).seasons == ()
    assert "100 was left out" in fit.diagnose(period=100).notes[-1]
    for bad in (0, 1.5, "12", range(2, 20)):
        with pytest.raises(pc.PortcheckError, match="period"):
            fit.diagnose(period=bad)


def test_the_seasonal_looks_follow_the_dates():
    y = dated(noise(240) + 1.5 * np.tile(np.eye(12)[3], 20), "MS")
    skipped = y.drop(y.index[5::17])
    assert pc.diagnose(skipped)["mean"].looks["seasonal_pattern"].pvalue < 1e-3
    assert (
        pc.diagnose(skipped.to_numpy(), period=12)["mean"].looks["seasonal_pattern"].pvalue > 0.01
    )


def test_a_var_names_the_series_with_the_fault():
    data = pd.DataFrame({"a": ar(240, 0.5), "b": ar(240, 0.3, seed=1) + np.tile([1, 0, -1, 0], 60)})
    look = VAR(data).fit(1).diagnose(period=4)["mean"].looks["seasonal_pattern"]
    assert (look.pvalue < 1e-6, look.details["series"]) == (True, "b")


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 1000), st.floats(-8, 8), st.sampled_from([-1, 1]))
def test_no_look_depends_on_the_units_or_the_sign(seed, exponent, sign):
    y = np.random.default_rng(seed).standard_t(4, 90)
    plain, scaled = (pc.diagnose(each, period=7) for each in (y, sign * 10**exponent * (y + 3)))
    assert pvalues(scaled) == pytest.approx(pvalues(plain), rel=1e-4)


def test_chunks_of_rows_give_the_same_answer(monkeypatch):
    y = np.where(np.arange(400) % 23 == 7, np.nan, ar(400, 0.5, 0.2))
    fit = ARIMA(y, order=(1, 0, 0)).fit()
    whole = pvalues(fit.diagnose(period=12))
    monkeypatch.setattr(influence, "_FEWEST_CHUNK_ROWS", 64)
    monkeypatch.setattr(influence, "_CHUNK_VALUES", 1)
    monkeypatch.setattr(sample, "_MOST_KEPT", 1)
    monkeypatch.setattr(regressors, "_MOST_ROWS", 100)
    assert pvalues(fit.diagnose(period=12)) == pytest.approx(whole, rel=1e-9)


def test_a_batch_of_refits_gives_the_pvalues_of_one_at_a_time():
    rng = np.random.default_rng(0)
    series = [*processes.arma(rng, (4, 150), [0.5], kind="t(3)"), 1.0 * (rng.random(150) < 0.1)]
    models = refit_many(pc.adapt(ARIMA(series[0], order=(1, 0, 0)).fit()), series)
    for row, model in zip(default_reports(models, period=12), models, strict=True):
        report = pc.diagnose(model, period=12)
        assert [row[key] for key in PAIRS] == pytest.approx([each.pvalue for each in report])
        assert row["verdict"] == pytest.approx(report.pvalue)
        assert row["LB"] == pytest.approx(pc.LjungBox(null=pc.ChiSquare()).test(model).pvalue)


def rate(rows, key):
    return np.mean([row[key] <= 0.05 for row in rows])


@pytest.mark.parametrize("name", ["normal 50", "AR 0, 120", "Cauchy 300", "GARCH 120"])
@pytest.mark.slow
def test_the_level(name):
    rows = everyday.run((designs.RIGHT | designs.CLUSTERED)[name], np.random.default_rng(0), 400)
    assert 0.015 <= rate(rows, "mean") <= 0.09
    assert rate(rows, "asymmetry") <= 0.09


@pytest.mark.parametrize("name", list(everyday.HARD)[:3])
@pytest.mark.slow
def test_the_level_with_many_regressors_or_rare_events(name):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        rows = everyday.run_fits(everyday.HARD[name][0], np.random.default_rng(0), 100)
    assert rate(rows, "verdict") <= 0.11


def test_monte_carlo_resamples_the_whole_question():
    fit = ARIMA(ar(150, 0.5, 0.15), order=(1, 0, 0)).fit()
    plain, drawn = fit.diagnose(period=12), fit.diagnose(period=12, null=pc.MonteCarlo(399, rng=0))
    for key in PAIRS:
        assert drawn[key].null.startswith("Monte Carlo (399 draws")
        assert drawn[key].statistic == pytest.approx(plain[key].statistic)
        assert drawn[key].pvalue == pytest.approx(plain[key].pvalue, abs=0.15)


def test_shuffling_leaves_bias_and_scale_their_own_pvalues():
    model = pc.ResidualAdapter(0.8 + 2 * noise(200), variance=np.ones(200))
    report = pc.diagnose(model, null=pc.MonteCarlo(19, rng=0))
    assert max(report["mean"].pvalue, report["variance"].pvalue) < 1e-4


def test_a_wrong_distribution_is_a_note_outside_the_verdict():
    rng = np.random.default_rng(0)
    heavy = rng.standard_t(4, 2000)
    report = arch_model(heavy, vol="Constant").fit(disp="off").diagnose()
    assert not report.rejected
    assert "heavier tails" in report.notes[-1]
    assert not arch_model(heavy, vol="Constant", dist="t").fit(disp="off").diagnose().notes
    assert "further right" in AutoReg(rng.exponential(size=500), 1).fit().diagnose().notes[-1]
