"""Runs the manual. A page's `python` and `sh` blocks run in order, in a folder of sample files."""

import os
import re
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest

import pycaw

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXTRAS = ["arch", "cmake", "distributed", "exchange_calendars", "matplotlib", "pandas", "skfolio"]
EXTRAS += ["numba", "xarray", "zarr"]


def blocks(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    for extra in EXTRAS:
        pytest.importorskip(extra)
    folder = tmp_path_factory.mktemp("samples")
    series = pycaw.simulate.factor_caw(8, 120).series
    pycaw.simulate.write_trades(series, folder / "trades", trades_per_day=500)
    pycaw.realized_covariance(folder / "trades", estimator="kernel").save(folder / "rc.npz")
    shutil.copytree(ROOT / "examples", folder / "examples")
    return folder


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_every_example_runs(page, samples, tmp_path, monkeypatch):
    # These start from nothing, as a new user does.
    if page.name not in ("README.md", "tutorial.md"):
        shutil.copytree(samples, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", sysconfig.get_path("scripts"), prepend=os.pathsep)
    # These builds need only work; tests/test_embedding.py checks the optimised ones' numbers.
    monkeypatch.setenv("CFLAGS", "-O0")
    toolchain = tmp_path / "unoptimised.cmake"
    toolchain.write_text('set(CMAKE_CXX_FLAGS_RELEASE "" CACHE STRING "")')
    monkeypatch.setenv("CMAKE_TOOLCHAIN_FILE", str(toolchain))
    names = {}
    for language, code in blocks(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            done = subprocess.run(["bash", "-ec", code], capture_output=True, text=True)
            assert done.returncode == 0, code + done.stdout + done.stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
