"""Blend as a literal, day-by-day reading of its formulas."""

import numpy as np
from factor_days import to_correlations
from scipy.optimize import minimize

DECAYS = [0, 0.75, 0.95, 0.995]


def averages(values, t):
    """The four means of the days before t."""
    if t == 0:
        return np.array([values[0]] * 4)
    ages = np.arange(t)[::-1]
    return np.array([np.average(values[:t], axis=0, weights=decay**ages) for decay in DECAYS])


def on_simplex(form, prior, strength):
    scale = np.trace(form) + strength
    return minimize(
        lambda w: (w @ form @ w + strength * ((w - prior) ** 2).sum()) / scale,
        prior,
        jac=lambda w: 2 * (form @ w + strength * (w - prior)) / scale,
        bounds=[(0, 1)] * len(prior),
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        method="SLSQP",
        options={"ftol": 1e-16, "maxiter": 1000},
    ).x


def learn(errors, prior, strength):
    errors, prior = np.array(errors).swapaxes(0, 1).reshape(4, -1), np.array(prior)
    return on_simplex(errors @ errors.T, prior, strength * np.mean((prior @ errors) ** 2))


def ahead(weights, means, horizon):
    """The forecast after each earlier one has been taken for an observation."""
    for _ in range(horizon):
        forecast = np.tensordot(weights, means, 1)
        means = [decay * m + (1 - decay) * forecast for decay, m in zip(DECAYS, means, strict=True)]
    return forecast


def limit_jumps(cov, typical):
    """Each day after the limits, the factors on its variances, and the level that set them."""
    level = typical
    for day in cov:
        factors = np.clip(np.diag(day), level / 5, level * 20) / np.diag(day)
        limited = day * np.sqrt(np.outer(np.minimum(factors, 1), np.minimum(factors, 1)))
        np.fill_diagonal(limited, factors * np.diag(day))
        yield limited, factors, level
        level = level**0.75 * np.diag(day) ** 0.25


def shapes_of(returns):
    """(n, 2, series): how evenly each day's variance came and how late, less what is usual."""
    squares, half = (returns**2).sum(axis=1), returns.shape[1] // 2
    even = np.abs(returns).mean(axis=1) ** 2 / (returns**2).mean(axis=1)
    shapes = np.log(np.stack([even, 0.05 + (returns[:, half:] ** 2).sum(axis=1) / squares], 1))
    pooled = shapes.mean(axis=(0, 2))[:, None]
    return shapes - (shapes.sum(axis=0) + 5 * pooled) / (len(shapes) + 5)


def robust_days(returns, limited, hedges, variances, units):
    """The days' matrices, from residual returns that are weighted by time of day and clipped."""
    activity = (returns**2 / limited[:, None]).mean(axis=(0, 2))
    weights = np.maximum(activity / activity.mean(), 0.1) ** (-1 / 3)
    for day, hedge, own, unit in zip(returns, hedges, variances, units, strict=True):
        plain = day @ hedge.T
        limit = 3 * np.sqrt(((weights[:, None] * plain) ** 2).mean(axis=0))
        rows = np.clip(weights[:, None] * plain, -limit, limit)
        size = np.sqrt(own / unit)
        sd = np.sqrt(size * np.minimum((plain**2).sum(axis=0) / own, 1))
        matrix = to_correlations(rows.T @ rows) * np.outer(sd, sd)
        np.fill_diagonal(matrix, size)
        yield matrix


