from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pycaw._utils.types import BoolArray, FloatArray, IntArray

def cpu_has_avx2() -> bool: ...
def cpu_has_avx512() -> bool: ...
def capsules() -> dict[str, object]: ...

# Files and columns
def count_bytes(text: NDArray[np.uint8], separator: int, /) -> list[int]: ...
def join_bodies(
    texts: Sequence[bytes | str], header: bytes, separator: int, most: int, /
) -> tuple[bytes, list[list[int]]] | None: ...
def read_packed_rows(spilled: Sequence[tuple[str, int, int]], /) -> tuple[_Words, int]: ...
def join_times(
    parts: Sequence[IntArray], unit: int, earliest: int, latest: int, /
) -> tuple[IntArray, int, int, bool]: ...
def number_distinct(values: IntArray, /) -> tuple[list[int], NDArray[np.uint32]] | None: ...
def subtract_by_day(times: IntArray, midnight: int, offsets: IntArray, /) -> IntArray | None: ...

# Cleaning and sampling
def merge_stamps(times: IntArray, prices: FloatArray, /) -> tuple[IntArray, FloatArray]: ...
def find_outliers(prices: FloatArray, window: int, slack: float | None, /) -> BoolArray: ...
def clean_trades(
    times: IntArray, prices: FloatArray, window: int, slack_multiple: float, /
) -> tuple[IntArray, FloatArray, int, int, int]: ...

_Codes = NDArray[np.uint32]
_Timetable = tuple[IntArray, IntArray, IntArray, BoolArray, int]
_LooseRows = tuple[IntArray, IntArray, FloatArray, FloatArray | None]
_AssetArrays = tuple[Sequence[IntArray], Sequence[FloatArray], int, int]
_CleanDay = tuple[IntArray, IntArray, FloatArray]
_Words = NDArray[np.uint64]
_Piece = tuple[IntArray, IntArray, _LooseRows | tuple[IntArray, _AssetArrays] | _Words]

def measure_spacing(
    times: IntArray,
    assets: _Codes | None,
    n_assets: int,
    timetable: _Timetable,
    most_timestamps: int,
    most_times_of_day: int,
    /,
) -> tuple[IntArray, IntArray, IntArray]: ...
def group_rows(
    times: IntArray,
    prices: FloatArray,
    opens: FloatArray | None,
    assets: _Codes | None,
    marks: NDArray[np.uint8] | None,
    n_assets: int,
    timetable: _Timetable,
    /,
) -> tuple[IntArray, IntArray, IntArray, IntArray, FloatArray, FloatArray | None]: ...
def group_arrays(
    arrays: _AssetArrays, timetable: _Timetable, /
) -> tuple[IntArray, IntArray, IntArray] | None: ...
def pack_rows(sizes: IntArray, rows: _LooseRows, /) -> tuple[_Words, IntArray]: ...
def clean_asset_days(
    pieces: Sequence[_Piece],
    openings: IntArray,
    window: int,
    slack_multiple: float,
    bar_length: int,
    first_bar_is_short: bool,
    checks_quality: bool,
    drops_spikes: bool,
    /,
) -> tuple[IntArray, IntArray, FloatArray, IntArray, FloatArray]: ...
def sample_day(day: _CleanDay, grid: IntArray, /) -> FloatArray: ...
def sample_returns(days: Sequence[tuple[_CleanDay, IntArray]], /) -> list[FloatArray]: ...
def previous_tick(times: IntArray, prices: FloatArray, grid: IntArray, /) -> FloatArray: ...
def sample_log_prices(
    times: Sequence[IntArray], prices: Sequence[FloatArray], grid: IntArray, /
) -> FloatArray: ...
def refresh_times(times: Sequence[IntArray], /) -> IntArray: ...
def moving_quantiles(
    values: NDArray[np.float32], window: int, share: float
) -> NDArray[np.float32]: ...

