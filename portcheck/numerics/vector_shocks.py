"""The residuals of several series, with the correlations between every two of them."""

from collections.abc import Sequence

import numpy as np

from portcheck.errors import NotApplicableError
from portcheck.numerics import Array
from portcheck.numerics.correlations import Grid
from portcheck.numerics.equations import Equations
from portcheck.numerics.influence import Influence, check_size
from portcheck.numerics.shocks import Estimation, Shocks
from portcheck.numerics.transforms import Pair, Transform, transform_slopes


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

    The parameters are taken on an orthonormal basis of the design, a series at a time, so that
    H is the identity. `location` holds that basis once.
    """
    sizes = np.maximum(np.linalg.norm(design, axis=0), np.finfo(float).tiny)
    left, values, _ = np.linalg.svd(design / sizes, full_matrices=False)
    basis = np.sqrt(len(design)) * left[:, values > 1e-13 * values.max()]
    vectors = tuple(np.kron(unit, basis) for unit in np.eye(eta.shape[1]))
    identity = np.eye(vectors[0].shape[1])
    return Estimation(basis, np.zeros_like(basis), Equations(eta, vectors, identity), identity)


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

    def drift(self, pair: Pair, lags: int, estimation: Estimation) -> Array:
        """Return the derivative of each correlation by the parameters of `system_estimation`."""
        shifts = [transform_slopes(pair[0], column.eta)[0] for column in self._columns]
        past = self.whitened(pair[1])[0]
        means = np.vstack([self.grid.lag_means(estimation.location, row, lags) for row in past])
        return -np.kron(self.whitened(pair[0])[1] * shifts, means)

    def influence(
        self, pairs: Sequence[Pair], lags: int, estimation: Estimation | None
    ) -> Influence:
        """Return the influence terms of the stacked correlations."""
        count = len(self._columns)
        check_size(len(pairs) * count**2, lags)
        key = (tuple(pairs), estimation)
        if key not in self._influences or self._influences[key].lags < lags:
            now = [row for pair in pairs for row in self.whitened(pair[0])[0] for _ in range(count)]
            past = [row for pair in pairs for row in list(self.whitened(pair[1])[0]) * count]
            effect = equations = None
            if estimation is not None:
                effect = np.vstack([self.drift(pair, lags, estimation) for pair in pairs])
                equations = estimation.equations
            self._influences[key] = Influence(now, past, lags, self.grid, effect, equations)
        return self._influences[key].head(lags)
