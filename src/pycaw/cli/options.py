"""The flags that commands share: how to get from INPUT to matrices, and a backtest's design."""

from collections.abc import Callable
from typing import Any, TypeVar

import click

from pycaw.realized._estimators import ESTIMATORS, SAMPLINGS
from pycaw.realized._settings import MISSING_POLICIES
from pycaw.ticks.bars import KINDS, LABELS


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


Flag = tuple[tuple[str, ...], dict[str, Any]]


def _flag(names: str, takes: object, text: str, **more: Any) -> Flag:
    """`takes` is a placeholder for text, a number's type, a list of choices, or None."""
    if takes is None:
        more["is_flag"] = True
    elif isinstance(takes, str):
        more["metavar"] = takes
    elif isinstance(takes, type):
        more |= {"type": takes, "metavar": "N" if takes is int else "X"}
    else:
        choices = list(takes)  # type: ignore[call-overload]
        more["type"] = click.Choice(choices)
        if len(choices) > 3:
            more["metavar"], text = "NAME", f"{text} One of {', '.join(choices)}."
    return tuple(names.split()), {"help": text, "default": None, **more}


ESTIMATING = "Cleaning and estimating"
GROUPS: dict[str, list[Flag]] = {
    "Market time": [
        _flag("--hours", "HH:MM-HH:MM", "Trading hours; a comma marks a break, and 18:00-17:00 "
              "runs overnight. Default: each day's first price to its last."),
        _flag("--tz", "ZONE", "The market's zone, such as America/New_York."),
        _flag("--source-tz", "ZONE", "The zone of stamps that carry none. Default: the layout's, "
              "else --tz."),
        _flag("--calendar", "CODE", "An exchange's holidays, half days and breaks, as in XNYS."),
        _flag("--trim", "TIME", "Cut this from each end of the session, as in 30min."),
        _flag("--bars", LABELS, "Which end of a bar its stamp marks."),
        _flag("--bar-length", "TIME", "The bars' length, if the stamps do not show it."),
        _flag("--kind", KINDS, "What the rows are, if not what they seem."),
    ],
    "Choosing rows": [
        _flag("--symbols", "A,B", "Only these assets."),
        _flag("--exclude-symbols", "A,B", "All assets but these."),
        _flag("--from first_day", "DATE", "The first day, as in 2024-01-31."),
        _flag("--to last_day", "DATE", "The last day."),
        _flag("--missing", MISSING_POLICIES, "For a day on which an asset has no price; "
              "by default the day is dropped."),
        _flag("--max-missing", float, "The share of days that may be dropped. Default: 0.1."),
        _flag("--exchanges", "A,B", "Only trades on these exchanges."),
        _flag("--conditions", "A,B", "Only trades with no sale conditions but these."),
        _flag("--exclude-conditions", "A,B", "No trades with any of these sale conditions."),
        _flag("--keep-corrected", None, "Keep corrected trades; cancelled ones always go."),
    ],
    ESTIMATING: [
        _flag("--estimator", ESTIMATORS, "By default msrvm for trades and rv for bars."),
        _flag("--grid", "TIME", "The sampling step, as in 5min. Default: auto."),
        _flag("--sampling", SAMPLINGS, "Sample on the grid (the default), or whenever every asset "
              "has traded again."),
        _flag("--threshold", float, "Zero the covariances below this share of the day's largest "
              "entry. Default: 0.05 for msrvm, else 0."),
        _flag("--debias/--no-debias", None, "Undo the small-sample bias (the default)."),
        _flag("--bandwidth", int, "The estimator's number of scales or lags."),
        _flag("--outlier-window", int, "The outlier filter's neighbours; 0 turns it off. "
              "Default: 60 for trades."),
        _flag("--outlier-slack", float, "Its slack, in median price changes; 0 is the paper's "
              "rule. Default: 2."),
    ],
    "Reading, where a file leaves it open": [
        _flag("--layout", "NAME", "The vendor's layout."),
        _flag("--time-column", "NAME", "The column of stamps, by name or position from 1."),
        _flag("--date-column", "NAME", "The column of dates, if they stand apart."),
        _flag("--symbol-column", "NAME", "The column of symbols."),
        _flag("--price-column", "NAME", "The column of prices."),
        _flag("--time-unit", "UNIT", "Of numeric stamps: s, ms, us, ns or excel."),
        _flag("--time-format", "PATTERN", "A strftime pattern for the stamps."),
        _flag("--date-order", "ORDER", "dmy, mdy or ymd."),
        _flag("--encoding", "NAME", "The text encoding, such as cp1252."),
        _flag("--separator", "MARK", "Between cells, such as ';' or tab."),
        _flag("--decimal", "MARK", "The decimal mark: '.' or ','."),
        _flag("--sheet", "NAME", "A workbook's sheet."),
        _flag("--skip-malformed", None, "Skip and count rows that cannot be read."),
    ],
    "If INPUT is a saved series": [
        _flag("--assets", "A,B", "Names for its assets, in order."),
        _flag("--vech-order", ("columns", "rows"), "How each row lists the lower triangle."),
        _flag("--variable", "NAME", "The array to take from a .mat or .npz file."),
    ],
    "Running": [
        _flag("--cache", "DIR", "Keep each finished day here, and reuse it in later runs."),
        _flag("--jobs -j n_jobs", int, "Threads. Default: all cores."),
        _flag("--scheduler", "ADDRESS", "Work on the Dask cluster at this address."),
    ],
}  # fmt: skip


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
