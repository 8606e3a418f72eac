import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import portcheck as pc
from tests.support.reference import DATA

CASES = json.loads((DATA / "tails.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=[case["case"] for case in CASES])
def test_matches_mpmath(case):
    assert pc.weighted_chi2_sf(case["x"], case["weights"]) == pytest.approx(case["tail"], 1e-12, 0)


@pytest.mark.parametrize("count", [1, 2, 3, 10, 200, 4000])
def test_equal_weights_give_the_chi_square(count):
    tails = np.array([1 - 1e-9, 0.999, 0.6, 0.5, 0.3, 0.05, 1e-6, 1e-40, 1e-290])
    found = pc.weighted_chi2_sf(3 * stats.chi2.isf(tails, count), np.full(count, 3.0))
    np.testing.assert_allclose(found, tails, rtol=1e-10)


@pytest.mark.parametrize("x", [1e-4, 0.5, 2.002, 9.0, 300.0])
@pytest.mark.parametrize("small", [0.5, 1e-3, 1e-9])
def test_paired_weights_give_a_sum_of_exponentials(x, small):
    exact = (np.exp(-x / 2) - small * np.exp(-x / (2 * small))) / (1 - small)
    assert pc.weighted_chi2_sf(x, [1, 1, small, small]) == pytest.approx(exact, 1e-10, 0)


@pytest.mark.parametrize("small", [1e-4, 2e-3, 0.02])
@pytest.mark.parametrize("ratio", [1.2, 2.0, 20.0])
def test_one_weight_above_many_small_ones(small, ratio):
    count = 2000
    x = ratio * (2 + small * count)
    # Given the small part, the large pair is exponential; the rest is a tilted chi-square.
    edge = x / small
    tilted = (1 - small) ** (-count / 2) * stats.chi2.cdf(edge * (1 - small), count)
    exact = stats.chi2.sf(edge, count) + np.exp(-x / 2) * tilted
    assert pc.weighted_chi2_sf(x, [1, 1] + [small] * count) == pytest.approx(exact, 1e-9, 0)


def test_edges():
    found = pc.weighted_chi2_sf([[-np.inf, -1, 0], [1e5, 1e300, np.inf]], [1, 0, 0.5])
    assert found.tolist() == [[1, 1, 1], [0, 0, 0]]


@pytest.mark.parametrize(
    ("x", "weights"), [(1, []), (1, [0]), (1, [1, -1]), (1, [np.nan]), (1, [[1]]), (np.nan, [1])]
)
def test_bad_input(x, weights):
    with pytest.raises(pc.PortcheckError):
        pc.weighted_chi2_sf(x, weights)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.lists(st.floats(1e-12, 1e6), min_size=1, max_size=40), st.floats(1e-9, 80))
def test_lies_between_its_bounds_and_falls(weights, ratio):
    x, largest = ratio * max(weights), max(weights)
    tail = pc.weighted_chi2_sf(x, weights)
    assert stats.chi2.sf(x / largest, 1) * (1 - 1e-10) <= tail <= 1
    assert tail <= stats.chi2.sf(x / largest, len(weights)) * (1 + 1e-10)
    assert pc.weighted_chi2_sf(1.1 * x, weights) <= tail + 1e-14
