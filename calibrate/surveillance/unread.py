"""Holds the chosen estimates against the columns that were not read. One that bears on them stops the reading."""

import re
from collections.abc import Iterator

from ...core.errors import InputError
from ...core.notices import Notice, Notices, fault, warning
from ..tables.cells import holds_figure, label_text
from ..tables.headers import fold
from .blocks import ColumnGroup
from .column_roles import Column, side_by_side
from .estimates import Estimate
from .labels import describe, mentions_hiv
from .layout import Layout
from .selection import Selection
from .vocabulary import BOOKKEEPING, KNOWN_BEFORE

_MULTIPLIER = re.compile(r"\b(?:mult|multiplier|scale|scaling|magnitude|power code)\b")


def check_unread(records: list[Estimate], layout: Layout, selection: Selection, notes: Notices) -> None:
    """Refuse the columns that would change these estimates if they were read, and warn of those that might."""
    blocks = list(dict.fromkeys(record.block for record in records))
    used = {column for block in blocks for column in block.columns.values()}
    unread = [column for column in layout.of_kind("figure", "other") if column not in used and column.how == "header"]
    found = [*_labels_unread(records, unread, layout), *_multipliers(records, unread, layout)]
    for block in dict.fromkeys(record.block for record in records if record.measure == "prevalence"):
        if {"positive", "tested"} <= block.columns.keys() and not {"low", "interval", "se"} & block.columns.keys():
            texts = [selection.group or "", *layout.titles, *(column.header for column in layout.columns)]
            people = [*map(describe, texts), *(record.people for record in records)]
            is_antenatal = any(each.population == "pregnant_women" for each in people)
            found += _counts_unread(block, unread, layout, is_antenatal)
    found = [each.at(layout.sheet.location) for each in dict.fromkeys(found)]
    if faults := [each for each in found if each.severity == "fault"]:
        raise InputError(*faults)
    notes.add(*found)


def _labels_unread(records: list[Estimate], unread: list[Column], layout: Layout) -> Iterator[Notice]:
    """A fault for each column of which a cell says whom its row describes, where nothing that was read does."""
    for column in unread:
        if column.kind != "other" or re.search(BOOKKEEPING, fold(column.header)):
            continue
        for text, people in {(label_text(layout.rows[each.index][column.position]), each.people) for each in records}:
            said = describe(text)
            if len(text) <= 2 or said.rest or holds_figure(text) or people.population:
                continue
            if said.population or (said.sex in ("women", "men") and not people.sex) or (said.ages and not people.ages):
                settings = {role: [column.setting(role)] for role in ("group", "ignore")}
                yield fault("surveillance.unread_people", held=column.texts[:4], **settings).at(column=column.name)
                break


def _multipliers(records: list[Estimate], unread: list[Column], layout: Layout) -> Iterator[Notice]:
    """A fault for each column by which the figures are to be multiplied, as SDMX's UNIT_MULT is."""
    for column in unread:
        if _MULTIPLIER.search(fold(column.header)):
            texts = {label_text(layout.rows[record.index][column.position]) for record in records}
            if held := {text for text in texts if holds_figure(text) and text not in ("0", "1")}:
                cause = fault("surveillance.unread_multiplier", held=held, settings=[column.setting("ignore")])
                yield cause.at(column=column.name)


def _counts_unread(block: ColumnGroup, unread: list[Column], layout: Layout, is_antenatal: bool) -> Iterator[Notice]:
    """A notice for each count that may be of people who were not tested because their status was known."""
    positive = block.columns["positive"]
    tested = block.columns["tested"]
    if positive.is_derived:
        return
    # A count with a denominator of its own is of another test.
    paired = {column for each in layout.blocks if "tested" in each.columns for column in each.columns.values()}
    counts = [column for column in unread if column.kind == "figure" and column.is_whole and column.stack]
    counts = [each for each in counts if not each.facets.unit or each.facets.unit < 0]
    for column in counts:
        header = fold(column.header)
        rows = side_by_side(column, positive, tested)
        if not any(row[0] for row in rows) or re.search(BOOKKEEPING, header):
            continue
        if all(count + found == size for count, found, size in rows) or all(count >= size for count, _, size in rows):
            continue  # those who tested negative, or all who attended
        is_certain = bool(re.search(KNOWN_BEFORE, header))
        if not is_certain:
            is_other_test = column in paired or column.facets.role not in (None, "positive")
            is_part = column.facets.measure and all(count <= found for count, found, _ in rows)
            if "estimate" in block.columns or is_other_test or is_part:
                continue
            # Beside "HIV positive", a positive that does not say HIV may be for syphilis.
            is_of_hiv = mentions_hiv(header) or (column.facets.role and not mentions_hiv(fold(positive.header)))
            is_certain = (
                is_of_hiv or is_antenatal or positive.how == "flag" or _makes_up_a_total(column, tested, counts)
            )
        role = "known_negative" if re.search(r"\bneg", header) else "known_positive"
        is_on_art = column.facets.measure == "on_art" and any(other.facets.role == "positive" for other in counts)
        if not is_on_art:  # They are among the known positives.
            yield (fault if is_certain else warning)(
                "surveillance.unread_count",
                positive=positive.name,
                tested=tested.name,
                is_negative=role == "known_negative",
                read=[column.setting(role)],
                ignore=[column.setting("ignore")],
            ).at(column=column.name)


def _makes_up_a_total(column: Column, tested: Column, counts: list[Column]) -> bool:
    """Whether another column is the sum of this one and those tested."""
    sums = (side_by_side(column, tested, total) for total in counts if total is not column)
    return any(rows and all(part + size == whole for part, size, whole in rows) for rows in sums)
