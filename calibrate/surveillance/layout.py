"""The layout of a sheet: its titles, its header, its rows, and its columns sorted into labels and blocks of figures.

Long and wide files are one case. A block is an estimate's column with its bounds or sample size, and a figure is
described by its row's labels together with its block's header. Three layouts are rewritten before they can be read so:
Optima's, Naomi's antenatal file and one of UNAIDS'.
"""

import re
from array import array
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice
from statistics import median
from typing import NamedTuple

from ...core.errors import Faults, InputError
from ...core.notices import Notice, note
from ..tables.cells import (
    RawCell,
    decimal_mark,
    holds_figure,
    is_blank,
    is_missing,
    label_text,
    numbers_typed,
    parse_number,
)
from ..tables.dates import is_year
from ..tables.headers import HEADER_SEARCH_ROWS, fold
from ..tables.sheets import Sheet, check_split_numbers, check_width
from .blocks import ColumnGroup, find_blocks, read_bounds_by_values
from .column_roles import (
    Column,
    Rows,
    apply_settings,
    classify,
    parse_settings,
    read_codes,
    read_labels_by_values,
    read_total_as_both_sexes,
    rival_faults,
    set_aside_repeats,
    settle_n,
    side_by_side,
)
from .labels import Facets, describe, label_kind
from .publishers import UNAIDS, Publisher, is_test_and_treat, recognise
from .selection import Selection

_DHS_SURVEY = re.compile(r"[A-Z]{2}\d{4}(DHS|AIS|MIS)|\d{4}(-\d\d)? (DHS|AIS|MIS)")
_ROWS_COMPARED = 200
_CELLS_SAMPLED = 60
_ANTENATAL = ("anc known pos", "anc tested pos", "anc tested", "anc known neg", "anc already art")
# Each measure's numerator and denominator, as positions in that list.
_ANTENATAL_RULES = {"prevalence": ((0, 1), (0, 2, 3)), "art_coverage": ((4,), (0, 1))}
_TEST_AND_TREAT = (
    "People living with HIV who know their status (%)",
    "ART coverage (%)",
    "On ART, among people who know their status (%)",
    "Viral suppression (%)",
    "Viral suppression, among people on ART (%)",
    "Number who know their status",
    "Number on ART",
    "Number with viral suppression",
)
_GROUPS_IN_A_BLOCK = 5


@dataclass(eq=False)
class Layout:
    """A sheet, sorted out. `faults` stop the reading, and wait until then so that the columns can be explained."""

    sheet: Sheet
    titles: list[str]
    rows: Rows  # all as wide as the header
    columns: list[Column]
    blocks: list[ColumnGroup]
    publisher: Publisher
    faults: list[Notice]
    notes: list[Notice]

    def of_kind(self, *kinds: str) -> list[Column]:
        return [column for column in self.columns if column.kind in kinds and column.sample]

    def unknown(self) -> list[Column]:
        """The columns that are neither labels nor part of an estimate whose header is understood."""
        known = [block for block in self.blocks if not block.head.facets.rest or block.country]
        used = {column for block in known for column in (*block.columns.values(), block.display)}
        used |= {column for column in self.columns if column.how == "values"}
        return [column for column in self.of_kind("figure", "other") if column not in used]


class Header(NamedTuple):
    """A table's header. `stacks` holds each column's cells from the top down, and `body` is the first row's index."""

    titles: list[str]
    stacks: list[tuple[str, ...]]
    body: int


