"""What the speed benchmarks share."""

import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path

import pycaw

Row = tuple[str, str, str, float]
"""The work, what it is compared against, a unit such as "times faster", and the figure."""


def print_table(rows: Iterable[Row]) -> None:
    """As Markdown, each row as soon as it is measured."""
    print("| Work | Against | Result |\n|---|---|---|")
    for work, against, unit, figure in rows:
        print(f"| {work} | {against} | {float(f'{figure:.3g}'):,g} {unit} |", flush=True)


def best_times(*calls: Callable[[], object], rounds: int, repeat: int = 1) -> list[float]:
    """Each call's shortest time. They take turns, so that a busy spell hits all alike."""
    best = [float("inf")] * len(calls)
    for _ in range(rounds):
        for i, call in enumerate(calls):
            began = time.perf_counter()
            for _ in range(repeat):
                call()
            best[i] = min(best[i], (time.perf_counter() - began) / repeat)
    return best


def require(agrees: object, what: str) -> None:
    if not agrees:
        raise SystemExit(f"The answers differ: {what}")


def panel(name: str) -> pycaw.CovarianceSeries:
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    path = Path(os.environ.get("PYCAW_DATA", default)) / "panels" / f"{name}.npz"
    if not path.exists():
        raise SystemExit(f"{path} is missing; set PYCAW_DATA to the folder that holds panels/")
    return pycaw.load(path)


def duration(seconds: float) -> str:
    unit, scale = ("s", 1) if seconds >= 1 else ("ms", 1e3) if seconds >= 1e-3 else ("µs", 1e6)
    return f"{float(f'{seconds * scale:.3g}'):,g} {unit}"
