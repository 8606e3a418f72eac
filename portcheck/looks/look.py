"""What a look is: the score test of one change to a model, and the finding that it makes."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import IntEnum
from functools import cache
from numbers import Real
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from portcheck.adapters.backend import Backend, backend_of
from portcheck.data.holidays import Holidays
from portcheck.data.inputs import as_columns
from portcheck.data.time_index import Seasons
from portcheck.errors import NotApplicableError, OptionError, PortcheckError
from portcheck.looks.samples import FitSample, sample_of
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.changes import Change, Reconsider, Specification
from portcheck.model.linearised import Filter, inverse_filter, on_all_rows
from portcheck.model.working import Step, WorkingModel
from portcheck.nulls.base import NullDistribution, PValue, StatisticLike
from portcheck.numerics import Array
from portcheck.numerics.correlations import orthonormal
from portcheck.numerics.influence import check_size
from portcheck.numerics.looks.overlap import cosine_terms, mean_test
from portcheck.numerics.transforms import Pair, Transform
from portcheck.options import one_of
from portcheck.reporting.figure import Against
from portcheck.reporting.result import TestResult
from portcheck.statistics.core.lagged import require_univariate
from portcheck.statistics.core.statistic import Statistic

# The transform of today's shock that each question tries to predict, and that of the past ones.
PAIRS: dict[str, Pair] = {
    "mean": ("level", "level"),
    "variance": ("abs", "abs"),
    "asymmetry": ("abs", "level"),
    "nonlinearity": ("level", "abs"),
}

# One step ahead a seasonal pattern or a drift can gain little, and yet decide the forecasts of a
# year. It leads unless a rival gains this many times as much; chosen on M3's monthly series.
SLOW = 4.0
# In standard deviations.
_LARGE_MEAN = 5.0


class Asked(NamedTuple):
    """What the user adds to the default questions."""

    looks: Sequence["Look"] = ()
    holidays: Holidays | None = None
    candidates: pd.DataFrame | None = None


class Setting(NamedTuple):
    """What the looks of a question are chosen from. `capped` if the user set `lags`."""

    question: str
    model: ModelAdapter
    lags: int
    capped: bool
    seasons: Seasons
    asked: Asked
    # The model's backend, its inverse filter, and an orthonormal basis of its fixed regressors.
    backend: Backend
    filter: Filter
    fixed: Callable[[], Array]

    @classmethod
    def of(cls, model: ModelAdapter, seasons: Seasons, asked: Asked) -> "Setting":
        """Return the setting of the mean question, with no lags as yet."""

        @cache
        def fixed() -> Array:
            if residuals_of(model).dimension > 1:
                return np.full((1, model.nobs), model.nobs**-0.5)
            return sample_of(model).basis

        return cls(
            "mean", model, 0, False, seasons, asked, backend_of(model), inverse_filter(model), fixed
        )


class Score(NamedTuple):
    """A look's test of each series. The p-value is NaN where the model spans its regressors."""

    statistic: Array
    pvalue: Array
    details: Mapping[str, Any]
    # A factor on the look's weight, which must not depend on the order of the shocks.
    factor: Array | float = 1.0


class Evidence(NamedTuple):
    """What is left of a fit once some causes are out. Without a `fit`, no gain can be predicted."""

    model: ModelAdapter
    backend: Backend
    fit: WorkingModel | None
    sample: FitSample
    seasons: tuple[int, ...]
    # The results of the looks of each question, and the questions that are still rejected.
    results: Mapping[str, Mapping[str, TestResult]]
    rejected: list[str]
    alpha: float
    # The causes that are out, and the searches for days that are not to be made again.
    out: tuple[str, ...] = ()
    settled: tuple[str, ...] = ()

    @property
    def spec(self) -> Specification:
        """The terms of the model."""
        return self.backend.spec


class Stage(IntEnum):
    """The part of a model that a cause belongs to. Each is examined once the earlier are out."""

    MEAN, VARIANCE, SCALE, DISTRIBUTION = range(4)


