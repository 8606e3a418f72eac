"""Tasks on any joblib backend, and warnings caught safely in threads.

`warnings.catch_warnings` saves and restores state that all threads share, so two threads that use
it can leave each other's filters behind for good. Here the first to arrive saves that state, the
last to leave restores it, and in between each thread says what becomes of its own warnings.
"""

import copy
import pickle
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any, TypeVar

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")

_TASKS_PER_WORKER = 16


@contextmanager
def run_tasks(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], n_jobs: int | None
) -> Iterator[Iterator[Outcome]]:
    """Give an iterator over ``function(task)``, in order, on joblib's active backend.

    Tasks are drawn as they are needed. A worker, be it a thread or a process, gets its own
    writable copy of the task, and the caller's warning filters. Threads share `function`, so put
    fitted models in the task. Either may hold lambdas.
    """
    from joblib import effective_n_jobs

    workers = effective_n_jobs(n_jobs)
    if workers == 1:
        yield map(function, tasks)
        return
    with _shared_filters(), closing(_dispatch(function, tasks, n_jobs, workers)) as outcomes:
        yield outcomes


def _dispatch(function: Any, tasks: Iterable[Any], n_jobs: int | None, workers: int) -> Any:
    from joblib import Parallel, delayed, wrap_non_picklable_objects
    from joblib.parallel import get_active_backend

    backend = get_active_backend()[0]
    filters = []
    for entry in _STATE.filters:
        with suppress(pickle.PicklingError, AttributeError):  # a class local to this process
            filters.append(pickle.dumps(entry))

    def job(task: Any) -> Any:
        if getattr(backend, "uses_threads", False):
            with suppress(TypeError):  # what cannot be copied, such as a lock, is shared
                task = copy.deepcopy(task)
            return delayed(function)(task)
        # Wrapped, it travels as bytes, in which joblib finds no large array to map read-only.
        work = wrap_non_picklable_objects(partial(function, task), keep_wrapper=False)
        return delayed(_in_worker)(work, filters)

    jobs = map(job, tasks)
    if getattr(backend, "supports_return_generator", False):
        yield from Parallel(n_jobs, return_as="generator")(jobs)
        return
    with Parallel(n_jobs) as pool:
        while chunk := list(islice(jobs, _TASKS_PER_WORKER * workers)):
            yield from pool(chunk)


def _in_worker(work: Callable[[], Outcome], pickled: list[bytes]) -> Outcome:
    filters = []
    for entry in pickled:
        with suppress(ImportError, AttributeError):  # a class that nothing here can raise
            filters.append(pickle.loads(entry))
    with _shared_filters(filters):
        return work()


@contextmanager
def silenced_warnings() -> Iterator[None]:
    """Ignore the warnings of this thread, even those that a filter would make errors."""
    with _shared_filters(), _this_thread("silent", True):
        warnings.simplefilter("ignore", _InSilentThread)
        yield


@contextmanager
def recorded_warnings() -> Iterator[dict[str, str]]:
    """Keep this thread's warnings, unshown: the first message under each category's name.

    Filters that ignore a warning or make it an error still hold.
    """
    caught: dict[str, str] = {}
    with _shared_filters(), _this_thread("caught", caught):
        if threading.current_thread() is not threading.main_thread():
            _STATE.install()  # undo what libraries' own catch_warnings left in a race
        yield caught


class _Thread(threading.local):
    silent = False
    caught: dict[str, str] | None = None


_THREAD = _Thread()


@contextmanager
def _this_thread(name: str, value: object) -> Iterator[None]:
    before = getattr(_THREAD, name)
    setattr(_THREAD, name, value)
    try:
        yield
    finally:
        setattr(_THREAD, name, before)


class _MatchesWhenSilent(type):
    def __subclasscheck__(cls, category: type) -> bool:
        return _THREAD.silent


class _InSilentThread(Warning, metaclass=_MatchesWhenSilent):
    """As a filter's category, this matches every warning of a silenced thread and no other."""


class _State:
    """The process's warning filters and display, while any thread is catching warnings."""

    def __init__(self) -> None:
        self.lock, self.users, self.saved = threading.Lock(), 0, ExitStack()
        self.filters: list[Any] = []

    def open(self, filters: Iterable[Any]) -> None:
        # A warning that is shown once could be counted for only one series.
        self.filters = [
            (action if action in ("ignore", "error") else "always", *rest)
            for action, *rest in filters
        ]
        self.show = partial(_show, warnings.showwarning)
        self.saved.enter_context(warnings.catch_warnings())
        self.install()

    def install(self) -> None:
        warnings.filters = [("ignore", None, _InSilentThread, None, 0), *self.filters]
        warnings.simplefilter("always", append=True)
        warnings.showwarning = self.show


_STATE = _State()


def _show(otherwise: Any, message: Any, category: type, *where: Any, **named: Any) -> None:
    if _THREAD.caught is None:
        otherwise(message, category, *where, **named)
    else:
        _THREAD.caught.setdefault(category.__name__, str(message))


@contextmanager
def _shared_filters(filters: Iterable[Any] | None = None) -> Iterator[None]:
    with _STATE.lock:
        if not _STATE.users:
            _STATE.open(warnings.filters if filters is None else filters)
        _STATE.users += 1
    try:
        yield
    finally:
        with _STATE.lock:
            _STATE.users -= 1
            if not _STATE.users:
                _STATE.saved.close()
