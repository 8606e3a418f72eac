"""The correlations behind a statistic."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

_LEAST_FREEDOM = 1e-3


@dataclass(frozen=True, eq=False)
class Correlogram:
    """The correlations behind a statistic: one row a pair of transforms, one column a lag.

    `partial` holds the partial autocorrelations in the same shape, with NaN in the row of a
    cross-correlation; it is None if no row has them.
    """

    pairs: tuple[tuple[str, str], ...]
    values: np.ndarray
    std_errors: np.ndarray
    nobs: int
    partial: np.ndarray | None = None

    @property
    def lags(self) -> np.ndarray:
        """The lag of each column."""
        return np.arange(1, self.values.shape[1] + 1)

    @property
    def scores(self) -> np.ndarray:
        """Each correlation over its standard error; zero where the fit leaves it no freedom."""
        free = self.std_errors * np.sqrt(self.nobs) > _LEAST_FREEDOM
        return np.divide(self.values, self.std_errors, out=np.zeros(free.shape), where=free)

    def bands(self, alpha: float) -> tuple[np.ndarray, float]:
        """Return the half-widths of the corrected bands, and that of the usual band."""
        quantile = -special.ndtri(alpha / 2)
        return quantile * self.std_errors, quantile / np.sqrt(self.nobs)

    def to_frame(self) -> pd.DataFrame:
        """Return one row a lag; several pairs get an index of (now, past, lag)."""
        bands, usual = self.bands(0.05)
        columns = {
            "correlation": self.values,
            "partial": self.partial,
            "std_error": self.std_errors,
            "lower": -bands,
            "upper": bands,
            "usual_band": np.full(bands.shape, usual),
        }
        index = pd.MultiIndex.from_tuples(
            [(*pair, lag) for pair in self.pairs for lag in self.lags], names=["now", "past", "lag"]
        )
        return pd.DataFrame(
            {name: values.ravel() for name, values in columns.items() if values is not None},
            index=index if len(self.pairs) > 1 else index.get_level_values("lag"),
        )
