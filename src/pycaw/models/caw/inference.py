"""Standard errors, the likelihood day by day, and residual tests of a fitted CAW."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from pycaw._utils.parallel import check_cancelled
from pycaw._utils.types import BoolArray, FloatArray
from pycaw.models.caw.estimate import CawEstimate
from pycaw.models.residuals import ljung_box, standardized

_STEP = 1e-5
_ZERO = 1e-4
_MOST_FOR_COVARIANCES = 6


def daily_loglik(estimate: CawEstimate) -> FloatArray:
    """Each training day's log-density, in the data's units."""
    nu, r = estimate.process.nu, len(estimate.sd)
    losses = _daily_loss(estimate.matrices, estimate.fitted())
    log_dets = np.linalg.slogdet(estimate.matrices)[1]
    about_mean = nu * (losses - losses.mean()) + (r + 1) * (log_dets - log_dets.mean())
    daily: FloatArray = estimate.mean_loglik - 0.5 * about_mean
    return daily


def robust_covariance(estimate: CawEstimate) -> FloatArray:
    """The sandwich covariance of (nu, coefficients), in the data's units.

    It holds whether or not the matrices are Wishart. NaN where the optimum is not strict.
    """
    shape, x, at = estimate.shape, estimate.matrices, estimate.coefficients
    nu, kernel, means = estimate.process.nu, shape.kernel(x), estimate.fitted()
    inverses = np.linalg.inv(means)
    gradients = inverses - inverses @ x @ inverses
    moves = _differences(lambda c: kernel.filter(c, 0), at)
    scores = np.array([np.einsum("tij,tij->t", gradients, move) for move in moves]).T
    if shape.intercept == "target":
        scores += _scores_of_target(estimate, x - means)
    hessian = np.array(list(_differences(lambda c: kernel.loss(c)[1], at)))
    hessian = 0.5 * (hessian + hessian.T)
    if not (np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0):
        return np.full((1 + len(at), 1 + len(at)), np.nan)
    # nu is a function of the mean loss, whose gradient is zero at the optimum.
    losses = _daily_loss(x, means)
    loss = kernel.loss(at)[0]
    per_loss = (kernel.best_nu(loss * (1 + _STEP)) - nu) / (loss * _STEP) if loss > 0 else np.nan
    influence = np.column_stack(
        [per_loss * (losses - losses.mean()), -np.linalg.solve(hessian, scores.T).T]
    )
    influence *= np.r_[1.0, shape.units(estimate.sd)] / len(x)
    influence[:, 1:][:, _on_the_boundary(estimate)] = np.nan
    covariance: FloatArray = influence.T @ influence
    return covariance


def _on_the_boundary(estimate: CawEstimate) -> BoolArray:
    """Coefficients that enter only as squares and are zero, where the sandwich would say 0."""
    shape, sizes = estimate.shape, np.abs(estimate.coefficients)
    shape.lags(sizes)[:] = shape.lags(sizes).max(axis=1, keepdims=True)
    if shape.intercept == "full":
        columns = np.tril_indices(shape.r)[1]
        sizes[: shape.intercept_size] = shape.root(sizes).max(axis=0)[columns]
    return sizes < _ZERO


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


def _daily_loss(x: FloatArray, means: FloatArray) -> FloatArray:
    traces = np.trace(np.linalg.solve(means, x), axis1=1, axis2=2)
    losses: FloatArray = np.linalg.slogdet(means)[1] - np.linalg.slogdet(x)[1] + traces - x.shape[1]
    return losses


def _differences(
    function: Callable[[FloatArray], FloatArray], at: FloatArray
) -> Iterator[FloatArray]:
    for i in range(len(at)):
        check_cancelled()
        move = np.zeros(len(at))
        move[i] = _STEP
        yield (function(at + move) - function(at - move)) / (2 * _STEP)


def _scores_of_target(estimate: CawEstimate, surprises: FloatArray) -> FloatArray:
    """What each day adds to the scores by moving the sample mean, which is an estimate too."""
    shape, x = estimate.shape, estimate.matrices
    rows, columns = np.tril_indices(shape.r)

    def gradient(entries: FloatArray) -> FloatArray:
        target = np.empty((shape.r, shape.r))
        target[rows, columns] = target[columns, rows] = entries
        return shape.kernel(x, target).loss(estimate.coefficients)[1]

    per_entry = np.array(list(_differences(gradient, x.mean(axis=0)[rows, columns])))
    scores: FloatArray = estimate.process.shift_of_mean(surprises)[:, rows, columns] @ per_entry
    return scores
