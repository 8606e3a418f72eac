"""A progress bar that appears only when someone is waiting."""

import sys
from typing import Any

DELAY = 2.0


def progress_bar(total: int, description: str, unit: str) -> Any:
    """Return a tqdm bar, to use as a context manager and advance with ``update(count)``.

    It shows only in a terminal or a notebook, only once the work has run for `DELAY` seconds,
    and clears itself at the end.
    """
    from tqdm import tqdm

    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total, desc=description, unit=unit, delay=DELAY, leave=False, disable=not watched
    )
