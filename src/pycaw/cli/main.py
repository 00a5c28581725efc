"""The command group, and how errors and warnings reach the terminal."""

import atexit
import functools
import gc
import importlib
import os
import sys
import warnings
from typing import Any

import click

import pycaw

# Each is the `command` of the module `commands.<name>`, imported only when it is needed.
_COMMANDS = ("realize", "forecast", "risk", "backtest", "study", "inspect", "demo")
_ALLOCATIONS_BETWEEN_COLLECTIONS = 200_000


class _Commands(click.Group):
    def main(self, *args: Any, **settings: Any) -> Any:
        # On Windows, click would turn the * of --sheet into file names. INPUT expands its own.
        return super().main(*args, **{"windows_expand_args": False, **settings})

    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Runs as a process. Its objects are mostly those of libraries, and never garbage."""
        gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
        atexit.register(gc.freeze)
        for name, mode in (("stdin", "r"), ("stdout", "w"), ("stderr", "w")):
            # If it was closed, as by 2>&-, the next file to be opened would take its number.
            if getattr(sys, name) is None:
                setattr(sys, name, open(os.devnull, mode))  # noqa: SIM115
        return super().__call__(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"pycaw.cli.commands.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> None:
        # Not before now: NumPy loads faster once `__call__` has calmed the garbage collector.
        from pycaw.cli.output import check_printed, note

        with warnings.catch_warnings():
            once = functools.cache(note)  # Several measures of one risk may give the same warning.
            warnings.simplefilter("always", pycaw.PycawWarning)
            warnings.showwarning = lambda message, *_, **__: once(f"warning: {message}")
            try:
                super().invoke(ctx)
                check_printed(ctx)
            except (pycaw.InputError, pycaw.MissingExtraError) as error:
                note(f"error: {error}")
                ctx.exit(2)
            except BrokenPipeError:
                ctx.exit(1)
            except (OSError, MemoryError) as error:
                note(f"error: {str(error) or 'out of memory'}")
                ctx.exit(1)
            except KeyboardInterrupt:
                note("interrupted")
                ctx.exit(130)


def _show_version(ctx: click.Context, _: click.Parameter, asked: bool) -> None:
    if asked:
        click.echo(f"pycaw {pycaw.__version__} (vector path: {pycaw.kernels.vector_path()})")
        ctx.exit()


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_show_version,
    help="Show the version and the vector path in use.",
)
def main() -> None:
    """Realized covariance matrices from trades or bars, and their forecasts."""
