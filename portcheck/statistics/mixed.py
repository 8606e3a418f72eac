"""Tests of the mean and the variance at once."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import special

from portcheck.errors import NotApplicableError, OptionError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.nulls.base import AsymptoticNull, NullDistribution, PValue
from portcheck.nulls.monte_carlo import MonteCarlo
from portcheck.numerics import Array
from portcheck.numerics.equations import constrained_inverse
from portcheck.numerics.transforms import LEVELS, Pair, Transform
from portcheck.options import one_of
from portcheck.statistics.core.wald import SumOrWald

SQUARES: Pair = ("square", "square")
_CROSS: dict[tuple[int, int], Pair] = {(1, 2): ("level", "square"), (2, 1): ("square", "level")}
# The correlation of C12 and C21.
_SHARED = 2 / 3


def printed_block(pair: Pair, lags: int, model: ModelAdapter) -> Array:
    """Return one diagonal block of Mahdi's matrix (3.7), which assumes Gaussian errors."""
    if (estimation := residuals_of(model).estimation) is None:
        return np.eye(lags)
    location, scale = estimation.location, estimation.scale
    eta, means = model.std_residuals, residuals_of(model).grid.lag_means
    excess = (np.square(eta) - 1) / np.sqrt(2)
    if pair == _CROSS[2, 1]:  # (3.11) lags the derivative, and not the residual
        jacobian = np.column_stack([means(excess, column, lags) for column in location.T])
    else:
        now = location if pair[0] == "level" else np.sqrt(2) * scale
        jacobian = means(now, eta if pair[1] == "level" else excess, lags)
    information = (location.T @ location + 2 * scale.T @ scale) / model.nobs
    return np.eye(lags) - jacobian @ constrained_inverse(information, model._at_bounds) @ jacobian.T


