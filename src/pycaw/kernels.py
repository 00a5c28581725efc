"""The C++ kernels, on NumPy arrays.

All release the GIL, and none copies or changes contiguous float64 input. Times are int64 in any
one unit, or datetime64. `log_prices` is (n, d): a row a time, a column an asset.
"""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from pycaw._utils.caw_shape import CawShape, Form, Initial, Intercept, checked_shape
from pycaw._utils.checks import (
    MAX_ASSETS,
    check_memory,
    float_array,
    one_of,
    real_number,
    true_or_false,
    whole_number,
)
from pycaw._utils.errors import InputError
from pycaw._utils.linalg import finite_and_symmetric, is_positive_definite
from pycaw._utils.native import VECTOR_PATH, core
from pycaw._utils.types import BoolArray, FloatArray, IntArray

__all__ = [
    "CawLikelihood",
    "bipower",
    "find_outliers",
    "hayashi_yoshida",
    "merge_stamps",
    "msrvm",
    "preaveraging",
    "previous_tick",
    "realized_kernel",
    "refresh_times",
    "rv",
    "sample_log_prices",
    "semicovariance",
    "subsampled_rv",
    "truncated",
    "two_scale",
    "vector_path",
]

_MAX_INT64 = 2**63 - 1


def vector_path() -> str:
    """The instruction set that the kernels use.

    It is the widest that the processor has, unless PYCAW_VECTOR_PATH names another at the import.

    Returns
    -------
    str
        "avx512", "avx2" or "portable".

    Examples
    --------
    >>> pycaw.kernels.vector_path() in ("avx512", "avx2", "portable")
    True
    """
    return VECTOR_PATH


def merge_stamps(times: ArrayLike, prices: ArrayLike) -> tuple[IntArray, FloatArray]:
    """Merges one asset's trades that share a timestamp.

    Parameters
    ----------
    times : array_like of shape (n,)
        Sorted timestamps.
    prices : array_like of shape (n,)
        The price at each.

    Returns
    -------
    times : ndarray of int64
        The distinct timestamps.
    prices : ndarray
        The median of the prices at each.

    Examples
    --------
    >>> pycaw.kernels.merge_stamps([1, 1, 2], [10, 12, 13])
    (array([1, 2]), array([11., 13.]))
    """
    return core.merge_stamps(_times(times)[0], float_array("prices", prices))


def find_outliers(prices: ArrayLike, *, window: int = 60, slack: float | None = None) -> BoolArray:
    """Marks prices over 3 standard deviations, plus a slack, from their neighbours' mean.

    Parameters
    ----------
    prices : array_like of shape (n,)
        One asset's prices, in order of time.
    window : int, default 60
        The number of neighbours. With fewer than 10, nothing is marked.
    slack : float, optional
        By default twice the median non-zero absolute price change; the paper's is 0.

    Returns
    -------
    ndarray of bool
        True for an outlier.

    References
    ----------
    Brownlees and Gallo (2006), "Financial econometric analysis at ultra-high frequency: data
    handling concerns", Computational Statistics & Data Analysis 51.

    Examples
    --------
    >>> pycaw.kernels.find_outliers([10, 10.01] * 10 + [15] + [10, 10.01] * 10).nonzero()
    (array([20]),)
    """
    window = whole_number("window", window, 0, _MAX_INT64)
    slack = None if slack is None else real_number("slack", slack, 0)
    return core.find_outliers(float_array("prices", prices), window, slack)


def previous_tick(times: ArrayLike, prices: ArrayLike, grid: ArrayLike) -> FloatArray:
    """One asset's last price at or before each grid point, or its first price before that.

    Parameters
    ----------
    times, prices : array_like of shape (m,)
        Sorted timestamps, and the price at each.
    grid : array_like of shape (n,)
        Sorted times to sample at.

    Returns
    -------
    ndarray of shape (n,)
        The prices on the grid.

    Examples
    --------
    >>> pycaw.kernels.previous_tick([1, 5], [10, 11], [0, 4, 8])
    array([10., 10., 11.])
    """
    timestamps, points = _times(times, grid)
    return core.previous_tick(timestamps, float_array("prices", prices), points)


def refresh_times(times: Iterable[ArrayLike]) -> IntArray:
    """The times by which every asset has traded again.

    Parameters
    ----------
    times : list of array_like
        Each asset's sorted timestamps.

    Returns
    -------
    ndarray of int64
        A grid for `sample_log_prices`.

    References
    ----------
    Barndorff-Nielsen, Hansen, Lunde and Shephard (2011), "Multivariate realised kernels", Journal
    of Econometrics 162(2).

    Examples
    --------
    >>> pycaw.kernels.refresh_times([[1, 2, 3, 7], [2, 6, 7]])
    array([2, 6, 7])
    """
    return core.refresh_times(_times(*_assets("times", times)))


