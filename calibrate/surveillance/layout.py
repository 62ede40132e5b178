"""The layout of a sheet: its titles, its header, its rows, and its columns sorted into labels and blocks of figures.

Long and wide files are one case. A block is an estimate's column with its bounds or sample size, and a figure is
described by its row's labels together with its block's header. Some layouts are rewritten before they can be read so:
tables one under another (`stacked`), Naomi's antenatal file and one of UNAIDS'.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, takewhile
from statistics import median

from ...core.errors import Faults, InputError
from ...core.notices import Notice, note
from ..tables.cells import (
    RawCell,
    Uncalculated,
    decimal_mark,
    holds_figure,
    is_blank,
    label_text,
    numbers_typed,
    parse_number,
)
from ..tables.headers import fold
from ..tables.sheets import Sheet, check_split_numbers, check_width
from .blocks import (
    ColumnGroup,
    find_blocks,
    keep_one_centre,
    read_bounds_by_values,
    read_bounds_in_rows,
    settings_without_effect,
)
from .column_roles import (
    LABEL_ROLES,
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
    set_aside_upload_times,
    settle_n,
    side_by_side,
)
from .header import Header, blank_header, find_header
from .labels import Facets, describe
from .publishers import UNAIDS, Publisher, is_test_and_treat, recognise
from .selection import Selection
from .stacked import SUBJECT, TITLE, Table, find_tables, is_databook, join_databook, join_tables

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

    @cached_property
    def footnotes(self) -> list[str]:
        """The lines of one cell each under the sheet's last row of several."""
        rows = ([text for text in map(label_text, row) if text] for row in reversed(self.sheet.rows))
        return [texts[0] for texts in takewhile(lambda texts: len(texts) <= 1, rows) if texts][::-1]

    def of_kind(self, *kinds: str) -> list[Column]:
        return [column for column in self.columns if column.kind in kinds and column.sample]

    def unknown(self) -> list[Column]:
        """The columns that are neither labels nor part of an estimate whose header is understood."""
        known = [block for block in self.blocks if not block.head.facets.rest or block.country]
        used = {column for block in known for column in (*block.columns.values(), block.display)}
        used |= {column for column in self.columns if column.how == "values"}
        return [column for column in self.of_kind("figure", "other") if column not in used]


def find_layout(sheet: Sheet, selection: Selection) -> Layout | None:
    """The sheet's layout, or None if it has no header and the selection names none of its columns."""
    settings = parse_settings(selection.column)
    header = find_header(sheet) or (blank_header(sheet) if settings else None)
    if header is None or not header.stacks:
        return None
    notes: list[Notice] = []
    width = len(sheet.rows[header.body - 1])
    is_optima = is_databook(sheet, header)
    tables = [Table(header, len(sheet.rows))] if is_optima else find_tables(sheet, header)
    bodies = [_body(sheet, table) for table in tables]
    rows = bodies[0]
    if is_optima:
        join_databook(header, rows)
    elif len(tables) > 1:
        header, rows = join_tables(tables, bodies)
        notes.append(note("surveillance.tables_joined", count=sum(map(bool, bodies))))
    columns = _columns(header, rows)
    is_restored = _restore_test_and_treat(sheet, columns)
    if is_restored:
        notes.append(note("surveillance.cascade_restored"))

    for column in columns:
        classify(column)
    for column in columns:
        if column.stack == SUBJECT or (is_optima and column.position == 0):
            column.kind = "indicator"
            column.facets = Facets()
    apply_settings(settings, columns, rows, sheet.location)
    if _add_antenatal_sums(sheet, columns, rows):
        notes.append(note("surveillance.antenatal_sums"))
    set_aside_repeats(columns)
    set_aside_upload_times(columns)
    keep_one_centre(columns, selection.indicator, notes)
    read_labels_by_values(columns, rows, selection.place)

    header_row = sheet.where(max(header.body - 1, 0))
    faults = list(islice(_uncalculated_labels(sheet, columns, rows), 10))
    faults += read_codes(columns, rows, sheet.location) + rival_faults(columns, header_row)
    figures = [column for column in columns if column.kind == "figure"]
    if any(header.stacks):
        positions = [column.position for column in figures]
        check_split_numbers(sheet, list(bodies[0]), width, positions)
    faults += settle_n(columns, header_row)
    read_total_as_both_sexes(columns)
    blocks = find_blocks(figures, header_row, faults, notes)
    read_bounds_by_values(blocks, columns)
    faults += [each.at(sheet.location) for each in read_bounds_in_rows(blocks, columns, rows, selection)]
    faults += [each.at(header_row) for each in settings_without_effect(blocks, columns)]

    titles = header.titles[:-1] if is_optima else header.titles
    publisher = Publisher(source=UNAIDS) if is_restored else _publisher(columns, titles)
    return Layout(sheet, titles, rows, columns, blocks, publisher, faults, notes)


