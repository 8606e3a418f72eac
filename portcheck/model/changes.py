"""The specification of a model, in no library's terms, and the changes that advice can name."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from itertools import chain, count
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from portcheck.data.time_index import TimeIndex
from portcheck.data.timeline import Timeline
from portcheck.errors import PortcheckError
from portcheck.numerics import Array
from portcheck.numerics.events.merging import pattern
from portcheck.numerics.events.scan import DECAYS, KINDS, SEASONAL, SPELL, shapes

# A term up to this lag comes with all the earlier ones.
LOW_ORDER = 3


@dataclass(frozen=True)
class Specification:
    """The terms of a model. Those that `Traits` has mean the same as there."""

    ar: tuple[int, ...]
    ma: tuple[int, ...]
    seasonal_ar: tuple[int, ...]
    seasonal_ma: tuple[int, ...]
    diff: int
    seasonal_diff: int
    period: int
    volatility: str
    arch: int
    asymmetric: int
    garch: int
    distribution: str
    # Whether the series can be logged, and whether it is the logs of the user's.
    positive: bool
    logged: bool
    # The powers of time in the trend of the series, and the period of a seasonal component.
    trend: frozenset[int] = frozenset()
    season: int = 0
    damped: bool = False
    multiplicative: bool = False
    # A change that none of the terms above can hold.
    further: "Change | None" = None

    @property
    def differences(self) -> int:
        """The number of ordinary and seasonal differences."""
        return self.diff + self.seasonal_diff

    @property
    def states(self) -> int:
        """About the number of states that a state-space form of the model needs."""
        ar, ma = (
            max(plain, default=0) + self.period * max(seasonal, default=0)
            for plain, seasonal in ((self.ar, self.seasonal_ar), (self.ma, self.seasonal_ma))
        )
        return self.diff + self.period * self.seasonal_diff + max(ar, ma + 1) + self.season

    @property
    def lags(self) -> tuple[int, ...]:
        """The ordinary and seasonal AR lags, for a model that does not multiply them."""
        return tuple(sorted({*self.ar, *(self.period * lag for lag in self.seasonal_ar)}))


@dataclass(frozen=True)
class Change:
    """A map from one specification to another; to the same one if the change does not apply."""

    kind = ""
    # Whether it is worth naming to a user whose library has no argument for it.
    general: ClassVar[bool] = True

    def on(self, spec: Specification) -> Specification:
        """Return the specification with this change."""
        return replace(spec, further=self)

    def words(self, spec: Specification) -> str:
        """Name the change, in words that can follow "try"."""
        raise NotImplementedError

    @property
    def arguments(self) -> dict[str, Any]:
        """What a suggestion's `arguments` say of a change to the data."""
        return {}


@dataclass(frozen=True)
class AddLag(Change):
    """An "ar" or "ma" term at `lag` or, if the model has that, at the first lag that it lacks."""

    lag: int
    kind: str = "ar"

    def added(self, spec: Specification) -> list[int]:
        """Return the new lags."""
        own, seasonal = (
            (spec.ar, spec.seasonal_ar) if self.kind == "ar" else (spec.ma, spec.seasonal_ma)
        )
        taken = {*own, *(spec.period * each for each in seasonal)}
        lag = next(free for free in chain([self.lag], count(1)) if free not in taken)
        return sorted(set(range(1 if lag <= LOW_ORDER else lag, lag + 1)) - taken)

    def on(self, spec: Specification) -> Specification:
        """Add those lags."""
        lags: Any = tuple(sorted((*getattr(spec, self.kind), *self.added(spec))))
        return replace(spec, **{self.kind: lags})

    def words(self, spec: Specification) -> str:
        """Name the term and its lag."""
        return f"an {self.kind.upper()} term at lag {self.added(spec)[-1]}"


@dataclass(frozen=True)
class Difference(Change):
    """One difference more or, if `by` is -1, one fewer."""

    by: int = 1
    kind = "difference"

    def on(self, spec: Specification) -> Specification:
        """Change the order. Without its last difference, the level needs a constant."""
        if spec.diff + self.by < 0:
            return spec
        trend = spec.trend if spec.differences + self.by else spec.trend | {0}
        return replace(spec, diff=spec.diff + self.by, trend=trend)

    def words(self, spec: Specification) -> str:
        """Name the direction."""
        return "differencing" if self.by > 0 else "one difference fewer"


