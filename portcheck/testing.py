"""Conformance checks for subclasses of statistics, nulls and adapters, to call from tests."""

import copy
import dataclasses
import pickle
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np
from arch import arch_model
from joblib import wrap_non_picklable_objects
from scipy import signal, stats
from statsmodels.tsa.arima.model import ARIMA

from portcheck.adapters.registry import adapt
from portcheck.adapters.residuals import ResidualAdapter
from portcheck.diagnosis.diagnose import diagnose
from portcheck.errors import OptionError, PortcheckError
from portcheck.looks.look import Look
from portcheck.model.adapter import ModelAdapter, moved, residuals_of
from portcheck.model.batch import accelerated, refit_many
from portcheck.nulls.base import NullDistribution
from portcheck.nulls.random_weighting import RandomWeighting
from portcheck.numerics import Array
from portcheck.numerics.equations import distance_from_optimum
from portcheck.numerics.garch_fit import garch_errors
from portcheck.numerics.transforms import transform_kind, transform_name
from portcheck.options import whole_number
from portcheck.parallel import silenced_warnings
from portcheck.statistics.core.statistic import Statistic, run_tests
from portcheck.statistics.sums import LjungBox

__all__ = ["check_adapter", "check_null", "check_statistic"]

_T = TypeVar("_T")
# Makes correct models, one for each seed, in some units.
_Sample = Callable[[Iterable[int], float], list[ModelAdapter]]
_NOBS = 500
_DRAWS = 19
# A level check fails when its count would have a chance below _STRICTNESS at a level of _LEVEL.
_LEVEL, _STRICTNESS = 0.06, 1e-3


def check_statistic(statistic: Statistic | type[Statistic], *, replications: int = 200) -> None:
    """Check that a statistic behaves as the built-in ones do.

    It runs on each of these to which it applies: white noise, an AR(1) fit, a GARCH(1,1) fit, and
    white noise in two columns. It must not depend on the units of the data, change itself or the
    model, or vary between runs with one seed; it must survive pickling; a transform must act on
    each residual alone, or give ranks; and its p-value must hold the 5% level. After the first
    model, a result that carries a note is left out of the level. A `Look` must also use earlier
    rows alone, and join the default report.

    Parameters
    ----------
    statistic : Statistic or its class
        The statistic, with the null to check. `MonteCarlo` is cut to 19 draws.
    replications : int, optional
        The number of correct models of each kind in the check of the level; 0 skips that check.

    Raises
    ------
    AssertionError
        At the first check that fails, saying which, and on what model.

    Examples
    --------
    >>> import portcheck as pc
    >>> pc.testing.check_statistic(pc.LjungBox(5))
    >>> pc.testing.check_statistic(pc.LjungBox(5, null=pc.ChiSquare(df=1)))
    Traceback (most recent call last):
    AssertionError: Level: ... of 200 correct models were rejected at 5%. (On white noise.)
    """
    test = statistic() if isinstance(statistic, type) else statistic
    if not isinstance(test, Statistic):
        raise TypeError(f"check_statistic takes a Statistic, not {type(test).__name__}.")
    replications, state = whole_number("replications", replications, 0), _dumps(vars(test))
    for index, (name, sample) in enumerate(_applicable(test)):
        try:
            _check_one_fit(test, sample, state)
            models = enumerate(sample(range(replications), 1.0))
            results = (run_tests([_seeded(test, m, seed)], m)[0] for seed, m in models)
            _require_level(r.pvalue for r in results if not (r.reason or (index and r.notes)))
        except AssertionError as failure:
            raise AssertionError(f"{failure} (On {name}.)") from None
        state = _dumps(vars(test))  # making copies leaves caches on classes, which pickle too


def check_null(
    null: NullDistribution | type[NullDistribution],
    statistic: Statistic | None = None,
    *,
    replications: int = 200,
) -> None:
    """Check that a null distribution behaves as the built-in ones do.

    It serves a statistic through every check of `check_statistic`. Its p-values must also be
    probabilities, which fall as the statistic grows.

    Parameters
    ----------
    null : NullDistribution or its class
        The null. One with the fields ``draws`` and ``rng`` is given seeds and few draws.
    statistic : Statistic, optional
        A statistic that the null is meant for; by default ``LjungBox(5)``.
    replications : int, optional
        The number of correct models of each kind in the check of the level; 0 skips that check.

    Raises
    ------
    AssertionError
        At the first check that fails, saying which, and on what model.

    Examples
    --------
    >>> import portcheck as pc
    >>> pc.testing.check_null(pc.Gamma(), pc.WeightedLjungBox(10), replications=50)
    """
    null = null() if isinstance(null, type) else null
    statistic = LjungBox(5) if statistic is None else statistic
    if not (isinstance(null, NullDistribution) and isinstance(statistic, Statistic)):
        raise TypeError("check_null takes a NullDistribution, and then any Statistic.")
    check_statistic(_with_null(statistic, null), replications=replications)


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
    if residuals_of(model).dimension == 1:
        _check_causality(model)
        _check_derivatives(model)
    _require(
        residuals_of(model).estimation is None
        or distance_from_optimum(model._equations, model._at_bounds) < 1,
        "Optimum: the score does not sum to zero, so the parameters are not the estimates that "
        "the tests allow for.",
    )
    own, copied = ([row.pvalue for row in diagnose(m)] for m in (model, moved(_copied(model))))
    _require(np.allclose(own, copied, 1e-6, 0), "Pickling: a copy gives other p-values.")
    shocks = _shocks(model, 0)
    y = model.simulate(shocks)
    _require(
        _close(model.simulate(shocks), y),
        "Seeding: simulate() gives two series for the same shocks.",
    )
    refitted = model.refit(y)
    _require(refitted.nobs == model.nobs, "Simulation: a refit tests other rows than the fit.")
    _require_level(_verdicts(model, replications))
    _require_unchanged(model, before)


