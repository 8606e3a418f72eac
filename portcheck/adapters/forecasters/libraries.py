"""Which library an object comes from, and the file that reads it.

Each file has ``read(fit, y, exog)``, which returns an adapter, and ``panel(data)`` if the library
has objects that hold several series.
"""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

from portcheck.errors import PortcheckError

# The first release whose private attributes are known. Later ones are read up to the next major.
_RELEASES = {
    "pmdarima": None,  # only its public attributes are read
}
BY_HAND = "pass its one-step errors to ResidualAdapter, or its forecasts to ForecastErrors"


def library_of(thing: Any) -> str | None:
    """Return the forecasting library that defines the object's class, or an ancestor of it."""
    homes = (str(ancestor.__module__).partition(".")[0] for ancestor in type(thing).__mro__)
    return next((home for home in homes if home in _RELEASES), None)


def is_a(thing: Any, *names: str) -> bool:
    """Say whether the object's class, or an ancestor of it, has one of these names."""
    return any(ancestor.__name__ in names for ancestor in type(thing).__mro__)


@contextmanager
def reader(thing: Any) -> Iterator[ModuleType]:
    """Yield the file for the object's library, and refuse a release that it cannot read."""
    library = str(library_of(thing))
    version = str(getattr(sys.modules[library], "__version__", "of unknown version"))
    found = tuple(int(part) for part in re.findall(r"\d+", version)[:2])
    if (known := _RELEASES[library]) and not known <= found < (known[0] + 1,):
        raise PortcheckError(
            f"portcheck reads {library} from {known[0]}.{known[1]} and before {known[0] + 1}.0, "
            f"not {library} {version}. Install such a release, or {BY_HAND}."
        )
    try:
        yield import_module(f"portcheck.adapters.forecasters.{library}")
    except (AttributeError, KeyError, ImportError) as error:
        raise PortcheckError(
            f"This {type(thing).__name__} of {library} {version} lacks something that portcheck "
            f"reads ({type(error).__name__}: {error}). Fit it again, or {BY_HAND}."
        ) from error


def unfitted(model: Any) -> PortcheckError:
    """Return the error for a model that has not been fitted."""
    return PortcheckError(
        f"This {type(model).__name__} model has not been fitted. Pass the result of its fit()."
    )