@dataclass(frozen=True)
class AddSeasonalTerms(Change):
    """Any of a seasonal AR term, a seasonal difference and a seasonal MA term."""

    period: int
    ar: bool = False
    diff: bool = False
    ma: bool = False
    kind = "seasonal"

    def on(self, spec: Specification) -> Specification:
        """Add the terms, at lags that no ordinary term has. A second season gets an AR lag."""
        if spec.period != self.period and (
            spec.seasonal_ar or spec.seasonal_ma or spec.seasonal_diff
        ):
            return spec if self.diff or self.ma else AddLag(self.period).on(spec)
        if self.diff and (spec.seasonal_diff or spec.season):
            return spec

        def longer(seasonal: tuple[int, ...], ordinary: tuple[int, ...]) -> tuple[int, ...]:
            free = (n for n in count(1) if n not in seasonal and n * self.period not in ordinary)
            return tuple(sorted({*seasonal, next(free)}))

        ar = longer(spec.seasonal_ar, spec.ar) if self.ar else spec.seasonal_ar
        ma = longer(spec.seasonal_ma, spec.ma) if self.ma else spec.seasonal_ma
        diff = spec.seasonal_diff + self.diff
        return replace(spec, period=self.period, seasonal_ar=ar, seasonal_ma=ma, seasonal_diff=diff)

    def words(self, spec: Specification) -> str:
        """List the terms."""
        terms = {"difference": self.diff, "AR term": self.ar, "MA term": self.ma}
        return f"a seasonal {' and '.join(name for name, added in terms.items() if added)}"


@dataclass(frozen=True)
class AddSeasonalLags(Change):
    """A seasonal AR term times the model's own, for a library that does not multiply them."""

    period: int
    kind, general = "seasonal", False

    def added(self, spec: Specification) -> list[int]:
        """Return the new lags."""
        shifted = (self.period + lag for lag in (0, *spec.lags) if lag < self.period)
        return sorted(set(shifted) - set(spec.lags))

    def on(self, spec: Specification) -> Specification:
        """Add those lags."""
        return replace(spec, ar=tuple(sorted((*spec.ar, *self.added(spec)))))

    def words(self, spec: Specification) -> str:
        """Name them."""
        return "the model's lags again, a season earlier"


@dataclass(frozen=True)
class AddSeason(Change):
    """A seasonal component: dummies in a regression, or states in a smoothing model."""

    period: int
    kind = "seasonal"

    def on(self, spec: Specification) -> Specification:
        """Add it, unless the model has one."""
        return replace(spec, season=spec.season or self.period)

    def words(self, spec: Specification) -> str:
        """Name the period."""
        return f"a seasonal component of period {self.period}"


@dataclass(frozen=True)
class AddTrend(Change):
    """A linear "trend", or a "constant", which after differencing is a drift."""

    kind: str = "trend"

    def on(self, spec: Specification) -> Specification:
        """Add the lowest powers that survive differencing. A quadratic trend forecasts badly."""
        powers = range(spec.differences, 2 if self.kind == "trend" or spec.differences else 1)
        return (
            spec if set(powers[-1:]) <= spec.trend else replace(spec, trend=spec.trend | {*powers})
        )

    def words(self, spec: Specification) -> str:
        """Name the term."""
        return "a drift" if spec.differences else f"a {self.kind}"


class DampTrend(Change):
    """A smoothed trend that fades."""

    kind, general = "damping", False

    def on(self, spec: Specification) -> Specification:
        """Damp the trend, adding one if need be."""
        return replace(spec, damped=True)

    def words(self, spec: Specification) -> str:
        """Name it."""
        return "a damped trend"


class AddRegressors(Change):
    """Regressors that a forecast can continue, from the time and the user's own regressors."""

    # Whether their effect is on the series itself. Where a library's regressors enter beside the
    # lags of the series, they then pass through the AR polynomial, or the effect would echo.
    moves_series = False
    # Whether they follow from the dates and the change's own fields alone.
    of_calendar = False

    def columns(self, rows: Timeline) -> dict[str, Array]:
        """Return each regressor by name."""
        raise NotImplementedError

    def filtered(self, name: str, column: Array, polynomial: Array) -> tuple[str, Array]:
        """Return the name and the values of a regressor that has passed through that polynomial."""
        return f"{name}, AR-filtered", lfilter(polynomial, 1.0, column)


