"""Regenerate the package's table of the self-normalised distribution.

Run ``python -m benchmarks.self_normalized_table``; it takes about a minute.

The null is that of U = W' V^-1 W, with W standard normal in K dimensions and V the integral of
B B' for an independent Brownian bridge B. By symmetry U is a chi-square(K) times any diagonal
entry of V^-1, so only V is simulated, and the chi-square's tail is averaged over the entries.
"""

import numpy as np
from scipy import special

from portcheck.nulls.limits import TABLE

TAILS = (0.9999, 0.999, 0.995, 0.99, 0.975, 0.95, 0.9, 0.8, 0.7, 0.6, 0.5, 0.4, 0.3, 0.2, 0.15)
TAILS += (0.1, 0.075, 0.05, 0.025, 0.01, 0.005, 0.002, 1e-3, 3e-4, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8)
# The largest dimension of each part of the table, and its draws. Small dimensions need more.
PARTS = ((4, 1_000_000), (24, 100_000), (120, 5000))
BATCH = 100
EDGES = np.linspace(-3, 9, 6001)


def entry_counts(rng, largest, draws):
    """Return a histogram of the log diagonal of V^-1 for each dimension up to `largest`."""
    variances = 1 / (np.pi * np.arange(1, 8 * largest + 41)) ** 2  # of the bridge's sine series
    remainder = (1 / 6 - variances.sum()) * np.eye(largest)
    dimension, entry = np.tril_indices(largest)
    counts = np.zeros(largest * len(EDGES))
    for _ in range(draws // BATCH):
        terms = rng.standard_normal((BATCH, largest, len(variances))) * np.sqrt(variances)
        root = np.linalg.inv(np.linalg.cholesky(terms @ terms.swapaxes(1, 2) + remainder))
        # Row K of the running sums is the diagonal of the inverse of V's leading K by K block.
        logs = np.log(np.cumsum(root**2, axis=1)[:, dimension, entry])
        bins = np.rint((logs - EDGES[0]) / (EDGES[1] - EDGES[0])).astype(int)
        places = dimension * len(EDGES) + np.clip(bins, 0, len(EDGES) - 1)
        counts += np.bincount(places.ravel(), minlength=len(counts))
    return counts.reshape(largest, -1)


def critical_values(dimension, counts):
    """Solve for each tail probability by bisection on the log of the statistic."""
    shares, logs = counts[counts > 0] / counts.sum(), EDGES[counts > 0]
    low, high = np.full(len(TAILS), -30.0), np.full(len(TAILS), 20.0)
    for _ in range(26):
        middle = (low + high) / 2
        above = special.chdtrc(dimension, np.exp(middle[:, None] - logs)) @ shares > TAILS
        low, high = np.where(above, middle, low), np.where(above, high, middle)
    return np.exp(low)


def main():
    rng = np.random.default_rng(0)
    lines = ["dimension," + ",".join(f"{tail:g}" for tail in TAILS)]
    for largest, draws in PARTS:
        counts = entry_counts(rng, largest, draws)
        for dimension in range(len(lines), largest + 1):
            values = critical_values(dimension, counts[dimension - 1])
            lines.append(f"{dimension}," + ",".join(f"{value:.5g}" for value in values))
    TABLE.write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    main()
