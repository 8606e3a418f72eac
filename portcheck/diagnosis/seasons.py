"""Which seasons a report looks for, and why."""

from collections.abc import Iterable
from typing import NamedTuple, TypeAlias

from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter
from portcheck.options import whole_number

Period: TypeAlias = int | Iterable[int] | None
_MOST_SEASONS = 8


class Seasons(NamedTuple):
    """The lengths to look for, where they came from, and those too long for the series."""

    lengths: tuple[int, ...] = ()
    source: str = ""
    too_long: tuple[int, ...] = ()

    @property
    def text(self) -> str:
        """The season as the summary gives it."""
        if self.lengths:
            return f"{_listed(self.lengths)}, {self.source}"
        if self.too_long:
            return f"none (too short for {self.too_long[0]})"
        return f"none, {self.source}" if self.source else "none (no dates)"

    @property
    def notes(self) -> tuple[str, ...]:
        """A warning if a season that the user gave was left out."""
        if not (self.too_long and self.source == "as given"):
            return ()
        return (f"A season of {_listed(self.too_long)} was left out: it needs two full seasons.",)


def checked_period(period: Period) -> tuple[int, ...] | None:
    """Return the lengths that `period` gives, shortest first. A length of 1 is no season."""
    if period is None:
        return None
    listed = period if isinstance(period, Iterable) and not isinstance(period, str) else [period]
    lengths = {whole_number("period", length, 1) for length in listed} - {1}
    if len(lengths) > _MOST_SEASONS:
        raise PortcheckError(
            f"period lists {len(lengths)} seasons, and the limit is {_MOST_SEASONS}. Give the "
            "length of each season, such as period=(24, 168)."
        )
    return tuple(sorted(lengths))


def choose_seasons(model: ModelAdapter, period: Period) -> Seasons:
    """Take the season that the user gave, else the model's, else those of the dates."""
    if (given := checked_period(period)) is not None:
        lengths, source = given, "as given"
    elif model.traits.period > 1:
        lengths, source = (model.traits.period,), "from the model"
    elif model._calendar is not None:
        lengths, source = model._calendar.periods, "from the dates"
    else:
        return Seasons()
    short = tuple(length for length in lengths if 2 * length <= model.nobs + model.startup)
    return Seasons(short, source, lengths[len(short) :])


def _listed(lengths: tuple[int, ...]) -> str:
    return " and ".join(map(str, lengths))
