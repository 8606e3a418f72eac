"""The null of a sum of influence terms, against every pattern of signs and against closed forms."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import portcheck as pc
from portcheck.numerics.looks.sums import Sums, combine, product_excess


def from_terms(terms, total):
    return Sums(np.asarray(total), terms @ terms.swapaxes(-1, -2), lambda: [(terms, terms**2)])


def gamma_tail(x, values):
    return stats.pearson3.sf(x, stats.skew(values), values.mean(), values.std())


def test_the_cumulants_are_those_over_every_pattern_of_signs():
    terms = np.random.default_rng(0).standard_t(4, (3, 12))
    weights, total = np.array([1.0, 0.6, 0.2]), np.array([6.0, -3.0, 2.0])
    squares = np.square(np.array(list(product([-1, 1], repeat=12))) @ terms.T)
    sums = from_terms(terms, total)
    statistic, pvalue = sums.together(weights)
    assert pvalue == pytest.approx(gamma_tail(statistic, squares @ weights), rel=1e-9)
    assert sums.alone(1)[1] == pytest.approx(gamma_tail(9.0, squares[:, 1]), rel=1e-9)


@pytest.mark.parametrize("x", [20.0, 60.0, 400.0])
def test_the_far_tail_of_a_long_series_is_the_weighted_chi_square(x):
    weights = np.arange(10, 0, -1) / 10
    sums = Sums(np.sqrt(np.eye(10)[0] * x), np.eye(10))
    assert sums.together(weights)[1] == pytest.approx(pc.weighted_chi2_sf(x, weights), rel=1e-4)


def test_a_column_that_the_fit_fixes_has_no_pvalue():
    assert np.isnan(Sums(np.zeros(2), np.diag([0.0, 1.0])).alone(0)[1])


def test_the_excess_is_that_of_independent_products():
    values = stats.zscore([0.0, 0, 0, 0, 0, 1])
    products = np.outer(values, values).ravel()
    support, chances = np.zeros(1), np.ones(1)
    distinct, counts = np.unique(products, return_counts=True)
    for _ in values:
        support = np.add.outer(support, distinct).ravel()
        chances = np.outer(chances, counts / counts.sum()).ravel()
    centred = support**2 / len(values) - 1
    expected = chances @ centred**2 - 2, chances @ centred**3 - 8
    assert product_excess(values, values) == pytest.approx(expected)


def test_cauchys_rule_is_exact_for_independent_or_equal_pvalues():
    pvalues = np.random.default_rng(0).random((200_000, 3))
    assert np.mean(combine(pvalues, np.array([3.0, 1, 1])) < 0.01) == pytest.approx(0.01, abs=1e-3)
    assert combine(np.full(3, 0.03), np.array([3.0, 1, 1])) == pytest.approx(0.03)


@settings(derandomize=True, deadline=None)
@given(st.floats(1e-200, 1e-4), st.floats(0, 1))
def test_no_look_can_veto_another_and_an_absorbed_one_drops_out(small, other):
    assert combine(np.array([small, other]), np.ones(2)) < 2.01 * small
    assert combine(np.array([small, np.nan]), np.ones(2)) == small
