"""The score test of regressors that a suggestion can add, and `CalendarLook` for a user's own."""

import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from portcheck.adapters.backend import Backend
from portcheck.data.timeline import Timeline
from portcheck.errors import NotApplicableError, OptionError
from portcheck.looks.bound import BoundLook, Score, Setting
from portcheck.looks.candidate import Candidate, Evidence
from portcheck.looks.look import Look
from portcheck.looks.samples import FitSample
from portcheck.model.adapter import residuals_of
from portcheck.model.changes import AddRegressors
from portcheck.model.effects import AddColumns
from portcheck.model.terms import MeanTerms
from portcheck.numerics import Array
from portcheck.numerics.correlations import dot, in_turn
from portcheck.numerics.influence import check_size
from portcheck.numerics.looks.regressors import effective_rows
from portcheck.reporting.figure import Against
from portcheck.reporting.result import TestResult
from portcheck.reporting.summary import amount

# A regressor with less than this part of its length left is in the model already.
_ABSORBED = 0.03
# A sum over fewer rows than this, in effect, is far from normal.
_SPARSE = 30


def is_filtered(change: AddRegressors, backend: Backend) -> bool:
    """Say whether the library would pass the regressors of a change through the model's filter."""
    return change.moves_series or not backend.beside_lags


def effect_terms(change: AddRegressors, backend: Backend) -> MeanTerms:
    """Return the regressors of a change, as `apply` would enter them."""
    columns, spec = backend.columns(change), backend.spec
    if spec.differences or spec.season or 0 in spec.trend:
        # The model absorbs their level, and rounding would not.
        columns = columns - columns.mean(axis=1, keepdims=True)
    if is_filtered(change, backend):
        return MeanTerms(effects=columns)
    return MeanTerms(regressors=columns)


class Effect(BoundLook):
    """The score test of some alternative sets of regressors, entered as the library would.

    Each set in turn is made orthonormal to the model's fixed regressors and to the earlier sets,
    and its squared sums have the weight that `changes` gives it.
    """

    # A noun for the cause.
    cause = ""
    # A candidate's score is the multiplier times its rise in log-likelihood, plus the log prior.
    log_prior, multiplier = 0.0, 1.0
    # Whether the shocks' spread cannot depend on the regressors, so that ranks may replace them.
    may_rank = True
    # Whether a few rows of the regressors may dwarf the rest.
    unbounded = False

    def __init__(
        self, key: str, weight: float | None, setting: Setting, changes: Mapping[Any, float]
    ) -> None:
        super().__init__("mean", key, weight)
        self.changes, self.backend, model = list(changes), setting.backend, setting.model
        blocks = [self.entered(change, setting) for change in changes]
        self.columns = np.vstack(blocks)
        check_size(1, len(self.columns))
        if residuals_of(model).dimension == 1:
            # The other series of a batch may have values on the rows that this one lacks.
            variance = np.full(len(model.endog), model.variance.mean())
            variance[residuals_of(model).rows] = model.variance
            self.columns /= np.sqrt(variance)
        self.weights = np.repeat(list(changes.values()), [len(block) for block in blocks])

    def entered(self, change: AddRegressors, setting: Setting) -> Array:
        """Return the derivatives of the forecasts by the coefficients that a change adds."""
        columns = setting.backend.columns(change)
        columns = columns - columns.mean(axis=1, keepdims=True)
        if is_filtered(change, setting.backend):
            return setting.linearisation.filter(columns)
        return columns

    def examine(self, sample: FitSample) -> Score:
        """Return the weighted sum of squares, and the part of the variance that it explains."""
        units, kept = in_turn(sample.on_rows(self.columns), sample.basis, _ABSORBED)
        shocks = sample.shocks.transformed("level")[0]
        if not kept.any():
            nothing = np.full(shocks.shape[:-1], np.nan)
            return Score(nothing, nothing, {})
        units *= math.sqrt(sample.nobs)
        if sample.span > 1:
            return self.studentised(sample, (np.sqrt(self.weights)[:, None] * units)[kept])
        ranked = self.may_rank & (kept & (effective_rows(units) < _SPARSE)).any(axis=-1)
        test = self._of_ranks(sample, units) if ranked.all() else self._of_shocks(sample, units)
        if ranked.any() and not ranked.all():
            test = np.where(ranked, self._of_ranks(sample, units), test)
        slopes = dot(units, shocks[..., None, :]) / sample.nobs
        details = {"rank": kept.sum(axis=-1), "r_squared": dot(slopes, slopes)}
        null_name = "three cumulants (normal scores)" if ranked.all() else ""
        return Score(test[0], test[1], details, null_name=null_name)

    def candidates(self, result: TestResult, evidence: Evidence) -> Iterator[Candidate]:
        """Offer each set of regressors."""
        for candidate in self._unsized_candidates:
            sizes = _sizes(candidate.terms, evidence)
            if sizes is None:
                yield candidate
            else:
                finding = self.finding(candidate.change, sizes, self.backend)
                yield candidate._replace(finding=finding)

    def finding(self, change: Any, sizes: Array, backend: Backend) -> str:
        """Say what was found, given the coefficients in the user's units."""
        return f"The series follows {self.cause}"

    def against(self, change: Any, backend: Backend) -> Against:
        """Return what the figure draws the residuals against: by default the first regressor."""
        names = list(change.columns(backend.timeline([change])))
        return Against(names[0], backend.columns(change)[0])

    @cached_property
    def _unsized_candidates(self) -> list[Candidate]:
        """The candidates as all the series of a batch share them."""
        return [
            Candidate(
                self.cause,
                f"The series follows {self.cause}",
                change,
                effect_terms(change, self.backend),
                self.log_prior,
                multiplier=self.multiplier,
                panel="against",
                against=self.against(change, self.backend),
            )
            for change in self.changes
        ]

    def _of_shocks(self, sample: FitSample, units: Array) -> Array:
        sums, free = sample.pattern(units, "level", "martingale", leverage=self.unbounded)
        statistic, pvalue = sums.together(self.weights)
        return np.array([statistic, np.where(free, pvalue, np.nan)])

    def _of_ranks(self, sample: FitSample, units: Array) -> Array:
        sums, free = sample.ranked.pattern(units, "level", "iid")
        # Tied scores vary less, and are not normal once scaled up.
        sums = sums.discounted(np.minimum(sample.ranked.shocks.transformed("level")[1], 1))
        statistic, pvalue = sums.together(self.weights)
        return np.array([statistic, np.where(free, pvalue, np.nan)])