def sample_log_prices(
    times: Iterable[ArrayLike], prices: Iterable[ArrayLike], grid: ArrayLike
) -> FloatArray:
    """Many assets' log prices on one grid, which is the estimators' input.

    Parameters
    ----------
    times, prices : list of array_like
        Each asset's sorted timestamps, and its prices.
    grid : array_like of shape (n,)
        Sorted times to sample at.

    Returns
    -------
    ndarray of shape (n, d)
        A column is the logarithm of `previous_tick`, less its first value.

    Examples
    --------
    >>> pycaw.kernels.sample_log_prices([[1, 5], [2]], [[100, 101], [7]], [4, 8]).round(2)
    array([[0.  , 0.  ],
           [0.01, 0.  ]])
    """
    *timestamps, points = _times(*_assets("times", times), grid)
    check_memory("the log prices", 8 * points.size * len(timestamps))
    values = [float_array("prices", own) for own in _assets("prices", prices)]
    return core.sample_log_prices(timestamps, values, points)


def rv(log_prices: ArrayLike) -> FloatArray:
    """Realized covariance: the sum of the outer products of returns.

    Parameters
    ----------
    log_prices : array_like of shape (n, d)
        A row for each point of the grid.

    Returns
    -------
    ndarray of shape (d, d)
        The day's covariance matrix, which is semidefinite.

    Examples
    --------
    >>> pycaw.kernels.rv([[0, 0], [1, 2], [4, 1]])
    array([[10., -1.],
           [-1.,  5.]])
    """
    return core.rv(_log_prices(log_prices))


def msrvm(log_prices: ArrayLike, n_scales: int | None = None, debias: bool = True) -> FloatArray:
    """The multi-scale estimator, without a threshold.

    Parameters
    ----------
    log_prices : array_like of shape (n, d)
        A row for each point of the grid.
    n_scales : int, optional
        By default floor(sqrt(n)).
    debias : bool, default True
        False gives the published estimator, whose mean is below the truth on coarse grids.

    Returns
    -------
    ndarray of shape (d, d)
        The day's covariance matrix, which may be indefinite.

    References
    ----------
    Zhang (2006), "Efficient estimation of stochastic volatility using noisy observations: a
    multi-scale approach", Bernoulli 12(6). The form for matrices is Tao, Wang and Chen's (2013).

    Examples
    --------
    >>> log_prices = np.random.default_rng(0).normal(0, 0.01, (10_001, 1)).cumsum(axis=0)
    >>> pycaw.kernels.msrvm(log_prices).round()
    array([[1.]])
    """
    return core.msrvm(
        _log_prices(log_prices), _lags("n_scales", n_scales), true_or_false("debias", debias)
    )


def subsampled_rv(
    log_prices: ArrayLike, *, step: int | None = None, debias: bool = True
) -> FloatArray:
    """The mean of `rv` over the grids of every `step`-th price.

    Parameters
    ----------
    log_prices : array_like of shape (n, d)
        A row for each point of the grid.
    step : int, optional
        By default that which leaves 78 returns on each grid.
    debias : bool, default True
        Whether to undo the small-sample bias.

    Returns
    -------
    ndarray of shape (d, d)
        The day's covariance matrix, which is semidefinite.

    References
    ----------
    Zhang, Mykland and Ait-Sahalia (2005), "A tale of two time scales", Journal of the American
    Statistical Association 100(472).

    Examples
    --------
    >>> log_prices = np.random.default_rng(0).normal(0, 0.01, (10_001, 1)).cumsum(axis=0)
    >>> pycaw.kernels.subsampled_rv(log_prices).round()
    array([[1.]])
    """
    return core.subsampled_rv(
        _log_prices(log_prices), _lags("step", step), true_or_false("debias", debias)
    )


