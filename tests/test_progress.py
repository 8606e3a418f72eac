import io
import sys

import pytest

from portcheck import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "notebook", "delay", "shown"),
    [
        (Terminal, False, 0, True),
        (io.StringIO, True, 0, True),
        (io.StringIO, False, 0, False),
        (Terminal, False, 3600, False),
    ],
)
def test_bar_shows_only_for_long_watched_runs(monkeypatch, stream, notebook, delay, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(progress, "DELAY", delay)
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    if not notebook:
        monkeypatch.delitem(sys.modules, "ipykernel")
    with progress.progress_bar(3, "Refitting", "draw") as bar:
        bar.update(3)
    assert ("Refitting" in sys.stderr.getvalue()) is shown
