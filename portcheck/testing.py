"""Conformance checks for subclasses of `Statistic` and `ModelAdapter`, to call from tests."""

import copy
import dataclasses
import pickle
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np
from arch import arch_model
from joblib import wrap_non_picklable_objects
from scipy import signal, stats
from statsmodels.tsa.arima.model import ARIMA

from portcheck.adapters.registry import adapt
from portcheck.adapters.residuals import ResidualAdapter
from portcheck.diagnosis.diagnose import diagnose
from portcheck.errors import PortcheckError, RefitError
from portcheck.model.adapter import ModelAdapter
from portcheck.numerics import Array
from portcheck.numerics.equations import distance_from_optimum
from portcheck.numerics.garch_fit import garch_errors
from portcheck.options import whole_number
from portcheck.statistics.core.statistic import Statistic

__all__ = ["check_adapter", "check_statistic"]

_T = TypeVar("_T")
_NOBS = 500
_DRAWS = 19
# A level check fails when its count would have a chance below _STRICTNESS at a level of _LEVEL.
_LEVEL, _STRICTNESS = 0.06, 1e-3


def check_statistic(statistic: Statistic | type[Statistic], *, replications: int = 200) -> None:
    """Check that a statistic behaves as the built-in ones do.

    It runs on the first of these to which it applies: white noise, an AR(1) fit, a GARCH(1,1)
    fit, and white noise in two columns. It must not depend on the units of the data, change
    itself or the model, or vary between runs with one seed; it must survive pickling; and its
    p-value must hold the 5% level.

    Parameters
    ----------
    statistic : Statistic or its class
        The statistic, with the null to check. A null that resamples is cut to 19 draws.
    replications : int, optional
        The number of correct models in the check of the level; 0 skips that check.

    Raises
    ------
    AssertionError
        At the first check that fails, saying which.

    Examples
    --------
    >>> import portcheck as pc
    >>> pc.testing.check_statistic(pc.LjungBox(5))
    >>> pc.testing.check_statistic(pc.LjungBox(5, null=pc.ChiSquare(df=1)))
    Traceback (most recent call last):
    AssertionError: Level: ... of 200 correct models were rejected at 5%.
    """
    replications = whole_number("replications", replications, 0)
    test = statistic() if isinstance(statistic, type) else statistic
    if not isinstance(test, Statistic):
        raise TypeError(f"check_statistic takes a Statistic, not {type(test).__name__}.")
    state = _dumps(vars(test))
    sample = _first_applicable(test)
    model = sample(0, 1.0)
    before = model.endog.copy(), model.params.copy()

    def outcome(test: Statistic, model: ModelAdapter, seed: int = 0) -> tuple[float, float]:
        result = _seeded(test, model, seed).test(model)
        return result.statistic, result.pvalue

    first = outcome(test, model)
    _require(np.isfinite(first[0]), f"Value: the statistic is {first[0]} on a correct model.")
    _require(outcome(test, model) == first, "Seeding: two runs with one seed differ.")
    _require(_dumps(vars(test)) == state, "Reuse: running the test changed the statistic.")
    _require_unchanged(model, before)
    _require(outcome(_copied(test), model) == first, "Pickling: a copy gives another result.")
    # A library's optimiser stops at a slightly different place in other units.
    scale, tolerance = (7.0, 0.03) if len(model.params) else (1000.0, 1e-6)
    _require(
        np.isclose(outcome(test, sample(0, scale))[0], first[0], tolerance, tolerance / 10),
        "Invariance: the statistic changes with the units of the data. Use std_residuals.",
    )
    _require_level(outcome(test, sample(seed, 1.0), seed)[1] for seed in range(replications))


