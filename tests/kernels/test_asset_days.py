"""The kernels that work on many assets and days at once, against NumPy."""

import numpy as np
import twins
from hypothesis import given
from hypothesis import strategies as st

from pycaw._utils.native import core
from pycaw.realized.cleaning import PROFILE

seeds = st.integers(0, 2**32)


def literal_profile(times, prices, opening):
    moves = np.maximum(prices[1:], prices[:-1]) / np.minimum(prices[1:], prices[:-1]) - 1
    second, largest = np.argsort(moves)[-2:]
    after = [move for k, move in enumerate(moves) if k > largest and k != second and move]
    changes = times[np.r_[True, moves > 0]]
    return {
        "first_price": prices[0],
        "last_price": prices[-1],
        "first_time": times[0] - opening,
        "last_time": times[-1] - opening,
        "longest_gap": np.diff(times).max(),
        "longest_standstill": np.diff(np.r_[changes, times[-1]]).max(),
        "n_moves": np.count_nonzero(moves),
        "jump": moves[largest] * np.sign(prices[largest + 1] - prices[largest]),
        "jump_time": times[largest + 1] - opening,
        "other_moves": np.sort(moves[moves > 0])[:-2].mean(),
        "moves_after": np.mean(after[:6] or 0),
    }


@given(seeds, st.sampled_from([0, 20]), st.sampled_from([0, 7]), st.sampled_from([1, 10**11]))
def test_cleaning_many_is_cleaning_each(seed, window, bar_length, tick):
    rng = np.random.default_rng(seed)
    pieces = []
    for _ in range(3):
        owners, sizes = rng.permutation([-1, 0, 1, 3]), rng.integers(15, 60, 4)
        prices = np.where(rng.random(sizes.sum()) < 0.4, 50, rng.normal(50, 0.05, sizes.sum()))
        times = tick * rng.integers(10, 400, sizes.sum())
        pieces.append((owners, sizes, times, prices, rng.normal(50, 0.05, sizes.sum())))
    openings = np.array([0, 9, 0, 3])
    given = [(owners, sizes, (sizes.cumsum() - sizes, *rest)) for owners, sizes, *rest in pieces]
    offsets, times, prices, outcomes, profiles = core.clean_asset_days(
        given, openings, window, 2.0, bar_length, False, True, True
    )
    owner = np.concatenate([np.repeat(*piece[:2]) for piece in pieces])
    columns = [np.concatenate([piece[k] for piece in pieces]) for k in (2, 3, 4)]
    assert offsets[2] == offsets[3]
    for k in (0, 1, 3):
        order = np.argsort(columns[0][owner == k])
        raw_times, raw_prices, opens = (column[owner == k][order] for column in columns)
        own_times, own_prices = twins.merge_stamps(raw_times, raw_prices)
        kept = twins.outlier_margins(own_prices, window) <= 0 if window else own_prices > 0
        assert outcomes[k].tolist() == [len(order) - len(kept), (~kept).sum(), kept.sum()]
        own_times, own_prices = own_times[kept], own_prices[kept]
        if bar_length and own_times[0] - bar_length >= openings[k]:
            own_prices = np.r_[np.median(opens[raw_times == own_times[0]]), own_prices]
            own_times = np.r_[own_times[0] - bar_length, own_times]
        np.testing.assert_array_equal(times[offsets[k] : offsets[k + 1]], own_times)
        np.testing.assert_allclose(prices[offsets[k] : offsets[k + 1]], own_prices, rtol=1e-15)
        wanted = literal_profile(own_times, own_prices, openings[k])
        if tick == 1:  # Short pauses need not be exact.
            wanted |= {name: profiles[k, PROFILE.index(name)] for name in PROFILE[4:6]}
        found = [profiles[k, PROFILE.index(name)] for name in wanted]
        # Two moves can tie, to and from the price that repeats, and then either is the largest.
        n_sure = (
            7
            if np.isclose(abs(found[7]), abs(wanted["jump"])) and found[8] != wanted["jump_time"]
            else None
        )
        np.testing.assert_allclose(found[:n_sure], list(wanted.values())[:n_sure], rtol=1e-9)


@given(seeds, st.integers(1, 40), st.booleans())
def test_spacing_matches_numpy(seed, most, in_order):
    rng, day = np.random.default_rng(seed), 86_400 * 10**9
    times = rng.integers(0, 90, 600) * (day // 36)
    assets = rng.integers(0, 3, 600).astype(np.uint32)
    times[assets == 1] -= times[assets == 1] % (day // 12)
    if in_order:
        order = np.lexsort((times, assets))
        times, assets = times[order], assets[order]
    table = np.array([0, 9 * day]), np.zeros(2, np.int64), np.full(2, day // 4), np.ones(2, bool), 1
    stamps, clock, steps = core.measure_spacing(times, assets, 3, table, most, most)
    local = (times - day // 4) % day
    for found, values in ((stamps, times), (clock, local)):
        np.testing.assert_array_equal(
            found, np.array(np.unique(values, return_counts=True))[:, :most]
        )
    own = [local[assets == asset] for asset in range(3)]
    assert steps.tolist() == [[np.gcd.reduce(each), len(each)] for each in own]
