"""Requests beyond any real use are refused, and samples that spoil a null get a note."""

import re

import numpy as np
import pytest
from statsmodels.api import OLS
from statsmodels.tsa.api import ARIMA, AutoReg

import portcheck as pc
from benchmarks import processes
from portcheck.statistics.catalogue import all_tests


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


LONG = pc.adapt(noise(200_000))
SUMS = (pc.BoxPierce, pc.LjungBox, pc.WeightedBoxPierce, pc.WeightedLjungBox, pc.McLeodLi)
SUMS += (pc.CrossPortmanteau, pc.WeightedLiMak, pc.EscancianoLobato, pc.Hosking, pc.LiMcLeod)
COSTLY = [
    test for test in all_tests(99_000) if hasattr(test, "lags") and not isinstance(test, SUMS)
]
COSTLY += [pc.WongLing(99_000, form="published"), pc.LjungBox(99_000, null=pc.WeightedChiSquare())]


@pytest.mark.parametrize("test", COSTLY, ids=lambda test: test.name)
def test_too_many_lags_are_refused_with_a_number_that_real_use_stays_below(test):
    with pytest.raises(pc.PortcheckError, match="too many") as refusal:
        test.test(LONG)
    assert int(re.search(r"at most (\d+) lags", str(refusal.value))[1]) >= 120


def test_plain_sums_have_no_limit_but_the_sample():
    assert 0 < pc.LjungBox(99_000).test(LONG).pvalue < 1


def test_many_series_get_remedies_that_work():
    columns = noise(300, 70)
    with pytest.raises(pc.PortcheckError, match=r"Use null=ChiSquare\(\).*diagnose_many"):
        pc.Hosking(2, null=pc.WeightedChiSquare()).test(columns)
    assert 0 < pc.Hosking(2, null=pc.ChiSquare()).test(columns).pvalue < 1


@pytest.mark.parametrize(
    ("run", "remedy"),
    [
        (lambda: pc.MonteCarlo(10**9), "draws=9999"),
        (lambda: pc.RandomWeighting(10**9), "draws=9999"),
        (lambda: pc.LjungBox(1000, null=pc.RandomWeighting(10**6)).test(LONG), "50,000 draws"),
        (lambda: pc.LjungBox().by_lag(LONG, 199_990), "List fewer"),
        (lambda: pc.LjungBox().by_lag(LONG, range(1, 10**12)), "List fewer"),
        (lambda: pc.HongSpectral(bandwidth=1e300).test(LONG), "leave it out"),
        (lambda: pc.GoodnessOfFit(bins=10**9).test(ARIMA(noise(100)).fit()), "at most 20"),
    ],
)
def test_other_limits(run, remedy):
    with pytest.raises(pc.PortcheckError, match=remedy):
        run()


def fourier(pairs, n):
    angles = np.outer(np.arange(n), np.arange(1, pairs + 1)) * 2 * np.pi / 52
    return OLS(noise(n), np.column_stack([np.ones(n), np.cos(angles), np.sin(angles)])).fit()


HITS = 1.0 * (noise(1000) > 2.33)
CLUSTERED = processes.garch(np.random.default_rng(0), 1000, 0.05, 0.15, 0.0, 0.8)


@pytest.mark.parametrize(
    ("test", "make", "note"),
    [
        (pc.LjungBox(), lambda: AutoReg(noise(208), 1, seasonal=True, period=52).fit(), "52 regr"),
        (pc.WeightedMonti(), lambda: fourier(13, 208), "27 regr"),
        (pc.HongSpectral(), lambda: fourier(13, 208), "27 regr"),
        (pc.LjungBox(), lambda: HITS, "Rare events"),
        (pc.McLeodLi(), lambda: HITS, "Rare events"),
        (pc.LjungBox(transform=lambda x: x > 2.33), lambda: noise(1000), "Rare events"),
        (pc.CrossPortmanteau(transforms=("abs", "level")), lambda: CLUSTERED, "clusters"),
        (pc.LjungBox(40), lambda: noise(100), "a quarter"),
    ],
)
def test_a_null_that_fails_gets_a_note_which_monte_carlo_does_not(test, make, note):
    fit = make()
    assert any(note in each for each in test.test(fit).notes)
    object.__setattr__(test, "null", pc.MonteCarlo(3, rng=0))
    assert not any(note in each for each in test.test(fit).notes)


@pytest.mark.parametrize(
    "make",
    [
        lambda: noise(50),
        lambda: 1.0 * (noise(1000) > 1.64),
        lambda: np.random.default_rng(0).standard_t(5, 500),
        lambda: fourier(2, 208),
        lambda: OLS(noise(100), np.random.default_rng(1).standard_normal((100, 20))).fit(),
        lambda: AutoReg(noise(360), 2, seasonal=True, period=12).fit(),
        lambda: AutoReg(noise(100), 1, seasonal=True, period=4, trend="ct").fit(),
    ],
)
def test_ordinary_use_gets_no_note(make):
    tests = [pc.LjungBox(10), pc.McLeodLi(10), pc.CrossPortmanteau(10, transforms=("abs", "level"))]
    assert [result.notes for result in pc.diagnose(make(), tests=tests)] == [()] * 3
