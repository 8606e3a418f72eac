"""Checks on the options that users pass."""

from collections.abc import Collection
from numbers import Integral, Real

from portcheck.errors import OptionError


def whole_number(name: str, value: object, least: int) -> int:
    """Return `value` as an int, refusing fractions, booleans and anything below `least`."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or value < least:  # type: ignore[operator]
        raise OptionError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)  # type: ignore[call-overload]


def one_of(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a `value` that is not among `choices`."""
    if value not in list(choices):
        listed = ", ".join(repr(choice) for choice in choices)
        raise OptionError(f"{name} must be one of {listed}, not {value!r}.")


def significance_level(alpha: object) -> float:
    """Return `alpha` as a float strictly between 0 and 1."""
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise OptionError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")
    return float(alpha)


def check_jobs(jobs: object) -> None:
    """Refuse an `n_jobs` that joblib would."""
    if jobs is not None and (isinstance(jobs, bool) or not isinstance(jobs, Integral) or not jobs):
        raise OptionError(
            f"n_jobs must be a count of processes, or -1 for every core, not {jobs!r}."
        )