def find_layout(sheet: Sheet, selection: Selection) -> Layout | None:
    """The sheet's layout, or None if it has no header and the selection names none of its columns."""
    settings = parse_settings(selection.column)
    header = find_header(sheet) or (_blank_header(sheet) if settings else None)
    if header is None or not header.stacks:
        return None
    notes: list[Notice] = []
    rows = _body(sheet, header, notes)
    is_stacked = _unstack_tables(header, rows)
    columns = _columns(header, rows)
    is_restored = _restore_test_and_treat(sheet, columns)
    if is_restored:
        notes.append(note("surveillance.cascade_restored"))

    for column in columns:
        classify(column)
    if is_stacked:
        columns[0].kind = "indicator"
    apply_settings(settings, columns, rows, sheet.location)
    if _add_antenatal_sums(sheet, columns, rows):
        notes.append(note("surveillance.antenatal_sums"))
    set_aside_repeats(columns)
    read_labels_by_values(columns, rows, selection.place)

    header_row = sheet.where(max(header.body - 1, 0))
    faults = read_codes(columns, rows, sheet.location) + rival_faults(columns, header_row)
    figures = [column for column in columns if column.kind == "figure"]
    if any(header.stacks):
        positions = [column.position for column in figures]
        check_split_numbers(sheet, list(rows), len(sheet.rows[header.body - 1]), positions)
    faults += settle_n(columns, header_row)
    read_total_as_both_sexes(columns)
    blocks = find_blocks(figures, header_row, faults, notes)
    read_bounds_by_values(blocks, columns)

    titles = header.titles[:-1] if is_stacked else header.titles
    publisher = Publisher(source=UNAIDS) if is_restored else _publisher(columns, titles)
    return Layout(sheet, titles, rows, columns, blocks, publisher, faults, notes)


def _columns(header: Header, rows: Rows) -> list[Column]:
    top = list(islice(rows.values(), _ROWS_COMPARED))
    counts = Counter(header.stacks)
    columns = []
    for at, stack in enumerate(header.stacks):
        filled = (row[at] for row in rows.values() if row[at] != "" and not is_blank(row[at]))
        sample = list(islice(filled, _CELLS_SAMPLED))
        columns.append(Column(at, stack, sample, [row[at] for row in top], is_repeated=counts[stack] > 1))
    return columns


def _publisher(columns: list[Column], titles: list[str]) -> Publisher:
    names = {fold(column.header) for column in columns}
    labels = names | {fold(text) for column in columns if column.kind == "indicator" for text in column.texts}
    names_dhs = any(column.mostly(_DHS_SURVEY.fullmatch) for column in columns if column.kind == "source")
    has_countries = any(column.kind == "country" for column in columns)
    is_statcompiler = has_countries and any("prevalence among" in text for text in labels)
    from_dhs = names_dhs and ("indicator id" in names or is_statcompiler)
    return recognise([column.header for column in columns], titles, from_dhs)


def _body(sheet: Sheet, header: Header, notes: list[Notice]) -> Rows:
    """The rows under the header, as wide as it is, without blank lines, comments and repeats."""
    width = len(header.stacks)
    named = max((position + 1 for position, stack in enumerate(header.stacks) if stack), default=width)
    heading = sheet.rows[header.body - 1] if any(header.stacks) else None
    faults = Faults()
    rows = {}
    last = None
    repeats = array("l")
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
    if len(repeats) >= 1000:
        notes.append(note("surveillance.many_repeated_rows", count=len(repeats)))
    elif repeats:
        notes.append(note("surveillance.repeated_rows").at(replace(sheet.location, rows=tuple(repeats))))
    return rows


def find_header(sheet: Sheet) -> Header | None:
    """The sheet's header, of one row or several, and the titles above it."""
    rows = _top_rows(sheet)
    anchor = _likeliest_header_row(rows)
    if anchor is None:
        return None
    top = bottom = anchor
    while bottom + 1 < len(rows) and _continues_below(rows[top : bottom + 1], rows[bottom + 1]):
        bottom += 1
    while top > 0 and _continues_above(rows[top - 1], rows[top]):
        top -= 1
    cells = [["" if is_missing(text) else text for text in row] for row in rows[top : bottom + 1]]
    return Header(_titles(rows[:top]), _stack(cells), bottom + 1)


def _blank_header(sheet: Sheet) -> Header:
    """A header with no words, for a sheet whose columns the user names by their numbers."""
    rows = _top_rows(sheet)
    first = _first_with_figures(rows)
    width = max(map(len, rows), default=0)
    return Header(_titles(rows[:first]), [()] * width, first)


def _top_rows(sheet: Sheet) -> list[list[str]]:
    """The rows in which a header is looked for, as text and all of one width."""
    rows = [[label_text(cell) for cell in row] for row in sheet.rows[:HEADER_SEARCH_ROWS]]
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


def _titles(rows: list[list[str]]) -> list[str]:
    return [", ".join(filter(None, row)) for row in rows if any(row)]


