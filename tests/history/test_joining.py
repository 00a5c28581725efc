"""Series that are joined, or added to a store, are those of one run."""

import functools
import importlib.util
import shutil
from pathlib import Path

import histories as h
import markets as m
import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from histories import HOUR, assert_alike, of, read, scaled, since, told
from hypothesis import given, settings
from hypothesis import strategies as st

import pycaw
from pycaw import CovarianceSeries, DataWarning, InputError, concat
from pycaw.cli import main
from pycaw.series import days_of

DAYS = m.weekdays(30)
BARS = h.walk(DAYS)


def eventful(minutes=60):
    """With a holiday, a working Saturday, a half day, stubs, a split, bad ends and a listing."""
    days = sorted({*m.weekdays(45), "2024-01-13", "2024-01-21", "2024-02-04"} - {"2024-01-15"})
    bars, minute = h.walk(days, "ABCDE", minutes=minutes), pl.col("time").dt.minute()
    is_first, is_last = (HOUR == 10) & (minute == 0), (HOUR == 17) & (minute == 60 - minutes)
    bars = scaled(bars, of("A") & since("2024-02-06"), 0.5)
    bars = scaled(bars, of("B") & m.on("2024-01-24") & is_first, 2.0, pl.col("open"))
    bars = scaled(bars, of("C") & m.on("2024-02-13") & is_last, 0.6, pl.col("close"))
    return bars.filter(
        ~((m.on("2024-01-21") | m.on("2024-02-04")) & (HOUR < 17)),
        ~(m.on("2024-02-09") & (HOUR > 13)),
        ~(of("D") & m.on("2024-02-15") & (HOUR > 10)),
        ~(of("B") & m.on("2024-02-20") & (HOUR > 13)),
        ~(of("C") & m.on("2024-02-22")),
        ~(m.on(days[-1]) & (HOUR > 12)),
        ~of("E") | since("2024-01-26"),
    )


def by_day(bars):
    return [
        own.drop("day")
        for own in bars.with_columns(day=pl.col("time").dt.date()).sort("day").partition_by("day")
    ]


@pytest.mark.slow
@pytest.mark.parametrize("route", ["all at once", "one by one", "through files", "store"])
@pytest.mark.parametrize(("minutes", "estimator"), [(60, "rv"), (1, "rv"), (5, "bipower")])
def test_a_day_at_a_time_is_one_run(tmp_path, route, minutes, estimator):
    bars, options = eventful(minutes), {"estimator": estimator, "bar_length": f"{minutes}min"}
    whole = read(bars, **options)[0]
    assert {kind for _, _, kind, _ in h.named(whole)} >= {"split", "spike", "unfinished day"}

    def add(so_far, day):
        joined = told(concat, [so_far, day])[0]
        if route == "through files":
            joined.save(tmp_path / "rc.npz")
            return pycaw.load(tmp_path / "rc.npz")
        return joined

    if route == "store":
        pytest.importorskip("zarr")
        days = by_day(bars)
        # A store takes longer to write, so with finer bars only its last weeks come by the day.
        for day in days if minutes == 60 else [pl.concat(days[:30]), *days[30:]]:
            joined = read(day, **options, store=tmp_path / "rc.zarr")[0]
    else:
        days = [read(day, **options)[0] for day in by_day(bars)]
        joined = told(concat, days)[0] if route == "all at once" else functools.reduce(add, days)
    assert_alike(joined, whole)
    np.testing.assert_allclose(days_of(joined).coverage, days_of(whole).coverage)
    assert h.named(joined) == h.named(whole)
    for key in ("cleaning", "dropped_days", "halted", "indefinite_days"):
        assert joined.meta[key] == whole.meta[key]


