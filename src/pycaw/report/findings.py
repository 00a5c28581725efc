"""The paper's findings, each judged on this data by a stated rule."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from pycaw._utils.errors import InputError, counted
from pycaw._utils.extras import pl
from pycaw.models.residuals import ljung_box
from pycaw.report.analysis import FULL, MAIN, ORDERS, VAR, Analysis
from pycaw.report.html import Block, PageTable
from pycaw.report.model_sections import chosen_lags
from pycaw.report.statistics import default_lags

Judgement = tuple[bool, str]

_SIMILAR = 0.05
_NORMS = ("frobenius", "spectral")


def findings(analysis: Analysis) -> Iterator[Block]:
    rows = []
    for finding, rule, judge in _FINDINGS:
        try:
            holds, evidence = judge(analysis)
            rows.append((finding, "holds" if holds else "does not hold", evidence, rule))
        except InputError as error:
            rows.append((finding, "not tested", re.split("[:,;] ", str(error))[0], rule))
    headers = {"finding": "The paper finds", "verdict": "Here", "evidence": "Evidence"}
    table = pl.DataFrame(rows, schema=dict.fromkeys([*headers, "rule"], pl.String), orient="row")
    yield PageTable(
        "findings",
        "The paper's findings on this data. Errors are out of sample, and one day ahead unless "
        "stated; a pair is in the Frobenius and the spectral norm.",
        table,
        headers,
    )
    rules = {"finding": "The paper finds", "rule": "It holds if"}
    yield PageTable(None, "The rule behind each verdict", table, rules, folded=True)


def best_model(analysis: Analysis) -> Iterator[Block]:
    try:
        rows = analysis.errors.filter(horizon=1)
    except InputError:  # The backtest's own section says why.
        return
    wins: dict[str, list[str]] = {}
    for loss, words in [("frobenius", "Frobenius error"), ("qlike", "QLIKE loss")]:
        if rows[loss].count():
            wins.setdefault(rows["model"][rows[loss].arg_min() or 0], []).append(words)
    if not wins:
        return
    best = [f"{model} has the lowest {' and '.join(words)}" for model, words in wins.items()]
    yield (
        f"Over {counted(rows['days'][0], 'day')} out of sample, {', and '.join(best)}. Whether "
        "such differences are more than chance is tested under Forecast errors."
    )


def _mostly_positive(column: str, analysis: Analysis) -> Judgement:
    values = analysis.statistics[column].drop_nulls().to_numpy()
    if not values.size:
        raise InputError("no entry changes")
    count = int((values > 0).sum())
    evidence = f"{count:,} of {values.size:,}; mean {column.replace('_', ' ')} {values.mean():.1f}"
    return count >= 0.95 * values.size, evidence


def _few_factors(analysis: Analysis) -> Judgement:
    parts = analysis.decomposition
    if parts.n_factors == len(parts.eigenvalues):
        raise InputError("there are as many factors as assets")
    evidence = f"{parts.n_factors} of {len(parts.eigenvalues):,} make up {parts.explained:.0%}"
    return parts.explained >= 0.8, evidence


def _one_lag(analysis: Analysis) -> Judgement:
    criteria = analysis.var.order_criteria()
    if len(criteria) < 2:
        raise InputError("only one order fits the sample")
    chosen = chosen_lags(criteria)
    return set(chosen.values()) == {1}, ", ".join(f"{c.upper()} {n}" for c, n in chosen.items())


def _stationary_and_sparse(analysis: Analysis) -> Judgement:
    root, size = analysis.var.persistence, analysis.var.sparsity(1)
    return root < 1 and size < 1, f"largest root {root:.2f}; mean absolute coefficient {size:.2f}"


def _white_residuals(analysis: Analysis) -> Judgement:
    from scipy.special import chdtrc

    series = analysis.var.residuals.T
    lags = min(10, default_lags(series.shape[1]))
    count = sum(chdtrc(lags, ljung_box(one, lags)) < 0.05 / len(series) for one in series)
    return count == 0, f"serial correlation in {count} of {len(series)} series"


def _best_order(analysis: Analysis) -> Judgement:
    best = [min(ORDERS, key=lambda name: _error(analysis, name, norm)) for norm in _NORMS]
    return set(best) == {MAIN}, f"lowest: {', '.join(dict.fromkeys(best))}"


def _no_lagged_mean_is_worse(analysis: Analysis) -> Judgement:
    gaps = _gaps(analysis, ["CAW(0,1)"], MAIN)
    return min(gaps) > _SIMILAR, f"against {MAIN}: {_percents(gaps)}"


def _higher_orders_are_alike(analysis: Analysis) -> Judgement:
    gaps = _gaps(analysis, list(ORDERS)[2:], MAIN)
    return max(map(abs, gaps)) <= _SIMILAR, f"from {min(gaps):+.1%} to {max(gaps):+.1%}"


def _keeps_up_with(rival: str, analysis: Analysis) -> Judgement:
    gaps = _gaps(analysis, [MAIN], rival)
    ours, theirs = (int(_error(analysis, name, "n_params")) for name in (MAIN, rival))
    return max(gaps) <= _SIMILAR, f"{_percents(gaps)}; {ours} parameters against {theirs}"


def _further_ahead(analysis: Analysis) -> Judgement:
    horizons = range(2, max(analysis.backtest.horizon, 2) + 1)
    gaps = [gap for horizon in horizons for gap in _gaps(analysis, [MAIN], VAR, horizon)]
    evidence = (
        f"against {VAR}, up to {horizons[-1]} days: from {min(gaps):+.1%} to {max(gaps):+.1%}"
    )
    return max(gaps) <= _SIMILAR, evidence


def _inverses_are_alike(analysis: Analysis) -> Judgement:
    sizes = [_error(analysis, name, "frobenius_inverse") for name in [*ORDERS, VAR]]
    spread = max(sizes) / min(sizes) - 1
    return spread <= 0.01, f"they span {spread:.2%}"


def _definite(models: Iterable[str], analysis: Analysis) -> Judgement:
    rows = analysis.errors.filter(pl.col("model").is_in(list(models)))
    days, failed, indefinite, repaired = (
        rows.select("days", "failed", "indefinite", "repaired").sum().row(0)
    )
    if days == failed:
        raise InputError("there is no forecast")
    evidence = f"of {days - failed:,}: {indefinite:,} indefinite, {repaired:,} repaired"
    return indefinite + repaired == 0, evidence


def _error(analysis: Analysis, model: str, column: str, horizon: int = 1) -> float:
    values = analysis.errors.filter(model=model, horizon=horizon)[column]
    if values.is_empty():
        raise InputError(f"the backtest has no {model} forecast {counted(horizon, 'day')} ahead")
    if not values[0]:
        raise InputError(f"the error of {model} is undefined or zero")
    return float(values[0])


def _gaps(analysis: Analysis, models: list[str], base: str, horizon: int = 1) -> list[float]:
    """How far each model's errors, in both norms, are above those of `base`."""
    return [
        _error(analysis, model, norm, horizon) / _error(analysis, base, norm, horizon) - 1
        for model in models
        for norm in _NORMS
    ]


