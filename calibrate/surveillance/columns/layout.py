"""Sorts a sheet's columns into labels of rows and blocks of figures.

Long and wide files are one case. A block is an estimate's column with its bounds or sample size, and a figure is
described by its row's labels together with its block's header.
"""

import re
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from ....core.errors import Faults
from ....core.wording import rows_in_words
from ...tables.cells import RawCell, label_text
from ...tables.figures import holds_figure, is_blank
from ...tables.sheets import Sheet, check_split_numbers, check_width
from ..places import country_name
from ..publishers import UNAIDS, Publisher, recognise
from ..selection import Selection
from ..wording import fold
from .blocks import find_blocks
from .by_header import classify, read_total_as_both_sexes, rivals_in_words, set_aside_repeats, settle_n
from .by_values import read_bounds_by_values, read_labels_by_values
from .codes import read_codes
from .column import Column, ColumnGroup
from .header import Header, find_header, no_header
from .settling import column_flags, settle_columns
from .special import add_antenatal_sums, restore_test_and_treat, unstack_tables

_DHS_SURVEY = re.compile(r"[A-Z]{2}\d{4}(DHS|AIS|MIS)|\d{4}(-\d\d)? (DHS|AIS|MIS)")
_ROWS_COMPARED = 200


@dataclass(eq=False)
class Layout:
    """`faults` stop the reading, and are kept until then so that the columns can still be explained."""

    sheet: Sheet
    titles: list[str]
    rows: dict[int, Sequence[RawCell]]  # by index in the sheet, all as wide as the header
    columns: list[Column]
    blocks: list[ColumnGroup]
    publisher: Publisher
    faults: list[str]
    notes: list[str]

    def of_kind(self, *kinds: str) -> list[Column]:
        return [column for column in self.columns if column.kind in kinds and column.sample]

    def unknown(self) -> list[Column]:
        """The columns that are neither labels nor part of an estimate whose header is understood."""
        known = [block for block in self.blocks if not block.head.facets.rest or column_country(block)]
        used = {column for block in known for column in (*block.columns.values(), block.display)}
        used |= {column for column in self.columns if column.how == "values"}
        return [column for column in self.of_kind("figure", "other") if column not in used]


def column_country(block: ColumnGroup) -> str | None:
    """The country, in a table that has a column for each."""
    return country_name(block.head.facets.rest) if block.head.facets.rest else None


def find_layout(sheet: Sheet, selection: Selection) -> Layout | None:
    flags = column_flags(selection.column)
    header = find_header(sheet) or (no_header(sheet) if flags else None)
    if header is None or not header.stacks:
        return None
    faults: list[str] = []
    notes: list[str] = []
    rows = _body(sheet, header, notes)
    is_stacked = unstack_tables(header, rows)
    columns = _columns(header, rows)
    restored = restore_test_and_treat(sheet, columns)
    for column in columns:
        classify(column)
    if is_stacked:
        columns[0].kind = "indicator"
    settle_columns(flags, columns, rows, sheet.name)
    notes += restored + add_antenatal_sums(sheet, columns, rows)
    set_aside_repeats(columns)
    read_labels_by_values(columns, rows, selection.place)
    where = sheet.where(max(header.body - 1, 0))
    faults += read_codes(columns, rows, sheet.name) + rivals_in_words(columns, where)
    if any(header.stacks):
        figures = [column.position for column in columns if column.kind == "figure"]
        check_split_numbers(sheet, list(rows), len(sheet.rows[header.body - 1]), figures)
    faults += settle_n(columns, where)
    read_total_as_both_sexes(columns)
    blocks = find_blocks([column for column in columns if column.kind == "figure"], where, faults, notes)
    read_bounds_by_values(blocks, columns)
    titles = header.titles[:-1] if is_stacked else header.titles
    publisher = Publisher(source=UNAIDS) if restored else _publisher(columns, titles)
    return Layout(sheet, titles, rows, columns, blocks, publisher, faults, notes)


def _columns(header: Header, rows: dict[int, Sequence[RawCell]]) -> list[Column]:
    top, counts = list(islice(rows.values(), _ROWS_COMPARED)), Counter(header.stacks)
    columns = []
    for at, stack in enumerate(header.stacks):
        sample = list(islice((row[at] for row in rows.values() if row[at] != "" and not is_blank(row[at])), 60))
        columns.append(Column(at, stack, sample, [row[at] for row in top], is_repeated=counts[stack] > 1))
    return columns


def _publisher(columns: list[Column], titles: list[str]) -> Publisher:
    names = {fold(column.header) for column in columns}
    labels = names | {fold(text) for column in columns if column.kind == "indicator" for text in column.texts}
    from_dhs = any(column.mostly(_DHS_SURVEY.fullmatch) for column in columns if column.kind == "source") and (
        "indicator id" in names
        or (any(column.kind == "country" for column in columns) and any("prevalence among" in text for text in labels))
    )
    return recognise([column.header for column in columns], titles, from_dhs)


def _body(sheet: Sheet, header: Header, notes: list[str]) -> dict[int, Sequence[RawCell]]:
    width = len(header.stacks)
    named = max((position + 1 for position, stack in enumerate(header.stacks) if stack), default=width)
    heading = sheet.rows[header.body - 1] if any(header.stacks) else None
    faults = Faults()
    rows = {}
    last, repeats = None, array("l")
    for index, row in enumerate(islice(sheet.rows, header.body, None), header.body):
        if row == last:
            repeats.append(index + 1)
            continue
        first = next((cell for cell in row if cell != "" and label_text(cell)), None)
        # HDX puts a row of #tags under the header, and long tables repeat the header on each page.
        is_comment = isinstance(first, str) and re.match(r"#[a-z ]", first) and not is_blank(first)
        if first is None or is_comment or row == heading:
            continue
        last = row
        # A footnote under the table may run as wide as it likes.
        if any(row[named:]) and len(faults.found) < 10 and any(map(holds_figure, row[:named])):
            with faults.caught():
                check_width(sheet, index, named)
        rows[index] = row if len(row) >= width else [*row, *[""] * (width - len(row))]
    faults.raise_any()
    if repeats:
        which = rows_in_words(repeats) if len(repeats) < 1000 else f"{len(repeats):,} rows"
        notes.append(f"{which.capitalize()}: skipped, as an earlier row gives the same figures.")
    return rows
