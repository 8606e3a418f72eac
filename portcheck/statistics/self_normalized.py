"""A test that needs no estimate of the long-run covariance."""

from dataclasses import dataclass

import numpy as np

from portcheck.model.adapter import ModelAdapter
from portcheck.nulls.base import NullDistribution
from portcheck.nulls.limits import MOST_DIMENSIONS, BrownianRatio
from portcheck.numerics import Array
from portcheck.numerics.correlations import ljung_box_factors
from portcheck.numerics.long_run import partial_sum_moments
from portcheck.numerics.transforms import LEVELS, Pair
from portcheck.statistics.core.correlational import CorrelationStatistic
from portcheck.statistics.core.lagged import require_lags
from portcheck.statistics.core.wald import rank_notes, whitener

_ROWS_PER_LAG = 50


@dataclass(frozen=True)
class SelfNormalized(CorrelationStatistic):
    r"""The self-normalised Ljung-Box test, for errors that are merely uncorrelated.

    Parameters
    ----------
    lags : int, optional
        The largest lag, m, as in `Portmanteau`; at most 120 with the default null.
    null : NullDistribution, optional
        By default, the tabulated limit below. `MonteCarlo` also applies.

    Notes
    -----
    Let :math:`\psi_t` be the influence of observation t on the autocorrelations, estimation
    included, :math:`S_t = \sum_{s \le t} (\psi_s - \bar\psi)`, and
    :math:`\tilde r_k = r_k \sqrt{(n + 2) / (n - k)}`. Then

    .. math:: Q = n \tilde r' \Big(n^{-2} \sum_t S_t S_t'\Big)^{-1} \tilde r

    tends to :math:`W(1)' (\int B B')^{-1} W(1)`, for an m-dimensional Brownian motion W and its
    bridge B (Lobato, 2001; Boubacar Mainassara and Saussereau, 2018). The errors need four
    moments and short memory. It stands in for the M test of Kuan and Lee (2006), and also covers
    MA terms. Combinations of correlations that the fit fixes are left out.

    References
    ----------
    Lobato (2001). Testing that a dependent process is uncorrelated. *Journal of the American
    Statistical Association*, 96.

    Boubacar Mainassara and Saussereau (2018). Diagnostic checking in multivariate ARMA models with
    dependent errors using normalized residual autocorrelations. *Journal of the American
    Statistical Association*, 113.

    Examples
    --------
    >>> import numpy as np
    >>> import portcheck as pc
    >>> shocks = np.random.default_rng(0).standard_normal(1001)
    >>> result = pc.SelfNormalized(4).test(shocks[1:] * shocks[:-1])
    >>> result.null, result.pvalue > 0.05
    ('self-normalised(4)', True)
    """

    @property
    def _pairs(self) -> tuple[Pair, ...]:
        """The level now and in the past."""
        return (LEVELS,)

    def _directions(self, model: ModelAdapter) -> Array:
        """Return the combinations of correlations that are tested, one to a row."""
        return whitener(self.influence(model).covariance("iid"), model.nobs)

    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic."""
        influence, directions = self.influence(model), self._directions(model)
        normaliser = partial_sum_moments(influence.terms(), influence.mean(), model.nobs)
        factors = np.sqrt(ljung_box_factors(model.nobs, influence.lags))
        tested = directions @ (factors * self.correlations(model)[0])
        inverse = np.linalg.pinv(directions @ normaliser @ directions.T, hermitian=True)
        return float(model.nobs * tested @ inverse @ tested)

    def default_null(self, model: ModelAdapter) -> NullDistribution:
        """Return the limit, in as many dimensions as are tested."""
        # The fit can fix one combination for each parameter, which then takes no dimension.
        lags, limit = self.lags_for(model), "the self-normalised null is tabulated"
        count = lags if lags > MOST_DIMENSIONS + len(model.params) else len(self._directions(model))
        if count > MOST_DIMENSIONS:
            limit += f" for up to {MOST_DIMENSIONS} lags"
            require_lags(lags, MOST_DIMENSIONS, limit, "LjungBox")
        return BrownianRatio(count)

    def classical_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Return the reasons to doubt the limit."""
        lags = self.lags_for(model)
        notes = (*rank_notes(len(self._directions(model)), lags), *self.influence_notes(model))
        if model.nobs < _ROWS_PER_LAG * lags:
            notes += (
                f"With under {_ROWS_PER_LAG} observations a lag, this p-value is rough, and "
                "usually too large. Use fewer lags.",
            )
        return notes
