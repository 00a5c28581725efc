"""What a short history costs: the table in docs/validation/accuracy.md.

    python bench/listings.py

At each origin on `us61`, ten assets drawn at random are hidden on some days. Each forecast is set
against that of the same model from the whole history.
"""

import warnings

import numpy as np
from timing import panel

import pycaw

MODELS = {"FactorCAW": pycaw.FactorCAW(), "Blend": pycaw.Blend(), "HARDRD": pycaw.HARDRD()}
ORIGINS, N_HIDDEN = range(110, 204, 3), 10


def hide(cov: np.ndarray, assets: np.ndarray, days: slice) -> np.ndarray:
    cov = cov.copy()
    cov[days, assets] = cov[days, :, assets] = np.nan
    return cov


def measures(fit: pycaw.Fit, realized: np.ndarray, assets: np.ndarray) -> np.ndarray:
    """QLIKE an asset, and the hidden assets' mean log variance and log mean correlation."""
    cov = fit.forecast().cov[0]
    qlike = np.linalg.slogdet(cov)[1] + np.linalg.solve(cov, realized).trace()
    sd = np.sqrt(cov.diagonal())
    related = (cov / np.outer(sd, sd))[assets].sum() - len(assets)
    return np.array([qlike / len(cov), 2 * np.log(sd[assets]).mean(), np.log(related)])


def main() -> None:
    warnings.simplefilter("ignore", pycaw.PycawWarning)
    cov, cells = panel("us61").cov, {}
    for name, model in MODELS.items():
        for k in ORIGINS:
            assets = np.random.default_rng(k).choice(cov.shape[1], N_HIDDEN, replace=False)
            late = hide(cov[:k], assets, slice(-10))
            fits = {
                "Listed 10 days ago": model.fit(late),
                "The same, through `update`": model.fit(late[:-10]).update(late[-10:]),
                "Listed 2 days ago": model.fit(hide(cov[:k], assets, slice(-2))),
                "Absent on the last 2 days": model.fit(hide(cov[:k], assets, slice(-2, None))),
            }
            whole = measures(model.fit(cov[:k]), cov[k], assets)
            for case, fit in fits.items():
                apart = measures(fit, cov[k], assets) - whole
                cells.setdefault(case, {}).setdefault(name, []).append(apart)
    print("| The hidden assets |", " | ".join(f"`{name}`" for name in MODELS), "|")
    print("|---" * (1 + len(MODELS)) + "|")
    for case, by_model in cells.items():
        means = (np.mean(runs, axis=0) for runs in by_model.values())
        texts = (f"{q:.3f}, {np.exp(v):.2f}, {np.exp(c):.2f}" for q, v, c in means)
        print(f"| {case} | {' | '.join(texts)} |")


if __name__ == "__main__":
    main()
