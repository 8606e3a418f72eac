"""Series and comparisons that the tests of the adapters share."""

from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose

import portcheck as pc
from benchmarks import processes
from portcheck.model.adapter import moved, residuals_of

N = 240
_rng = np.random.default_rng(7)
NOISE = _rng.standard_normal(N)
X = _rng.standard_normal((N, 2))
ARMA = processes.arma(_rng, N, [0.6], [0.3]) + 5
LEVEL = 20 + 0.5 * _rng.standard_normal(N).cumsum() + _rng.standard_normal(N)
SEASONAL = LEVEL + np.tile([3, -1, 0, -2], N // 4)
RETURNS = processes.garch(_rng, 600, 0.1, 0.15, 0.1, 0.7)


def with_gaps(y, *rows):
    y = np.array(y, dtype=float)
    y[list(rows)] = np.nan
    return y


def pvalues(fit, **options):
    return np.array([result.pvalue for result in pc.diagnose(fit, **options)])


def assert_same_answer(fit, copied, tolerance=1e-8, **options):
    assert pc.adapt(fit).nobs == pc.adapt(copied).nobs
    assert_allclose(pvalues(fit, **options), pvalues(copied, **options), atol=tolerance)


def notes(fit):
    return " ".join(pc.diagnose(fit)["mean"].notes)


def assert_conforms(fit, replications=0):
    """Run the public checks, and recover the shocks from a simulated series."""
    model = pc.adapt(fit)
    pc.testing.check_adapter(model, replications=replications)
    shocks = np.random.default_rng(0).standard_normal(model.endog.shape)
    y = model.simulate(shocks)
    assert np.array_equal(np.isnan(y), np.isnan(model.endog))
    assert_allclose(moved(model, y).std_residuals, shocks[residuals_of(model).rows], atol=1e-6)


def assert_same_results(first, second):
    """Compare results field by field, as two routes to a float may differ in its last bits."""
    for one, other in zip(first, second, strict=True):
        numbers = {"statistic": other.statistic, "pvalue": other.pvalue}
        assert_allclose([one.statistic, one.pvalue], list(numbers.values()), rtol=1e-9)
        assert replace(one, **numbers, std_error=other.std_error) == other
