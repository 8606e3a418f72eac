"""The default questions under `MonteCarlo`."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from portcheck.diagnosis.batch import Batch
from portcheck.diagnosis.questions import Question
from portcheck.notes import Code, without
from portcheck.nulls.base import PValue
from portcheck.nulls.monte_carlo import MonteCarlo
from portcheck.numerics.looks.sums import combine
from portcheck.reporting.result import TestResult


def resampled(
    batch: Batch, results: Mapping[str, TestResult], null: MonteCarlo
) -> dict[str, TestResult]:
    """Rank each question among its draws. Shuffling cannot test bias or scale, which stay as is."""
    scores, shuffled = batch.answers_of_fit.scores, null._source(batch.model) == "shuffled"
    drawn = {
        key: _drawn_part(question, results[key], shuffled)
        for key, question in batch.questions.items()
        if results[key].reason is None and question.can_be_drawn
    }
    observed = [float(question._statistic(scores[key])) for key, question in drawn.items()]
    pvalues = null.pvalues(observed, list(drawn.values()), batch.model)
    new_results = dict(results)
    for (key, part), pvalue in zip(drawn.items(), pvalues, strict=True):
        result, question = results[key], batch.questions[key]
        if not isinstance(pvalue, PValue):
            new_results[key] = result.refused(str(pvalue))
            continue
        others = [
            name for name in question.looks if name in result.looks and name not in part.looks
        ]
        weights = [sum(look.weight for look in part.looks.values())]
        weights += [question.looks[name].weight for name in others]
        parts = [pvalue, *(result.looks[name].pvalue for name in others)]
        combined = question.pvalue(scores[key], combine(np.array(parts), np.array(weights)))
        notes = tuple(dict.fromkeys((*pvalue.notes, *without(result.notes, Code.RESIDUALS_ALONE))))
        new_results[key] = replace(
            result,
            pvalue=float(combined),
            null=pvalue.null_name,
            notes=notes,
            std_error=pvalue.std_error,
        )
    return new_results


def _drawn_part(question: Question, result: TestResult, shuffled: bool) -> Question:
    """Return the question with those of its looks that the draws can test."""
    looks = dict(question.looks)
    if shuffled:
        ran = {key: look for key, look in looks.items() if key in result.looks}
        looks = {key: look for key, look in ran.items() if not look.ignores_order}
    return replace(question, looks=looks, further=())
