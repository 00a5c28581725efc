"""Any shape, type and value gets an answer or an InputError. CI runs this under the sanitizers."""

import contextlib
import dataclasses

import numpy as np
import pytest

from pycaw import InputError, kernels
from pycaw._utils.caw_shape import FORMS, INTERCEPTS, CawShape
from pycaw._utils.native import core

ODD_FLOATS = [np.nan, np.inf, -np.inf, 0.0, -1.0, 1e308, -1e308, 5e-324]
ODD_TIMES = [-(2**63), 2**63 - 1, 0]
SIZES = [0, 1, 2, 3, 15, 16, 17, 61, 62, 130, 300]
ROUNDS = 400


def disguised(rng, array):
    """The same values, often in another type or place in memory."""
    kind = rng.integers(12)
    if kind == 0 and array.ndim:
        return np.repeat(array, 2, axis=0)[::2]
    if kind == 1:
        return np.asfortranarray(array)
    if kind == 2 and array.ndim:
        return array[::-1].copy()[::-1]
    if kind == 3:
        with np.errstate(all="ignore"):
            return array.astype(rng.choice(["f4", "i2", "u8", ">f8", "O", "?", "U3"]))
    if kind == 4:
        shifted = np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
        shifted[...] = array
        return shifted
    return array[None] if kind == 5 and rng.random() < 0.3 else array


def spoiled(rng, array, odd):
    if array.size and rng.random() < 0.3:
        array.flat[rng.integers(array.size, size=2)] = rng.choice(odd, 2)
    return array


def floats(rng, *shape):
    return disguised(rng, spoiled(rng, 1 + rng.random(shape).round(rng.integers(4)), ODD_FLOATS))


def times(rng, n):
    stamps = spoiled(rng, rng.integers(0, rng.choice([9, 10**9]), n), ODD_TIMES)
    return disguised(rng, np.sort(stamps) if rng.random() < 0.9 else stamps)


def bandwidth(rng):
    return [None, None, 1, 2, 3, 8, 60, 149, 2**62, -1][rng.integers(10)]


def assets(rng):
    sizes = rng.choice(SIZES, rng.integers(4))
    return [times(rng, n) for n in sizes], [floats(rng, n) for n in sizes]


def day(rng, n):
    return floats(rng, n, rng.choice([0, 1, 3, 4, 9, 161]))


def matrices(rng, n):
    r = rng.choice([0, 1, 2, 3, 4, 5, 6, 7, 10])
    roots = rng.normal(size=(n % 40, r, r + 1)) * 10.0 ** rng.choice([0, 0, -150, 150])
    return spoiled(rng, roots @ roots.swapaxes(1, 2), ODD_FLOATS)


def likelihood(rng, n):
    order = rng.integers(4), rng.integers(1, 4)
    options = {"form": rng.choice(FORMS), "intercept": rng.choice(INTERCEPTS)}
    built = kernels.CawLikelihood(disguised(rng, matrices(rng, n)), *order, **options)
    theta = spoiled(rng, np.r_[12, 0.5 * rng.random(built.n_params - 1)], ODD_FLOATS)
    return built(theta[: len(theta) - (rng.random() < 0.1)])


def search(rng, n):
    x = matrices(rng, n)
    shape = CawShape(x.shape[1], rng.integers(3), 1, rng.choice(FORMS), rng.choice(INTERCEPTS))
    components = [(), (1, 3), (2, 200)][rng.integers(3)]
    shape = dataclasses.replace(shape, asymmetric=rng.random() < 0.5, components=components)
    returns = spoiled(rng, rng.normal(size=x.shape[:2]), ODD_FLOATS) if shape.asymmetric else None
    starts = [(spoiled(rng, rng.random(shape.n_coefficients), ODD_FLOATS), None) for _ in range(3)]
    kernel = shape.kernel(x, returns)
    core.caw_next_means(shape.spec, kernel.process(starts[0][0])[: -2 * shape.asymmetric or None])
    return [kernel.best_nu(end[0]) for end in kernel.search(starts, 1e-4, 3, 2)]


def instants(rng, n):
    """As the reading half passes them, but with any values."""
    return rng.choice([*rng.integers(-9, 99, 40), *[-(2**63), 2**63 - 2] * (rng.random() < 0.2)], n)


