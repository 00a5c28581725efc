"""What a careful user would write without pycaw."""

import functools
import math
from collections.abc import Callable

import numba
import numpy as np
from scipy import optimize, signal, special


class NumpyCaw:
    """The diagonal CAW's loss and its analytic gradient, with no Python loop over days."""

    def __init__(self, x: np.ndarray, p: int, q: int) -> None:
        self.x, self.p, self.q, self.r = x, p, q, x.shape[1]
        self.rows, self.columns = np.tril_indices(self.r)
        self.entries = np.ascontiguousarray(x[:, self.rows, self.columns].T)
        position = np.zeros((self.r, self.r), int)
        position[self.rows, self.columns] = np.arange(len(self.rows))
        self.position = np.maximum(position, position.T)

    def loss(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        """The mean of ln|S| + tr(S^-1 X), which leaves the last S in `self.last`."""
        p, x, first, n = self.p, self.entries, max(self.p, self.q), len(self.x)
        c, lags = coefficients[: self.r], coefficients[self.r :].reshape(-1, self.r)
        weights = lags[:, self.rows] * lags[:, self.columns]
        poles = np.vstack([np.ones(len(x)), -weights[:p]]).T
        drive = np.diag(c * c)[self.rows, self.columns, None]
        for j, weight in enumerate(weights[p:], 1):
            drive = drive + weight[:, None] * x[:, first - j : -j]
        # The days before the recursion enter as part of its first inputs.
        for i, weight in enumerate(weights[:p], 1):
            drive[:, :i] += weight[:, None] * x[:, first - i : first]
        means = np.hstack([x[:, :first], _filtered(drive, poles)])
        s = means.T[:, self.position]
        try:
            log_det = 2 * np.log(np.linalg.cholesky(s).diagonal(0, 1, 2)).sum()
        except np.linalg.LinAlgError:
            return math.inf, np.zeros_like(coefficients)
        inverse, self.last = np.linalg.inv(s), s[-1]
        by_day = (inverse - inverse @ self.x @ inverse)[: first - 1 : -1, self.rows, self.columns]
        adjoint = _filtered(by_day.T.copy(), poles)[:, ::-1]
        lagged = [means[:, first - i : -i] for i in range(1, p + 1)]
        lagged += [x[:, first - j : -j] for j in range(1, self.q + 1)]
        gradient = [c * adjoint.sum(axis=1)[self.position.diagonal()]]
        for days, lag in zip(lagged, lags, strict=True):
            gradient.append(np.einsum("et,et->e", adjoint, days)[self.position] @ lag)
        return (log_det + np.vdot(inverse, self.x)) / n, 2 / n * np.concatenate(gradient)

    def descend(
        self, start: np.ndarray, tolerance: float, inverse_hessian: np.ndarray | None = None
    ) -> optimize.OptimizeResult:
        options = {"gtol": tolerance}
        if inverse_hessian is not None:
            options["hess_inv0"] = (inverse_hessian + inverse_hessian.T) / 2
        with np.errstate(all="ignore"):
            return optimize.minimize(self.loss, start, jac=True, method="BFGS", options=options)

    def mean_loglik(self, loss: float, nu: float | None = None) -> float:
        """Of coefficients with this loss; by default at the best nu."""
        r, log_det, halves = self.r, np.linalg.slogdet(self.x)[1].mean(), np.arange(self.r) / 2
        nu = nu or optimize.brentq(
            lambda nu: (
                np.sum(np.log(nu / 2) - special.digamma(nu / 2 - halves)) - loss + log_det + r
            ),
            r - 1 + 1e-9,
            1e7,
        )
        constant = nu / 2 * r * math.log(nu / 2) - special.multigammaln(nu / 2, r)
        return constant - nu / 2 * loss + (nu - r - 1) / 2 * log_det


def _filtered(rows: np.ndarray, poles: np.ndarray) -> np.ndarray:
    if poles.shape[1] > 1:
        for row, pole in zip(rows, poles, strict=True):
            row[:] = signal.lfilter([1.0], pole, row)
    return rows


class NumbaCaw(NumpyCaw):
    """The same in compiled loops."""

    def __init__(self, x: np.ndarray, p: int, q: int) -> None:
        self.x, self.p, self.q, self.r = x, p, q, x.shape[1]

    def loss(self, coefficients: np.ndarray) -> tuple[float, np.ndarray]:
        loss, gradient, self.last = _numba_loss(self.r)(self.x, coefficients, self.p, self.q)
        return loss, gradient


@functools.cache
def _numba_loss(r: int) -> Callable:
    """Compiled for one size, so that the small loops unroll."""

    @numba.njit(fastmath={"contract", "reassoc", "arcp"}, error_model="numpy")
    def loss(x: np.ndarray, coefficients: np.ndarray, p: int, q: int) -> tuple:
        n, first, lags = len(x), max(p, q), coefficients[r:].reshape(p + q, r)
        s, adjoint = x.copy(), np.zeros((n + p, r, r))
        inverse, ratio, gradient = np.empty((r, r)), np.empty((r, r)), np.zeros((1 + p + q, r))
        total = 0.0
        for t in range(n):
            for i in range(r):
                for j in range(i + 1):
                    if t >= first:
                        entry = coefficients[i] ** 2 if i == j else 0.0
                        for k in range(p):
                            entry += lags[k, i] * lags[k, j] * s[t - 1 - k, i, j]
                        for k in range(q):
                            entry += lags[p + k, i] * lags[p + k, j] * x[t - 1 - k, i, j]
                        s[t, i, j] = s[t, j, i] = entry
                    inverse[i, j] = inverse[j, i] = s[t, i, j]
            determinant = 1.0
            for k in range(r):  # Gauss-Jordan, in place.
                pivot = inverse[k, k]
                if not pivot > 0:
                    return math.inf, gradient.ravel(), s[-1]
                determinant, inverse[k, k] = determinant * pivot, 1.0
                for j in range(r):
                    inverse[k, j] /= pivot
                for i in range(r):
                    if i != k:
                        factor, inverse[i, k] = inverse[i, k], 0.0
                        for j in range(r):
                            inverse[i, j] -= factor * inverse[k, j]
            total += math.log(determinant)
            for i in range(r):
                for j in range(r):
                    entry = 0.0
                    for k in range(r):
                        entry += inverse[i, k] * x[t, k, j]
                    ratio[i, j] = entry
                total += ratio[i, i]
                for j in range(i + 1):
                    entry = inverse[i, j]
                    for k in range(r):
                        entry -= ratio[i, k] * inverse[k, j]
                    adjoint[t, i, j] = entry
        sums = np.zeros((p + q, r, r))
        for t in range(n - 1, first - 1, -1):
            for i in range(r):
                for j in range(i + 1):
                    entry = adjoint[t, i, j]
                    for k in range(p):
                        entry += lags[k, i] * lags[k, j] * adjoint[t + 1 + k, i, j]
                    adjoint[t, i, j] = entry
                    for k in range(p):
                        sums[k, i, j] += entry * s[t - 1 - k, i, j]
                    for k in range(q):
                        sums[p + k, i, j] += entry * x[t - 1 - k, i, j]
                gradient[0, i] += coefficients[i] * adjoint[t, i, i]
        for k in range(p + q):
            for i in range(r):
                for j in range(r):
                    gradient[1 + k, i] += sums[k, max(i, j), min(i, j)] * lags[k, j]
        return total / n, 2 / n * gradient.ravel(), s[-1]

    return loss


def factor_caw_backtest(
    kind: type[NumpyCaw], cov: np.ndarray, origins: range, start: np.ndarray, tolerance: float
) -> np.ndarray:
    """Daily forecasts of a factor CAW(1,1), whose first window begins at the coefficients `start`.

    The decomposition comes from running sums, and each search from the last one's optimum and
    inverse Hessian.
    """
    d, r, flat = cov.shape[1], len(start) // 3, cov.reshape(len(cov), -1)
    rows = cov[: origins[0] - 1].reshape(-1, d)
    total, squares = cov[: origins[0] - 1].sum(axis=0), rows.T @ rows
    forecasts, inverse_hessian = np.empty((len(origins), d, d)), None
    for forecast, k in zip(forecasts, origins, strict=True):
        total, squares = total + cov[k - 1], squares + cov[k - 1] @ cov[k - 1]
        mean = total / k
        loadings = np.linalg.eigh(squares / k - mean @ mean)[1][:, : -r - 1 : -1]
        block = loadings.T @ mean @ loadings
        sd = np.sqrt(block.diagonal())
        x = (flat[:k] @ np.kron(loadings / sd, loadings / sd)).reshape(k, r, r)
        model = kind(x, 1, 1)
        found = model.descend(start, tolerance, inverse_hessian)
        start, inverse_hessian = found.x, found.hess_inv
        c, b, a = start.reshape(3, r)
        following = np.diag(c * c) + np.outer(b, b) * model.last + np.outer(a, a) * x[-1]
        forecast[:] = mean + loadings @ (following * np.outer(sd, sd) - block) @ loadings.T
    return forecasts


@numba.njit
def two_pointer_hayashi_yoshida(times: tuple, log_prices: tuple) -> np.ndarray:
    d = len(times)
    cov = np.zeros((d, d))
    returns = [np.diff(prices) for prices in log_prices]
    for a in range(d):
        cov[a, a] = returns[a] @ returns[a]
        for b in range(a):
            s, t, x, y = times[a], times[b], returns[a], returns[b]
            i, j, total = 0, 0, 0.0
            while i < len(x) and j < len(y):
                end_a, end_b = s[i + 1], t[j + 1]
                if s[i] < end_b and t[j] < end_a:
                    total += x[i] * y[j]
                i += end_a <= end_b
                j += end_b <= end_a
            cov[a, b] = cov[b, a] = total
    return cov
