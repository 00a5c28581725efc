"""A Monte Carlo of the paper's Theorems 1 and 2: errors as the trades in a day grow.

    python bench/theorems.py [--runs 40] [--assets 10] [--days 100] [--trades 250,1000,...]

Each run simulates a factor CAW, and noisy asynchronous trades from it. As in the theorems, the
estimates from the trades are compared with those from the true daily matrices.
"""

import argparse
import warnings

import numpy as np

import pycaw
from pycaw import simulate

N_FACTORS = 2
# Each error, and the power of n in the theorems' bound on it, up to logarithms.
BOUNDS = {
    "Loadings": -1 / 4,
    "Factor matrices": -1 / 8,
    "A and B": -1 / 8,
    "C": -1 / 8,
    "nu": -1 / 8,
}


def errors(estimated, ideal):
    """The entries of BOUNDS, between the fit to estimated matrices and that to the true ones."""
    ours, theirs = estimated.decomposition, ideal.decomposition
    overlap = theirs.loadings.T @ ours.loadings
    signs = np.sign(overlap.diagonal())  # An eigenvector's sign is arbitrary.
    gaps = ours.factors * np.outer(signs, signs) - theirs.factors
    moved = estimated.params - ideal.params
    intercept, lags = slice(1, 1 + N_FACTORS), slice(1 + N_FACTORS, None)
    return [
        spectral(overlap * signs - np.eye(N_FACTORS)),
        spectral(gaps).mean() / spectral(theirs.factors).mean(),
        np.linalg.norm(moved[lags]),
        np.linalg.norm(moved[intercept]) / np.linalg.norm(ideal.params[intercept]),
        abs(moved[0]) / ideal.nu,
    ]


def spectral(matrices):
    return np.linalg.norm(matrices, 2, axis=(-2, -1))


def one_run(seed, n_assets, n_days, counts):
    truth = simulate.factor_caw(n_assets, n_days, n_factors=N_FACTORS, seed=seed).series
    model = pycaw.FactorCAW(N_FACTORS)
    ideal = model.fit(truth)
    rows = []
    for count in counts:
        trades = simulate.trades(truth, trades_per_day=count, bad_prints=0, seed=1000 + seed)
        # The theory's threshold shrinks as n grows; a fixed one would leave a bias.
        series = pycaw.realized_covariance(trades, hours="09:30-16:00", threshold=0)
        rows.append(errors(model.fit(series), ideal))
    return rows


def powers(counts, means):
    return np.polyfit(np.log(counts), np.log(means), 1)[0]


def print_row(label, values, style):
    print(f"| {label} | {' | '.join(format(value, style) for value in values)} |")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--assets", type=int, default=10)
    parser.add_argument("--days", type=int, default=100)
    parser.add_argument("--trades", default="250,1000,4000,16000", help="a day, for each asset")
    options = parser.parse_args()
    counts = [int(count) for count in options.trades.split(",")]
    warnings.simplefilter("ignore", pycaw.PycawWarning)
    runs = [one_run(seed, options.assets, options.days, counts) for seed in range(options.runs)]
    means = np.mean(runs, axis=0)
    print(f"Means of {options.runs} runs: {options.assets} assets, {options.days} days\n")
    print_row("Trades a day", BOUNDS, "")
    print("|---" + "|---:" * len(BOUNDS) + "|")
    for count, row in zip(counts, means, strict=True):
        print_row(f"{count:,}", row, ".3f")
    if len(counts) > 1:
        draws = np.random.default_rng(0).choice(runs, (500, len(runs))).mean(axis=1)
        print_row("Fitted power of n", powers(counts, means), ".2f")
        print_row("Its standard error", np.std([powers(counts, d) for d in draws], axis=0), ".2f")
        print_row("The theorems' bound", BOUNDS.values(), ".3g")


if __name__ == "__main__":
    main()
