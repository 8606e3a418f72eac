"""What the backends of the forecasting libraries share."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import pandas as pd

from portcheck.adapters.added import NewData
from portcheck.adapters.backend import Backend
from portcheck.adapters.forecasters.libraries import is_a
from portcheck.adapters.registry import adapt
from portcheck.adapters.statsmodels.backend import ITERATIONS
from portcheck.adapters.statsmodels.statespace_backend import ArimaBackend
from portcheck.data.timeline import Timeline
from portcheck.errors import PortcheckError, RefitError
from portcheck.model.adapter import ModelAdapter, amended, residuals_of
from portcheck.model.changes import (
    AddRegressors,
    AddSeason,
    AddSeasonalTerms,
    Change,
    Specification,
    TakeLogs,
    arima_orders,
)
from portcheck.numerics import Array


class ForecasterBackend(Backend):
    """A library's model around a fit. Where it has no argument, another of its models is named.

    Attributes
    ----------
    fit : object
        The library's model.
    inner, core : Backend
        The backends of the fit that it wraps, and of the innermost, which reads the specification.
    """

    garch = 'arch_model(pc.adapt(fit).residuals, mean="Zero"{})'
    # The library's models with ARMA terms, with a season of {}, with both, and with a trend.
    arma: ClassVar[str]
    seasonal: ClassVar[str]
    seasonal_arma: ClassVar[str]
    trending: ClassVar[str]
    # What the library calls its regressors, and the classes of its models that take any.
    regressors_as: ClassVar[str]
    regressions: ClassVar[tuple[str, ...]] = ()
    # The classes around statsmodels' ARIMA that `refit` can give other data.
    arimas: ClassVar[tuple[str, ...]] = ()

    def __init__(self, model: Any, fit: Any, inner: Callable[[Any], Backend]) -> None:
        self.fit, self.inner = fit, (core := inner(model))
        self.core: Backend = core.core if isinstance(core, ForecasterBackend) else core
        self.most_states = self.core.most_states
        super().__init__(model)
        if (
            isinstance(self.core, ArimaBackend)
            and is_a(fit, *self.arimas)
            and len(self.differencing) == 1
        ):
            self.takes, self.forecasts = (TakeLogs, AddRegressors), True  # type: ignore[misc]

    @classmethod
    def attached(cls, model: ModelAdapter, fit: Any) -> ModelAdapter:
        """Return the adapter with this backend, unless the one inside `passes_on` its arguments."""
        inner = residuals_of(model).origin.backend or Backend
        return (
            model
            if inner(model).passes_on
            else amended(model, backend=partial(cls, fit=fit, inner=inner))
        )

    def specification(self, model: Any) -> Specification:
        """Take that of the fit inside."""
        return self.core.spec

    def regressors(self) -> dict[str, Array]:
        """Take those of an ARIMA fit inside. A regression's may be features of the series."""
        return self.core.regressors() if isinstance(self.core, ArimaBackend) else {}

    def data_rows(self) -> Timeline:
        """Take those of the fit inside, with this library's names for the regressors."""
        rows = self.core.data_rows()
        return (
            rows._replace(known=self.own_regressors())
            if len(rows.times) == len(self.model.endog)
            else rows
        )

    @property
    def differencing(self) -> Array:
        """That of the fit inside."""
        return self.core.differencing

    def arima(self, spec: Specification) -> dict[str, Any]:
        """Return the orders and the trend, if the fit inside is ARIMA or SARIMAX."""
        core = self.core
        return (
            arima_orders(spec) | {"trend": core.trend(spec)}
            if isinstance(core, ArimaBackend)
            else {}
        )

    def wrapped(self, spec: Specification) -> dict[str, Any]:
        """Return the arguments of a statsforecast model inside that leave its search on."""
        arguments = self.inner.arguments(spec) if isinstance(self.inner, ForecasterBackend) else {}
        kept = ("season_length", "seasonal", "model", "damped")
        return {name: arguments[name] for name in kept if name in arguments}

    def instead(self, change: Change) -> str | None:
        """Name the library's nearest model."""
        if change.kind in self.elsewhere:
            return self.elsewhere[change.kind]
        period = self.spec.period
        arma = self.seasonal_arma.format(period) if period else self.arma
        if change.kind in ("ar", "ma"):
            return f"a model with AR and MA terms, such as {arma}"
        if isinstance(change, AddSeason | AddSeasonalTerms):
            seasons = AddSeason(change.period), AddSeasonalTerms(change.period, ma=True)
            if any(self._difference(season.on(self.spec)) for season in seasons):
                return None  # this model can take the season itself
            name = self.seasonal_arma if period == change.period else self.seasonal
            return f"a model with seasonal terms, such as {name.format(change.period)}"
        if change.kind == "estimate":
            return "the same form in statsmodels' ETSModel, which searches further"
        if change.kind in ("constant", "trend"):
            return f"a model with a trend, such as {self.trending}"
        if isinstance(change, AddRegressors):
            takes = isinstance(self.core, ArimaBackend) or is_a(self.fit, *self.regressions)
            return f"{'' if takes else arma + ' with '}{{words}}, in {self.regressors_as}"
        return super().instead(change)

    def apply(self, fit: Any, change: Change, *, draft: bool = False) -> Any:
        """Make sure that the library's own search has found a valid model."""
        new = super().apply(fit, change, draft=draft)
        try:
            if self.takes:  # only then is the new model sure to keep its series
                adapt(new)
        except PortcheckError as error:
            raise RefitError(f"The library's search found no valid model. {error}") from error
        return new

    def largest_root(self) -> float:
        """Return that of the fit inside."""
        return self.core.largest_root()

    def exog_of(self, fit: Any) -> Any:
        """Return the regressors of the fit inside, with the labels of the series."""
        held = self.regressors()
        return pd.DataFrame(held, residuals_of(self.model).time.labels) if held else None

    def search(self) -> dict[str, Any]:
        """Return the settings of an ARIMA's search that a larger model, or other units, need."""
        has = self.fit.get_params(deep=False)
        more = {"maxiter": max(has["maxiter"] or 0, ITERATIONS)} if "maxiter" in has else {}
        return more | {"start_params": None}

    def data(self, data: NewData) -> tuple[pd.Series, Any]:
        """Return the changed series and regressors, which the library need not have kept."""
        fit = residuals_of(self.model)
        y = pd.Series(self.model.endog, fit.time.labels, name=fit.origin.series or None)
        return data(y, self.exog_of(self.fit))

    def forecast(self, fit: Any, steps: int, exog: Any, alpha: float) -> pd.DataFrame:
        """Return that of the fit inside."""
        return self.core.forecast(fit, steps, exog, alpha)

    def owns(self, fit: Any) -> bool:
        """Say whether `fit` is the model itself or its adapter, and not a pipeline around it."""
        return fit is self.fit or isinstance(fit, ModelAdapter)
