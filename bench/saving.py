"""The processor time that saving a wide series takes, in each format: `python bench/saving.py`."""

import tempfile
import time
from pathlib import Path

import numpy as np

import pycaw

N_DAYS, N_ASSETS, ROUNDS = 10, 250, 5
FORMATS = [
    (".npz", None),
    (".csv", "long"),
    (".csv", "vech"),
    (".parquet", "long"),
    (".parquet", "vech"),
]


def main() -> None:
    returns = np.random.default_rng(0).normal(0, 1e-3, (N_DAYS, 78, N_ASSETS))
    series = pycaw.CovarianceSeries(returns.swapaxes(1, 2) @ returns)
    print(f"{N_DAYS} days of {N_ASSETS} assets\n\n| Format | Layout | Seconds |\n|---|---|---:|")
    with tempfile.TemporaryDirectory() as folder:
        for extension, layout in FORMATS:
            seconds = []
            for _ in range(ROUNDS):
                began = time.process_time()
                series.save(Path(folder, "series" + extension), layout=layout)
                seconds.append(time.process_time() - began)
            print(f"| `{extension}` | {layout or ''} | {min(seconds):.3f} |")


if __name__ == "__main__":
    main()
