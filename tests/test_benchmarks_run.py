"""The scripts behind the manual's figures still fit the package. Nothing here is timed."""

import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

BENCH = Path(__file__).parents[1] / "bench"
SMALL_RUNS = {
    "ingest": """
ingest.TRADING_DAYS, ingest.N_WITH_BARS, ingest.BAR_DAYS = 2, 3, 2
ingest.files.N_TRADED, ingest.files.TRADES_A_DAY = 3, 500
ingest.best = lambda *sides, rounds=1: [side() for side in sides]
ingest.files.FORMATS = {"csv": "CSV"}
rows = list(ingest.measure())
""",
    "large_market": "rows = list(large_market.measure_wide(20, 40))",
}


def run(script):
    command = [sys.executable, "-B", "-c", script]
    done = subprocess.run(command, cwd=BENCH, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_script_loads_and_every_part_exists():
    pytest.importorskip("numba")
    names = ", ".join(path.stem for path in BENCH.glob("*.py"))
    run(f"import {names}\nfor module, part in speed.PARTS.values(): getattr(vars()[module], part)")


@pytest.mark.skipif(sys.platform == "win32", reason="peak memory needs Linux or macOS")
@pytest.mark.parametrize("script", SMALL_RUNS)
def test_the_scripts_that_start_processes_run_on_a_small_market(script):
    assert run(f"import {script}\n{SMALL_RUNS[script]}\nprint(len(rows))") == "4\n"
