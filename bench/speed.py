"""Prints most tables of docs/validation/speed.md: `python bench/speed.py [PART ...]`.

Needs the `test` extra, and the real panels in PYCAW_DATA. It stops if two sides disagree.
"""

import importlib
import sys
import warnings
from collections.abc import Iterator

from threadpoolctl import threadpool_limits
from timing import Row, print_table

import pycaw

PARTS = {
    "us500": ("ingest", "measure_real"),
    "ingest": ("ingest", "measure"),
    "growth": ("ingest", "measure_growth"),
    "estimators": ("estimators", "measure"),
    "refits": ("refits", "measure"),
    "gaps": ("gaps", "measure"),
    "sweeps": ("sweeps", "measure"),
    "portfolios": ("portfolios", "measure"),
    "large": ("refits", "measure_large"),
    "cores": ("refits", "measure_cores"),
}


def measure(module: str, function: str) -> Iterator[Row]:
    rows = getattr(importlib.import_module(module), function)
    # After the import, so that the limit reaches each BLAS that the module loads.
    with threadpool_limits(1):
        yield from rows()


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PARTS):
        raise SystemExit(f"No part is called {min(unknown)}; there are {', '.join(PARTS)}")
    warnings.simplefilter("ignore", pycaw.PycawWarning)
    warnings.filterwarnings("ignore", ".*is faster on contiguous arrays")  # Numba, of hfhd.
    print(f"pycaw {pycaw.__version__}, vector path {pycaw.kernels.vector_path()}\n")
    print_table(row for name in names for row in measure(*PARTS[name]))


if __name__ == "__main__":
    main(sys.argv[1:] or list(PARTS))