def _first_with_figures(rows: list[list[str]]) -> int:
    return next((index for index, row in enumerate(rows) if _has_figures(row)), 0)


def _likeliest_header_row(rows: list[list[str]]) -> int | None:
    anchor = None
    best = 0
    for index, row in enumerate(rows):
        if not _has_figures(row):
            if (score := _score(row)) > best:
                anchor = index
                best = score
        elif best > 1:
            break
    first = _first_with_figures(rows)
    if anchor is not None and (anchor <= first or best >= 3):
        return anchor
    # A header in words that are all unknown is still the row of words over the first row of figures.
    filled = [sum(map(bool, row)) for row in rows]
    return max((index for index in range(first) if 2 * filled[index] > max(2, filled[first])), default=None)


def _understood(text: str) -> bool:
    facets = describe(text)
    return any(facets) and not facets.rest


def _has_figures(row: list[str]) -> bool:
    """Whether a row holds data. Years, age bands and quantiles are numbers that a header may hold."""
    numbers = [text for text in row if text and holds_figure(text) and not is_year(text)]
    return any(
        not re.fullmatch(r"\d\d?[-\u2013]\d\d|(2|97)\.5 ?%|(ci|ic) ?[\d.,]+ ?%?", text, re.I) for text in numbers
    )


def _score(row: list[str]) -> int:
    """How much a row looks like a header."""
    cells = [text for text in row if text]
    if len(cells) < min(2, len(row)):
        return 0
    # A column's name counts for more than words such as "women" or "2017", which rows of data hold too.
    named = sum(bool(label_kind(text) or (_understood(text) and describe(text).role)) for text in cells)
    return 2 * named + sum(_understood(text) or bool(describe(text).measure) for text in cells)


def _continues_below(header: list[list[str]], row: list[str]) -> bool:
    """Whether the row under a header is part of it."""
    if _has_figures(row) or row == header[-1]:
        return False
    above = [next(filter(None, reversed(column)), "") for column in zip(*header, strict=True)]
    cells = [(text, over) for text, over in zip(row, above, strict=True) if not is_missing(text) and text != over]
    if any(label_kind(over) and not label_kind(text) for text, over in cells):
        return False
    if cells and all(describe(text).unit and _understood(text) for text, _ in cells):
        return True  # a row of units
    return len(cells) > 1 and 2 * sum(_understood(text) or bool(label_kind(text)) for text, _ in cells) >= len(cells)


def _continues_above(row: list[str], header: list[str]) -> bool:
    """Whether the row over a header's top row is part of it, and not a title."""
    first = next(position for position, pair in enumerate(zip(row, header, strict=True)) if any(pair))
    spans = [(text, under) for text, under in zip(row[first + 1 :], header[first + 1 :], strict=True) if text]
    if not spans or _has_figures(row) or any(label_kind(under) and not label_kind(text) for text, under in spans):
        return False
    if not row[first] or not header[first] or row[first] == header[first]:
        return True
    if _understood(header[first]) and not label_kind(header[first]):
        return True  # the columns of labels have no header, so this row starts over the figures
    return bool(label_kind(row[first])) and all(_understood(text) for text, _ in spans)


def _stack(rows: list[list[str]]) -> list[tuple[str, ...]]:
    """Each column's header cells. An upper cell spans the blanks to its right, up to the next heading as high."""
    stacks: list[tuple[str, ...]] = []
    spans = [""] * len(rows)
    for column in zip(*rows, strict=True):
        own = next(filter(None, reversed(column)), "")
        if not own or label_kind(own):
            spans = [""] * len(rows)
            stacks.append((own,) if own else ())
            continue
        spans[-1] = ""
        for depth, text in enumerate(column):
            if text:
                spans[depth:] = [text] + [""] * (len(rows) - depth - 1)
        stacks.append(tuple(dict.fromkeys(filter(None, spans))))
    return stacks


