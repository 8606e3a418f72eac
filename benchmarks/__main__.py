"""Run simulations and timings, and write their tables to docs/tables."""

import argparse
import importlib
import os
from pathlib import Path

# Every figure is for one thread. This must be set before NumPy is imported.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"


def main():
    files = sorted(Path(__file__).parent.glob("*/[a-z]*.py"))
    modules = {file.stem: f"benchmarks.{file.parent.name}.{file.stem}" for file in files}
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="MODULE or MODULE:TABLE; by default, all")
    parser.add_argument("--quick", action="store_true", help="a few runs each; writes nothing")
    parser.add_argument("--fresh", action="store_true", help="start again instead of resuming")
    parser.add_argument("--jobs", type=int, default=1, help="worker processes for simulations")
    options = parser.parse_args()
    for name in options.names or modules:
        module, _, table = name.partition(":")
        if module not in modules:
            parser.error(f"no module {module!r}; choose from {', '.join(modules)}")
        studies = getattr(importlib.import_module(modules[module]), "STUDIES", ())
        chosen = [study for study in studies if table in ("", study.name)]
        if options.names and not chosen:
            parser.error(f"{name!r} names no table")
        for study in chosen:
            study.execute(options.quick, options.fresh, options.jobs)


if __name__ == "__main__":
    main()
