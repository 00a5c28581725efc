"""The sweep of examples/sweep.py on `dj10`, against its models run one by one."""

import runpy
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from timing import Row, duration, panel, require

import pycaw

START = 250


def measure() -> Iterator[Row]:
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / "sweep.py"))
    series, models, design = panel("dj10"), example["MODELS"], example["DESIGN"]

    def run(groups: list[dict]) -> tuple[float, np.ndarray]:
        began, options = time.process_time(), design | {"start": START, "n_jobs": 1}
        tables = [
            pycaw.backtest(series, group, window=window, **options).losses(total=True)
            for window in (None, START)
            for group in groups
        ]
        return time.process_time() - began, np.concatenate([own["stein"] for own in tables])

    together, losses = run([models])
    alone, wanted = run([{name: model} for name, model in models.items()])
    require(np.allclose(losses, wanted, equal_nan=True), "the sweep's losses")
    work = f"50 settings, two windows and horizons 1, 5 and 22 on `dj10` ({duration(together)})"
    yield work, f"One by one ({duration(alone)})", "times faster", alone / together
