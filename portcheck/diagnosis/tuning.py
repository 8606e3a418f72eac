"""The constants that decide the verdict and the order of the advice, each with its origin.

Each look holds its own weight, which was chosen on the everyday designs of the benchmarks.
"""

# The weights of the questions in Holm's rule, for a model of the mean alone. They were chosen on
# the same designs, where most faults are of the mean. A volatility model gives them equal weights.
QUESTIONS = {"mean": 0.7, "variance": 0.15, "asymmetry": 0.075, "nonlinearity": 0.075}
# The part of a question that goes to each further group of looks at forecast errors; not tuned.
FURTHER = 0.25
# The rise in log-likelihood by which a change must beat the preferred answer to the same cause.
# Within 4 units of AIC, two models have comparable support (Burnham and Anderson, 2002).
MARGIN = 2.0
# A level shift goes before a rival that gains less than twice as much, as it then accounts for most
# of that gain; not tuned.
STEP_PRECEDENCE = 2.0
# Beside a cause in the variance, one that a look finds in the mean counts this many times its gain:
# it bears on every horizon, and the variance is often its echo; not tuned.
POINT_FORECASTS = 4.0
# An event bears on a question if taking it out multiplies or divides its p-value by this. It was
# chosen on the designs with one outlier.
RELIEF = 5.0
# A volatility process gets an order above two only for this gain. In daily returns such terms are
# often significant with a tenth of it, and then forecast no better.
HIGH_ORDER = 0.01
# A gain below this is a quarter of one percent of the variance, and is called too small to matter.
TINY = 0.00125
# Below this gain, a later cause is named in a summary but not described.
MINOR = 0.01
# What fits one screen: the causes, the events among them, and the changes for each.
MOST_CAUSES, MOST_EVENTS, MOST_CHANGES = 5, 3, 3
# Beyond this many, the causes that a figure leaves out are not listed.
MOST_GIVEN = 2
