"""Arrays in, arrays out: nothing here knows a fitted model."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