def _require(condition: Any, failure: str) -> None:
    if not condition:
        raise AssertionError(failure)


def _close(first: Any, second: Any) -> bool:
    """Compare two runs, which may differ in their last bits once a cache is filled."""
    return bool(np.allclose(first, second, 1e-9, 0, equal_nan=True))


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


def _check_one_fit(test: Statistic, sample: _Sample, state: bytes) -> None:
    (model,), (rescaled,) = sample([0], 1.0), sample([0], 1024.0)
    before = model.endog.copy(), model.params.copy()
    for transform in {each for pair in test._pairs for each in pair}:
        _require(
            transform_kind(transform, model.std_residuals) != "other",
            f"Transform: {transform_name(transform)!r} is not elementwise, as the analytic nulls "
            "assume: its value for one residual depends on the others.",
        )

    def outcome(test: Statistic, model: ModelAdapter) -> tuple[float, float]:
        result = _seeded(test, model, 0).test(model)
        return result.statistic, result.pvalue

    value, pvalue = first = outcome(test, model)
    _require(np.isfinite(value), f"Value: the statistic is {value} on a correct model.")
    _require(_close(outcome(test, model), first), "Seeding: two runs with one seed differ.")
    _require(_dumps(vars(test)) == state, "Reuse: running the test changed it or its null.")
    _require_unchanged(model, before)
    _require(_close(outcome(_copied(test), model), first), "Pickling: a copy gives another result.")
    _require(
        np.isclose(outcome(test, rescaled)[0], value, 1e-3 if len(model.params) else 1e-6, 1e-7),
        "Invariance: the statistic changes with the units of the data. Use std_residuals.",
    )
    if isinstance(test, Look):
        return _check_look(test, model)
    bound = _seeded(test, model, 0).bind(model)
    far = _null_of(bound, model).pvalue(value + 100 * (abs(value) + 1), bound, model)
    _require(
        0 <= far <= pvalue * (1 + 1e-9), "Order: a larger statistic must not get a larger p-value."
    )


def _check_look(look: Look, model: ModelAdapter) -> None:
    """Move one value, which only later regressors may follow; then join the default report."""
    y, row = model.endog.copy(), 3 * model.nobs // 4
    y[row] += 3 * y.std()
    first = row - (len(y) - model.nobs)  # its index among the tested rows
    before, after = (
        np.reshape(np.asarray(look.regressors(each), float), (model.nobs, -1))[
            first - 1 : first + 1
        ]
        for each in (model, moved(model, y))
    )
    # A mean or a scale taken from the whole sample moves every row a little.
    earlier, same = np.nan_to_num(np.abs(after - before)).max(axis=1)
    _require(
        same <= 10 * earlier + 0.1 * np.nanstd(np.asarray(look.regressors(model), float)),
        "Timing: a row of the regressors depends on that row's own value. Lag it.",
    )
    result = diagnose(model, looks=[look])[look.question].looks.get(look.key)
    if result is not None:
        _require(isinstance(look.suggest(model, result), str), "Advice: suggest must return text.")


def _null_of(test: Statistic, model: ModelAdapter) -> Any:
    return test.bind(model).default_null(model) if test.null is None else test.null


def _with_null(test: Statistic, null: NullDistribution) -> Statistic:
    copied = copy.copy(test)
    object.__setattr__(copied, "null", null)
    return copied


def _seeded(test: Statistic, model: ModelAdapter, seed: int) -> Statistic:
    """Give a null that resamples a seed and few draws."""
    null = _null_of(test, model)
    if not {"draws", "rng"} <= getattr(null, "__dataclass_fields__", {}).keys():
        return test
    draws = 100 if isinstance(null, RandomWeighting) else _DRAWS  # it estimates a covariance
    return _with_null(test, dataclasses.replace(null, draws=draws, rng=seed))


def _noise(seed: int, *columns: int) -> Array:
    return np.random.default_rng([1, seed]).standard_normal((_NOBS, *columns))


def _white(columns: list[int], seeds: Iterable[int], scale: float) -> list[ModelAdapter]:
    return [ResidualAdapter(scale * _noise(seed, *columns)) for seed in seeds]


