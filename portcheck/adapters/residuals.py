"""Residuals that come without their model."""

import numpy as np
from numpy.typing import ArrayLike

from portcheck.adapters.base import ModelAdapter
from portcheck.adapters.inputs import as_series
from portcheck.adapters.structure import Structure
from portcheck.errors import PortcheckError
from portcheck.numerics import Array


class ResidualAdapter(ModelAdapter):
    """The residuals of a model from any other library, or a series to test as white noise.

    Parameters
    ----------
    residuals : array_like
        The residuals, without start-up values. NaN marks a gap.
    fitdf : int, optional
        The number of ARMA coefficients that were estimated.
    variance : array_like, optional
        The conditional variance of each residual, if the model has one.

    Notes
    -----
    Without the model, the effect of estimation is unknown. Chi-square and gamma laws subtract
    `fitdf`, as R does. `WeightedChiSquare` drops its `fitdf` smallest weights, which errs toward
    large p-values.

    Examples
    --------
    >>> import numpy as np
    >>> import portcheck as pc
    >>> residuals = np.random.default_rng(0).standard_normal(200)
    >>> pc.LjungBox(10).test(pc.ResidualAdapter(residuals, fitdf=2)).null
    'chi-square(8)'
    """

    classical = True

    def __init__(
        self, residuals: ArrayLike, fitdf: int = 0, variance: ArrayLike | None = None
    ) -> None:
        super().__init__(residuals, (), fitdf=fitdf, name="residuals")
        self.unknown_fitdf = self.fitdf
        self.labels = residuals.index if hasattr(residuals, "iloc") else None  # type: ignore[union-attr]
        self._given = None if variance is None else self._checked(variance)
        self.structure = Structure("series", volatility="" if variance is None else "given")
        tested = self.endog[self.rows]
        if tested.min() == tested.max():
            raise PortcheckError(
                f"The series is constant (every value is {tested[0]:g}), so it has no "
                "correlations. Check that it is the series you meant."
            )

    def _checked(self, variance: ArrayLike) -> Array:
        given = as_series(variance, "variance")
        if len(given) != len(self.endog):
            raise PortcheckError(
                f"variance has {len(given)} values and residuals has {len(self.endog)}. Give one "
                "variance for each residual."
            )
        if not (given[self.rows] > 0).all():
            raise PortcheckError("variance must be positive wherever there is a residual.")
        return given

    def moments(self, params: Array, y: Array) -> tuple[ArrayLike, ArrayLike]:
        """Return a zero mean, and the given variance or else the mean square."""
        if self._given is not None:
            return 0.0, self._given
        tested = y[self.rows]
        return 0.0, tested @ tested / self.nobs

    def centred(self) -> ModelAdapter:
        """Subtract the mean, so that absolute values measure the size of a shock."""
        if self._given is not None:
            return self
        return self.replace(endog=self.endog - np.mean(self.endog[self.rows]))