@pytest.mark.slow
@given(seed=st.integers(0, 2**32), has_hours=st.booleans(), in_store=st.booleans())
@settings(max_examples=12)
def test_days_and_assets_in_any_order_lose_nothing(tmp_path_factory, seed, has_hours, in_store):
    rng, options = np.random.default_rng(seed), {} if has_hours else {"hours": None}
    bars = h.walk(DAYS[:8], seed=seed).filter(~of("A") | (HOUR < 17), ~of("B") | (HOUR > 10))
    cells = [(day, asset) for day in DAYS[:8] for asset in "ABCD" if rng.random() < 0.9]
    groups = [[cells[k] for k in own] for own in np.array_split(rng.permutation(len(cells)), 5)]
    key = pl.col("time").dt.date().cast(pl.String) + pl.col("symbol")
    store = tmp_path_factory.mktemp("stores") / "rc.zarr"
    joined, so_far = None, []
    for group in groups:
        own = ["".join(cell) for cell in (*group, *so_far[:2])]  # Some come twice.
        so_far += group
        if in_store and importlib.util.find_spec("zarr"):
            joined = read(bars.filter(key.is_in(own)), **options, store=store)[0]
        else:
            new = read(bars.filter(key.is_in(own)), **options)[0]
            joined = told(concat, [new] if joined is None else [joined, new])[0]
        present = {(str(joined.dates[t]), joined.assets[i]) for t, i in np.argwhere(joined.active)}
        assert present == set(so_far)
    assert_alike(
        joined, read(bars.filter(key.is_in(["".join(own) for own in cells])), **options)[0]
    )


def test_slices_join_to_the_whole_and_never_span_what_was_cut_out():
    whole = read(eventful())[0]
    assert_alike(concat([whole[20:], whole[:20]]), whole)
    assert_alike(concat([whole[:, :2], whole[:, 2:]]), whole)
    rows = np.r_[:10, 13:30]
    assert_alike(concat([whole[:10], whole[13:30]]), whole[rows])


@pytest.mark.slow
def test_no_return_spans_days_that_were_not_chosen():
    early, late = read(BARS, last_day=DAYS[9])[0], read(BARS, first_day=DAYS[11])[0]
    joined = concat([early, late])
    assert np.isnan(joined.returns[10]).all()
    between = read(BARS, first_day=DAYS[10], last_day=DAYS[10])[0]
    assert_alike(concat([joined, between]), read(BARS)[0])


def test_weeks_missing_between_two_series_get_a_warning():
    early, late = read(BARS.filter(~since(DAYS[5])))[0], read(BARS.filter(since(DAYS[20])))[0]
    with pytest.warns(DataWarning, match=f"no days between {DAYS[4]} and {DAYS[20]}"):
        concat([early, late])


@pytest.mark.parametrize(
    "other", [{"hours": "11:00-18:00"}, {"estimator": "bipower"}, {"grid": "2h"}]
)
def test_other_hours_or_another_estimator_are_refused(other):
    late = read(BARS, first_day=DAYS[10], **other)[0]
    with pytest.raises(InputError, match=f"another with {next(iter(other))}="):
        concat([read(BARS, last_day=DAYS[9])[0], late])


def test_bare_matrices_join_with_a_warning_and_replace_nothing():
    whole = read(BARS)[0]
    bare = CovarianceSeries(whole.cov, whole.dates, whole.assets, returns=whole.returns)
    with pytest.warns(DataWarning, match="nothing shows that its hours"):
        joined = concat([whole[:20], bare[15:]])
    np.testing.assert_array_equal(joined.cov, whole.cov)
    np.testing.assert_array_equal(joined.returns, whole.returns)
    assert days_of(joined).has_intraday.sum() == 20
    with pytest.raises(InputError, match=f"two different matrices for {DAYS[0]}"):
        concat([bare, CovarianceSeries(2 * whole.cov, whole.dates, whole.assets)])
    with pytest.raises(InputError, match="cannot add C, D to A, B"):
        concat([bare[:, :2], bare[:, 2:]])


def test_undated_series_follow_one_another():
    one, two = CovarianceSeries([[[1]]], assets=["A"]), CovarianceSeries([[[2]]], assets=["B"])
    np.testing.assert_array_equal(days_of(concat([one, two])).variances, [[1, np.nan], [np.nan, 2]])
    for given_, message in (
        ([one, read(BARS)[0]], "without dates"),
        ([], "at least one"),
        (one, "a list"),
        (["rc.npz"], "pycaw.load"),
    ):
        with pytest.raises(InputError, match=message):
            concat(given_)


