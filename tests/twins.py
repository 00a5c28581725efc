"""Literal NumPy readings of the formulas, with no thought of speed, to test the kernels against."""

import numpy as np
from scipy import stats


def merge_stamps(times, prices):
    distinct = np.unique(times)
    return distinct, np.array([np.median(prices[times == t]) for t in distinct])


def outlier_margins(prices, window=60, slack=None):
    """Positive for an outlier."""
    n, k = len(prices), min(window, len(prices) - 1)
    if k < 10:
        return np.full(n, -np.inf)
    if slack is None:
        changes = np.abs(np.diff(prices))
        slack = 2 * np.median(changes[changes > 0]) if changes.any() else 0.0
    margins = np.empty(n)
    for i in range(n):
        first = min(max(i - k // 2, 0), n - k - 1)
        others = np.delete(prices[first : first + k + 1], i - first)
        margins[i] = abs(prices[i] - others.mean()) - 3 * others.std(ddof=1) - slack
    return margins


def previous_tick(times, prices, grid):
    return prices[np.maximum(np.searchsorted(times, grid, side="right") - 1, 0)]


def refresh_times(times):
    found = [max(own[0] for own in times)]
    while all(own[-1] > found[-1] for own in times):
        found.append(max(own[own > found[-1]][0] for own in times))
    return np.array(found)


def lagged(y, lag):
    returns = y[lag:] - y[:-lag]
    return returns.T @ returns / lag


def rv(y):
    return sum(np.outer(r, r) for r in np.diff(y, axis=0))


def msrvm(y, n_scales=None, debias=True):
    n = len(y)
    count = n_scales or int(np.sqrt(n))
    m = np.arange(1, count + 1)
    lags = m + count
    weights = 12 * lags * (m - count / 2 - 0.5) / (count * (count**2 - 1))
    zeta = lags[0] * lags[-1] / (n * (count - 1))
    weights[0] += zeta
    weights[-1] -= zeta
    estimate = sum(w * lagged(y, lag) for w, lag in zip(weights, lags, strict=True))
    return estimate / (weights @ (n - lags) / (n - 1) if debias else 1)


def subsampled_rv(y, step, debias=True):
    n = len(y)
    mean = np.mean([rv(y[offset::step]) for offset in range(step)], axis=0)
    return mean * ((n - 1) / (n - step) if debias else 1)


def two_scale(y, scale, debias=True):
    n = len(y)
    slow_returns, fast_returns = (n - scale) / scale, n - 1
    estimate = subsampled_rv(y, scale, False) - slow_returns / fast_returns * rv(y)
    return estimate / ((n - scale - slow_returns) / (n - 1) if debias else 1)


def preaveraging(y, window, debias=True):
    returns, k = np.diff(y, axis=0), window
    n = len(returns)
    x = np.arange(k + 1) / k
    g = np.minimum(x, 1 - x)
    psi1, psi2, theta = k * np.sum(np.diff(g) ** 2), np.sum(g**2) / k, k / np.sqrt(n)
    averaged = np.array([g[1:-1] @ returns[i : i + k - 1] for i in range(n - k + 2)])
    noise = psi1 / (theta**2 * psi2 * 2 * n)
    estimate = n / (n - k + 2) / (psi2 * k) * averaged.T @ averaged - noise * rv(y)
    return estimate / (1 - noise if debias else 1)


def bipower(y, debias=True):
    r = np.diff(y, axis=0).T

    def power(x):
        return np.abs(x[1:] * x[:-1]).sum()

    estimate = np.pi / 8 * np.array([[power(a + b) - power(a - b) for b in r] for a in r])
    return estimate * ((len(y) - 1) / (len(y) - 2) if debias else 1)


def truncated(y, window=None, multiple=4.0, debias=True):
    returns = np.diff(y, axis=0)
    n, kept = len(returns), returns.copy()
    window = window or max(8, int(np.ceil(np.sqrt(n))))
    for i in range(n):
        around = np.abs(np.r_[returns[max(0, i - window) : i], returns[i + 1 : i + 1 + window]])
        moves = (around > 0).sum(axis=0)
        sd = np.sqrt(np.pi / 2) * around.sum(axis=0) / np.maximum(moves, 1)
        threshold = multiple * sd * 2 * window / max(len(around), 1)
        kept[i, (np.abs(returns[i]) > threshold) & (moves >= 4)] = 0
    # A normal variance's share within c standard deviations is P(chi-squared(3) < c²).
    errors, weights = np.polynomial.hermite_e.hermegauss(3)
    limits = multiple * (1 + errors * np.sqrt((np.pi / 2 - 1) / (2 * window)))
    share = np.average(stats.chi2.cdf(limits**2, 3), weights=weights)
    return kept.T @ kept / (share if debias and n > 2 * window else 1)


def semicovariance(y, signs):
    up, down = np.maximum(np.diff(y, axis=0), 0), np.minimum(np.diff(y, axis=0), 0)
    mixed = up.T @ down + down.T @ up
    return {"positive": up.T @ up, "negative": down.T @ down, "mixed": mixed}[signs]


def parzen(x):
    return 1 - 6 * x**2 + 6 * x**3 if x <= 0.5 else 2 * max(1 - x, 0) ** 3


def realized_kernel(y, bandwidth):
    returns = np.diff(y, axis=0)
    estimate = returns.T @ returns
    for h in range(1, bandwidth + 1):
        autocovariance = returns[h:].T @ returns[:-h]
        estimate += parzen(h / (bandwidth + 1)) * (autocovariance + autocovariance.T)
    return estimate


def kernel_bandwidth(y):
    n, lag = len(y) - 1, max(1, len(y) // 20)
    ratios = np.diag(rv(y)) / (2 * n) / np.diag(subsampled_rv(y, lag))
    return int(np.ceil(np.mean(3.5134 * ratios**0.4 * n**0.6)))


def hayashi_yoshida(times, log_prices):
    def pair(s, x, t, y):
        overlap = np.maximum.outer(s[:-1], t[:-1]) < np.minimum.outer(s[1:], t[1:])
        return np.diff(x) @ overlap @ np.diff(y)

    assets = list(zip(times, log_prices, strict=True))
    return np.array([[pair(*a, *b) for b in assets] for a in assets])


def caw_matrices(x, theta, p, q, form="diagonal", intercept="diagonal"):
    """nu, the intercept matrix, and the lists of B and of A."""
    r = x.shape[1]
    size = {"diagonal": r, "full": r * (r + 1) // 2, "target": 0}[intercept]
    shape = {
        "scalar": lambda v: v[0] * np.eye(r),
        "diagonal": np.diag,
        "full": lambda v: v.reshape(r, r),
    }[form]
    lags = [shape(v) for v in np.split(theta[1 + size :], p + q)]
    if intercept == "target":
        mean = x.mean(axis=0)
        return theta[0], mean - sum(m @ mean @ m.T for m in lags), lags[:p], lags[p:]
    c = np.zeros((r, r))
    c[np.diag_indices(r) if intercept == "diagonal" else np.tril_indices(r)] = theta[1 : 1 + size]
    return theta[0], c @ c.T, lags[:p], lags[p:]


def caw_filter(x, theta, p, q, form="diagonal", intercept="diagonal", ahead=0):
    """S for each day of `x`, and for `ahead` more."""
    _, omega, bs, as_ = caw_matrices(x, theta, p, q, form, intercept)
    s = [x.mean(axis=0) if intercept == "target" else x[t] for t in range(max(p, q))]
    seen = list(x)
    for t in range(max(p, q), len(x) + ahead):
        s.append(
            omega
            + sum(b @ s[t - i] @ b.T for i, b in enumerate(bs, 1))
            + sum(a @ seen[t - j] @ a.T for j, a in enumerate(as_, 1))
        )
        if t >= len(x):
            seen.append(s[t])
    return np.array(s)


def caw_family(x, returns, theta, model, n_trained=None, ahead=0):
    """S under any `CAW` that was trained on the first days of `x`, and for `ahead` more days."""
    n_trained, p, first = n_trained or len(x), model.p, max(model.p, model.q)
    spans = [range(1, k + 1) for k in model.components or ()]
    spans = spans or [[j] for j in range(1, model.q + 1)]
    n_terms = len(spans) * (2 if model.asymmetric else 1)
    _, omega, bs, others = caw_matrices(x, theta, p, n_terms, model.form, model.intercept)
    as_, gs = others[: len(spans)], others[-len(spans) :]
    both = np.array([np.outer(day < 0, day < 0) for day in returns])
    seen, fallen = list(x), list(both * x)
    mean_x, mean_n, share = (np.mean(own[:n_trained], axis=0) for own in (seen, fallen, both))
    if model.intercept == "target":
        omega = mean_x - sum(b @ mean_x @ b.T for b in bs)
        for a, g in zip(as_, gs, strict=True):
            omega = omega - a @ (mean_x - mean_n) @ a.T - g @ mean_n @ g.T
    from_mean = model.intercept == "target" or model.initial == "mean"
    s = [mean_x if from_mean else x[t] for t in range(first)]
    for t in range(first, len(x) + ahead):
        s.append(omega + sum(b @ s[t - i] @ b.T for i, b in enumerate(bs, 1)))
        for a, g, span in zip(as_, gs, spans, strict=True):
            whole = np.mean([seen[t - j] if j <= t else mean_x for j in span], axis=0)
            part = np.mean([fallen[t - j] if j <= t else mean_n for j in span], axis=0)
            s[t] = s[t] + a @ (whole - part) @ a.T + g @ part @ g.T
        if t >= len(x):
            seen.append(s[t])
            fallen.append(mean_n + share * (s[t] - mean_x))
    return np.array(s)


def caw_samples(n_samples, n_days, r, a=(0.55,), b=0.8, seed=0):
    """(n_samples, n_days, r, r) from a scalar CAW(1, len(a)) with nu = 20, after 100 other days."""
    rng, weights = np.random.default_rng(seed), np.square(a)
    mean = np.tile(np.eye(r), (n_samples, 1, 1))
    days = [mean] * len(a)
    for _ in range(100 + n_days):
        recent = sum(weight * day for weight, day in zip(weights, reversed(days), strict=False))
        mean = (1 - b**2 - weights.sum()) * np.eye(r) + b**2 * mean + recent
        half = np.linalg.cholesky(mean) @ rng.standard_normal((n_samples, r, 20))
        days.append(half @ half.swapaxes(1, 2) / 20)
    return np.array(days[-n_days:]).swapaxes(0, 1)


def wishart_logpdfs(x, s, nu):
    return np.array([stats.wishart.logpdf(a, nu, b / nu) for a, b in zip(x, s, strict=True)])


def caw_loglik(x, theta, *spec):
    return wishart_logpdfs(x, caw_filter(x, theta, *spec), theta[0]).mean()
