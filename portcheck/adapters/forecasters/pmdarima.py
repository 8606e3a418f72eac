"""pmdarima's ARIMA, AutoARIMA and Pipeline, which wrap a SARIMAX result."""

from typing import Any

from portcheck.adapters.forecasters.libraries import dated, training_series, unfitted
from portcheck.adapters.registry import adapt
from portcheck.model.adapter import ModelAdapter


def read(fit: Any, y: Any, exog: Any) -> ModelAdapter:
    """Return the adapter of the result inside; a pipeline's is on the transformed scale."""
    if hasattr(fit, "steps_"):
        return dated(adapt(fit.steps_[-1][1]), y)
    if hasattr(fit, "model_"):
        return adapt(fit.model_, y=y)
    if not hasattr(fit, "arima_res_"):
        raise unfitted(fit)
    model = adapt(fit.arima_res_)
    return model if y is None else dated(model, training_series(fit, y, model.endog))
