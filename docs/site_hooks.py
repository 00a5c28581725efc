"""Hooks for MkDocs and griffe: the README as the home page, and names as users meet them."""

import inspect
import itertools
import pkgutil
import re
from pathlib import Path

import griffe
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]


def on_files(files, config):
    readme = (ROOT / "README.md").read_text("utf-8").replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=readme))
    files.append(File.generated(config, "LICENSE", abs_src_path=str(ROOT / "LICENSE")))
    return files


def on_page_markdown(markdown, **_):
    """Griffe would take a function such as `report.study` for the module of the same name."""

    def unshadowed(match):
        name, short = match[1], match[1].rpartition(".")[2]
        if not (ROOT / "src" / f"{name.replace('.', '/')}.py").exists():
            return match[0]
        return f"::: {name}.{short}\n    options:\n      heading: {name}"

    return re.sub(r"^::: (\S+)$", unshadowed, markdown, flags=re.M)


class Keywords(griffe.Extension):
    """Gives a function under `with_keywords` the signature that it has at run time."""

    def on_function_instance(self, *, func, **_):
        if any(each.callable_path.endswith(".with_keywords") for each in func.decorators):
            data, *keywords = inspect.signature(pkgutil.resolve_name(func.path)).parameters.values()
            only = griffe.ParameterKind.keyword_only
            func.parameters = griffe.Parameters(
                func.parameters[data.name],
                *(griffe.Parameter(k.name, kind=only, default=repr(k.default)) for k in keywords),
            )


class ParametersAsWritten(griffe.Extension):
    """Griffe would repeat shared descriptions, and take a first choice for the default."""

    def on_object(self, *, obj, **_):
        if obj.docstring is None:
            return
        for section in obj.docstring.parsed:
            if section.kind.value in ("parameters", "other parameters"):
                groups = itertools.groupby(section.value, lambda each: each.description)
                section.value = [_entry(list(group), obj.docstring.value) for _, group in groups]


def _entry(group, docstring):
    names = ", ".join(each.name for each in group)
    written = re.search(rf"^{re.escape(names)} : (.*)", docstring, re.M)
    return griffe.DocstringParameter(
        names, description=group[0].description, annotation=written and written[1]
    )
