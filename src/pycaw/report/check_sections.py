"""The study's checks on the days of its backtest, which no model had seen."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from pycaw._utils.extras import pl
from pycaw.evaluate.residual_tests import fewest_days
from pycaw.report.analysis import MAIN, Analysis
from pycaw.report.html import Block, Heading, Note, PageTable, Plot
from pycaw.report.residual_plots import plot_residuals

_SIZE = 0.05
_FIGURES = {
    "mean": "Mean",
    "mean_p_value": "Its p-value",
    "autocorrelation": "Autocorrelation",
    "autocorrelation_p_value": "Its p-value",
}
_COUNTS = {
    "means": "Assets rejected:\nmean",
    "autocorrelations": "Assets rejected:\nautocorrelation",
}


def residuals(analysis: Analysis) -> Iterator[Block]:
    result = analysis.backtest
    tests = result.diagnostics()
    yield (
        "A residual is a realized variance over its forecast from the day before. A right forecast "
        "leaves residuals with a mean of 1 and no autocorrelation, so a small p-value speaks "
        "against the model. A mean above 1 is risk understated, and a positive autocorrelation is "
        "a model that adapts too slowly."
    )
    if result._schedule.n_windows < fewest_days(1):
        yield Note(f"There are no p-values: the tests need {fewest_days(1)} days out of sample.")
    yield PageTable(
        "residual_tests",
        "The residuals of the average asset. The last two columns count the single assets whose "
        f"test rejects at {_SIZE:.0%}.",
        tests,
        {"model": "Model", **_FIGURES, **_COUNTS},
        shown=tests.filter(kind="average").join(_rejections(tests), "model", maintain_order="left"),
        formatted=list(_COUNTS),
    )
    portfolios = tests.filter(kind="portfolio").sort("name", maintain_order=True)
    yield PageTable(
        None,
        "The residuals of equal weights, and of each forecast's least-variance portfolio",
        portfolios,
        {"name": "Portfolio", "model": "Model", **_FIGURES},
        folded=True,
    )
    drawn = tests.filter(pl.col("kind") != "asset", pl.col("days") > 1, model=MAIN)
    if names := drawn["name"].to_list():
        yield Plot(
            "residuals",
            f"The residuals of the {MAIN}. Independent days stay inside the bands 95% of the time.",
            partial(plot_residuals, result, MAIN, names=names),
        )


def coverage(analysis: Analysis) -> Iterator[Block]:
    table = analysis.backtest.coverage(models=MAIN)
    yield Heading("Do the intervals hold?")
    shares = {"coverage": "Inside, %", "below": "Below, %", "above": "Above, %"}
    yield PageTable(
        "coverage",
        "Where the equally weighted portfolio's realized volatility fell, against the 95% interval "
        "from the day before. The binomial test is of a coverage of 95%.",
        table,
        {"model": "Model", "days": "Days", **shares, "p_value": "p-value"},
        shown=table.with_columns(pl.col(*shares) * 100),
        alike=list(shares),
    )


def _rejections(tests: pl.DataFrame) -> pl.DataFrame:
    def count(p_values: pl.Expr) -> pl.Expr:
        text = pl.format("{} of {}", (p_values < _SIZE).sum(), p_values.count())
        return pl.when(p_values.count() > 0).then(text)

    by_model = tests.filter(kind="asset").group_by("model")
    return by_model.agg(
        means=count(pl.col("mean_p_value")),
        autocorrelations=count(pl.col("autocorrelation_p_value")),
    )
