"""Statistics that look back a number of lags, and how that number is chosen."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any, ClassVar, Self

import pandas as pd

from portcheck.adapters.registry import adapt
from portcheck.errors import NotApplicableError, OptionError
from portcheck.model.adapter import ModelAdapter, residuals_of
from portcheck.options import whole_number
from portcheck.statistics.core.statistic import Statistic, run_tests

_MOST_ROWS = 2000


def wanted_lags(model: ModelAdapter) -> int:
    """Return 10, or two seasons, and at least three more than the ARMA coefficients."""
    period = model.traits.period
    return max(2 * period if period > 1 else 10, model.fitdf + 3)


def default_lags(model: ModelAdapter) -> int:
    """Return the wanted lags, cut to a fifth of the observations."""
    return min(wanted_lags(model), model.nobs // 5)


def require_univariate(name: str, model: ModelAdapter) -> None:
    """Refuse a model of several series."""
    if (count := residuals_of(model).dimension) > 1:
        raise NotApplicableError(
            f"{name} tests one series, and this model has {count}. Use Hosking, "
            "LiMcLeod or MahdiMcLeod."
        )


def require_variance_claim(name: str, model: ModelAdapter) -> None:
    """Refuse a test of the variance on a model that describes only the mean of its errors."""
    if model.traits.errors != "iid":
        raise NotApplicableError(
            f"The errors of this ARMA form cluster even when the model is right, so {name} says "
            "nothing about it. Test their levels, or test the arch fit itself."
        )


def require_lags(lags: int, most: int, limit: str, otherwise: str) -> None:
    """Refuse more than `most` lags, saying what the `limit` is and what to use `otherwise`."""
    if lags > most:
        remedy = f"at most {most} lags, or {otherwise}" if most > 0 else otherwise
        raise NotApplicableError(f"lags={lags} is too many: {limit}. Use {remedy}.")


@dataclass(frozen=True)
class LagStatistic(Statistic):
    """A statistic whose first argument is the largest lag."""

    lags: int | None = None

    multivariate: ClassVar[bool] = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.lags is not None:
            object.__setattr__(self, "lags", whole_number("lags", self.lags, 1))

    def by_lag(self, fit: Any, lags: Iterable[int] | int | None = None) -> pd.DataFrame:
        """Run the test at each of several lags, from one pass over the residuals.

        Parameters
        ----------
        fit : object
            A fitted model, an adapter, or a series.
        lags : iterable of int, or int, optional
            The lags, or the largest of them; by default every lag up to the test's own. There may
            be at most 2,000.

        Returns
        -------
        DataFrame
            The statistic, p-value, null and notes at each lag. The p-values are not corrected
            for looking at several lags. A lag at which the test does not apply has NaN, with the
            reason in its notes.

        Examples
        --------
        >>> import portcheck as pc
        >>> from statsmodels.datasets import nile
        >>> changes = nile.load().data["volume"].diff()
        >>> pc.LjungBox().by_lag(changes, [5, 10])["statistic"].round(1).to_dict()
        {5: 17.6, 10: 30.3}
        """
        model = adapt(fit)
        if lags is None:
            lags = self.lags_for(model)
        if isinstance(lags, str) or not isinstance(lags, Iterable):
            largest = self.with_lags(lags).lags_for(model)
            lags = range(1, largest + 1)
        if len(lags := list(islice(lags, _MOST_ROWS + 1))) > _MOST_ROWS:
            raise OptionError(
                f"by_lag runs at most {_MOST_ROWS} tests. List fewer lags, such as [10, 100, 1000]."
            )
        listed = sorted({whole_number("Each lag", lag, 1) for lag in lags})
        if not listed:
            raise OptionError("lags is empty. List some, such as [5, 10, 20].")
        # The largest lag goes first, and the others read its cached correlations and covariance.
        tests = [self.with_lags(lag) for lag in reversed(listed)]
        results = run_tests(tests, model)[::-1]
        if all(result.reason for result in results):
            raise NotApplicableError(results[-1].reason)
        rows = [(each.statistic, each.pvalue, each.null, " ".join(each.notes)) for each in results]
        columns = ["statistic", "pvalue", "null", "notes"]
        return pd.DataFrame(rows, index=pd.Index(listed, name="lags"), columns=columns)

    def lags_for(self, model: ModelAdapter) -> int:
        """Return the user's lags, unchanged, or else the default for this model."""
        if self.lags is None:
            return default_lags(model)
        if self.lags >= model.nobs:
            raise OptionError(
                f"lags={self.lags} is too many for {model.nobs} observations. Use at most "
                f"{model.nobs - 1}; {default_lags(model)} is the default here."
            )
        return self.lags

    def with_lags(self, lags: int) -> Self:
        """Return the same test at other lags."""
        copied = copy.copy(self)
        object.__setattr__(copied, "lags", whole_number("lags", lags, 1))
        return copied

    def _given_lags(self, lags: int) -> Self:
        return self.with_lags(lags) if self.lags is None else self

    def bind(self, model: ModelAdapter) -> Self:
        """Check that the test applies, and settle its lags."""
        if not self.multivariate:
            require_univariate(self.name, model)
        return self.with_lags(self.lags_for(model))

    def notes(self, model: ModelAdapter) -> tuple[str, ...]:
        """Say when the series is short for the lags."""
        lags, wanted = self.lags_for(model), wanted_lags(model)
        if self.lags is None and lags < wanted:
            return (f"The series is short, so the default of {wanted} lags was cut to {lags}.",)
        if lags > model.nobs / 2:
            return (
                f"{lags} lags are more than half of the {model.nobs} observations, so the "
                "p-value is rough. Use at most a fifth.",
            )
        return ()

    def _asymptotic_notes(self, model: ModelAdapter) -> tuple[str, ...]:
        if not model.nobs / 4 < (lags := self.lags_for(model)) <= model.nobs / 2:
            return ()
        return (
            f"{lags} lags are more than a quarter of the {model.nobs} observations, so the "
            "p-value is rough. Use at most a fifth, or null=MonteCarlo().",
        )
