"""How often the tests of significance reject equally good models: `python bench/sizes.py`.

A day's loss is the sum of the next `horizon` independent shocks, as that of a total is. Each cell
is the larger of the rates with normal shocks and with skewed ones (squared normals). A last line
sets Blend's standard errors against the spread of its estimates.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import pycaw
from pycaw.evaluate import diebold_mariano, model_confidence_set

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from forecasters import wishart_series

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


def blend_errors() -> str:
    fits = [pycaw.Blend().fit(wishart_series(250, 5, seed=seed)) for seed in range(200)]
    values, errors = np.array([(fit.params, fit.std_errors) for fit in fits]).swapaxes(0, 1)
    inside = np.isnan(errors).mean(axis=0) < 0.1  # A weight of 0 or 1 has no standard error.
    ratios = np.nanmean(errors[:, inside], axis=0) / values[:, inside].std(axis=0)
    is_corr = np.char.startswith(fits[0].param_names, "corr")[inside]
    spans = (f"{own.min():.2f} to {own.max():.2f}" for own in (ratios[~is_corr], ratios[is_corr]))
    return "Blend's standard errors over its estimates' spread: {}; correlations {}".format(*spans)


if __name__ == "__main__":
    warnings.simplefilter("error", pycaw.PycawWarning)
    print("| Horizon | Days | Diebold-Mariano | Set of 5 | Set of 50 |\n|---|---|---|---|---|")
    for horizon, n_days in DESIGNS:
        rates = np.maximum(rejections(horizon, n_days, 1), rejections(horizon, n_days, 2))
        print(f"| {horizon} | {n_days:,} |", *(f"{rate:.1%} |" for rate in rates), flush=True)
    print(f"\n{blend_errors()}")
