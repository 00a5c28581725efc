"""The baseline for reading: `python bench/only_read.py FOLDER each|all` reads and parses, no more.

It is the quickest way found: with `%.f`, or a Datetime in the schema, Polars is far slower.
"""

import sys
from pathlib import Path

import polars as pl

TYPES = {"time": pl.String, "symbol": pl.String, "size": pl.Int64, "volume": pl.Int64}


def scan(paths: list[Path]) -> pl.LazyFrame:
    if paths[0].suffix != ".csv":
        return (pl.scan_parquet if paths[0].suffix == ".parquet" else pl.scan_ipc)(paths)
    with open(paths[0]) as file:
        schema = {name: TYPES.get(name, pl.Float64) for name in file.readline().strip().split(",")}
    times = pl.col("time").str.to_datetime("%Y-%m-%dT%H:%M:%S.%6f", cache=False)
    return pl.scan_csv(paths, schema=schema).with_columns(times)


if __name__ == "__main__":
    files = sorted(Path(sys.argv[1]).iterdir())
    for group in [files] if sys.argv[2] == "all" else [[path] for path in files]:
        scan(group).collect()