def test_a_day_that_starts_at_noon_does_not_replace_the_whole_one():
    late = read(BARS.filter(pl.col("time") >= m.at(DAYS[19], "14:00")))[0]
    joined, said = told(concat, [read(BARS, last_day=DAYS[19])[0], late])
    assert "the old ones stay" in said
    assert_alike(joined, read(BARS)[0])


@pytest.mark.slow
@pytest.mark.parametrize("factor", [1 / 1.1, 0.5, 0.995])
@pytest.mark.parametrize("first_day", [DAYS[15], DAYS[19], DAYS[20]])
def test_rescaled_prices_make_no_false_night(tmp_path, factor, first_day):
    pytest.importorskip("zarr")
    read(BARS.filter(~since(DAYS[20])), store=(store := tmp_path / "rc.zarr"))
    series, said = read(scaled(BARS, of("A"), factor), first_day=first_day, store=store)
    assert "the prices of A have been rescaled" in said
    assert_alike(series, read(BARS)[0])


def test_a_day_in_the_wrong_units_is_corrected_without_rescaling_the_rest():
    wrong = read(scaled(BARS, of("A") & m.on(DAYS[9]), 100.0))[0]
    assert np.isnan(wrong.returns[9:11, 0]).all()
    joined = concat([wrong, read(BARS, first_day=DAYS[9], last_day=DAYS[9])[0]])
    assert_alike(joined, read(BARS)[0])
    assert not h.named(joined)


@pytest.mark.slow
def test_a_table_of_adjustments_holds_across_the_seam_and_is_applied_once():
    bars = scaled(BARS, of("A") & since(DAYS[9]), 1 / 1.1)
    saturday = str(np.datetime64(DAYS[9]) - 2)
    table = pl.DataFrame(
        {
            "date": [saturday, DAYS[3]],
            "symbol": ["A", "B"],
            "split": [1.1, 1],
            "dividend": [0.0, 0.5],
        }
    )
    days = [read(day, adjustments=table)[0] for day in by_day(bars)]
    assert_alike(concat([*days, *days[8:11]]), read(bars, adjustments=table)[0])
    np.testing.assert_allclose(concat(days).returns[:, 0], h.closes(BARS)[:, 0], atol=1e-13)


def test_a_renamed_asset_goes_on_under_its_new_name():
    later = BARS.filter(since(DAYS[10])).with_columns(pl.col("symbol").replace("A", "AA"))
    joined = concat([read(BARS, last_day=DAYS[9])[0].rename({"A": "AA"}), read(later)[0]])
    assert_alike(joined, read(BARS)[0].rename({"A": "AA"}))
    assert pycaw.cleaning_counts(joined)["asset"].unique().sort().to_list() == joined.assets


def test_a_series_of_the_last_release_is_extended_with_its_adjustments():
    """The file has `eventful`'s first 30 days, with A's split and a dividend of B in a table."""
    stored = pycaw.load(Path(__file__).parents[1] / "stored" / "series_from_prices_v2.npz")
    table = pl.DataFrame(
        {
            "date": ["2024-02-06", "2024-01-10"],
            "symbol": ["A", "B"],
            "split": [2, 1],
            "dividend": [0.0, 0.5],
        }
    )
    whole = read(eventful(), adjustments=table)[0]
    for options in ({}, {"adjustments": table}):
        later = read(eventful(), first_day=str(stored.dates[-1] + 1), **options)[0]
        joined = told(concat, [stored, later])[0]
        np.testing.assert_array_equal(joined[: len(stored)].cov, stored.cov)
        known = np.isfinite(stored.returns)
        np.testing.assert_allclose(
            joined.returns[: len(stored)][known], stored.returns[known], atol=1e-14
        )
        assert_alike(joined[len(stored) :], whole[len(stored) :])
        # That release left the night of a holiday unknown, and any entry for it went unrecorded.
        assert np.isnan(joined["2024-01-16":].returns[0]).all()


