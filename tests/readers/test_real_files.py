import gzip

import pytest
from reading import batches, describe

import pycaw
from pycaw.series.files import holds_series


@pytest.mark.parametrize(
    ("name", "symbols", "n_marked"),
    [
        ("clean_2018", {"XXX"}, 0),
        ("raw_2008", {"XXX"}, 0),
        ("raw_2018", {"XXX"}, 2),
        ("three_assets", {"AAA", "BBB", "ETF"}, 0),
    ],
)
def test_taq_samples(data, name, symbols, n_marked):
    path = data / "taq_samples" / f"{name}.csv.gz"
    (ticks,) = batches(path)
    assert set(ticks.symbols) == symbols
    assert len(ticks.time) == gzip.decompress(path.read_bytes()).count(b"\n") - 1
    assert (0 if ticks.excluded is None else (ticks.excluded > 0).sum()) == n_marked
    assert not holds_series(path)


def test_the_long_layout_reads_the_same_trades_without_knowing_the_vendor(data):
    path = data / "taq_samples" / "three_assets.csv.gz"
    known, plain = (pycaw.realized_covariance(path, layout=name) for name in (None, "long"))
    assert plain.assets == ["AAA", "BBB", "ETF"]
    assert (plain.cov == known.cov).all()


def test_the_wide_sample_gives_the_value_of_highfrequency(data):
    path = data / "taq_samples" / "one_minute_wide.csv.gz"
    series = pycaw.realized_covariance(path, estimator="rv", grid="1min")
    assert series.cov[0].sum() == pytest.approx(0.00081828, abs=5e-9)


@pytest.mark.parametrize(
    ("folder", "layout"),
    [("dow30_5min", "stooq"), ("us_trades", "lean"), ("uae_trades", "per-symbol")],
)
def test_vendors_folders(data, folder, layout):
    assert describe(data / folder).layout == layout
    assert not any(map(holds_series, (data / folder).rglob("*")))
