"""Adds each command's help to commands.md, from the parser. Shared flags are listed once."""

import inspect
import re

import click
from myst_parser.mdit_to_docutils.base import default_slugify

from pycaw.cli.main import main


def escaped(text):
    return re.sub(r"([\\*_<>|$`\[\]])", r"\\\1", text)


def table(records):
    rows = ["| Flag | Meaning |", "|---|---|"]
    for flag, meaning in records:
        rows.append("| `{}` | {} |".format(flag.replace("|", r"\|"), escaped(meaning)))
    return "\n".join(rows)


def sections():
    shared = {}
    for name in main.list_commands(None):
        command = main.get_command(None, name)
        context, groups = click.Context(command, info_name=f"pycaw {name}"), {}
        for param in command.params:
            if isinstance(param, click.Option) and (record := param.get_help_record(context)):
                groups.setdefault(getattr(param, "group", None), []).append(record)
        yield f"## {name}"
        yield f"```text\n{command.get_usage(context)}\n```"
        yield escaped(inspect.cleandoc(command.help))
        if own := groups.pop(None, None):
            yield table(own)
        if groups:
            links = (f"[{group}](#{default_slugify(group)})" for group in groups)
            yield f"Shared flags: {'; '.join(links)}."
        for group, records in groups.items():
            if shared.setdefault(group, records) != records:
                raise ValueError(f"{name} has other flags under {group!r} than an earlier command")
    for group, records in shared.items():
        yield from (f"## {group}", table(records))


def add_commands(app, page, source):
    if page == "commands":
        source[0] = "\n\n".join([source[0], *sections()])


def setup(app):
    app.connect("source-read", add_commands)