def _sizes(terms: Any, evidence: Evidence) -> Array | None:
    """Return the coefficients of some regressors in the user's units, if the model has a state."""
    state = evidence.own_state
    if state is None:
        return None
    columns = terms.regressors if terms.effects is None else state.filter(terms.effects)
    return state.sizes(np.asarray(columns)) / residuals_of(evidence.model).origin.units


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

    # Whether ranks may replace the shocks, for columns that rest on few rows.
    _may_rank: ClassVar[bool] = True
    _season: ClassVar[str] = ""
    # The multiplier of its candidates' rise in log-likelihood.
    _multiplier: ClassVar[float] = 1.0

    def columns(self, dates: pd.DatetimeIndex) -> Any:
        """Return a frame of regressors with a row for each of `dates`, which may be future ones."""
        raise OptionError(f"{type(self).__name__} must define columns(self, dates).")

    def _applies(self, setting: Setting) -> bool:
        return setting.seasons.dated and residuals_of(setting.model).time.stamps is not None

    def _bound(self, setting: Setting) -> BoundLook:
        if self.question != "mean":
            raise OptionError(f"{self.name} is a CalendarLook, which asks about the mean alone.")
        if residuals_of(setting.model).time.stamps is None:
            raise NotApplicableError(f"{self.name} needs a series with dates as its index.")
        return _CalendarEffect(self, setting)

    def _variants(self, setting: Setting) -> list[tuple["CalendarLook", float]]:
        """Return the alternative forms of the look, each with its weight in the test."""
        return [(self, 1.0)]

    def _change(self) -> AddColumns:
        """Return the change that adds the columns to a model."""
        words = f"the columns of {self.key} as regressors"
        return AddColumns(self.key, self.columns, words, (("regressor", self.key),))

    def _cause(self) -> str:
        """Return a noun for the cause."""
        return f'"{self.key.replace("_", " ")}"'

    def _finding(self, sizes: Array, backend: Backend) -> str:
        """Say what was found, given the coefficients in the user's units."""
        columns = self._change().columns(model_rows(backend))
        largest = np.abs(sizes * np.ptp(list(columns.values()), axis=1)).argmax()
        effect = f"a unit of {list(columns)[largest]} adds {amount(sizes[largest])}"
        return f"The series follows {self._cause()} ({effect})"

    def _against(self, rows: Timeline) -> Against:
        """Return what the figure draws the residuals against: by default the first column."""
        name, column = next(iter(self._change().columns(rows).items()))
        return Against(name, column)


class _CalendarEffect(Effect):
    """The test of a `CalendarLook`'s columns."""

    def __init__(self, look: CalendarLook, setting: Setting) -> None:
        variants = look._variants(setting)
        self.looks = {variant._change(): variant for variant, _ in variants}
        self.cause, self.may_rank, self.season = look._cause(), look._may_rank, look._season
        self.multiplier = look._multiplier
        weights = {variant._change(): weight for variant, weight in variants}
        super().__init__(look.key, look.weight, setting, weights)

    def finding(self, change: Any, sizes: Array, backend: Backend) -> str:
        return self.looks[change]._finding(sizes, backend)

    def against(self, change: Any, backend: Backend) -> Against:
        return self.looks[change]._against(model_rows(backend))