def two_scale(
    log_prices: ArrayLike, *, scale: int | None = None, debias: bool = True
) -> FloatArray:
    """Subsampled `rv` at a slow scale, less the noise that `rv` finds.

    Parameters
    ----------
    log_prices : array_like of shape (n, d)
        A row for each point of the grid.
    scale : int, optional
        The slow scale, in steps of the grid; by default n^(2/3).
    debias : bool, default True
        Whether to undo the small-sample bias.

    Returns
    -------
    ndarray of shape (d, d)
        The day's covariance matrix, which may be indefinite.

    References
    ----------
    Zhang, Mykland and Ait-Sahalia (2005), "A tale of two time scales", Journal of the American
    Statistical Association 100(472).

    Examples
    --------
    >>> log_prices = np.random.default_rng(0).normal(0, 0.01, (10_001, 1)).cumsum(axis=0)
    >>> pycaw.kernels.two_scale(log_prices).round()
    array([[1.]])
    """
    return core.two_scale(
        _log_prices(log_prices), _lags("scale", scale), true_or_false("debias", debias)
    )


def preaveraging(
    log_prices: ArrayLike, *, window: int | None = None, debias: bool = True
) -> FloatArray:
    """The pre-averaging estimator, corrected for noise.

    Parameters
    ----------
    log_prices : array_like of shape (n, d)
        A row for each point of the grid.
    window : int, optional
        The returns in each average; by default 0.8 sqrt(n - 1).
    debias : bool, default True
        Whether to undo the small-sample bias.

    Returns
    -------
    ndarray of shape (d, d)
        The day's covariance matrix, which may be indefinite.

    References
    ----------
    Christensen, Kinnebrock and Podolskij (2010), "Pre-averaging estimators of the ex-post
    covariance matrix in noisy diffusion models with non-synchronous data", Journal of
    Econometrics 159(1).

    Examples
    --------
    >>> log_prices = np.random.default_rng(0).normal(0, 0.01, (10_001, 1)).cumsum(axis=0)
    >>> pycaw.kernels.preaveraging(log_prices).round()
    array([[1.]])
    """
    return core.preaveraging(
        _log_prices(log_prices), _lags("window", window), true_or_false("debias", debias)
    )


def realized_kernel(log_prices: ArrayLike, *, bandwidth: int | None = None) -> FloatArray:
    """The realized kernel, with Parzen's weights.

    Parameters
    ----------
    log_prices : array_like of shape (n, d)
        A row for each point of the grid.
    bandwidth : int, optional
        The number of lags. By default it grows with the noise.

    Returns
    -------
    ndarray of shape (d, d)
        The day's covariance matrix, which is semidefinite.

    References
    ----------
    Barndorff-Nielsen, Hansen, Lunde and Shephard (2011), "Multivariate realised kernels", Journal
    of Econometrics 162(2).

    Examples
    --------
    >>> log_prices = np.random.default_rng(0).normal(0, 0.01, (10_001, 1)).cumsum(axis=0)
    >>> pycaw.kernels.realized_kernel(log_prices).round()
    array([[1.]])
    """
    return core.realized_kernel(_log_prices(log_prices), _lags("bandwidth", bandwidth))


def bipower(log_prices: ArrayLike, *, debias: bool = True) -> FloatArray:
    """Bipower covariance, which jumps move less and less as the grid gets finer.

    With P(x) the sum of `|x[k] x[k-1]|` over the day's returns, an entry is
    pi/8 (P(r_i + r_j) - P(r_i - r_j)). It may be indefinite, and unmoved prices pull it down.

    Parameters
    ----------
    log_prices : array_like of shape (n, d)
        At least 3 rows.
    debias : bool, default True
        Whether to multiply by (n - 1) / (n - 2), since there is one product fewer than returns.

    Returns
    -------
    ndarray of shape (d, d)
        An estimate of the covariance without jumps.

    References
    ----------
    Barndorff-Nielsen and Shephard (2004), "Measuring the impact of jumps in multivariate price
    processes using bipower covariation".

    Examples
    --------
    >>> from pycaw import kernels
    >>> kernels.bipower([[0], [1], [3]], debias=False).round(2)
    array([[3.14]])
    """
    return core.bipower(_log_prices(log_prices), true_or_false("debias", debias))


