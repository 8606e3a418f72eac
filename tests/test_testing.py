"""The conformance checks pass every built-in statistic, and catch each planted fault."""

import threading

import numpy as np
import pytest
from scipy import stats

import portcheck as pc
from benchmarks import processes
from portcheck.testing import check_adapter, check_null, check_statistic

EXPORTS = [getattr(pc, name) for name in pc.__all__]
BUILT_IN = [
    item
    for item in EXPORTS
    if isinstance(item, type)
    and issubclass(item, pc.Statistic)
    and item not in (pc.Statistic, pc.Look, pc.CalendarLook)
]
Y = processes.arma(np.random.default_rng(0), 300, [0.6])


@pytest.mark.parametrize("cls", BUILT_IN)
def test_every_built_in_statistic_passes(cls):
    x = np.random.default_rng(0).standard_normal(500)
    assert check_statistic(cls(x) if cls is pc.OmittedVariables else cls, replications=20) is None


class Largest(pc.Statistic):
    def compute(self, model):
        return abs(model.std_residuals[1:] @ model.std_residuals[:-1])


def test_a_statistic_with_only_compute_passes():
    assert check_statistic(Largest, replications=10) is None


class InUnits(pc.Statistic):
    def compute(self, model):
        return abs(model.residuals[1:] @ model.residuals[:-1])


class Unseeded(pc.Statistic):
    def compute(self, model):
        return np.random.default_rng().random()


class Counting(Largest):
    def __init__(self):
        self.calls = []

    def compute(self, model):
        self.calls.append(1)
        return super().compute(model)


class Locked(Largest):
    def __init__(self):
        self.lock = threading.Lock()


class Never(pc.Statistic):
    def compute(self, model):
        raise pc.PortcheckError("It needs a full moon.")


@pytest.mark.parametrize(
    ("statistic", "failure"),
    [
        (InUnits, "Invariance"),
        (Unseeded, "Seeding"),
        (Counting, "Reuse"),
        (Locked, "Pickling"),
        (Never, "full moon"),
        (pc.LjungBox(10, null=pc.ChiSquare(df=5)), "rejected at 5%"),
        (pc.LjungBox(10, null=pc.ChiSquare(df=30)), "below one half"),
    ],
)
def test_faulty_statistics_fail(statistic, failure):
    with pytest.raises(AssertionError, match=failure):
        check_statistic(statistic)


class WrongAfterGarch(pc.LjungBox):
    def compute(self, model):
        return super().compute(model) * (3 if model.traits.volatility else 1)


def test_every_model_that_applies_is_tried():
    with pytest.raises(AssertionError, match=r"Level.*GARCH"):
        check_statistic(WrongAfterGarch(5), replications=30)


def null_of(rule):
    return type("Null", (pc.NullDistribution,), {"pvalue": lambda self, x, *_: rule(x)})


@pytest.mark.parametrize(
    "null", [pc.WeightedChiSquare, null_of(stats.chi2(5).sf), pc.RandomWeighting]
)
def test_right_nulls_pass(null):
    assert check_null(null, replications=20) is None


@pytest.mark.parametrize(
    ("rule", "failure"),
    [
        (stats.chi2(5).cdf, "Order"),
        (stats.chi2(2).sf, "Level"),
        (lambda x: x, "must return a probability"),
        (lambda x: np.random.default_rng().random(), "Seeding"),
    ],
)
def test_faulty_nulls_fail(rule, failure):
    with pytest.raises(AssertionError, match=failure):
        check_null(null_of(rule), replications=50)


class Auto(pc.ModelAdapter):
    def __init__(self, y=Y, shift=0.0):
        phi = y[1:] @ y[:-1] / (y[:-1] @ y[:-1])
        super().__init__(y, [phi + shift, np.mean((y[1:] - phi * y[:-1]) ** 2)], startup=1)

    def moments(self, params, y):
        return params[0] * np.append(np.nan, y[:-1]), params[1]


class Peeking(Auto):
    def moments(self, params, y):
        return params[0] * y, params[1]


class WrongSlopes(Auto):
    def derivatives(self, params):
        mean, variance = super().derivatives(params)
        return -mean, variance


class Noisy(Auto):
    def simulate(self, shocks):
        return super().simulate(np.random.default_rng().permutation(shocks))


class Mismatched(Auto):
    def simulate(self, shocks):
        return super().simulate(np.convolve(shocks, [1, 0.6])[:-1])


def test_an_adapter_with_only_moments_passes():
    assert check_adapter(Auto(), replications=40) is None


@pytest.mark.parametrize(
    ("adapter", "failure"),
    [
        (Peeking(), "Causality"),
        (WrongSlopes(), r"Derivatives: those by params\[0\] "),
        (Auto(shift=0.2), "Optimum"),
        (Noisy(), "Seeding"),
        (Mismatched(), "Level"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_faulty_adapters_fail(adapter, failure):
    with pytest.raises(AssertionError, match=failure):
        check_adapter(adapter, replications=40)
