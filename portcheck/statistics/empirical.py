"""The empirical-likelihood tests of Liu, Fan, Zhang and Liu."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from portcheck.errors import NotApplicableError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.mean_form import MeanForm, mean_form
from portcheck.nulls.base import NullDistribution, volatility_clusters
from portcheck.nulls.classical import ChiSquare
from portcheck.numerics import Array
from portcheck.numerics.empirical import independent_columns, inflation, profile, with_pseudo_row
from portcheck.numerics.shocks import Shocks
from portcheck.numerics.transforms import LEVELS, Pair
from portcheck.options import one_of
from portcheck.statistics.core.correlational import CorrelationStatistic
from portcheck.statistics.core.lagged import require_lags

_MEMORY = 1000  # exp(-log^2) is below 1e-20 from here on
_MOST_VALUES = 100_000_000
_MOST_LAGS = 500
_FEWEST_ROWS_PER_CONDITION = 3
# A note appears once the 5% test is expected to reject this often.
_WORST_SIZE = 0.06


class _Profile(NamedTuple):
    """The minimum of -2 log L, its degrees of freedom, and the share by which it runs high."""

    value: float
    degrees: int
    inflation: float


# The search is the whole cost of the test, and its null and notes need the outcome too.
_PROFILES: WeakKeyDictionary[Shocks, dict[tuple[int, bool, bool], _Profile]]
_PROFILES = WeakKeyDictionary()


def self_weights(series: Array) -> Array:
    """Return w(t-1), where w(t) = max(M, sum exp(-log^2(i+1)) |X(t-i)|), M the 90% of |X|."""
    sizes = np.abs(series)
    decay = np.exp(-np.square(np.log(np.arange(1, min(len(sizes), _MEMORY) + 1))))
    floor = np.quantile(sizes, 0.9) or sizes.mean()
    return np.maximum(floor, np.append(0.0, np.convolve(sizes, decay)[: len(sizes) - 1]))


class _Conditions:
    """The rows Z(t): the least-squares equations, then e(t) e(t-k) for k = 1..m."""

    def __init__(self, form: MeanForm, model: ModelAdapter, lags: int, weighted: bool) -> None:
        self.form, self.grid, self.lags = form, residuals_of(model).grid, lags
        observed = residuals_of(model).grid.observed
        times = np.arange(model.nobs) if observed is None else np.flatnonzero(observed)
        self.first = int(np.searchsorted(times, max(lags, form.startup)))
        self.windows = (
            slice(self.first - lags, None) if observed is None else times[self.first :] - lags
        )
        self.weights = self_weights(form.series) if weighted else np.ones(model.nobs)

    def __call__(self, params: Array) -> Array:
        values, jacobian = self.form.residuals(params)
        values = values / self.weights
        past = sliding_window_view(self.grid.spread(values.T).T[:, :-1], self.lags, axis=1)
        known = (jacobian / self.weights)[:, :, self.first :].swapaxes(1, 2)
        known = np.concatenate([known, past[:, self.windows, ::-1]], axis=2)
        return known * values[:, self.first :, None]

    def standard_errors(self) -> Array:
        """Return the error of each parameter if the others were known."""
        values, jacobian = self.form.residuals(self.form.start[None])
        lengths = np.linalg.norm(jacobian[0] / self.weights, axis=1)
        return np.std(values / self.weights) / np.where(lengths > 0, lengths, 1.0)


@dataclass(frozen=True)
class EmpiricalLikelihood(CorrelationStatistic):
    r"""The profile empirical-likelihood test of Liu, Fan, Zhang and Liu (2022).

    Parameters
    ----------
    lags : int, optional
        The largest lag, m, as in `Portmanteau`. At most 500; the level holds best with few.
    weighted : bool, optional
        Whether to damp the terms that follow large values, for errors of infinite variance.
    adjusted : bool, optional
        Whether to add the pseudo-observation of Chen, Variyath and Abraham (2008). The statistic
        then always exists, and is a little smaller.
    null : NullDistribution, optional
        By default `ChiSquare` with m degrees of freedom.

    Notes
    -----
    With the residuals :math:`e_t(\theta)` of the model's mean, let :math:`Z_t` stack
    :math:`e_t \, \partial e_t / \partial \theta` and :math:`e_t e_{t-k}` for k = 1..m. Then

    .. math:: \ell = \min_\theta \max_\lambda 2 \sum_{t > m} \log(1 + \lambda' Z_t(\theta))

    is chi-square with m degrees of freedom if the errors are a martingale difference with four
    moments. The search starts from the fit. The weighted form divides :math:`e_t` and its
    derivative by :math:`w_{t-1}`, where
    :math:`w_t = \max(M, \sum_i e^{-\log^2(i+1)} |X_{t-i}|)`, X is the differenced series less its
    mean, and M is the 90% quantile of its size. It needs no moment of X if the errors are GARCH.

    A condition that the others determine is dropped with its degree of freedom, and a note says
    so. If no weights on the rows satisfy the conditions, or the search fails, the test is refused.

    References
    ----------
    Liu, Fan, Zhang and Liu (2022). Empirical likelihood-based portmanteau tests for autoregressive
    moving average models with possible infinite variance innovations.

    Examples
    --------
    >>> import portcheck as pc
    >>> from arch.data import sp500
    >>> from statsmodels.tsa.arima.model import ARIMA
    >>> returns = 100 * sp500.load()["Adj Close"].pct_change().dropna().to_numpy()
    >>> fit = ARIMA(returns, order=(0, 0, 1)).fit()
    >>> pc.EmpiricalLikelihood(2, weighted=True).test(fit).null
    'chi-square(2)'
    """

    weighted: bool = field(default=False, kw_only=True)
    adjusted: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("weighted", self.weighted, (False, True))
        one_of("adjusted", self.adjusted, (False, True))

    @property
    def _pairs(self) -> tuple[Pair, ...]:
        """The level now and in the past."""
        return (LEVELS,)

    @property
    def name(self) -> str:
        """The name of the class, with its options."""
        options = ", ".join(option for option in ("weighted", "adjusted") if getattr(self, option))
        return type(self).__name__ + (f"({options})" if options else "")

    def _profile(self, model: ModelAdapter) -> _Profile:
        known = _PROFILES.setdefault(residuals_of(model).shocks, {})
        key = (self.lags_for(model), self.weighted, self.adjusted)
        if key not in known:
            known[key] = self._search(model)
        return known[key]

    def _search(self, model: ModelAdapter) -> _Profile:
        if residuals_of(model).origin.unknown_fitdf:
            raise NotApplicableError(
                "Empirical likelihood re-estimates the model, so residuals alone are not enough. "
                "Pass the fit itself, or use LjungBox."
            )
        form = mean_form(model)
        lags, count = self.lags_for(model), len(form.start)
        conditions = _Conditions(form, model, lags, self.weighted)
        rows = model.nobs - conditions.first
        _check_size(model.nobs, rows, lags, count)
        fitted = conditions(form.start[None])[0]
        kept = independent_columns(fitted, form.accuracy**0.4, count)
        degrees = int(np.count_nonzero(kept >= count))
        if not degrees:
            raise NotApplicableError("Fitting the model fixed every tested lag. Use more lags.")
        errors = conditions.standard_errors()

        def minimum(start: Array, adjusted: bool) -> tuple[Array, float, bool]:
            def chosen(params: Array) -> Array:
                values = conditions(params)[:, :, kept]
                return with_pseudo_row(values) if adjusted else values

            return profile(chosen, start, errors, form.admissible, form.constraints)

        _, value, converged = minimum(form.start, self.adjusted)
        if math.isinf(value):  # the adjusted ratio exists everywhere, and may lead into the hull
            _, value, converged = minimum(minimum(form.start, True)[0], self.adjusted)
        if math.isinf(value):
            raise NotApplicableError(
                "Zero lies outside the convex hull of the conditions, so the empirical likelihood "
                "is zero: the model is far off, or the series is too short for these lags. Use "
                "adjusted=True or fewer lags."
            )
        if not converged:
            raise NotApplicableError(
                "The search for the profile empirical likelihood did not converge, as happens "
                "when a few huge values dominate. Use weighted=True, fewer lags, or "
                "LjungBox(null=WeightedChiSquare('martingale'))."
            )
        return _Profile(max(value, 0.0), degrees, inflation(fitted[:, kept]))

    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic."""
        return self._profile(model).value

    def null_moments(self, model: ModelAdapter) -> tuple[float, float]:
        """Return the mean and variance of the chi-square limit."""
        degrees = self._profile(model).degrees
        return degrees, 2.0 * degrees

    def default_null(self, model: ModelAdapter) -> NullDistribution:
        """Return the chi-square distribution."""
        return ChiSquare()

    def notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Say how many conditions were dropped."""
        dropped = self.lags_for(model) - self._profile(model).degrees
        note = f"The other conditions all but determine {dropped} of the lags, which were left out."
        return (*super().notes(model), note) if dropped else super().notes(model)

    def classical_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Return the reasons to doubt the chi-square distribution."""
        notes, (_, degrees, excess) = [], self._profile(model)
        if special.chdtrc(degrees, special.chdtri(degrees, 0.05) / (1 + excess)) > _WORST_SIZE:
            notes.append(
                "The series is short for these lags and its tails, so this p-value is probably "
                "too small. Use fewer lags, or null=MonteCarlo(innovations='residuals')."
            )
        if not self.weighted and (
            residuals_of(model).heteroskedastic or volatility_clusters(model)
        ):
            notes.append(
                "Volatility clusters. If the errors lack a fourth moment this p-value is too "
                "small. Use weighted=True."
            )
        return tuple(notes)


def _check_size(nobs: int, rows: int, lags: int, count: int) -> None:
    """Refuse more conditions than memory should hold, or than the rows can support."""
    if lags > _MOST_LAGS or rows * (lags + count) * (count + 1) > _MOST_VALUES:
        most = min(_MOST_LAGS, _MOST_VALUES // (nobs * (count + 1)) - count, nobs // 5 - count)
        limit = f"empirical likelihood would hold {lags + count} conditions for every row"
        require_lags(lags, most, limit, "LjungBox")
    if rows < _FEWEST_ROWS_PER_CONDITION * (lags + count):
        raise NotApplicableError(
            f"{lags} lags and {count} parameters are too many conditions for the {rows} rows that "
            "have all their lags. Use fewer lags."
        )
