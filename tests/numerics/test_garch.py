import numpy as np
import pytest
from arch.univariate import GARCH

from portcheck.numerics.garch import garch_derivatives, garch_variance

CASES = [
    ((1, 0, 0), [0.2, 0.4]),
    ((1, 0, 1), [0.1, 0.1, 0.8]),
    ((0, 1, 1), [0.1, 0.2, 0.8]),
    ((2, 2, 2), [0.1, 0.05, 0.03, 0.1, 0.02, 0.5, 0.2]),
]


@pytest.mark.parametrize(("order", "params"), CASES)
def test_variance_equals_arch(order, params):
    resid = np.random.default_rng(0).standard_normal(200)
    process = GARCH(*order)
    expected = process.compute_variance(
        np.array(params), resid, np.empty(200), 1.3, process.variance_bounds(resid)
    )
    assert garch_variance(np.array(params), resid, order, 1.3) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("means", [0, 2])
@pytest.mark.parametrize(("order", "params"), CASES)
def test_derivatives_equal_finite_differences(order, params, means):
    rng = np.random.default_rng(1)
    y, design = rng.standard_normal(200), rng.standard_normal((200, means))
    theta = np.concatenate([np.full(means, 0.1), params])

    def variance(at):
        return garch_variance(at[means:], y - design @ at[:means], order, 1.3)

    steps = 1e-6 * np.eye(len(theta))
    expected = np.column_stack([(variance(theta + s) - variance(theta - s)) / 2e-6 for s in steps])
    got = garch_derivatives(theta[means:], y - design @ theta[:means], -design, order, 1.3)
    assert got[0] == pytest.approx(variance(theta))
    assert got[1] == pytest.approx(expected, abs=1e-6)
