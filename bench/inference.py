"""How often a CAW rejects at 5%, or warns of its first day: `python bench/inference.py`.

Each cell is of 500 samples of 600 days.
"""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import pycaw

N_SAMPLES, N_DAYS, BURN_IN, NU = 500, 600, 100, 20
QUICK = {"n_starts": 4, "n_jobs": 1, "optimizer": "native"}


def samples(
    r: int,
    a: float = 0.55,
    g: float | None = None,
    second: float = 0,
    week: float = 0,
    b: float = 0.8,
) -> Iterator[pycaw.CovarianceSeries]:
    """`g` is the response to falls, `second` to the day before last, `week` to five days' mean."""
    rng, g = np.random.default_rng(r), a if g is None else g
    returns = rng.standard_normal((BURN_IN + N_DAYS, N_SAMPLES, r))
    days = [mean := np.tile(np.eye(r), (N_SAMPLES, 1, 1))]
    for fell in returns < 0:
        half = np.linalg.cholesky(mean) @ rng.standard_normal((N_SAMPLES, r, NU))
        days.append(half @ half.swapaxes(1, 2) / NU)
        weights = np.where(fell[:, :, None] & fell[:, None], g**2, a**2)
        mean = 0.05 * np.eye(r) + b**2 * mean + weights * days[-1] + second**2 * days[-2]
        mean += week**2 * np.mean(days[-5:], axis=0)
    cov = np.array(days[-N_DAYS:])
    return (
        pycaw.CovarianceSeries(cov[:, i], returns=returns[-N_DAYS:, i]) for i in range(N_SAMPLES)
    )


def second_term(options: dict, r: int, **truth: float) -> float:
    tables = (pycaw.CAW(**options, **QUICK).fit(own).estimates() for own in samples(r, **truth))
    return np.mean([table["p_value"][-r:].fill_null(1) < 0.05 for table in tables])


def symmetry(r: int, **truth: float) -> float:
    fits = (pycaw.CAW(asymmetric=True, **QUICK).fit(own) for own in samples(r, **truth))
    return np.mean([fit.diagnostics().filter(test="Symmetry")["p_value"][0] < 0.05 for fit in fits])


def first_day(r: int, multiple: float) -> float:
    scale = np.r_[multiple, np.ones(N_DAYS - 1)][:, None, None]
    fits = (pycaw.CAW(**QUICK).fit(own.cov * scale) for own in samples(r, a=0.4, b=0.9))
    return np.mean(["swayed" in fit.summary() for fit in fits])


WEEKLY, WITH_WEEK = {"components": (1, 5)}, {"a": 0.45, "week": 0.45, "b": 0.72}
CHECKS = {
    "A second lag, absent or 0.3": (partial(second_term, {"q": 2}), {}, {"a": 0.45, "second": 0.3}),
    "A component of five days, absent or 0.45": (partial(second_term, WEEKLY), {}, WITH_WEEK),
    'The same, with `initial="mean"`': (
        partial(second_term, WEEKLY | {"initial": "mean"}),
        {},
        WITH_WEEK,
    ),
    "Symmetry, with a = g or a = 0.5 and g = 0.58": (symmetry, {}, {"a": 0.5, "g": 0.58}),
    "The first day, usual or five times as large": (first_day, {"multiple": 1}, {"multiple": 5}),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", pycaw.PycawWarning)
    print("| Check | Series | Nothing to find | Something to find |\n|---|---|---|---|")
    for name, (rate, null, wrong) in CHECKS.items():
        for r in (1, 3, 6):
            print(f"| {name} | {r} | {rate(r, **null):.1%} | {rate(r, **wrong):.1%} |", flush=True)
