"""Records that claim the same measure, group, place, year and source: repeats, subgroups or separate surveys."""

import re

from ...core.errors import InputError
from ..tables.cells import label_text
from ..tables.figures import holds_figure
from .columns.column import Column
from .columns.layout import Layout
from .labels import is_total
from .records import Estimate
from .vocabulary import BOOKKEEPING, PROVENANCE
from .wording import Notes, fold, listing, quoted


def settle_repeats(records: list[Estimate], layout: Layout, notes: Notes, lenient: bool) -> list[Estimate]:
    """`lenient` is for someone who looks through many places, and is told of what would stop a fit."""
    alike: dict[tuple[object, ...], list[Estimate]] = {}
    for record in records:
        alike.setdefault((record.series, record.years), []).append(record)
    chosen = {column for block in {record.block for record in records} for column in block.columns.values()}
    unread = [c for c in layout.unknown() if c not in chosen and not _is_harmless(c)]
    unread.sort(key=lambda column: column.kind != "other")
    for column in unread:
        pairs = {(record.names, label_text(layout.rows[record.index][column.position])) for record in records}
        values = {value for _, value in pairs}
        # A column that changes only with the indicator is another name for it.
        if len(pairs) > len({names for names, _ in pairs}) and not column.mostly(holds_figure):
            notes.add(
                f"The rows differ in '{column.name}' ({listing(sorted(values), 6)}), which was not read. --where can "
                f"choose among them, and --column {quoted(column.key + '=ROLE')} says what it is."
            )
    return [
        kept
        for same in alike.values()
        for kept in (same if len(same) == 1 else _settle(same, unread, layout, notes, lenient))
    ]


def _is_harmless(column: Column) -> bool:
    """Identifiers and remarks, a count of the rows, and other figures, which differ wherever the estimates do."""
    if re.search(BOOKKEEPING, fold(column.header)) and not re.search(r"age|sex|gender|area|place", fold(column.header)):
        return True
    if not column.stack and column.position == 0 and column.mostly(holds_figure):
        return True
    facets = column.facets
    return column.kind == "figure" and bool(facets.role or facets.measure or facets.unit or not column.is_whole)


def _settle(same: list[Estimate], unread: list[Column], layout: Layout, notes: Notes, lenient: bool) -> list[Estimate]:
    same = [record for record in same if record.block.head.how == "flag"] or same
    # "Total" beside "Total 15-49" is of other ages, though alone it would be taken for 15-49.
    if not same[0].people.population and 0 < len(aged := [record for record in same if record.people.ages]) < len(same):
        for record in (record for record in same if not record.people.ages):
            notes.add("skipped, as it gives no ages, and another row gives the same group's at 15-49.", record.index)
        same = aged
    distinct: dict[tuple[str, ...], Estimate] = {}
    for record in same:
        texts = [label_text(cell) for _, cell in record.cells.values()]
        texts += [label_text(layout.rows[record.index][column.position]) for column in unread]
        if distinct.setdefault((record.place.full_name, *texts), record) is not record:
            notes.add("skipped, as an earlier row gives the same figures.", record.index)
    same = list(distinct.values())
    first = same[0]
    what = " ".join(filter(None, (first.measure, "for", first.group, first.place_name, str(first.years or ""))))
    if len({(record.block, record.names) for record in same}) > 1:
        names = [record.indicator for record in same]
        names = names if len(set(names)) > 1 else [record.block.head.header for record in same]
        mend = (
            f"Choose with --indicator: {listing(names)}."
            if len(set(names)) > 1
            else f"Leave one out, as with --column {first.block.head.position + 1}=ignore."
        )
        raise InputError(f"{layout.sheet.where(first.index)}: there are {len(same)} figures of {what}. {mend}")
    if len({record.place for record in same}) > 1:
        return same  # places that the user gave one name
    for column in unread:
        values = [label_text(layout.rows[record.index][column.position]) for record in same]
        if len(set(values)) == 1:
            continue
        if any(map(is_total, values)):
            notes.add(f"Where '{column.header}' has a total, its other rows were left out. --where picks others.")
            same = [record for record, value in zip(same, values, strict=True) if is_total(value)]
        elif not (
            first.source_is_stated and not first.modelled and (lenient or re.search(PROVENANCE, fold(column.header)))
        ):
            raise InputError(
                f"{layout.sheet.where(first.index)}: there are {len(same)} figures of {what}, which differ in "
                f"'{column.name}' ({listing(values)}). Choose with --where {quoted(f'{column.key}={values[0]}')}. Or "
                f"say what the column is, as with --column {quoted(column.key + '=group')}: it may be a place, an age, "
                "a sex or a source, or 'ignore' if the rows are separate surveys."
            )
        else:
            notes.add(f"these are told apart only by columns that were not read, such as '{column.name}'.", first.index)
    for record in same if len(same) > 1 else ():
        notes.add(
            "these share their group, place, year and source with another row, and each counts as a survey of its "
            "own. If they overlap, choose with --where.",
            record.index,
        )
    return same
