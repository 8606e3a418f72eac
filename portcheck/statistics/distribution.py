"""Pearson's test of the distribution that the model assumes for its errors."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from portcheck.errors import NotApplicableError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.nulls.base import NullDistribution, QuadraticForm
from portcheck.nulls.weighted import WeightedChiSquare
from portcheck.numerics import Array
from portcheck.numerics.correlations import Grid
from portcheck.numerics.influence import Influence
from portcheck.options import whole_number
from portcheck.statistics.core.lagged import require_univariate
from portcheck.statistics.core.statistic import Statistic

_BINS = 20
_MOST_BINS = 200
_FEWEST_PER_BIN = 5
_STEP = 1e-5


@dataclass(frozen=True)
class GoodnessOfFit(Statistic):
    r"""Pearson's test that the standardised residuals have the model's error distribution.

    Parameters
    ----------
    bins : int, optional
        The number of equally likely bins, g. The default is 20, or fewer if a bin would expect
        under five residuals.
    null : NullDistribution, optional
        By default `WeightedChiSquare`. `ChiSquare` has g - 1 degrees of freedom, and ignores
        estimation.

    Notes
    -----
    :math:`X^2 = \sum_{j=1}^g (N_j - n/g)^2 / (n/g)`, where :math:`N_j` counts the residuals between
    the fitted quantiles :math:`(j - 1)/g` and :math:`j/g`. With estimated parameters its limit is
    a weighted chi-square (Chernoff and Lehmann, 1954). It assumes independent errors. A rejection
    concerns intervals and quantiles: Gaussian estimates, and the other tests, stay valid for
    errors that are not normal.

    After maximum likelihood with the right distribution no weight exceeds one, so `ChiSquare`
    rejects too seldom. Its p-value need not be the larger on a given fit: the weights are estimated
    from the residuals, and a wrong distribution or another estimator can raise them above one.

    References
    ----------
    Chernoff and Lehmann (1954). The use of maximum likelihood estimates in chi-square tests for
    goodness of fit. *Annals of Mathematical Statistics*, 25.

    Examples
    --------
    >>> import portcheck as pc
    >>> from arch import arch_model
    >>> from arch.data import sp500
    >>> returns = 100 * sp500.load()["Adj Close"].pct_change().dropna()
    >>> result = pc.GoodnessOfFit().test(arch_model(returns).fit(disp="off"))
    >>> result.details["distribution"], result.pvalue < 1e-10
    ('normal', True)
    """

    bins: int | None = field(default=None, kw_only=True)

    _tests_density = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.bins is not None:
            object.__setattr__(self, "bins", whole_number("bins", self.bins, 2))

    def bind(self, model: ModelAdapter) -> Self:
        """Check that the model assumes a distribution, and that the bins can be filled."""
        require_univariate(self.name, model)
        if residuals_of(model).origin.unmodelled or model.traits.errors != "iid":
            raise NotApplicableError(
                "GoodnessOfFit tests the distribution that a fitted model assumes for its errors, "
                "and there is none here. Pass an ARIMA or arch fit."
            )
        if self._count(model) > (most := min(model.nobs // _FEWEST_PER_BIN, _MOST_BINS)):
            raise NotApplicableError(
                f"bins={self.bins} is too many for {model.nobs} observations. Use at most {most}."
            )
        return self

    def compute(self, model: ModelAdapter) -> float:
        """Return Pearson's statistic."""
        counts = self._counts(model)
        return float(np.sum(np.square(counts - counts.mean())) / counts.mean())

    def details(self, model: ModelAdapter) -> Mapping[str, Any]:
        """Return the name of the distribution, and the count in each bin from the lowest up."""
        counts = tuple(self._counts(model).tolist())
        return {"distribution": model.traits.density.name, "bins": len(counts), "counts": counts}

    def default_null(self, model: ModelAdapter) -> NullDistribution:
        """Return the null that allows for estimation."""
        return WeightedChiSquare()

    def null_moments(self, model: ModelAdapter) -> tuple[float, float]:
        """Return the mean and variance of a chi-square with g - 1 degrees of freedom."""
        return self._count(model) - 1, 2 * (self._count(model) - 1)

    def classical_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Warn that the chi-square distribution ignores estimation."""
        if not model.estimated:
            return ()
        return (
            "This null ignores the estimated parameters, so it does not hold its level. "
            "Use null=WeightedChiSquare().",
        )

    def quadratic_form(self, model: ModelAdapter) -> QuadraticForm:
        """Return the statistic as a sum of squared means: one scaled indicator a bin."""
        count = self._count(model)
        indicators = np.sqrt(count) * (self._positions(model) == np.arange(count)[:, None])
        indicators -= indicators.mean(axis=1, keepdims=True)
        effect = equations = None
        if (estimation := residuals_of(model).estimation) is not None:
            moves = np.pad(self._quantile_jacobian(model), [(1, 1), (0, 0)])
            effect = np.sqrt(count) * np.diff(moves, axis=0) @ estimation.inverse
            equations = estimation.equations
        ones = [np.ones(model.nobs)] * count  # a mean is a product with a constant past
        influence = Influence(list(indicators), ones, 1, Grid(model.nobs), effect, equations)
        return QuadraticForm(influence, np.ones(count))

    def _count(self, model: ModelAdapter) -> int:
        return self.bins or min(_BINS, model.nobs // _FEWEST_PER_BIN)

    def _edges(self, model: ModelAdapter) -> Array:
        count = self._count(model)
        return model.traits.density.ppf(np.arange(1, count) / count, residuals_of(model).shape)

    def _positions(self, model: ModelAdapter) -> Array:
        return np.searchsorted(self._edges(model), model.std_residuals, side="right")

    def _counts(self, model: ModelAdapter) -> Array:
        return np.bincount(self._positions(model), minlength=self._count(model))

    def _quantile_jacobian(self, model: ModelAdapter) -> Array:
        """Differentiate the fraction of residuals below each edge q by the parameters.

        It is f(q) (mean A + q mean B), less the derivative of F(q) by any shape parameter.
        """
        density, shape, edges = model.traits.density, residuals_of(model).shape, self._edges(model)
        location, scale = (part.mean(axis=0) for part in model._sensitivities)
        jacobian = np.exp(density.logpdf(edges, shape))[:, None] * (
            location + np.outer(edges, scale)
        )
        for index, shift in enumerate(np.diag(_STEP * np.maximum(np.abs(shape), 1))):
            change = density.cdf(edges, shape + shift) - density.cdf(edges, shape - shift)
            jacobian[:, index - len(shape)] -= change / (2 * shift[index])
        return jacobian
