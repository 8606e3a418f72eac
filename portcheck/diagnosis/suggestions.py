"""A change to a model, as the user gets it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from portcheck.adapters.backend import backend_of
from portcheck.adapters.registry import adapt
from portcheck.model.changes import Change


@dataclass(frozen=True)
class Suggestion:
    r"""One change to a model, with the evidence for it. It holds no model.

    Attributes
    ----------
    text : str
        What was found, and what to try.
    kind : str
        "ar", "ma", "seasonal", "harmonics", "difference", "constant" (after differencing, a drift),
        "trend", "damping", "event", "log", "multiplicative", "garch", "garch_order", "asymmetry",
        "distribution", "threshold", "in_mean", "holiday" (given or found),
        "trading_days", "easter", "leap_year", "day_of_month", "regressor" (a candidate, a curve in
        one of the model's own, or a user's `Look`), "estimate" (the same form, searched further),
        "missing" (a code for missing data) or "other". A yearly pattern is "harmonics".
    arguments : mapping
        The arguments of the model's library that change, such as ``{"order": (2, 0, 0)}``. For
        logs and regressors they describe the change to the data. They are empty if the library
        cannot make the change.
    question : str or None
        The key of the question that it answers, if any.
    gain : float
        :math:`1 - \exp(-r / n)`, where r is the predicted rise in the log-likelihood of the n
        rows, less one for each new parameter, once the causes before it are repaired. For a change
        to the mean, that is the relative fall in the root mean squared one-step error. An
        alternative has the gain that it would have in place of the first answer to its cause. It
        is never negative, and is NaN where it cannot be predicted.
    advice : str
        For the first suggestion on a question, the report's ``advice`` on that question. For any
        other, its `text`.

    Examples
    --------
    >>> import portcheck as pc
    >>> from statsmodels.datasets import sunspots
    >>> from statsmodels.tsa.ar_model import AutoReg
    >>> fit = AutoReg(sunspots.load().data["SUNACTIVITY"], 1).fit()
    >>> first = pc.diagnose(fit).suggestions[0]
    >>> first.question, first.kind, first.arguments
    ('mean', 'ar', {'lags': 2})
    >>> round(first.gain, 2)
    0.27
    >>> first.apply(fit).model.ar_lags
    [1, 2]
    """

    text: str
    kind: str
    arguments: Mapping[str, Any] = field(hash=False)
    question: str | None
    gain: float = field(default=math.nan, compare=False, kw_only=True)
    change: Change = field(repr=False, kw_only=True)
    advice: str = field(default="", repr=False, compare=False, kw_only=True)

    def __str__(self) -> str:
        return self.text

    def apply(self, fit: Any) -> Any:
        """Make the change, and fit again. `fit` itself is left as it is.

        Parameters
        ----------
        fit : object
            The fit that was diagnosed.

        Returns
        -------
        object
            A new fit of the same library, with its other options, dates and regressors kept.

        Raises
        ------
        PortcheckError
            If the suggestion is text only, with the reason.
        """
        return backend_of(adapt(fit)).apply(fit, self.change)
