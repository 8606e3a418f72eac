"""`Look`, the test of a user's own regressors, and the form in which it runs on a model."""

import math
import re
from collections.abc import Iterator
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from portcheck.data.inputs import as_columns
from portcheck.data.time_index import Seasons
from portcheck.errors import NotApplicableError, OptionError, PortcheckError
from portcheck.looks.bound import Asked, BoundLook, Score, Setting
from portcheck.looks.candidate import Candidate, Evidence
from portcheck.looks.samples import FitSample, sample_of
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.changes import Reconsider
from portcheck.model.filters import on_all_rows
from portcheck.model.terms import MeanTerms, Terms, VarianceTerms
from portcheck.nulls.base import NullDistribution, PValue, StatisticLike
from portcheck.numerics import Array
from portcheck.numerics.correlations import orthonormal
from portcheck.numerics.influence import check_size
from portcheck.options import one_of
from portcheck.reporting.result import TestResult
from portcheck.statistics.core.lagged import require_univariate
from portcheck.statistics.core.statistic import Statistic

# In standard deviations.
_LARGE_MEAN = 5.0


class Look(Statistic):
    r"""A test that joins a question of the default report. Subclass it and write `regressors`.

    Pass it as ``diagnose(fit, looks=[MyLook()])``. Its key in ``report[question].looks`` is the
    name of its class in snake case. Like any `Statistic`, it also runs alone, with ``test``.

    Parameters
    ----------
    null : NullDistribution, optional
        The distribution that gives the p-value when it runs alone; by default its own, below.

    Attributes
    ----------
    question : {"mean", "variance"}
        Whether the regressors should predict the shock, as by default, or its absolute value.
    weight : float
        Its weight among the looks of that question; by default 3, that of the heaviest built-in.

    Notes
    -----
    Let :math:`z_t` be an orthonormal basis of :math:`x_t / \sigma_t`, less its regression on the
    derivatives of the mean. The score test of adding x to the one-step forecast is
    :math:`Q = (n - p) |n^{-1} \sum_t \eta_t z_t|^2`. For the variance, :math:`\eta_t` becomes its
    standardised absolute value, and :math:`z_t` a basis of the centred regressors. The null allows
    for the estimated parameters. For the mean it assumes only that the products are a martingale
    difference; for the variance, that the shocks are independent.

    References
    ----------
    Godfrey, L. G. (1978). Testing against general autoregressive and moving average error models
    when the regressors include lagged dependent variables. *Econometrica*, 46, 1293-1301.

    Examples
    --------
    >>> import numpy as np
    >>> import portcheck as pc
    >>> class LastSign(pc.Look):
    ...     def regressors(self, model):
    ...         return np.sign(np.r_[0, model.residuals[:-1]])
    >>> y = np.random.default_rng(0).standard_normal(200)
    >>> pc.diagnose(y, looks=[LastSign()])["mean"].looks["last_sign"].pvalue > 0.05
    True
    """

    question = "mean"
    weight = 3.0

    def regressors(self, model: ModelAdapter) -> ArrayLike:
        """Return one regressor, or one a column, with a row for each tested row of `model`.

        Each row must be known before that row's value. It is not passed through the model's filter.
        A missing value counts as the regressor's mean.
        """
        raise OptionError(f"{type(self).__name__} must define regressors(self, model).")

    def suggest(self, model: ModelAdapter, result: TestResult) -> str:
        """Return what to try if this look finds a fault, in words that can follow "try".

        `result` is the look's own, with the ``rank`` and ``r_squared`` of the regressors in its
        ``details``.
        """
        return f'the regressors of "{result.name.replace("_", " ")}" in the {self.question}'

    @property
    def key(self) -> str:
        """Its key among the looks of its question."""
        return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", self.name).lower()

    def bind(self, model: ModelAdapter) -> Self:
        """Check that the look and its regressors suit the model."""
        check_look(self)
        self._score(model)
        return self

    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic."""
        return float(self._score(model).statistic)

    def details(self, model: ModelAdapter) -> dict[str, Any]:
        """Return the rank of the regressors, and the fraction of the variance that they explain."""
        return {
            name: np.asarray(value).item() for name, value in self._score(model).details.items()
        }

    def default_null(self, model: ModelAdapter) -> NullDistribution:
        """Return the look's own null."""
        return _OwnNull()

    @property
    def _about_mean(self) -> bool:
        return self.question == "mean"

    def _applies(self, setting: Setting) -> bool:
        """Say whether a built-in look joins the report on a model."""
        return residuals_of(setting.model).dimension == 1

    def _bound(self, setting: Setting) -> BoundLook:
        """Return the look as it runs on a model."""
        return RegressorLook(self)

    def _alone(self, model: ModelAdapter) -> BoundLook:
        return self._bound(Setting.of(model, Seasons(), Asked()))

    def _score(self, model: ModelAdapter) -> Score:
        return self._alone(model).examine(sample_of(model))


