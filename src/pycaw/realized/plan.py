"""Planning a run: what the input holds, and how it is to be read.

A plan rests on a few sources. Reading then checks all of them, and `Plan.revised` says whether the
few were misleading.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

from pycaw._utils.errors import InputError, listing, warn
from pycaw.market.sessions import Market
from pycaw.market.time import DAY, parse_hours
from pycaw.realized.counts import RowCounts
from pycaw.realized.options import InputOptions
from pycaw.realized.rolls import Roll, find_rolls
from pycaw.ticks.arrays import bundle_arrays
from pycaw.ticks.bars import RowKind, Spacing, UnsettledKindError, settle_kind
from pycaw.ticks.overlaps import kept_apart, spare_quotes
from pycaw.ticks.rows import EMPTY, SPARE_QUOTES, STRAY, Description, Source, Ticks, WholeSource
from pycaw.ticks.sources import without_strays

if TYPE_CHECKING:
    from pycaw.ticks.tables import FileSource

_SPREAD, _SMALLEST = 4, 2
"""The sources that planning looks at: some spread along the list, and the smallest ones, since
files without prices tend to be small."""
FEWEST_TASKS = 16
"""Days are taken together only as far as that leaves enough tasks to share out."""
_LEFT_OUT = {
    EMPTY: "no rows",
    STRAY: "neither times of day nor prices",
    SPARE_QUOTES: "quotes, where other files have trades or bars",
}


@dataclass(frozen=True)
class Plan:
    options: InputOptions
    sources: Sequence[WholeSource]
    descriptions: Mapping[str, Description]
    """The descriptions of the sources seen so far, by name."""
    market: Market
    kind: RowKind
    spacing: Spacing
    tasks: Sequence[Source]
    streams: bool
    """Whether each file seems to be one whole day, to be estimated as soon as it is read.

    Otherwise all rows are sorted into days first, in memory or on disk.
    """
    rolls: tuple[Roll, ...] = ()

    @property
    def rolls_in_sessions(self) -> tuple[Roll, ...]:
        return tuple(roll for roll in self.rolls if roll.old_rows)

    @functools.cached_property
    def layouts(self) -> list[Description]:
        """The distinct descriptions of the sources that have prices."""
        return _with_prices(self.descriptions)

    @property
    def measures_spacing(self) -> bool:
        """Whether more timestamps could change the kind. One off a whole minute proves trades."""
        is_sure = self.kind.kind == "trades" and not self.spacing.is_on_whole_minutes
        return not is_sure and any(map(self.options.bar_options.leave_open, self.layouts))

    def revised(self, counts: RowCounts) -> tuple[Plan, bool]:
        """The plan that all rows call for, and whether they have to be read again for it."""
        seen = {**self.descriptions, **counts.descriptions}
        whole = replace(self, descriptions=seen)
        if (
            spare_quotes(self.sources, seen)
            or [source.context for source in _usable(self.sources, seen, self.options)]
            != [source.context for source in self.sources if seen[source.name].layout != STRAY]
            or _market(self.options, whole.layouts) != self.market
            or whole.measures_spacing > self.measures_spacing
        ):
            return plan_inputs(self.sources, self.options, seen), True
        if not counts.days.size:  # There is nothing to settle; choosing the days says so.
            return whole, False
        if sources := kept_apart(self.sources, counts.extents):
            return plan_inputs(sources, self.options, seen), True
        spacing = counts.spacing if self.measures_spacing else self.spacing
        kind = settle_kind(whole.layouts, self.options.bar_options, self.market, spacing)
        reads_alike = all(kind.placing(each) == self.kind.placing(each) for each in whole.layouts)
        whole = replace(whole, kind=kind, spacing=spacing)
        if self.options.check_quality:
            to_end = kind.to_end(min(whole.layouts, key=repr))
            whole = replace(whole, rolls=find_rolls(counts.extents, self.market, to_end))
        return whole, not reads_alike or whole.rolls_in_sessions != self.rolls_in_sessions

    def warn_of_assumptions(self) -> None:
        for layout, reason in _LEFT_OUT.items():
            if names := [name for name, own in self.descriptions.items() if own.layout == layout]:
                warn(f"left out, for having {reason}: {listing(sorted(names))}")
        for doubt in sorted({own.doubt for own in self.layouts if own.doubt}):
            warn(doubt)
        label = self.options.bars
        if label and (others := {own.bar_label for own in self.layouts} - {None, label}):
            warn(f"bars={label!r} overrides the layout, whose timestamps mark the {others.pop()}")


def plan_inputs(
    sources: Sequence[WholeSource],
    options: InputOptions,
    seen: Mapping[str, Description] | None = None,
) -> Plan:
    seen = dict(seen or {})
    while True:
        sources = _usable(sources, seen, options)
        examples = _look_at(sources, seen)
        spare = spare_quotes(sources, seen)
        seen |= {name: replace(seen[name], layout=SPARE_QUOTES) for name in spare}
        if all(_is_usable(source, seen) for source in sources):
            break
    if not examples:
        reasons = [own.notes[0] for own in seen.values() if own.layout == STRAY]
        raise InputError(reasons[0] if reasons else f"there are no rows in {listing(seen)}")
    layouts = _with_prices(seen)
    market = _market(options, layouts)
    spacing = _spacing(examples, options, market)
    try:
        kind = settle_kind(layouts, options.bar_options, market, spacing)
    except UnsettledKindError:
        # All rows may tell what a few cannot, and most bars are timestamped at their start.
        length = options.bar_options.length or spacing.usual_gap()
        kind = RowKind("bars", length, "start") if length else RowKind("snapshots")
    files = cast("list[FileSource]", [source for source in sources if source.paths])
    tasks = bundle_arrays([source for source in sources if not source.paths])
    streams = not tasks and _are_whole_days(files, examples, market, options)
    if files:
        from pycaw.ticks.bundles import bundle

        known = [file for file in files if file in examples]
        most_days = _days_a_task(len(files), layouts, options) if streams else None
        tasks[:0] = bundle(files, known, most_days=most_days)
    return Plan(options, sources, seen, market, kind, spacing, tasks, streams)


def _usable(
    sources: Sequence[WholeSource],
    seen: Mapping[str, Description],
    options: InputOptions,
) -> Sequence[WholeSource]:
    kept = [own for own in sources if _is_usable(own, seen)]
    return sources if len(kept) == len(sources) else without_strays(kept, options.reading)


def _is_usable(source: WholeSource, seen: Mapping[str, Description]) -> bool:
    return source.name not in seen or seen[source.name].layout not in (STRAY, SPARE_QUOTES)


def _look_at(sources: Sequence[WholeSource], seen: dict[str, Description]) -> list[WholeSource]:
    """Describes a few sources, or as many as it takes to find prices. Returns those with prices."""
    chosen = set(range(len(sources)))
    if len(sources) > _SPREAD + _SMALLEST:
        sizes = [own.n_bytes for own in sources]
        chosen = {k * (len(sources) - 1) // (_SPREAD - 1) for k in range(_SPREAD)}
        chosen.update(sorted(range(len(sources)), key=sizes.__getitem__)[:_SMALLEST])
    examples: list[WholeSource] = []
    for k in itertools.chain(
        sorted(chosen), itertools.takewhile(lambda _: not examples, range(len(sources)))
    ):
        seen[sources[k].name] = description = sources[k].describe()
        if description.has_prices:
            examples.append(sources[k])
    return examples


def _with_prices(seen: Mapping[str, Description]) -> list[Description]:
    distinct = {id(own): own for own in seen.values()}.values()  # Like sources share one.
    return list(dict.fromkeys(replace(own, notes=()) for own in distinct if own.has_prices))


def _market(options: InputOptions, layouts: Collection[Description]) -> Market:
    if options.tz:
        return options.market(options.tz)
    # UTC on a timestamp says how it was stored, not where the market is.
    zones = {
        each.market_tz or each.source_tz or (None if each.own_tz == "UTC" else each.own_tz)
        for each in layouts
    }
    if len(zones) == 1 and None not in zones:
        return options.market(str(zones.pop()))
    is_all_day = options.hours is None or parse_hours(options.hours) == ((0, DAY),)
    if is_all_day and zones <= {None, "UTC"}:
        return options.market("UTC")
    raise InputError(
        "the timestamps do not say in which zone the market's days and hours are counted; give "
        "tz= (--tz), such as America/New_York or UTC"
    )


def _spacing(examples: Sequence[WholeSource], options: InputOptions, market: Market) -> Spacing:
    spacings = []
    for source in examples:
        if options.bar_options.leave_open(source.describe()):
            spacings.append(Spacing.of(source.glance(), market))
            if not spacings[-1].is_on_whole_minutes or len(spacings) == _SPREAD - 1:
                break
    return Spacing.merged(spacings)


def _are_whole_days(
    files: Sequence[FileSource],
    examples: Sequence[WholeSource],
    market: Market,
    options: InputOptions,
) -> bool:
    """Whether each file is one day, going by the dates in their names or by their first rows."""
    if len(files) == 1 and options.client is None:  # Its parts can be shared among threads.
        return False
    if (dates := {file.label.date for file in files}) != {None}:
        return len(dates) == len(files)
    if any(source.describe().layout == "per-symbol" for source in examples):
        return False
    starts = [own.first_reader.first_date for own in files if own in examples and own.first_reader]
    if len(set(starts)) < len(starts):
        return False
    first = _days_of(examples[0].glance(), market)
    return len(first) == 1 and all(
        first.isdisjoint(_days_of(own.glance(), market)) for own in examples[1:2]
    )


def _days_a_task(n_files: int, layouts: Collection[Description], options: InputOptions) -> int:
    """How many files of one day each a task may take. Small ones are quicker together."""
    if (
        options.keeps_cache  # The cache must know which file gave which day.
        or getattr(options, "store", None)  # The results may not fit in memory.
        or any(each.holds_quotes for each in layouts)  # A quote is judged within its batch.
    ):
        return 1
    return max(1, n_files // FEWEST_TASKS)


def _days_of(ticks: Ticks, market: Market) -> set[int]:
    return set(market.timetable(ticks.time).day(ticks.time).tolist()) if len(ticks.time) else set()
