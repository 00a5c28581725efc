"""Tables and other results, written to files."""

from __future__ import annotations

import io
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from pycaw._utils.archive import atomic_write, check_output
from pycaw._utils.errors import InputError
from pycaw._utils.types import StrPath
from pycaw.io.series_parts import defuse

if TYPE_CHECKING:
    import polars as pl


def check_outputs(
    inputs: Iterable[str], *, files: Iterable[str | None], folder: str | None = None
) -> None:
    """Refuses, before long work, outputs that cannot be written or would overwrite something."""
    taken = {os.path.realpath(path): "is an INPUT" for path in inputs}
    for path in filter(None, files):
        check_output(path)
        if (real := os.path.realpath(path)) in taken:
            raise InputError(f"{path} {taken[real]}, and would be overwritten")
        taken[real] = "is given twice"
    if folder is not None:
        place = Path(folder)
        if place.exists() and not place.is_dir():
            raise InputError(f"cannot write into {folder}: it is not a folder")
        check_output(place / "table" if place.exists() else place)


def check_table_paths(*paths: str | None) -> None:
    for path in filter(None, paths):
        if Path(path).suffix.lower() not in ("", ".csv", ".parquet"):
            raise InputError(f"cannot write {path}: a table is saved as .csv or .parquet")


def write_table(frame: pl.DataFrame, path: StrPath) -> None:
    """As Parquet by that extension, else as CSV whose text a spreadsheet will not run."""
    import polars as pl

    packed = io.BytesIO()
    if Path(path).suffix.lower() == ".parquet":
        frame.write_parquet(packed)
    else:
        texts = [name for name, dtype in frame.schema.items() if dtype == pl.String]
        for name in texts:
            risky = {t: defuse(t) for t in frame[name].drop_nulls().unique() if defuse(t) != t}
            frame = frame.with_columns(frame[name].replace(risky))
        frame.write_csv(packed)
    with atomic_write(path) as file:
        file.write(packed.getbuffer())
