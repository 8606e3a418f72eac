"""What every statistic promises: invariance, plain errors, default lags and subclasses."""

import dataclasses
import pickle

import numpy as np
import pytest
from arch import arch_model
from arch.univariate import EWMAVariance, ZeroMean
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from tests.support.samples import assert_same_results

Y = np.random.default_rng(0).standard_normal(200)
CLASSES = [pc.BoxPierce, pc.LjungBox, pc.Monti, pc.WeightedBoxPierce, pc.WeightedLjungBox]
CLASSES += [pc.WeightedMonti, pc.PenaRodriguez, pc.MahdiMcLeod]
ANALYTIC = [pc.ChiSquare(), pc.Gamma(), pc.WeightedChiSquare(), pc.WeightedChiSquare("martingale")]
TESTS = st.builds(
    lambda cls, lags, transform, null: cls(lags, transform=transform, null=null),
    st.sampled_from(CLASSES),
    st.none() | st.integers(1, 9),
    st.sampled_from(["level", "square", "abs", "log_square"]),
    st.sampled_from([None, *ANALYTIC]),
)
seeded = settings(max_examples=80, deadline=None, derandomize=True)


@seeded
@given(TESTS, st.integers(0, 1000), st.floats(-12, 12))
def test_scale_does_not_matter(test, seed, exponent):
    y = np.random.default_rng(seed).standard_t(5, 80)
    runs = [[test.test(values), *pc.diagnose(values)] for values in (y, y * 10**exponent)]
    for plain, scaled in zip(*runs, strict=True):
        assert (scaled.statistic, scaled.pvalue) == pytest.approx((plain.statistic, plain.pvalue))


@seeded
@given(TESTS, arrays(float, st.integers(0, 60), elements=st.floats(-1e9, 1e9) | st.just(np.nan)))
def test_any_series_gives_a_probability_or_a_plain_error_and_is_left_alone(test, y):
    before = y.copy()
    try:
        pvalues = [test.test(y).pvalue, pc.diagnose(y).pvalue]
    except pc.PortcheckError:
        pvalues = []
    assert all(0 <= pvalue <= 1 for pvalue in pvalues)
    np.testing.assert_array_equal(y, before)
    assert y.flags.writeable


@seeded
@given(st.floats() | st.integers(max_value=0) | st.text() | st.booleans())
def test_bad_lags_are_refused_at_once(lags):
    assume(not (isinstance(lags, float) and lags >= 1 and lags.is_integer()))
    with pytest.raises(pc.PortcheckError, match="lags must be a whole number"):
        pc.LjungBox(lags)


@pytest.mark.parametrize(
    ("fit", "message"),
    [
        (ARIMA(Y, order=(1, 0, 0)), "not been fitted"),
        (arch_model(Y), "not been fitted"),
        (np.append(Y, np.inf), "infinite"),
        (np.full(50, 0.1), "constant"),
        (Y[:5], "at least 10"),
        ([], "at least 10"),
    ],
)
def test_bad_input_names_its_cause(fit, message):
    for run in (pc.diagnose, pc.LjungBox().test):
        with pytest.raises(pc.PortcheckError, match=message):
            run(fit)


@pytest.mark.parametrize("fit", [None, object(), {"a": 1}])
def test_unknown_objects(fit):
    with pytest.raises(TypeError, match="ResidualAdapter"):
        pc.diagnose(fit)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pc.LjungBox(transform="cube"), "transform must be one of"),
        (lambda: pc.McLeodLi(transform="abs"), "tests squares"),
        (lambda: pc.CrossPortmanteau(transforms="abs"), "must be a pair"),
        (lambda: pc.CrossPortmanteau(transform="abs"), "own pair"),
        (lambda: pc.ChiSquare(df=0), "positive"),
        (lambda: pc.WeightedChiSquare("robust"), "errors must be one of"),
        (lambda: pc.LjungBox(200).test(Y), "at most 199"),
        (lambda: pc.diagnose(Y, lags=200), "at most 199"),
        (lambda: pc.LjungBox(transform="log_square").test(np.append(Y, 0)), "exactly zero"),
        (lambda: pc.McLeodLi().test(np.sign(Y)), "constant"),
    ],
)
def test_bad_options(make, message):
    with pytest.raises(pc.PortcheckError, match=message):
        make()


