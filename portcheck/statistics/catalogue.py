"""The tests that ``tests="all"`` adds to the default questions: all that need no resampling."""

from portcheck.statistics import (
    automatic,
    determinants,
    distribution,
    empirical,
    mixed,
    multivariate,
    regressions,
    robust,
    self_normalized,
    spectral,
    stability,
    sums,
    variance,
)
from portcheck.statistics.core.statistic import Statistic


def all_tests(lags: int | None) -> list[Statistic]:
    """Return every named test in its default form."""
    return [
        sums.BoxPierce(lags),
        sums.LjungBox(lags),
        sums.Monti(lags),
        sums.WeightedBoxPierce(lags),
        sums.WeightedLjungBox(lags),
        sums.WeightedMonti(lags),
        determinants.PenaRodriguez(lags),
        determinants.MahdiMcLeod(lags),
        sums.McLeodLi(lags),
        sums.CrossPortmanteau(lags, transforms=("level", "square")),
        sums.CrossPortmanteau(lags, transforms=("square", "level")),
        variance.LiMak(lags),
        variance.WeightedLiMak(lags),
        variance.AbsoluteResidual(lags),
        mixed.WongLing(lags),
        mixed.MixedPortmanteau(lags, cross=(1, 2)),
        mixed.MixedPortmanteau(lags, cross=(2, 1)),
        self_normalized.SelfNormalized(lags),
        spectral.HongSpectral(),
        empirical.EmpiricalLikelihood(lags),
        empirical.EmpiricalLikelihood(lags, weighted=True),
        automatic.EscancianoLobato(lags),
        regressions.ArchLM(lags),
        regressions.SignBias(),
        stability.Nyblom(),
        distribution.GoodnessOfFit(),
        multivariate.Hosking(lags),
        multivariate.LiMcLeod(lags),
        robust.DallaGiraitisPhillips(lags),
    ]
