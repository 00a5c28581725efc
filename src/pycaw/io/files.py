"""Opens a file as tables, by its content rather than its extension."""

from collections.abc import Iterator

from pycaw._utils.errors import InputError
from pycaw.io.csv import CsvTable
from pycaw.io.excel import EVERY_SHEET, sheet_tables
from pycaw.io.frames import TypedFile
from pycaw.io.header import IsKnown
from pycaw.io.options import FileOptions
from pycaw.io.paths import Stream, streams
from pycaw.io.table import Table

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_REPORTS = b"HistData.com"
"""How the report in each of HistData's downloads begins. Its list of gaps could pass for rows."""
_UNREADABLE = {
    b"\x28\xb5\x2f\xfd": "is packed with Zstandard; unpack it first",
    b"7z\xbc\xaf": "is a 7-Zip archive; unpack it first",
    b"Rar!": "is a RAR archive; unpack it first",
    b"FEA1": "is Feather of version 1; save it as version 2, or as Parquet",
    b"\x89HDF": "is HDF5; save it as Parquet or CSV",
    b"\x93NUMPY": "is a NumPy array, not a table; pycaw.load opens covariance series",
}


def open_tables(
    path: str, name: str, options: FileOptions, known: IsKnown
) -> Iterator[tuple[str | None, Table]]:
    """Each table in a file, with the name of its archive member or sheet."""
    for stream in streams(path, name):
        start = stream.read(512)
        if start.startswith(_WORKBOOKS):
            for table in sheet_tables(stream, options.sheet, known):
                yield table.sheet if options.sheet == EVERY_SHEET else stream.member, table
        elif not start.startswith(_REPORTS):
            yield stream.member, _open(stream, start, options, known)


def _open(stream: Stream, start: bytes, options: FileOptions, known: IsKnown) -> Table:
    if start.startswith((b"PAR1", b"ARROW1")):
        return TypedFile(stream, start)
    for magic, reason in _UNREADABLE.items():
        if start.startswith(magic):
            raise InputError(f"{stream.name} {reason}")
    if start[257:262] == b"ustar":
        raise InputError(f"{stream.name} is a tar archive; unpack it first")
    return CsvTable(stream, start, options, known)