def check_adapter(adapter: Any, *, replications: int = 100) -> None:
    """Check that an adapter behaves as the built-in ones do.

    Its arrays must have the right shapes; its mean and variance must use earlier rows alone; its
    derivatives must match finite differences; its parameters must solve its estimating
    equations; it must survive pickling; a simulation must repeat for equal shocks; and on series
    that it simulates and refits, the default questions must hold the 5% level.

    Parameters
    ----------
    adapter : ModelAdapter or fitted model
        An adapter around a good fit of a few hundred observations.
    replications : int, optional
        The number of refits in the check of the level; 0 skips that check.

    Raises
    ------
    AssertionError
        At the first check that fails, saying which.

    Examples
    --------
    >>> import numpy as np
    >>> import portcheck as pc
    >>> class Mean(pc.ModelAdapter):
    ...     def moments(self, params, y):
    ...         return params[0], params[1]
    >>> y = np.random.default_rng(0).standard_normal(300)
    >>> pc.testing.check_adapter(Mean(y, [y.mean(), y.var()]), replications=20)
    """
    replications = whole_number("replications", replications, 0)
    model = adapt(adapter)
    before = model.endog.copy(), model.params.copy()
    _check_shapes(model)
    if model._dimension == 1:
        _check_causality(model)
        _check_derivatives(model)
    _require(
        model._estimation is None or distance_from_optimum(model._equations, model._at_bounds) < 1,
        "Optimum: the score does not sum to zero, so the parameters are not the estimates that "
        "the tests allow for.",
    )
    own, copied = ([row.pvalue for row in diagnose(m)] for m in (model, _copied(model)._replace()))
    _require(np.allclose(own, copied, 1e-6, 0), "Pickling: a copy gives other p-values.")
    shocks = _shocks(model, 0)
    y = model.simulate(shocks)
    _require(
        np.array_equal(y, model.simulate(shocks), equal_nan=True),
        "Seeding: simulate() gives two series for the same shocks.",
    )
    refitted = model.refit(y)
    _require(refitted.nobs == model.nobs, "Simulation: a refit tests other rows than the fit.")
    _require_level(_verdicts(model, replications))
    _require_unchanged(model, before)


def _require(condition: Any, failure: str) -> None:
    if not condition:
        raise AssertionError(failure)


def _require_unchanged(model: ModelAdapter, before: tuple[Array, Array]) -> None:
    pairs = zip((model.endog, model.params), before, strict=True)
    same = all(np.array_equal(now, then, equal_nan=True) for now, then in pairs)
    _require(same, "Inputs: the model's series or parameters were changed.")


def _require_level(pvalues: Iterable[float]) -> None:
    values = np.fromiter(pvalues, float)
    count, low, lower_half = len(values), np.sum(values <= 0.05), np.sum(values <= 0.5)
    _require(
        stats.binom.sf(low - 1, count, _LEVEL) > _STRICTNESS,
        f"Level: {low} of {count} correct models were rejected at 5%.",
    )
    _require(
        stats.binom.cdf(lower_half, count, 0.2) > _STRICTNESS,
        f"Level: only {lower_half} of {count} p-values of correct models were below one half.",
    )


def _dumps(value: Any) -> bytes:
    """Pickle as joblib does for its workers, which allows classes defined inside functions."""
    try:
        return pickle.dumps(wrap_non_picklable_objects(value, keep_wrapper=False))
    except (pickle.PicklingError, TypeError) as error:
        raise AssertionError(f"Pickling: {error}") from error


def _copied(value: _T) -> _T:
    return pickle.loads(_dumps(value))


def _seeded(test: Statistic, model: ModelAdapter, seed: int) -> Statistic:
    """Give a null that resamples a seed and few draws."""
    null: Any = test.null or test.bind(model).default_null(model)
    if not (dataclasses.is_dataclass(null) and {"draws", "rng"} <= vars(null).keys()):
        return test
    copied = copy.copy(test)
    object.__setattr__(copied, "null", dataclasses.replace(null, draws=_DRAWS, rng=seed))  # type: ignore[type-var]
    return copied


def _noise(seed: int, scale: float, columns: Sequence[int] = ()) -> Array:
    return scale * np.random.default_rng([1, seed]).standard_normal((_NOBS, *columns))


@cache
def _autoregression(seed: int, scale: float) -> Any:
    y = signal.lfilter([1.0], [1.0, -0.5], _noise(seed, scale))
    return ARIMA(y, order=(1, 0, 0), trend="n").fit()


