import multiprocessing
import pickle

import numpy as np
import pytest
from arch import arch_model
from joblib.externals.loky import get_reusable_executor
from scipy import stats
from statsmodels.tsa.arima.model import ARIMA

import portcheck as pc
from benchmarks import processes
from portcheck.errors import RefitError
from portcheck.model.adapter import moved
from portcheck.model.batch import refit_many

pytestmark = pytest.mark.filterwarnings("ignore")

Y = 2 + processes.arma(np.random.default_rng(0), 150, [0.6], [0.3])
GAPPY = np.where(np.isin(np.arange(150), [0, 40, 41]), np.nan, Y)


@pytest.fixture(scope="module")
def fit():
    return ARIMA(Y, order=(1, 0, 1)).fit()


def recorder(read):
    """Return a statistic, and the list of what `read` found in each model that it saw."""
    seen = []

    class Recorder(pc.Statistic):
        def compute(self, model):
            seen.append(read(model))
            return model.std_residuals[0]

    return Recorder, seen


def test_pvalue_counts_the_draws_that_reach_the_statistic(fit):
    statistic, seen = recorder(lambda model: model.std_residuals[0])
    result = statistic(null=pc.MonteCarlo(49, rng=0)).test(fit)
    expected = (1 + sum(value >= seen[0] for value in seen[1:])) / 50
    assert (len(seen), result.pvalue) == (50, pytest.approx(expected))
    assert result.std_error == pytest.approx(np.sqrt(expected * (1 - expected) / 49))


def test_a_statistic_with_only_compute_defaults_to_it():
    assert recorder(id)[0]().test(Y).null == "Monte Carlo (999 draws, shuffled residuals)"


@pytest.mark.slow
def test_pvalues_are_uniform_under_the_null(fit):
    series = 2 + processes.arma(np.random.default_rng(1), (100, 150), [0.6], [0.3])
    test = pc.LjungBox(4, null=pc.MonteCarlo(9, rng=np.random.default_rng(2)))
    ranks = [round(10 * test.test(model).pvalue) for model in refit_many(pc.adapt(fit), series)]
    assert stats.chisquare(np.bincount(ranks, minlength=11)[1:]).pvalue > 0.01


@pytest.mark.parametrize("innovations", ["fitted", "residuals"])
@pytest.mark.slow
def test_it_meets_the_limit_after_a_garch_fit(innovations):
    fit = arch_model(processes.garch(np.random.default_rng(3), 1000, 0.1, 0.2, 0, 0.7)).fit(
        disp="off"
    )
    null = pc.MonteCarlo(299, innovations=innovations, rng=0)
    result = pc.LjungBox(4, transform="abs", null=null).test(fit)
    limit = pc.LjungBox(4, transform="abs").test(fit).pvalue
    assert result.pvalue == pytest.approx(limit, abs=0.02 + 3 * result.std_error)


def test_a_wrong_model_gets_the_smallest_pvalue():
    result = pc.LjungBox(5, null=pc.MonteCarlo(99, rng=0)).test(ARIMA(Y, order=(0, 0, 0)).fit())
    assert result.pvalue == 0.01
    assert any("cannot give a smaller" in note for note in result.notes)


def test_resampled_shocks_keep_the_skewness():
    y = processes.arma(np.random.default_rng(4), 300, [0.5], kind="skewed")
    skewness = {}
    for innovations in ("fitted", "residuals"):
        statistic, seen = recorder(lambda model: stats.skew(model.std_residuals))
        null = pc.MonteCarlo(20, innovations=innovations, rng=0)
        statistic(null=null).test(ARIMA(y, order=(1, 0, 0)).fit())
        skewness[innovations] = np.mean(seen[1:])
    assert skewness == pytest.approx({"fitted": 0, "residuals": seen[0]}, abs=0.2)


def test_drift_regressors_and_differences_are_simulated_as_fitted():
    x = np.random.default_rng(5).standard_normal(150)
    fit = ARIMA(50 + Y.cumsum() + 3 * x, x, order=(1, 1, 0), trend="t").fit()
    statistic, seen = recorder(lambda model: model.params)
    statistic(null=pc.MonteCarlo(99, rng=0)).test(fit)
    assert np.mean(seen[1:], axis=0) == pytest.approx(fit.params, rel=0.05)


@pytest.mark.parametrize("adapt", [lambda y: ARIMA(y, order=(1, 0, 0)).fit(), pc.ResidualAdapter])
def test_gaps_stay_where_they_were(adapt):
    statistic, seen = recorder(lambda model: np.flatnonzero(np.isnan(model.endog)).tolist())
    statistic(null=pc.MonteCarlo(3, rng=0)).test(adapt(GAPPY))
    assert seen == [[0, 40, 41]] * 4


