"""Pick the adapter for a fitted model, and give results classes their `diagnose` method."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

from arch.univariate.base import ARCHModel, ARCHModelFixedResult
from statsmodels.base.model import Model, Results
from statsmodels.regression.linear_model import GLSAR, OLS, WLS, RegressionResults
from statsmodels.tsa.ar_model import AutoReg, AutoRegResults
from statsmodels.tsa.ardl import ARDL
from statsmodels.tsa.exponential_smoothing.ets import ETSModel, ETSResults, ETSResultsWrapper
from statsmodels.tsa.holtwinters import HoltWintersResults
from statsmodels.tsa.statespace.mlemodel import MLEResults, MLEResultsWrapper
from statsmodels.tsa.statespace.sarimax import SARIMAXResults
from statsmodels.tsa.statespace.structural import UnobservedComponentsResults
from statsmodels.tsa.statespace.varmax import VARMAX, VARMAXResults
from statsmodels.tsa.vector_ar.svar_model import SVARResults
from statsmodels.tsa.vector_ar.var_model import VARResults
from statsmodels.tsa.vector_ar.vecm import VECMResults

from portcheck.adapters.added import recorded
from portcheck.adapters.arch.univariate import MEANS, ArchAdapter
from portcheck.adapters.forecast_frames import forecasts_in
from portcheck.adapters.forecasters.libraries import library_of, reader, unfitted
from portcheck.adapters.library import rescaling
from portcheck.adapters.residuals import ResidualAdapter
from portcheck.adapters.statsmodels.ets import EtsAdapter
from portcheck.adapters.statsmodels.holtwinters import holt_winters
from portcheck.adapters.statsmodels.regression import RegressionAdapter
from portcheck.adapters.statsmodels.statespace import StateSpaceAdapter
from portcheck.adapters.statsmodels.var import VarAdapter
from portcheck.adapters.statsmodels.varmax import VarmaxAdapter
from portcheck.adapters.statsmodels.vecm import VecmAdapter
from portcheck.adapters.statsmodels.weighted import GlsarAdapter, weighted_least_squares
from portcheck.errors import PortcheckError, RuinedFitError
from portcheck.model.adapter import ModelAdapter, Pending, amended

Factory = Callable[[Any], ModelAdapter]

_MARKOV = (
    "Its resid and fittedvalues use smoothed probabilities, which see the future. Its one-step "
    'errors are the series less fit.predict(probabilities="predicted"): pass those to '
    "ResidualAdapter"
)
_REMEDIES = {
    "GLS": "Fit WLS, or OLS to the whitened data, model.wendog and model.wexog",
    "UECM": "Fit the same model as ARDL, which has the same residuals",
    "SVAR": "Fit the same model as VAR, which has the same residuals",
    "STLForecast": (
        "STL takes its season from future values too, so the residuals of fit.model_result are "
        "correlated even when the model is right. Pass forecasts of new data to ForecastErrors"
    ),
    "ThetaModel": (
        "It keeps no fitted values, and takes its season and trend from the whole sample. Fit "
        "ETSModel, or pass forecasts of new data to ForecastErrors"
    ),
    "MarkovAutoregression": _MARKOV,
    "MarkovRegression": _MARKOV,
}
_ANY_REMEDY = (
    "Pass a supported fit or a series, wrap residuals in ResidualAdapter, or add an adapter with "
    "register_adapter"
)


def _unsupported(name: str) -> TypeError:
    return TypeError(f"portcheck has no adapter for {name}. {_REMEDIES.get(name, _ANY_REMEDY)}.")


def _by_model(factories: Mapping[type, Factory]) -> Factory:
    """Choose by the exact class of the model: relatives share a results class but not formulas."""

    def factory(fit: Any) -> ModelAdapter:
        if type(fit.model) not in factories:
            raise _unsupported(type(fit.model).__name__)
        return factories[type(fit.model)](fit)

    return factory


_FACTORIES: dict[type, Factory] = {
    SARIMAXResults: StateSpaceAdapter,
    UnobservedComponentsResults: StateSpaceAdapter,
    ETSResults: _by_model({ETSModel: EtsAdapter}),
    HoltWintersResults: holt_winters,
    AutoRegResults: _by_model({AutoReg: RegressionAdapter, ARDL: RegressionAdapter}),
    RegressionResults: _by_model(
        {OLS: RegressionAdapter, WLS: weighted_least_squares, GLSAR: GlsarAdapter}
    ),
    VARResults: VarAdapter,
    SVARResults: _by_model({}),
    VARMAXResults: _by_model({VARMAX: VarmaxAdapter}),
    VECMResults: VecmAdapter,
    ARCHModelFixedResult: _by_model(dict.fromkeys(MEANS, ArchAdapter)),
}
# A method on a results class shows in dir(), but gets the inner object; statsmodels 0.14 records
# how a model was estimated on the wrapper alone. So both classes get the method.
RESULTS_CLASSES = (MLEResults, *_FACTORIES, MLEResultsWrapper, ETSResultsWrapper)
# The function that becomes the method. It lives in a later layer, which hands it over.
_METHODS: list[Callable[..., Any]] = []


def attach_method(diagnose: Callable[..., Any]) -> None:
    """Make `diagnose` a method of each supported results class, and of those registered later."""
    _METHODS[:] = [diagnose]
    for results_class in (*RESULTS_CLASSES, *_FACTORIES):
        _attach(results_class)


def _attach(results_class: Any) -> None:
    if _METHODS and not hasattr(results_class, "diagnose"):
        with suppress(TypeError):  # built-in and compiled classes take no new attributes
            results_class.diagnose = _METHODS[0]


def register_adapter(fit_class: type, factory: Factory) -> None:
    """Teach `adapt`, and so every test, a new kind of fitted model.

    The class also gets the method ``diagnose``, unless it has that attribute or takes no new ones.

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
    _attach(fit_class)


