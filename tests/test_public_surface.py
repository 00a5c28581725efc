"""Whatever is public stays for good, so every change to it must show in public_surface.txt.

After adding to it on purpose: python tests/test_public_surface.py > tests/public_surface.txt
"""

import importlib
import inspect
import pkgutil
from pathlib import Path

import click
import pytest

import pycaw
from pycaw.cli import main

MODULES = [
    "pycaw",
    "pycaw.evaluate",
    "pycaw.kernels",
    "pycaw.report",
    "pycaw.risk",
    "pycaw.simulate",
    "pycaw.testing",
]
HERE = Path(__file__).parent


def signature(function):
    whole = inspect.signature(function)
    parameters = [
        each.replace(annotation=each.empty)
        for each in whole.parameters.values()
        if not each.name.startswith("_") and each.name != "self"
    ]
    return str(whole.replace(parameters=parameters, return_annotation=whole.empty))


def describe_class(name, cls):
    if issubclass(cls, Exception):
        yield f"{name}: {', '.join(base.__name__ for base in cls.__bases__)}"
        return
    # Results are made by the library, so their constructors are no part of the promise.
    is_built_by_users = (hasattr(cls, "fit") and cls is not pycaw.Forecaster) or cls in (
        pycaw.CovarianceSeries,
        pycaw.Layout,
        pycaw.kernels.CawLikelihood,
    )
    yield name + (signature(cls) if is_built_by_users else "")
    for member in sorted({*dir(cls), *getattr(cls, "__dataclass_fields__", ())}):
        if not member.startswith("_"):
            value = getattr(cls, member, None)
            yield f"{name}.{member}{signature(value) if callable(value) else ''}"


def surface():
    for module in map(importlib.import_module, MODULES):
        for short in sorted(module.__all__):
            name, value = f"{module.__name__}.{short}", getattr(module, short)
            if inspect.isclass(value):
                yield from describe_class(name, value)
            else:
                yield name + (signature(value) if callable(value) else "")
    context = click.Context(main)
    for name in main.list_commands(context):
        for parameter in main.get_command(context, name).params:
            choices = "|".join(getattr(parameter.type, "choices", ()))
            spellings = " ".join(parameter.opts + parameter.secondary_opts)
            yield f"pycaw {name} {spellings} {choices}".strip()


def test_the_surface_is_the_pinned_one():
    assert list(surface()) == (HERE / "public_surface.txt").read_text("utf-8").splitlines()


def test_the_released_module_paths_stay():
    names = {found.name for found in pkgutil.iter_modules(pycaw.__path__, "pycaw.")}
    others = ["cli", "cython_kernels", "models", "realized", "series", "skfolio", "trades"]
    assert names >= {*MODULES[1:], *(f"pycaw.{name}" for name in others)}


def test_the_skfolio_estimator_keeps_its_arguments():
    pytest.importorskip("skfolio")  # So it cannot be in the file, which holds without any extra.
    from pycaw.skfolio import ForecastCovariance

    assert signature(ForecastCovariance) == (
        "(model=None, *, horizon=1, scale=1.0, realized_cov=None, nearest=True, higham=False, "
        "higham_max_iteration=100)"
    )


def test_names_that_the_first_release_left_in_reach_stay():
    from pycaw.series import as_series, positive_scale, trusted_series

    series = as_series([[[4.0]]])
    assert positive_scale(trusted_series(series.cov, None, ["A"], {})) == [4.0]


if __name__ == "__main__":
    print(*surface(), sep="\n")
