"""The flags of a backtest's design, which `backtest` and `study` share."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

_Command = TypeVar("_Command", bound=Callable[..., Any])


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
