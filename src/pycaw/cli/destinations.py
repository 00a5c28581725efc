"""Keeps a command's outputs apart from what it reads, from each other, and from other runs."""

import contextlib
import os
import stat
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import click

from pycaw._utils.errors import InputError, listing, warn
from pycaw._utils.folders import check_holds_none
from pycaw._utils.types import StrPath
from pycaw._utils.writing import check_output, is_stream, own_descriptor, reserve_output, resolved
from pycaw.io.paths import files_within, is_data
from pycaw.series.files import holds_store, names_store

_FLAGS_WITH_PATHS = ("adjustments", "layout", "positions", "benchmark", "cache")


def claim_outputs(
    options: Mapping[str, Any],
    files: Iterable[str | None],
    *,
    folder: str | None = None,
    extends_store: bool = False,
) -> "Outputs":
    """Checks the outputs before any long work, and locks `files` until the command ends.

    `options` are the command's. With `extends_store`, one store may be both INPUT and the output.
    """
    outputs, paths = Outputs(options, extends_store), list(filter(None, files))
    for path in paths:
        check_output(path, is_folder=names_store(path))
    outputs.add(paths)
    if folder:
        outputs.add_within(folder, [])
    ctx = click.get_current_context()
    # In one order for all runs, so that two never stop each other.
    for path in sorted(paths, key=resolved):
        ctx.with_resource(reserve_output(path))
    if any(own_descriptor(path) == 1 for path in paths):
        # The file is all that stdout gets, so that the next program can read it.
        ctx.with_resource(contextlib.redirect_stdout(sys.stderr))
    ctx.call_on_close(outputs.warn_of_new_inputs)
    return outputs


class Outputs:
    """The files and stores that a command will write."""

    def __init__(self, options: Mapping[str, Any], extends_store: bool) -> None:
        self._inputs: Sequence[str] = options["inputs"]
        self._flags = {name: options[name] for name in _FLAGS_WITH_PATHS if options.get(name)}
        self._extends_store = extends_store
        self._paths: dict[Path, str] = {}
        self._new: list[str] = []

    def add(self, paths: Sequence[str]) -> None:
        for path in paths:
            other = self._paths.get(resolved(path))
            if other is not None and not (is_stream(path) and is_stream(other)):
                raise InputError(f"{path} is given twice, and would be overwritten")
            self._paths[resolved(path)] = path
        for path in paths:
            self._check_outside_stores(path)
        self.check_unread()
        self._new += [path for path in paths if _identity(path) is None]

    def add_within(self, folder: str, names: Sequence[str]) -> list[str]:
        """The paths of some files in a folder, which need not exist yet."""
        place, paths = resolved(folder), [os.path.join(folder, name) for name in names]
        if place in self._paths:
            raise InputError(f"{folder} is given twice")
        if place.exists() and not place.is_dir():
            raise InputError(f"cannot write into {folder}: it is not a folder")
        if place.exists() and not os.access(place, os.W_OK):
            raise InputError(f"cannot write into {folder}: it is not writable")
        for path in paths if place.exists() else [folder]:
            check_output(path)
        self._check_outside_stores(folder, is_folder=True)
        self.add(paths)
        return paths

    def _check_outside_stores(self, path: str, *, is_folder: bool = False) -> None:
        """A store is replaced whole, and a file inside it may be one of its chunks."""
        place = resolved(path)
        stores = [*filter(holds_store, self._inputs), *filter(names_store, self._paths.values())]
        for store in stores:
            if resolved(store) in place.parents or (is_folder and resolved(store) == place):
                raise InputError(f"cannot write {path}: it is inside the store {store}")

    def check_unread(self) -> None:
        """Refuses an output that is, or holds, something in use: under any name or link."""
        existing = {_identity(path): path for path in self._paths.values()}
        existing.pop(None, None)
        if not existing:
            return
        used = dict(self._in_use())
        for path, role in used.items():
            output = existing.get(_identity(path))
            if output and not (self._extends_store and role == "an INPUT" and names_store(output)):
                raise InputError(f"{output} is {role}, and would be overwritten")
        for output in filter(names_store, existing.values()):
            check_holds_none(output, used)
        for number, name in ((1, "standard output"), (2, "standard error")):
            if (output := existing.get(_identity(number))) and not is_stream(output):
                raise InputError(f"{output} takes the {name} too, and would be overwritten")

    def _in_use(self) -> Iterator[tuple[str, str]]:
        for path in self._inputs:
            yield path, "an INPUT"
            if len(self._inputs) > 1 or not holds_store(path):
                yield from ((file, "an INPUT") for file in files_within([path]))
        for name, path in self._flags.items():
            yield path, f"given as --{name}"

    def warn_of_new_inputs(self) -> None:
        new = {
            own: path
            for path in self._new
            if is_data(os.path.basename(path)) and (own := _identity(path))
        }
        found = map(_identity, files_within(self._inputs) if new else ())
        if paths := [new[own] for own in found if own in new]:
            warn(
                f"INPUT now includes {listing(paths)}, which a later run would take for prices and "
                "refuse to replace; keep results in another folder"
            )


def _identity(path: StrPath | int) -> tuple[int, int] | None:
    """The same for all names of a file. None where there is nothing to lose."""
    try:
        status = os.stat(path if isinstance(path, int) else os.path.expanduser(path))
    except OSError:
        return None
    is_empty = not status.st_size and not stat.S_ISDIR(status.st_mode)
    return None if is_empty else (status.st_dev, status.st_ino)
