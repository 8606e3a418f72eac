"""A candidate change to a model, and the evidence from which a look proposes it."""

from collections.abc import Callable, Hashable, Sequence
from enum import Enum
from typing import Any, NamedTuple, TypeVar

from portcheck.adapters.backend import Backend
from portcheck.data.oddities import Oddity
from portcheck.model.adapter import ModelAdapter
from portcheck.model.changes import Change, Specification
from portcheck.model.state import State
from portcheck.model.terms import Terms
from portcheck.numerics import Array
from portcheck.numerics.events.scan import Event
from portcheck.reporting.figure import Against

T = TypeVar("T")


class Stage(Enum):
    """The part of a model that a cause belongs to."""

    MEAN, VARIANCE, DISTRIBUTION = range(3)


class Candidate(NamedTuple):
    """One possible cause with one change that answers it. It is plain data.

    Attributes
    ----------
    cause : str
        A noun for the cause. The candidates of one look with one cause are alternatives.
    finding : str
        What was found, as a sentence without its full stop.
    change : Change
        What to do. It gives its columns on any rows, past or future, and a backend turns it into a
        library's arguments.
    terms : MeanTerms, VarianceTerms or None
        What it adds to the state. Without them no gain can be predicted.
    log_prior, multiplier : float
        Its score is `multiplier` times its rise in log-likelihood, plus `log_prior`.
    panel, against
        The panel of the figure that shows it, and what that draws the residuals against.
    remark : str
        A further sentence.
    brief_finding : str
        Fewer words for the summary, if `finding` lists too much.
    conditional : bool
        Whether the figures in `finding` are measured without the causes named before it.
    """

    cause: str
    finding: str
    change: Change
    terms: Terms | None = None
    log_prior: float = 0.0
    panel: str = "residuals"
    against: Against | None = None
    remark: str = ""
    brief_finding: str = ""
    conditional: bool = True
    multiplier: float = 1.0


class Evidence(NamedTuple):
    """What is left of one series once the causes named so far are out.

    Attributes
    ----------
    backend : Backend
        The model's library.
    seasons, alpha
        The whole seasons and the significance level of the report.
    state, row
        The state that holds the series, if the model has one, and its position there.
    events, oddity
        The events of the series, and what is odd about its values.
    rejected : tuple of str
        The questions that are still rejected.
    is_first : bool
        Whether no cause has been named yet.
    known : dict
        What `once` has worked out.
    """

    backend: Backend
    seasons: tuple[int, ...]
    alpha: float
    state: State | None
    row: int
    events: Sequence[Event]
    oddity: Oddity
    rejected: tuple[str, ...]
    is_first: bool
    known: dict[Hashable, Any]

    @property
    def model(self) -> ModelAdapter:
        """The fit. In a batch of bare series, it is one of them."""
        return self.backend.model

    @property
    def spec(self) -> Specification:
        """The terms of the model."""
        return self.backend.spec

    @property
    def own_state(self) -> State | None:
        """The state of this series alone."""
        state = self.state
        return state and self.once(State, lambda: state.take([self.row]))

    @property
    def tested_shocks(self) -> Array:
        """The standardised errors on the rows that are tested."""
        if self.state is None:
            return self.model.std_residuals
        return self.state.shocks[self.row, self.state.tested[self.row]]

    def once(self, key: Hashable, work: Callable[[], T]) -> T:
        """Return a value that several looks may ask for."""
        if key not in self.known:
            self.known[key] = work()
        return self.known[key]
