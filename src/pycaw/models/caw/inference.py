"""Standard errors, the likelihood day by day, and residual tests of a fitted CAW."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pycaw._utils.caw_shape import both_fell, falls_of
from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import FloatArray
from pycaw.models.caw.estimate import CawEstimate
from pycaw.models.caw.process import stein_losses
from pycaw.models.residuals import ljung_box, standardized

_STEP = 1e-5
_ZERO = 1e-4
_MOST_FOR_COVARIANCES = 6
# The t-value of a coefficient that is clearly not zero, even if it enters as a square.
_CLEAR = 8


def daily_loglik(estimate: CawEstimate) -> FloatArray:
    """Each training day's log-density, in the data's units."""
    nu, r = estimate.process.nu, len(estimate.sd)
    losses = stein_losses(estimate.matrices, estimate.fitted())
    log_dets = np.linalg.slogdet(estimate.matrices)[1]
    about_mean = nu * (losses - losses.mean()) + (r + 1) * (log_dets - log_dets.mean())
    daily: FloatArray = estimate.mean_loglik - 0.5 * about_mean
    return daily


def robust_covariance(estimate: CawEstimate) -> FloatArray:
    """The sandwich covariance of (nu, coefficients), in the data's units.

    It holds whether or not the matrices are Wishart. NaN where the optimum is not strict.
    """
    shape, x, at = estimate.shape, estimate.matrices, estimate.coefficients
    nu, kernel, means = estimate.process.nu, shape.kernel(*estimate.days), estimate.fitted()
    inverses = np.linalg.inv(means)
    gradients = inverses - inverses @ x @ inverses
    moves = _differences(lambda c: kernel.filter(c, 0), at)
    scores = np.array([np.einsum("tij,tij->t", gradients, move) for move in moves]).T
    if shape.intercept == "target":
        scores += _scores_of_target(estimate, means)
    hessian = np.array(list(_differences(lambda c: kernel.loss(c)[1], at)))
    hessian = 0.5 * (hessian + hessian.T)
    if not (np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0):
        return np.full((1 + len(at), 1 + len(at)), np.nan)
    # nu is a function of the mean loss, whose gradient is zero at the optimum.
    losses = stein_losses(x, means)
    loss = kernel.loss(at)[0]
    per_loss = (kernel.best_nu(loss * (1 + _STEP)) - nu) / (loss * _STEP) if loss > 0 else np.nan
    influence = np.column_stack(
        [per_loss * (losses - losses.mean()), -np.linalg.solve(hessian, scores.T).T]
    )
    influence *= np.r_[1.0, shape.units(estimate.sd)] / len(x)
    # A block that is zero is on the boundary of the model, where the sandwich would say 0.
    blocks = shape.blocks()
    influence[:, 1:][:, ~np.isin(blocks, blocks[np.abs(at) >= _ZERO])] = np.nan
    covariance: FloatArray = influence.T @ influence
    return covariance


def count_squared(estimate: CawEstimate, params: FloatArray, errors: FloatArray) -> list[int]:
    """For each of the `params`, the size of its block if it needs a test of its square; else 0.

    A block's coefficients enter S only as products with each other. Once one of them is clearly
    not zero, they enter linearly too, and the usual tests hold. A diagonal C needs no such test,
    since a zero in it would let a variance die out.
    """
    blocks = estimate.shape.blocks()
    squared = ~np.isin(blocks, blocks[(np.abs(params) > _CLEAR * errors)[1:]])
    if estimate.intercept == "diagonal":
        squared[: estimate.shape.r] = False
    return [0, *(squared * np.bincount(blocks)[blocks]).tolist()]


def symmetry_test(estimate: CawEstimate, cov_params: FloatArray) -> tuple[float, float] | None:
    """Wald's statistic and p-value for G = A, on the terms that have standard errors."""
    from scipy import stats

    shape = estimate.shape
    size = shape.n_terms * shape.lag_size
    lags = shape.lags(estimate.coefficients * shape.units(estimate.sd))
    a, g = np.split(lags[shape.p :], 2)
    cov = cov_params[-2 * size :, -2 * size :]
    if not (is_known := np.isfinite(cov.diagonal()).reshape(2, size).all(axis=0)).any():
        return None
    # Each matrix is known only up to its sign.
    signs = np.repeat(np.where((a * g).sum(axis=1) < 0, -1, 1), shape.lag_size)
    contrast = np.hstack([-np.diag(signs), np.eye(size)])[is_known]
    gaps = contrast @ lags[shape.p :].ravel()
    weights = np.linalg.lstsq(contrast @ np.nan_to_num(cov) @ contrast.T, gaps, rcond=None)[0]
    return float(gaps @ weights), float(stats.chi2.sf(gaps @ weights, len(gaps)))


def residual_tests(
    estimate: CawEstimate, names: Sequence[str], lags: int
) -> list[tuple[str, str, float, float]]:
    """Rows of test, series, statistic and p-value."""
    from scipy import stats

    skip, nu, r = estimate.shape.warm_up, estimate.process.nu, len(names)
    x, means = estimate.matrices[skip:], estimate.fitted()[skip:]
    whitened = standardized(x, means)
    rows = []
    for j in range(r):
        for i in range(j, r if r <= _MOST_FOR_COVARIANCES else j + 1):
            statistic = ljung_box(whitened[:, i, j], lags)
            name = names[i] if i == j else f"{names[j]} / {names[i]}"
            rows.append(("Ljung-Box", name, statistic, float(stats.chi2.sf(statistic, lags))))
    # Under the model nu tr(S^-1 X) is chi-squared on nu r degrees, and nu X_ii / S_ii on nu.
    samples = [("trace", np.trace(whitened, axis1=1, axis2=2), nu * r)]
    samples += [(name, x[:, i, i] / means[:, i, i], nu) for i, name in enumerate(names)]
    for name, ratios, degrees in samples:
        test = stats.kstest(stats.chi2.cdf(nu * ratios, degrees), "uniform")
        rows.append(("Wishart KS", name, float(test.statistic), float(test.pvalue)))
    return rows


def _differences(
    function: Callable[[FloatArray], FloatArray], at: FloatArray
) -> Iterator[FloatArray]:
    for i in range(len(at)):
        check_cancelled()
        move = np.zeros(len(at))
        move[i] = _STEP
        yield (function(at + move) - function(at - move)) / (2 * _STEP)


def _scores_of_target(estimate: CawEstimate, means: FloatArray) -> FloatArray:
    """What each day adds to the scores by moving the sample means, which are estimates too."""
    shape, (x, returns) = estimate.shape, estimate.days
    rows, columns = np.tril_indices(shape.r)
    samples = [x] if returns is None else [x, both_fell(falls_of(returns)) * x]

    def gradient(entries: FloatArray) -> FloatArray:
        target = np.empty((len(samples), shape.r, shape.r))
        target[:, rows, columns] = target[:, columns, rows] = entries.reshape(len(samples), -1)
        return shape.kernel(x, returns, target).loss(estimate.coefficients)[1]

    at = np.concatenate([own.mean(axis=0)[rows, columns] for own in samples])
    shifts = estimate.process.shifts_of_means(estimate.days, means)
    per_entry = np.array(list(_differences(gradient, at)))
    scores: FloatArray = np.hstack([own[:, rows, columns] for own in shifts]) @ per_entry
    return scores