def adapt(fit: Any, *, y: Any = None, exog: Any = None) -> ModelAdapter:
    """Wrap a fitted model, or a bare series, in its adapter. The fit is never changed.

    Parameters
    ----------
    fit : object
        A statsmodels or arch result; a model of pmdarima, statsforecast, sktime, darts, skforecast
        or prophet; the frame of a cross-validation of one; one or several series to test as white
        noise; or an adapter.
    y : array_like, optional
        The series that a forecasting library's model was fitted to, where the model does not keep
        it, or keeps it without its dates.
    exog : array_like, optional
        The regressors that a skforecast forecaster was fitted with.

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
    factory = _factory(fit)
    if factory is None and library_of(fit):
        with reader(fit) as module:
            return _with_record(module.read(fit, y, exog), fit)
    if y is not None or exog is not None:
        raise PortcheckError(
            f"y and exog serve the models of forecasting libraries, not {type(fit).__name__}. "
            "Leave them out."
        )
    if factory is not None:
        try:
            return _with_record(factory(fit), fit)
        except RuinedFitError as error:
            raise PortcheckError(f"{error} {rescaling(fit)}".strip()) from error
    if isinstance(fit, ModelAdapter):
        return fit
    if isinstance(fit, Pending):
        return fit.build()
    if isinstance(fit, Model | ARCHModel):
        raise unfitted(fit)
    name = type(inner := getattr(fit, "_results", fit)).__name__
    if (model := name.removesuffix("Results")) in _REMEDIES or isinstance(inner, Results):
        raise _unsupported(model if model in _REMEDIES else name)
    if (forecasts := forecasts_in(fit)) is not None:
        if len(forecasts) > 1:
            raise PortcheckError(
                f"This frame holds several forecasts, {[*forecasts]}. Keep the columns of one, or "
                "use compare or diagnose_many."
            )
        return next(iter(forecasts.values()))
    if isinstance(fit, list | tuple | range) or hasattr(fit, "__array__"):
        return ResidualAdapter(fit)
    raise _unsupported(type(fit).__name__)


def _with_record(model: ModelAdapter, fit: Any) -> ModelAdapter:
    added = recorded(fit)
    return amended(model, added=added) if added.changes else model


def _factory(fit: Any) -> Factory | None:
    if isinstance(fit, ModelAdapter):
        return None
    for candidate in (fit, getattr(fit, "_results", None)):  # statsmodels wraps its results
        for ancestor in type(candidate).__mro__:
            if ancestor in _FACTORIES:
                return _FACTORIES[ancestor]
    return None
