"""Records that claim the same measure, group, place, year and source: repeats, subgroups or separate surveys.

Only the columns of their file that were not read can tell these apart, so they are settled before they become targets.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import zip_longest

from ...core.errors import InputError
from ...core.notices import Notice, Notices, fault, note, warning
from ..tables.cells import holds_figure, label_text
from ..tables.headers import fold
from .column_roles import Column
from .estimates import Estimate
from .labels import is_total
from .layout import Layout
from .vocabulary import BOOKKEEPING, PROVENANCE


def settle_repeats(records: list[Estimate], layout: Layout, notes: Notices, lenient: bool) -> list[Estimate]:
    """The records, less those that repeat another or are part of it. Raises InputError where the user must choose.

    `lenient` is for someone who looks through many places, and is told of what would stop a fit.
    """
    chosen = {column for block in {record.block for record in records} for column in block.columns.values()}
    unread = [column for column in layout.unknown() if column not in chosen and not _is_harmless(column)]
    unread.sort(key=lambda column: column.kind != "other")
    _note_unread(records, unread, layout, notes)

    alike: dict[object, list[Estimate]] = defaultdict(list)
    for record in records:
        alike[record.series, record.years].append(record)
    kept = []
    for same in alike.values():
        kept += same if len(same) == 1 else _settle(same, unread, layout, notes, lenient)
    return kept


def _is_harmless(column: Column) -> bool:
    """Whether a column holds identifiers, remarks, a count of the rows or other figures, which differ in any case."""
    header = fold(column.header)
    if re.search(BOOKKEEPING, header) and not re.search(r"age|sex|gender|area|place", header):
        return True
    if not column.stack and column.position == 0 and column.mostly(holds_figure):
        return True
    facets = column.facets
    return column.kind == "figure" and bool(facets.role or facets.measure or facets.unit or not column.is_whole)


def _cell(record: Estimate, column: Column, layout: Layout) -> str:
    return label_text(layout.rows[record.index][column.position])


def _note_unread(records: Sequence[Estimate], unread: Sequence[Column], layout: Layout, notes: Notices) -> None:
    """Name each column that was not read, and in which the rows differ."""
    indicators = {record.names for record in records}
    for column in unread:
        pairs = {(record.names, _cell(record, column, layout)) for record in records}
        # A column that changes only with the indicator is another name for it.
        if (
            len(pairs) > len(indicators)
            and not column.mostly(holds_figure)
            and not _restates_years(records, column, layout)
        ):
            values = {value for _, value in pairs}
            notes.add(warning("repeats.unread_column", name=column.name, key=column.key, values=values))


def _restates_years(records: Sequence[Estimate], column: Column, layout: Layout) -> bool:
    """Whether a column only dates each row within its own year, as WHO's TimeDimensionBegin does."""
    dates = ((record.years, re.match(r"(\d{4})-\d\d-\d\d", _cell(record, column, layout))) for record in records)
    return all(years and date and years.first <= int(date[1]) <= years.last for years, date in dates)


def _settle(
    same: list[Estimate], unread: Sequence[Column], layout: Layout, notes: Notices, lenient: bool
) -> list[Estimate]:
    """Those to keep, of several records that make one claim."""
    same = [record for record in same if record.block.head.how == "flag"] or same
    same = _prefer_stated_ages(same, layout, notes)
    same = _distinct(same, unread, layout, notes)
    first = same[0]
    where = layout.sheet.where(first.index)
    if len({(record.block, record.names) for record in same}) > 1:
        raise InputError(_several_indicators(same).at(where))
    if len({record.place for record in same}) > 1:
        return same  # They are of places to which the user gave one name.

    is_from_surveys = first.source_is_stated and not first.modelled
    for column in unread:
        values = [_cell(record, column, layout) for record in same]
        if len(set(values)) == 1:
            continue
        if any(map(is_total, values)):
            notes.add(note("repeats.total_kept", header=column.header))
            same = [record for record, value in zip(same, values, strict=True) if is_total(value)]
        elif is_from_surveys and (lenient or re.search(PROVENANCE, fold(column.header))):
            notes.add(note("repeats.told_apart_unread", name=column.name).at(where))
        else:
            rivals = _rivals(first, len(same))
            differ = fault("repeats.differ_in_column", rivals=rivals, name=column.name, key=column.key, values=values)
            raise InputError(differ.at(where, column=column.header))
    if len(same) > 1:
        notes.add(*(warning("repeats.separate_surveys").at(layout.sheet.where(record.index)) for record in same))
    return same


def _prefer_stated_ages(same: list[Estimate], layout: Layout, notes: Notices) -> list[Estimate]:
    # "Total" beside "Total 15-49" is of other ages, though alone it would be taken for 15-49.
    with_ages = [record for record in same if record.people.ages]
    if same[0].people.population or not with_ages:
        return same
    for record in same:
        if not record.people.ages:
            notes.add(note("repeats.no_ages").at(layout.sheet.where(record.index)))
    return with_ages


def _distinct(same: Sequence[Estimate], unread: Sequence[Column], layout: Layout, notes: Notices) -> list[Estimate]:
    """The records, less each that only publishes an earlier one's estimate again."""
    firsts: dict[tuple[str, ...], Estimate] = {}
    kept = []
    for record in same:
        figures = [label_text(cell) for _, cell in record.cells.values()]
        others = [_cell(record, column, layout) for column in unread]
        first = firsts.setdefault((record.place.full_name, *figures, *others), record)
        if first is not record and _is_repeat(record, first, layout):
            notes.add(note("repeats.same_figures").at(layout.sheet.where(record.index)))
        else:
            kept.append(record)
    return kept


def _is_repeat(record: Estimate, first: Estimate, layout: Layout) -> bool:
    """Whether a record with the figures of `first` is that one again, and not a replicate, a site or a person."""
    row, other = (list(map(label_text, layout.rows[each.index])) for each in (record, first))
    differing = {position for position, (cell, twin) in enumerate(zip_longest(row, other)) if cell != twin}
    if record.block is not first.block or differing - {column.position for column in layout.unknown()}:
        return True  # One figure, under two names that mean the same.
    return not differing and "estimate" in record.cells and "positive" not in record.cells


def _several_indicators(same: Sequence[Estimate]) -> Notice:
    """The fault of records that come from different indicators or columns."""
    first = same[0]
    rivals = _rivals(first, len(same))
    names = [record.indicator for record in same]
    if len(set(names)) == 1:
        names = [record.block.head.header for record in same]
    if len(set(names)) > 1:
        return fault("repeats.several_indicators", rivals=rivals, names=list(dict.fromkeys(names)))
    return fault("repeats.several_columns", rivals=rivals, number=first.block.head.position + 1)


def _rivals(first: Estimate, count: int) -> Notice:
    years = str(first.years or "")
    return note(
        "repeats.rivals", count=count, measure=first.measure, group=first.group, place=first.place_name, years=years
    )
