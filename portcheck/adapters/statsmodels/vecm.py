"""statsmodels' VECM."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tsa.vector_ar.vecm import VECM, VECMResults

from portcheck.adapters.added import NewData
from portcheck.adapters.library import refitting, row_labels
from portcheck.adapters.statsmodels.backend import StatsmodelsBackend
from portcheck.adapters.statsmodels.var import VarAdapter
from portcheck.model.adapter import ModelAdapter, moved
from portcheck.model.changes import Change, Specification
from portcheck.model.residuals import Origin
from portcheck.model.traits import Traits
from portcheck.model.vector import VectorAdapter
from portcheck.numerics import Array


class VecmBackend(StatsmodelsBackend):
    """VECM, whose equations are in differences, so that a constant in them is a drift."""

    results, names = VECMResults, dict.fromkeys(("ar", "seasonal"), "more lags or seasons")

    def specification(self, model: Any) -> Specification:
        """Add the drift and the seasonal dummies."""
        trend = frozenset([1] if "co" in model.options["deterministic"] else [])
        return replace(
            super().specification(model), diff=1, trend=trend, season=model.traits.period
        )

    def arguments(self, spec: Specification) -> dict[str, Any]:
        """Return the lags, the seasons and the deterministic terms."""
        terms = self.model.options["deterministic"]
        if spec.trend != self.spec.trend:
            terms = "co" + terms.replace("n", "").replace("ci", "")
        return {
            "k_ar_diff": max(spec.lags, default=0),
            "seasons": spec.season,
            "deterministic": terms,
        }

    def refit(self, fit: Any, change: Change, options: dict[str, Any], data: NewData) -> Any:
        """Fit by reduced-rank regression."""
        y, x = data(fit.model.data.orig_endog, fit.exog)
        exog = {"exog": None if x is None else np.asarray(x)}
        return VECM(y, **(self.model.options | options | exog)).fit()


class VecmAdapter(VarAdapter):
    """A VECM, as a regression of the changes on the equilibrium errors and on earlier changes.

    The cointegrating vectors converge so fast that their estimation leaves the residual
    correlations as they are (Brüggemann, Lütkepohl and Saikkonen, 2006). No whole `fitdf` gives the
    chi-square distribution, so tests take the adjusted null.
    """

    _origin = Origin(backend=VecmBackend)

    def __init__(self, fit: Any) -> None:
        order, count = fit.k_ar, fit.neqs
        y = pd.DataFrame(np.array(fit.y_all.T, dtype=float), columns=fit.names)
        self.options = {
            name: getattr(fit, name)
            for name in ("exog", "exog_coint", "coint_rank", "deterministic", "seasons")
        } | {"first_season": fit.first_season, "k_ar_diff": order - 1}
        self._vectors, params = _estimates(fit)
        self._inside = np.array(fit._y_lag1[count:].T)
        self.fixed = np.array(fit._delta_x[count * (order - 1) :].T)
        labels = row_labels(fit.model)
        self.traits = Traits("VECM", tuple(range(1, order)), period=fit.seasons, labels=labels)
        name = f"VECM({order - 1}), rank {fit.coint_rank}"
        VectorAdapter.__init__(self, y, params, fitdf=order - 1, startup=order, name=name)
        self.verify(fit.resid)

    @cached_property
    def _exogenous(self) -> Array:
        """Flag the coefficients of the terms outside the cointegrating relations."""
        columns = np.arange(len(self.params) // self._dimension)[::-1]
        return np.tile(columns < self.fixed.shape[1], self._dimension)

    def _design(self, y: Array) -> Array:
        order, changes = self.startup, np.diff(y, axis=0, prepend=y[:1])
        errors = np.hstack([y[order - 1 : -1], self._inside]) @ self._vectors
        return np.hstack([errors, *(changes[order - k : -k] for k in self.traits.ar), self.fixed])

    def moments(self, params: Array, y: Array) -> tuple[Array, Array]:
        """Return the fitted values, and the mean square of each series' residuals."""
        mean = np.roll(y, 1, axis=0)
        mean[self._rows] += self._design(y) @ params.reshape(self._dimension, -1).T
        return mean, np.mean(np.square(y - mean)[self._rows], axis=0)

    def simulate(self, shocks: Array) -> Array:
        """Feed the change in the errors through the model, from the observed start-up rows."""
        order, count, rank = self.startup, self._dimension, self._vectors.shape[1]
        alpha, gamma, _ = np.hsplit(
            self.params.reshape(count, -1), [rank, rank + count * self.fitdf]
        )
        pull, moved = np.eye(count) + alpha @ self._vectors[:count].T, np.zeros(self.endog.shape)
        moved[order:] = np.sqrt(self.variance) * self.correlated(shocks[order:]) - self.residuals
        for time in range(order, len(moved)):
            changes = np.diff(moved[time - order : time], axis=0)[::-1].ravel()
            moved[time] += pull @ moved[time - 1] + gamma @ changes
        return self.endog + moved

    def refit(self, y: Array) -> ModelAdapter:
        """Fit by statsmodels' reduced-rank regression."""
        with refitting():
            vectors, params = _estimates(VECM(y, **self.options).fit())
        refit = moved(self, y, params)
        refit._vectors = vectors
        return refit


def _estimates(fit: Any) -> tuple[Array, Array]:
    """Return the cointegrating vectors, and the other coefficients, an equation at a time."""
    vectors = np.vstack([fit.beta, fit.det_coef_coint])
    return vectors, np.hstack([fit.alpha, fit.gamma, fit.det_coef]).ravel()
