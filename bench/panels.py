"""The two large real panels, as series made from their prices."""

import contextlib
import os
import tarfile
import tempfile
import warnings
from pathlib import Path

import pycaw

DATA = Path(os.environ.get("PYCAW_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))

# The days in each panel's first training window.
LARGE_STARTS = {"us500": 50, "us101": 100}
_OPTIONS = {
    "us500": {},
    "us101": {"bars": "start", "first_day": "2025-05-16", "last_day": "2026-03-06"},
}


@contextlib.contextmanager
def unpacked(name):
    """The folder in one of the data's archives, such as "years/fx10_h1"."""
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(DATA / f"{name}.tar.xz") as archive:
            archive.extractall(folder, filter="data")
        yield Path(folder, Path(name).name)


def large_panel(name, *, complete=True):
    """With `complete`, only the assets that have prices on every day."""
    with unpacked(f"{name}_5min") as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", pycaw.DataWarning)
        series = pycaw.realized_covariance(
            folder, calendar="XNYS", missing="keep", **_OPTIONS[name]
        )
    return series[:, series.active.all(axis=0).nonzero()[0]] if complete else series
