"""statsmodels' ARIMA and SARIMAX."""

import warnings
from typing import Any

import numpy as np

from portcheck.adapters.base import ModelAdapter
from portcheck.adapters.structure import Structure
from portcheck.errors import PortcheckError, RefitError
from portcheck.numerics import Array

# Smaller complex steps are lost in the solver for the stationary starting state.
_COMPLEX_STEP = 1e-8


class StateSpaceAdapter(ModelAdapter):
    """An ARIMA or SARIMAX fit, differentiated through the Kalman filter by complex steps.

    Attributes
    ----------
    library_model : SARIMAX
        A new model of the same form. The fit's own is never used: once unpickled or copied, it is
        silently wrong at any parameters but the fitted ones.
    all_params, free : ndarray
        Every parameter of that model, and which of them were not fixed.
    """

    classical = True

    def __init__(self, fit: Any) -> None:
        model = fit.model
        if model.endog is None:
            raise PortcheckError(
                "The fit's data was removed by remove_data(). Diagnose it first, or fit it again."
            )
        self.library_model = rebuild(model, model.endog[:, 0])
        names = self.library_model.param_names
        self.all_params = np.array(fit.params, dtype=float)
        if model.concentrate_scale:
            self.all_params = np.append(self.all_params, fit.scale)
        self.free = ~np.isin(names, list(fit.fixed_params))
        free_names = np.array(names)[self.free].tolist()
        self.estimated = hasattr(fit, "mle_retvals") or hasattr(fit, "fit_details")
        self.structure = _structure(model)
        super().__init__(
            model.endog[:, 0],
            self.all_params[self.free],
            fitdf=self.estimated * sum(name.startswith(("ar.", "ma.")) for name in free_names),
            startup=max(fit.loglikelihood_burn, fit.nobs_diffuse),
            name=_name(model),
        )
        self.param_names = free_names
        self.labels = model.data.row_labels
        self.criteria = {"aic": float(fit.aic), "bic": float(fit.bic)}
        if not (getattr(fit, "mle_retvals", None) or {}).get("converged", True):
            self.doubts = ("The optimiser did not converge. Refit with more iterations.",)

    def moments(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return the filter's one-step forecasts and their variances."""
        model = self.library_model if y is self.endog else rebuild(self.library_model, y)
        filtered = model.filter(
            self._complete(params), complex_step=np.iscomplexobj(params), return_ssm=True
        )
        return filtered.forecasts[0], filtered.forecasts_error_cov[0, 0]

    def derivatives(self, params: Array) -> tuple[Array, Array]:
        """Return the derivatives of the forecasts and of their variances."""
        slopes = np.empty((2, len(self.endog), len(params)))
        for column, name in enumerate(self.param_names):
            relative = name.startswith(("sigma2", "var.")) and params[column] > 0
            step = _COMPLEX_STEP * (params[column] if relative else 1.0)
            moved = params.astype(complex)
            moved[column] += 1j * step
            slopes[:, :, column] = np.imag(self.moments(moved, self.endog)) / step
        return slopes[0], slopes[1]

    def simulate(self, shocks: Array) -> Array:
        """Run the filter backwards: from forecast errors to the series that has them.

        Start-up rows and gaps stay as observed. The gain does not depend on the data, so the
        series differs from the observed one by a linear recursion in the change of the errors.
        """
        filtered = self.library_model.filter(self._complete(self.params), return_ssm=True)
        change = np.zeros(len(self.endog))
        change[self.rows] = shocks[self.rows] * np.sqrt(self.variance) - self.residuals
        pushes = np.nan_to_num(filtered.kalman_gain[:, 0].T) * change[:, None]
        design = np.broadcast_to(self.library_model.ssm.design[0].T.real, pushes.shape)
        transition = self.library_model.ssm.transition[:, :, 0].real
        y, state = self.endog + change, np.zeros(len(transition))
        for time, push in enumerate(pushes):
            y[time] += design[time] @ state
            state = transition @ state + push
        return y

    def refit(self, y: Array) -> ModelAdapter:
        """Fit by statsmodels' own maximum likelihood, starting from these parameters."""
        model = rebuild(self.library_model, y)
        params = self.all_params
        if self.estimated:
            fixed = dict(
                zip(np.array(model.param_names)[~self.free], params[~self.free], strict=True)
            )
            try:
                with warnings.catch_warnings(), model.fix_params(fixed):
                    warnings.simplefilter("ignore")
                    start = self.params if fixed else params
                    params = np.array(_maximise(model, start))
            except (np.linalg.LinAlgError, ValueError) as error:
                raise RefitError(f"statsmodels could not fit the series: {error}") from error
            if not np.isfinite(params).all():
                raise RefitError("statsmodels returned parameters that are not finite.")
        free = params if len(params) == len(self.params) else params[self.free]
        return self.replace(
            endog=y, params=free, all_params=self._complete(free), library_model=model, doubts=()
        )

    def _complete(self, params: Array) -> Array:
        """Put the fixed parameters back among the free ones."""
        complete = self.all_params.astype(params.dtype)
        complete[self.free] = params
        return complete


def rebuild(model: Any, y: Array) -> Any:
    """Return a new model of the same form on `y`, which is on the scale of `model.endog`."""
    exog = model.exog
    options: dict[str, Any] = {"concentrate_scale": False}
    if _is_arima(model):  # it keeps its trend in the first columns of exog
        exog = None if exog is None or exog.shape[1] == model.k_trend else exog[:, model.k_trend :]
        options["trend_offset"] = model.trend_offset
    else:
        options["use_exact_diffuse"] = model.use_exact_diffuse
        if model.simple_differencing:  # endog and exog are differenced already
            seasonal = model.seasonal_order
            options["simple_differencing"] = False
            options["order"] = (model.order[0], 0, model.order[2])
            options["seasonal_order"] = (seasonal[0], 0, *seasonal[2:])
    clone = model.clone(np.array(y), exog=exog, **options)
    clone.ssm.tolerance = 0  # on tiny data the filter would settle too early
    return clone


def _is_arima(model: Any) -> bool:
    return hasattr(model, "_spec_arima")


def _maximise(model: Any, start: Array) -> Array:
    if _is_arima(model):
        return model.fit(start_params=start, return_params=True)
    return model.fit(start_params=start, return_params=True, disp=False)


def _lags(order: Any) -> tuple[int, ...]:
    """Read an order given as a count, as a list of lags, or as one flag a lag."""
    if np.ndim(order) == 0:
        return tuple(range(1, int(order) + 1))
    listed = [int(value) for value in order]
    if set(listed) <= {0, 1}:
        return tuple(lag for lag, flag in enumerate(listed, 1) if flag)
    return tuple(listed)


def _structure(model: Any) -> Structure:
    (ar, diff, ma), (seasonal_ar, seasonal_diff, seasonal_ma, period) = (
        model.order,
        model.seasonal_order,
    )
    return Structure(
        "ARIMA" if _is_arima(model) else "SARIMAX",
        _lags(ar),
        _lags(ma),
        _lags(seasonal_ar),
        _lags(seasonal_ma),
        int(diff),
        int(seasonal_diff),
        int(period),
    )


def _name(model: Any) -> str:
    def written(order: Any) -> str:
        return ",".join(str(np.asarray(part).tolist()).replace(" ", "") for part in order[:3])

    name = f"{'ARIMA' if _is_arima(model) else 'SARIMAX'}({written(model.order)})"
    seasonal = model.seasonal_order
    return f"{name}({written(seasonal)})[{seasonal[3]}]" if seasonal[3] else name
