"""Turns each list of names in docs/api/ into a table of summaries, followed by the docstrings."""

import functools
import inspect
import pkgutil
import re
from pathlib import Path

from numpydoc.xref import DEFAULT_LINKS
from sphinx.util.inspect import object_description

NAME = r"^- `(pycaw\.\S+)`\n"


@functools.cache
def public_classes():
    pages = (Path(__file__).parents[1] / "api").glob("*.md")
    names = re.findall(NAME, "".join(page.read_text("utf-8") for page in pages), re.M)
    return {value: name for name in names if inspect.isclass(value := pkgutil.resolve_name(name))}


def directive(name):
    value = pkgutil.resolve_name(name)
    if not callable(value):
        return f".. py:data:: {name}\n\n   ``{object_description(value)}``\n"
    if not inspect.isclass(value):
        return f".. autofunction:: {name}\n"
    # Members from a private base are shown as the class's own; a public base has its own entry.
    linked = ", ".join(base.__name__ for base in shown_bases(value))
    options = [":members:", f":inherited-members: {linked}"] + [":show-inheritance:"] * bool(linked)
    return "\n   ".join([f".. autoclass:: {name}", *options]) + "\n"


def shown_bases(cls):
    """The ancestors that are public, or are Python's own exceptions or another library's."""
    plain = ("pycaw", "abc", "typing")
    return [
        base
        for base in cls.__mro__[1:-1]
        if base in public_classes() or not base.__module__.startswith(plain)
    ]


def expand_lists(app, page, source):
    def expanded(match):
        names = re.findall(NAME, match[0], re.M)
        table = "\n   ".join([".. autosummary::", ":signatures: none\n", *names])
        return "\n".join(["```{eval-rst}", table, "", *map(directive, names), "```\n"])

    if page.startswith("api/"):
        source[0] = re.sub(f"(?:{NAME})+", expanded, source[0], flags=re.M)


def nest_pages(app, page, source):
    """The pages that api.md links to stand under it in the outline."""
    if page == "api":
        pages = re.findall(r"\]\((api/\S+)\.md\)", source[0])
        source[0] += "\n".join(["\n```{toctree}", ":hidden:", *pages, "```"])


def name_nearest_base(app, name, cls, options, bases):
    names = public_classes()
    bases[:] = [f":class:`{names[b]}`" if b in names else b for b in shown_bases(cls)[:1]]


def hide_constructor(app, what, name, value, options, signature, returns):
    """A class without Parameters is a result, which users do not build."""
    if signature and inspect.isclass(value) and "Parameters\n" not in inspect.getdoc(value):
        return "", None
    return None


def skip_generated(app, what, name, value, skip, options):
    """scikit-learn adds methods to each estimator's own class."""
    return True if inspect.isfunction(value) and value.__module__.startswith("sklearn") else None


def link_types(app, config):
    """Only pycaw's own types are links, since other manuals' indexes would need the network."""
    own = {cls.__name__: name for cls, name in public_classes().items()}
    config.numpydoc_xref_aliases = {name: name for name in DEFAULT_LINKS} | own


def setup(app):
    app.connect("config-inited", link_types, priority=100)
    app.connect("source-read", expand_lists)
    app.connect("source-read", nest_pages)
    app.connect("autodoc-skip-member", skip_generated)
    app.connect("autodoc-process-bases", name_nearest_base)
    app.connect("autodoc-process-signature", hide_constructor, priority=100)
