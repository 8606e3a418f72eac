"""Values that are worked out only if someone asks for them."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar

from portcheck.errors import PortcheckError

T = TypeVar("T")


class Deferred(Generic[T]):
    """A call that is made at most once. Its pickle holds the outcome and not the callable.

    The callable holds the fitted model, which is large and may not pickle. If it raises
    `PortcheckError`, every call raises that reason.
    """

    def __init__(self, work: Callable[[], T]) -> None:
        self._work: Callable[[], T] | None = work
        self._value: Any = None
        self._refusal: str | None = None

    def __call__(self) -> T:
        """Return the value."""
        self._settle()
        if self._refusal is not None:
            raise PortcheckError(self._refusal)
        return self._value

    def __getstate__(self) -> dict[str, Any]:
        self._settle()
        return vars(self)

    def _settle(self) -> None:
        if (work := self._work) is not None:
            try:
                self._value = work()
            except PortcheckError as error:
                self._refusal = str(error)
            self._work = None