def literal_blend(cov, horizon, returns=None):
    """`returns` are the (n, intervals, d) intraday returns whose products are `cov`."""
    n, d, _ = cov.shape
    scored, identity = range(5, n), np.eye(d)
    typical = np.sort(np.diagonal(cov, axis1=1, axis2=2), axis=0)[(n - 1) // 2]
    cov, factors, usual = map(np.array, zip(*limit_jumps(cov, typical), strict=True))
    market = typical**-0.5
    f = cov @ market @ market
    root, own_betas = np.sqrt(f)[:, None], cov @ market / f[:, None]

    beta_means = [averages(root * own_betas, t) / averages(root, t) for t in range(n + 1)]
    errors = [(own_betas[t] - beta_means[t]) * np.sqrt(f[t] / usual[t]) for t in scored]
    beta_weights = learn(errors, [0.1, 0.35, 0.35, 0.2], 10)
    hedges = np.array([identity - np.outer(beta_weights @ m, market) / 2 for m in beta_means[:n]])
    residuals = hedges @ cov @ hedges.swapaxes(1, 2)
    variances = np.column_stack([np.diagonal(residuals, axis1=1, axis2=2), f])

    logs = np.log(variances)
    log_means = [averages(logs, t) for t in range(n + 1)]
    errors = [logs[t, :d] - log_means[t][:, :d] for t in scored]
    common = learn([e.mean(axis=1) for e in errors], [0.3, 0.4, 0.1, 0.2], 50)
    own = learn([e - e.mean(axis=1)[:, None] for e in errors], [0.15, 0.3, 0.25, 0.3], 100)

    def from_averages(t, h):
        shared = np.repeat(log_means[t][:, :d].mean(axis=1)[:, None], d + 1, axis=1)
        shared[:, d] = (shared[:, d] + log_means[t][:, d]) / 2
        return np.exp(ahead(common, shared, h) + ahead(own, log_means[t] - shared, h))

    moves = np.zeros((n + 1, d + 1))
    if returns is not None:
        returns = returns * np.sqrt(np.minimum(factors, 1))[:, None]
        shapes = shapes_of(np.concatenate([returns, returns @ market[:, None]], axis=2))
        last = [0 * shapes[0], *shapes]
        signals = np.array([[*last[t], m[0] - m[3]] for t, m in enumerate(log_means)])
        signals -= signals[:, :, :d].mean(axis=2, keepdims=True)
        x = np.hstack(signals[5:n])
        y = np.array([logs[t] - np.log(from_averages(t, 1)) for t in scored])
        y = (y - y[:, :d].mean(axis=1, keepdims=True)).ravel()
        moves = np.linalg.solve(x @ x.T + 30 * np.eye(3), x @ y) @ signals

    def uncorrected(t, h):
        return from_averages(t, h) * np.exp(0.75 ** (h - 1) * moves[t])

    def correction(h):
        forecast = uncorrected if h == 1 else from_averages
        unlimited = variances / np.column_stack([factors, np.ones(n)])
        ratios = [unlimited[t + h - 1] / forecast(t, h) for t in range(5, n - h + 1)]
        ratios = np.minimum(ratios, 100)
        return (ratios.sum(axis=0) + 100 * ratios.mean()) / (len(ratios) + 100)

    far_horizon = min(22, n // 4 + 1)
    near, far = correction(1), np.maximum(correction(1), correction(far_horizon))
    units = [np.maximum(near * uncorrected(t, 1), variances[t] / 4)[:d] for t in range(n)]
    days = outcomes = np.array(
        [residuals[t] / np.sqrt(np.outer(units[t], units[t])) for t in range(n)]
    )
    if returns is not None:
        limited = np.diagonal(cov, axis1=1, axis2=2)
        days = np.array(list(robust_days(returns, limited, hedges, variances[:, :d], units)))
    prior = np.array([0.02, 0.18, 0.35, 0.35, 0.1])
    weights = (prior + np.eye(5)[4]) / 2
    for _ in range(2):
        form = np.zeros((5, 5))
        for t in range(max(n // 2, n - max(10, 2500 // d)), n):
            rivals = np.array([*averages(days, t), identity])
            errors = np.linalg.solve(np.tensordot(weights, rivals, 1)[None], outcomes[t] - rivals)
            form += [[np.trace(a @ b) for a in errors] for b in errors]
        weights = on_simplex(form, prior, 30)

    for h in range(1, horizon + 1):
        share = min(1, (h - 1) / (far_horizon - 1))
        level = ((1 - share) * near + share * far) * uncorrected(n, h)
        moving = ahead(weights[:4] / (1 - weights[4]), averages(days, n), h)
        corr = to_correlations((1 - weights[4]) * moving + weights[4] * identity)
        betas = ahead(beta_weights, beta_means[n], h)
        sd = np.sqrt(level[:d])
        yield corr * np.outer(sd, sd) + 0.75 * level[d] * np.outer(betas, betas)
