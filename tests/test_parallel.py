"""Every joblib backend gives the serial answer, and leaves the warning filters as they were."""

import threading
import warnings
from contextlib import ExitStack

import joblib
import numpy as np
import pytest
from statsmodels.tsa.api import UnobservedComponents

import portcheck as pc
from portcheck.parallel import recorded_warnings, run_tasks, silenced_warnings


@pytest.fixture(
    scope="module", params=["sequential", "threading", "loky", "multiprocessing", "dask"]
)
def backend(request):
    with ExitStack() as stack:
        if request.param == "dask":
            client = pytest.importorskip("distributed").Client
            local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
            stack.enter_context(client(processes=False, n_workers=1, threads_per_worker=2, **local))
        yield request.param


@pytest.mark.slow
def test_tasks_come_back_in_order_with_writable_arrays_and_their_own_warnings(backend):
    def work(task):
        number, large = task
        large[0] = number
        with recorded_warnings() as caught:
            warnings.warn(f"task {number}", RuntimeWarning, stacklevel=1)
            warnings.warn("the same each time", FutureWarning, stacklevel=1)
            warnings.warn("unwanted", UserWarning, stacklevel=1)
            with silenced_warnings():
                warnings.warn("of a refit", SyntaxWarning, stacklevel=1)
        return large[0], caught

    with warnings.catch_warnings(), joblib.parallel_config(backend):
        warnings.simplefilter("default")
        warnings.filterwarnings("ignore", "unwanted")
        warnings.filterwarnings("error", "of a refit")
        before = list(warnings.filters), warnings.showwarning
        large = np.zeros(200_000)
        with run_tasks(work, ((number, large) for number in range(40)), 2) as outcomes:
            found = list(outcomes)
        assert (warnings.filters, warnings.showwarning) == before
    same = {"FutureWarning": "the same each time"}
    assert found == [(n, {"RuntimeWarning": f"task {n}", **same}) for n in range(40)]


@pytest.mark.slow
def test_monte_carlo_gives_the_serial_answer(backend):
    noise = np.random.default_rng(0).standard_normal((2, 60))
    fit = UnobservedComponents(0.5 * noise[0].cumsum() + noise[1], "llevel").fit(disp=0)

    def pvalues(n_jobs):
        null = pc.MonteCarlo(16, rng=0, n_jobs=n_jobs)
        return [r.pvalue for r in pc.diagnose(fit, tests=[pc.LjungBox(8), pc.Monti(3)], null=null)]

    expected = pvalues(1)
    with joblib.parallel_config(backend):
        assert pvalues(2) == pytest.approx(expected)


def test_a_silent_thread_does_not_silence_another():
    inside, done = threading.Event(), threading.Event()

    def quiet():
        with silenced_warnings():
            inside.set()
            done.wait()

    thread = threading.Thread(target=quiet)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        thread.start()
        inside.wait()
        warnings.warn("heard", stacklevel=1)
        done.set()
        thread.join()
    assert [str(each.message) for each in caught] == ["heard"]
