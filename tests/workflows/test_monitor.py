"""The monitor: its errors against each library's forecasts, its alarms, and its refusals."""

import pickle

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import stats
from statsmodels.api import GLSAR, OLS, WLS, add_constant
from statsmodels.tsa import api as tsa

import portcheck as pc
from benchmarks.level.new_data import watched
from portcheck.numerics import monitoring

RNG = np.random.default_rng(3)
DATES = pd.date_range("2005", periods=150, freq="MS")
X = pd.DataFrame(RNG.standard_normal((150, 2)), DATES, ["a", "b"])
NOISE = pd.Series(RNG.standard_normal(150), DATES)
Y = 50 + 3 * np.sin(np.arange(150) * np.pi / 6) + X["a"] + NOISE
PAST, NEW, DESIGN = Y[:120], Y[120:], add_constant(X)
AIRLINE = {"order": (0, 1, 1), "seasonal_order": (0, 1, 1, 12)}


def appended(fit, exog):
    return fit.append(NEW, exog=exog).resid[120:]


def arch_errors(fit, exog):
    constant, lag, *slopes = fit.params[:4]
    return (Y - constant - lag * Y.shift() - X @ slopes)[120:]


def smoothed(fit, exog):
    return tsa.ETSModel(Y, "mul", seasonal="mul").smooth(fit.params).fittedvalues.rsub(Y)[120:]


FITS = {
    "ARIMA": (lambda: tsa.ARIMA(PAST, X[:120], (1, 1, 0), trend="t").fit(), X, appended),
    "SARIMAX": (lambda: tsa.SARIMAX(PAST, **AIRLINE).fit(disp=0), None, appended),
    "components": (lambda: tsa.UnobservedComponents(PAST, "llevel").fit(disp=0), None, appended),
    "AutoReg": (
        lambda: tsa.AutoReg(PAST, 2, "ct", True, X[:120]).fit(),
        X,
        lambda fit, exog: fit.append(NEW, exog).resid[-30:],
    ),
    "OLS": (lambda: OLS(PAST, DESIGN[:120]).fit(), DESIGN, lambda fit, x: NEW - fit.predict(x)),
    "GLSAR": (
        lambda: GLSAR(PAST, DESIGN[:120], 0.3).fit(),
        DESIGN,
        lambda fit, x: ((u := Y - DESIGN @ fit.params) - 0.3 * u.shift())[120:],
    ),
    "ARDL": (
        lambda: tsa.ARDL(PAST, 1, X[:120], {"a": 2, "b": 1}).fit(),
        X,
        lambda fit, x: (Y - tsa.ARDL(Y, 1, X, {"a": 2, "b": 1}).predict(fit.params))[120:],
    ),
    "ETS": (lambda: tsa.ETSModel(PAST, "mul", seasonal="mul").fit(disp=0), None, smoothed),
    "arch": (lambda: arch_model(PAST, X[:120], "ARX", 1, dist="t").fit(disp="off"), X, arch_errors),
}


@pytest.fixture(scope="module")
def fit():
    return tsa.AutoReg(NOISE[:120], 1).fit()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", FITS)
def test_the_new_errors_are_the_library_s_own(name):
    fitted, exog, expected = FITS[name]
    fit = fitted()
    watch = pc.monitor(fit, NEW, exog=exog)
    theirs = expected(fit, None if exog is None else exog[120:])
    np.testing.assert_allclose(watch.errors["error"], theirs, atol=1e-4)
    assert watch.errors.index.equals(NEW.index)
    first = pc.monitor(fit, NEW.iloc[0], exog=None if exog is None else exog.iloc[120])
    pd.testing.assert_frame_equal(first.errors, watch.errors[:1], check_freq=False)


@pytest.mark.filterwarnings("ignore")
def test_transforms_and_added_regressors_are_continued():
    holt = tsa.ExponentialSmoothing(PAST, seasonal="add", use_boxcox=0.0).fit()
    error = pc.monitor(holt, NEW).errors["error"].iloc[0]
    assert error == pytest.approx(np.log(NEW.iloc[0] / holt.forecast(1).iloc[0]))
    shifted = Y + 9 * (np.arange(150) > 70)
    better = pc.improve(tsa.AutoReg(shifted[:120], 0).fit())
    error = pc.monitor(better, shifted[120:]).errors["error"].iloc[0]
    assert error == pytest.approx(shifted.iloc[120] - better.forecast(1)["mean"].iloc[0])


