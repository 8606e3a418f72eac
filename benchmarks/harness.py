"""Seeded simulations that can resume, and timings, each written as a table for the manual.

A module in one of the folders lists its `Study` and `Timing` objects in ``STUDIES``.
"""

import csv
import json
import math
import time
import warnings
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

TABLES = Path(__file__).parent.parent / "docs" / "tables"
PROGRESS = Path(__file__).parent / ".progress"
CHUNK = 250
QUICK_CELLS = 2
QUICK_REPLICATIONS = 3


@dataclass(frozen=True)
class Cell:
    """One row of a table.

    `run(rng, count)` simulates `count` replications and returns, for each, a mapping from column
    to p-value, or None if its fit failed. A p-value may be NaN where a test did not apply.
    `published` maps columns to a paper's rejection rates, in percent, at the study's first level.
    """

    labels: Mapping[str, object]
    run: Callable
    replications: int = 1000
    published: Mapping[str, float] = field(default_factory=dict)

    @property
    def key(self):
        return ", ".join(f"{name}={value}" for name, value in self.labels.items())


@dataclass(frozen=True)
class Study:
    """Rejection rates. Each level gets a table, ``name.csv`` for the first."""

    name: str
    cells: Sequence[Cell]
    levels: Sequence[float] = (0.05,)
    published_replications: int = 1000
    mean_row: bool = False

    def execute(self, quick=False, fresh=False, jobs=1):
        """Run what is not done yet and write the tables; a quick run writes nothing."""
        if quick:
            cells = list(self.cells[:: max(1, len(self.cells) - 1)])[:QUICK_CELLS]
            runs = [self._chunk(cell, 0, QUICK_REPLICATIONS) for cell in cells]
            show(self.name, self._rows(cells, runs, self.levels[0]))
            return
        tasks = [
            (cell, start, min(CHUNK, cell.replications - start))
            for cell in self.cells
            for start in range(0, cell.replications, CHUNK)
        ]
        if fresh:
            for task in tasks:
                self._path(*task).unlink(missing_ok=True)
        Parallel(jobs)(delayed(self._save)(*t) for t in tasks if not self._path(*t).exists())
        runs = [self.pvalues(cell) for cell in self.cells]
        for place, level in enumerate(self.levels):
            name = self.name if place == 0 else f"{self.name}_{100 * level:g}"
            write_table(name, self._rows(self.cells, runs, level))

    def pvalues(self, cell):
        """Return the saved replications of a cell."""
        rows = []
        for start in range(0, cell.replications, CHUNK):
            path = self._path(cell, start, min(CHUNK, cell.replications - start))
            rows += json.loads(path.read_text())
        return rows

    def _seed(self, cell):
        return zlib.crc32(f"{self.name}: {cell.key}".encode())

    def _path(self, cell, start, count):
        return PROGRESS / self.name / f"{self._seed(cell):08x}-{start}-{count}.json"

    def _chunk(self, cell, start, count):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the libraries' own, on thousands of fits
            rows = cell.run(np.random.default_rng([self._seed(cell), start]), count)
        return [{name: float(p) for name, p in row.items()} for row in rows if row is not None]

    def _save(self, cell, start, count):
        path = self._path(cell, start, count)
        path.parent.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part")
        unfinished.write_text(json.dumps(self._chunk(cell, start, count)))
        unfinished.replace(path)

    def _rows(self, cells, runs, level):
        rows = []
        for cell, run in zip(cells, runs, strict=True):
            row = {**cell.labels, "runs": len(run)}
            for column in dict.fromkeys(name for replication in run for name in replication):
                pvalues = np.array([replication.get(column, np.nan) for replication in run])
                published = cell.published.get(column) if level == self.levels[0] else None
                row[column] = self._entry(pvalues[~np.isnan(pvalues)], level, published)
            rows.append(row)
        if self.mean_row:
            means = {
                name: f"{np.mean([float(row[name]) for row in rows]):.1f}" for name in runs[0][0]
            }
            rows.append({next(iter(cells[0].labels)): "mean", **means})
        return rows

    def _entry(self, pvalues, level, published):
        """Write "ours ± error (theirs)", with a dagger if they are three errors apart."""
        if not len(pvalues):
            return "n/a"
        rate = float(np.mean(pvalues <= level))
        if published is None:
            return f"{100 * rate:.1f}"
        ours, theirs = len(pvalues), self.published_replications
        pooled = (rate * ours + published / 100 * theirs) / (ours + theirs)
        apart = 3 * math.sqrt(pooled * (1 - pooled) * (1 / ours + 1 / theirs))
        mark = "†" if abs(rate - published / 100) > apart else ""
        error = 100 * math.sqrt(rate * (1 - rate) / ours)
        return f"{100 * rate:.1f}±{error:.1f} ({published:.1f}){mark}"


@dataclass(frozen=True)
class Timing:
    """Any other measurement. `measure(quick)` returns the rows of its table, as mappings."""

    name: str
    measure: Callable

    def execute(self, quick=False, fresh=False, jobs=1):
        """Measure and write the table; a quick run writes nothing."""
        (show if quick else write_table)(self.name, list(self.measure(quick)))


def cpu_seconds(function, repeats=5):
    """Return the median CPU time of a call."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return float(np.median(times))


def _columns(rows):
    return list(dict.fromkeys(name for row in rows for name in row))


def show(name, rows):
    """Print a table."""
    columns = _columns(rows)
    lines = [columns, *([str(row.get(column, "")) for column in columns] for row in rows)]
    widths = [max(len(line[place]) for line in lines) for place in range(len(columns))]
    print(f"\n{name}")
    for line in lines:
        print("  ".join(text.rjust(width) for text, width in zip(line, widths, strict=True)))


def write_table(name, rows):
    """Print a table, and write it where the manual reads it."""
    show(name, rows)
    TABLES.mkdir(exist_ok=True)
    with (TABLES / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, _columns(rows), lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