def _columns(header: Header, rows: Rows) -> list[Column]:
    top = list(islice(rows.values(), _ROWS_COMPARED))
    counts = Counter(header.stacks)
    columns = []
    for at, stack in enumerate(header.stacks):
        filled = (row[at] for row in rows.values() if row[at] != "" and not is_blank(row[at]))
        sample = list(islice(filled, _CELLS_SAMPLED))
        column = Column(at, stack, sample, [row[at] for row in top], is_repeated=counts[stack] > 1)
        column.is_title = stack in (SUBJECT, TITLE)
        columns.append(column)
    return columns


def _uncalculated_labels(sheet: Sheet, columns: list[Column], rows: Rows) -> Iterator[Notice]:
    """A fault for each label that is a formula with no result. A figure's is given when it is parsed."""
    labels = [column.position for column in columns if column.kind in LABEL_ROLES]
    for index, row in () if sheet.delimiter else rows.items():
        yield from (cell.fault.at(sheet.where(index)) for at in labels if isinstance(cell := row[at], Uncalculated))


def _publisher(columns: list[Column], titles: list[str]) -> Publisher:
    names = {fold(column.header) for column in columns}
    labels = names | {fold(text) for column in columns if column.kind == "indicator" for text in column.texts}
    names_dhs = any(column.mostly(_DHS_SURVEY.fullmatch) for column in columns if column.kind == "source")
    has_countries = any(column.kind == "country" for column in columns)
    is_statcompiler = has_countries and any("prevalence among" in text for text in labels)
    from_dhs = names_dhs and ("indicator id" in names or is_statcompiler)
    return recognise([column.header for column in columns], titles, from_dhs)


def _body(sheet: Sheet, table: Table) -> Rows:
    """The rows under a table's header, as wide as it is, without blank lines and comments."""
    header = table.header
    width = len(header.stacks)
    named = max((position + 1 for position, stack in enumerate(header.stacks) if stack), default=width)
    heading = sheet.rows[header.body - 1] if any(header.stacks) else None
    # A decimal comma pushes a row's last cell past the header. If that cell is words, a figure takes its place.
    top = islice(sheet.rows, header.body, min(header.body + _ROWS_COMPARED, table.end))
    ends_in_words = any(not is_blank(cell) and not holds_figure(cell) for row in top for cell in row[named - 1 : named])
    faults = Faults()
    rows = {}
    for index, row in enumerate(islice(sheet.rows, header.body, table.end), header.body):
        first = next((cell for cell in row if cell != "" and label_text(cell)), None)
        # HDX puts a row of #tags under the header, and long tables repeat the header on each page.
        is_comment = isinstance(first, str) and re.match(r"#[a-z ]", first) and not _is_labelled_figures(row)
        if first is None or (is_comment and not is_blank(first)) or row == heading:
            continue
        # A footnote under the table may run as wide as it likes.
        if any(row[named:]) and len(faults.found) < 10 and any(map(holds_figure, row[:named])):
            has_slipped = any(map(holds_figure, row[named - ends_in_words :]))
            with faults.caught():
                check_width(sheet, index, named if has_slipped else min(len(heading or row), width))
        rows[index] = row if len(row) >= width else [*row, *[""] * (width - len(row))]
    faults.raise_any()
    return rows


def _is_labelled_figures(row: Sequence[RawCell]) -> bool:
    """Whether a row that starts with # is one such as "# on ART", and neither a comment nor a row commented out."""
    return bool(describe(label_text(row[0])).measure) and any(map(holds_figure, row[1:]))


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
