"""Simulate from the fit, refit and recompute."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from typing import Any

import numpy as np

from portcheck.errors import NotApplicableError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.batch import BatchRefitter, Refits, accelerated, refit_many, simulate_many
from portcheck.nulls.base import Outcome, PValue, StatisticLike, or_reason, volatility_clusters
from portcheck.nulls.draws import (
    ResamplingNull,
    checked_draws,
    checked_seed,
    failure_notes,
    root_seed,
)
from portcheck.numerics import Array
from portcheck.options import check_jobs, one_of
from portcheck.parallel import run_tasks
from portcheck.progress import progress_bar

_BATCH_VALUES = 1 << 15
_FAST_BATCH = 128
_LIBRARY_BATCH = 4
_LARGE_BLOCK = 31 << 20
_TIE = 1e-10


@dataclass(frozen=True)
class MonteCarlo(ResamplingNull):
    r"""Simulate from the fitted model, refit it, and compute the statistic again.

    Parameters
    ----------
    draws : int, optional
        The number of simulated series, B; at most a million.
    innovations : {"fitted", "residuals"}, optional
        Whether shocks come from the model's own distribution, the default, or are resampled from
        its standardised residuals. A bare series or `ResidualAdapter` has no model to refit: by
        default its values are shuffled, and "fitted" draws normal values.
    rng : int or numpy.random.Generator, optional
        The seed. A number gives the same answer on every use, and for any `n_jobs`.
    n_jobs : int, optional
        The number of worker processes, as in joblib: -1 uses every core.

    Notes
    -----
    :math:`p = (1 + \#\{T^*_b \ge T\}) / (1 + B)`, and the result's ``std_error`` is
    :math:`\sqrt{p (1 - p) / B}`. It serves any statistic, and assumes independent shocks. Draws
    that cannot be refitted are left out and counted in a note; more than a tenth is an error.
    Resampled residuals cannot test the shape of the distribution.

    Examples
    --------
    >>> import numpy as np
    >>> import portcheck as pc
    >>> from statsmodels.tsa.arima.model import ARIMA
    >>> fit = ARIMA(np.random.default_rng(0).standard_normal(200), order=(1, 0, 0)).fit()
    >>> pc.LjungBox(10, null=pc.MonteCarlo(draws=199, rng=0)).test(fit).null
    'Monte Carlo (199 draws, normal shocks)'
    """

    draws: int = 999
    _: KW_ONLY
    innovations: str | None = None
    rng: Any = None
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "draws", checked_draws(self.draws, 1))
        object.__setattr__(self, "rng", checked_seed(self.rng))
        one_of("innovations", self.innovations, ("fitted", "residuals", None))
        check_jobs(self.n_jobs)

    def shared_pvalues(
        self, observed: Sequence[float], statistics: Sequence[StatisticLike], model: ModelAdapter
    ) -> list[Outcome]:
        """Compute every statistic on each simulated fit."""
        rows = zip(observed, self._simulate(statistics, model).T, statistics, strict=True)
        return [or_reason(self._rank, *row, model) for row in rows]

    def _source(self, model: ModelAdapter) -> str:
        """Name where the shocks come from."""
        if residuals_of(model).origin.unmodelled and self.innovations != "fitted":
            return "shuffled"
        return "resampled" if self.innovations == "residuals" else "fitted"

    def _simulate(self, statistics: Sequence[StatisticLike], model: ModelAdapter) -> Array:
        """Return draws by statistics, with NaN for a failure."""
        source, seed, template = self._source(model), root_seed(self.rng), accelerated(model)
        most = (
            _FAST_BATCH
            if isinstance(template, BatchRefitter) or residuals_of(model).origin.unmodelled
            else _LIBRARY_BATCH
        )
        size = min(max(_BATCH_VALUES // model.endog.size, 1), most)
        tasks = ((template, range(self.draws)[at : at + size]) for at in range(0, self.draws, size))
        batches = []
        with (
            progress_bar(self.draws, "Monte Carlo", "draw") as bar,
            run_tasks(partial(_batch, statistics, source, seed), tasks, self.n_jobs) as results,
        ):
            for batch in results:
                batches.append(batch)
                bar.update(len(batch))
        return np.vstack(batches)

    def _rank(
        self, observed: float, values: Array, statistic: StatisticLike, model: ModelAdapter
    ) -> PValue:
        source = self._source(model)
        if source != "fitted" and statistic._tests_density:
            raise NotApplicableError(
                "The model's own residuals cannot test the shape of their distribution. Use "
                "MonteCarlo(innovations='fitted')."
            )
        values = values[~np.isnan(values)]
        remedy = "Simplify the model, use fewer lags, or choose a null that needs no refit."
        notes = list(failure_notes(self.draws - len(values), self.draws, remedy))
        tied = np.isclose(values, observed, rtol=_TIE, atol=0)
        count = np.count_nonzero(tied | (values > observed))
        pvalue = (1 + count) / (1 + len(values))
        if not count:
            notes.append(
                f"No draw reached the statistic: {len(values)} draws cannot give a smaller p-value."
            )
        if source == "shuffled" and tied.all():
            notes.append(
                "Shuffling does not change this statistic, so the p-value says nothing. Use "
                "innovations='fitted' to compare with normal values."
            )
        notes += _caveats(statistic, model, source)
        shocks = (
            f"{model.traits.density.name} shocks" if source == "fitted" else f"{source} residuals"
        )
        if model.traits.errors != "iid":  # it has no density, and reorders its residuals
            shocks = "its own residuals"
        null_name = f"Monte Carlo ({len(values)} draws, {shocks})"
        return PValue(pvalue, null_name, notes, math.sqrt(pvalue * (1 - pvalue) / len(values)))


def _caveats(statistic: StatisticLike, model: ModelAdapter, source: str) -> list[str]:
    """Return the ways in which the simulated series differ from the real one."""
    notes = []
    if residuals_of(model).origin.unmodelled:
        how = "resampled by shuffling" if source == "shuffled" else "replaced by normal draws"
        notes.append(f"There is no model to refit, so the values were {how}.")
        if residuals_of(model).origin.unknown_fitdf or residuals_of(model).heteroskedastic:
            notes.append(
                "Without a refit the p-value ignores estimation and errs on the large side. Pass "
                "the fit itself if you can."
            )
    about_mean = statistic._about_mean
    if about_mean and model.traits.errors == "iid" and volatility_clusters(model):
        notes.append(
            "Volatility clusters and the simulated shocks do not, so this p-value is probably too "
            "small. Use null=RandomWeighting()."
        )
    normal = source == "fitted" and model.traits.density.gaussian
    if normal and statistic._pairs and not about_mean and _far_from_normal(model):
        notes.append(
            "The residuals are far from normal and the simulated shocks are normal, so this "
            "p-value may be off. Use innovations='residuals'."
        )
    return notes


def _far_from_normal(model: ModelAdapter) -> bool:
    """Say whether the Jarque-Bera test rejects beyond doubt."""
    from scipy.stats import jarque_bera

    return bool(np.min(jarque_bera(model.std_residuals, axis=0).pvalue) < 1e-6)


def _shocks(model: ModelAdapter, source: str, rng: np.random.Generator) -> Array:
    """Draw one standardised shock for each row of the series."""
    shocks, eta = np.zeros(model.endog.shape), model.std_residuals
    if source == "fitted":
        drawn = model.traits.density.sample(rng, shocks.size, residuals_of(model).shape)
        return np.reshape(drawn, shocks.shape)
    if source == "shuffled":
        shocks[residuals_of(model).rows] = rng.permutation(eta)
        return shocks
    return ((eta - eta.mean(axis=0)) / eta.std(axis=0))[rng.integers(len(eta), size=len(shocks))]


def _batch(
    statistics: Sequence[StatisticLike],
    source: str,
    seed: list[int],
    task: tuple[ModelAdapter, range],
) -> Array:
    """Run some draws. Each has its own seed, so it is the same in whichever process runs it."""
    model, draws = task
    # Once it has freed a block this large, glibc reuses the memory of a batch's temporary arrays
    # instead of asking the system for it again, which takes a fifth of the time.
    np.empty(_LARGE_BLOCK, np.uint8)
    shocks = [_shocks(model, source, np.random.default_rng([*seed, draw])) for draw in draws]
    series = [y for y in simulate_many(model, shocks) if y is not None]
    fits = Refits(fit for fit in refit_many(model, series) if fit is not None)
    values = np.full((len(draws), len(statistics)), np.nan)  # what stays counts as failed
    for column, statistic in enumerate(statistics if fits else ()):
        values[: len(fits), column] = statistic._compute_many(fits)
    return values
