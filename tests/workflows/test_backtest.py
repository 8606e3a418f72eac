import pickle

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.univariate import ConstantMean
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from matplotlib import pyplot
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from portcheck.adapters.risk import fitted_forecasts
from portcheck.model.adapter import moved
from tests.support.reference import DATA, series

SP500 = series("sp500")
DAYS = pd.read_csv(DATA / "backtest.csv").set_index(SP500.index[-1000:])
Y, VAR, PIT = DAYS["y"], DAYS["var01"], DAYS["pit"]
NOISE = np.random.default_rng(0).standard_normal(1000)
LIMIT, QUICK = pc.ChiSquare(), pc.MonteCarlo(499, rng=0)


@pytest.fixture(scope="module")
def fit():
    return arch_model(SP500).fit(last_obs=len(SP500) - 1000, disp="off")


@pytest.fixture(scope="module")
def report(fit):
    return pc.backtest(fit)


def test_a_normal_garch_fails_on_the_last_days_of_the_sp500(report):
    assert report.rejected
    assert list(report.results) == [
        *("coverage", "independence", "dynamic_quantile"),
        *("shortfall", "shortfall_independence", "density"),
        *("tail", "shortfall_size"),
    ]
    assert report.forecasts.index.equals(DAYS.index)
    np.testing.assert_allclose(report.forecasts[["var", "pit"]], DAYS[["var01", "pit"]], atol=1e-3)
    assert "19 seen, 10 expected" in str(report)
    assert "Basel traffic light: yellow, with 8" in str(report)
    assert str(pickle.loads(pickle.dumps(report))) == str(report)


def test_suggestions_keep_the_days_held_out(fit, report):
    assert [each.arguments for each in report.suggestions] == [{"o": 1}, {"dist": "skewt"}]
    for each in report.suggestions:
        fit = each.apply(fit)
    table = pc.compare({"before": report, "after": pc.backtest(fit, null=QUICK)})
    assert list(table["nobs"]) == [1000, 1000]
    assert list(table["exceptions"]) == [19, 11]
    assert table.loc["after", "shortfall"] > 0.05


def test_the_figure_marks_the_exceptions(report):
    figure = report.plot()
    returns, quantile, exceptions = figure.axes[0].lines
    assert len(returns.get_ydata()) == len(quantile.get_ydata()) == 1000
    np.testing.assert_allclose(exceptions.get_ydata(), Y[Y < VAR])
    pyplot.close(figure)


def test_forecasts_are_those_of_arch_in_the_units_of_the_returns():
    model = arch_model(Y / 100, mean="AR", lags=2, dist="t", rescale=True)
    fit = model.fit(first_obs=40, last_obs=800, disp="off")
    ahead = fit.forecast(start=799)
    quantile = fit.model.distribution.ppf(0.05, fit.params[["nu"]])
    expected = (ahead.mean + quantile * ahead.variance**0.5)["h.1"].iloc[:-1] / fit.scale
    forecasts = pc.backtest(fit, 0.05, null=LIMIT).forecasts
    np.testing.assert_allclose(forecasts["var"], expected)
    np.testing.assert_allclose(forecasts["return"], Y.iloc[800:] / 100)


def test_other_fits_are_tested_in_sample_unless_extended():
    mean = ARIMA(NOISE[:500], order=(1, 0, 0)).fit()
    second = arch_model(mean.resid, mean="Zero").fit(disp="off")
    for fit in (mean, second, pc.TwoStepAdapter(mean, second)):
        assert "in sample" in " ".join(pc.backtest(fit, null=QUICK).notes)
    later = pc.backtest(mean.extend(NOISE[500:]), null=QUICK)
    assert (later.notes, later.rejected) == ([], False)


def test_the_drift_is_the_slope_of_the_true_rate():
    fit = arch_model(Y, dist="skewt").fit(last_obs=700, disp="off")
    forecasts = fitted_forecasts(pc.adapt(fit), 0.05)
    truth, step = forecasts.source, 1e-4 * forecasts.uncertainty[:, -1]
    var = fitted_forecasts(moved(truth, params=truth.params + step), 0.05).var
    eta = (var - truth.endog + truth.residuals) / np.sqrt(truth.variance)
    slope = (truth.traits.density.cdf(eta, truth._shape)[-300:] - 0.05) / 1e-4
    drift = forecasts.derivative(np.array([0.05]), np.ones(1))[:, -1]
    np.testing.assert_allclose(drift, slope, atol=0.01 * np.abs(slope).max())


def test_estimation_doubles_the_variance_of_the_scores_if_the_samples_are_equally_long():
    y = NOISE * np.repeat([1, 1.2], 500)
    fit = ConstantMean(y).fit(last_obs=500, disp="off")
    allowed, known = pc.backtest(fit), pc.backtest(ConstantMean(y).fix(fit.params, last_obs=500))
    assert "taken as known" in known.notes[0]
    weights = [2, 2 + stats.kurtosis(y[:500]) / 2, 1]  # of the mean, the variance and the lag
    draws = np.random.default_rng(0).chisquare(1, (100_000, 3)) @ weights
    expected = np.mean(draws > allowed["density"].statistic)
    assert allowed["density"].pvalue == pytest.approx(
        expected, abs=3 * allowed["density"].std_error
    )
    assert known["density"].pvalue < expected / 2


