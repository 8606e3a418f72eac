"""The questions that the default report asks."""

from portcheck.model.adapter import ModelAdapter
from portcheck.statistics.core.statistic import Statistic
from portcheck.statistics.multivariate import WeightedHosking
from portcheck.statistics.sums import CrossPortmanteau

# The transform now, then the one in the past.
_QUESTIONS = {
    "mean": ("level", "level"),
    "variance": ("abs", "abs"),
    "asymmetry": ("abs", "level"),
    "nonlinearity": ("level", "abs"),
}


def default_questions(model: ModelAdapter, lags: int | None) -> dict[str, Statistic]:
    """Return each question's weighted Ljung-Box test, whose null is adjusted for estimation.

    Several series are asked about the mean and the variance, by the matrix form of that test.
    A model that lets its errors depend on each other claims nothing but their mean.
    """
    if model._dimension > 1:
        return {
            key: WeightedHosking(lags, transform=now)
            for key, (now, past) in _QUESTIONS.items()
            if now == past
        }
    return {
        key: CrossPortmanteau(lags, transforms=pair, weighted=True)
        for key, pair in _QUESTIONS.items()
        if key == "mean" or model.traits.errors == "iid"
    }
