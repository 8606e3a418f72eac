"""The asymptotic distribution of a sum of squared correlations."""

import math
from dataclasses import dataclass

import numpy as np

from portcheck.errors import NotApplicableError
from portcheck.model.adapter import ModelAdapter
from portcheck.nulls.base import AsymptoticNull, PValue, QuadraticForm, StatisticLike
from portcheck.numerics import Array
from portcheck.numerics.influence import ERRORS
from portcheck.numerics.tails import weighted_chi2_sf
from portcheck.options import one_of

NOTHING_FREE = (
    "Fitting the model fixed every tested correlation, or the series has no pairs of values at "
    "these lags. Use more lags."
)


@dataclass(frozen=True)
class WeightedChiSquare(AsymptoticNull):
    r"""The weighted chi-square distribution, adjusted for estimation at any number of lags.

    Parameters
    ----------
    errors : {"iid", "martingale", "uncorrelated"}, optional
        What is assumed of the standardised errors: that they are independent; only that their
        level cannot be predicted, so that volatility may cluster; or only that they are
        uncorrelated (Francq, Roy and Zakoian, 2005).

    Notes
    -----
    The sum :math:`n \sum_k w_k r_k^2` tends to :math:`\sum_i \lambda_i \chi^2_1`, where the
    :math:`\lambda_i` are the eigenvalues of :math:`W^{1/2} S W^{1/2}` and S is the covariance of
    :math:`\sqrt{n} r`. S can cover at most 4,000 correlations.

    The martingale S is the mean of :math:`\psi_t \psi_t'`, over the very terms whose sum is r. A
    large term then inflates the statistic and its null alike, and in short or heavy-tailed samples
    the test rejects too seldom. Were the signs of the terms random, the statistic's variance would
    be smaller than the null's by the share
    :math:`\rho = \sum_t (\psi_t' W \psi_t)^2 / (n^2 \sum_i \lambda_i^2)`. Removing all of it
    overshoots in simulations, so the excess of the statistic over its mean is divided by
    :math:`\sqrt{1 - \rho / 2}`. The correction vanishes as n grows.

    References
    ----------
    Francq, Roy and Zakoian (2005). Diagnostic checking in ARMA models with uncorrelated errors.
    *Journal of the American Statistical Association*, 100.

    Examples
    --------
    >>> import numpy as np
    >>> import portcheck as pc
    >>> y = np.random.default_rng(0).standard_normal(200)
    >>> pc.LjungBox(10, null=pc.WeightedChiSquare(errors="martingale")).test(y).null
    'weighted chi-square (martingale errors)'
    """

    errors: str = "iid"

    def __post_init__(self) -> None:
        one_of("errors", self.errors, ERRORS)

    def pvalue(self, observed: float, statistic: StatisticLike, model: ModelAdapter) -> float:
        """Return the upper tail at `observed`."""
        form = statistic.quadratic_form(model)
        covariance = form.influence.covariance(self.errors)
        null_name = f"weighted chi-square ({self.errors} errors)"
        tail = form_tail(observed, form, covariance, self_normalised=self.errors == "martingale")
        return PValue(tail, null_name, form.notes, covariance=covariance)


def form_tail(
    observed: float, form: QuadraticForm, covariance: Array, *, self_normalised: bool = False
) -> float:
    """Return the tail of a quadratic form in normal correlations of a given covariance.

    `self_normalised` applies the small-sample correction that goes with the martingale covariance.
    """
    root = np.sqrt(form.weights)
    lambdas = np.linalg.eigvalsh(covariance * np.outer(root, root))[form.unknown_fitdf :]
    lambdas = lambdas[lambdas > 1e-12 * form.weights.max()]
    if not lambdas.size:
        raise NotApplicableError(NOTHING_FREE)
    excess = observed - lambdas.sum()
    if self_normalised and excess > 0:
        spread = math.sqrt(1 - form.influence.concentration(form.weights) / 2)
        observed = lambdas.sum() + excess / spread
    return float(weighted_chi2_sf(observed, lambdas))
