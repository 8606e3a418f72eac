"""Which library an object comes from, and the file that reads it.

Each file has ``read(fit, y, exog)``, which returns an adapter, and ``panel(data)`` if the library
has objects that hold several series.
"""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from portcheck.data.dates import check_order
from portcheck.data.inputs import as_columns, labels_of, name_of
from portcheck.errors import PortcheckError
from portcheck.model.adapter import ModelAdapter, amended, residuals_of

# The first release whose private attributes are known. Later ones are read up to the next major.
_RELEASES = {
    "pmdarima": None,  # only its public attributes are read
    "statsforecast": (2, 1),
    "sktime": (1, 3),
    "darts": (0, 48),
    "skforecast": (0, 26),
    "prophet": (1, 5),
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


def unreadable(model: Any, reason: str) -> PortcheckError:
    """Return the error for a model whose one-step errors can be neither read nor rebuilt."""
    return PortcheckError(
        f"{type(model).__name__} cannot be diagnosed from its fit: {reason}. Pass its forecasts of "
        "new data to ForecastErrors."
    )


def as_pandas(y: Any) -> Any:
    """Return a darts TimeSeries as a series, or a frame if it has several; else `y` as it is."""
    if is_a(y, "TimeSeries") and library_of(y) == "darts":
        if not y.is_deterministic:
            raise PortcheckError("This TimeSeries holds samples. Take their mean() or median().")
        y = y.to_dataframe()
    return y.iloc[:, 0] if isinstance(y, pd.DataFrame) and y.shape[1] == 1 else y


def training_series(model: Any, y: Any, kept: Any = None) -> Any:
    """Return the user's `y` if it agrees with what the model `kept`, or else what it kept."""
    y, kept = as_pandas(y), as_pandas(kept)
    if y is None and kept is None:
        raise PortcheckError(
            f"{type(model).__name__} does not keep the series that it was fitted to. Pass "
            "pc.adapt(model, y=y) in its place."
        )
    if y is not None and kept is not None:
        given, own = as_columns(y, "y"), as_columns(kept, "The fitted series")
        known = ~np.isnan(own)
        # Libraries may keep a series in single precision.
        allowance = 1e-6 * np.abs(own[known]).max(initial=0.0)
        if given.shape != own.shape or not (np.abs(given - own)[known] <= allowance).all():
            raise another_series(model)
    return kept if y is None or (labels_of(y) is None and labels_of(kept) is not None) else y


def another_series(model: Any) -> PortcheckError:
    """Return the error for a `y` that the model was not fitted to."""
    return PortcheckError(
        f"y is not the series that this {type(model).__name__} was fitted to. Pass that one, or "
        "pass forecasts of new data to ForecastErrors."
    )


def dated(model: ModelAdapter, y: Any) -> ModelAdapter:
    """Give the adapter the labels of `y`. If `y` has other rows, it must have labels of its own."""
    if (labels := labels_of(y)) is None:
        return model
    if len(labels) != len(model.endog):
        if residuals_of(model).time.labels is None:
            raise PortcheckError(
                f"The fit has {len(model.endog)} rows and its series {len(labels)}. Fit it again."
            )
        return model
    check_order(labels, "The fitted series")
    other = amended(model, series=name_of(y))
    other.traits = replace(model.traits, labels=labels)
    return other