class Finding(NamedTuple):
    """A possible cause, and the changes that answer it."""

    # A noun for the cause; empty if taking it out leaves the shocks as they are.
    cause: str
    # A sentence without its full stop.
    words: str
    # Each change, the preferred first, with the step that makes it in the working model.
    repairs: Mapping[Change, Step | None]
    stage: Stage = Stage.MEAN
    # The panel of the figure that shows it, and a further sentence.
    panel: str = "residuals"
    remark: str = ""
    # How many alternatives were searched to find it, such as the frequencies of a cycle.
    searched: float = 1.0
    # The rise in log-likelihood that it must exceed, if its question has another answer.
    least: float = 0.0
    # Whether its figures are measured without the causes named so far.
    conditional: bool = True
    # Whether it is named only if taking it out changes the answer to some question.
    doubtful: bool = False
    # Where other faults imitate it, how many times as much a rival must gain to go first.
    precedence: float = 1.0
    # Whether the preferred change leads however much more another gains.
    insists: bool = False
    # What the figure draws the residuals against, if its panel is "against".
    against: Against | None = None
    # Fewer words for the summary, if `words` lists too much.
    brief: str = ""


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
    # Whether a summary has its row whatever it finds.
    always_shown = True
    # Whether it tests an outside cause such as the calendar, which can upset any question, and
    # whether the user asked about that cause.
    outside = asked = False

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
    def null_name(self) -> str:
        """The name of the null behind its p-value."""
        return f"three cumulants ({self.errors} errors)"

    @property
    def errors(self) -> str:
        """What its null assumes of the shocks."""
        return "martingale" if self.now == "level" else "iid"

    @property
    def key(self) -> str:
        """Its key among the looks of its question."""
        return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", "_", self.name).lower()

    def prepared(self, setting: Setting) -> "Look":
        """Return the look that runs in its place in a report."""
        return self

    def examine(self, sample: FitSample) -> Score:
        """Test the regressors."""
        if sample.span > 1:
            return self.studentised(sample)
        columns = self.checked(sample.model)[:, sample.kept]
        influence, sums = sample.omitted(columns, self.now, self.errors)
        statistic, pvalue = sums.together(np.ones(influence.lags))
        explained = float(statistic) / (sample.nobs * sample.shrinkage)
        return Score(statistic, pvalue, {"rank": influence.lags, "r_squared": explained})

    def studentised(self, sample: FitSample) -> Score:
        """Test the regressors by a t test that allows for overlapping forecast errors."""
        shocks = sample.shocks.eta if self.now == "level" else sample.shocks.transformed("abs")[0]
        columns = self.checked(sample.model)[:, sample.kept]
        ratio, pvalue = map(np.asarray, mean_test(cosine_terms(columns * shocks, sample.span)))
        explained = np.sum(np.square(orthonormal(columns) @ shocks)) / (shocks @ shocks)
        return Score(ratio, pvalue, {"rank": len(columns), "r_squared": explained})

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Return the look's row in a summary: its name in words, and the size of what it found."""
        return self.key.replace("_", " "), f"R2 = {details['r_squared']:.2g}"

    def findings(self, result: TestResult, evidence: Evidence) -> Iterator[Finding]:
        """Yield the causes that the look may have found, given its significant `result`."""
        model, name = evidence.model, result.name.replace("_", " ")
        if not isinstance(words := self.suggest(model, result), str):
            raise OptionError(f"{self.name}.suggest must return text, not {words!r}.")
        what, stage = (
            ("shocks", Stage.MEAN) if self.now == "level" else ("absolute shocks", Stage.VARIANCE)
        )
        found = f'"{name}" predicts {result.details["r_squared"]:.1%} of the variance of the {what}'
        change = Reconsider(words.rstrip("."), "regressor")
        yield Finding(f'"{name}"', f"The look {found}", {change: self.step(model)}, stage)

    def step(self, model: ModelAdapter) -> Step:
        """Return the step that adds the regressors to a working model."""
        columns = on_all_rows(model, self.checked(model))
        if self.now == "abs":
            return lambda fit: fit.with_variance(columns)
        raw = columns * on_all_rows(model, np.sqrt(model.variance))
        return lambda fit: fit.with_regressors(raw, exogenous=False)

    @property
    def now(self) -> Transform:
        """The transform of the shock that its question tries to predict."""
        return PAIRS[self.question][0]

    def checked(self, model: ModelAdapter) -> Array:
        """Return the checked regressors, one a row; for the mean, over the standard deviation."""
        require_univariate(self.name, model)
        given = self.regressors(model)
        try:
            values = as_columns(
                given.to_numpy() if isinstance(given, pd.DataFrame) else given, "It"
            )
        except PortcheckError as error:
            raise OptionError(f"{self.name}.regressors must return numbers. {error}") from error
        if len(values) != model.nobs or not values.size:
            raise OptionError(
                f"{self.name}.regressors returned {len(values)} rows. Return one for each of the "
                f"{model.nobs} tested rows, as in model.residuals."
            )
        values = values.reshape(model.nobs, -1).T
        check_size(1, len(values))
        known = ~np.isnan(values)
        means = np.nansum(values, axis=1, keepdims=True) / np.maximum(
            known.sum(1, keepdims=True), 1
        )
        values = np.where(known, values, means)
        if self.now == "abs":
            return values - means
        # In its first rows a filter's constant differs from a regressor's, which would swamp it.
        if (large := has_large_mean(values)).any() and has_constant(model):
            values = values - means * large[:, None]
        return values / np.sqrt(model.variance)

    def bind(self, model: ModelAdapter) -> Self:
        """Check that the look and its regressors suit the model."""
        check_look(self)
        self.checked(model)
        return self

    def compute(self, model: ModelAdapter) -> float:
        """Return the statistic."""
        return float(self.examine(sample_of(model)).statistic)

    def details(self, model: ModelAdapter) -> dict[str, Any]:
        """Return the rank of the regressors, and the fraction of the variance that they explain."""
        return dict(self.examine(sample_of(model)).details)

    def default_null(self, model: ModelAdapter) -> NullDistribution:
        """Return the look's own null."""
        return _OwnNull()

    @property
    def _about_mean(self) -> bool:
        return self.now == "level"


class DefaultLook(Look):
    """A look of the default report. It tests any number of series at once, on a leading axis."""

    key, errors, always_shown = "", "martingale", False
    # Whether shuffling the shocks leaves it as it is.
    ignores_order: ClassVar[bool] = False

    def __init__(self, question: str, key: str, weight: float, errors: str = "martingale") -> None:
        self.question, self.key, self.weight, self.errors = question, key, weight, errors

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Give a correlation, or else a size in standard deviations."""
        size = f"{details['size']:.2g} sd" if "size" in details else ""
        if "correlation" in details:
            size = f"r({details['lag']}) = {details['correlation']:.2g}"
        return self.key.replace("_", " "), size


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


def sidak(pvalue: Array, count: int) -> Array:
    """Return the chance that the smallest of `count` independent p-values is this small."""
    return -np.expm1(count * np.log1p(-np.minimum(pvalue, 1 - 1e-12)))


class _OwnNull(NullDistribution):
    def pvalue(self, observed: float, statistic: StatisticLike, model: ModelAdapter) -> float:
        assert isinstance(statistic, Look)
        if math.isnan(pvalue := float(statistic.examine(sample_of(model)).pvalue)):
            raise NotApplicableError("Fitting the model left this test nothing to look at.")
        return PValue(pvalue, statistic.null_name)
