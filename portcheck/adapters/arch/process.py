"""Fit a volatility process to errors, whichever library made them."""

import copy

import numpy as np
from arch import univariate

from portcheck.model.changes import Specification
from portcheck.model.density import ArchDensity, Density
from portcheck.numerics import Array
from portcheck.parallel import silenced_warnings

# In log-likelihood. arch's own tolerance is far finer than a choice between models needs.
_TOLERANCE = 1e-3


def fitted_process(
    errors: Array, spec: Specification, power: float, density: Density
) -> tuple[Array, tuple[float, ...]]:
    """Fit a process with the orders of `spec`, whose GARCH recursion has this `power`.

    Return its conditional standard deviations, and the shape parameters of the density.
    """
    orders = {"p": spec.arch, "o": spec.asymmetric, "q": spec.garch}
    process: univariate.volatility.VolatilityProcess
    if spec.volatility == "EGARCH":
        process = univariate.EGARCH(**orders)
    elif spec.volatility == "APARCH":
        process = univariate.APARCH(max(spec.arch, spec.asymmetric), spec.asymmetric, spec.garch)
    else:
        process = univariate.GARCH(**orders, power=power)
    unit = np.sqrt(np.mean(np.square(errors)))
    distribution = copy.deepcopy(density.distribution) if isinstance(density, ArchDensity) else None
    model = univariate.ZeroMean(
        errors / unit, volatility=process, distribution=distribution, rescale=False
    )
    with silenced_warnings():  # a search that stops short has a small rise, and is passed over
        fit = model.fit(disp="off", show_warning=False, tol=_TOLERANCE)
    shape = np.asarray(fit.params)[model.volatility.num_params :]
    return unit * np.asarray(fit.conditional_volatility), tuple(shape.tolist())