@pytest.mark.parametrize(
    ("y", "words"),
    [
        (NOISE / 0.7, "too many exceptions.*ordinary days too are 1.[34] times"),
        (NOISE / 2, "too few exceptions.*too cautious"),
        (np.where(NOISE < -2, 2 * NOISE, NOISE), "too deep.*heavier lower tail"),
        (np.repeat(NOISE[:500], 2), "cluster.*GARCH"),
        (NOISE + 0.2, "standard deviations above"),
    ],
)
def test_the_advice_names_the_fault(y, words):
    report = pc.backtest(y, 0.025, var=stats.norm.ppf(0.025), pit=stats.norm.cdf(y), null=QUICK)
    assert pd.Series(report.advice).str.contains(words, case=False).any()
    with pytest.raises(pc.PortcheckError, match="text only"):
        report.suggestions[0].apply(y)


@pytest.mark.parametrize(
    ("count", "zone"), [(0, "green"), (4, "green"), (5, "yellow"), (9, "yellow"), (10, "red")]
)
def test_the_traffic_light_counts_the_last_250_days(count, zone):
    y = -1.0 * (np.arange(300) < 50 + count)
    assert pc.backtest(y, var=-0.5, null=LIMIT).traffic_light == zone
    assert pc.backtest(y[:249], var=-0.5, null=LIMIT).traffic_light is None
    assert pc.backtest(y, 0.05, var=-0.5, null=LIMIT).traffic_light is None


def test_the_default_is_repeatable_and_free_of_units():
    first, second = (pc.backtest(Y[:250] * unit, var=VAR[:250] * unit) for unit in (1, 1e-7))
    assert first.adjusted == pytest.approx(second.adjusted)
    assert ["pit=" in (result.reason or "") for result in first] == [False] * 3 + [True] * 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"var": VAR, "level": 0.99}, "pass level=0.01"),
        ({"var": VAR, "level": 5}, "between 0 and 0.5"),
        ({"var": -VAR}, "pass -var"),
        ({"var": VAR.shift(1, "D")}, "dates of var do not match"),
        ({"var": VAR, "pit": PIT[1:]}, "dates of pit do not match"),
        ({"var": VAR.to_numpy()[1:]}, "one forecast for each"),
        ({"var": VAR, "pit": 100 * PIT}, "between 0 and 1"),
        ({"var": VAR * np.nan}, "Only 0 days"),
        ({"pit": PIT}, "Pass var="),
        ({"var": VAR, "null": pc.WeightedChiSquare()}, "no null for a backtest"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(pc.PortcheckError, match=message):
        pc.backtest(Y, **options)


def test_fits_that_cannot_be_backtested(fit):
    for run, message in [
        (lambda: pc.backtest(fit, var=VAR), "a fit makes its own"),
        (lambda: pc.backtest(pc.ResidualAdapter(Y)), "no forecast distribution"),
        (lambda: pc.backtest(arch_model(Y).fit(last_obs=995, disp="off")), "Only 5 rows"),
    ]:
        with pytest.raises(pc.PortcheckError, match=message):
            run()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"var": VAR.shift(-1)}, "seems to have seen"),
        ({"var": VAR / 100}, "in percent"),
        ({"var": DAYS["var05"], "pit": PIT}, "disagree"),
        ({"var": VAR.where(VAR.index.year > 2015)}, "left out"),
        ({"var": VAR, "pit": PIT.where(PIT.min() < PIT, 0)}, "exactly 0 or 1"),
    ],
)
def test_doubtful_input_gets_a_note(options, words):
    assert words in " ".join(pc.backtest(Y, **options, null=LIMIT).notes)
    assert words not in " ".join(pc.backtest(Y, var=VAR, pit=PIT, null=LIMIT).notes)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(arrays(float, st.integers(10, 40), elements=st.floats(0, 1)), st.none() | st.integers(1, 6))
def test_any_transforms_give_probabilities_or_reasons(pit, lags):
    report = pc.backtest(pit - 1, 0.2, var=-0.8, pit=pit, lags=lags, null=pc.MonteCarlo(19, rng=0))
    assert all(each.reason or (np.isfinite(each.statistic) and each.pvalue <= 1) for each in report)
    assert "nan" not in str(report).split()


def test_the_newest_day_may_come_first():
    turned = pc.backtest(Y[::-1], var=VAR.to_numpy()[::-1], pit=PIT, null=LIMIT)
    expected = pc.backtest(Y, var=VAR, pit=PIT, null=LIMIT).forecasts
    pd.testing.assert_frame_equal(turned.forecasts, expected)