@pytest.mark.slow
class TestTheCommand:
    @pytest.fixture(autouse=True)
    def in_a_folder(self, tmp_path, monkeypatch):
        pytest.importorskip("zarr")
        monkeypatch.chdir(tmp_path)

    def run(self, line):
        return CliRunner().invoke(main, line, catch_exceptions=False)

    def test_a_saved_week_is_added(self):
        read(BARS, last_day=DAYS[24], store="rc.zarr")
        read(BARS, first_day=DAYS[25])[0].save("week.npz")
        assert "30 days" in self.run("realize week.npz -o rc.zarr").stdout
        assert_alike(pycaw.load("rc.zarr"), read(BARS)[0])
        assert self.run("realize week.npz -o rc.zarr --overwrite").exit_code == 0
        assert len(pycaw.load("rc.zarr")) == 5

    def test_a_store_is_cut_onto_itself_only_on_request(self):
        read(BARS, store="rc.zarr")
        line = f"realize rc.zarr --from {DAYS[20]} -o rc.zarr"
        assert "--overwrite" in self.run(line).stderr
        assert len(pycaw.load("rc.zarr")) == 30
        assert self.run(f"{line} --overwrite").exit_code == 0
        assert_alike(pycaw.load("rc.zarr"), read(BARS)[0][20:])

    def test_whatever_else_a_store_holds_stays(self):
        import zarr

        first = read(BARS.filter(of("AB")))[0]
        first.meta["desk"] = "rates"
        first.save("rc.zarr")
        Path("rc.zarr/README.txt").write_text("mine")
        group = zarr.open_group("rc.zarr", use_consolidated=False)
        group.attrs["owner"] = "risk"
        group.create_array("weights", data=np.arange(3.0))
        BARS.filter(of("CD")).write_csv("more.csv")
        flags = " ".join(f"--{name} {value}" for name, value in h.HOURLY.items())
        assert self.run(f"realize more.csv -o rc.zarr {flags}").exit_code == 0
        assert_alike(series := pycaw.load("rc.zarr"), read(BARS)[0])
        group = zarr.open_group("rc.zarr")
        assert (series.meta["desk"], group.attrs["owner"]) == ("rates", "risk")
        assert group["weights"][:].tolist() == [0, 1, 2]
        assert Path("rc.zarr/README.txt").read_text() == "mine"

    def test_a_store_of_the_last_release_is_extended(self):
        shutil.copytree(Path(__file__).parents[1] / "stored" / "series_v2.zarr", "rc.zarr")
        old = pycaw.load("rc.zarr")
        cov, returns = old.cov, old.returns
        CovarianceSeries(cov[-1:], old.dates[-1:] + 1, old.assets).save("day.npz")
        assert self.run("realize day.npz -o rc.zarr").exit_code == 0
        np.testing.assert_array_equal(pycaw.load("rc.zarr").cov, [*cov, cov[-1]])
        np.testing.assert_array_equal(pycaw.load("rc.zarr").returns[:-1], returns)


def entries(*rows):
    return pl.DataFrame(rows, ["date", "symbol", "split", "dividend"], orient="row")


def test_two_halves_of_a_day_are_refused_and_a_hole_replaces_nothing():
    morning, afternoon = (
        read(BARS.filter(m.on(DAYS[0]), own))[0] for own in (HOUR < 14, HOUR > 13)
    )
    with pytest.raises(InputError, match=f"would lose hours of {DAYS[0]}"):
        concat([morning, afternoon])
    holed = read(BARS.filter(m.on(DAYS[9]), HOUR.is_in([10, 11, 17])))[0]
    assert_alike(told(concat, [read(BARS)[0], holed])[0], read(BARS)[0])


def test_an_unchecked_asset_does_not_undo_the_check_of_the_others():
    bars = scaled(BARS, of("AD") & since(DAYS[9]), 0.5)
    unchecked = read(bars.filter(of("D")), check_quality=False)[0]
    joined = concat([read(bars.filter(of("ABC")))[0], unchecked])
    assert np.isnan(joined.returns[9]).tolist() == [True, False, False, False]