class RegressorLook(BoundLook):
    """The score test of a `Look`'s regressors."""

    takes_batches, may_drop_out = False, True

    def __init__(self, look: Look) -> None:
        errors = "martingale" if look.question == "mean" else "iid"
        super().__init__(look.question, look.key, look.weight, errors)
        self.look, self.lags = look, getattr(look, "lags", None)

    def examine(self, sample: FitSample) -> Score:
        """Return the sum of squares, the rank, and the part of the variance that is explained."""
        columns = sample.on_rows(self.columns(sample.model))
        if sample.span > 1:
            return self.studentised(sample, columns)
        influence, sums = sample.omitted(columns, self.now, self.errors)
        statistic, pvalue = sums.together(np.ones(influence.lags))
        explained = float(statistic) / (sample.nobs * sample.shrinkage)
        return Score(statistic, pvalue, {"rank": influence.lags, "r_squared": explained})

    def candidates(self, result: TestResult, evidence: Evidence) -> Iterator[Candidate]:
        """Offer the regressors, in the words of `suggest`."""
        words = self.look.suggest(evidence.model, result)
        if not isinstance(words, str):
            raise OptionError(f"{self.look.name}.suggest must return text, not {words!r}.")
        name = result.name.replace("_", " ")
        shocks = "shocks" if self.now == "level" else "absolute shocks"
        share = result.details["r_squared"]
        finding = f'The look "{name}" predicts {share:.1%} of the variance of the {shocks}'
        change = Reconsider(words.rstrip("."), "regressor")
        terms = regressor_terms(self.question, self.columns(evidence.model), evidence.model)
        yield Candidate(f'"{name}"', finding, change, terms)

    def columns(self, model: ModelAdapter) -> Array:
        """Return the checked regressors on every row of the series."""
        return on_all_rows(model, checked_regressors(self.look, model))


class _LeftOut(RegressorLook):
    """A look that cannot be bound to the model, and gives the reason when it is run."""

    def __init__(self, look: Look, reason: NotApplicableError) -> None:
        super().__init__(look)
        self.reason = reason

    def examine(self, sample: FitSample) -> Score:
        raise self.reason


def bound_as_asked(look: Look, setting: Setting) -> BoundLook:
    """Bind a user's look. A summary always has its row, or a note on why it did not run."""
    try:
        bound = look._bound(setting)
    except NotApplicableError as reason:
        bound = _LeftOut(look, reason)
    bound.always_shown = True
    return bound


def regressor_terms(question: str, columns: Array, model: ModelAdapter) -> Terms:
    """Return the terms of columns that a question tests; for the mean, in units of the shocks."""
    if question != "mean":
        return VarianceTerms(regressors=columns)
    deviation = on_all_rows(model, np.sqrt(model.variance))
    return MeanTerms(regressors=columns * deviation, stochastic=True)


def checked_regressors(look: Look, model: ModelAdapter) -> Array:
    """Return a look's regressors, one a row; for the mean, over the standard deviation."""
    require_univariate(look.name, model)
    given = look.regressors(model)
    try:
        values = as_columns(given.to_numpy() if isinstance(given, pd.DataFrame) else given, "It")
    except PortcheckError as error:
        raise OptionError(f"{look.name}.regressors must return numbers. {error}") from error
    if len(values) != model.nobs or not values.size:
        raise OptionError(
            f"{look.name}.regressors returned {len(values)} rows. Return one for each of the "
            f"{model.nobs} tested rows, as in model.residuals."
        )
    values = values.reshape(model.nobs, -1).T
    check_size(1, len(values))
    known = ~np.isnan(values)
    counts = np.maximum(known.sum(axis=1, keepdims=True), 1)
    means = np.nansum(values, axis=1, keepdims=True) / counts
    values = np.where(known, values, means)
    if look.question != "mean":
        return values - means
    # In its first rows a filter's constant differs from a regressor's, which would swamp it.
    large = has_large_mean(values)
    if large.any() and has_constant(model):
        values = values - means * large[:, None]
    return values / np.sqrt(model.variance)


def has_large_mean(regressors: Array) -> Array:
    """Flag the regressors that vary, but little beside their mean."""
    spread = regressors.std(axis=1)
    return (np.abs(regressors.mean(axis=1)) > _LARGE_MEAN * spread) & (np.ptp(regressors, 1) > 0)


def has_constant(model: ModelAdapter) -> bool:
    """Say whether the model's estimated terms all but span a constant."""
    if (fixed := sample_of(model).fixed) is None:
        return False
    level = model.variance**-0.5
    return bool(np.sum(np.square(orthonormal(fixed) @ level)) > 0.5 * (level @ level))


def check_look(look: object) -> None:
    """Refuse anything but a look with a known question and a positive weight."""
    if not isinstance(look, Look):
        raise TypeError(f"looks must hold instances of pc.Look, with brackets, not {look!r}.")
    one_of(f"{look.name}.question", look.question, ("mean", "variance"))
    if not (isinstance(look.weight, Real) and 0 < float(look.weight) < math.inf):
        raise OptionError(f"{look.name}.weight must be a positive number, not {look.weight!r}.")


class _OwnNull(NullDistribution):
    def pvalue(self, observed: float, statistic: StatisticLike, model: ModelAdapter) -> float:
        assert isinstance(statistic, Look)
        look = statistic._alone(model)
        score = look.examine(sample_of(model))
        if math.isnan(score.pvalue):
            raise NotApplicableError("Fitting the model left this test nothing to look at.")
        return PValue(float(score.pvalue), score.null_name or look.null_name)
