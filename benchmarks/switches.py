"""The rules and constants of the advice, each with the values that switch it off."""

import math


def never(*_):
    return False


def always(*_):
    return True


SWITCHES = {
    "the precedence of a season": {
        "looks.seasons.SLOW": 1.0,
        "looks.calendar.Harmonics.precedence": 1.0,
    },
    "the precedence of a bias": {"looks.level.SLOW": 1.0},
    "the precedence of a shift": {"diagnosis.tuning.STEP_PRECEDENCE": 1.0},
    "the precedence of the calendar": {
        "looks.effects.Effect.precedence": 1.0,
        "looks.days.IMITATED": 1.0,
    },
    "the least rise of the calendar": {"looks.effects.LEAST": 0.0, "looks.days.LEAST": 0.0},
    "the margin of the usual answer": {"diagnosis.tuning.MARGIN": 0.0},
    "the weight of point forecasts": {"diagnosis.tuning.POINT_FORECASTS": 1.0},
    "the relief by an event": {"diagnosis.tuning.RELIEF": math.inf},
    "the bar on high GARCH orders": {"diagnosis.tuning.HIGH_ORDER": -math.inf},
    "the unit-root rule": {"looks.lags._DICKEY_FULLER": -1.0},
    "a difference for persistence": {"looks.lags._PERSISTENT": 2.0},
    "re-estimation of the working model": {
        "model.working.WorkingModel.reestimated": lambda fit: fit
    },
    "refits in the search for events": {"diagnosis.events._MOST_REFITS": 0},
    "the merging of events": {"diagnosis.events.merged": lambda *_: []},
    "a line in place of shifts": {"numerics.events.isolation._is_trend": never},
    "the weekend's factors": {"looks.day_search._CLEAR": math.inf},
    "observed holidays": {"looks.days._MAJOR": math.inf},
    "later rounds of the search for days": {"looks.day_search._MOST_ROUNDS": 1},
    "the stricter level of unasked events": {"workflows.improve._UNASKED": 1.0},
    "the cap on brief events": {"workflows.improve._MOST_EVENTS": 99},
    "the least refinement": {"workflows.improve._REFINEMENT": 0.0},
    "the least gain of a date": {"workflows.improve._WORTH": -1.0},
    "the wait after a daily shift": {"workflows.improve._LONGEST_HOLIDAYS": 0},
    "the check of the forecast's scale": {"workflows.trials.is_off_scale": never},
    "the check of a turn in the forecast": {"workflows.trials.is_unearned": never},
}
