"""A look at the input that estimates nothing, and reports problems instead of raising them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pycaw._utils.errors import InputError
from pycaw.market.sessions import Market
from pycaw.realized._account import assumptions
from pycaw.realized._census import Census, take_census
from pycaw.realized._intake import open_intake
from pycaw.realized._missing import select
from pycaw.realized._split import empty_clock
from pycaw.realized._whereabouts import check_hours
from pycaw.ticks.bars import RowKind
from pycaw.ticks.rows import Description


@dataclass(frozen=True)
class Inspection:
    descriptions: list[Description]
    market: Market
    census: Census
    notes: list[str]
    problems: list[str]
    """What would stop a run with these options."""


def inspect_input(data: object, options: Mapping[str, Any]) -> Inspection:
    problems = []
    with open_intake(data, options) as intake:
        try:
            rows = intake.settle_kind()
        except InputError as error:
            problems.append(str(error))
            rows = RowKind("plain stamps, for this look only")
        ledgers, clock = [], empty_clock()
        for _, split in intake.split_all(rows, wanted=()):
            ledgers.append(split.ledger)
            clock += split.clock
    census = take_census(ledgers, clock, intake.settings)
    try:
        check_hours(census, intake.market)
        select(census, intake.settings)
    except InputError as error:
        problems.append(str(error))
    notes = assumptions(intake, rows, census)
    return Inspection(intake.descriptions, intake.market, census, notes, problems)