@cache
def _garch(seed: int, scale: float) -> Any:
    y = scale * garch_errors(np.array([0.1, 0.2, 0.7]), (1, 0, 1), _noise(seed, 1.0), 1.0)
    return arch_model(y, mean="zero", rescale=False).fit(disp="off")


def _first_applicable(test: Statistic) -> Callable[[int, float], ModelAdapter]:
    """Return a maker of correct models, from a seed and a scale, on which the test runs."""
    makers: list[Callable[[int, float], Any]] = [
        _noise,
        _autoregression,
        _garch,
        lambda seed, scale: ResidualAdapter(_noise(seed, scale, [2])),
    ]
    reasons = []
    for maker in makers:

        def sample(seed: int, scale: float, maker: Any = maker) -> ModelAdapter:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the libraries' own, on fits that nobody sees
                return adapt(maker(seed, scale))

        try:
            model = sample(0, 1.0)
            _seeded(test, model, 0).test(model)
        except PortcheckError as error:
            reasons.append(str(error))
        else:
            return sample
    raise AssertionError(f"Value: it ran on none of the sample models. {' '.join(reasons)}")


def _check_shapes(model: ModelAdapter) -> None:
    rows, count = model.nobs, len(model.params)
    expected: dict[str, tuple[int, ...]] = {"score": (rows, count), "hessian": (count, count)}
    if model._dimension == 1:
        expected |= dict.fromkeys(["residuals", "std_residuals", "variance"], (rows,))
        expected |= dict.fromkeys(["mean_derivatives", "variance_derivatives"], (rows, count))
    for name, shape in expected.items():
        array = getattr(model, name)
        _require(array.shape == shape, f"Shapes: {name} is {array.shape}, and should be {shape}.")
        _require(np.isfinite(array).all(), f"Shapes: {name} is not finite.")


def _check_causality(model: ModelAdapter) -> None:
    """Move one value. Its own mean and variance must move no more than the row before."""
    place = 3 * model.nobs // 4
    deviation = np.sqrt(model.variance[place])
    y = model.endog.copy()
    y[np.arange(len(y))[model._rows][place]] += deviation / 2
    mean, variance = model._replace(endog=y)._tested_moments(model.params)
    fitted = model.endog[model._rows] - model.residuals
    moves = (mean - fitted) / deviation, np.log(variance / model.variance)
    _require(
        all(abs(move[place] - move[place - 1]) < 1e-3 for move in moves),
        "Causality: the mean or variance of a row depends on that row's own value.",
    )


def _check_derivatives(model: ModelAdapter) -> None:
    numerical = ModelAdapter.derivatives(model, model.params)
    units = np.sqrt(model.variance)[:, None], model.variance[:, None]
    truth = np.vstack(
        [slopes[model._rows] / unit for slopes, unit in zip(numerical, units, strict=True)]
    )
    own = np.vstack([model.mean_derivatives / units[0], model.variance_derivatives / units[1]])
    wrong = np.linalg.norm(own - truth, axis=0) > 2e-3 * np.linalg.norm(truth, axis=0) + 1e-9
    names = ", ".join(name for name, bad in zip(model.param_names, wrong, strict=True) if bad)
    _require(not wrong.any(), f"Derivatives: those by {names} differ from finite differences.")


def _shocks(model: ModelAdapter, seed: int) -> Array:
    rng = np.random.default_rng([2, seed])
    return model.traits.density.sample(rng, model.endog.size, model._shape).reshape(
        model.endog.shape
    )


def _verdicts(model: ModelAdapter, replications: int) -> list[float]:
    """Return the p-value of each question in turn; of the mean alone if errors may cluster."""
    pvalues = []
    for seed in range(replications):
        try:
            results = list(diagnose(model.refit(model.simulate(_shocks(model, seed)))))
        except RefitError:
            continue  # counted below
        pvalues.append(results[seed % len(results) if model.traits.errors == "iid" else 0].pvalue)
    _require(
        len(pvalues) >= 0.8 * replications,
        f"Simulation: only {len(pvalues)} of {replications} refits succeeded.",
    )
    return pvalues