@pytest.mark.slow
@pytest.mark.parametrize("obstacle", ["absent", "day dropped", "bad open"])
def test_a_rescaling_is_found_though_the_last_stored_day_does_not_show_it(tmp_path, obstacle):
    pytest.importorskip("zarr")
    stored = {
        "absent": BARS.filter(~(m.on(DAYS[19]) & of("A"))),
        "day dropped": BARS,
        "bad open": scaled(BARS, m.on(DAYS[19]) & of("A") & (HOUR == 10), 2.0, pl.col("open")),
    }[obstacle]
    read(stored.filter(~since(DAYS[20])), store=(store := tmp_path / "rc.zarr"))
    later = scaled(stored, of("A"), 0.9).filter(since(DAYS[18 if obstacle == "absent" else 19]))
    if obstacle == "day dropped":
        later = later.filter(~(m.on(DAYS[19]) & of("B")))
    first_day = DAYS[20 if obstacle == "absent" else 19]
    series, said = read(later, store=store, first_day=first_day, missing="auto")
    assert "the prices of A have been rescaled" in said
    assert_alike(series, read(stored)[0])


def test_a_corrected_open_is_no_rescaling():
    early = BARS.filter(pl.col("time") < m.at(DAYS[19], "17:00"))
    early = scaled(early, of("A") & m.on(DAYS[19]) & (HOUR == 10), 1.03, pl.col("open"))
    joined, said = told(concat, [read(early)[0], read(BARS, first_day=DAYS[18])[0]])
    assert "rescaled" not in said
    assert_alike(joined, read(BARS)[0])


def test_a_remembered_dividend_goes_once_the_vendor_has_allowed_for_it():
    raw = scaled(BARS, of("A") & since(DAYS[18]), 0.98)
    cash = 0.02 * BARS.filter(of("A"), m.on(DAYS[18]))["open"][0]
    early = read(raw, last_day=DAYS[19], adjustments=entries((DAYS[18], "A", 1, cash)))[0]
    joined = told(concat, [early, read(scaled(BARS, of("A"), 0.98), first_day=DAYS[15])[0]])[0]
    assert_alike(joined, read(BARS)[0])


def test_later_tables_add_to_those_remembered():
    bars = scaled(scaled(BARS, of("A") & since(DAYS[19]), 0.5), of("B") & since(DAYS[5]), 0.5)
    split, crash = (DAYS[19], "A", 2, 0.0), (DAYS[5], "B", 1, 0.0)
    early = read(bars, last_day=DAYS[19], adjustments=entries(split))[0]
    joined = concat([early, read(bars, first_day=DAYS[19], adjustments=entries(crash))[0]])
    assert_alike(joined, read(bars, adjustments=entries(split, crash))[0])
    assert np.isfinite(joined.returns[1:]).all()


def test_a_skipped_day_is_noted():
    days = [read(BARS.filter(m.on(day)))[0] for day in (DAYS[0], DAYS[2])]
    assert "1 weekday without prices" in concat(days).meta["notes"][-1]


@pytest.mark.slow
def test_a_run_that_renames_an_asset_renames_its_stored_days(tmp_path):
    pytest.importorskip("zarr")
    read(BARS, last_day=DAYS[19], store=(store := tmp_path / "rc.zarr"))
    series = read(BARS, first_day=DAYS[19], rename={"A": "AA"}, store=store)[0]
    assert_alike(series, read(BARS, rename={"A": "AA"})[0])


def test_an_asset_that_takes_anothers_name_does_not_take_its_dividends():
    early = read(BARS, last_day=DAYS[19], adjustments=entries((DAYS[5], "B", 1, 1.0)))[0]
    early = early.select(assets=["A"]).rename({"A": "B"})
    later = read(BARS.filter(of("A")), first_day=DAYS[20], rename={"A": "B"})[0]
    np.testing.assert_allclose(concat([early, later]).returns, h.closes(BARS)[:, :1], atol=1e-13)