@dataclass(frozen=True)
class AddEvent(AddRegressors):
    """Regressors for an event at the label `time`, written `when`, with `age` rows after it.

    `extent` is the period of a seasonal shift, or the length of a spell. `row` is its position.
    """

    event: str
    time: Any
    when: str
    age: int
    extent: int = 1
    row: int = -1
    kind, moves_series = "event", True

    def columns(self, rows: Timeline) -> dict[str, Array]:
        """Return a pulse, a step, a fading pulse, a step in one season, or a pulse a row."""
        since, kind = rows.times + self.age, KINDS.index(self.event)
        name = f"{self.event} {self.when}"
        if kind in (SEASONAL, SPELL):
            columns = pattern(kind, since, self.extent)
            return {f"{name} +{at}" if at else name: each for at, each in enumerate(columns)}
        path = shapes(np.array([kind]), np.zeros(1, int), max(since.max(), 0) + 1)
        return {name: np.where(since >= 0, path[0, since.clip(0)], 0.0)}

    def filtered(self, name: str, column: Array, polynomial: Array) -> tuple[str, Array]:
        """Scale a step or a fading pulse so that it goes on as the plain one would."""
        kind = KINDS.index(self.event)
        decay = DECAYS[kind] if kind < len(DECAYS) else 0.0
        factor = float(np.polyval(polynomial[::-1], 1 / decay)) if decay else 1.0
        return name, lfilter(polynomial, 1.0, column) / (factor if abs(factor) > 1e-3 else 1.0)

    @property
    def rows_after(self) -> int:
        """The rows that follow it; for a spell, those that follow its end."""
        return self.age - (self.extent - 1) * (self.event == "spell")

    def on_rows_of(self, time: TimeIndex) -> "AddEvent":
        """Return the event in another sample: by its label, or by its row if either lacks dates."""
        rows = np.flatnonzero(np.fromiter((each == self.time for each in time.index), bool))
        undated = isinstance(self.time, pd.Timestamp | pd.Period) and time.dates is None
        if time.labels is None or (not len(rows) and (undated or self.time == self.row)):
            rows = np.flatnonzero(np.arange(time.length) == self.row)
        if not len(rows):
            raise PortcheckError(f"This fit has no row at {self.when}, where the event lies.")
        ages = time.length - 1 - rows
        return self if self.age in ages else replace(self, age=int(ages[0]), row=int(rows[0]))

    def words(self, spec: Specification) -> str:
        """Name the shape of the regressor."""
        if self.event == "spell":
            return f"treating the {self.extent} values from {self.when} as missing, by pulses"
        shape = {
            "outlier": "a pulse at",
            "level_shift": "a step from",
            "temporary_change": "a fading pulse from",
            "seasonal_shift": "a step in that season from",
        }
        return f"{shape[self.event]} {self.when} as a regressor"

    @property
    def arguments(self) -> dict[str, Any]:
        """The kind of event, its time, and any period or length."""
        extent = {"seasonal_shift": "period", "spell": "length"}.get(self.event)
        return {"event": self.event, "time": self.time} | ({extent: self.extent} if extent else {})


@dataclass(frozen=True)
class AddHarmonics(AddRegressors):
    """The first `pairs` sines and cosines of a season."""

    period: float
    pairs: int
    kind = "harmonics"

    def columns(self, rows: Timeline) -> dict[str, Array]:
        """Return the waves."""
        return self.waves(rows.times / self.period)

    def waves(self, turns: Array) -> dict[str, Array]:
        """Return the waves, given the number of seasons from any fixed time to each row."""
        columns = {}
        for order in range(1, self.pairs + 1):
            angles = 2 * np.pi * order * turns
            columns[f"cos({order},{self.period})"] = np.cos(angles)
            if 2 * order < self.period:
                columns[f"sin({order},{self.period})"] = np.sin(angles)
        return columns

    def words(self, spec: Specification | None = None) -> str:
        """Count the waves."""
        waves = f"{self.pairs} sines and cosines" if self.pairs > 1 else "a sine and a cosine"
        return f"{waves} of period {self.period:g} as regressors"

    @property
    def arguments(self) -> dict[str, Any]:
        """The period and the number of pairs."""
        return {"period": self.period, "pairs": self.pairs}


class Estimate(Change):
    """The same model, at the maximum of its likelihood."""

    kind, arguments = "estimate", {"estimate": "maximum likelihood"}

    def words(self, spec: Specification) -> str:
        """Name it."""
        return "a fuller search for the same form's estimates"


