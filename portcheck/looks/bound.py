"""A look as it runs on one model: it tests a sample, and proposes candidates."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from portcheck.adapters.backend import Backend, backend_of
from portcheck.data.holidays import Holidays
from portcheck.data.time_index import Seasons
from portcheck.data.timeline import Interval
from portcheck.looks.candidate import Candidate, Evidence
from portcheck.looks.priors import LOOK_WEIGHTS
from portcheck.looks.samples import FitSample
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.linearisation import Linearisation
from portcheck.numerics import Array
from portcheck.numerics.correlations import orthonormal
from portcheck.numerics.looks.overlap import cosine_terms, mean_test
from portcheck.numerics.transforms import Pair, Transform
from portcheck.reporting.result import TestResult

# The transform of today's shock that each question tries to predict, and that of the past ones.
PAIRS: dict[str, Pair] = {
    "mean": ("level", "level"),
    "variance": ("abs", "abs"),
    "asymmetry": ("abs", "level"),
    "nonlinearity": ("level", "abs"),
}


class Asked(NamedTuple):
    """What the user adds to the default questions."""

    looks: Sequence[Any] = ()
    holidays: Holidays | None = None
    candidates: pd.DataFrame | None = None


class Setting(NamedTuple):
    """What the looks of a question are chosen from. `capped` says that the user set `lags`."""

    question: str
    model: ModelAdapter
    lags: int
    capped: bool
    seasons: Seasons
    asked: Asked
    backend: Backend
    linearisation: Linearisation

    @property
    def interval(self) -> Interval:
        """The time between rows."""
        return residuals_of(self.model).time.interval

    @classmethod
    def of(cls, model: ModelAdapter, seasons: Seasons, asked: Asked) -> "Setting":
        """Return the setting of the mean question, with no lags as yet."""
        linearisation = Linearisation(model)
        return cls("mean", model, 0, False, seasons, asked, backend_of(model), linearisation)


class Score(NamedTuple):
    """A look's test of each series. The p-value is NaN where the model spans its regressors."""

    statistic: Array
    pvalue: Array
    details: Mapping[str, Any]
    # A factor on the look's weight, which must not depend on the order of the shocks.
    factor: Array | float = 1.0
    # The name of the null, if it is not the look's usual one.
    null_name: str = ""

    def of_series(self, position: int) -> "Score":
        """Return the test of one series of a batch."""

        def own(values: Any) -> Any:
            return values[position] if getattr(values, "ndim", 0) else values

        details = {name: own(values) for name, values in self.details.items()}
        numbers = own(self.statistic), own(self.pvalue)
        return Score(*numbers, details, own(self.factor), self.null_name)


class BoundLook(ABC):
    """A look that is bound to a model. Its weight is by default the table's for its key."""

    # Whether it can test several series at once, on a leading axis.
    takes_batches: ClassVar[bool] = True
    # Whether those series must have their gaps on the same rows.
    needs_same_gaps: ClassVar[bool] = False
    # Whether shuffling the shocks leaves it as it is.
    ignores_order: ClassVar[bool] = False
    # Whether a summary has its row whatever it finds.
    always_shown = False
    # Whether the look is the weighted Ljung-Box test, and shows its question's correlogram.
    is_portmanteau = False
    # Whether its question goes on without it where it cannot run.
    may_drop_out = False
    # The name of a season that it looks for beside those of the report.
    season = ""
    # The largest lag, if it has lags.
    lags: int | None = None

    def __init__(
        self, question: str, key: str, weight: float | None = None, errors: str = "martingale"
    ) -> None:
        self.question, self.key, self.errors = question, key, errors
        self.weight = LOOK_WEIGHTS[question][key] if weight is None else weight

    @abstractmethod
    def examine(self, sample: FitSample) -> Score:
        """Test the sample."""

    @abstractmethod
    def candidates(self, result: TestResult, evidence: Evidence) -> Iterator[Candidate]:
        """Yield the changes that may answer the look's significant `result` on one series."""

    def describe(self, details: Mapping[str, Any]) -> tuple[str, str]:
        """Return the look's row in a summary: its name in words, and the size of what it found."""
        return self.key.replace("_", " "), f"R2 = {details['r_squared']:.2g}"

    @property
    def null_name(self) -> str:
        """The name of the null behind its p-value."""
        return f"three cumulants ({self.errors} errors)"

    @property
    def now(self) -> Transform:
        """The transform of the shock that its question tries to predict."""
        return PAIRS[self.question][0]

    def studentised(self, sample: FitSample, columns: Array) -> Score:
        """Test regressors on the sample's rows, by a t test that allows for overlapping errors."""
        shocks = sample.shocks.eta if self.now == "level" else sample.shocks.transformed("abs")[0]
        ratio, pvalue = mean_test(cosine_terms(columns * shocks, sample.span))
        explained = np.sum(np.square(orthonormal(columns) @ shocks)) / (shocks @ shocks)
        details = {"rank": len(columns), "r_squared": explained}
        return Score(np.asarray(ratio), np.asarray(pvalue), details)


def sidak(pvalue: Array, count: int) -> Array:
    """Return the chance that the smallest of `count` independent p-values is this small."""
    return -np.expm1(count * np.log1p(-np.minimum(pvalue, 1 - 1e-12)))
