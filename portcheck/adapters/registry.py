"""Pick the adapter for a fitted model, and give results classes their `diagnose` method."""

from collections.abc import Callable
from typing import Any

from arch.univariate.base import ARCHModel, ARCHModelFixedResult
from statsmodels.base.model import Model
from statsmodels.tsa.statespace.sarimax import SARIMAXResults, SARIMAXResultsWrapper

from portcheck.adapters.arch_models import ArchAdapter
from portcheck.adapters.base import ModelAdapter
from portcheck.adapters.residuals import ResidualAdapter
from portcheck.adapters.statespace import StateSpaceAdapter
from portcheck.errors import PortcheckError

_FACTORIES: dict[type, Callable[[Any], ModelAdapter]] = {
    SARIMAXResults: StateSpaceAdapter,
    ARCHModelFixedResult: ArchAdapter,
}
# A method on a results class shows in dir(), but gets the inner object; statsmodels 0.14 records
# how a model was estimated on the wrapper alone. So both classes get the method.
RESULTS_CLASSES = (*_FACTORIES, SARIMAXResultsWrapper)


def register_adapter(fit_class: type, factory: Callable[[Any], ModelAdapter]) -> None:
    """Teach `adapt`, and so every test, a new kind of fitted model.

    Parameters
    ----------
    fit_class : type
        The class of the fitted objects. It covers subclasses; the most specific class wins.
    factory : callable
        Takes a fitted object and returns a `ModelAdapter`. It may be the adapter's class.

    Examples
    --------
    >>> import numpy as np
    >>> import portcheck as pc
    >>> class NaiveFit:
    ...     def __init__(self, y):
    ...         self.errors = np.diff(y)
    >>> pc.register_adapter(NaiveFit, lambda fit: pc.ResidualAdapter(fit.errors))
    >>> pc.adapt(NaiveFit(np.random.default_rng(0).standard_normal(100).cumsum())).nobs
    99
    """
    if not isinstance(fit_class, type) or not callable(factory):
        raise TypeError("register_adapter takes a class, then a function that returns an adapter.")
    _FACTORIES[fit_class] = factory


def adapt(fit: Any) -> ModelAdapter:
    """Wrap a fitted model, or a bare series, in its adapter. The fit is never changed.

    Parameters
    ----------
    fit : object
        A statsmodels or arch result, a series to test as white noise, or an adapter.

    Returns
    -------
    ModelAdapter
        Its residuals, variance, derivatives, score and Hessian.

    Examples
    --------
    >>> import numpy as np
    >>> import portcheck as pc
    >>> from statsmodels.tsa.arima.model import ARIMA
    >>> y = np.random.default_rng(0).standard_normal(200).cumsum()
    >>> model = pc.adapt(ARIMA(y, order=(1, 1, 0)).fit())
    >>> model.nobs, model.startup, model.fitdf, model.score.shape
    (199, 1, 1, (199, 2))
    """
    if isinstance(fit, ModelAdapter):
        return fit
    for candidate in (fit, getattr(fit, "_results", None)):  # statsmodels wraps its results
        for ancestor in type(candidate).__mro__:
            if ancestor in _FACTORIES:
                return _FACTORIES[ancestor](fit)
    if isinstance(fit, Model | ARCHModel):
        raise PortcheckError(
            f"This {type(fit).__name__} model has not been fitted. Pass the result of its fit()."
        )
    if isinstance(fit, list | tuple | range) or hasattr(fit, "__array__"):
        return ResidualAdapter(fit)
    raise TypeError(
        f"portcheck has no adapter for {type(fit).__name__}. Pass a statsmodels or arch result or "
        "a series, wrap residuals in ResidualAdapter, or add an adapter with register_adapter."
    )
