"""Every public name is in the reference, has a whole numpydoc docstring, and its example runs."""

import dataclasses
import doctest
import importlib
import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import pycaw

validate = pytest.importorskip("numpydoc.validate")
for extra in ("arch", "matplotlib", "skfolio", "xarray"):
    pytest.importorskip(extra)

MODULES = ["", ".evaluate", ".kernels", ".report", ".risk", ".simulate", ".skfolio", ".testing"]
# The summary follows the quotes and says what a thing is, options are grouped by topic, and
# neither a longer description nor "See Also" is needed.
WAIVED = {"GL01", "SS05", "PR03", "ES01", "SA01"}
# A description may begin with a name in code or with a formula.
WAIVED |= {"PR08", "RT04"}


def public_names():
    for module in (importlib.import_module(f"pycaw{name}") for name in MODULES):
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                yield f"{module.__name__}.{name}", value


def documented():
    """Each function, class, method and property once, however many classes inherit it."""
    found = {}
    for name, value in public_names():
        if callable(value):
            found[value] = name
        for member, own in inspect.getmembers(value) if inspect.isclass(value) else ():
            function = own.fget if isinstance(own, property) else getattr(own, "func", own)
            is_ours = inspect.isfunction(function) and function.__module__.startswith("pycaw")
            if is_ours and not member.startswith("_"):
                found.setdefault(own, f"{name}.{member}")
    return [pytest.param(name, value, id=name) for value, name in found.items()]


def faults(name, value):
    waived, text, found = set(WAIVED), inspect.getdoc(value) or "", []
    if inspect.isclass(value):
        # A class can inherit a docstring, and a dataclass makes one up from its signature.
        if (vars(value)["__doc__"] or f"{value.__name__}(").startswith(f"{value.__name__}("):
            return ["no docstring of its own"]
        is_built_by_users = (hasattr(value, "fit") and value is not pycaw.Forecaster) or value in (
            pycaw.CovarianceSeries,
            pycaw.Layout,
            pycaw.kernels.CawLikelihood,
        )
        if not is_built_by_users:
            waived |= {"PR01"} | ({"EX01"} if issubclass(value, Exception) else set())
            listed = validate.get_doc_object(value)["Attributes"]
            known = {each for entry in listed if entry.type for each in entry.name.split(", ")}
            fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
            names = {field.name for field in fields if not field.name.startswith("_")}
            found += [f"{field} is not among the Attributes" for field in sorted(names - known)]
    elif not callable(value):
        waived |= {"EX01", "RT01"}
    elif not value.__doc__ and text:  # An override, which the base class's docstring describes.
        return []
    errors = validate.validate(validate.get_doc_object(value))["errors"]
    return found + [f"{code} {message}" for code, message in errors if code not in waived]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "value"), documented())
def test_the_docstring_is_whole_and_its_example_runs(name, value, tmp_path, monkeypatch):
    assert not faults(name, value)
    monkeypatch.chdir(tmp_path)
    names = {"np": np, "pycaw": pycaw}
    example = doctest.DocTestParser().get_doctest(value.__doc__ or "", names, name, None, 0)
    assert not doctest.DocTestRunner(verbose=False).run(example).failed


def test_the_check_can_fail_for_a_dataclass():
    @dataclasses.dataclass
    class Bare:
        size: int

    @dataclasses.dataclass
    class Result(Bare):
        """A result."""

    class Model(Result):
        """A model."""

        def fit(self): ...

    assert faults("Bare", Bare) == ["no docstring of its own"]
    assert "size is not among the Attributes" in faults("Result", Result)
    assert "PR01 Parameters {'size'} not documented" in faults("Model", Model)


def test_the_reference_lists_exactly_the_public_names():
    pages = (Path(__file__).parents[1] / "docs" / "api").glob("*.md")
    text = "".join(page.read_text("utf-8") for page in pages)
    assert sorted(re.findall(r"^- `(\S+)`$", text, re.M)) == sorted(dict(public_names()))
