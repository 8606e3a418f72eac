"""statsmodels' VARMAX."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.statespace.varmax import VARMAX, VARMAXResults

from portcheck.adapters.added import NewData
from portcheck.adapters.library import (
    LibraryAdapter,
    convergence_warnings,
    refitting,
    require_data,
    row_labels,
)
from portcheck.adapters.statsmodels import kalman
from portcheck.adapters.statsmodels.backend import (
    calendar_options,
    fixed_values,
    search_options,
    trend_argument,
)
from portcheck.adapters.statsmodels.var import VarBackend
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter
from portcheck.model.changes import Change, Specification
from portcheck.model.residuals import Origin
from portcheck.model.traits import Traits
from portcheck.model.vector import VectorAdapter
from portcheck.numerics import Array
from portcheck.numerics.equations import constrained_inverse
from portcheck.numerics.shocks import Estimation
from portcheck.parallel import silenced_warnings

_COMPLEX_STEP = 1e-8


class VarmaxBackend(VarBackend):
    """VARMAX."""

    results = VARMAXResults

    def fixed_in_units(self, model: Any) -> bool:
        """Say whether any parameter was fixed, but at zero."""
        return bool(model.values[model.given].any())

    def arguments(self, spec: Specification) -> dict[str, Any]:
        """Return the orders and the trend. More MA terms would seldom be identified."""
        order = max(spec.lags, default=0), len(self.spec.ma)
        return {"order": order, "trend": trend_argument(spec.trend)}

    def refit(self, fit: Any, change: Change, options: dict[str, Any], data: NewData) -> Any:
        """Fit by maximum likelihood, with the same fixed values and kind of covariance."""
        y, x = data(fit.model.data.orig_endog, fit.model.data.orig_exog)
        new = VARMAX(y, **self.model.options | calendar_options(fit.model) | options | {"exog": x})
        with new.fix_params(fixed_values(fit, new)):
            return new.fit(cov_type=fit.cov_type, **search_options(fit))


class VarmaxAdapter(VectorAdapter, LibraryAdapter):
    """A VARMAX fit. Its parameters are those of the mean, and the errors' covariance is fixed."""

    _origin = Origin(backend=VarmaxBackend)

    def __init__(self, fit: Any) -> None:
        model = fit.model
        require_data(model.endog)
        if model.measurement_error or np.isnan(model.endog).any():
            raise PortcheckError(
                "portcheck reads VARMAX without gaps or measurement error. Pass this fit's "
                "standardized_forecasts_error.T to ResidualAdapter, with NaN at the gaps."
            )
        self.options = model._get_init_kwds() | {
            "exog": model.exog,
            "trend_offset": model.trend_offset,
        }
        self.options.pop("initialization", None)  # an object that models cannot share
        self._start = kalman._copied(model.ssm.initialization)
        self.values, names = np.array(fit.params, dtype=float), np.array(model.param_names)
        self.given = np.isin(names, list(fit.fixed_params))
        self.free = ~self.given
        self.free[model._params_state_cov] = False
        self.estimated = hasattr(fit, "mle_retvals")
        ar, ma = model.order
        # The regressors that every equation has.
        trend = np.vander(np.arange(model.nobs), len(model.polynomial_trend), increasing=True)
        given = () if model.exog is None else (model.exog,)
        fixed = np.hstack([trend[:, model.polynomial_trend > 0], *given], dtype=float)
        self.fixed = fixed[model.loglikelihood_burn :]
        self.traits = Traits("VARMAX", ar, ma)
        self._record(classical=model.exog is None and not self.given.any())
        super().__init__(
            pd.DataFrame(np.array(model.endog), columns=model.endog_names),
            self.values[self.free],
            fitdf=self.estimated * (ar + ma),
            startup=model.loglikelihood_burn,
            name=f"VARMAX({ar},{ma})",
        )
        self.param_names = names[self.free].tolist()
        self.describe(fit, row_labels(model), *convergence_warnings(fit))
        self.verify(np.asarray(fit.resid)[self._rows])

    def _model(self, y: Array) -> Any:
        """Return a new model: a fit's own is silently wrong once it has been pickled."""
        with silenced_warnings():  # every model with MA terms warns that it may not be identified
            model = VARMAX(np.array(y), **self.options)
        model.ssm.initialization = kalman._copied(self._start)
        return model

    def _filter(self, model: Any, params: Array) -> Any:
        complete = self._complete(params)
        return model.filter(complete, complex_step=np.iscomplexobj(complete), return_ssm=True)

    def moments(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return the filter's one-step forecasts and their variances."""
        filtered = self._filter(self._model(y), params)
        return filtered.forecasts.T, np.diagonal(filtered.forecasts_error_cov)

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """Return the derivatives of the forecasts, rows by series by parameters, and zeros."""
        by_mean, by_variance = super().derivatives(params)
        model = self._model(self.endog)
        for column, step in enumerate(1j * _COMPLEX_STEP * np.eye(len(params))):
            forecasts = self._filter(model, params + step).forecasts
            by_mean[..., column] = forecasts.imag.T / _COMPLEX_STEP
        return by_mean, by_variance

    @cached_property
    def _estimation(self) -> Estimation | None:
        """What tests need to allow for estimation; `location` is rows by series by parameters."""
        if not (self.estimated and len(self.params)):
            return None
        location = self.mean_derivatives / np.sqrt(self.variance)[..., None]
        inverse = constrained_inverse(self._equations.information)
        return Estimation(location, np.zeros_like(location), self._equations, inverse)

    def simulate(self, shocks: Array) -> Array:
        """Run the filter backwards: from forecast errors to the series that has them."""
        filtered = self._filter(self._model(self.endog), self.params)
        change = np.zeros(self.endog.shape)
        change[self._rows] = np.sqrt(self.variance) * self.correlated(shocks[self._rows])
        change[self._rows] -= self.residuals
        y, state = self.endog + change, np.zeros(filtered.k_states)
        for time, error in enumerate(change):
            y[time] += filtered.design[..., 0] @ state
            state = filtered.transition[..., 0] @ state + filtered.kalman_gain[..., time] @ error
        return y

    def refit(self, y: Array) -> ModelAdapter:
        """Fit by statsmodels' own maximum likelihood, starting from these parameters."""
        model, params = self._model(y), self._complete(self.params)
        if self.estimated:
            fixed = zip(np.array(model.param_names)[self.given], params[self.given], strict=True)
            with refitting(), model.fix_params(dict(fixed)):
                params = np.array(model.fit(params[~self.given], return_params=True, disp=False))
        return self.refitted(y, params)
