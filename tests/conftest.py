import os
import signal
import tarfile
from pathlib import Path

import pytest
from hypothesis import settings

import pycaw

settings.register_profile("pycaw", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("pycaw")

# A shell starts background jobs with Ctrl-C ignored, and some tests send it.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_itemcollected(item):
    """Every test that uses the real data or a Dask cluster is slow."""
    if {"data", "cluster"} & set(item.fixturenames):
        item.add_marker("slow")


@pytest.fixture(scope="session")
def data():
    """The folder of real data, which has no licence to ship with the project."""
    default = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("PYCAW_DATA", default))
    if not (folder / "panels").is_dir():
        pytest.skip(f"no real data at {folder}; set PYCAW_DATA")
    return folder


@pytest.fixture(scope="session")
def unpacked(data, tmp_path_factory):
    """The path of a folder of real files, which is unpacked first if it comes as an archive."""
    folder = tmp_path_factory.mktemp("unpacked")

    def find(name):
        if not (data / name).is_dir() and not (folder / name).is_dir():
            with tarfile.open(data / f"{name}.tar.xz") as archive:
                archive.extractall((folder / name).parent, filter="data")
        return data / name if (data / name).is_dir() else folder / name

    return find


@pytest.fixture(scope="session")
def panel(data):
    """Opens a real panel by name."""
    return lambda name: pycaw.load(data / "panels" / f"{name}.npz")
