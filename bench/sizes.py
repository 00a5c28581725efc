"""How often the tests of significance reject equally good models: `python bench/sizes.py`.

A day's loss is the sum of the next `horizon` independent shocks, as that of a total is. Each cell
is the larger of the rates with normal shocks and with skewed ones (squared normals).
"""

import warnings

import numpy as np

import pycaw
from pycaw.evaluate import diebold_mariano, model_confidence_set

N_SAMPLES = 1000
DESIGNS = [(1, 20), (1, 250), (1, 1000), (5, 50), (5, 250), (5, 1000), (22, 250), (22, 1000)]


def rejections(horizon: int, n_days: int, power: int) -> np.ndarray:
    rng, found = np.random.default_rng([horizon, n_days, power]), []
    for seed in range(N_SAMPLES):
        sums = (rng.standard_normal((50, n_days + horizon)) ** power).cumsum(axis=1)
        losses = sums[:, horizon:] - sums[:, :-horizon]
        row = [diebold_mariano(*losses[:2], horizon=horizon).p_value < 0.1]
        for n_models in (5, 50):
            named = {str(i): own for i, own in enumerate(losses[:n_models])}
            table = model_confidence_set(named, horizon=horizon, n_draws=300, seed=seed)
            row.append(not table["included"].all())
        found.append(row)
    return np.mean(found, axis=0)


if __name__ == "__main__":
    warnings.simplefilter("error", pycaw.PycawWarning)
    print("| Horizon | Days | Diebold-Mariano | Set of 5 | Set of 50 |\n|---|---|---|---|---|")
    for horizon, n_days in DESIGNS:
        rates = np.maximum(rejections(horizon, n_days, 1), rejections(horizon, n_days, 2))
        print(f"| {horizon} | {n_days:,} |", *(f"{rate:.1%} |" for rate in rates), flush=True)
