"""The flags that commands share: how to get from INPUT to matrices, and a backtest's design."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from pycaw._utils.settings import ESTIMATING, GROUPS, RUNNING, Setting
from pycaw.realized.options import Options


class GroupedOption(click.Option):
    def __init__(self, *args: Any, group: str, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.group = group


class GroupedCommand(click.Command):
    """Shows its own options first, then each group under its heading."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        groups: dict[str, list[tuple[str, str]]] = {"Options": []}
        for param in self.get_params(ctx):
            if isinstance(param, click.Option) and (record := param.get_help_record(ctx)):
                groups.setdefault(getattr(param, "group", "Options"), []).append(record)
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records)


_Command = TypeVar("_Command", bound=Callable[..., Any])
SAVED = "If INPUT is a saved series"
_OWN_FLAGS = {
    "assets": Setting(SAVED, "A,B", "Names for its assets, in order."),
    "vech_order": Setting(SAVED, ("columns", "rows"), "How each row lists the lower triangle."),
    "variable": Setting(SAVED, "NAME", "The array to take from a .mat or .npz file."),
    "scheduler": Setting(RUNNING, "ADDRESS", "Work on the Dask cluster at this address."),
}


def input_options(command: _Command, *, estimates: bool = True) -> _Command:
    """Adds INPUT and its flags. They reach the command as keyword options, None unless given."""
    flags = {**Options._described(), **{name: (None, own) for name, own in _OWN_FLAGS.items()}}
    order = [*GROUPS[:-1], SAVED, GROUPS[-1]]
    for name in sorted(flags, key=lambda name: order.index(flags[name][1].group))[::-1]:
        if flags[name][1].help and (estimates or flags[name][1].group != ESTIMATING):
            _flag(name, *flags[name])(command)
    return click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)(command)


def _flag(name: str, default: object, setting: Setting) -> Callable[[Any], Any]:
    takes, text, more = setting.takes, str(setting.help), dict[str, Any]()
    spellings = (setting.flag or "--" + name.replace("_", "-")).split()
    if takes is bool:
        more["is_flag"] = True
        spellings[0] += f"/--no-{spellings[0][2:]}" if default else ""
    elif isinstance(takes, str):
        more["metavar"] = takes
        if "=" in takes:
            more |= {"multiple": True, "callback": lambda _, __, given: given or None}
    elif isinstance(takes, type):
        more |= {"type": takes, "metavar": "N" if takes is int else "X"}
    else:
        more["type"] = click.Choice(takes)
        if len(takes) > 3:
            more["metavar"], text = "NAME", f"{text} One of {', '.join(takes)}."
    text += f" Default: {'on' if default is True else default}." if default else ""
    return click.option(
        *spellings, name, cls=GroupedOption, group=setting.group, help=text, default=None, **more
    )


def _day(_: click.Context, __: click.Parameter, text: str | None) -> int | str | None:
    return int(text) if text is not None and text.removeprefix("-").isdecimal() else text


_DAY = {"metavar": "N|DATE", "callback": _day}
_COUNT = {"metavar": "N", "type": int}
_FLAGS: dict[str, dict[str, Any]] = {
    "start": {
        **_DAY,
        "help": "Days in the first window, or the first date to forecast. Default: forecast the "
        "last fifth.",
    },
    "stop": {**_DAY, "help": "Where the windows end, itself left out. Default: the last day."},
    "window": {**_COUNT, "help": "Train on only the last N days. Default: on all so far."},
    "refit_every": {**_COUNT, "help": "Days between refits. Default: 1."},
}


def design_options(command: _Command) -> _Command:
    for name, settings in reversed(_FLAGS.items()):
        command = click.option(f"--{name.replace('_', '-')}", **settings)(command)
    return command


def take_design(options: dict[str, Any]) -> dict[str, Any]:
    """Takes these flags out of a command's options; those given come back as keywords."""
    return {name: value for name in _FLAGS if (value := options.pop(name)) is not None}
