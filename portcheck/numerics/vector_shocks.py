"""The residuals of several series, with the correlations between every two of them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from portcheck.errors import NotApplicableError
from portcheck.numerics import Array
from portcheck.numerics.correlations import Grid
from portcheck.numerics.equations import Equations
from portcheck.numerics.influence import Influence, check_size
from portcheck.numerics.shocks import Estimation, Shocks
from portcheck.numerics.transforms import Pair, Transform, transform_derivatives


def inverse_root(correlation: Array) -> Array:
    """Return the symmetric matrix that whitens series of variance one, keeping each in place."""
    values, vectors = np.linalg.eigh(correlation)
    if not values[0] > 1e-12 * values[-1]:
        raise NotApplicableError(
            "The residual series are linearly dependent. Drop a column that the others determine, "
            "and check that rows are times and columns are series."
        )
    return vectors / np.sqrt(values) @ vectors.T


def system_estimation(design: Array, eta: Array) -> Estimation:
    """Return the effect of regressing each series on one design by least squares.

    Every series solves the same equations for parameters of its own. They are taken on an
    orthonormal basis of the design, which `location` holds, so that H is the identity.
    """
    sizes = np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    left, values, _ = np.linalg.svd(design / sizes, full_matrices=False)
    basis = np.sqrt(len(design)) * left[:, values > 1e-13 * values.max()]
    identity = np.eye(basis.shape[1])
    equations = Equations(eta, (basis,) * eta.shape[1], identity)
    return Estimation(basis, np.zeros_like(basis), equations, identity)


@dataclass(frozen=True, kw_only=True)
class SystemInfluence(Influence):
    """Influence terms that are Kronecker products, kept in factors so as to stay small.

    With G(t) the lags of every past series and q(t) the basis of the design,
    psi(t) = F(t) x G(t) - U(t) x M q(t), where M is the mean of G q'. `now` repeats each F once
    for each series in `past`.

    Attributes
    ----------
    moved : ndarray
        U, the errors times the derivative of F in them, observations by series.
    basis : ndarray
        q, observations by regressors.
    means : ndarray
        M, series by lags by regressors.
    """

    moved: Array
    basis: Array
    means: Array

    def _factors(self) -> tuple[Array, Array]:
        """Return F, observations by series, and M with one row for each entry of G."""
        count = len(self.past)
        means = self.means[:, : self.lags].reshape(count * self.lags, self.basis.shape[1])
        return np.column_stack(self.now[::count]), means

    def terms(self, unit: float = 1.0) -> Iterator[Array]:
        """Yield `unit` psi for consecutive chunks of rows, observations by correlations."""
        now, means = self._factors()
        for rows, lagged in self._lagged():
            psi = now[rows, :, None] * lagged[:, None]
            psi -= self.moved[rows, :, None] * (self.basis[rows] @ means.T)[:, None]
            yield unit * psi.reshape(len(lagged), -1)

    def _iid(self) -> Array:
        """Multiply out the two products; F is white, and so is q."""
        (now, means), count = self._factors(), self.grid.nobs
        moments = sum(lagged.T @ lagged for _, lagged in self._lagged()) / count
        moved = self.moved - self.moved.mean(axis=0)
        shared = now.T @ moved / count
        lost = shared + shared.T - moved.T @ moved / count
        return np.kron(np.eye(len(lost)), moments) - np.kron(lost, means @ means.T)


class VectorShocks(Shocks):
    """Residual series side by side, each of variance one but correlated with the others.

    A transform is applied to each series, and the results are whitened. A pair of transforms
    then has k x k rows of correlations: row i k + j is series i now with series j in the past.
    """

    def __init__(self, eta: Array, grid: Grid) -> None:
        super().__init__(eta, grid)
        self._columns = [Shocks(np.ascontiguousarray(column), grid) for column in eta.T]
        self._whitened: dict[Transform, tuple[Array, Array]] = {}

    def whitened(self, transform: Transform) -> tuple[Array, Array]:
        """Return the whitened transforms, one a row, and the matrix that made them from f(eta)."""
        if transform not in self._whitened:
            columns, deviations = zip(
                *(column.transformed(transform) for column in self._columns), strict=True
            )
            values = np.array(columns)
            root = inverse_root(values @ values.T / self.grid.nobs)
            self._whitened[transform] = root @ values, root / np.array(deviations)
        return self._whitened[transform]

    def correlations(self, pairs: Sequence[Pair], lags: int) -> Array:
        """Return r(k) for k = 1..lags, with k x k rows for each pair."""
        blocks = []
        for pair in pairs:
            now, past = (self.whitened(transform)[0] for transform in pair)
            by_past = np.array([self.grid.lag_means(now.T, series, lags) for series in past])
            blocks.append(by_past.transpose(2, 0, 1).reshape(-1, lags))
        return np.vstack(blocks)

    def influence(
        self, pairs: Sequence[Pair], lags: int, estimation: Estimation | None
    ) -> Influence:
        """Return the influence terms of the correlations of one pair of transforms."""
        (pair,), count = pairs, len(self._columns)
        check_size(count**2, lags)
        key = (tuple(pairs), estimation)
        if key not in self._influences or self._influences[key].lags < lags:
            (now, whitener), (past, _) = (self.whitened(transform) for transform in pair)
            # The expected derivative of each whitened F in each shock.
            by_shock = whitener * [transform_derivatives(pair[0], each)[0] for each in self.eta.T]
            repeated, lag_means = [row for row in now for _ in past], self.grid.lag_means
            if estimation is not None and estimation.location.ndim == 3:  # no shared design
                jacobians = -(by_shock @ estimation.location).swapaxes(0, 1)
                means = np.vstack([lag_means(one, row, lags) for one in jacobians for row in past])
                effect = means @ estimation.inverse, estimation.equations
                found = Influence(repeated, list(past) * count, lags, self.grid, *effect)
            else:
                basis = self.eta[:, :0] if estimation is None else estimation.location
                means = np.array([lag_means(basis, row, lags) for row in past])
                factors = {"moved": self.eta @ by_shock.T, "basis": basis, "means": means}
                found = SystemInfluence(repeated, list(past), lags, self.grid, **factors)
            self._influences[key] = found
        return self._influences[key].head(lags)
