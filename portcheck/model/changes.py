"""The changes that can be made to a model, and how its library spells and applies them.

A rule of the advice names a `Change`. The model's `Editor` puts it in the library's own arguments,
and refits. To give an adapter its own, subclass `Editor` and call
``editor.register(MyAdapter, MyEditor)``.
"""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import singledispatch
from itertools import count
from typing import Any, ClassVar

import numpy as np

from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.model.traits import Traits
from portcheck.numerics import Array
from portcheck.numerics.events import KINDS, shapes

# A term up to this lag comes with all the earlier ones.
LOW_ORDER = 3
# A variance that rises on more than this share of the rows has a process of its own.
_MOVING = 0.05


@dataclass(frozen=True)
class Change:
    """One change to a model, in no library's terms."""

    kind: ClassVar[str]

    def on(self, terms: Traits) -> Traits:
        """Return the terms of the changed model, so far as traits show them."""
        return terms


@dataclass(frozen=True)
class AddAR(Change):
    """An AR term at `lag`, or at the first free lag if the model has that one."""

    lag: int
    kind = "ar"

    def on(self, terms: Traits) -> Traits:
        """Add the lag."""
        return _with(terms, ar=_extended(terms.ar, self.lag, terms.seasonal_ar, terms.period))


@dataclass(frozen=True)
class AddMA(Change):
    """An MA term at `lag`, or at the first free lag if the model has that one."""

    lag: int
    kind = "ma"

    def on(self, terms: Traits) -> Traits:
        """Add the lag."""
        return _with(terms, ma=_extended(terms.ma, self.lag, terms.seasonal_ma, terms.period))


@dataclass(frozen=True)
class Difference(Change):
    """One difference more or, if `by` is -1, one fewer."""

    by: int = 1
    kind = "difference"

    def on(self, terms: Traits) -> Traits:
        """Change the order of differencing."""
        return _with(terms, diff=max(terms.diff + self.by, 0))


@dataclass(frozen=True)
class AddSeason(Change):
    """One more seasonal AR term, difference or MA term. A difference stands for a fixed pattern."""

    period: int
    ar: bool = False
    diff: bool = False
    ma: bool = False
    kind = "seasonal"

    def on(self, terms: Traits) -> Traits:
        """Add the terms, each at a lag that no ordinary term has."""

        def longer(seasonal: tuple[int, ...], ordinary: tuple[int, ...]) -> tuple[int, ...]:
            free = (n for n in count(1) if n not in seasonal and n * self.period not in ordinary)
            return tuple(sorted({*seasonal, next(free)}))

        return _with(
            terms,
            period=self.period,
            seasonal_ar=longer(terms.seasonal_ar, terms.ar) if self.ar else terms.seasonal_ar,
            seasonal_ma=longer(terms.seasonal_ma, terms.ma) if self.ma else terms.seasonal_ma,
            seasonal_diff=terms.seasonal_diff + self.diff,
        )


@dataclass(frozen=True)
class AddConstant(Change):
    """A constant, which after differencing is a drift."""

    kind = "constant"


@dataclass(frozen=True)
class AddTrend(Change):
    """A trend in the level."""

    kind = "trend"


@dataclass(frozen=True)
class DampTrend(Change):
    """A trend that fades."""

    kind = "damping"


@dataclass(frozen=True)
class AddRegressors(Change):
    """Regressors that depend on time alone, so that a forecast can continue them."""

    def columns(self, times: Array) -> dict[str, Array]:
        """Return each regressor by name. Time 0 is the last row of the fitted sample."""
        raise NotImplementedError


@dataclass(frozen=True)
class AddEvent(AddRegressors):
    """A regressor for an event at the label `time`, written `when`, with `age` rows after it."""

    event: str
    time: Any
    when: str
    age: int
    kind = "event"

    def columns(self, times: Array) -> dict[str, Array]:
        """Return a pulse, a step or a fading pulse."""
        since = times + self.age
        path = shapes(
            np.array([KINDS.index(self.event)]), np.zeros(1, int), max(since.max(), 0) + 1
        )
        return {f"{self.event} {self.when}": np.where(since >= 0, path[0, since.clip(0)], 0.0)}


