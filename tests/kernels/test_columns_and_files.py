"""The kernels that serve the readers, against NumPy and Python."""

import re
import tempfile
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from pycaw._utils.native import core
from pycaw.market.time import DAY, NAT

seeds = st.integers(0, 2**32)


@given(seeds, st.integers(0, 1000))
def test_bytes_are_counted_as_python_counts_them(seed, n):
    codes = np.random.default_rng(seed).choice(np.frombuffer(b'\n\r;"\xe9a', np.uint8), n)
    text = codes.tobytes()
    wanted = [text.count(mark) for mark in (b"\n", b";", b'"', b"\xe9")]
    assert core.count_bytes(codes, ord(";")) == [*wanted, text.count(b"\r") - text.count(b"\r\n")]


bodies = st.lists(st.sampled_from([b"\n", b"\r\n", b"\r", b"1,2", b'"']), min_size=1).map(b"".join)


@given(st.lists(bodies, min_size=1, max_size=4), st.sampled_from([b"", b"a,b\n"]), st.booleans())
def test_bodies_are_joined_without_headers_and_closing_blank_lines(bodies, header, on_disk):
    texts = [header + body for body in bodies]
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"é{k}") for k in range(len(texts))]
        for path, text in zip(paths, texts, strict=True):
            path.write_bytes(text)
        given = list(map(str, paths)) if on_disk else texts
        block, counts = core.join_bodies(given, header, ord(","), 10**6)
    ended = [body.removesuffix(b"\n") + b"\n" for body in bodies]
    wanted = [re.sub(rb"\n(\r?\n)*\Z", b"\n", body) for body in ended]
    assert block == b"".join(wanted)
    assert counts == [core.count_bytes(np.frombuffer(own, np.uint8), ord(",")) for own in wanted]


def test_bodies_that_cannot_be_joined(tmp_path):
    good = b"a\n1\n"
    (tmp_path / "other").write_bytes(b"b\n1\n")
    paths = [str(tmp_path / name) for name in ("other", "absent", "")]
    for bad in (b"b\n1\n", b"a\n", b"", good * 30, *paths):
        assert core.join_bodies([good, bad], b"a\n", ord(","), 100) is None
    assert core.join_bodies([good, good], b"a\n", ord(","), 100)[0] == b"1\n1\n"


@given(seeds, st.sampled_from([1, 1000, DAY]), st.booleans(), st.booleans())
def test_joined_times_match_python(seed, unit, in_order, has_faults):
    rng, most = np.random.default_rng(seed), 10**18 // unit
    parts = [rng.integers(-most, most, n, endpoint=True) for n in rng.choice([0, 1, 2500], 3)]
    for part in filter(len, parts):
        part[rng.integers(len(part), size=2 * has_faults)] = rng.choice([NAT, most + 1, 2**63 - 1])
        if in_order:
            part.sort()
    if in_order and rng.random() < 0.5:
        parts = np.array_split(np.sort(np.concatenate(parts)), 3)
    counts = np.concatenate(parts).tolist()
    wanted = [count * unit if abs(count) <= most else NAT for count in counts]
    times, first, last, is_sorted = core.join_times(parts, unit, -(10**18), 10**18)
    assert times.tolist() == wanted
    assert is_sorted == (wanted == sorted(wanted))
    assert (first, last) == (min(wanted, default=2**63 - 1), max(wanted, default=NAT))


def test_each_time_loses_its_days_offset():
    offsets = np.array([5, NAT, -7])
    times = -DAY + np.array([0, DAY - 1, 2 * DAY, 3 * DAY - 1])
    assert (times - core.subtract_by_day(times, -DAY, offsets)).tolist() == [5, 5, -7, -7]
    for bad in (-DAY - 1, 0, 2 * DAY, NAT, 2**63 - 1):
        assert core.subtract_by_day(np.append(times, bad), -DAY, offsets) is None


@given(st.lists(st.integers(-5, 5), min_size=1), st.sampled_from([0, 20240102, NAT + 5]))
def test_distinct_values_are_numbered_as_they_come(steps, origin):
    values = [origin + step for step in steps]
    distinct = list(dict.fromkeys(values))
    rows, codes = core.number_distinct(np.array(values))
    assert rows == list(map(values.index, distinct))
    assert codes.tolist() == list(map(distinct.index, values))
    assert core.number_distinct(np.array([*values, 2**63 - 1])) is None
