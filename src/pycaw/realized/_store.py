"""The cache: what each file holds, and each finished day, keyed by input and settings."""

import hashlib
import os
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.archive import read_archive, write_archive
from pycaw._utils.errors import InputError
from pycaw._utils.types import StrPath
from pycaw._version import __version__
from pycaw.market.time import SECOND, format_day
from pycaw.realized._day import DayResult
from pycaw.realized._scratch import Scratch
from pycaw.realized._shelf import Shelf
from pycaw.realized._split import Ledger, Split
from pycaw.ticks.bars import Spacing

_FINE_TICK, _COARSE_TICK = SECOND // 50, 2 * SECOND


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii((__version__, *parts)).encode()).hexdigest()[:32]


@dataclass(frozen=True)
class Key:
    name: str
    """What an entry is about: a file or a day, and the settings."""
    state: str | None
    """The state of the files behind it. A newer one replaces it; None matches nothing."""


@dataclass(frozen=True)
class PassingCache:
    """A cache that only has to outlast a kill, so no time is spent on digests of its rows."""

    folder: Path

    def __fspath__(self) -> str:
        return os.fspath(self.folder)


def file_state(path: str) -> tuple[int, ...]:
    """Changes whenever the file does. Take it before reading the file."""
    status = os.stat(path)
    # A write within the same tick of the file system's clock would leave these times as they are.
    changed = max(status.st_mtime_ns, status.st_ctime_ns)
    tick = _FINE_TICK if status.st_mtime_ns % SECOND else _COARSE_TICK
    if 0 < (wait := changed + tick - time.time_ns()) <= tick:
        time.sleep(wait / SECOND)
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino


def make_cache_folder(path: StrPath) -> Path:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        raise InputError(f"cache must be the path of a folder, not {path!r}")
    folder = Path(path).expanduser().absolute()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot use {path} as the cache folder: {error.strerror}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"cannot use {path} as the cache folder: it is not writable")
    return folder


class Store:
    """An entry that is absent, damaged or out of date is simply computed again."""

    def __init__(self, folder: Path, scratch: Scratch) -> None:
        self._folder = folder
        self._scratch = scratch

    def load_spacing(self, key: Key) -> tuple[Spacing | None] | None:
        arrays, meta = self._load("files", key.name)
        if not _is_current(meta, key):
            return None
        steps = {symbol: (step, rows) for symbol, (step, rows) in meta["steps"].items()}
        return (Spacing(**arrays, steps=steps) if arrays else None,)

    def save_spacing(self, key: Key, spacing: Spacing | None) -> None:
        arrays = dict(vars(spacing)) if spacing else {}
        steps = arrays.pop("steps", {})
        self._save("files", key.name, arrays, {"state": key.state, "steps": steps})

    def load_split(self, key: Key) -> Split | None:
        arrays, meta = self._load("files", key.name)
        if not _is_current(meta, key):
            return None
        symbols, notes = tuple(meta["symbols"]), tuple(meta["notes"])
        ledger = Ledger(symbols, arrays["days"], arrays["counts"], meta["malformed"], notes)
        shelf = Shelf()
        if meta["rows"] and (path := self._scratch() / Path(meta["rows"]).name).is_file():
            shelf = Shelf({}, path, arrays["blocks"])
        clock = np.zeros(meta["clock_shape"], np.int64)
        clock.flat[arrays["minutes"]] = arrays["rows_by_minute"]
        return Split(ledger, clock, shelf)

    def save_split(self, key: Key, split: Split) -> None:
        ledger, shelf, minutes = split.ledger, split.shelf, np.flatnonzero(split.clock)
        arrays: dict[str, Any] = {
            "days": ledger.days,
            "counts": ledger.counts,
            "blocks": shelf.blocks,
            "minutes": minutes.astype(np.int16),
            "rows_by_minute": split.clock.flat[minutes],
        }
        meta = {
            "state": key.state,
            "symbols": ledger.symbols,
            "malformed": ledger.malformed,
            "notes": ledger.notes,
            "rows": shelf.path and shelf.path.name,
            "clock_shape": split.clock.shape,
        }
        self._save("files", key.name, arrays, meta)

    def load_day(self, day: int, key: Key) -> tuple[DayResult | None, bool]:
        """The stored day, and whether its files are unchanged; if not, its rows may still be."""
        arrays, meta = self._load("days", f"{format_day(day)}-{key.name}")
        if not meta:
            return None, False
        parts = arrays["outcomes"], arrays["values"], meta["failure"], meta["content"]
        return DayResult(day, tuple(meta["assets"]), *parts), _is_current(meta, key)

    def save_day(self, key: Key, result: DayResult) -> None:
        arrays: dict[str, Any] = {"outcomes": result.outcomes, "values": result.values}
        meta = {
            "state": key.state,
            "assets": result.assets,
            "failure": result.failure,
            "content": result.content,
        }
        self._save("days", f"{format_day(result.day)}-{key.name}", arrays, meta)

    def _load(self, section: str, name: str) -> tuple[dict[str, NDArray[Any]], dict[str, Any]]:
        try:
            arrays, meta = read_archive(self._folder / section / f"{name}.npz", "day")
        except InputError:
            return {}, {}
        return (arrays, meta) if meta.get("name") == name else ({}, {})

    def _save(
        self, section: str, name: str, arrays: Mapping[str, NDArray[Any]], meta: Mapping[str, Any]
    ) -> None:
        # Written in the scratch folder, so that what a kill leaves half done is cleared away.
        draft = self._scratch() / f"{name}.npz"
        write_archive(draft, "day", arrays, {**meta, "name": name})
        (self._folder / section).mkdir(exist_ok=True)
        draft.replace(self._folder / section / draft.name)


def _is_current(meta: Mapping[str, Any], key: Key) -> bool:
    return key.state is not None and meta.get("state") == key.state
