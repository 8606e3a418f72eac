"""A look at the user's own regressors."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from portcheck.data.inputs import as_columns, labels_of
from portcheck.errors import OptionError
from portcheck.looks.bound import PAIRS
from portcheck.looks.look import Look, RegressorLook, checked_regressors, has_large_mean
from portcheck.looks.samples import sample_of
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.nulls.base import QuadraticForm, volatility_clusters
from portcheck.numerics import Array
from portcheck.numerics.influence import check_size
from portcheck.numerics.looks.regressors import effective_rows
from portcheck.numerics.transforms import LEVELS, Pair

# A series wanders if n (1 - r) is below this, for r its first autocorrelation.
_WANDERING = 25.0
# The null lets the sign of each term be random, so m terms give a p-value of 2 / 2^m at best.
_FEW_ROWS = 10


@dataclass(frozen=True, eq=False)
class OmittedVariables(Look):
    r"""The score test that further regressors belong in the model's one-step forecast.

    Parameters
    ----------
    x : array_like
        One regressor, or one a column, each known before the value that it helps to forecast. It
        has a row for each row of the series, or for each tested row; a pandas object is matched by
        its index. A missing value counts as the regressor's mean. For a model of differences,
        give the differences of x.
    null : NullDistribution, optional
        By default the limit below with the small-sample correction of the report's looks.
    pair, errors : optional
        Accepted, with no effect: the test is of the levels, and takes the errors to be a
        martingale difference. Any other value brings a warning.

    Notes
    -----
    Let :math:`z_t` be an orthonormal basis of :math:`x_t / \sigma_t`, less its regression on the
    derivatives of the mean. Then :math:`Q = (n - p) \, |n^{-1} \sum_t \eta_t z_t|^2`, which for
    least squares is :math:`(n - p) R^2` of the residuals on all the regressors (Godfrey, 1978).
    Under independent errors it is chi-square on the rank of z. The default null lets volatility
    cluster. As a `Look`, it can join the default report: ``diagnose(fit, looks=[test])``.

    x enters the forecast as it is. To ask whether it moves the *series*, as a regressor of ARIMA
    does, and to get a suggestion that can be applied, use ``diagnose(fit, candidates=x)``.

    References
    ----------
    Godfrey (1978). Testing against general autoregressive and moving average error models when the
    regressors include lagged dependent variables. *Econometrica*, 46.

    Examples
    --------
    Does last quarter's consumption help to forecast output?

    >>> import numpy as np
    >>> import portcheck as pc
    >>> from statsmodels.datasets import macrodata
    >>> from statsmodels.tsa.ar_model import AutoReg
    >>> growth = np.log(macrodata.load().data[["realgdp", "realcons"]]).diff().dropna()
    >>> fit = AutoReg(growth["realgdp"].to_numpy(), 2).fit()
    >>> pc.OmittedVariables(growth["realcons"].shift().to_numpy()).test(fit).pvalue < 0.001
    True
    """

    x: Any = field(repr=False)
    pair: Pair = field(default=LEVELS, kw_only=True, repr=False)
    errors: str = field(default="martingale", kw_only=True, repr=False)

    __eq__, __hash__ = object.__eq__, object.__hash__

    def __post_init__(self) -> None:
        super().__post_init__()
        errors = RegressorLook(self).errors
        if tuple(self.pair) != LEVELS or self.errors not in ("martingale", errors):
            warnings.warn(
                "pair and errors have no effect on OmittedVariables. For independent errors, pass "
                "null=ChiSquare().",
                stacklevel=3,
            )
        object.__setattr__(self, "errors", errors)
        values = as_columns(self.x, "x")
        labels = labels_of(self.x)
        check_size(1, values.size // max(len(values), 1))
        object.__setattr__(self, "x", values if labels is None else pd.DataFrame(values, labels))

    def notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Warn of a spurious regression, and of regressors that this test cannot see."""
        columns, notes = checked_regressors(self, model), []
        dynamic = model.mean_derivatives[:, ~model._exogenous].T if model.estimated else ()
        if any(map(_wanders, dynamic)) and any(map(_wanders, columns)):
            notes.append(
                "The series and x both wander, so this p-value is probably too small. Test the "
                "differences of both, or use null=MonteCarlo()."
            )
        if has_large_mean(columns).any():
            notes.append(
                "The model has no constant, so this test sees the large mean of x and not what "
                "varies about it. Subtract that mean, or use diagnose(fit, candidates=x)."
            )
        varying = columns[np.ptp(columns, axis=1) > 0]
        rows = effective_rows(varying - varying.mean(axis=1, keepdims=True)).min(initial=np.inf)
        if rows < min(_FEW_ROWS, model.nobs / 10):
            notes.append(
                f"A column of x rests on about {rows:.0f} of the rows, too few for this test to "
                "find even a large effect. Use diagnose(fit, candidates=x), which can."
            )
        return tuple(notes)

    def null_moments(self, model: ModelAdapter) -> tuple[float, float]:
        """Return the mean and variance of the chi-square limit."""
        rank = self.details(model)["rank"]
        return rank, 2.0 * rank

    def classical_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Warn when volatility clusters."""
        note = "Volatility clusters, so this p-value may be too small. Leave the null out."
        return (note,) if volatility_clusters(model) else ()

    def quadratic_form(self, model: ModelAdapter) -> QuadraticForm:
        """Return the statistic as a sum of squared means."""
        columns, now = checked_regressors(self, model), PAIRS[self.question][0]
        influence = sample_of(model).omitted(columns, now, self.errors)[0]
        return QuadraticForm(influence, np.ones(influence.lags))

    def regressors(self, model: ModelAdapter) -> Array:
        """Return x on the tested rows."""
        x, labels = self.x, residuals_of(model).time.labels
        if isinstance(x, pd.DataFrame) and labels is not None and not x.index.equals(labels):
            if not x.index.is_unique or x.index.isin(model.index).sum() < model.nobs / 2:
                raise OptionError(
                    "The index of x does not match that of the series. Give it the same dates, "
                    "or pass an array."
                )
            x = x.reindex(model.index)
        elif (
            residuals_of(model).time.order is not None
            and isinstance(x, np.ndarray)
            and len(x) == len(labels)
        ):
            x = x[residuals_of(model).time.order]  # as the series was put in time order
        if len(x) not in (len(model.endog), model.nobs):
            raise OptionError(
                f"x has {len(x)} rows. Give one for each of the {len(model.endog)} rows of the "
                "series, with NaN where it is unknown."
            )
        return np.asarray(x) if len(x) == model.nobs else np.asarray(x)[residuals_of(model).rows]


def _wanders(values: Array) -> bool:
    steps, spread = np.diff(values), np.var(values)
    return bool(spread > 0 and steps @ steps / (2 * spread) < min(_WANDERING, len(values) / 5))
