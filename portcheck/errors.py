"""The errors that portcheck raises."""


class PortcheckError(ValueError):
    """Bad input. The message names the cause and the remedy.

    Examples
    --------
    >>> import portcheck as pc
    >>> try:
    ...     pc.LjungBox(lags=0)
    ... except pc.PortcheckError as error:
    ...     print(error)
    lags must be a whole number of at least 1, not 0.
    """


class NotApplicableError(PortcheckError):
    """A test or null does not apply to this model. In a report it becomes a row with its reason."""


class OptionError(PortcheckError):
    """An option or a subclass is wrong. It stops a report, where other errors become rows."""


class RefitError(PortcheckError):
    """A model could not be fitted to one simulated series. Raise it from `ModelAdapter.refit`.

    `MonteCarlo` leaves that draw out, and counts it in the result's notes.

    Examples
    --------
    >>> import portcheck as pc
    >>> issubclass(pc.RefitError, pc.PortcheckError)
    True
    """


class RuinedFitError(PortcheckError):
    """A fit whose numbers are unusable, which its units may explain."""