@dataclass(frozen=True)
class AddHarmonics(AddRegressors):
    """The first `pairs` sines and cosines of a season."""

    period: float
    pairs: int
    kind = "harmonics"

    def columns(self, times: Array) -> dict[str, Array]:
        """Return the waves."""
        return {
            f"{wave.__name__}({j},{self.period})": wave(2 * np.pi * j * times / self.period)
            for j in range(1, self.pairs + 1)
            for wave in (np.cos, np.sin)
            if wave is np.cos or 2 * j < self.period
        }


@dataclass(frozen=True)
class TakeLogs(Change):
    """The same model of the logs of the series."""

    kind = "log"


@dataclass(frozen=True)
class Multiply(Change):
    """Errors, and any season, in proportion to the level."""

    kind = "multiplicative"


@dataclass(frozen=True)
class AddGarch(Change):
    """GARCH errors in place of a constant variance."""

    kind = "garch"


@dataclass(frozen=True)
class ExtendGarch(Change):
    """One more term in the volatility process: for the shock at `lag`, or else a variance."""

    lag: int | None = None
    kind = "garch_order"


@dataclass(frozen=True)
class AddAsymmetry(Change):
    """A term by which the sign of a shock moves the volatility, or its log if `exponential`."""

    exponential: bool = False
    kind = "asymmetry"


@dataclass(frozen=True)
class ChangeDistribution(Change):
    """An error distribution with heavy tails, and with a skew if `skewed`."""

    skewed: bool = False
    kind = "distribution"


@dataclass(frozen=True)
class AddThreshold(Change):
    """An AR coefficient that depends on the value at `lag`."""

    lag: int
    kind = "threshold"


@dataclass(frozen=True)
class AddInMean(Change):
    """The volatility as a term of the mean."""

    kind = "in_mean"


@dataclass(frozen=True)
class Reconsider(Change):
    """Something that no library has an argument for, in `words` that follow "try"."""

    words: str
    kind = "other"


@dataclass(frozen=True)
class Spelling:
    """A change in the `words` that follow "try", and in the library's `arguments` if it has any."""

    words: str
    arguments: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, what: str, **arguments: Any) -> "Spelling":
        """Name a change and then its arguments, as in: an AR term, order=(1, 0, 0)."""
        code = (f"{name}={value!r}".replace("'", '"') for name, value in arguments.items())
        return cls(", ".join([what, *code]), arguments)


class Editor:
    """Spells changes for one model, and applies them. This one knows no library, so has words only.

    A subclass handles in `spell` what its library has arguments for, and passes the rest on.
    """

    def __init__(self, model: Any) -> None:
        self.model, self.terms = model, model.traits

    def spell(self, change: Change) -> Spelling | None:
        """Return the change as the user would make it; None if it is not for this model."""
        words = self._plain_words(change)
        return None if words is None else Spelling(words)

    def refit(self, fit: Any, change: Change, arguments: Mapping[str, Any]) -> Any:
        """Return a new fit like `fit`, with the `arguments` that `spell` gave for `change`."""
        raise PortcheckError(
            f"portcheck cannot refit a {type(fit).__name__}. Make the change yourself: "
            f"{Spelling.of('pass', **arguments).words.replace(',', '', 1)}."
        )

    def apply(self, fit: Any, change: Change) -> Any:
        """Return a new fit with the change made, or raise PortcheckError with the reason."""
        if (spelling := self.spell(change)) is None:
            raise PortcheckError(
                f"This change does not suit {self.model.name}, which may have it already. Apply a "
                "suggestion to the fit that it was made for."
            )
        if not spelling.arguments:
            raise PortcheckError(
                f"This suggestion is text only, as portcheck knows no argument of "
                f"{self.model.name} that makes the change. Try {spelling.words}."
            )
        return self.refit(fit, change, spelling.arguments)

    @property
    def has_volatility(self) -> bool:
        """Whether the model has a volatility process, whether it says so or not."""
        if self.terms.volatility:
            return True
        # A Kalman filter's variance moves too, but it rises only after a gap.
        variance = self.model.variance.reshape(self.model.nobs, -1)[:, 0]
        return bool(np.mean(variance[1:] > variance[:-1] * (1 + 1e-6)) > _MOVING)

    def garch_words(self, options: str = "") -> str:
        """Say how to give this model GARCH errors, with further `options` for arch_model."""
        if residuals_of(self.model).dimension > 1:
            return "GARCH errors for each series"
        return f"GARCH errors, as in arch_model(y{options})"

    def _plain_words(self, change: Change) -> str | None:
        terms, changed = self.terms, change.on(self.terms)
        match change:
            case AddAR() if residuals_of(self.model).dimension > 1:
                return "a VAR, or more lags in it"
            case AddAR() if terms.ar or terms.ma or not self.model.fitdf:
                return f"an AR term at lag {max(set(changed.ar) - set(terms.ar))}"
            case AddAR():
                return "a further AR or MA term"
            case AddMA() if terms.ar or terms.ma or not self.model.fitdf:
                return f"an MA term at lag {max(set(changed.ma) - set(terms.ma))}"
            case Difference(by):
                return "differencing the series" if by > 0 else "one difference fewer"
            case AddSeason():
                return f"seasonal terms, as in ARIMA with seasonal_order={seasonal_order(changed)}"
            case AddConstant():
                return "a drift" if terms.diff or terms.seasonal_diff else "a constant"
            case AddTrend():
                return "a trend"
            case AddEvent(event, when=when):
                return f"a regressor for it, {EVENT_SHAPES[event].format(when)}"
            case AddHarmonics(period, pairs):
                waves = f"{pairs} sines and cosines" if pairs > 1 else "a sine and a cosine"
                return f"{waves} of period {period:g} as regressors"
            case TakeLogs():
                return "logs of the series"
            case AddGarch() if not self.has_volatility:
                return self.garch_words()
            case ExtendGarch(lag) if self.has_volatility and lag:
                return "a further lag in the model of the variance"
            case AddAsymmetry(exponential=False) if not self.has_volatility:
                return f"asymmetric {self.garch_words(', o=1')}"
            case AddAsymmetry(exponential=False):
                further = "a further" if terms.asymmetric else "a"
                return f"{further} term for the sign of the shock in the model of the variance"
            case ChangeDistribution(skewed):
                return f"intervals from a {'skewed ' * skewed}t distribution, or from a bootstrap"
            case AddThreshold(lag):
                return f"a threshold model, whose AR coefficient depends on the level of y[t-{lag}]"
            case AddInMean() if terms.volatility and not terms.in_mean:
                return "volatility in the mean"
            case Reconsider(words):
                return words
        return None


