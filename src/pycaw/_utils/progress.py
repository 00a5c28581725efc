"""Progress reports for long work."""

import contextlib
from collections.abc import Callable, Iterator
from typing import TypeAlias

from pycaw._utils.errors import InputError

Report: TypeAlias = Callable[[str, int, int], None]
"""Called with the stage's name, the steps done and the steps in all."""


@contextlib.contextmanager
def reporting(progress: bool | Report | None) -> Iterator[Report]:
    """Turns a public `progress=` argument into a callback: True draws bars on stderr."""
    if callable(progress):
        yield progress
    elif progress is None or progress is False:
        yield lambda stage, done, total: None
    elif progress is True:
        with _bars() as report:
            yield report
    else:
        raise InputError(f"progress must be True, False or a function, not {progress!r}")


@contextlib.contextmanager
def _bars() -> Iterator[Report]:
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    bars = progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    stages: dict[str, progress.TaskID] = {}

    def report(stage: str, done: int, total: int) -> None:
        if stage not in stages:
            stages[stage] = bars.add_task(stage)
        bars.update(stages[stage], completed=done, total=total)

    with bars:
        yield report


@contextlib.contextmanager
def working(stage: str) -> Iterator[None]:
    """A spinner on a terminal's stderr, for work whose length is not known."""
    from rich.console import Console

    console = Console(stderr=True)
    with console.status(stage) if console.is_terminal else contextlib.nullcontext():
        yield
