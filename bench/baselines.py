"""What a careful user would write without pycaw."""

import math

import numba
import numpy as np
from scipy import optimize, signal, special


class NumpyCaw:
    """The diagonal CAW's likelihood, with no Python loop over days."""

    def __init__(self, x: np.ndarray, p: int, q: int) -> None:
        self.x, self.p, self.q, self.r = x, p, q, x.shape[1]
        self.rows, self.columns = np.tril_indices(self.r)
        self.entries = np.ascontiguousarray(x[:, self.rows, self.columns].T)
        self.log_det = np.linalg.slogdet(x)[1].mean()
        self.position = np.zeros((self.r, self.r), int)
        self.position[self.rows, self.columns] = np.arange(len(self.rows))
        self.position = np.maximum(self.position, self.position.T)

    def loss(self, coefficients: np.ndarray) -> float:
        """The mean of ln|S| - ln|X| + tr(S^-1 X) - r."""
        p, x, first = self.p, self.entries, max(self.p, self.q)
        c, lags = coefficients[: self.r], coefficients[self.r :].reshape(-1, self.r)
        weights = lags[:, self.rows] * lags[:, self.columns]
        drive = np.diag(c * c)[self.rows, self.columns, None]
        for j, weight in enumerate(weights[p:], 1):
            drive = drive + weight[:, None] * x[:, first - j : -j]
        # The days before the recursion enter as part of its first inputs.
        for i, weight in enumerate(weights[:p], 1):
            drive[:, :i] += weight[:, None] * x[:, first - i : first]
        if p:
            poles = np.vstack([np.ones(len(x)), -weights[:p]]).T
            for row, pole in zip(drive, poles, strict=True):
                row[:] = signal.lfilter([1.0], pole, row)
        s = np.hstack([x[:, :first], drive]).T[:, self.position]
        try:
            log_det = 2 * np.log(np.linalg.cholesky(s).diagonal(0, 1, 2)).sum()
            trace = np.vdot(np.linalg.inv(s), self.x)
        except np.linalg.LinAlgError:
            return math.inf
        return (log_det + trace) / len(s) - self.log_det - self.r

    def mean_loglik(self, theta: np.ndarray) -> float:
        return self.density(theta[0], self.loss(theta[1:]))

    def density(self, nu: float, loss: float) -> float:
        r, half = self.r, nu / 2
        log_gamma = r * (r - 1) / 4 * math.log(math.pi) + sum(
            math.lgamma(half - i / 2) for i in range(r)
        )
        return half * (r * math.log(half) - loss - r) - log_gamma - (r + 1) / 2 * self.log_det

    def fit(self, start: np.ndarray) -> float:
        """The mean log-likelihood that BFGS with numerical gradients reaches from one start."""
        with np.errstate(all="ignore"):
            loss = optimize.minimize(self.loss, start, method="BFGS").fun
        halves = np.arange(self.r) / 2
        nu = optimize.brentq(
            lambda nu: np.sum(np.log(nu / 2) - special.digamma(nu / 2 - halves)) - loss,
            self.r - 1 + 1e-9,
            1e7,
        )
        return self.density(nu, loss)


class NumbaCaw(NumpyCaw):
    def loss(self, coefficients: np.ndarray) -> float:
        return _numba_loss(self.x, coefficients, self.p, self.q) - self.log_det - self.r


@numba.njit(fastmath={"contract", "reassoc", "arcp"}, error_model="numpy")
def _numba_loss(x: np.ndarray, coefficients: np.ndarray, p: int, q: int) -> float:
    n, r, _ = x.shape
    lags = coefficients[r:].reshape(p + q, r)
    s, root, inverse = x.copy(), np.zeros((r, r)), np.zeros((r, r))
    total = 0.0
    for t in range(n):
        determinant = 1.0
        for i in range(r):
            for j in range(i + 1):
                entry = x[t, i, j]
                if t >= max(p, q):
                    entry = coefficients[i] ** 2 if i == j else 0.0
                    for k in range(p):
                        entry += lags[k, i] * lags[k, j] * s[t - 1 - k, i, j]
                    for k in range(q):
                        entry += lags[p + k, i] * lags[p + k, j] * x[t - 1 - k, i, j]
                s[t, i, j] = entry
                for k in range(j):
                    entry -= root[i, k] * root[j, k]
                if j < i:
                    root[i, j] = entry * inverse[j, j]
                elif entry > 0:
                    inverse[i, i] = 1 / math.sqrt(entry)
                    determinant *= entry
                else:
                    return math.inf
            for j in range(i):
                entry = 0.0
                for k in range(j, i):
                    entry -= root[i, k] * inverse[k, j]
                inverse[i, j] = entry * inverse[i, i]
            for j in range(i + 1):
                for k in range(i + 1):
                    total += inverse[i, j] * x[t, j, k] * inverse[i, k]
        total += math.log(determinant)
    return total / n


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
