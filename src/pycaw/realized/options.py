"""The options of `realized_covariance`. Its keywords, its flags and `meta["settings"]` follow."""

import functools
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

from pycaw._utils.checks import MAX_GRID_POINTS, real_number, whole_number
from pycaw._utils.errors import InputError
from pycaw._utils.parallel import checked_client
from pycaw._utils.progress import Report
from pycaw._utils.settings import CHOOSING, ESTIMATING, MARKET_TIME, RUNNING, Check, setting
from pycaw._utils.types import StrPath
from pycaw.market.sessions import Market, find_calendar
from pycaw.market.time import Date, Duration, parse_day, parse_duration, parse_hours
from pycaw.realized.cleaning import Cleaning
from pycaw.realized.estimators import ESTIMATORS, CovarianceMeasure, EstimatorName
from pycaw.realized.grid import Grid
from pycaw.series.files import names_store
from pycaw.ticks.bars import BarLabel, BarOptions, Kind, RowKind
from pycaw.ticks.options import ReadOptions

MissingPolicy = Literal["drop-day", "drop-asset", "zero", "error", "keep", "auto"]
Sampling = Literal["grid", "refresh"]

_FEWEST_NEIGHBOURS, _USUAL_NEIGHBOURS, _MOST_NEIGHBOURS = 10, 60, 1_000_000
_FAR_DAYS = 10**7
_share = functools.partial(real_number, least=0, most=1)
_trim = functools.partial(parse_duration, least=0)


@dataclass(frozen=True)
class PassingCache:
    """A cache that only has to outlast a kill, so no time is spent on digests of its rows."""

    folder: Path

    def __fspath__(self) -> str:
        return os.fspath(self.folder)


def _parsable(parse: Callable[[str, object], object]) -> Check:
    """A check that leaves the value as it was given."""

    def check(name: str, value: object) -> object:
        parse(name, value)
        return value

    return check


def _step(name: str, value: object) -> int | None:
    return None if isinstance(value, str) and value == "auto" else parse_duration(name, value)


def _grids(name: str, value: object) -> tuple[object, ...]:
    given = value.split(",") if isinstance(value, str) else value
    if isinstance(given, Iterable) and (grids := tuple(given)):
        return grids
    raise InputError(f"{name} must be a list of steps, such as ['1s', '1min']; not {value!r}")


def _window(name: str, value: object) -> int:
    window = whole_number(name, value, 0, _MOST_NEIGHBOURS)
    if 0 < window < _FEWEST_NEIGHBOURS:
        raise InputError(f"{name} must be at least {_FEWEST_NEIGHBOURS}, or 0 for no filter")
    return window


def _store(name: str, value: Any) -> object:
    if not names_store(value):
        raise InputError(f"{name} must be a path that ends in .zarr, not {value!r}")
    return value