def _series(garch: bool, seed: int) -> Array:
    if garch:
        return garch_errors(np.array([0.1, 0.2, 0.7]), (1, 0, 1), _noise(seed), 1.0)
    return signal.lfilter([1.0], [1.0, -0.5], _noise(seed))


@cache
def _template(garch: bool) -> ModelAdapter:
    y = _series(garch, 0)
    with silenced_warnings():  # the libraries' own, on fits that nobody sees
        if garch:
            return accelerated(adapt(arch_model(y, mean="zero").fit(disp="off")))
        return accelerated(adapt(ARIMA(y, order=(1, 0, 0), trend="n").fit()))


def _fitted(garch: bool, seeds: Iterable[int], scale: float) -> list[ModelAdapter]:
    """Refit from a start in the same units, so that the search takes the same steps in any."""
    template = _template(garch)
    units = np.where(np.isin(template.param_names, ["omega", "sigma2"]), scale**2, 1.0)
    series = [scale * _series(garch, seed) for seed in seeds]
    return list(filter(None, refit_many(moved(template, params=template.params * units), series)))


def _applicable(test: Statistic) -> Iterator[tuple[str, _Sample]]:
    """Yield each kind of correct model on which the test runs."""
    samples: dict[str, _Sample] = {
        "white noise": partial(_white, []),
        "an AR(1) fit": partial(_fitted, False),
        "a GARCH(1,1) fit": partial(_fitted, True),
        "two series": partial(_white, [2]),
    }
    reasons = []
    for name, sample in samples.items():
        (model,) = sample([0], 1.0)
        # Code that was written for one series may fail on two in any of NumPy's ways.
        refusals = (
            (ValueError, TypeError, IndexError)
            if residuals_of(model).dimension > 1
            else PortcheckError
        )
        try:
            _seeded(test, model, 0).test(model)
        except refusals as error:
            _require(not isinstance(error, OptionError), f"Value: {error} (On {name}.)")
            reasons.append(str(error))
        else:
            yield name, sample
    _require(len(reasons) < len(samples), f"Value: it ran on no sample model. {' '.join(reasons)}")


def _check_shapes(model: ModelAdapter) -> None:
    rows, count = model.nobs, len(model.params)
    expected: dict[str, tuple[int, ...]] = {"score": (rows, count), "hessian": (count, count)}
    if residuals_of(model).dimension == 1:
        expected |= dict.fromkeys(["residuals", "std_residuals", "variance"], (rows,))
        expected |= dict.fromkeys(["mean_derivatives", "variance_derivatives"], (rows, count))
    for name, shape in expected.items():
        array = getattr(model, name)
        _require(array.shape == shape, f"Shapes: {name} is {array.shape}, and should be {shape}.")
        _require(np.isfinite(array).all(), f"Shapes: {name} is not finite.")


def _check_causality(model: ModelAdapter) -> None:
    """Move one value. Its own mean and variance must move no more than the row before."""
    index = 3 * model.nobs // 4
    deviation = np.sqrt(model.variance[index])
    y = model.endog.copy()
    y[np.arange(len(y))[residuals_of(model).rows][index]] += deviation / 2
    mean, variance = moved(model, y)._tested_moments(model.params)
    fitted = model.endog[residuals_of(model).rows] - model.residuals
    moves = (mean - fitted) / deviation, np.log(variance / model.variance)
    _require(
        all(abs(move[index] - move[index - 1]) < 1e-3 for move in moves),
        "Causality: the mean or variance of a row depends on that row's own value.",
    )


def _check_derivatives(model: ModelAdapter) -> None:
    numerical = ModelAdapter.derivatives(model, model.params)
    units = np.sqrt(model.variance)[:, None], model.variance[:, None]
    truth = np.vstack(
        [
            jacobian[residuals_of(model).rows] / unit
            for jacobian, unit in zip(numerical, units, strict=True)
        ]
    )
    own = np.vstack([model.mean_derivatives / units[0], model.variance_derivatives / units[1]])
    wrong = np.linalg.norm(own - truth, axis=0) > 2e-3 * np.linalg.norm(truth, axis=0) + 1e-9
    names = ", ".join(name for name, bad in zip(model.param_names, wrong, strict=True) if bad)
    _require(not wrong.any(), f"Derivatives: those by {names} differ from finite differences.")


def _shocks(model: ModelAdapter, seed: int) -> Array:
    rng = np.random.default_rng([2, seed])
    return model.traits.density.sample(rng, model.endog.size, residuals_of(model).shape).reshape(
        model.endog.shape
    )


def _verdicts(model: ModelAdapter, replications: int) -> list[float]:
    """Return the p-value of each question in turn; of the mean alone if errors may cluster."""
    pvalues = []
    for seed in range(replications):
        try:
            results = list(diagnose(model.refit(model.simulate(_shocks(model, seed)))))
        except PortcheckError:
            continue  # counted below
        pvalues.append(results[seed % len(results) if model.traits.errors == "iid" else 0].pvalue)
    _require(
        len(pvalues) >= 0.8 * replications,
        f"Simulation: only {len(pvalues)} of {replications} refits succeeded.",
    )
    return pvalues
