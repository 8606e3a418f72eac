"""The weights that decide the verdict, and the priors that decide the order of the advice."""

import math

from scipy import special

# The weights of the questions in Holm's rule, for a model of the mean alone. They were chosen on
# the everyday designs of the benchmarks, where most faults are of the mean. A volatility model
# gives them equal weights.
QUESTION_WEIGHTS = {"mean": 0.7, "variance": 0.15, "asymmetry": 0.075, "nonlinearity": 0.075}

# The weights of the looks within each question. Those at lags, seasons and drift were chosen on the
# same designs, and those at the calendar on the dated ones. The rest were not tuned. Looks of one
# kind, such as those at several seasons, share their weight.
LOOK_WEIGHTS = {
    "mean": {
        "next_term": 3.0,
        "portmanteau": 1.5,
        "clipped": 2.0,
        "single_lag": 3.0,
        "long_lags": 0.5,
        "seasonal_lag": 1.5,
        "seasonal_pattern": 1.0,
        "fractional_season": 2.5,
        "drift": 2.0,
        "cycle": 1.0,
        "bias": 1.5,
        "trading_days": 1.0,
        "easter": 0.35,
        "leap_year": 0.15,
        "yearly": 0.8,
        "monthly": 0.2,
        "recurring_days": 0.6,
        "day_of_month": 0.3,
        "curve": 1.5,
        "holidays": 3.0,
        "candidates": 3.0,
    },
    "variance": {
        "portmanteau": 3.0,
        "next_term": 1.0,
        "break": 1.0,
        "seasonal_pattern": 0.5,
        "scale": 1.5,
    },
    "asymmetry": {"portmanteau": 3.0},
    "nonlinearity": {"portmanteau": 3.0, "next_term": 3.0},
}
# The part of a question's weight that goes to each further group of looks at forecast errors.
FURTHER_GROUP = 0.25

# A candidate's score is its multiplier times its rise in log-likelihood, plus its log prior. The
# multiplier is 1 and the log prior 0 unless they are given below.

# One step ahead, an AR term or a difference gains as much by imitating a wrong level, and so hides
# it. These multipliers of a bias or drift, and of a shift or trend, were chosen by simulation.
BIAS, SHIFT_OR_TREND = 4.0, 1.5
# In days or weeks, a yearly pattern is a bias that lasts for months.
YEARLY_PATTERN = BIAS
# The log prior of a term that lasts: a difference, or a season that does not fade. Under a unit
# root an AR term beats the difference by half the squared Dickey-Fuller ratio, less one. This keeps
# the difference ahead up to that ratio's 5% point, 2.86 (Fuller, 1976).
LASTING = 2.86**2 / 2 - 1
# The log prior of an MA term, where an AR term is the usual answer. Within 4 units of AIC, two
# models have comparable support (Burnham and Anderson, 2002).
MOVING_AVERAGE = -2.0


def one_among(count: float) -> float:
    """Return the log prior of the best of `count` dates, lags, periods or rules."""
    return -math.log(count)


def several_among(chosen: int, count: int) -> float:
    """Return the log prior of the best set of `chosen` among `count`."""
    return chosen * one_among(count) + float(special.gammaln(chosen + 1))
