"""pmdarima's ARIMA, AutoARIMA and Pipeline, which wrap a SARIMAX result."""

from typing import Any

from portcheck.adapters.forecasters.libraries import unfitted
from portcheck.adapters.registry import adapt
from portcheck.model.adapter import ModelAdapter


def read(fit: Any, y: Any, exog: Any) -> ModelAdapter:
    """Return the adapter of the result inside."""
    if hasattr(fit, "steps_"):
        return adapt(fit.steps_[-1][1])
    for attribute in ("arima_res_", "model_"):
        if hasattr(fit, attribute):
            return adapt(getattr(fit, attribute))
    raise unfitted(fit)
