"""The rules and constants of the advice, each with the values that switch it off."""

import math
from typing import NamedTuple

import numpy as np

from portcheck.looks.candidate import Stage

# The groups of cases on which a rule can bear. Days and returns are slow, so they try their own.
SIMULATED = ("faulty", "correct", "eventless")
USUAL = ("monthly", "quarterly", "yearly", "dated", *SIMULATED)
DAILY, RETURNS = ("daily", *SIMULATED), ("returns", *SIMULATED)


class Switch(NamedTuple):
    """Names within the package, each with the value that it takes instead."""

    values: dict
    groups: tuple = USUAL


def never(*_):
    return False


def nothing(*_, **__):
    return []


def no_prior(*_):
    return 0.0


def one_stage(_):
    return [tuple(Stage)]


def three_stages(_):
    return [(stage,) for stage in Stage]


def any_remedy(candidates, backend):
    pairs = [(candidate, backend.remedy(candidate.change)) for candidate in candidates]
    return [(candidate, remedy) for candidate, remedy in pairs if remedy]


def any_event(evidence):
    return evidence.events[:3]


SWITCHES = {
    "the mean first": Switch({"diagnosis.batch.stages_of": one_stage}),
    "a later cause must pay": Switch({"diagnosis.trials.Trial.pays": True}),
    "the library's own changes first": Switch({"diagnosis.search.suited": any_remedy}),
    "the prior of a lasting term": Switch({"looks.priors.LASTING": 0.0}),
    "the prior of an MA term": Switch({"looks.priors.MOVING_AVERAGE": 0.0}),
    "the prior of one among many": Switch({"looks.priors.one_among": no_prior}),
    "the multiplier of a bias": Switch({"looks.priors.BIAS": 1.0}),
    "the multiplier of a yearly pattern": Switch({"looks.calendar.Yearly._multiplier": 1.0}, DAILY),
    "the multiplier of a shift or trend": Switch({"looks.priors.SHIFT_OR_TREND": 1.0}),
    "a difference only for persistence": Switch({"looks.lags._PERSISTENT": 0.0}),
    "the common periods": Switch({"looks.lags._COMMON_PERIODS": ()}, SIMULATED),
    "the choice of a seasonal MA": Switch({"model.state._THETAS": np.array([0.7])}),
    "the bar for logs and tails": Switch({"looks.unasked._CLEAR": 0.0}),
    "isolation of events": Switch({"looks.events._strongest": any_event}),
    "refits in the scan for events": Switch({"looks.event_scan._MOST_REFITS": 0}),
    "near misses in that scan": Switch({"numerics.events.scan.NEAR": 0.0}),
    "the merging of events": Switch({"looks.event_scan.merged": nothing}),
    "a line in place of shifts": Switch({"numerics.events.isolation._is_trend": never}),
    "the raised correlation in isolation": Switch({"numerics.events.isolation._PERSISTENCE": 1.0}),
    "the stricter level of unasked events": Switch({"workflows.improve._UNASKED": 1.0}),
    "the check of the forecast's scale": Switch({"workflows.refits._MOST_EXCESS": math.inf}),
    "one stage for a volatility model": Switch(
        {"diagnosis.batch.stages_of": three_stages}, RETURNS
    ),
    "the normal for a density with an edge": Switch({"model.spread._EDGE": math.inf}, RETURNS),
    "the weekend's factors": Switch({"looks.day_search._CLEAR": math.inf}, DAILY),
    "observed holidays": Switch({"looks.days._MAJOR": math.inf}, DAILY),
    "later rounds of the choice of days": Switch({"looks.day_search._MOST_ROUNDS": 1}, DAILY),
    "the wait after a daily shift": Switch({"workflows.improve._LONGEST_HOLIDAYS": 0}, DAILY),
}