class TakeLogs(Change):
    """The same model of the logs of the series."""

    kind, arguments = "log", {"transform": "log"}

    def on(self, spec: Specification) -> Specification:
        """Take logs of a positive series, once."""
        return replace(spec, logged=spec.logged or spec.positive)

    def words(self, spec: Specification) -> str:
        """Name it."""
        return "logs of the series"


class Multiply(Change):
    """Errors, and any season, in proportion to the level."""

    kind, general = "multiplicative", False

    def on(self, spec: Specification) -> Specification:
        """Apply to a positive series on its own scale."""
        return replace(spec, multiplicative=spec.positive and not spec.logged)

    def words(self, spec: Specification) -> str:
        """Name it."""
        return "a multiplicative model"


class AddGarch(Change):
    """GARCH errors in place of a constant variance."""

    kind = "garch"

    def on(self, spec: Specification) -> Specification:
        """Add the process, unless there is one."""
        return replace(spec, volatility=spec.volatility or "GARCH")

    def words(self, spec: Specification) -> str:
        """Name it."""
        return "GARCH errors"


@dataclass(frozen=True)
class ExtendGarch(Change):
    """One more term in the volatility process: for the shock at `lag`, or else a variance."""

    lag: int = 0
    kind = "garch_order"

    def on(self, spec: Specification) -> Specification:
        """Raise an order. A process with no lagged variance gets that first."""
        if not spec.volatility:
            return spec
        if not (self.lag and spec.garch):
            return replace(spec, garch=spec.garch + 1)
        return replace(spec, arch=max(spec.arch + 1, self.lag if self.lag <= LOW_ORDER else 0))

    def words(self, spec: Specification) -> str:
        """Name it."""
        term = "shock" if self.lag and spec.garch else "variance"
        return f"a further lag of the {term} in the volatility"


@dataclass(frozen=True)
class AddAsymmetry(Change):
    """A term by which the sign of a shock moves the volatility, or its log if `exponential`."""

    exponential: bool = False
    kind = "asymmetry"

    def on(self, spec: Specification) -> Specification:
        """Add the term; GARCH and APARCH can turn into EGARCH."""
        if not self.exponential:
            return replace(spec, asymmetric=spec.asymmetric + 1)
        if spec.volatility not in ("GARCH", "APARCH"):
            return spec
        return replace(spec, volatility="EGARCH", asymmetric=max(spec.asymmetric, 1))

    def words(self, spec: Specification) -> str:
        """Name the process, or the term."""
        if self.exponential or not spec.volatility:
            return "EGARCH" if self.exponential else "asymmetric GARCH errors (GJR)"
        return f"{'a further' if spec.asymmetric else 'a'} term for the sign of the shock"


@dataclass(frozen=True)
class ChangeDistribution(Change):
    """An error distribution with heavy tails, and with a skew if `skewed`."""

    skewed: bool = False
    kind = "distribution"

    def on(self, spec: Specification) -> Specification:
        """Take the t or the skewed t, unless the model's own is as general."""
        return replace(
            spec, distribution="skew-t" if self.skewed or spec.distribution == "skew-t" else "t"
        )

    def words(self, spec: Specification) -> str:
        """Name the distribution."""
        return "a skewed t distribution" if self.skewed else "a t distribution"


@dataclass(frozen=True)
class Reconsider(Change):
    """Something that no library has an argument for, in `text` that follows "try"."""

    text: str
    kind: str = "other"

    def words(self, spec: Specification) -> str:
        """Return the text."""
        return self.text


def as_order(lags: Sequence[int]) -> int | list[int]:
    """Give lags as the libraries take them: a count if none is skipped, or else a list."""
    return len(lags) if len(lags) == max(lags, default=0) else list(lags)


def differencing(terms: Any) -> Array:
    """Return the differencing polynomial of a `Specification` or of `Traits`."""
    spans = [1] * terms.diff + [terms.period] * terms.seasonal_diff
    return reduce(np.convolve, (np.r_[1.0, np.zeros(span - 1), -1.0] for span in spans), np.ones(1))


def arima_orders(terms: Any) -> dict[str, Any]:
    """Return the `order` and `seasonal_order` of a `Specification` or of `Traits`."""
    seasonal = as_order(terms.seasonal_ar), terms.seasonal_diff, as_order(terms.seasonal_ma)
    order = as_order(terms.ar), terms.diff, as_order(terms.ma)
    return {"order": order, "seasonal_order": (*seasonal, terms.period)}
