"""Zhu's random-weighting bootstrap."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np

from portcheck.errors import OptionError, PortcheckError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.arma_form import ArmaForm, arma_form, regression_form
from portcheck.nulls.base import (
    AsymptoticNull,
    Outcome,
    PValue,
    QuadraticForm,
    StatisticLike,
    or_reason,
)
from portcheck.nulls.draws import (
    ResamplingNull,
    checked_draws,
    checked_seed,
    failure_notes,
    root_seed,
)
from portcheck.nulls.weighted import form_tail
from portcheck.numerics import Array
from portcheck.numerics.arma import divide, multiply
from portcheck.numerics.transforms import LEVELS
from portcheck.numerics.weighting import (
    WEIGHTS,
    one_step_changes,
    random_weights,
    refitted_correlations,
)
from portcheck.options import one_of, whole_number
from portcheck.progress import progress_bar

_WEIGHT_VALUES = 1 << 20
_REFIT_VALUES = 1 << 15  # a batch of this size stays in the processor's cache
_MOST_KEPT = 50_000_000
_FEW_DRAWS = 100
_FEW_BLOCKS = 30


@runtime_checkable
class _LagSum(Protocol):
    """A statistic that tells its weights with and without the factor of Ljung and Box."""

    def lag_weights(self, model: ModelAdapter) -> Array: ...

    def multipliers(self, model: ModelAdapter) -> Array: ...


@dataclass(frozen=True)
class RandomWeighting(ResamplingNull, AsymptoticNull):
    r"""The random-weighting bootstrap of Zhu (2016), for errors that are not independent.

    Parameters
    ----------
    draws : int, optional
        The number of sets of weights; at most a million.
    block : int or "auto", optional
        Give each run of this many observations one weight; "auto" is :math:`n^{1/5}`, rounded up.
        Without blocks the errors must be a martingale difference, as under GARCH. With them they
        need only be uncorrelated.
    weights : {"exponential", "two_point"}, optional
        The distribution of the weights. Both have mean and variance one.
    scaling : {"ljung_box", "plain"}, optional
        Whether the draws carry the statistic's factor :math:`(n + 2) / (n - k)`. Zhu advises it
        for short series; for long ones the two agree.
    rng : int or numpy.random.Generator, optional
        The seed.

    Notes
    -----
    Each draw minimises :math:`\sum_t w_t e_t^2(\theta)` and computes
    :math:`r^*_k = \sum_t w_t e^*_t e^*_{t-k} / \sum_t e^{*2}_t`. The covariance of
    :math:`\sqrt{n} r^*` over the draws gives the weighted chi-square distribution, and the standard
    errors of the result's correlations. Other models and transforms, and series with gaps, take the
    one-step form :math:`r^* - r = n^{-1} \sum_t (w_t - 1) \psi_t` on the influence terms, and the
    result says so.

    References
    ----------
    Zhu (2016). Bootstrapping the portmanteau tests in weak auto-regressive moving average models.
    *Journal of the Royal Statistical Society B*, 78.

    Examples
    --------
    >>> import numpy as np
    >>> import portcheck as pc
    >>> from statsmodels.tsa.arima.model import ARIMA
    >>> fit = ARIMA(np.random.default_rng(0).standard_normal(200), order=(1, 0, 0)).fit()
    >>> pc.LjungBox(10, null=pc.RandomWeighting(block="auto", rng=0)).test(fit).null
    'random weighting (500 draws, blocks of 3)'
    """

    draws: int = 500
    _: KW_ONLY
    block: int | str | None = None
    weights: str = "exponential"
    scaling: str = "ljung_box"
    rng: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "draws", checked_draws(self.draws, 2))
        object.__setattr__(self, "rng", checked_seed(self.rng))
        if isinstance(self.block, str):
            if self.block != "auto":
                raise OptionError(f"block must be a length or 'auto', not {self.block!r}.")
        elif self.block is not None:
            object.__setattr__(self, "block", whole_number("block", self.block, 1))
        one_of("weights", self.weights, WEIGHTS)
        one_of("scaling", self.scaling, ("ljung_box", "plain"))

    def shared_pvalues(
        self, observed: Sequence[float], statistics: Sequence[StatisticLike], model: ModelAdapter
    ) -> list[Outcome]:
        """Apply each set of weights to every statistic's correlations."""
        block = self._block_length(model)
        scaled = [or_reason(self._scaled_form, statistic, model) for statistic in statistics]
        forms = {at: form for at, form in enumerate(scaled) if isinstance(form, QuadraticForm)}
        outcomes: dict[int, Outcome] = {
            at: error for at, error in enumerate(scaled) if isinstance(error, PortcheckError)
        }
        if self.draws * (kept := sum(len(form.weights) for form in forms.values())) > _MOST_KEPT:
            raise OptionError(
                f"{self.draws:,} draws of {kept:,} correlations are too many to hold. Use at most "
                f"{_MOST_KEPT // kept:,} draws."
            )
        arma = (
            None
            if residuals_of(model).estimation is None
            else arma_form(model) or regression_form(model)
        )
        refitted = {
            index for index in forms if arma is not None and statistics[index]._pairs == (LEVELS,)
        }
        for index, draws in self._draw(forms, refitted, arma, model, block).items():
            one_step = index not in refitted and residuals_of(model).estimation is not None
            outcomes[index] = or_reason(
                self._tail, observed[index], forms[index], draws, model, one_step
            )
        return [outcomes[index] for index in range(len(statistics))]

    def _block_length(self, model: ModelAdapter) -> int:
        block = math.ceil(model.nobs**0.2) if self.block == "auto" else int(self.block or 1)
        if block >= model.nobs:
            raise OptionError(
                f"block={block} leaves a single block of the {model.nobs} observations. Use a "
                "much shorter one, or block='auto'."
            )
        return block

    def _scaled_form(self, statistic: StatisticLike, model: ModelAdapter) -> QuadraticForm:
        form = statistic.quadratic_form(model)
        if not isinstance(statistic, _LagSum):
            return form
        weights = statistic.lag_weights if self.scaling == "plain" else statistic.multipliers
        return replace(form, weights=np.tile(weights(model), len(form.influence.now)))

    def _draw(
        self,
        forms: dict[int, QuadraticForm],
        refitted: set[int],
        arma: ArmaForm | None,
        model: ModelAdapter,
        block: int,
    ) -> dict[int, Array]:
        """Return draws by correlations for each form; a failed refit is a row of NaN."""
        rng, n = np.random.default_rng(root_seed(self.rng)), model.nobs
        size = max(1, _WEIGHT_VALUES // n)
        largest = max((forms[index].influence.lags for index in refitted), default=0)
        parts: dict[int, list[Array]] = {index: [] for index in forms}
        with progress_bar(self.draws, "Random weighting", "draw") as bar:
            for first in range(0, self.draws if forms else 0, size):
                weights = random_weights(rng, self.weights, min(size, self.draws - first), n, block)
                if arma is not None and refitted:
                    levels = _refit(arma, model, weights, largest)
                for index, form in forms.items():
                    if index in refitted:
                        parts[index].append(levels[:, : form.influence.lags])
                    else:
                        parts[index].append(one_step_changes(form.influence.terms(), weights))
                bar.update(len(weights))
        return {index: np.vstack(batches) for index, batches in parts.items()}

    def _tail(
        self,
        observed: float,
        form: QuadraticForm,
        draws: Array,
        model: ModelAdapter,
        one_step: bool,
    ) -> PValue:
        draws, block = draws[~np.isnan(draws[:, 0])], self._block_length(model)
        remedy = "Simplify the model, or use null=WeightedChiSquare('martingale')."
        notes = [*form.notes, *failure_notes(self.draws - len(draws), self.draws, remedy)]
        if self.draws < _FEW_DRAWS:
            notes.append(f"{self.draws} draws give a rough p-value. Use at least {_FEW_DRAWS}.")
        if block > 1 and model.nobs < _FEW_BLOCKS * block:
            notes.append("With so few blocks the p-value errs on the large side. Shorten them.")
        covariance = model.nobs * np.atleast_2d(np.cov(draws.T))
        blocks = f", blocks of {block}" if block > 1 else ""
        null_name = f"{'one-step ' * one_step}random weighting ({len(draws)} draws{blocks})"
        return PValue(
            form_tail(observed, form, covariance), null_name, notes, covariance=covariance
        )


def _refit(arma: ArmaForm, model: ModelAdapter, weights: Array, lags: int) -> Array:
    """Refit by weighted least squares for each row of `weights`, and return the correlations.

    The series is rebuilt from the tested residuals with a zero start. Its conditional residuals
    are then exactly the tested ones, with no start-up error that a Kalman filter would not have.
    """
    poly = arma.lags.polynomials(arma.params[None])
    errors = model.std_residuals * np.sqrt(model.variance[-1])
    series = divide(poly.ar, multiply(poly.ma, errors[None]))[0]
    start = arma.params.copy()
    start[: len(arma.regressors)] = 0.0  # the regression part was left out of the series
    size = max(1, _REFIT_VALUES // model.nobs)
    return np.vstack(
        [
            refitted_correlations(arma.lags, start, arma.free, series, arma.regressors, batch, lags)
            for batch in np.split(weights, range(size, len(weights), size))
        ]
    )
