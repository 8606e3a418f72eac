"""The editor of each built-in adapter. Importing this module registers them all."""

from portcheck.adapters.arch import changes as _arch  # noqa: F401
from portcheck.adapters.power_garch import PowerGARCHAdapter
from portcheck.adapters.statsmodels import statespace_changes as _statsmodels  # noqa: F401
from portcheck.adapters.two_step import TwoStepAdapter
from portcheck.model import changes
from portcheck.model.changes import Change, Editor, Spelling, editor, editor_of

__all__ = ["editor_of"]

_OF_THE_VARIANCE = (
    changes.AddGarch,
    changes.ExtendGarch,
    changes.AddAsymmetry,
    changes.ChangeDistribution,
)


class TwoStepEditor(Editor):
    """A change to the step that it concerns, in words alone: the adapter holds neither fit."""

    def spell(self, change: Change) -> Spelling | None:
        """Ask the editor of the mean or of the variance."""
        if isinstance(change, changes.AddInMean):
            return None
        step = self.model.second if isinstance(change, _OF_THE_VARIANCE) else self.model.first
        spelling = editor_of(step).spell(change)
        return spelling and Spelling(spelling.words)


class PowerGarchEditor(Editor):
    """Its mean is the size of the series, so that correlation calls for a higher order."""

    def spell(self, change: Change) -> Spelling | None:
        """Raise the order."""
        if isinstance(change, changes.AddAR | changes.AddSeason):
            return Spelling(f"a higher order, order={self.terms.arch + 1, self.terms.garch}")
        return Spelling(change.words) if isinstance(change, changes.Reconsider) else None


editor.register(TwoStepAdapter, TwoStepEditor)
editor.register(PowerGARCHAdapter, PowerGarchEditor)