@dataclass(frozen=True)
class _Mixed(SumOrWald):
    """Correlations of levels and of squares, in three forms."""

    transform: Transform | None = field(default=None, init=False, repr=False)
    form: str = field(default="sum", kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("form", self.form, ("sum", "wald", "published"))

    def inverts(self, model: ModelAdapter) -> bool:
        """Say whether the form is other than the plain sum."""
        return self.form != "sum"

    def printed_blocks(self, model: ModelAdapter) -> list[Array]:
        """Return the paper's covariance of each pair's correlations."""
        return [printed_block(pair, self.lags_for(model), model) for pair in self._pairs]

    def whitened(self, model: ModelAdapter) -> Array:
        """Return the combinations of correlations whose squares are summed."""
        if self.form != "published":
            return super().whitened(model)
        self._require_covariance(model)
        values = self.correlations(model) * np.sqrt(self.multipliers(model))
        try:
            roots = np.linalg.cholesky(np.array(self.printed_blocks(model)))
        except np.linalg.LinAlgError as error:
            raise NotApplicableError(
                "The published covariance matrix is not positive definite for this fit, as is "
                "common. Use form='sum' or form='wald'."
            ) from error
        return np.linalg.solve(roots, values[:, :, None]).ravel()

    def wald_degrees(self, model: ModelAdapter) -> int:
        """Return the degrees of freedom of the inverted form."""
        if self.form != "published":
            return super().wald_degrees(model)
        return len(self._pairs) * self.lags_for(model) - self.lost_degrees(model)

    def wald_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Return the reasons to doubt the chi-square distribution of the inverted form."""
        if self.form != "published":
            return super().wald_notes(model)
        return (
            "The published form assumes Gaussian errors and misjudges the effect of estimation, "
            "so it does not hold its level. Use form='sum'.",
        )


class WongLing(_Mixed):
    r"""The mixed test of Wong and Ling (2005), on residuals and on their squares.

    Parameters
    ----------
    lags : int, optional
        The largest lag, m, as in `Portmanteau`.
    form : {"sum", "wald", "published"}, optional
        How the 2m autocorrelations r are combined; see below.
    null : NullDistribution, optional
        By default `WeightedChiSquare` for the sum, and `ChiSquare` for the other forms.

    Notes
    -----
    "sum" is :math:`n r' r`. "wald" is :math:`n r' S^{-1} r` with the full covariance S, chi-square
    on its rank. "published" is equation 4.17 of Mahdi, which corrects the squares alone and as if
    the errors were Gaussian, on :math:`2m - p - q` degrees of freedom. All assume independent
    errors with four moments.

    References
    ----------
    Wong and Ling (2005). Mixed portmanteau tests for time-series models. *Journal of Time Series
    Analysis*, 26.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import nile
    >>> changes = nile.load().data["volume"].diff()
    >>> pc.WongLing(5).test(changes).pvalue < 0.05
    True
    """

    ljung_box = False

    @property
    def _pairs(self) -> tuple[Pair, ...]:
        """Levels, then squares."""
        return LEVELS, SQUARES

    def printed_blocks(self, model: ModelAdapter) -> list[Array]:
        """Return the identity for the levels, and Li and Mak's matrix for the squares."""
        lags = self.lags_for(model)
        return [np.eye(lags), printed_block(SQUARES, lags, model)]


@dataclass(frozen=True)
class MixedPortmanteau(_Mixed):
    r"""Mahdi's mixed tests, on residuals, their squares, and their cross-correlations.

    Parameters
    ----------
    lags : int, optional
        The largest lag, m, as in `Portmanteau`.
    cross : {(1, 2), (2, 1), "max"}, optional
        The power of the residual now, then in the past: C12 finds a mean that depends on the size
        of past shocks, and C21 a variance that depends on their sign. "max" is C*, the larger.
    form : {"sum", "wald", "published"}, optional
        How the 3m correlations r are combined; see below.
    ljung_box : bool, optional
        Whether each squared correlation is multiplied by (n + 2) / (n - k). It has no effect on
        the "wald" form, whose covariance already counts the products at each lag.
    null : NullDistribution, optional
        By default `WeightedChiSquare` for the sum, and `ChiSquare` for the other forms.

    Notes
    -----
    "sum" is :math:`n r' r`; with ``null=ChiSquare()`` it gets the paper's
    :math:`3m - (p + q + 1)` degrees of freedom. "wald" is :math:`n r' S^{-1} r` with the full
    covariance S, chi-square on its rank. "published" is equation 3.12 as printed, which corrects
    for estimation twice, and is refused when its matrix is not positive definite. All assume
    independent errors with four moments.

    The paper sets C* against the null of one statistic, which rejects too often. Here its p-value
    is :math:`p_{12} + p_{21} - P(\text{both})`, with each tail taken at C*. The last term comes
    from a normal copula with the correlation 2/3, as they share two of their three blocks.
    `MonteCarlo` ranks C* itself.

    References
    ----------
    Mahdi (2024). New mixed portmanteau tests for time series models. *Statistics and Computing*,
    34.

    Examples
    --------
    >>> import portcheck as pc
    >>> from arch import arch_model
    >>> from arch.data import sp500
    >>> returns = 100 * sp500.load()["Adj Close"].pct_change().dropna()
    >>> fit = arch_model(returns).fit(disp="off")
    >>> pc.MixedPortmanteau(10, cross=(2, 1)).test(fit).pvalue < 1e-6
    True
    """

    cross: Any = field(default=(1, 2), kw_only=True)
    ljung_box: bool = field(default=True, kw_only=True)  # type: ignore[misc]

    def __post_init__(self) -> None:
        cross = tuple(self.cross) if isinstance(self.cross, tuple | list) else self.cross
        if not isinstance(cross, tuple | str) or cross not in [*_CROSS, "max"]:
            raise OptionError(f'cross must be (1, 2) or (2, 1), or "max", not {self.cross!r}.')
        object.__setattr__(self, "cross", cross)
        one_of("ljung_box", self.ljung_box, (False, True))
        super().__post_init__()

    @property
    def _pairs(self) -> tuple[Pair, ...]:
        """Levels, squares, then the cross-correlation."""
        return LEVELS, SQUARES, *(_CROSS.values() if self.cross == "max" else [_CROSS[self.cross]])

    @property
    def parts(self) -> list["MixedPortmanteau"]:
        """C12 and C21, with the same options."""
        return [replace(self, cross=cross) for cross in _CROSS]

    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic."""
        if self.cross != "max":
            return super().compute(model)
        return max(each.compute(model) for each in self.parts)

    def _under(self, null: NullDistribution) -> NullDistribution:
        return _OfLarger(null) if self.cross == "max" and not isinstance(null, MonteCarlo) else null

    @property
    def name(self) -> str:
        """The name of the class, with the paper's symbol."""
        symbol = "*" if self.cross == "max" else "{:d}{:d}".format(*map(int, self.cross))
        return f"{type(self).__name__}(C{symbol})"

    def lost_degrees(self, model: ModelAdapter) -> int:
        """Return p + q + 1."""
        return model.fitdf + 1

    def classical_flaw(self, model: ModelAdapter) -> str | None:
        """Return why the paper's null is wrong for the plain sum, as it always is a little."""
        own = "the paper's degrees of freedom are one too few, which makes the p-value too small"
        return super().classical_flaw(model) or own


@dataclass(frozen=True)
class _OfLarger(AsymptoticNull):
    """The distribution of the larger of C12 and C21, given the `single` null of each."""

    single: NullDistribution

    def pvalue(self, observed: float, statistic: Any, model: ModelAdapter) -> float:
        tails: list[Any] = self.single.pvalues([observed] * 2, statistic.parts, model)
        if errors := [each for each in tails if isinstance(each, Exception)]:
            raise errors[0]
        # Owen's (1956) form of the bivariate normal.
        cuts = -special.ndtri(np.clip(tails, 1e-300, 1 - 1e-12)) + 1e-12
        slopes = (cuts[::-1] / cuts - _SHARED) / np.sqrt(1 - _SHARED**2)
        either = np.mean(tails) + special.owens_t(cuts, slopes).sum() + (cuts.prod() < 0) / 2
        name = getattr(tails[0], "null_name", type(self.single).__name__)
        notes = dict.fromkeys(note for each in tails for note in getattr(each, "notes", ()))
        pvalue = np.clip(either, max(tails), min(sum(tails), 1.0))
        return PValue(pvalue, f"{name}, for the larger of two", [*notes])