def asset_days(rng, n):
    sizes = rng.multinomial(n, [0.2] * 5) + (rng.random() < 0.05)
    prices = spoiled(rng, np.exp(rng.choice([0.01, 3]) * rng.normal(size=n)), ODD_FLOATS)
    rows = sizes.cumsum() - sizes, instants(rng, n), prices, prices[::-1]
    if rng.random() < 0.5:
        columns = core.gather_rows(sizes, (rows[0] - rng.integers(0, 2, 5), *rows[1:]))
        rows = rows[0], columns[0], *columns[1:].view(np.float64)
    piece = rng.integers(-1, 4, 5), sizes, rows
    rules = rng.choice([0, 60]), 2.0, rng.choice([0, 5, 2**62]), *(rng.random(3) < 0.7).tolist()
    offsets, *clean = core.clean_asset_days([piece], instants(rng, 4), *rules)
    day, grid = (np.unique(offsets), *clean[:2]), np.sort(instants(rng, rng.choice([0, 1, 9])))
    log_prices = core.sample_day(day, grid)
    assert np.array_equal(core.sample_returns([(day, grid)] * 2)[1], np.diff(log_prices, axis=0))
    return log_prices


def asset_arrays(rng, n):
    zeros = np.zeros(2, np.int64)
    table = np.array([-(2**63), 2**63 - 1]), zeros, instants(rng, 2), np.ones(2, bool), 1
    prices = [spoiled(rng, 1 + rng.random(n + (rng.random() < 0.05)), ODD_FLOATS) for _ in range(3)]
    arrays = [np.sort(np.abs(instants(rng, n))) for _ in prices], prices, *instants(rng, 2).tolist()
    if (found := core.group_arrays(arrays, table)) is None:
        return []
    piece = np.arange(3), found[0][:, :, 0].T, (found[2].T, arrays)
    return core.clean_asset_days([piece], instants(rng, 3), 60, 2.0, 0, False, True, True)[0]


def spacing(rng, n):
    zeros = np.zeros(2, np.int64)
    table = np.array([-(2**63), 2**63 - 1]), zeros, instants(rng, 2), np.ones(2, bool), 1
    owners = rng.integers(0, 3, n).astype(np.uint32)
    return core.measure_spacing(instants(rng, n), owners, 3, table, rng.integers(9), 50)


CALLS = {
    "asset_days": asset_days,
    "asset_arrays": asset_arrays,
    "spacing": spacing,
    "merge_stamps": lambda rng, n: kernels.merge_stamps(times(rng, n), floats(rng, n)),
    "find_outliers": lambda rng, n: kernels.find_outliers(floats(rng, n), window=bandwidth(rng)),
    "clean_trades": lambda rng, n: core.clean_trades(
        np.sort(rng.integers(0, 200, n)), spoiled(rng, rng.random(n), ODD_FLOATS), 60, 2.0
    ),
    "previous_tick": lambda rng, n: kernels.previous_tick(
        times(rng, n), floats(rng, n), times(rng, rng.choice(SIZES))
    ),
    "sample_log_prices": lambda rng, n: kernels.sample_log_prices(*assets(rng), times(rng, n)),
    "refresh_times": lambda rng, n: kernels.refresh_times(assets(rng)[0]),
    "hayashi_yoshida": lambda rng, n: kernels.hayashi_yoshida(*assets(rng)),
    "rv": lambda rng, n: kernels.rv(day(rng, n)),
    "msrvm": lambda rng, n: kernels.msrvm(day(rng, n), bandwidth(rng)),
    "subsampled_rv": lambda rng, n: kernels.subsampled_rv(day(rng, n), step=bandwidth(rng)),
    "two_scale": lambda rng, n: kernels.two_scale(day(rng, n), scale=bandwidth(rng)),
    "preaveraging": lambda rng, n: kernels.preaveraging(day(rng, n), window=bandwidth(rng)),
    "realized_kernel": lambda rng, n: kernels.realized_kernel(
        day(rng, n), bandwidth=bandwidth(rng)
    ),
    "bipower": lambda rng, n: kernels.bipower(day(rng, n)),
    "truncated": lambda rng, n: kernels.truncated(day(rng, n), window=bandwidth(rng)),
    "semicovariance": lambda rng, n: kernels.semicovariance(day(rng, n), "mixed"),
    "likelihood": likelihood,
    "search": search,
    "project": lambda rng, n: core.project(x := matrices(rng, n), rng.random((x.shape[1], n % 9))),
}


@pytest.mark.parametrize("name", CALLS)
def test_an_answer_or_an_input_error(name):
    rng, answered = np.random.default_rng(len(name)), 0
    for _ in range(ROUNDS):
        with contextlib.suppress(InputError):
            CALLS[name](rng, rng.choice(SIZES))
            answered += 1
    assert answered > 10