@dataclass(frozen=True, kw_only=True)
class InputOptions(ReadOptions):
    """All that it takes to get each day's clean prices."""

    hours: str | None = setting(
        MARKET_TIME,
        "HH:MM-HH:MM",
        "Trading hours; a comma marks a break, and 18:00-17:00 runs overnight. Default: each "
        "day's first price to its last.",
        _parsable(lambda _, value: parse_hours(value)),
    )
    calendar: str | None = setting(
        MARKET_TIME,
        "CODE",
        "An exchange's holidays, half days and breaks, as in XNYS.",
        lambda _, value: find_calendar(value).name,
    )
    trim: Duration | None = setting(
        MARKET_TIME, "TIME", "Cut this from each end of the session, as in 30min.", _parsable(_trim)
    )
    bars: BarLabel | None = setting(
        MARKET_TIME, get_args(BarLabel), "Which end of a bar its timestamp marks."
    )
    bar_length: Duration | None = setting(
        MARKET_TIME,
        "TIME",
        "The bars' length, if the timestamps do not show it.",
        _parsable(parse_duration),
    )
    kind: Kind | None = setting(
        MARKET_TIME, get_args(Kind), "What the rows are, if not what they seem."
    )
    first_day: Date | None = setting(
        CHOOSING, "DATE", "The first day, as in 2024-01-31.", _parsable(parse_day), flag="--from"
    )
    last_day: Date | None = setting(
        CHOOSING, "DATE", "The last day.", _parsable(parse_day), flag="--to"
    )
    missing: MissingPolicy = setting(
        CHOOSING,
        get_args(MissingPolicy),
        "For a day on which an asset has no price: auto drops such days if they are few, and "
        "otherwise keeps them with the asset absent.",
        default="auto",
    )
    max_missing: float | None = setting(
        CHOOSING, float, "Stop if more than this share of the days would be dropped.", _share
    )
    outlier_window: int | None = setting(
        ESTIMATING,
        int,
        "The outlier filter's neighbours; 0 turns it off. Default: 60 for trades.",
        _window,
    )
    outlier_slack: float = setting(
        ESTIMATING,
        float,
        "Its slack, in median price changes; 0 is the paper's rule.",
        functools.partial(real_number, least=0),
        default=2.0,
    )
    check_quality: bool = setting(
        CHOOSING,
        bool,
        "Leave out spikes and unfinished days, and name doubtful prices.",
        default=True,
    )
    cache: StrPath | None = setting(
        RUNNING, "DIR", "Keep each finished day here, and reuse it in later runs."
    )
    n_jobs: int | None = setting(RUNNING, int, "Cores to use. Default: all.", flag="--jobs -j")
    client: Any = setting(RUNNING, "", None, checked_client)
    progress: bool | Report = setting(RUNNING, "", None, default=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.calendar and self.tz is None:
            object.__setattr__(self, "tz", find_calendar(self.calendar).zone)
        if self.bars and self.kind not in (None, "bars"):
            raise InputError(f"bars={self.bars!r} does not go with kind={self.kind!r}")
        if self.bar_length is not None and self.kind == "trades":
            raise InputError("bar_length does not go with kind='trades'")
        if not self.days:
            raise InputError(f"first_day, {self.first_day}, is after last_day, {self.last_day}")

    def cleaning(self, market: Market, kind: RowKind) -> Cleaning:
        window = _USUAL_NEIGHBOURS if kind.kind == "trades" else 0
        return Cleaning(
            market,
            window if self.outlier_window is None else self.outlier_window,
            self.outlier_slack,
            (kind.length or 0) if kind.kind == "bars" else 0,
            kind.first_is_short,
            self.check_quality,
            self.check_quality and self.outlier_window != 0,
        )

    @property
    def keeps_cache(self) -> bool:
        """Whether later runs, with other files, will look for this one's days."""
        return self.cache is not None and not isinstance(self.cache, PassingCache)

    @functools.cached_property
    def reading(self) -> ReadOptions:
        """The readers' share, which pickles and has a stable repr."""
        return ReadOptions(**{name: getattr(self, name) for name in ReadOptions._described()})

    @functools.cached_property
    def days(self) -> range:
        """The chosen days, counted from 1970."""
        first = -_FAR_DAYS if self.first_day is None else parse_day("first_day", self.first_day)
        last = _FAR_DAYS if self.last_day is None else parse_day("last_day", self.last_day)
        return range(first, last + 1)

    @functools.cached_property
    def bar_options(self) -> BarOptions:
        length = None if self.bar_length is None else parse_duration("bar_length", self.bar_length)
        return BarOptions(self.kind, self.bars, length)

    def market(self, zone: str) -> Market:
        return Market(
            zone,
            None if self.hours is None else parse_hours(self.hours),
            None if self.calendar is None else find_calendar(self.calendar),
            0 if self.trim is None else _trim("trim", self.trim),
        )


@dataclass(frozen=True, kw_only=True)
class Options(InputOptions):
    """With those that say how a day's prices become a matrix, and where the series goes."""

    estimator: EstimatorName | None = setting(
        ESTIMATING, tuple(ESTIMATORS), "By default msrvm for trades and rv for bars."
    )
    grid: Duration = setting(
        ESTIMATING, "TIME", "The sampling step, as in 5min.", _parsable(_step), default="auto"
    )
    sampling: Sampling = setting(
        ESTIMATING,
        get_args(Sampling),
        "Sample on the grid, or whenever every asset has traded again.",
        default="grid",
    )
    threshold: float | None = setting(
        ESTIMATING,
        float,
        "Zero the covariances below this share of the day's largest entry. Default: 0.05 for "
        "msrvm, else 0.",
        _share,
    )
    debias: bool = setting(ESTIMATING, bool, "Undo the small-sample bias.", default=True)
    bandwidth: int | None = setting(
        ESTIMATING,
        int,
        "The estimator's number of scales or lags.",
        functools.partial(whole_number, least=1, most=MAX_GRID_POINTS),
    )
    adjustments: object = setting(
        ESTIMATING, "FILE", "A table of splits and dividends, for the returns overnight."
    )
    store: StrPath | None = setting(RUNNING, "", None, _store)
    overwrite: bool = setting(RUNNING, bool, None, default=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        estimator = ESTIMATORS[self.estimator or "msrvm"]
        if self.sampling == "refresh" and estimator.on_grid is None:
            raise InputError(f"{self.estimator} uses every tick, and takes no refresh sampling")
        if self.step and (self.sampling == "refresh" or estimator.on_grid is None):
            raise InputError(
                "Hayashi-Yoshida and refresh sampling use the ticks' times, not a grid"
            )

    def measure(self, kind: RowKind, for_trades: EstimatorName) -> CovarianceMeasure:
        """`for_trades` is the estimator for trades, unless the options name one."""
        name = self.estimator or (for_trades if kind.kind == "trades" else "rv")
        estimator = ESTIMATORS[name]
        if self.bandwidth is not None and not estimator.noise_robust:
            raise InputError(f"the estimator {name} takes no bandwidth")
        refresh, noise_robust = self.sampling == "refresh", estimator.noise_robust
        grid = Grid.choose(kind, step=self.step, refresh=refresh, noise_robust=noise_robust)
        return CovarianceMeasure(
            name,
            None if estimator.on_grid is None else grid,
            grid.coarse(kind),
            estimator.threshold if self.threshold is None else self.threshold,
            self.debias,
            self.bandwidth,
        )

    @property
    def step(self) -> int | None:
        """None for the automatic grid."""
        return _step("grid", self.grid)


@dataclass(frozen=True, kw_only=True)
class SignatureOptions(InputOptions):
    """The options of `volatility_signature`."""

    grids: Iterable[Duration] | None = setting(ESTIMATING, "", None, _grids)

    @property
    def steps(self) -> tuple[int, ...] | None:
        """The distinct steps, shortest first; None for the default ones."""
        if self.grids is None:
            return None
        return tuple(sorted({parse_duration("a grid", grid) for grid in self.grids}))
