"""Series whose assets come and go, each beside the plain arrays that it should equal."""

from types import SimpleNamespace

import numpy as np

from pycaw.series import days_of, series_from_parts
from pycaw.series.files import open_writer

KINDS = ("returns", "matrices", "both", "mixed")


def uneven(kind, seed=0, n_days=9, n_assets=7, path=None):
    """`kind` says what the days hold. The writer gets each day's assets in a random order."""
    rng = np.random.default_rng(seed)
    assets = [f"S{i}" for i in range(n_assets)]
    dates = np.busday_offset("2026-01-05", np.arange(n_days))
    active = rng.random((n_days, n_assets)) < 0.85
    active[:3, -1], active[-3:, 0], active[:, 1] = False, False, True
    truth = SimpleNamespace(assets=assets, dates=dates, active=active, intraday=[])
    truth.cov = np.full((n_days, n_assets, n_assets), np.nan)
    truth.returns, truth.overnight, truth.coverage = np.where(
        active, rng.random((3, n_days, n_assets)), np.nan
    )
    with open_writer(path) as writer:
        for t, date in enumerate(dates):
            own = KINDS[t % 3] if kind == "mixed" else kind
            wide = np.where(active[t], rng.normal(size=(2 + t % 2, n_assets)), np.nan)
            truth.cov[t] = np.einsum("ni,nj->ij", wide, wide)
            if own != "returns":
                truth.cov[t] += np.eye(n_assets)
            truth.intraday.append(None if own == "matrices" else wide)
            order = rng.permutation(np.flatnonzero(active[t]))
            writer.append(
                date,
                [assets[i] for i in order],
                matrix=None if own == "returns" else truth.cov[t][np.ix_(order, order)],
                intraday=None if own == "matrices" else wide[:, order],
            )
        panels = {name: getattr(truth, name) for name in ("returns", "overnight", "coverage")}
        return series_from_parts(writer.finish({"note": "x"}, assets=assets, **panels)), truth


def assert_holds(series, truth, rows=slice(None), columns=slice(None)):
    """That `series` has all that `truth` has for those days and assets, however it is read."""
    rows, columns = np.arange(len(truth.cov))[rows], np.arange(len(truth.assets))[columns]
    cov, panel = truth.cov[np.ix_(rows, columns, columns)], np.ix_(rows, columns)
    days = days_of(series)
    assert series.assets == [truth.assets[i] for i in columns]
    np.testing.assert_array_equal(series.dates, truth.dates[rows])
    np.testing.assert_array_equal(series.active, truth.active[panel])
    np.testing.assert_array_equal(series.returns, truth.returns[panel])
    np.testing.assert_array_equal(series.overnight, truth.overnight[panel])
    np.testing.assert_array_equal(days.coverage, np.nan_to_num(truth.coverage[panel], nan=1))
    np.testing.assert_allclose(days.variances, cov.diagonal(0, 1, 2), atol=1e-13)
    for day, t, matrix in zip(days, rows, cov, strict=True):
        np.testing.assert_array_equal(day.present, np.flatnonzero(truth.active[t, columns]))
        np.testing.assert_allclose(day.cov(), matrix[np.ix_(day.present, day.present)], atol=1e-13)
        if truth.intraday[t] is None:
            assert day.intraday is None
        else:
            np.testing.assert_array_equal(day.intraday, truth.intraday[t][:, columns[day.present]])
    np.testing.assert_allclose(np.concatenate([b for _, b in days.blocks()]), cov, atol=1e-13)
    np.testing.assert_allclose(series.cov, cov, atol=1e-13)
    np.testing.assert_array_equal(series.cov, series.cov.swapaxes(1, 2))
