"""What a report says of the causes that it found."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from portcheck.reporting.figure import Against
from portcheck.reporting.summary import listed, percent

# What fits one screen: the causes that get a number, and the others that are named.
MOST_NUMBERED, _MOST_OTHERS = 4, 5


class Told(NamedTuple):
    """A cause as a noun, its gain or NaN, and its sentence. One that is `aside` gets no number."""

    cause: str
    gain: float
    text: str
    aside: bool


@dataclass(frozen=True)
class Advice:
    """The suggestions, and the words of a summary. It holds no model."""

    suggestions: tuple[Any, ...] = ()
    by_question: Mapping[str, str] = field(default_factory=dict)
    gain: float = 0.0
    # The causes, any sentences for want of one, and the causes without which each
    # other rejected question passes.
    causes: tuple[Told, ...] = ()
    unanswered: tuple[str, ...] = ()
    passes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # The panel of the figure that shows the first cause.
    panel: str = "residuals"
    against: Against | None = None
    # Whether the tails were examined, which a note is on too.
    on_tails: bool = False
    # Why there is no advice, if it could not be worked out.
    refusal: str = ""

    def numbered(self, most: int) -> list[Told]:
        """Return the causes that get a line of their own."""
        return [each for each in self.causes if not each.aside][:most]

    def lines(self, most: int = MOST_NUMBERED) -> list[str]:
        """Return a line for each of the first causes, and one that names the rest."""
        numbered, lines = self.numbered(most), []
        for number, each in enumerate(numbered, 1):
            gain = "" if math.isnan(each.gain) else f"Gain {percent(each.gain)}. "
            lines.append(f"{number}. {gain}{each.text}")
        others = [
            each.cause if math.isnan(each.gain) else f"{each.cause} ({percent(each.gain)})"
            for each in self.causes
            if each not in numbered
        ]
        if len(others) > _MOST_OTHERS:
            others[_MOST_OTHERS - 1 :] = [f"{len(others) - _MOST_OTHERS + 1} more"]
        if others:
            lines.append(f"report.suggestions also has {listed(others)}.")
        return [*lines, *self.unanswered]

    def relief(self, key: str, most: int) -> str:
        """Say after which repairs a rejected question passes, if any do, by their numbers."""
        if key not in self.passes:
            return ""
        numbers = {each.cause: str(at) for at, each in enumerate(self.numbered(most), 1)}
        if not set(causes := self.passes[key]) <= numbers.keys():
            return ", but not after the repairs"
        repairs = listed(sorted(numbers[each] for each in causes))
        return f", but not after repair{'s' if causes[1:] else ''} {repairs}"
