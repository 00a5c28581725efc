"""Rows that wait in memory or on disk come back to the bit, or are refused."""

import math
import pickle

import numpy as np
import pytest

from pycaw.realized.spill import Chunk, LooseRows, Spill

SIZES = np.array([[300, 2], [0, 40], [7, 0]])
STARTS = np.array([[0, 400], [0, 405], [303, 0]])  # Asset after asset, with other rows between.


def waiting(folder, allowance, *, has_opens=True):
    """A batch's columns, and the second of two chunks that were made from them."""
    rng = np.random.default_rng(0)
    opens = np.where(rng.random(450) < 0.2, np.nan, rng.random(450)) if has_opens else None
    rows = LooseRows(STARTS, rng.integers(-(2**63), 2**63, 450), rng.random(450), opens)
    with Spill(lambda: folder) as spill:
        for _ in range(2):
            spill.chunks.append(Chunk(("A", "B"), np.array([3, 5, 6]), SIZES, rows))
            spill.hold(allowance)
    return rows, spill.chunks[1]


@pytest.mark.parametrize("has_opens", [False, True])
@pytest.mark.parametrize("allowance", [0, 9000, math.inf])
@pytest.mark.parametrize("days", [range(9), range(4), range(4, 6), range(5, 9)])
def test_rows_come_back_to_the_bit(tmp_path, has_opens, allowance, days):
    rows, chunk = waiting(tmp_path, allowance, has_opens=has_opens)
    assert any(tmp_path.iterdir()) == (allowance < math.inf)
    chosen = np.isin(chunk.days, days)
    found = chunk.within(days).load()
    assert (found.opens is not None) == has_opens
    cells = zip(found.starts, STARTS[chosen].flat, SIZES[chosen].flat, strict=True)
    for at, start, size in cells:
        for own, given in zip(found[1 : 3 + has_opens], rows[1:], strict=False):
            assert own[at : at + size].tobytes() == given[start : start + size].tobytes()


def test_a_day_travels_without_the_other_days_rows(tmp_path):
    chunk = waiting(tmp_path, math.inf)[1]
    assert len(pickle.dumps(chunk.within(range(6, 7)))) < len(pickle.dumps(chunk)) / 5


def test_a_file_that_is_short_changed_or_gone_is_refused(tmp_path):
    chunk = waiting(tmp_path, 0)[1]
    (path,) = tmp_path.iterdir()
    content = path.read_bytes()
    changed = [content[:at] + b"damaged!" + content[at + 8 :] for at in chunk.rows.offsets]
    for bad in (content[:-8], *changed, None):
        path.unlink() if bad is None else path.write_bytes(bad)
        with pytest.raises(OSError, match="damaged; run again"):
            chunk.load()
