"""The score test of regressors that a suggestion can add, and `CalendarLook` for a user's own."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from portcheck.adapters.backend import Backend
from portcheck.data.time_index import Seasons
from portcheck.data.timeline import Timeline
from portcheck.errors import NotApplicableError, OptionError
from portcheck.looks.look import Asked, DefaultLook, Evidence, Finding, Look, Score, Setting
from portcheck.looks.samples import FitSample
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.changes import AddRegressors
from portcheck.model.effects import AddColumns
from portcheck.model.working import Step, WorkingModel
from portcheck.numerics import Array
from portcheck.numerics.correlations import dot, in_turn
from portcheck.numerics.influence import check_size
from portcheck.numerics.looks.regressors import effective_rows
from portcheck.reporting.figure import Against
from portcheck.reporting.result import TestResult
from portcheck.reporting.summary import amount

# Lags, cycles and outliers all imitate an outside cause. It goes before a rival that gains less
# than twice as much, as it then accounts for most of that gain; not tuned.
IMITATED = 2.0
# The rise in log-likelihood that it must keep beside that rival: about a t ratio of 2.5.
LEAST = 2.0
# A regressor with less than this part of its length left is in the model already.
_ABSORBED = 0.03
# A sum over fewer rows than this, in effect, is far from normal.
_SPARSE = 30


def is_filtered(change: AddRegressors, backend: Backend) -> bool:
    """Say whether the library would pass the regressors of a change through the model's filter."""
    return change.moves_series or not backend.beside_lags


def step_for(change: AddRegressors, backend: Backend) -> Step:
    """Return the step that adds the regressors of a change as `apply` would."""
    columns = _centred(backend.columns(change), backend)
    if is_filtered(change, backend):
        return lambda fit: fit.with_effects(columns)
    return lambda fit: fit.with_regressors(columns)


def _centred(columns: Array, backend: Backend) -> Array:
    """Take out of columns a level that the model absorbs, and that rounding would not."""
    absorbs = backend.spec.differences or backend.spec.season or 0 in backend.spec.trend
    return columns - columns.mean(axis=1, keepdims=True) if absorbs else columns


class Effect(DefaultLook):
    """The score test of some alternative sets of regressors, entered as the library would.

    Each set in turn is made orthonormal to the model's fixed regressors and to the earlier sets,
    and its squared sums have the weight that `changes` gives it.
    """

    outside = True
    # A noun for the cause, and how much more a rival must gain to go before it.
    cause, precedence = "", IMITATED
    # Whether the shocks' spread cannot depend on the regressors, so that ranks may replace them.
    ranks = True
    # Whether a few rows of the regressors may dwarf the rest.
    unbounded = False

    def __init__(
        self, key: str, weight: float, setting: Setting, changes: Mapping[AddRegressors, float]
    ) -> None:
        super().__init__("mean", key, weight)
        self.changes: list[Any] = [*changes]
        model = setting.model
        blocks = [self.entered(change, setting) for change in changes]
        scale = np.sqrt(model.variance) if residuals_of(model).dimension == 1 else 1.0
        columns = np.vstack(blocks)[:, residuals_of(model).rows] / scale
        check_size(1, len(columns))
        units, kept = in_turn(columns, setting.fixed(), _ABSORBED)
        self.units = math.sqrt(model.nobs) * units
        self.weights = np.repeat([*changes.values()], [len(block) for block in blocks])[kept]
        self.ranks &= bool((effective_rows(units) < _SPARSE).any())

    def entered(self, change: AddRegressors, setting: Setting) -> Array:
        """Return the derivatives of the forecasts by the coefficients that a change adds."""
        columns = setting.backend.columns(change)
        columns = columns - columns.mean(axis=1, keepdims=True)
        return setting.filter(columns) if is_filtered(change, setting.backend) else columns

    @property
    def null_name(self) -> str:
        """The name of the null behind its p-value."""
        return "three cumulants (normal scores)" if self.ranks else super().null_name

    def checked(self, model: ModelAdapter) -> Array:
        """Return the weighted regressors."""
        return np.sqrt(self.weights)[:, None] * self.units

    def examine(self, sample: FitSample) -> Score:
        """Return the weighted sum of squares, and the part of the variance that it explains."""
        if not len(self.units):
            nothing = np.full(sample.shocks.eta.shape[:-1], np.nan)
            return Score(nothing, nothing, {})
        if sample.span > 1:
            return self.studentised(sample)
        units, shocks = self.units[:, sample.kept], sample.shocks.transformed("level")[0]
        tested, errors = (sample.ranked, "iid") if self.ranks else (sample, "martingale")
        sums, free = tested.pattern(
            units, "level", errors, leverage=self.unbounded and not self.ranks
        )
        if self.ranks:  # tied scores vary less, and are not normal once scaled up
            sums = sums.discounted(np.minimum(tested.shocks.transformed("level")[1], 1))
        statistic, pvalue = sums.together(self.weights)
        slopes = shocks @ units.T / sample.nobs
        details = {"rank": len(units), "r_squared": dot(slopes, slopes)}
        return Score(statistic, np.where(free, pvalue, np.nan), details)

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Give the part of the variance."""
        return Look.describe(self, details)

    def findings(self, result: TestResult, evidence: Evidence) -> Iterator[Finding]:
        """Offer the set of regressors that gains most."""
        backend, change, sizes = evidence.backend, self.changes[0], None
        if (fit := evidence.fit) is not None:
            with suppress(NotApplicableError):  # then it is named without its size
                change, sizes = self.best(fit, backend)
                sizes = sizes / residuals_of(evidence.model).origin.units
        yield Finding(
            self.cause,
            self.words(change, sizes, backend),
            {change: step_for(change, backend)},
            panel="against",
            least=LEAST,
            precedence=self.precedence,
            against=self.against(change, backend),
        )

    def best(self, fit: WorkingModel, backend: Backend) -> tuple[Any, Array]:
        """Return the change that one step favours, and its coefficients."""
        tried = {}
        for change in self.changes:
            columns = _centred(backend.columns(change), backend)
            tried[change] = fit.filter(columns) if is_filtered(change, backend) else columns
        change = max(tried, key=lambda each: fit.with_regressors(tried[each]).rise(fit))
        return change, fit.sizes(tried[change])

    def words(self, change: Any, sizes: Array | None, backend: Backend) -> str:
        """Say what was found, with the coefficients in the user's units if they are known."""
        words = f"The series follows {self.cause}"
        if sizes is None:
            return words
        effects = sizes * np.ptp(backend.columns(change), axis=1)
        largest = np.abs(effects).argmax()
        name = [*change.columns(backend.timeline([change]))][largest]
        return f"{words} (a unit of {name} adds {amount(sizes[largest])})"

    def against(self, change: Any, backend: Backend) -> Against:
        """Return what the figure draws the residuals against: by default the first regressor."""
        return Against(
            next(iter(change.columns(backend.timeline([change])))), backend.columns(change)[0]
        )


