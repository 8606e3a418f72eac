"""The p-values of the default report on many refits of one model, beside Ljung-Box."""

import numpy as np
from scipy import stats

from portcheck.diagnosis.diagnose import batch_of
from portcheck.looks.samples import sample_of_batch
from portcheck.numerics.correlations import ljung_box_factors
from portcheck.reporting.report import holm

STEP_VALUES = 1 << 14


def default_reports(models, period=None, lags=None):
    """Return a row for each refit that succeeded, with what `diagnose` gives it one at a time.

    "LB" is Ljung-Box on the standardised residuals at `lags`, by default the report's, less the
    ARMA degrees of freedom. "LB squares" is the same on their squares.
    """
    models = [model for model in models if model is not None]
    first, rows = models[0], []
    questions = batch_of(first, period=period).questions
    lags = lags or questions["mean"].portmanteau.lags_for(first)
    size = max(STEP_VALUES // first.nobs, 1)
    for at in range(0, len(models), size):
        sample = sample_of_batch(models[at : at + size], questions["mean"].seasons)
        found = {key: each.pvalue(each.examine(sample)) for key, each in questions.items()}
        weights = [each.weight for each in questions.values()]
        adjusted = holm(np.column_stack([*found.values()]), weights)
        found["verdict"] = adjusted.min(axis=1)
        for name, transform, lost in (("LB", "level", first.fitdf), ("LB squares", "square", 0)):
            squares = np.square(sample.shocks.correlations([(transform, transform)], lags)[0])
            statistic = first.nobs * squares @ ljung_box_factors(first.nobs, lags)
            found[name] = stats.chi2.sf(statistic, lags - lost)
        rows += [dict(zip(found, row, strict=True)) for row in zip(*found.values(), strict=True)]
    return rows
