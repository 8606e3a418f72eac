"""What the adapters of statsmodels' and arch's fits have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from portcheck.data.dates import as_dates, check_order
from portcheck.data.inputs import name_of
from portcheck.errors import PortcheckError, RefitError, RuinedFitError
from portcheck.model.adapter import ModelAdapter
from portcheck.model.batch import Constrained
from portcheck.notes import Code, Note
from portcheck.numerics import Array
from portcheck.parallel import silenced_warnings

# Distances from a bound, in standard errors: on it, and near enough that an optimiser which was
# still heading for it may have stopped.
_ON, _NEAR = 1e-3, 0.5
_SAME_RESIDUALS = 1e-4
_ROUNDING = 1e-13
# The sizes of a series' steps between which statsmodels' constants and tolerances do no harm.
_ORDINARY = 1e-2, 1e4
_EXACT = (
    "The model fits the series exactly, but for a constant or rounding. Check that the series "
    "varies and is not among its own regressors."
)


class LibraryAdapter(ModelAdapter, Constrained):
    """A fit of another library, whose parameters may be fixed or may end on a bound.

    Attributes
    ----------
    library_model : object
        A private copy of the library's model.
    values, free : ndarray
        Every parameter of the model as it was read, and which of them were not fixed.
    """

    library_model: Any
    values: Array
    free: Array

    @property
    def all_params(self) -> Array:
        """The free parameters, with the fixed ones among them."""
        return self._complete(self.params)

    def describe(self, fit: Any, labels: Any, *warnings: str) -> None:
        """Record the fit's row labels, information criteria and warnings."""
        check_order(labels, "The fitted series")
        self.traits = replace(self.traits, labels=labels)
        criteria = {"aic": float(fit.aic), "bic": float(fit.bic)}
        for name in ("llf", "loglikelihood"):
            if self._dimension == 1 and hasattr(fit, name):
                criteria["llf"] = float(getattr(fit, name))
        series = getattr(getattr(fit.model, "data", None), "orig_endog", None)
        self._record(series=name_of(series), criteria=criteria, warnings=warnings)

    def keep_covariance(self, covariance: Any) -> None:
        """Record the covariance of the library's parameters, as estimated on another sample.

        A variance that is not among them comes from this sample, so it brings no such error.
        """
        padded = np.pad(np.asarray(covariance, float), (0, len(self.free) - len(covariance)))
        kept = padded[np.ix_(self.free, self.free)]
        self._record(covariance=kept if np.isfinite(kept).all() else None)

    def reproduces(self, residuals: Array) -> bool:
        """Say whether the adapter reproduces the library's residuals on the tested rows."""
        rounding = _ROUNDING * np.abs(self.endog[self._rows])
        allowance = _SAME_RESIDUALS * np.sqrt(self.variance) + rounding
        return bool((np.abs(self.residuals - residuals) <= allowance).all())

    def verify(self, residuals: Array) -> None:
        """Refuse a fit whose residuals are mere rounding error, or are not those of the adapter."""
        require_noise(residuals, self.endog[self._rows])
        require_reproduced(self.reproduces(residuals))

    def _complete(self, params: Array) -> Array:
        """Put the fixed parameters back among the free ones."""
        complete = self.values.astype(params.dtype)
        complete[self.free] = params
        return complete

    def refitted(self, y: Array, all_params: Array) -> Self:
        """Return the adapter of a new fit of the same model."""
        if not np.isfinite(all_params).all():
            raise RefitError("The refit gave parameters that are not finite.")
        refit = self._refitted(y, all_params[self.free])
        refit.values = all_params
        return refit

    @cached_property
    def _volatile(self) -> bool:
        """Whether the traits name a volatility process."""
        return bool(self.traits.volatility)

    @cached_property
    def _heteroskedastic(self) -> bool:
        """The same: known weights, and a Kalman filter's start, do not count."""
        return self._volatile

    @cached_property
    def constraints(self) -> tuple[Array, Array]:
        """The constraints of the fit, as rows @ params >= limits."""
        return np.empty((0, len(self.params))), np.empty(0)

    @cached_property
    def _at_bounds(self) -> Array:
        """The constraints that the estimate lies on, or that its next step would cross."""
        rows, limits = self.constraints
        if not len(rows):
            return rows
        information = self.nobs * np.abs(np.diag(self._equations.information))
        variances = 1 / np.where(information > 0, information, np.inf)
        slack, error = rows @ self.params - limits, np.abs(rows) @ np.sqrt(variances)
        crossing = slack + rows @ (variances * self.score.sum(axis=0)) < 0
        return rows[slack <= error * np.where(crossing, _NEAR, _ON)]

    @cached_property
    def _notes(self) -> tuple[str, ...]:
        """Warnings about the fit, with the parameters that lie on a bound."""
        held = self._at_bounds if self.estimated else ()
        names = [" + ".join(np.array(self.param_names)[row != 0]) for row in held]
        if not names:
            return super()._notes
        listed = ", ".join(dict.fromkeys(names))
        return (f"On a bound, and treated as fixed there: {listed}.", *super()._notes)


