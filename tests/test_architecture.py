import ast
import functools
import graphlib
import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src" / "pycaw"
# A part imports only parts before it. Any other private module is a base that all may import.
ORDER = [
    "base", "kernels", "market", "io", "ticks", "series", "history", "realized", "universe",
    "models", "simulate", "skfolio", "risk", "evaluate", "testing", "report", "__init__", "cli",
    "__main__",
]  # fmt: skip
FORECASTING = {"universe", "models", "simulate", "evaluate", "risk"}
READING = {"ticks", "realized"}


def part_of(name):
    return name if name in ORDER else "base"


@functools.cache
def imported_names(path):
    """Imports inside functions count too."""
    names = []
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return [name for name in names if name.split(".")[0] == "pycaw"]


def imported_parts(path):
    for _, *rest in (name.split(".") for name in imported_names(path)):
        is_module = rest and any(SOURCE.glob(f"{rest[0]}*"))
        yield part_of(rest[0]) if is_module else "__init__"


def test_no_modules_of_either_half_import_each_other_in_a_circle():
    modules = {
        ".".join(path.relative_to(SOURCE.parent).with_suffix("").parts).removesuffix(
            ".__init__"
        ): path
        for part in {*FORECASTING, *READING, "io", "market"}
        for path in (SOURCE / part).rglob("*.py")
    }
    graph = {
        module: {
            name if name in modules else name.rpartition(".")[0] for name in imported_names(path)
        }
        for module, path in modules.items()
    }
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert order.index("pycaw.universe.roster") < order.index("pycaw.models.base")


def test_imports_go_one_way():
    edges = {
        (path.relative_to(SOURCE), part_of(path.relative_to(SOURCE).parts[0].split(".")[0]), part)
        for path in SOURCE.rglob("*.py")
        for part in imported_parts(path)
    }
    assert {"models", "series"} in [{own, other} for _, own, other in edges]
    assert not [edge for edge in edges if ORDER.index(edge[2]) > ORDER.index(edge[1])]
    assert not [edge for edge in edges if edge[1] in FORECASTING and edge[2] in READING]


def test_polars_is_reached_only_through_the_accessor_that_guards_forks():
    direct = re.compile(r"^ *(import|from) polars\b", re.M)
    found = [path.name for path in SOURCE.rglob("*.py") if direct.search(path.read_text("utf-8"))]
    assert found == ["extras.py"]


def test_the_cpp_headers_know_nothing_of_python():
    headers = list((ROOT / "src" / "cpp" / "include").rglob("*.hpp"))
    assert headers
    assert not [h for h in headers if re.search(r"#include.*(pybind|Python)", h.read_text("utf-8"))]


def test_the_bindings_leave_the_gil_to_one_header():
    """pybind11's own classes abort the process if Python exits while a daemon thread uses them."""
    files = list((ROOT / "src" / "cpp" / "bindings").iterdir())
    assert files
    assert not [file for file in files if "gil_scoped" in file.read_text("utf-8")]


def test_ci_tries_the_oldest_versions_that_the_metadata_allows():
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    bounds = dict(need.split(">=") for need in needs if ">=" in need)
    pins = re.findall(r"^(\S+)==(\S+?)(?:\.0)?$", (ROOT / ".ci" / "oldest.txt").read_text(), re.M)
    assert dict(pins) == bounds
