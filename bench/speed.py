"""Prints the tables of docs/validation/speed.md: `python bench/speed.py [PART ...]`.

Needs the `test` extra, and the real panels in PYCAW_DATA. It stops if two sides disagree.
"""

import importlib
import sys
import warnings

from threadpoolctl import threadpool_limits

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


def main(names: list[str]) -> None:
    if unknown := set(names) - set(PARTS):
        raise SystemExit(f"No part is called {min(unknown)}; there are {', '.join(PARTS)}")
    warnings.simplefilter("ignore", pycaw.PycawWarning)
    warnings.filterwarnings("ignore", ".*is faster on contiguous arrays")  # Numba, of hfhd.
    print(f"pycaw {pycaw.__version__}, vector path {pycaw.kernels.vector_path()}\n")
    print("| Work | Against | Target | Measured |\n|---|---|---|---:|")
    for module, function in (PARTS[name] for name in names):
        measure = getattr(importlib.import_module(module), function)
        with threadpool_limits(1):
            for work, against, target, ratio in measure():
                print(f"| {work} | {against} | {target} | {float(f'{ratio:.3g}'):,g} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] or list(PARTS))
