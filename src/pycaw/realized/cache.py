"""The cache: what each source holds, and each finished day, keyed by input and settings."""

import hashlib
import os
import time
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.archive import header_text, read_archive, write_arrays
from pycaw._utils.errors import InputError
from pycaw._utils.types import StrPath
from pycaw._utils.writing import naming_errors
from pycaw._version import __version__
from pycaw.market.time import SECOND, format_day
from pycaw.realized.counts import RowCounts
from pycaw.realized.days import DayResult, SortedRows
from pycaw.realized.spill import Chunk, Scratch, SpilledRows
from pycaw.ticks.bars import Spacing
from pycaw.ticks.rows import Description, Extent, Source

_REVISION = 3
"""Raised whenever the same files and settings come to give other entries."""
_FINE_TICK, _COARSE_TICK = SECOND // 50, 2 * SECOND
_Arrays = dict[str, NDArray[Any]]


def digest(*parts: object) -> str:
    return hashlib.sha256(ascii((__version__, _REVISION, *parts)).encode()).hexdigest()[:32]


class Key(NamedTuple):
    name: str
    """What an entry is about: a source or a day, and the settings."""
    state: str | None
    """The state of the files behind it. A newer one replaces it; None matches nothing."""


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


class Cache:
    """An entry that is absent, damaged or out of date is simply computed again."""

    def __init__(self, folder: Path, scratch: Scratch, paths: Iterable[str]) -> None:
        """Make it before the files at `paths` are opened."""
        self._folder, self._scratch = folder, scratch
        self._sections: set[str] = set()
        self._states = {path: _file_state(path) for path in paths}

    def source_key(self, source: Source, settings: str) -> Key:
        states = [(path, self._states[path]) for path in source.paths]
        # Named for its first file alone, so that regrouped files replace their old entries.
        context = source.context if len(states) < 2 else None
        name = digest(source.paths[:1], context, settings)
        return Key(name, digest(states, source.context) if states else None)

    def load_rows(self, key: Key) -> SortedRows | None:
        arrays, meta = self._load("files", key.name)
        if not _is_current(meta, key):
            return None
        steps = {symbol: (step, n_rows) for symbol, (step, n_rows) in meta["steps"].items()}
        counts = RowCounts(
            assets=tuple(meta["assets"]),
            days=arrays["days"],
            counts=arrays["counts"].astype(np.int32),
            padded=arrays["padded"],
            clock=arrays["clock"],
            malformed=meta["malformed"],
            spacing=Spacing(arrays["stamps"], arrays["times_of_day"], arrays["rows"], steps),
            descriptions={
                name: Description(**own | {"notes": tuple(own["notes"])})
                for own, names in meta["descriptions"]
                for name in names
            },
            named=frozenset(meta["named"]),
            notes=frozenset(meta["notes"]),
            extents=tuple(Extent(*own) for own in meta["extents"]),
        )
        chunks = []
        for k, (assets, name, offsets, is_shared) in enumerate(meta.get("spilled", ())):
            by_day, path = arrays[f"chunk{k}"], self._scratch() / Path(name).name
            if not path.is_file():  # Rows outlast only a run that was interrupted.
                break
            days, checksums, sizes = by_day[:, 0], by_day[:, 1], by_day[:, 2:]
            bounds = np.append(0, sizes.sum(axis=1)).cumsum()
            rows = SpilledRows(str(path), tuple(offsets), bounds, checksums)
            chunks.append(Chunk(tuple(assets), days, sizes, rows, is_shared))
        return SortedRows(counts, arrays["priced_days"], chunks)

    def save_rows(self, key: Key, rows: SortedRows) -> None:
        if key.state is None:
            return
        counts, spacing = rows.counts, rows.counts.spacing
        arrays = {
            "days": counts.days,
            "counts": counts.counts.astype(np.min_scalar_type(counts.counts.max(initial=0))),
            "padded": counts.padded,
            "clock": counts.clock,
            "stamps": spacing.timestamps,
            "times_of_day": spacing.clock,
            "rows": spacing.rows,
            "priced_days": rows.days,
        }
        chunks = []
        for k, chunk in enumerate(rows.chunks):
            if isinstance(own := chunk.rows, SpilledRows):
                arrays[f"chunk{k}"] = np.column_stack([chunk.days, own.checksums, chunk.sizes])
                chunks.append((chunk.assets, Path(own.path).name, own.offsets, chunk.is_shared))
        names = defaultdict(list)
        for name, description in counts.descriptions.items():
            names[description].append(name)
        meta = {
            "assets": counts.assets,
            "malformed": counts.malformed,
            "steps": spacing.steps,
            "descriptions": [(asdict(description), own) for description, own in names.items()],
            "named": sorted(counts.named),
            "notes": sorted(counts.notes),
            "extents": counts.extents,
            "spilled": chunks,
        }
        self._save("files", key.name, key, arrays, meta)

    def day_state(self, day: int, key: Key) -> tuple[bool, str | None]:
        """Whether the stored day's files are unchanged; and the digest of its prices."""
        meta = self._load("days", _day_name(day, key))[1]
        return _is_current(meta, key), meta.get("content")

    def load_day(self, day: int, key: Key) -> DayResult | None:
        arrays, meta = self._load("days", _day_name(day, key))
        if not meta:
            return None
        parts = arrays.pop("outcomes"), arrays.pop("profiles"), arrays
        return DayResult(day, tuple(meta["assets"]), *parts, meta["failure"], meta["content"])

    def save_day(self, key: Key, result: DayResult) -> None:
        arrays = {"outcomes": result.outcomes, "profiles": result.profiles, **result.values}
        meta = {"assets": result.assets, "failure": result.failure, "content": result.content}
        self._save("days", _day_name(result.day, key), key, arrays, meta)

    def _load(self, section: str, name: str) -> tuple[_Arrays, dict[str, Any]]:
        if not os.path.exists(path := f"{self._folder}/{section}/{name}.npz"):
            return {}, {}
        try:
            arrays, meta = read_archive(path, "day")
        except InputError:
            return {}, {}
        return (arrays, meta) if meta.get("name") == name else ({}, {})

    def _save(
        self, section: str, name: str, key: Key, arrays: Mapping[str, Any], meta: Mapping[str, Any]
    ) -> None:
        # Written in the scratch folder, so that what a kill leaves half done is cleared away. There
        # is no fsync: an entry that a power cut damages fails its checksum.
        draft, folder = f"{self._scratch()}/{name}.npz", f"{self._folder}/{section}"
        header = header_text("day", {**meta, "name": name, "state": key.state})
        with naming_errors(f"{folder}/{name}.npz"), open(draft, "wb") as file:
            write_arrays(file, {**arrays, "meta": np.array(header)})
        if section not in self._sections:
            os.makedirs(folder, exist_ok=True)
            self._sections.add(section)
        os.replace(draft, f"{folder}/{name}.npz")


def _day_name(day: int, key: Key) -> str:
    return f"{format_day(day)}-{key.name}"


def _is_current(meta: Mapping[str, Any], key: Key) -> bool:
    return key.state is not None and meta.get("state") == key.state


def _file_state(path: str) -> tuple[int, ...]:
    """Changes whenever the file does."""
    status = os.stat(path)
    # A write within the same tick of the file system's clock would leave these times as they are.
    changed = max(status.st_mtime_ns, status.st_ctime_ns)
    tick = _FINE_TICK if status.st_mtime_ns % SECOND else _COARSE_TICK
    if 0 < (wait := changed + tick - time.time_ns()) <= tick:
        time.sleep(wait / SECOND)
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino
