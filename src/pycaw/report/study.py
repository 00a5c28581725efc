"""`study`: the paper's whole analysis of one series."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from pycaw._utils.checks import one_of, true_or_false
from pycaw._utils.errors import InputError
from pycaw._utils.extras import pl
from pycaw._utils.parallel import count_jobs
from pycaw._utils.progress import Report, reporting
from pycaw._utils.types import StrPath
from pycaw._utils.writing import check_output, write_file
from pycaw.evaluate.results import BacktestResult
from pycaw.evaluate.schedule import DayOrDate
from pycaw.report.analysis import Analysis, study_design
from pycaw.report.html import PageTable, Plot, Section, render, require_extras
from pycaw.series import CovarianceSeries, as_series

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Study:
    """What `study` returns: the page's tables and figures. Only figures need the `report` extra.

    Examples
    --------
    >>> study = pycaw.report.study(pycaw.simulate.factor_caw(3, 4).series, n_factors=1)
    >>> "eigenvalues" in study.figure_names
    True
    """

    def __init__(
        self,
        title: str,
        facts: Mapping[str, str],
        sections: Sequence[Section],
        omissions: Sequence[str],
        backtest: BacktestResult | None,
    ) -> None:
        self._title, self._facts, self._sections = title, facts, sections
        self._omissions, self._backtest = omissions, backtest
        blocks = [block for section in sections for block in section.blocks]
        self._tables = {b.name: b.frame for b in blocks if isinstance(b, PageTable) and b.name}
        self._plots = {b.name: b for b in blocks if isinstance(b, Plot)}

    def __repr__(self) -> str:
        return f"<Study: {len(self._tables)} tables, {len(self._plots)} figures>"

    @property
    def tables(self) -> dict[str, pl.DataFrame]:
        """Every table by name, whole and unrounded."""
        return {name: frame.clone() for name, frame in self._tables.items()}

    @property
    def figure_names(self) -> list[str]:
        """What `figure` can draw."""
        return list(self._plots)

    @property
    def backtest(self) -> BacktestResult | None:
        """The backtest behind the error table; None if there could be none."""
        return self._backtest

    @property
    def omissions(self) -> list[str]:
        """The parts that this sample cannot carry, each with the reason."""
        return list(self._omissions)

    def figure(self, name: str) -> Figure:
        """One of the page's figures, newly drawn.

        Parameters
        ----------
        name : str
            One of `figure_names`.

        Returns
        -------
        matplotlib.figure.Figure
            Yours to change or save.

        Examples
        --------
        >>> study = pycaw.report.study(pycaw.simulate.factor_caw(3, 4).series, n_factors=1)
        >>> figure = study.figure("eigenvalues")
        """
        return self._plots[one_of("the figure's name", name, self._plots)].draw()

    def save(self, path: StrPath, *, progress: bool | Report = False) -> None:
        """Writes the page: one HTML file that needs no other.

        Parameters
        ----------
        path : str or Path
            The file to write.
        progress : bool or callable, default False
            Shows a bar, or calls `progress(stage, done, total)`.

        Examples
        --------
        >>> study = pycaw.report.study(pycaw.simulate.factor_caw(3, 4).series, n_factors=1)
        >>> study.save("study.html")
        """
        check_output(path)
        with reporting(progress) as report:
            page = render(self._title, self._facts, self._sections, report)
        with write_file(path) as file:
            file.write(page.encode(errors="backslashreplace"))


def study(
    series: CovarianceSeries | ArrayLike,
    path: StrPath | None = None,
    *,
    n_factors: int | None = None,
    start: DayOrDate | None = None,
    stop: DayOrDate | None = None,
    horizon: int | None = None,
    window: int | None = None,
    refit_every: int = 1,
    models: Mapping[str, Any] | None = None,
    signature: pl.DataFrame | None = None,
    title: str = "Realized covariance study",
    keep_forecasts: bool = True,
    n_jobs: int | None = None,
    client: Any = None,
    progress: bool | Report = False,
) -> Study:
    """Makes every table and figure of the paper for `series`, and writes the page to `path`.

    The fits' warnings go into the page. So does the reason for any part that the sample is too
    short for, and the rest is still made.

    Parameters
    ----------
    series : CovarianceSeries, (T, d, d) array or pandas frame
        The daily matrices. Assets may come and go.
    path : str or path, optional
        Where to write the page, which needs the `report` extra.
    n_factors : int, optional
        By default chosen from the days before the backtest.
    start, stop, horizon, window, refit_every : optional
        As for `pycaw.backtest`. By default it forecasts 5 days ahead over the last fifth of the
        days, but at most 250, and fewer for many assets.
    models : dict, optional
        Names and models to add to the comparison.
    signature : polars.DataFrame, optional
        A table from `pycaw.volatility_signature`, to plot.
    title : str
        The page's title.
    keep_forecasts : bool, default True
        Whether the result's `backtest` keeps its forecasts, which are large for many assets.
    n_jobs, client, progress : optional
        As for `pycaw.backtest`.

    Returns
    -------
    Study
        The tables, the figures and the backtest.

    References
    ----------
    Shen, Yao and Li, "Forecasting high-dimensional realized volatility matrices using a factor
    model".

    Examples
    --------
    >>> import pycaw
    >>> study = pycaw.report.study(pycaw.simulate.factor_caw(3, 40).series, start=38, horizon=1)
    >>> len(study.tables["findings"])
    15
    """
    from pycaw.report.outline import build_sections, key_facts  # It loads Polars.

    series = as_series(series)
    count_jobs(n_jobs)
    if path is not None:
        check_output(path)
        require_extras()
    with reporting(progress) as report:
        analysis = Analysis(
            series=series,
            given_factors=n_factors,
            design=study_design(series, start, stop, horizon, window, refit_every),
            extra_models={} if models is None else models,
            signature=signature,
            keep_forecasts=true_or_false("keep_forecasts", keep_forecasts),
            n_jobs=n_jobs,
            client=client,
            report=report,
        )
        sections, omissions = build_sections(analysis)
        backtest = None
        with contextlib.suppress(InputError):
            backtest = analysis.backtest
        result = Study(title, key_facts(analysis), sections, omissions, backtest)
        if path is not None:
            result.save(path, progress=report)
    return result
