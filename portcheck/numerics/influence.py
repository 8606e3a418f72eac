r"""The calculation behind nearly every test: the covariance of residual correlations.

With F and G two standardised transforms of the residuals, observation t moves the correlation
r(k) = (1/n) sum F(t) G(t-k) by

    psi(t, k) = F(t) G(t-k) + D(k) H^-1 s(t),

where the second term comes from estimating the parameters. sqrt(n) r has the covariance S of the
sums of psi. Any regressors known before t may stand in for the lags of G. Rows are taken in chunks,
so memory does not grow with n times the number of lags. Leading axes run over series or draws.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from portcheck.errors import NotApplicableError
from portcheck.numerics import Array
from portcheck.numerics.correlations import Grid, at_times, lag_windows
from portcheck.numerics.equations import Equations
from portcheck.numerics.long_run import long_run_covariance

ERRORS = ("iid", "martingale", "uncorrelated")
MOST_CORRELATIONS = 4000
_CHUNK_VALUES = 1 << 16
_FEWEST_CHUNK_ROWS = 512


def check_size(pairs: int, lags: int) -> None:
    """Refuse a covariance matrix too large to build, before anything is allocated."""
    if pairs * lags > MOST_CORRELATIONS:
        most = MOST_CORRELATIONS // pairs
        remedy = f"at most {most} lags" if most else "diagnose_many to test each series by itself"
        raise NotApplicableError(
            f"lags={lags} is too many: the covariance can hold {MOST_CORRELATIONS} correlations, "
            f"and there are {pairs} at each lag. Use {remedy}."
        )


@dataclass(frozen=True)
class Influence:
    """The influence terms of stacked correlations: lags 1..m of the first pair, then the next.

    Attributes
    ----------
    now, past : sequence of ndarray
        F and G of each pair on the tested rows, centred and of variance one.
    lags : int
        The largest lag, m.
    grid : Grid
        Where the rows lie in time.
    effect : ndarray or None
        D H^-1, correlations by parameters; None when nothing was estimated.
    equations : Equations or None
        The estimating equations that go with `effect`.
    regressors : ndarray or None
        What stands in for the lags of a single G: `lags` regressors by observations.
    """

    now: Sequence[Array]
    past: Sequence[Array]
    lags: int
    grid: Grid
    effect: Array | None = None
    equations: Equations | None = None
    regressors: Array | None = None
    _covariances: dict[str, Array] = field(default_factory=dict, repr=False, compare=False)

    def head(self, lags: int) -> "Influence":
        """Keep lags 1..`lags` of each pair, with the covariances already worked out."""
        if lags == self.lags:
            return self
        keep = np.flatnonzero(np.tile(np.arange(self.lags) < lags, len(self.now)))
        known = {
            name: matrix[..., keep[:, None], keep]
            for name, matrix in self._covariances.items()
            if name != "uncorrelated"  # its VAR depends on which terms there are
        }
        effect = None if self.effect is None else self.effect[..., keep, :]
        return replace(self, lags=lags, effect=effect, _covariances=known)

    def covariance(self, errors: str) -> Array:
        """Return S for errors that are "iid", a "martingale" difference, or "uncorrelated".

        It is the covariance in this sample: lag k has n - k products, so that without estimation
        the diagonal is near (n - k) / n.
        """
        if errors not in self._covariances:
            estimates = self._iid, self._martingale, self._uncorrelated
            self._covariances[errors] = estimates[ERRORS.index(errors)]()
        return self._covariances[errors]

    def concentration(self, weights: Array) -> float:
        """Return the share of sum_s sum_t (psi(s)' W psi(t))^2 that comes from s = t.

        It is near one when a few observations make up the martingale covariance, and falls to
        zero as the sample grows.
        """
        whole = weights @ np.square(self.covariance("martingale")) @ weights
        return float(weights @ self._covariances["fourth"] @ weights / (self.grid.nobs * whole))

    def mean(self) -> Array:
        """Return the mean of psi, which is r where the estimate solves its equations exactly."""
        return np.asarray(sum(chunk.sum(axis=0) for chunk in self.terms())) / self.grid.nobs

    def terms(self, unit: float = 1.0) -> Iterator[Array]:
        """Yield `unit` psi for consecutive chunks of rows, observations by correlations."""
        for rows, lagged in self._lagged([unit * now for now in self.now]):
            if self.equations is not None and self.effect is not None:
                lagged += _swap(unit * self.effect @ _swap(self.equations.score()[..., rows, :]))
            yield lagged

    def _lagged(self, factors: Sequence[Array] = ()) -> Iterator[tuple[slice, Array]]:
        """Yield chunks of rows, each with a new array of the lags of every G, times any factors.

        Time runs fastest in memory, which makes the products several times quicker.
        """
        lead, times = self.now[0].shape[:-1], self.grid.times
        blocks = [lag_windows(self.grid.spread(past, -1), self.lags) for past in self.past]
        if self.regressors is not None:
            blocks, times = [self.regressors], None
        width = len(blocks) * self.lags
        size = max(_FEWEST_CHUNK_ROWS, _CHUNK_VALUES // width)
        for start in range(0, self.grid.nobs, size):
            rows = slice(start, min(start + size, self.grid.nobs))
            chunk = np.empty((*lead, width, rows.stop - start))
            for index, block in enumerate(blocks):
                np.multiply(
                    block[..., rows] if times is None else at_times(block, times[..., rows]),
                    factors[index][..., None, rows] if factors else 1.0,
                    out=chunk[..., index * self.lags : (index + 1) * self.lags, :],
                )
            if times is not None:
                chunk *= np.tile(self.grid.lag_scale(self.lags), len(blocks))[..., None]
            yield rows, _swap(chunk)

    def _martingale(self) -> Array:
        second, fourth = np.zeros((2, *[len(self.now) * self.lags] * 2))
        for chunk in self.terms():
            second += chunk.T @ chunk
            chunk *= chunk
            fourth += chunk.T @ chunk
        self._covariances["fourth"] = fourth / self.grid.nobs
        return second / self.grid.nobs

    def _uncorrelated(self) -> Array:
        return long_run_covariance(self.terms(), self.mean(), self.grid.nobs)

    def _iid(self) -> Array:
        """Multiply the covariance of the functions of eta(t) by the moments of what is known."""
        size = len(self.now) * self.lags
        functions, widths = [now[..., None, :] for now in self.now], [self.lags] * len(self.now)
        vectors: tuple[Array, ...] = ()
        if self.equations is not None and self.effect is not None:
            vectors = self.equations.vectors
            functions.append(_swap(self.equations.functions))
            widths += [self.effect.shape[-1]] * len(vectors)
        moments = np.zeros((*self.now[0].shape[:-1], sum(widths), sum(widths)))
        if self.equations is not None and vectors:
            stacked, moments[..., size:, size:] = self.equations.moments
        for rows, known in self._lagged():
            moments[..., :size, :size] += _swap(known) @ known
            if vectors:
                moments[..., size:, :size] += stacked[..., rows] @ known
        moments[..., :size, size:] = _swap(moments[..., size:, :size])
        owner = np.repeat(np.arange(len(widths)), widths)
        centred = np.concatenate(functions, axis=-2)
        centred -= centred.mean(axis=-1, keepdims=True)
        moments *= (centred @ _swap(centred) / self.grid.nobs**2)[..., owner[:, None], owner]
        if self.effect is None:
            return moments
        effects = np.concatenate([self.effect] * len(vectors), axis=-1)
        half = moments[..., :size, :] + effects @ moments[..., size:, :]
        return half[..., :size] + half[..., size:] @ _swap(effects)


def _swap(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)
