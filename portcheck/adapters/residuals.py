"""Residuals that come without their model."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from portcheck.data.inputs import as_columns, in_time_order, labelled, labels_of, row_order
from portcheck.data.published import as_one_series
from portcheck.data.startup import leading_run
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, amended, moved, residuals_of
from portcheck.model.traits import Traits
from portcheck.model.vector import VectorAdapter
from portcheck.numerics import Array

_LARGEST = 1e150


class ResidualAdapter(ModelAdapter):
    """The residuals of a model from any other library, or a series to test as white noise.

    Parameters
    ----------
    residuals : array_like
        The residuals. NaN marks a gap, and dated rows are put in time order. Several series go in
        as columns, for `Hosking`, `LiMcLeod` and `MahdiMcLeod`; a NaN then drops its whole row.
    fitdf : int, optional
        The number of ARMA coefficients that were estimated; for several series, the order of
        the VAR.
    variance : array_like, optional
        The conditional variance of each residual, if the model has one.
    startup : int, optional
        How many rows to leave out, counted from the first observed value: d + sD for an ARIMA
        model. If it is not given, the default report leaves out a leading run that is out of scale
        with the rest, and says so.
    period : int, optional
        The length of the model's season.

    Notes
    -----
    Without the model, the effect of estimation is unknown. Chi-square and gamma distributions
    subtract `fitdf`, as R does. `WeightedChiSquare` drops its `fitdf` smallest weights, which errs
    toward large p-values.

    Examples
    --------
    >>> import numpy as np
    >>> import portcheck as pc
    >>> residuals = np.random.default_rng(0).standard_normal(200)
    >>> pc.LjungBox(10).test(pc.ResidualAdapter(residuals, fitdf=2)).null
    'chi-square(8)'
    """

    # Whether the mean is taken out, as it is for the default questions.
    _demeaned = False

    def __new__(cls, residuals: Any = None, *args: Any, **kwargs: Any) -> "ResidualAdapter":
        """Choose the subclass for several series if the residuals have several columns."""
        residuals = labelled(as_one_series(residuals), "The series")
        shape = np.shape(residuals[:1] if isinstance(residuals, list | tuple) else residuals)
        several = cls is ResidualAdapter and len(shape) == 2 and shape[1] > 1
        return super().__new__(_ResidualMatrix if several else cls)

    def __init__(
        self,
        residuals: ArrayLike,
        fitdf: int | None = None,
        variance: ArrayLike | None = None,
        *,
        startup: int | None = None,
        period: int | None = None,
    ) -> None:
        bare = all(option is None for option in (fitdf, variance, startup, period))
        self._startup_known = startup is not None
        fitdf, startup, period = (0 if each is None else each for each in (fitdf, startup, period))
        order = row_order(residuals := as_one_series(residuals), "The series")
        residuals = labelled(residuals, "The series")
        if order is not None:
            residuals = residuals.iloc[order]
        super().__init__(residuals, (), fitdf=fitdf, startup=startup, name="residuals")
        self._index = replace(self._index, order=order)
        self._record(classical=True, unknown_fitdf=self.fitdf, unmodelled=True, bare=bare)
        self._given = None if variance is None else self._checked(variance, order)
        self.traits = Traits(
            "series", period=period, volatility="" if variance is None else "given"
        )
        tested = self.endog[self._rows]
        if (tested.min(axis=0) == tested.max(axis=0)).any():
            what = "The series" if self._dimension == 1 else "A column"
            raise PortcheckError(
                f"{what} is constant, so it has no correlations. Check that it is the series "
                "you meant."
            )
        size = np.abs(tested).max(axis=0)
        if not ((size > 1 / _LARGEST) & (size < _LARGEST)).all():
            raise PortcheckError(
                "The values are too large or too small to be squared. Multiply them by a constant."
            )

    def _checked(self, variance: ArrayLike, order: Array | None) -> Array:
        variance = in_time_order(variance, "variance")
        given = as_columns(variance, "variance")
        if given.shape != self.endog.shape:
            raise PortcheckError(
                f"variance has {given.size} values and residuals has {self.endog.size}. Give one "
                "variance for each residual, in the same shape."
            )
        labels, own = labels_of(variance), self._time.labels
        if not (labels is None or own is None or labels.equals(own)):
            raise PortcheckError("variance and residuals have different indexes. Align them.")
        if order is not None and labels is None:
            given = given[order]
        if not (given[self._rows] > 0).all():
            raise PortcheckError("variance must be positive wherever there is a residual.")
        return given

    def moments(self, params: Array, y: Array) -> tuple[ArrayLike, ArrayLike]:
        """Return a zero mean, and the given variance or else the mean square."""
        if self._given is not None:
            return 0.0, self._given
        return 0.0, np.mean(np.square(y[self._rows]), axis=0)

    def simulate(self, shocks: Array) -> Array:
        """Return the shocks in the units of the residuals, with the same gaps."""
        y = self.endog.copy()
        y[self._rows] = np.sqrt(self.variance) * shocks[self._rows]
        return y

    def refit(self, y: Array) -> ModelAdapter:
        """Return other residuals, treated as these were."""
        return centred(moved(self, y)) if self._demeaned else moved(self, y)


class _ResidualMatrix(ResidualAdapter, VectorAdapter):
    """The residuals of several series."""

    def simulate(self, shocks: Array) -> Array:
        """Return the shocks with the units and the correlations of the residuals."""
        return super().simulate(self.correlated(shocks))


def without_startup(model: ModelAdapter) -> ModelAdapter:
    """Leave out a leading run of residuals that is out of scale with the rest, with a note."""
    if not isinstance(model, ResidualAdapter) or model._startup_known:
        return model
    rows = np.arange(len(model.endog))[residuals_of(model).rows]
    values = model.endog[rows] if model._given is None else model.std_residuals
    if not (count := max(map(leading_run, values.reshape(model.nobs, -1).T))):
        return model
    what = "value is" if count == 1 else f"{count} values are"
    trimmed = amended(
        model,
        f"The first {what} out of scale with the rest, like a model's start-up values, and left "
        "out. To choose, pass ResidualAdapter(residuals, startup=...); 0 keeps every row.",
    )
    trimmed.startup, trimmed._startup_known = int(rows[count] - rows[0]), True
    return trimmed


def is_centred(model: ModelAdapter) -> bool:
    """Say whether the looks take a model's residuals about their mean."""
    return isinstance(model, ResidualAdapter) and model._given is None


def centred(model: ModelAdapter) -> ModelAdapter:
    """Subtract the mean of residuals, so that their absolute values measure their spread."""
    if not (isinstance(model, ResidualAdapter) and is_centred(model)):
        return model
    other = moved(model, model.endog - model.residuals.mean(axis=0))
    other._demeaned = True
    return other
