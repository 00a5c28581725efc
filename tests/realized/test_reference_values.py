import numpy as np
import pytest

import pycaw

PAPER_HOURS = {"hours": "10:00-15:30", "tz": "America/New_York"}


def test_dow30_across_both_changes_of_daylight_saving(data, panel):
    with pytest.warns(pycaw.DataWarning, match=r"27 more on 2026-03-23 \(gap: no price for 40"):
        series = pycaw.realized_covariance(data / "dow30_5min", **PAPER_HOURS)
    reference = panel("dow30")
    assert series.cov.sum() == pytest.approx(2.535156804034, abs=1e-12)
    np.testing.assert_allclose(series.cov, reference.cov, rtol=0, atol=1e-15)
    np.testing.assert_array_equal(series.dates, reference.dates)
    assert series.meta["settings"]["bars_settled_by"] == "layout"


@pytest.mark.filterwarnings("ignore:the data has faults")
def test_the_papers_rule_is_a_calendar_and_a_trim(data, panel):
    pytest.importorskip("exchange_calendars")
    series = pycaw.realized_covariance(data / "dow30_5min", calendar="XNYS", trim="30min")
    np.testing.assert_allclose(series.cov, panel("dow30").cov, rtol=0, atol=1e-15)


def test_dow30_in_the_wrong_zone_shows_where_the_rows_are(data):
    with pytest.raises(pycaw.InputError, match=r"(?s)only .* rows by hour.*16:00.*#.*--tz"):
        pycaw.realized_covariance(data / "dow30_5min", hours="10:00-15:30", tz="Europe/Warsaw")


@pytest.mark.parametrize(("debias", "total"), [(True, 3.761341e-4), (False, 3.681934e-4)])
def test_us_trades(data, debias, total):
    files = data / "us_trades" / "*" / "20131007_trade.zip"
    series = pycaw.realized_covariance(files, **PAPER_HOURS, grid="1s", threshold=0, debias=debias)
    counts = pycaw.cleaning_counts(series)
    assert series.assets == ["AIG", "BAC", "IBM", "SPY"]
    assert (counts["kept"] + counts["outliers"]).to_list() == [10_739, 36_250, 13_126, 73_353]
    assert counts["outliers"].to_list() == [4, 2, 12, 34]
    assert series.cov.sum() == pytest.approx(total, abs=5e-11)
    if debias:
        variances = [5.849584e-5, 3.857590e-5, 3.282810e-5, 2.379728e-5]
        np.testing.assert_allclose(series.cov[0].diagonal(), variances, rtol=0, atol=5e-12)


def test_the_papers_outlier_rule_deletes_far_more(data):
    file = data / "us_trades" / "bac" / "20131007_trade.zip"
    series = pycaw.realized_covariance(file, **PAPER_HOURS, outlier_slack=0)
    assert series.meta["cleaning"]["totals"]["outliers"] == 510  # In exact integer arithmetic.


def test_one_minute_snapshots(data):
    series = pycaw.realized_covariance(data / "taq_samples" / "one_minute_wide.csv.gz")
    assert series.meta["settings"]["kind"] == "snapshots"
    assert series.cov[0].sum() == pytest.approx(0.00081828, abs=5e-9)


@pytest.mark.filterwarnings("ignore:the data has faults")
def test_uae_trades(data):
    with pytest.warns(pycaw.DataWarning, match=r"2025-07-31 \(no price for eand\)"):
        series = pycaw.realized_covariance(
            data / "uae_trades", hours="10:00-14:45", tz="Asia/Dubai", grid="1s", threshold=0
        )
    assert series.cov.shape == (135, 10, 10)
    assert series.meta["indefinite_days"] == 29


def test_a_few_trades_past_midnight_utc_do_not_stop_the_run(data):
    with pytest.warns(pycaw.DataWarning, match="dropped 1 day: 2018-01-04"):
        assert len(pycaw.realized_covariance(data / "taq_samples" / "raw_2018.csv.gz")) == 2