def test_default_lags():
    assert pc.LjungBox().test(Y).lags == 10
    assert pc.LjungBox().test(pc.ResidualAdapter(Y, fitdf=12)).lags == 15
    seasonal = ARIMA(Y, seasonal_order=(1, 0, 0, 12)).fit()
    assert [result.lags for result in seasonal.diagnose()] == [24] * 4
    short = pc.LjungBox().test(Y[:30])
    assert short.lags == 6
    assert "cut to 6" in short.notes[0]
    assert pc.LjungBox(25).test(Y[:30]).lags == 25


def test_statistics_are_immutable_picklable_and_reusable():
    test = pc.WeightedLjungBox(transform="abs", null=pc.Gamma())
    with pytest.raises(dataclasses.FrozenInstanceError):
        test.lags = 3
    first = test.test(Y)
    test.test(Y[:30])
    assert pickle.loads(pickle.dumps(test)) == test
    assert_same_results([test.test(Y)], [first])


@pytest.mark.parametrize("null", ANALYTIC)
def test_a_portmanteau_subclass_gets_every_analytic_null(null):
    class FirstFive(pc.Portmanteau):
        transform = np.abs

        def weights(self, lags):
            return np.arange(lags) < 5

    expected = pc.LjungBox(5, transform="abs", null=null).test(Y)
    assert FirstFive(12, null=null).test(Y).pvalue == pytest.approx(expected.pvalue)


def test_bad_weights_are_refused():
    class Negative(pc.Portmanteau):
        def weights(self, lags):
            return -np.ones(lags)

    with pytest.raises(pc.PortcheckError, match="none negative"):
        Negative().test(Y)


def test_a_null_subclass_must_return_a_probability():
    class Broken(pc.NullDistribution):
        def pvalue(self, observed, statistic, model):
            return np.nan

    with pytest.raises(pc.PortcheckError, match="must return a probability"):
        pc.LjungBox(null=Broken()).test(Y)


def test_a_newcomers_slips_get_plain_errors():
    class Method(pc.Portmanteau):
        def transform(self, values):
            return values

    class Listed(pc.Portmanteau):
        weights = (1.0, 0.5)

    class Several(pc.Statistic):
        def compute(self, model):
            return model.std_residuals[:3]

    class MeanOnly(pc.ModelAdapter):
        def moments(self, params, y):
            return np.zeros(len(y))

    for run, message in [
        (Method, "Leave self out"),
        (lambda: Listed().test(Y), "must be a method"),
        (lambda: Several().test(Y), "one number"),
        (lambda: pc.diagnose(MeanOnly(Y, [1.0])), "two things"),
        (lambda: MeanOnly(Y, {"variance": 1.0}), "must be a list"),
        (lambda: pc.diagnose_many({"a": Y}, n_jobs=0), "count of processes"),
    ]:
        with pytest.raises((pc.PortcheckError, TypeError), match=message):
            run()


def test_a_chi_square_forced_on_another_null_gets_a_note():
    assert "rests on your df" in pc.SelfNormalized(3, null=pc.ChiSquare(3)).test(Y).notes[0]
    assert pc.LjungBox(3, null=pc.ChiSquare(3)).test(Y).notes == ()


def test_no_test_of_the_variance_runs_on_the_arma_form_of_garch():
    report = pc.diagnose(pc.PowerGARCHAdapter(Y, order=(1, 0), power=1.0), tests="all")
    refused = {result.name for result in report if "cluster even" in (result.reason or "")}
    assert refused == {
        *("McLeodLi", "LiMak", "WeightedLiMak", "AbsoluteResidual", "ArchLM", "SignBias"),
        *("WongLing", "MixedPortmanteau(C12)", "MixedPortmanteau(C21)"),
        "CrossPortmanteau(square, level)",
    }


def test_a_fit_without_parameters_is_not_told_to_pass_the_fit():
    fit = ZeroMean(Y, volatility=EWMAVariance()).fit(disp="off")
    assert not any("Pass the fit" in note for note in fit.diagnose().notes)
