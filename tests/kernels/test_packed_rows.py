"""Rows that wait in memory or on disk come back to the bit, or are refused."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pycaw._utils.native import core

OPENING = 1_704_205_800 * 10**9


def pack(sizes, times, prices, opens=None):
    sizes = np.asarray(sizes)
    return core.pack_rows(sizes, (sizes.cumsum() - sizes.ravel(), times, prices, opens))


def unpack(sizes, words, bar_length=0):
    """By cleaning that leaves every row as it is, each segment as an asset-day of its own."""
    owners = np.arange(np.size(sizes))
    offsets, times, prices, *_ = core.clean_asset_days(
        [(owners, np.asarray(sizes), words)],
        np.full(len(owners), -(2**63)), 0, 0.0, bar_length, False, False, False,
    )  # fmt: skip
    return times[: offsets[-1]], prices[: offsets[-1]]


def lively_trades(n):
    rng = np.random.default_rng(0)
    times = OPENING + 1000 * rng.integers(1, 2 * 10**6, n).cumsum()
    return times, (15_000 + rng.integers(-1, 2, n).cumsum()) / 100


@given(
    st.integers(0, 2**32),
    st.sampled_from([1, 7, 10**3, 10**6, 10**9]),
    st.sampled_from([2, 100, 10**4, 10**7]),
    st.sampled_from([0, 2, 3, 8, 9, 17]),
    st.sampled_from([1e-300, 1e-6, 30, 7e5, 1e14, 1e300]),
)
def test_rows_come_back_to_the_bit(seed, unit, longest_step, decimals, level):
    rng = np.random.default_rng(seed)
    sizes = rng.choice([0, 1, 5, 6, 127, 128, 129, 300], (3, 2))
    steps = unit * rng.integers(1, min(longest_step, 10**15 // unit), sizes.sum())
    times = rng.choice([OPENING, -(2**63) + 9]) + steps.cumsum()
    prices = level * np.exp(rng.normal(0, rng.choice([1e-5, 1e-3, 0.1]), len(times)).cumsum())
    prices = np.array([round(price, decimals) or level for price in prices.tolist()])
    strays = rng.random(len(times)) < rng.choice([0, 0.01])
    times[strays] += unit > 1
    prices[strays] = np.nextafter(prices[strays], np.inf)
    words, bounds = pack(sizes, times, prices)
    assert (bounds[0], bounds[-1]) == (0, len(words))
    firsts = np.r_[0, sizes.sum(axis=1).cumsum()]
    for day in range(3):
        rows = slice(firsts[day], firsts[day + 1])
        found = unpack(sizes[day], words[bounds[day] : bounds[day + 1]])
        assert found[0].tolist() == times[rows].tolist()
        assert found[1].tobytes() == prices[rows].tobytes()


def test_rows_may_come_newest_first_and_opens_may_be_missing():
    times, prices = lively_trades(200)
    opens = np.where(np.arange(200) % 2, np.nan, prices + 1)
    words, _ = pack([[200]], times[::-1], prices[::-1], opens[::-1])
    found = unpack([200], words, bar_length=5)
    assert found[0].tolist() == [times[0] - 5, *times]
    assert found[1].tolist() == [prices[0] + 1, *prices]


def test_a_markets_rows_shrink_to_a_third_and_others_hardly_grow():
    times, prices = lively_trades(10_000)
    assert pack([[10_000]], times, prices)[0].nbytes < 16 * 10_000 / 3
    odd = times + np.arange(10_000), prices * np.pi
    assert 16 * 10_000 < pack([[10_000]], *odd)[0].nbytes < 16 * 10_100


def test_spilled_rows_are_read_until_a_file_is_short_or_damaged(tmp_path):
    words, (_, middle, end) = pack([[300, 2], [0, 40]], *lively_trades(342))
    words.tofile(path := str(tmp_path / "rows"))
    found, n_read = core.read_packed_rows([(path, middle, end), (path, 0, middle)])
    assert (found.tolist(), n_read) == (np.roll(words, -middle).tolist(), 2)
    faults = [(path, 0, end + 1), (path, 0, end - 1), (path + "x", 0, 1), (str(tmp_path), 0, 1)]
    for lost in np.flatnonzero(words):
        np.where(np.arange(end) == lost, np.uint64(0), words).tofile(f"{path}{lost}")
        faults.append((f"{path}{lost}", 0, end))
    for bad in faults:
        assert core.read_packed_rows([(path, 0, end), bad, (path, 0, end)])[1] == 1


@pytest.mark.parametrize("sizes", [[300, 1], [400], [10**9], [-1]])
def test_words_for_other_rows_are_refused(sizes):
    words, _ = pack([[300]], *lively_trades(300))
    with pytest.raises(ValueError, match=r"outside the rows|no such size|too soon|positive"):
        unpack(sizes, words)
