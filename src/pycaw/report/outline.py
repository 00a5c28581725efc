"""What the page holds, in order."""

import contextlib
from collections.abc import Callable, Iterator

from pycaw._utils.errors import InputError
from pycaw.report import (
    check_sections,
    data_sections,
    error_sections,
    findings,
    jump_section,
    model_sections,
)
from pycaw.report.analysis import Analysis
from pycaw.report.html import Block, Heading, Note, Section

Part = Callable[[Analysis], Iterator[Block]]

# Each part is named for the note that stands in for it when the sample cannot carry it.
_OUTLINE: dict[str, dict[str, Part]] = {
    "Findings": {"the best model": findings.best_model, "the findings": findings.findings},
    "Data": {
        "the cleaning": data_sections.cleaning,
        "the faults": data_sections.quality,
        "the absences": data_sections.absences,
        "definiteness": data_sections.definiteness,
        "the signature": data_sections.signature,
        "the statistics": data_sections.statistics,
        "the jumps": jump_section.jumps,
    },
    "Factors": {"the factors": model_sections.factors},
    "CAW": {
        "the five orders": model_sections.caw_orders,
        "diagonal against full": model_sections.caw_forms,
        "the estimates": model_sections.caw_estimates,
    },
    "VAR": {
        "the choice of order": model_sections.var_order,
        "the VAR's estimates": model_sections.var_estimates,
    },
    "Forecast errors": {
        "the errors": error_sections.errors,
        "the tests": error_sections.significance,
        "the losses through time": error_sections.through_time,
        "the repairs": error_sections.troubles,
    },
    "Checks on unseen days": {
        "the residuals": check_sections.residuals,
        "the intervals' coverage": check_sections.coverage,
    },
    "Forecast": {
        "the heat map": model_sections.forecast,
        "a portfolio's interval": model_sections.portfolio,
    },
}


def build_sections(analysis: Analysis) -> tuple[list[Section], list[str]]:
    """The sections, and a sentence for each part that had to be left out."""
    sections, omissions = [], []
    for done, (title, parts) in enumerate(_OUTLINE.items(), 1):
        blocks: list[Block] = []
        reasons: set[str] = set()
        for name, part in parts.items():
            try:
                for block in part(analysis):
                    blocks.append(block)
            except InputError as error:
                if str(error) in reasons:
                    continue
                reasons.add(str(error))
                omissions.append(f"Left out, {name}: {error}.")
                if blocks and isinstance(blocks[-1], Heading):
                    blocks.pop()
                blocks.append(Note(omissions[-1]))
        sections.append(Section(title, blocks))
        analysis.report("Sections", done, len(_OUTLINE))
    return sections, omissions


def key_facts(analysis: Analysis) -> dict[str, str]:
    series, design = analysis.series, analysis.design
    facts = {"Assets": f"{len(series.assets):,}", "Days": f"{len(series):,}"}
    if series.dates is not None:
        facts["Period"] = f"{series.dates[0]} to {series.dates[-1]}"
    settings = series.meta.get("settings")
    if isinstance(settings, dict):
        for name in ("estimator", "grid", "threshold"):
            if settings.get(name):
                facts[name.capitalize()] = str(settings[name])
    with contextlib.suppress(InputError):
        facts["Factors"] = str(analysis.n_factors)
    if design is not None:
        facts["Out of sample"] = f"{design.n_windows:,} days"
    return facts
