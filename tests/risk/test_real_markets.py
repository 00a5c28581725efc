import tarfile

import numpy as np
import polars as pl
import pytest

import pycaw


@pytest.mark.filterwarnings("ignore::pycaw.DataWarning")
def test_whole_days_are_calibrated_on_stocks_and_funds(data, tmp_path):
    pytest.importorskip("exchange_calendars")
    with tarfile.open(data / "us101_5min.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    days = {"first_day": "2025-05-16", "last_day": "2026-03-06"}
    series = pycaw.realized_covariance(
        tmp_path / "us101_5min", calendar="XNYS", bars="start", **days
    )
    rng = np.random.default_rng(0)
    books = {
        str(i): rng.permutation(np.arange(101) < 20) * rng.normal(1, 1, 101) for i in range(100)
    }
    models = {"whole": pycaw.CloseToClose(), "hours": pycaw.Blend()}
    table = pycaw.backtest(series, models, start=100, refit_every=20).calibration(portfolios=books)
    whole, hours = (table.filter(model=name) for name in models)
    assert whole["score"][0] < hours["score"][0] - 0.06
    assert 0.85 < whole["bias"][0] < 1.15 < hours["bias"][0]
    assert 0.7 < whole["bias"][1] < 1.4
    assert whole["realized"][1] < hours["realized"][1]
    assert 0.9 < whole.filter(kind="asset")["bias"].median() < 1.1
    random = whole.filter(pl.col("name").is_in(list(books)))
    assert 0.03 < random["breach_rate_95"].mean() < 0.075
    assert 0.003 < random["breach_rate_99"].mean() < 0.02
