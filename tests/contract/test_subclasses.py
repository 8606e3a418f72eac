"""What the guide to extending promises to a user's own adapters, statistics and nulls."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
import pytest
from arch import arch_model
from arch.univariate import StudentsT
from scipy import stats

import portcheck as pc
from benchmarks import processes
from benchmarks.papers.replication import arma_fits
from tests.support.samples import assert_same_results

Y = processes.arma(np.random.default_rng(0), 240, [0.5])


class Auto(pc.ModelAdapter):
    def __init__(self, y=Y):
        values = np.asarray(y)
        phi = values[1:] @ values[:-1] / (values[:-1] @ values[:-1])
        super().__init__(y, [phi, np.mean((values[1:] - phi * values[:-1]) ** 2)], startup=1)

    def moments(self, params, y):
        return params[0] * np.append(np.nan, y[:-1]), params[1]


def pvalues(report):
    return [result.pvalue for result in report]


NAMES = "errors shocks grid density rows labels structure period family dimension notes"
NAMES += " classical estimation equations held doubts criteria shape calendar form order"


@pytest.mark.parametrize("name", NAMES.split())
def test_an_adapters_own_attributes_change_nothing(name):
    model = Auto()
    setattr(model, name, "additive")
    report = pc.diagnose(model)
    assert_same_results(report, pc.diagnose(Auto()))
    assert "nonlinearity" in str(report.summary())
    test = pc.LjungBox(5, null=pc.MonteCarlo(3, rng=0))
    assert_same_results([test.test(model)], [test.test(Auto())])


def test_an_adapter_keeps_its_dates_and_their_season():
    dates = pd.date_range("2000", periods=len(Y), freq="MS")
    model = Auto(pd.Series(Y + np.tile(np.eye(12)[11], 20) * 4, dates))
    assert model.index.equals(dates[1:])
    assert "seasonal_pattern" in pc.diagnose(model)["mean"].looks


def test_traits_state_the_season_and_the_errors():
    class Stated(Auto):
        traits = pc.Traits(ar=1, period=12, errors="martingale")

    assert pc.LjungBox().test(Stated()).lags == 24
    assert len(list(pc.diagnose(Stated()))) == 1


class Arch(pc.ModelAdapter):
    def moments(self, params, y):
        return 0.0, params[0] + params[1] * np.append(np.nan, y[:-1]) ** 2


def test_traits_state_the_volatility_and_the_density():
    y = processes.garch(np.random.default_rng(1), 2000, 0.05, 0.15, 0.0, 0.8, "t(6)")
    fit = arch_model(y, mean="Zero", vol="ARCH", dist="t").fit(disp="off")
    model = Arch(y, fit.params, startup=1)
    model.traits = pc.Traits(volatility="ARCH", arch=1, density=StudentsT())
    assert pc.GoodnessOfFit().test(model).details["distribution"] == "t"
    assert pc.LiMak(10).test(model).pvalue == pytest.approx(pc.LiMak(10).test(fit).pvalue, abs=1e-3)
    advice = pc.diagnose(model).advice["variance"]
    assert "GARCH errors" not in advice


class Refusing(pc.NullDistribution):
    def pvalue(self, observed, statistic, model):
        raise pc.PortcheckError("Not today.")


class RefusingAll(Refusing):
    def pvalues(self, observed, statistics, model):
        raise pc.PortcheckError("Not today.")


class NoWeights(pc.Portmanteau):
    def weights(self, lags):
        raise pc.PortcheckError("Not today.")


class NoValue(pc.Statistic):
    def compute(self, model):
        raise pc.NotApplicableError("Not today.")


@pytest.mark.parametrize(
    "test", [pc.Monti(null=Refusing()), pc.Monti(null=RefusingAll()), NoWeights(), NoValue()]
)
def test_a_refusal_is_a_row_in_a_report_and_an_error_alone(test):
    refused, other = pc.diagnose(Y, tests=[test, pc.LjungBox()])
    assert (refused.reason, other.reason) == ("Not today.", None)
    with pytest.raises(pc.PortcheckError, match="Not today"):
        test.test(Y)


class OwnSum(pc.Portmanteau):
    def compute(self, model):
        return 1.0


@pytest.mark.parametrize(
    ("test", "message"),
    [
        (pc.LjungBox(500), "too many"),
        (OwnSum(500), "too many"),
        (pc.LjungBox(null=pc.RandomWeighting(block=500)), "single block"),
    ],
)
def test_a_bad_option_stops_a_report_whoever_wrote_the_test(test, message):
    with pytest.raises(pc.PortcheckError, match=message):
        pc.diagnose(Y, tests=[pc.Monti(), test])


@pytest.mark.parametrize("method", ["refit", "simulate"])
def test_an_error_from_a_refit_or_a_simulation_is_a_failed_draw(method):
    def failing_above(limit):
        def step(self, values):
            if values[-1] > limit:
                raise pc.PortcheckError("No maximum.")
            return getattr(Auto, method)(self, values)

        return type("Failing", (Auto,), {method: step})()

    test = pc.LjungBox(5, null=pc.MonteCarlo(40, rng=0))
    assert any("of 40 draws failed" in note for note in test.test(failing_above(1.7)).notes)
    assert "40 of 40 draws" in pc.diagnose(failing_above(-9), tests=[test])["LjungBox"].reason


class Ranks(pc.Portmanteau):
    transform = stats.rankdata

    def weights(self, lags):
        return 1 / np.arange(1, lags + 1)


@pytest.mark.parametrize("kind", ["normal", "t(3)"])
@pytest.mark.slow
def test_ranks_hold_their_level_after_a_fit(kind):
    fits = arma_fits(processes.arma(np.random.default_rng(2), (300, 400), [0.5], kind=kind), 1, 0)
    found = np.array([Ranks(5, transform="rank").test(fit).pvalue for fit in fits])
    assert 0.02 < np.mean(found < 0.05) < 0.09
    assert stats.kstest(found, "uniform").pvalue > 0.01


@pytest.mark.parametrize(
    "transform",
    [stats.rankdata, partial(stats.rankdata, method="max"), lambda x: x.argsort().argsort()],
)
def test_ranks_on_any_scale_are_the_named_transform(transform):
    model = Auto()
    model.fitdf = 1
    ours, named = (pc.LjungBox(5, transform=each).test(model) for each in (transform, "rank"))
    assert ours.pvalue == pytest.approx(named.pvalue)
    assert (ours.null, ours.notes) == ("weighted chi-square (iid errors)", ())


@pytest.mark.parametrize("transform", [stats.zscore, np.cumsum, lambda x: x > np.median(x)])
def test_other_functions_of_the_whole_series_get_a_note_and_fail_the_check(transform):
    test = pc.LjungBox(5, transform=transform)
    assert any("depends on the other residuals" in note for note in test.test(Y).notes)
    with pytest.raises(AssertionError, match="not elementwise"):
        pc.testing.check_statistic(test)


@dataclass(frozen=True)
class AtLag(pc.Statistic):
    lags: int | None = None
    trim: float | None = 0.1

    def compute(self, model):
        return float(self.lags or 1)


@dataclass(frozen=True)
class AtTen(AtLag):
    lags: int = 10


def test_none_stays_none():
    assert AtLag(trim=None).trim is None
    for make in (
        partial(pc.HongSpectral, kernel=None),
        partial(pc.WongLing, form=None),
        partial(pc.CrossPortmanteau, transforms=None),
    ):
        with pytest.raises(pc.PortcheckError, match="not None"):
            make()


def test_a_users_own_lags_field_takes_the_reports_lags_unless_it_was_set():
    tests = [AtLag(), AtTen(), AtLag(3), AtTen(3)]
    report = pc.diagnose(Y, lags=7, tests=tests, null=pc.ChiSquare(1))
    assert [(each.lags, each.statistic) for each in report] == [(7, 7), (7, 7), (3, 3), (3, 3)]


@dataclass(frozen=True)
class Tabulated(pc.NullDistribution):
    values: np.ndarray

    def pvalue(self, observed, statistic, model):
        return np.mean(self.values >= observed)


def test_nulls_may_hold_arrays():
    tests = [pc.LjungBox(null=Tabulated(np.array([0.0, top]))) for top in (1.0, 1e9, 1e9)]
    assert pvalues(pc.diagnose(Y, tests=tests)) == [0.0, 0.5, 0.5]


def test_a_registered_class_gets_diagnose():
    class Fit:
        pass

    pc.register_adapter(Fit, lambda fit: Auto())
    assert_same_results(Fit().diagnose(5), pc.diagnose(Auto(), 5))