def require_data(data: Any) -> None:
    """Refuse a statsmodels fit whose data is gone."""
    if data is None:
        raise PortcheckError(
            "The fit's data was removed by remove_data(). Diagnose it first, or fit it again."
        )


def row_labels(model: Any) -> Any:
    """Return the labels of a statsmodels model's rows: its `dates`, or else its data's index."""
    labels, dates = model.data.row_labels, getattr(model.data, "dates", None)
    return dates if dates is not None and as_dates(labels) is None else labels


def kept_rows(model: Any) -> Array:
    """Flag the rows that missing="drop" left in a statsmodels model, from the first to the last."""
    dropped = np.array(getattr(model.data, "missing_row_idx", ()), dtype=int)
    kept = np.ones(len(model.endog) + len(dropped), dtype=bool)
    kept[dropped] = False
    return np.trim_zeros(kept)


def require_reproduced(reproduced: bool) -> None:
    """Refuse a fit that the rebuilt model does not reproduce."""
    if not reproduced:
        raise RuinedFitError(
            "The model and data that this fit holds do not reproduce it: they may have been "
            "edited since. Fit it again, or pass its residuals to ResidualAdapter."
        )


def require_noise(residuals: Array, values: Array) -> None:
    """Refuse a series or residuals that vary by nothing but rounding error."""
    spread = np.minimum(np.ptp(residuals, axis=0), np.ptp(values, axis=0))
    if (spread <= _rounding(residuals, values)).any():
        raise RuinedFitError(_EXACT)


def require_varying_errors(errors: Array, actual: Array) -> None:
    """Refuse forecasts of constant values, or errors that are all the same, and give their size.

    Such errors show nothing but the forecasts themselves, as for an item that has stopped selling.
    """
    rounding, bias = _rounding(errors, actual), errors.mean()
    if min(np.ptp(errors), np.ptp(actual)) > rounding:
        return
    if np.abs(errors).max() <= rounding:
        raise RuinedFitError(_EXACT)
    cause = "The errors are all the same"
    if not actual.any():
        cause = "The actual values are all zero, as if the series had stopped"
    elif np.ptp(actual) <= rounding:
        cause = f"The actual values are all {actual[0]:.4g}"
    raise RuinedFitError(
        f"The forecasts are too {'low' if bias > 0 else 'high'} by {abs(bias):.4g} on average. "
        f"{cause}, so that bias has no p-value."
    )


def _rounding(residuals: Array, values: Array) -> Array:
    # A diffuse start of finite variance leaves errors of a millionth in the first residuals.
    return _ROUNDING * np.abs(values).max(axis=0) + 1e-5 * np.abs(residuals).max(axis=0)


def not_converged(remedy: str) -> str:
    """Return the note on an optimiser that gave up."""
    return Note(f"The optimiser did not converge. {remedy}", Code.NOT_CONVERGED)


def convergence_warnings(fit: Any) -> tuple[str, ...]:
    """Return a note if statsmodels' optimiser gave up."""
    if (getattr(fit, "mle_retvals", None) or {}).get("converged", True):
        return ()
    return (not_converged(rescaling(fit) or "Refit with more iterations."),)


def rescaling(fit: Any) -> str:
    """Return the advice to rescale, if a statsmodels fit is in units that upset its search."""
    if (y := getattr(getattr(fit, "model", None), "endog", None)) is None:
        return ""
    steps = np.abs(np.diff(np.asarray(y, dtype=float), axis=0))
    size = np.median(steps[steps > 0]) if (steps > 0).any() else 1.0
    if _ORDINARY[0] < size < _ORDINARY[1]:
        return ""
    factor = f"1e{-np.log10(size):.0f}"
    return f"The series moves by about {size:.1g} a row. Rescale it, times {factor}, and refit."


@contextmanager
def refitting() -> Iterator[None]:
    """Silence a library's warnings about a simulated series, and report its failure as such."""
    try:
        with silenced_warnings():
            yield
    except (np.linalg.LinAlgError, ValueError) as error:
        raise RefitError(f"The simulated series could not be fitted: {error}") from error