def _percents(gaps: list[float]) -> str:
    return ", ".join(f"{gap:+.1%}" for gap in gaps)


_NO_WORSE = f"its errors are at most {_SIMILAR:.0%} higher, in both norms"
_UNREPAIRED = "no forecast, at any horizon, is indefinite or needed a repair"
_FINDINGS: list[tuple[str, str, Callable[[Analysis], Judgement]]] = [
    ("Variances and covariances are skewed to the right", "at least 95% are",
     partial(_mostly_positive, "skewness")),
    ("They have fat tails", "at least 95% have excess kurtosis",
     partial(_mostly_positive, "excess_kurtosis")),
    ("A few eigenvalues dwarf the rest", "the factors' make up at least 80% of the sum",
     _few_factors),
    ("All criteria choose a VAR of order 1", "AIC, HQ, SC and FPE all do", _one_lag),
    (f"The {VAR} is stationary and almost sparse",
     "the largest root and the mean absolute coefficient are below 1", _stationary_and_sparse),
    (f"The {VAR}'s residuals are uncorrelated in time",
     "no Ljung-Box test rejects at 5%, shared between the series", _white_residuals),
    (f"{MAIN} is the best order", "it has the lowest error of the five, in both norms",
     _best_order),
    ("CAW(0,1) is clearly worse", f"its errors are over {_SIMILAR:.0%} higher, in both norms",
     _no_lagged_mean_is_worse),
    (f"Higher orders do about as well as {MAIN}", f"all their errors are within {_SIMILAR:.0%}",
     _higher_orders_are_alike),
    (f"{MAIN} keeps up with the {VAR}", _NO_WORSE, partial(_keeps_up_with, VAR)),
    ("It does so further ahead too", f"{_NO_WORSE}, at every horizon", _further_ahead),
    ("The diagonal form keeps up with the full one", _NO_WORSE, partial(_keeps_up_with, FULL)),
    ("Errors of the inverse hardly differ between models",
     "those of the five orders and the VAR are within 1%, in the Frobenius norm",
     _inverses_are_alike),
    ("The CAW's forecasts are positive definite", _UNREPAIRED, partial(_definite, ORDERS)),
    ("So, in practice, are the VAR's", _UNREPAIRED, partial(_definite, [VAR])),
]  # fmt: skip