EVENT_SHAPES = {
    "outlier": "a pulse at {}",
    "level_shift": "a step from {}",
    "temporary_change": "a fading pulse from {}",
}


@singledispatch
def editor(model: ModelAdapter) -> Editor:
    """Return the editor that is registered for the class of the adapter."""
    return Editor(model)


def editor_of(model: ModelAdapter) -> Editor:
    """Return the adapter's editor: the class that it names as `_editor`, or the registered one."""
    return (model._origin.backend or getattr(model, "_editor", editor))(model)


def spell_orders(terms: Traits, change: Change) -> Spelling | None:
    """Spell a change as ARIMA's `order` or `seasonal_order`; None if it alters neither."""
    changed = change.on(terms)
    if changed == terms:
        return None
    if isinstance(change, AddSeason):
        return Spelling.of("a seasonal term", seasonal_order=seasonal_order(changed))
    fewer = changed.diff < terms.diff
    names = {"ar": "an AR term", "ma": "an MA term", "difference": "differencing"}
    order = as_order(changed.ar), changed.diff, as_order(changed.ma)
    return Spelling.of("one difference fewer" if fewer else names[change.kind], order=order)


def seasonal_order(terms: Traits) -> tuple[Any, int, Any, int]:
    """Return ARIMA's `seasonal_order` for these terms."""
    ar, ma = as_order(terms.seasonal_ar), as_order(terms.seasonal_ma)
    return ar, terms.seasonal_diff, ma, terms.period


def as_order(lags: Sequence[int]) -> int | list[int]:
    """Give lags as the libraries take them: a count if none is skipped, or else a list."""
    return len(lags) if len(lags) == max(lags, default=0) else list(lags)


def _with(terms: Traits, **changed: Any) -> Traits:
    """Copy traits with some changed, without the cost of checking them all again."""
    terms = copy.copy(terms)
    vars(terms).update(changed)
    return terms


def _extended(
    lags: Sequence[int], lag: int, seasonal: Sequence[int], period: int
) -> tuple[int, ...]:
    """Add `lag`, or the first lag that is free if an ordinary or seasonal term has it."""
    taken = {*lags, *(period * each for each in seasonal)}
    if lag in taken:
        lag = next(free for free in count(1) if free not in taken)
    added = set(range(1 if lag <= LOW_ORDER else lag, lag + 1)) - taken
    return tuple(sorted({*lags, *added}))
