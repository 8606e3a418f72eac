"""Residual diagnostics for fitted time-series models.

Importing the package adds ``.diagnose()`` to the results of statsmodels and arch.
"""

from portcheck.adapters.forecast_errors import ForecastErrors
from portcheck.adapters.power_garch import PowerGARCHAdapter
from portcheck.adapters.registry import adapt, register_adapter
from portcheck.adapters.registry import attach_method as _attach_method
from portcheck.adapters.residuals import ResidualAdapter
from portcheck.adapters.two_step import TwoStepAdapter
from portcheck.diagnosis.diagnose import diagnose
from portcheck.diagnosis.suggestions import Suggestion
from portcheck.errors import NotApplicableError, PortcheckError, RefitError
from portcheck.looks.effects import CalendarLook
from portcheck.looks.look import Look
from portcheck.looks.omitted import OmittedVariables
from portcheck.model.adapter import ModelAdapter
from portcheck.model.traits import Traits
from portcheck.nulls.base import NullDistribution
from portcheck.nulls.classical import ChiSquare, Gamma
from portcheck.nulls.monte_carlo import MonteCarlo
from portcheck.nulls.random_weighting import RandomWeighting
from portcheck.nulls.weighted import WeightedChiSquare
from portcheck.numerics.tails import weighted_chi2_sf
from portcheck.reporting.report import DiagnosticReport
from portcheck.reporting.result import TestResult
from portcheck.statistics.automatic import EscancianoLobato
from portcheck.statistics.core.portmanteau import Portmanteau
from portcheck.statistics.core.statistic import Statistic
from portcheck.statistics.determinants import MahdiMcLeod, PenaRodriguez
from portcheck.statistics.distribution import GoodnessOfFit
from portcheck.statistics.empirical import EmpiricalLikelihood
from portcheck.statistics.mixed import MixedPortmanteau, WongLing
from portcheck.statistics.multivariate import Hosking, LiMcLeod
from portcheck.statistics.regressions import ArchLM, SignBias
from portcheck.statistics.robust import DallaGiraitisPhillips
from portcheck.statistics.self_normalized import SelfNormalized
from portcheck.statistics.spectral import HongSpectral
from portcheck.statistics.stability import Nyblom
from portcheck.statistics.sums import (
    BoxPierce,
    CrossPortmanteau,
    LjungBox,
    McLeodLi,
    Monti,
    WeightedBoxPierce,
    WeightedLjungBox,
    WeightedMonti,
)
from portcheck.statistics.variance import AbsoluteResidual, LiMak, WeightedLiMak
from portcheck.workflows.backtest import backtest
from portcheck.workflows.compare import compare
from portcheck.workflows.improve import improve
from portcheck.workflows.improvement import Improvement
from portcheck.workflows.many import diagnose_many
from portcheck.workflows.monitor import monitor

__version__ = "0.2.0"

__all__ = [
    "AbsoluteResidual",
    "ArchLM",
    "BoxPierce",
    "CalendarLook",
    "ChiSquare",
    "CrossPortmanteau",
    "DallaGiraitisPhillips",
    "DiagnosticReport",
    "EmpiricalLikelihood",
    "EscancianoLobato",
    "ForecastErrors",
    "Gamma",
    "GoodnessOfFit",
    "HongSpectral",
    "Hosking",
    "Improvement",
    "LiMak",
    "LiMcLeod",
    "LjungBox",
    "Look",
    "MahdiMcLeod",
    "McLeodLi",
    "MixedPortmanteau",
    "ModelAdapter",
    "MonteCarlo",
    "Monti",
    "NotApplicableError",
    "NullDistribution",
    "Nyblom",
    "OmittedVariables",
    "PenaRodriguez",
    "PortcheckError",
    "Portmanteau",
    "PowerGARCHAdapter",
    "RandomWeighting",
    "RefitError",
    "ResidualAdapter",
    "SelfNormalized",
    "SignBias",
    "Statistic",
    "Suggestion",
    "TestResult",
    "Traits",
    "TwoStepAdapter",
    "WeightedBoxPierce",
    "WeightedChiSquare",
    "WeightedLiMak",
    "WeightedLjungBox",
    "WeightedMonti",
    "WongLing",
    "adapt",
    "backtest",
    "compare",
    "diagnose",
    "diagnose_many",
    "improve",
    "monitor",
    "register_adapter",
    "weighted_chi2_sf",
]

_attach_method(diagnose)


def __getattr__(name: str) -> object:
    """Load ``portcheck.testing`` on first use: it is slow to import, and few need it."""
    if name == "testing":
        return __import__("portcheck.testing", fromlist=["check_statistic"])
    raise AttributeError(f"module 'portcheck' has no attribute {name!r}")