def truncated(
    log_prices: ArrayLike, *, window: int | None = None, multiple: float = 4.0, debias: bool = True
) -> FloatArray:
    """`rv` without the returns beyond a threshold that follows the time of day.

    Each asset's threshold is a multiple of its standard deviation at that time, which comes from
    the mean size of its non-zero returns just before and after. The result is semidefinite.

    Parameters
    ----------
    log_prices : array_like of shape (n, d)
        At least 2 rows.
    window : int, optional
        The returns on each side that set the threshold: sqrt(n - 1) by default, and at least 8.
        Where the open or the close cuts the window short, the threshold rises in proportion. A
        return with fewer than 4 non-zero neighbours is always kept.
    multiple : float, default 4
        The threshold in standard deviations.
    debias : bool, default True
        Whether to make up for the tails of normal returns, which are cut off too.

    Returns
    -------
    ndarray of shape (d, d)
        An estimate of the covariance without jumps.

    References
    ----------
    Mancini and Gobbi (2012), "Identifying the Brownian covariation from the co-jumps given
    discrete observations", Econometric Theory 28.

    Examples
    --------
    >>> import numpy as np
    >>> from pycaw import kernels
    >>> log_prices = np.arange(41.0) % 2 + 50 * (np.arange(41) > 20)
    >>> kernels.truncated(log_prices[:, None], debias=False)
    array([[39.]])
    """
    return core.truncated(
        _log_prices(log_prices),
        _lags("window", window),
        real_number("multiple", multiple, 1, 1e6),
        true_or_false("debias", debias),
    )


def semicovariance(
    log_prices: ArrayLike, signs: Literal["positive", "negative", "mixed"]
) -> FloatArray:
    """The part of `rv` that comes from returns of the given signs. The three parts sum to `rv`.

    Parameters
    ----------
    log_prices : array_like of shape (n, d)
        At least 2 rows.
    signs : {"positive", "negative", "mixed"}
        Both assets rise, both fall, or one does each.

    Returns
    -------
    ndarray of shape (d, d)
        Semidefinite for the first two. The mixed part has a zero diagonal and no positive entry.

    References
    ----------
    Bollerslev, Li, Patton and Quaedvlieg (2020), "Realized semicovariances", Econometrica 88.

    Examples
    --------
    >>> from pycaw import kernels
    >>> kernels.semicovariance([[0, 0], [1, 2], [4, 1]], "positive")
    array([[10.,  2.],
           [ 2.,  4.]])
    """
    signs_known = one_of("signs", signs, ("positive", "negative", "mixed"))
    return core.semicovariance(_log_prices(log_prices), signs_known)


def hayashi_yoshida(times: Iterable[ArrayLike], log_prices: Iterable[ArrayLike]) -> FloatArray:
    """The sum of the products of returns whose intervals overlap. It needs no grid.

    Parameters
    ----------
    times, log_prices : list of array_like
        Each asset's sorted timestamps, and its log prices.

    Returns
    -------
    ndarray of shape (d, d)
        The day's covariance matrix, which may be indefinite.

    References
    ----------
    Hayashi and Yoshida (2005), "On covariance estimation of non-synchronously observed diffusion
    processes", Bernoulli 11.

    Examples
    --------
    >>> pycaw.kernels.hayashi_yoshida([[0, 2], [1, 3]], [[0, 2], [0, 3]])
    array([[4., 6.],
           [6., 9.]])
    """
    prices = [float_array("log_prices", own) for own in _assets("log_prices", log_prices)]
    check_memory("the matrix", 16 * len(prices) ** 2)
    return core.hayashi_yoshida(_times(*_assets("times", times)), prices)


