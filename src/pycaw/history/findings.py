"""What was wrong or doubtful in the prices, and the warning that sums it up."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from pycaw._utils.errors import counted, listing, warn
from pycaw._utils.types import BoolArray

KEPT, LEFT_OUT = "kept", "left out"
_MOST_CASES = 5
"""More than so many are only counted."""


class Finding(NamedTuple):
    date: str
    asset: str
    problem: str
    """Its kind, then a colon and the figures."""
    action: str

    @property
    def kind(self) -> str:
        return self.problem.partition(":")[0]


def cells_where(found: BoolArray) -> list[tuple[int, int]]:
    """The day and asset of each. There are few, and `argwhere` is slow to find none."""
    return [divmod(cell, found.shape[1]) for cell in found.ravel().nonzero()[0].tolist()]


def warn_of_findings(findings: Sequence[Finding]) -> None:
    if findings:
        lines = [line for action in (LEFT_OUT, KEPT) for line in _lines(findings, action)]
        has_splits = any(finding.kind in ("split", "large night") for finding in findings)
        splits = " Give splits with adjustments= (--adjustments)." if has_splits else ""
        warn(
            "the data has faults.\n" + "\n".join(lines) + "\n"
            "pycaw.data_quality and `pycaw inspect` list them; check_quality=False "
            f"(--no-check-quality) reads prices as they are.{splits}"
        )


def _lines(findings: Sequence[Finding], action: str) -> list[str]:
    """A line for each of a few cases, or one line for many. A day of several assets is one case."""
    by_kind: dict[str, dict[str, list[Finding]]] = defaultdict(lambda: defaultdict(list))
    for finding in sorted(own for own in findings if own.action == action):
        by_kind[finding.kind][finding.date].append(finding)
    heading = "Doubtful but kept" if action == KEPT else "Left out"
    if sum(map(len, by_kind.values())) <= _MOST_CASES:
        cases = (case for days in by_kind.values() for case in days.values())
        return [f"  {heading}: {_place(case)} ({case[0].problem})" for case in cases]
    parts = []
    for kind, days in sorted(by_kind.items(), key=lambda item: len(item[1])):
        cases_of_kind = list(days.values())
        n_cells = sum(map(len, cases_of_kind))
        where = _place(cases_of_kind[0], 1) if len(days) == 1 else counted(n_cells, "asset-day")
        parts.append(f"{kind} ({where})")
    return [f"  {heading}: {', '.join(parts)}"]


def _place(case: Sequence[Finding], most: int = 3) -> str:
    return f"{listing((each.asset for each in case), most)} on {case[0].date}"
