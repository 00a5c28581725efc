"""Series as tables."""

import io
from collections.abc import Iterator
from typing import BinaryIO

import numpy as np
import polars as pl

from pycaw._formats._parts import Parts, defuse
from pycaw._formats._read_table import META_KEY
from pycaw._formats._vech import PAIR_MARK, triangle
from pycaw._utils.archive import header_text
from pycaw._utils.checks import check_memory
from pycaw._utils.errors import InputError
from pycaw._utils.linalg import day_chunks


def write_csv(file: BinaryIO, parts: Parts, layout: str) -> None:
    for position, frame in enumerate(_frames(parts, layout, for_spreadsheet=True)):
        file.write(frame.write_csv(include_header=position == 0).encode())


def write_parquet(file: BinaryIO, parts: Parts, layout: str) -> None:
    check_memory("the table", 4 * parts.cov.nbytes)
    table = pl.concat(_frames(parts, layout, for_spreadsheet=False))
    # Through memory, so that a full disk is the OSError that it is for other formats.
    packed = io.BytesIO()
    table.write_parquet(packed, metadata={META_KEY: header_text("series", parts.meta)})
    file.write(packed.getbuffer())


def _frames(parts: Parts, layout: str, *, for_spreadsheet: bool) -> Iterator[pl.DataFrame]:
    assets = list(parts.assets or ())
    if odd := [name for name in assets if not name or name != name.strip()]:
        raise InputError(f"a table cannot keep the asset name {odd[0]!r}; save as .npz")
    safe = [defuse(name) for name in assets] if for_spreadsheet else assets
    days = pl.Series("day", np.arange(len(parts.cov)))
    days = days if parts.dates is None else pl.Series("date", parts.dates)
    if layout == "long":
        return _long(parts, days, pl.Series(safe))
    rows, columns = triangle(len(assets), "columns")
    labels = [safe[i] + PAIR_MARK + assets[j] for i, j in zip(rows, columns, strict=True)]
    if len(set(labels)) < len(labels):
        raise InputError(f"asset names with '{PAIR_MARK}' make two columns alike; save as long")
    return (
        pl.from_numpy(parts.cov[chunk][:, rows, columns], labels, orient="row").insert_column(
            0, days[chunk]
        )
        for chunk in day_chunks(parts.cov)
    )


def _long(parts: Parts, days: pl.Series, assets: pl.Series) -> Iterator[pl.DataFrame]:
    for chunk in day_chunks(parts.cov):
        cov = parts.cov[chunk]
        day, row, column = np.indices(cov.shape).reshape(3, -1)
        yield pl.DataFrame(
            {
                days.name: days[chunk].gather(day),
                "asset_i": assets.gather(row),
                "asset_j": assets.gather(column),
                "covariance": cov.ravel(),
            }
        )