@pytest.mark.parametrize(
    ("change", "moved"), [(lambda e: e + 2.5, "level"), (lambda e: 5 * e, "spread")]
)
def test_an_alarm_names_the_change_and_keeps_its_date(fit, change, moved):
    new = NOISE[120:].where(NEW.index < DATES[130], change(NOISE[120:]))
    watch = pc.monitor(fit, new)
    assert watch.moved == moved
    assert DATES[127] <= watch.since <= DATES[130] < watch.alarm
    for count, (label, pvalue) in enumerate(watch.errors["pvalue"].items(), 1):
        early = pc.monitor(fit, new[:count])
        assert early.pvalue == pytest.approx(pvalue)
        assert early.alarm == (watch.alarm if label >= watch.alarm else None)
    assert str(pickle.loads(pickle.dumps(watch))) == str(watch)
    figure = watch.plot()
    np.testing.assert_allclose(figure.axes[1].lines[0].get_ydata(), watch.errors["pvalue"])
    pyplot.close(figure)


def test_the_evidence_is_the_mixture_over_starts_and_bets():
    ratios = RNG.normal(size=(6, len(monitoring.BETS)))
    prior = [10 / ((k + 10) * (k + 11)) for k in range(6)]
    started = sum(
        prior[k] * bet.weight * np.exp(ratios[k:, at].sum())
        for k in range(6)
        for at, bet in enumerate(monitoring.BETS)
    )
    assert np.exp(monitoring.log_evidence(ratios)[-1]) == pytest.approx(started + 1 - sum(prior))
    assert sum(bet.weight for bet in monitoring.BETS) == pytest.approx(1)


@pytest.mark.slow
def test_false_alarms_are_rare_and_faults_are_found():
    rng = np.random.default_rng(0)
    short = pd.DataFrame(watched("AR(2)", "lognormal", 48, rng, 200)) <= 0.05
    long = pd.DataFrame(watched("AR(2)", "normal", 120, rng, 200)) <= 0.05
    assert max(short["false alarm"].mean(), long["false alarm"].mean()) <= 0.08
    assert long["bias"].mean() >= 0.65
    assert min(short["gross misses"].mean(), long["gross misses"].mean()) >= 0.8


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(-8, 8), st.floats(-100, 100), st.sampled_from([-1, 1]))
def test_given_errors_are_free_of_units(power, shift, sign):
    def pvalue(errors):
        return pc.monitor(errors[:120], errors[120:]).pvalue

    errors = NOISE + 1.0 * (DATES[120] <= DATES)
    assert pvalue(sign * 10**power * (errors + shift)) == pytest.approx(pvalue(errors), rel=1e-5)


def test_gaps_are_passed_over_and_markets_may_close():
    new = NOISE[120:].mask(NEW.index == DATES[125])
    gapped = pc.monitor(tsa.ARIMA(NOISE[:120], order=(1, 0, 0)).fit(), new).errors
    assert gapped["error"].isna().tolist() == new.isna().tolist()
    days = pd.bdate_range("2020", periods=152).delete([40, 130])
    garch = arch_model(NOISE.set_axis(days)[:120]).fit(disp="off")
    assert pc.monitor(garch, NOISE.set_axis(days)[120:]).errors.index.equals(days[120:])
    with pytest.raises(pc.PortcheckError, match="gap"):
        pc.monitor(garch, NOISE.set_axis(days)[131:])


@pytest.mark.parametrize(
    ("new", "message"),
    [
        (NOISE[118:], "must follow"),
        (NOISE.to_numpy(), "fit's own rows"),
        (NOISE[121:], "gap before 2015-02"),
        (NOISE[120:].drop(DATES[125]), "gap before 2015-07"),
        (NOISE[120:].to_period(), "same kind of index"),
        ([0.0, np.nan], "missing value"),
        ([], "no values"),
    ],
)
def test_bad_rows_name_their_cause(fit, new, message):
    with pytest.raises(pc.PortcheckError, match=message):
        pc.monitor(fit, new)


