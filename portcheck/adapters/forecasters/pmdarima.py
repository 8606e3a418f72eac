"""pmdarima's ARIMA, AutoARIMA and Pipeline, which wrap a SARIMAX result."""

from typing import Any

from portcheck.adapters.added import NewData
from portcheck.adapters.forecasters.backend import ForecasterBackend
from portcheck.adapters.forecasters.libraries import dated, training_series, unfitted
from portcheck.adapters.registry import adapt
from portcheck.model.adapter import ModelAdapter
from portcheck.model.changes import Change, Specification


def read(fit: Any, y: Any, exog: Any) -> ModelAdapter:
    """Return the adapter of the result inside; a pipeline's is on the transformed scale."""
    if hasattr(fit, "steps_"):
        return dated(adapt(fit.steps_[-1][1]), y)
    if hasattr(fit, "model_"):
        return adapt(fit.model_, y=y)
    if not hasattr(fit, "arima_res_"):
        raise unfitted(fit)
    model = adapt(fit.arima_res_)
    model = model if y is None else dated(model, training_series(fit, y, model.endog))
    return PmdarimaBackend.attached(model, fit)


class PmdarimaBackend(ForecasterBackend):
    """pmdarima's ARIMA, whose arguments are those of SARIMAX."""

    arma = seasonal = seasonal_arma = trending = "auto_arima"
    regressors_as, arimas = "X", ("ARIMA",)

    def arguments(self, spec: Specification) -> dict[str, Any]:
        """Return those of the fit inside."""
        return self.core.arguments(spec)

    def refit(self, fit: Any, change: Change, options: dict[str, Any], data: NewData) -> Any:
        """Fit a new model with the same settings."""
        options = self.fit.get_params() | self.search() | self.arima(change.on(self.spec)) | options
        return type(self.fit)(**options).fit(*self.data(data)) if self.takes else None
