"""Whether a CAW's first day, from which S starts, sways its estimates."""

import dataclasses

import numpy as np

from pycaw._utils.caw_shape import CawShape
from pycaw._utils.types import FloatArray
from pycaw.models.caw.process import CawDays, stein_losses

# A start at the mean must save the loss of this many usual days, and move B by this much.
_CLEAR_GAIN, _LEAST_SWAY = 4, 0.02
_TOLERANCE, _MOST_STEPS = 1e-4, 50


def sway_of_first_day(shape: CawShape, days: CawDays, optimum: FloatArray) -> float:
    """How far B's diagonal moves on average, in a fit that starts S at the mean instead.

    Zero unless the move matters, and the later days then fit clearly better.
    """
    if not shape.p or shape.initial == "mean" or shape.intercept == "target":
        return 0.0
    x, own = days.cov, shape.kernel(*days).loss(optimum)[0]
    # The first days fit their own matrices perfectly, so the mean is excused its loss on them.
    to_beat = own + stein_losses(x[: shape.warm_up], x.mean(axis=0)[None]).sum() / len(x)
    kernel = dataclasses.replace(shape, initial="mean").kernel(*days)
    if kernel.loss(optimum)[0] >= to_beat:
        return 0.0
    loss, moved, *_ = kernel.search([(optimum, None)], _TOLERANCE, _MOST_STEPS, 1)[0]
    before, after = (shape.lag_matrices(c)[: shape.p].diagonal(0, 1, 2) for c in (optimum, moved))
    sway = np.mean(np.linalg.norm(after, axis=0) - np.linalg.norm(before, axis=0))
    is_clear = (to_beat - loss) * len(x) > _CLEAR_GAIN * own
    return float(sway) if is_clear and abs(sway) >= _LEAST_SWAY else 0.0
