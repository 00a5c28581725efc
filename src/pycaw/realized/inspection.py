"""What `pycaw inspect` finds in the input."""

from __future__ import annotations

from dataclasses import dataclass, replace

from pycaw._utils.errors import InputError
from pycaw.history.findings import Finding
from pycaw.realized.counts import RowCounts
from pycaw.realized.estimators import SignatureMeasure
from pycaw.realized.grid import Grid
from pycaw.realized.options import InputOptions
from pycaw.realized.pipeline import Pipeline
from pycaw.realized.plan import Plan
from pycaw.realized.signature import checked_variances
from pycaw.ticks.bars import RowKind, UnsettledKindError


@dataclass(frozen=True)
class Inspection:
    plan: Plan
    counts: RowCounts
    findings: list[Finding]
    problems: list[str]
    """What would stop a run with these options."""


def inspect_input(data: object, options: InputOptions) -> Inspection:
    """A look at every row that forms no matrix, and reports problems instead of raising them."""
    problems: list[str] = []
    findings: list[Finding] = []
    with Pipeline(data, options) as run:
        plan = run.plan()
        try:
            inputs = run.read(plan, lambda own: SignatureMeasure((_coarse_step(own.kind),)))
        except UnsettledKindError as error:
            problems.append(str(error))
            inputs = run.count(replace(plan, kind=RowKind("plain timestamps, for this look only")))
            inputs.plan = replace(inputs.plan, descriptions=inputs.counts.descriptions)
        counts = inputs.counts.chosen(options.days, options)
        try:
            selection = inputs.chosen_days()[1]
            if inputs.estimator is not None:
                # Days that the policy for missing prices would drop are judged too.
                trading, seen = counts.trading_days, counts.priced_assets
                selection = replace(selection, days=trading, assets=seen, thin_allowed=len(trading))
                findings = checked_variances(run, inputs, counts, selection, 1)[1]
        except InputError as error:
            problems.append(str(error))
    return Inspection(inputs.plan, counts, findings, problems)


def _coarse_step(kind: RowKind) -> int:
    return Grid("pace").coarse(kind).step