# Estimators
def rv(log_prices: FloatArray, /) -> FloatArray: ...
def msrvm(log_prices: FloatArray, n_scales: int | None, debias: bool, /) -> FloatArray: ...
def subsampled_rv(log_prices: FloatArray, step: int | None, debias: bool, /) -> FloatArray: ...
def two_scale(log_prices: FloatArray, scale: int | None, debias: bool, /) -> FloatArray: ...
def preaveraging(log_prices: FloatArray, window: int | None, debias: bool, /) -> FloatArray: ...
def realized_kernel(log_prices: FloatArray, bandwidth: int | None, /) -> FloatArray: ...
def bipower(log_prices: FloatArray, debias: bool, /) -> FloatArray: ...
def truncated(
    log_prices: FloatArray, window: int | None, multiple: float, debias: bool, /
) -> FloatArray: ...
def semicovariance(log_prices: FloatArray, signs: str, /) -> FloatArray: ...
def hayashi_yoshida(
    times: Sequence[IntArray], log_prices: Sequence[FloatArray], /
) -> FloatArray: ...

# Models
def positive_definite(matrices: FloatArray, margin: float, /) -> BoolArray: ...
def project(matrices: FloatArray, loadings: FloatArray, /) -> FloatArray: ...
def running_totals(start: FloatArray, terms: FloatArray, /) -> FloatArray: ...
def mapped_products(
    rows: FloatArray, start: FloatArray, n_known: int, windows: IntArray, maps: FloatArray, /
) -> FloatArray: ...
def discounted_sums(values: FloatArray, windows: IntArray, decay: float, /) -> FloatArray: ...
def mean_exponentials(
    terms: FloatArray, windows: IntArray, weights: FloatArray, /
) -> FloatArray: ...
def refit_caw(
    matrices: FloatArray,
    loadings: FloatArray | None,
    windows: IntArray,
    starts: Sequence[tuple[FloatArray, FloatArray | None]],
    p: int,
    q: int,
    form: int,
    intercept: int,
    horizon: int,
    tolerance: float,
    converged: float,
    most_steps: int,
    same_loss: float,
    near_loss: float,
    vanished: float,
    margin: float,
    /,
) -> tuple[FloatArray, FloatArray, FloatArray]: ...

# Blend
def advance_averages(
    decays: FloatArray,
    means: FloatArray,
    mass: FloatArray,
    values: FloatArray,
    leaving: FloatArray | None,
    age: int,
    every_day: bool,
    /,
) -> tuple[FloatArray, FloatArray]: ...
def best_weights(errors: FloatArray, prior: FloatArray, strengths: FloatArray, /) -> FloatArray: ...
def hedge_matrices(
    matrices: FloatArray,
    scale: FloatArray,
    hedges: FloatArray,
    betas: FloatArray,
    diagonals: FloatArray,
    /,
) -> FloatArray: ...
def blend_correlations(
    means: FloatArray, weights: FloatArray, /
) -> tuple[FloatArray, FloatArray]: ...
def error_products(days: FloatArray, means: FloatArray, forecasts: FloatArray, /) -> FloatArray: ...
def sum_intraday(
    days: Sequence[FloatArray], weights: FloatArray, per_variance: FloatArray, /
) -> tuple[FloatArray, FloatArray]: ...
def robust_residuals(
    days: Sequence[FloatArray],
    scale: FloatArray,
    market: FloatArray,
    hedged_betas: FloatArray,
    variances: FloatArray,
    targets: FloatArray,
    interval_weights: FloatArray,
    limit: float,
    /,
) -> FloatArray: ...

class CawLikelihood:
    def __init__(
        self,
        matrices: FloatArray,
        p: int,
        q: int,
        form: int,
        intercept: int,
        target: FloatArray | None,
        /,
    ) -> None: ...
    def loglik(self, theta: FloatArray, /) -> tuple[float, FloatArray]: ...
    def loss(self, coefficients: FloatArray, /) -> tuple[float, FloatArray]: ...
    def filter(self, coefficients: FloatArray, first: int, /) -> FloatArray: ...
    def matrices(self) -> FloatArray: ...
    def search(
        self,
        starts: Sequence[tuple[FloatArray, FloatArray | None]],
        tolerance: float,
        most_steps: int,
        n_threads: int,
        /,
    ) -> list[tuple[float, FloatArray, FloatArray | None, float, int, int]]: ...
    def mean_loglik(self, nu: float, loss: float, /) -> float: ...
    def best_nu(self, loss: float, /) -> float: ...
