"""Warnings that carry a code, so that no branch has to read their text."""

from collections.abc import Iterable
from enum import Enum
from typing import Self

Code = Enum(
    "Code",
    "REPEATED_DATES NOT_CONVERGED OFF_MAXIMUM UNITS OVERLAP RESIDUALS_ALONE TAILS ROWS_LOST",
)


class Note(str):
    """The text of a warning, with its code. Warnings that no branch needs are plain strings."""

    code: Code | None

    def __new__(cls, text: str, code: Code | None = None) -> Self:
        """Attach the code to the text."""
        self = super().__new__(cls, text)
        self.code = code
        return self


def has(notes: Iterable[str], code: Code) -> bool:
    """Say whether any note has this code."""
    return any(isinstance(note, Note) and note.code is code for note in notes)


def without(notes: Iterable[str], code: Code) -> tuple[str, ...]:
    """Return the notes that do not have this code."""
    return tuple(note for note in notes if not has([note], code))
