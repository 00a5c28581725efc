"""Where a source's rows wait, sorted into days, until their day's turn: in memory or in a file."""

import os
from collections.abc import Callable, Iterator
from copy import deepcopy
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.errors import InputError
from pycaw._utils.types import IntArray
from pycaw.realized._scratch import ROWS_SUFFIX
from pycaw.realized.cleaning import Piece

BLOCK_FIELDS = ("day", "offset", "n_assets", "n_rows", "has_opens", "checksum")


def _no_blocks() -> IntArray:
    return np.empty((0, len(BLOCK_FIELDS)), np.int64)


@dataclass(frozen=True)
class Shelf:
    held: dict[int, list[Piece]] = field(default_factory=dict)
    path: Path | None = None
    blocks: IntArray = field(default_factory=_no_blocks)
    """A row of `BLOCK_FIELDS` for each piece in the file, in order of day."""

    def has(self, day: int) -> bool:
        return day in self.held or len(self._blocks_of(day)) > 0

    def of_day(self, day: int) -> "Shelf":
        held = {day: self.held[day]} if day in self.held else {}
        return Shelf(held, self.path, self._blocks_of(day))

    def pieces(self) -> Iterator[Piece]:
        for pieces in self.held.values():
            yield from pieces
        if self.path is not None:
            with open(self.path, "rb") as file:
                for block in self.blocks.tolist():
                    yield _read_piece(file, *block[1:])

    def _blocks_of(self, day: int) -> IntArray:
        days = self.blocks[:, 0]
        return self.blocks[days.searchsorted(day) : days.searchsorted(day, "right")]


class ShelfWriter:
    """Holds pieces in memory until it is told to spill; from then on, it writes them."""

    def __init__(self, folder: Callable[[], Path]) -> None:
        self.held: dict[int, list[Piece]] = {}
        self.n_bytes = 0
        self._folder = folder
        self._file: BinaryIO | None = None
        self._blocks: list[tuple[int, ...]] = []

    def add(self, day: int, piece: Piece, *, copy: bool = False) -> None:
        if self._file is None:
            self.held.setdefault(day, []).append(deepcopy(piece) if copy else piece)
            self.n_bytes += piece.nbytes
            return
        columns = [piece.assets, piece.sizes, piece.times, piece.prices, piece.opens]
        arrays = [column for column in columns if column is not None]
        sizes = len(piece.assets), len(piece.times), piece.opens is not None
        self._blocks.append((day, self._file.tell(), *sizes, _checksum(*arrays)))
        for array in arrays:
            self._file.write(array.data)

    def spill(self) -> None:
        folder = self._folder()
        if not folder.is_dir():
            raise InputError(
                f"a worker cannot see the folder {folder}, through which files of several days "
                "pass their rows; give cache= (--cache) a folder that all workers share"
            )
        self._file = open(folder / (os.urandom(8).hex() + ROWS_SUFFIX), "xb")  # noqa: SIM115
        held, self.held, self.n_bytes = self.held, {}, 0
        for day, pieces in held.items():
            for piece in pieces:
                self.add(day, piece)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def shelf(self) -> Shelf:
        if self._file is None:
            return Shelf(self.held)
        return Shelf({}, Path(self._file.name), np.array(sorted(self._blocks), np.int64))


def _read_piece(
    file: BinaryIO, offset: int, n_assets: int, n_rows: int, has_opens: int, checksum: int
) -> Piece:
    file.seek(offset)
    count = 2 * n_assets + (2 + has_opens) * n_rows
    words = np.empty(count, np.int64)
    if file.readinto(words.data) != words.nbytes or _checksum(words) != checksum:  # type: ignore[attr-defined]
        raise OSError(f"the temporary file {file.name} was damaged; run again")
    columns = words[2 * n_assets :].reshape(-1, n_rows)
    opens = columns[2].view(np.float64) if has_opens else None
    assets, sizes = words[: 2 * n_assets].reshape(2, -1)
    return Piece(assets, sizes, columns[0], columns[1].view(np.float64), opens)


def _checksum(*arrays: NDArray[Any]) -> int:
    """Cheaper than waiting for the disk, and enough to notice what a power cut has lost."""
    return sum(int(array.view(np.uint64).sum()) for array in arrays) % 2**63
