"""Tries an earlier release's docstring examples and stored files on the installed pycaw.

python .ci/earlier_release.py CHECKOUT_OF_THAT_RELEASE
"""

import ast
import contextlib
import doctest
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

import pycaw

# Outputs that were corrected since; docs/upgrading.md gives the reasons.
CORRECTED = {"(80000, 218000.0)\n": "(80000, 208000.0)\n"}  # The tails' skew follows the book.


def run_docstrings(source: Path) -> doctest.TestResults:
    """The release's modules are parsed and not imported, so its examples meet today's code."""
    runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
    for path in sorted(source.rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ClassDef | ast.FunctionDef):
                text, names = ast.get_docstring(node) or "", {"np": np, "pycaw": pycaw}
                test = parser.get_doctest(text, names, node.name, str(path), node.lineno)
                for example in test.examples:
                    example.want = CORRECTED.get(example.want, example.want)
                with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
                    runner.run(test)
    return runner.summarize()


def open_stored(folder: Path) -> int:
    series, fits = sorted(folder.glob("series_*")), sorted(folder.glob("*-fit-*"))
    for path in series:
        assert np.isfinite(pycaw.load(path).cov).any(), path
    for path in fits:
        assert np.isfinite(pycaw.load_fit(path).forecast().cov).any(), path
    assert series
    assert fits
    return len(series) + len(fits)


if __name__ == "__main__":
    warnings.simplefilter("ignore", pycaw.PycawWarning)
    release = Path(sys.argv[1]).resolve()
    failed, attempted = run_docstrings(release / "src")
    print(f"{attempted - failed} of {attempted} statements in docstrings passed")
    print(f"{open_stored(release / 'tests' / 'stored')} stored series and fits opened")
    sys.exit(failed > 0)