class CawLikelihood:
    """The mean log-likelihood of a CAW(p, q) on (T, r, r) positive definite `matrices`.

    Calling it with `theta = (nu, C, B_1 .. B_p, A_1 .. A_q)` gives the value and the gradient.
    Each matrix contributes one number (scalar), its diagonal, or its rows in turn (full; for C, the
    lower triangle). A targeted intercept has no C, and an asymmetric model ends with a G for each
    A. Where nu <= r - 1 or some S(t) is not positive definite, the value is minus infinity and the
    gradient NaN.

    It keeps the data in a layout of its own, made once. Threads may share it.

    Parameters
    ----------
    matrices : array_like of shape (T, r, r)
        The days.
    p, q : int, default 1
        Lags of S, and of the data.
    form : {"diagonal", "scalar", "full"}, default "diagonal"
        The shape of each A and B.
    intercept : {"diagonal", "full", "target"}, default "diagonal"
        The shape of C, or "target" to make the sample mean the long-run mean.
    asymmetric : bool, default False
        Whether falls have coefficients of their own, as in `pycaw.CAW`.
    components : sequence of int, optional
        Numbers of days, whose means take the place of the lags of the data.
    initial : {"first", "mean"}, default "first"
        Whether S starts at the first days' own matrices, or at the sample mean.
    returns : array_like of shape (T, r), optional
        For an asymmetric model, which reads only their signs. NaN where unknown.

    References
    ----------
    Shen, Yao and Li, "Forecasting High-Dimensional Realized Volatility Matrices Using A Factor
    Model", equation 11.

    Examples
    --------
    >>> truth = pycaw.simulate.factor_caw(5, 100)
    >>> value, gradient = pycaw.kernels.CawLikelihood(truth.factors)(truth.params)
    >>> gradient.shape
    (10,)
    """

    def __init__(
        self,
        matrices: ArrayLike,
        p: int = 1,
        q: int = 1,
        *,
        form: Form = "diagonal",
        intercept: Intercept = "diagonal",
        asymmetric: bool = False,
        components: Sequence[int] | None = None,
        initial: Initial = "first",
        returns: ArrayLike | None = None,
    ) -> None:
        array = float_array("matrices", matrices)
        if array.ndim != 3 or array.shape[1] != array.shape[2] or array.size == 0:
            raise InputError(f"matrices must have the shape (days, r, r), not {array.shape}")
        array = finite_and_symmetric(array, lambda t, i, j: f"({i}, {j}) of day {t}")
        if not (definite := is_positive_definite(array)).all():
            raise InputError(
                f"the matrix of day {definite.argmin()} is not positive definite; the models "
                "repair such days, and so does CovarianceSeries.clip_eigenvalues"
            )
        self._shape = checked_shape(
            array.shape[1], p, q, form, intercept, initial, asymmetric, components
        )
        self._returns = None if returns is None else float_array("returns", returns).copy()
        if self._shape.asymmetric != (self._returns is not None):
            raise InputError("asymmetric=True needs returns, and no other model takes them")
        if self._returns is not None and self._returns.shape != array.shape[:2]:
            raise InputError(
                f"returns must have the shape {array.shape[:2]}, not {self._returns.shape}"
            )
        self._kernel = self._shape.kernel(array, self._returns)

    @property
    def n_params(self) -> int:
        """The length of theta."""
        return 1 + self._shape.n_coefficients

    def __call__(self, theta: ArrayLike) -> tuple[float, FloatArray]:
        return self._kernel.loglik(float_array("theta", theta))

    def __getstate__(self) -> tuple[CawShape, FloatArray, FloatArray | None]:
        return self._shape, self._kernel.matrices(), self._returns

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        # What pycaw 0.2 pickled has no returns.
        self._shape, matrices, self._returns = (*state, None)[:3]
        self._kernel = self._shape.kernel(matrices, self._returns)


def _lags(name: str, value: int | None) -> int | None:
    return None if value is None else whole_number(name, value, 1, _MAX_INT64)


def _assets(name: str, arrays: Iterable[ArrayLike]) -> list[ArrayLike]:
    if not np.iterable(arrays):
        raise InputError(f"{name} must be a list with an array for each asset")
    assets = list(arrays)
    whole_number("the number of assets", len(assets), 1, MAX_ASSETS)
    return assets


def _log_prices(log_prices: ArrayLike) -> FloatArray:
    array = float_array("log_prices", log_prices)
    if array.ndim != 2:
        raise InputError(f"log_prices must have the shape (times, assets), not {array.shape}")
    whole_number("the number of assets (the columns of log_prices)", array.shape[1], 1, MAX_ASSETS)
    return array


def _times(*given: ArrayLike) -> list[IntArray]:
    """As int64. Datetimes become nanoseconds, so that arrays in different units compare."""
    try:
        arrays = [np.asarray(times) for times in given]
    except ValueError as error:
        raise InputError(f"times must be arrays: {error}") from None
    if len({array.dtype.kind == "M" for array in arrays}) > 1:
        raise InputError("times must be all datetime64 or all integers, whose unit is not known")
    return [_as_int64(array) for array in arrays]


def _as_int64(times: np.ndarray[Any, Any]) -> IntArray:
    if times.dtype.kind == "M":
        if np.isnat(times).any():
            raise InputError("times must not hold NaT")
        if times.dtype != "datetime64[ns]":
            years = times.astype("datetime64[Y]").view(np.int64) + 1970
            if ((years < 1678) | (years > 2261)).any():
                raise InputError("times must lie in the years 1678 to 2261")
        return times.astype("datetime64[ns]", copy=False).view(np.int64)
    if times.size and times.dtype.kind not in "iu":
        raise InputError(
            f"times must be integers or datetime64, not {times.dtype}; floats lose nanoseconds"
        )
    if times.dtype.kind == "u" and (times > _MAX_INT64).any():
        raise InputError("times must fit in int64")
    return times.astype(np.int64, copy=False) if times.size else np.empty(times.shape, np.int64)