def _unstack_tables(header: Header, rows: Rows) -> bool:
    """Make one table of several, if the sheet is laid out as Optima's databooks are, and say whether it is.

    They put tables one under another, each with its title in a first column that is otherwise blank. That column
    becomes each row's indicator.
    """
    years = {stack[0]: at for at, stack in enumerate(header.stacks) if stack and is_year(stack[0])}
    if not years or header.stacks[0] or not header.titles:
        return False
    titled = [row for row in rows.values() if row[0] != ""]
    if not titled or any(cell != "" for row in titled for cell in row[1:]):
        return False
    title = header.titles[-1]
    first = min(years.values())
    own = years  # the present table's columns of years
    for index, row in list(rows.items()):
        texts = list(map(label_text, row))
        is_row_of_years = not any(texts[: min(first, 2)]) and sum(text in years for text in texts) > 1
        if texts[0] or is_row_of_years:
            title = texts[0] or title
            own = years if texts[0] else {text: at for at, text in enumerate(texts) if text in years}
            del rows[index]
            continue
        cells = [title, *row[1:]]
        if own != years:
            start = min(first, *own.values())
            cells[start:] = [""] * (len(row) - start)
            for year, at in own.items():
                cells[years[year]] = row[at]
        rows[index] = cells
    return True


def _add_antenatal_sums(sheet: Sheet, columns: list[Column], rows: Rows) -> bool:
    """Add columns of numerators and denominators, if this is Naomi's antenatal file, and say whether it is.

    Naomi counts the women whose status was known with those who were tested.
    """
    named = {fold(column.header): column for column in columns if column.how != "flag"}
    parts = [named.get(name) for name in _ANTENATAL]
    if not all(parts[:3]):
        return False
    cells = (row[part.position] for row in rows.values() for part in parts if part)
    mark = decimal_mark((text for cell in cells for text in numbers_typed(cell)), sheet.usual_mark)

    def total(index: int, terms: Sequence[int]) -> RawCell:
        found = 0.0
        for term, part in ((term, part) for term in terms if (part := parts[term])):
            try:
                number = parse_number(rows[index][part.position], mark)
            except InputError as error:
                row = sheet.where(index)
                raise InputError(*(each.at(row, column=part.header) for each in error.notices)) from None
            if number is None and _ANTENATAL[term] != "anc known neg":
                return ""
            found += number.value if number else 0
        return found

    for measure, rule in _ANTENATAL_RULES.items():
        if not parts[rule[0][0]]:
            continue
        for role, terms in zip(("positive", "tested"), rule, strict=True):
            for index, row in rows.items():
                rows[index] = (*row[: len(columns)], total(index, terms))
            sample = [row[-1] for row in rows.values() if not is_blank(row[-1])][:_CELLS_SAMPLED]
            name = " + ".join(part.header for term in terms if (part := parts[term]))
            facets = Facets(measure, population="pregnant_women", role=role)
            columns.append(Column(len(columns), (name,), sample, kind="figure", facets=facets, is_derived=True))
    for name, column in named.items():
        if name in _ANTENATAL or (name.startswith("anc ") and column.kind == "figure"):
            column.kind = "term" if name in _ANTENATAL else "other"
    return True


def _restore_test_and_treat(sheet: Sheet, columns: list[Column]) -> bool:
    """Put back the measures in a copy of UNAIDS' Test & Treat sheet that lacks them, and say whether this is one.

    Its blocks have a fixed order, which is trusted only if the cascade's own arithmetic holds.
    """
    figures = [column for column in columns if column.stack and describe(column.header).names_people]
    if not is_test_and_treat(sheet.title) or any(describe(column.header).measure for column in figures):
        return False
    blocks = [figures[at : at + _GROUPS_IN_A_BLOCK] for at in range(0, len(figures), _GROUPS_IN_A_BLOCK)]
    if len(blocks) < len(_TEST_AND_TREAT):
        return False
    firsts = [block[0] for block in blocks[: len(_TEST_AND_TREAT)]]
    known, covered, of_known, suppressed, of_treated, n_known, n_treated, n_suppressed = firsts
    ratios = (
        (covered, known, of_known),
        (suppressed, covered, of_treated),
        (n_treated, n_known, of_known),
        (n_suppressed, n_treated, of_treated),
    )
    for trio in ratios:
        gaps = [abs(100 * part / whole - share) for part, whole, share in side_by_side(*trio) if whole]
        if not gaps or median(gaps) > 2:
            return False
    for title, block in zip(_TEST_AND_TREAT, blocks, strict=False):
        for column in block:
            column.stack = (title, *column.stack)
    return True
