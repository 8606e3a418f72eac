import numpy as np
import pytest
from arch.univariate import GARCH

from portcheck.numerics.garch_fit import Sample, garch_errors, garch_likelihood


@pytest.mark.parametrize(
    ("order", "params"),
    [((1, 0, 0), [0.2, 0.4]), ((1, 1, 1), [0.1, 0.05, 0.1, 0.8]), ((2, 1, 2), [0.1] * 6)],
)
def test_simulation_equals_arch_once_the_start_has_faded(order, params):
    shocks = np.random.default_rng(0).standard_normal(500)
    expected = GARCH(*order).simulate(params, 200, lambda size: shocks, burn=300)[0]
    assert garch_errors(np.array(params), order, shocks, 1.0)[300:] == pytest.approx(expected)


def logistic(eta, shape):
    z = eta / shape[0]
    slope = np.tanh(z / 2) / shape[0]
    return -2 * np.log(np.cosh(z / 2)), slope, (slope * z)[:, None]


@pytest.mark.parametrize(("density", "shape"), [(None, []), (logistic, [0.6])])
def test_gradient_equals_finite_differences(density, shape):
    rng = np.random.default_rng(1)
    sample = Sample(
        rng.standard_normal((1, 200)), rng.standard_normal((1, 2, 200)), np.array([1.2])
    )
    params = np.array([0.1, -0.1, 0.1, 0.05, 0.1, 0.8, *shape])

    def value(at):
        return garch_likelihood(at[None], sample, (1, 1, 1), density)[0].value[0]

    expected = [(value(params + s) - value(params - s)) / 2e-6 for s in 1e-6 * np.eye(len(params))]
    gradient = garch_likelihood(params[None], sample, (1, 1, 1), density)[0].gradient[0]
    assert gradient == pytest.approx(expected, abs=1e-5)