def model_rows(backend: Backend) -> Timeline:
    """Return the rows of the adapter's own series."""
    return residuals_of(backend.model).time.timeline()


class CalendarLook(Look):
    """A look at regressors that follow from the dates. Subclass it and write `columns`.

    Unlike a plain `Look`, its suggestion can be applied: `Suggestion.apply` and `improve` add the
    columns to the model, and `Improvement.forecast` continues them. Its key in
    ``report["mean"].looks`` is the name of its class in snake case.

    Parameters
    ----------
    null : NullDistribution, optional
        The distribution that gives the p-value when it runs alone; by default its own, below.

    Attributes
    ----------
    weight : float
        Its weight among the looks of the ``mean`` question; by default 3.

    Notes
    -----
    The columns move the series itself, as in a regression with ARMA errors. So they pass through
    the model's inverse filter, differences included, and are then tested as a `Look` is. If a
    column rests on fewer than about 30 rows, the shocks are replaced by their normal scores, and
    the null takes them to be independent.

    References
    ----------
    Bell, W. R. and Hillmer, S. C. (1983). Modeling time series with calendar variation. *Journal of
    the American Statistical Association*, 78, 526-534.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import portcheck as pc
    >>> from statsmodels.tsa.arima.model import ARIMA
    >>> class Promotions(pc.CalendarLook):
    ...     def columns(self, dates):
    ...         return pd.DataFrame({"promotion": dates.day_of_year % 42 < 7}, dates)
    >>> dates = pd.date_range("2023-01-02", periods=400)
    >>> noise = np.random.default_rng(0).standard_normal(400)
    >>> sales = 50 + 4 * Promotions().columns(dates)["promotion"] + noise
    >>> fit = ARIMA(sales, order=(1, 0, 0)).fit()
    >>> fit.diagnose(looks=[Promotions()]).suggestions[0].arguments
    {'regressor': 'promotions'}
    """

    def columns(self, dates: pd.DatetimeIndex) -> Any:
        """Return a frame of regressors with a row for each of `dates`, which may be future ones."""
        raise OptionError(f"{type(self).__name__} must define columns(self, dates).")

    def prepared(self, setting: Setting) -> Look:
        """Return the test of its columns, filtered by the model."""
        if self.question != "mean":
            raise OptionError(f"{self.name} is a CalendarLook, which asks about the mean alone.")
        if residuals_of(setting.model).time.stamps is None:
            return self  # which cannot run, and says why
        look = Effect(self.key, self.weight, setting, {AddColumns(self.key, self.columns): 1.0})
        look.cause, look.always_shown, look.asked = f'"{self.key.replace("_", " ")}"', True, True
        return look

    def _alone(self, model: ModelAdapter) -> Look:
        if (look := self.prepared(Setting.of(model, Seasons(), Asked()))) is self:
            raise NotApplicableError(f"{self.name} needs a series with dates as its index.")
        return look

    def checked(self, model: ModelAdapter) -> Array:
        """Return the filtered columns."""
        return self._alone(model).checked(model)

    def examine(self, sample: FitSample) -> Score:
        """Test the filtered columns."""
        return self._alone(sample.model).examine(sample)