def test_residuals_are_shuffled_and_the_result_says_so():
    statistic, seen = recorder(lambda model: np.sort(model.residuals))
    result = statistic(null=pc.MonteCarlo(5, rng=0)).test(pc.ResidualAdapter(Y, fitdf=2))
    assert seen[-1] == pytest.approx(np.sort(Y))
    assert "no model to refit" in " ".join(result.notes)
    assert "ignores estimation" in " ".join(result.notes)


def test_a_statistic_that_shuffling_cannot_move_is_flagged():
    class Largest(pc.Statistic):
        def compute(self, model):
            return model.std_residuals.max()

    result = Largest(null=pc.MonteCarlo(9, rng=0)).test(Y)
    assert result.pvalue == 1
    assert "says nothing" in " ".join(result.notes)


def test_resampled_residuals_are_refused_for_a_test_of_the_density(fit):
    statistic = recorder(id)[0]
    statistic._tests_density = True
    with pytest.raises(pc.PortcheckError, match="innovations='fitted'"):
        statistic(null=pc.MonteCarlo(9, innovations="residuals")).test(fit)


def test_normal_shocks_for_heavy_tails_are_flagged(fit):
    heavy = ARIMA(np.random.default_rng(7).standard_t(3, 300), order=(1, 0, 0)).fit()
    test = pc.McLeodLi(null=pc.MonteCarlo(9, rng=0))
    flagged = ["far from normal" in " ".join(test.test(model).notes) for model in (fit, heavy)]
    assert flagged == [False, True]


def test_clustered_volatility_is_flagged():
    y = processes.garch(np.random.default_rng(6), 1000)
    assert "Volatility clusters" in " ".join(pc.LjungBox(null=pc.MonteCarlo(9)).test(y).notes)


def test_tests_of_a_report_share_their_draws(fit):
    (first, seen), (second, also) = (recorder(lambda model: model.endog[-1]) for _ in range(2))
    pc.MonteCarlo(9).pvalues([0.0, 0.0], [first(), second()], pc.adapt(fit))
    assert len(set(seen)) == 9
    assert seen == pytest.approx(also)


def test_a_seed_repeats_and_a_generator_moves_on(fit):
    def pvalue(null):
        return pc.LjungBox(5, null=null).test(fit).pvalue

    seeded, moving = pc.MonteCarlo(99, rng=1), pc.MonteCarlo(99, rng=np.random.default_rng(1))
    assert pvalue(seeded) == pvalue(pickle.loads(pickle.dumps(seeded))) == pvalue(moving)
    assert pvalue(moving) != pvalue(seeded)


@pytest.mark.slow
def test_workers_change_nothing_and_stop_on_an_interrupt(fit):
    get_reusable_executor().shutdown()
    others = set(multiprocessing.active_children())
    for model, draws in [(fit, 300), (ARIMA(GAPPY, order=(1, 0, 0)).fit(), 12)]:
        reports = [pc.diagnose(model, null=pc.MonteCarlo(draws, rng=0, n_jobs=j)) for j in (1, 2)]
        assert [r.pvalue for r in reports[0]] == pytest.approx([r.pvalue for r in reports[1]])

    class Interrupted(pc.Statistic):
        def compute(self, model):
            if multiprocessing.parent_process():
                raise KeyboardInterrupt
            return 0.0

    with pytest.raises(KeyboardInterrupt):
        pc.MonteCarlo(5000, n_jobs=2).pvalue(0.0, Interrupted(), pc.adapt(fit))
    assert set(multiprocessing.active_children()) <= others


class Flaky(pc.ModelAdapter):
    share = 0.0

    def moments(self, params, y):
        return 0.0, 1.0

    def refit(self, y):
        if stats.norm.cdf(y[0]) < self.share:
            raise RefitError("No fit.")
        return moved(self, endog=y)


def test_failed_refits_are_counted_until_they_are_too_many():
    test, model = pc.LjungBox(5, null=pc.MonteCarlo(200, rng=0)), Flaky(Y, [])
    model.share = 0.04
    result = test.test(model)
    (note,) = (note for note in result.notes if "draws failed" in note)
    assert f"({200 - int(note.split()[0])} draws" in result.null
    model.share = 0.3
    with pytest.raises(pc.PortcheckError, match="of 200 draws failed, which is too many"):
        test.test(model)


@pytest.mark.parametrize(
    "options",
    [{"draws": 0}, {"draws": 9.5}, {"innovations": "t"}, {"rng": -1}, {"rng": "a"}, {"n_jobs": 0}],
)
def test_bad_options_are_named(options):
    with pytest.raises(pc.PortcheckError, match=next(iter(options))):
        pc.MonteCarlo(**options)
