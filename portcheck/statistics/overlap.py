"""Looks at forecast errors that share shocks with their neighbours."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from portcheck.numerics import Array
from portcheck.numerics.looks.sample import Sample
from portcheck.numerics.looks.scale import scale_pvalue
from portcheck.statistics.looks import Finding, Look


def cosine_terms(products: Array, span: int) -> Array:
    """Return each row's sum over the root of n, and then its projections on slow cosines.

    If products `span` rows apart are uncorrelated, these are nearly independent and of one
    variance, as in the equal-weighted cosine estimator of Lazarus, Lewis, Stock and Watson (2018).
    There are n / (2 span) cosines, each scaled up by as much as the spectrum of a moving sum of
    `span` shocks falls at its frequency. Without overlap there are n - 1, which gives the t test.
    """
    count = products.shape[-1]
    orders = np.arange(count if span == 1 else count // (2 * span) + 1)
    frequencies = orders / (2 * count)
    fall = np.sinc(span * frequencies) / np.sinc(frequencies)
    return fft.dct(products, norm="ortho")[..., orders] / fall


def first_share(terms: Array) -> tuple[float, float]:
    """Return the first column's squared length over the others' mean, and its p-value.

    Under the null no rotation of the columns matters, so that squared length is v' G v, with G
    their Gram matrix and v uniform on the sphere. A beta distribution between G's extreme
    eigenvalues, with the same mean and variance, gives the tail. For one row it is Student's.
    """
    count, values = terms.shape[1], np.square(np.linalg.svd(terms, compute_uv=False))
    total, first = values.sum(), float(terms[:, 0] @ terms[:, 0])
    low = values[-1] if len(values) == count else 0.0
    if count < 2 or not (width := values[0] - low) > 0:
        return math.nan, math.nan
    mean = (total / count - low) / width
    variance = 2 * (values @ values - total**2 / count) / (count * (count + 2) * width**2)
    size = mean * (1 - mean) / variance - 1
    beyond = min(max(values[0] - first, 1e-15 * width) / width, 1.0)
    ratio = (count - 1) * first / max(total - first, 1e-15 * total)
    return ratio, float(special.betainc((1 - mean) * size, mean * size, beyond))


@dataclass(frozen=True, eq=False)
class Known(Look):
    """Whether regressors known when each forecast was made predict a function of its error."""

    # One row a regressor, with any weights in its scale.
    regressors: Array
    span: int
    found: Mapping[str, float]

    @property
    def null_name(self) -> str:
        """The name of the null behind its p-value."""
        return "t" if self.span == 1 else "t, allowing for overlap"

    def examine(self, sample: Sample) -> Finding:
        """Return the squared t ratio, or for several regressors its weighted mean."""
        now = self.pair[0]
        shocks = sample.shocks.eta if now == "level" else sample.shocks.transformed(now)[0]
        statistic, pvalue = first_share(cosine_terms(self.regressors * shocks, self.span))
        return Finding(np.asarray(statistic), np.asarray(pvalue), self.found)


@dataclass(frozen=True)
class Width(Look):
    """The log mean square of overlapping errors, each over its given standard deviation."""

    span: int
    null_name = "t (log variance), allowing for overlap"

    def examine(self, sample: Sample) -> Finding:
        """Return the squared ratio to its standard error."""
        eta, count = sample.shocks.eta, sample.nobs
        mean = float(eta @ eta / count)
        terms = cosine_terms(eta * eta / mean, self.span)[1:]
        if not len(terms):
            return Finding(np.asarray(math.nan), np.asarray(math.nan), {})
        # A sample's own spread of squares runs low just when their mean does, so it counts only
        # where it exceeds that of normal errors with these correlations.
        correlations = np.array([eta[lag:] @ eta[:-lag] for lag in range(1, self.span)])
        normal = 2 * (1 + 2 * np.sum(np.square(correlations / (count * mean))))
        statistic = count * math.log(mean) ** 2 / max(np.mean(terms * terms), normal)
        # The errors are `span` interleaved runs, each of independent values.
        pvalue = scale_pvalue(eta, special.fdtrc(1, len(terms), statistic), count / self.span)
        return Finding(np.asarray(statistic), np.asarray(pvalue), {"size": math.sqrt(mean)})
