"""Covariance series in and out of other formats, as plain arrays."""

from pycaw._formats._by_extension import (
    check_series_output,
    holds_series,
    read_series,
    write_series,
)
from pycaw._formats._parts import LoadOptions, Parts

__all__ = [
    "LoadOptions",
    "Parts",
    "check_series_output",
    "holds_series",
    "read_series",
    "write_series",
]