def test_other_refusals(fit):
    for run, message in [
        (lambda: pc.monitor(OLS(PAST, DESIGN[:120]).fit(), NEW), "exog must give"),
        (lambda: pc.monitor(WLS(PAST, DESIGN[:120], PAST).fit(), NEW), "Pass its errors"),
        (lambda: pc.monitor(NOISE[:120], NOISE[120:], exog=X), "Leave it out"),
        (lambda: pc.monitor(pc.ForecastErrors(PAST, PAST + NOISE[:120], 30), [0]), "overlap"),
        (lambda: pc.ForecastErrors(NEW[:5], NEW[:5] + NOISE[120:125]), "use monitor"),
        (lambda: pc.diagnose(fit.apply(NOISE[120:126])), "use monitor"),
    ]:
        with pytest.raises(pc.PortcheckError, match=message):
            run()


def test_a_large_shift_is_of_the_level_and_one_large_error_is_only_named():
    assert pc.monitor(NOISE[:120], NOISE[120:] + 6).moved == "level"
    watch = pc.monitor(NOISE[:120], NOISE[120:].mask(NEW.index == DATES[125], -9))
    size = (-9 - NOISE[:120].mean()) / NOISE[:120].std()
    assert watch.alarm is None
    assert watch.large.to_dict() == {DATES[125]: pytest.approx(size, rel=0.03)}
    assert f"{DATES[125]:%Y-%m-%d}" in str(watch)


@pytest.mark.parametrize("check", [0, 60, 119])
def test_a_shock_raises_an_alarm_at_once(check):
    for seed in range(10):
        errors = np.random.default_rng(seed).standard_normal(49 + check)
        errors[-1] = 25 * (-1) ** seed
        pvalues = monitoring.shock_pvalues(errors, 48)
        assert pvalues[-1] <= 0.05 < pvalues[:-1].min(initial=1)
    watch = pc.monitor(errors[:48], errors[48:])
    assert (watch.alarm, watch.since, watch.moved) == (48 + check, 48 + check, "shock")
    pyplot.close(watch.plot())


def test_the_threshold_for_a_shock_grows_with_the_checks_and_the_tails():
    def pvalue(past, checks):
        errors = np.r_[past, np.resize(past, checks), past.mean() + 25 * past.std()]
        return monitoring.shock_pvalues(errors, len(past))[-1]

    normal = stats.norm.ppf((np.arange(100) + 0.5) / 100)
    assert pvalue(normal, 0) == pytest.approx(0.05 * (17 / 25) ** 3)
    assert pvalue(normal, 200) == pytest.approx(0.05 * (17 * 2**0.5 / 25) ** 3, rel=0.02)
    assert pvalue(np.exp(normal), 0) > 0.1
    assert pvalue(normal[2::5], 0) > 0.1


def test_the_first_error_of_a_collapse_does_not_hide_the_next():
    watch = pc.monitor(NOISE[:120], np.r_[NOISE[120:140], -12, -30])
    assert (watch.alarm, watch.large.index.tolist()) == (DATES[141], DATES[140:142].tolist())


def test_errors_of_several_steps_are_watched_in_subsamples():
    sums = np.convolve(np.random.default_rng(0).standard_normal(243), np.ones(4), "valid")
    past = pc.ForecastErrors(sums[:120], np.zeros(120), 4)
    assert [pc.monitor(past, sums[120:] + bias).moved for bias in (0, 5)] == [None, "level"]


LAST_DAYS = pd.date_range("2000", periods=150, freq=pd.offsets.BMonthEnd())
LABELS = {
    "last working days": LAST_DAYS.where(np.arange(150) != 125, LAST_DAYS - pd.Timedelta(days=3)),
    "clock changes": pd.date_range("2021", periods=150, tz="Europe/Paris"),
    "hours": pd.date_range("2021-03-23", periods=150, freq="h", tz="Europe/Paris"),
    "numbers": pd.Index(100 * DATES.year + DATES.month),
    "periods": DATES.to_period(),
    "years": pd.Index(range(1800, 1950)),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", LABELS)
def test_labels_are_kept_and_a_gap_in_them_is_refused(name):
    y = NOISE.set_axis(LABELS[name])
    fit = tsa.AutoReg(y.iloc[:120], 1).fit()
    for stop in (121, 150):
        assert pc.monitor(fit, y.iloc[120:stop]).errors.index.equals(y.index[120:stop])
    with pytest.raises(pc.PortcheckError, match="gap"):
        pc.monitor(fit, y.iloc[121:])
