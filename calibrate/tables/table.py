"""Finds a table's header among a source's sheets, and gives its rows by column name."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from ...core.errors import Faults, InputError
from ...core.notices import Location, fault
from .cells import (
    DecimalMark,
    Figures,
    RawCell,
    Uncalculated,
    cell_text,
    decimal_mark,
    is_missing,
    numbers_typed,
    parse_count,
    parse_figures,
    parse_number,
    plain_signs,
)
from .headers import (
    HEADER_SEARCH_ROWS,
    KnownColumns,
    column_meant,
    header_key,
    is_remark,
    may_number_rows,
    misspelt_column,
)
from .sheets import Sheet, Source, check_split_numbers, check_split_thousands, check_width, open_sheets, source_name

# As in "Value (95% CI)", where the brackets only announce what each cell holds after its first figure.
_ANNOUNCED = re.compile(r" ?[(\[](?:95 ?% ?)?(?:ci|cri|ui|range|interval)[)\]]$", re.I)


@dataclass(frozen=True)
class Row:
    """One row. `where` names its file and its number as a spreadsheet shows it."""

    where: Location
    _cells: dict[str, RawCell]
    _mark: DecimalMark

    def text(self, column: str) -> str:
        """The trimmed text: empty for a blank cell or an absent column."""
        return cell_text(self._cells.get(column, ""))

    def number(self, column: str) -> float | None:
        """A finite number, or None for a blank, `NA` or an absent column. `45%` gives 45.0 and `<0.1` gives 0.1."""
        return self._parsed(column, parse_number)

    def count(self, column: str) -> float | None:
        """A number of people, or None for a blank. `25,000` gives 25000.0, and a share is refused."""
        return self._parsed(column, parse_count)

    def _parsed(self, column: str, parse: Callable[..., Any]) -> float | None:
        try:
            number = parse(self._cells.get(column, ""), self._mark)
        except InputError as error:
            raise in_column(error, column) from None
        return None if number is None else number.value

    def figures(self, column: str, role: str = "estimate", bracket: str | None = None) -> Figures:
        """The cell's figures by kind, as in `18.6 [16.9-19.1]` or `31/120`. A lone number is of the kind `role`."""
        try:
            return parse_figures(self._cells.get(column, ""), self._mark, role, bracket)
        except InputError as error:
            raise in_column(error, column) from None

    def is_percent(self, column: str) -> bool:
        """Whether the cell was typed, or is shown by its workbook, with a percent sign."""
        return self.text(column).endswith("%")

    def is_below(self, column: str) -> bool:
        """Whether the cell gives only an upper limit, as `<0.1` does."""
        return plain_signs(self.text(column)).startswith("<") and self.text(column).lower() != "<na>"

    def under(self, headers: Mapping[str, str]) -> Self:
        """The same row, in which each key of `headers` names the cell under its header."""
        return replace(self, _cells={column: self._cells.get(header, "") for column, header in headers.items()})


def in_column(error: InputError, column: str) -> InputError:
    """The same faults, as those of a cell in this column."""
    return InputError(*(each.at(column=column) for each in error.notices))


@dataclass(frozen=True)
class InputTable:
    """A table as it was read.

    `columns` are the known columns that were found, and `ignored` the other headers, as typed. `synonyms` has the
    header of each column that was found under another name.
    """

    location: Location
    columns: list[str]
    ignored: list[str]
    rows: list[Row]
    synonyms: Mapping[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        """The file, as its user named it."""
        return self.location.file or ""


def read_table(
    source: Source,
    *,
    required: Sequence[str],
    optional: Sequence[str],
    numeric: Sequence[str],
    name: str = "table",
    only_remarks_ignored: bool = False,
) -> InputTable:
    """Read a CSV, TSV, .xlsx or .xls file, or a DataFrame (which messages call `name`).

    The `numeric` columns decide whether the file's decimal mark is a point or a comma. With
    `only_remarks_ignored`, any other column that has something in it is refused, since it might change a result.
    """
    known = KnownColumns(dict.fromkeys((*required, *optional), ()))
    sheet, top = _find_header(open_sheets(source, name), known, required, source_name(source, name))
    header = [cell_text(cell) for cell in sheet.rows[top]]
    positions, ignored = _match_columns(header, known, required, sheet.where(top))
    width = max(position for position, text in enumerate(header) if text) + 1
    body = {}
    for index, row in enumerate(sheet.rows[top + 1 :], top + 1):
        texts = [cell_text(cell) for cell in row]
        if any(texts) and texts != header:
            body[index] = row
    faults = Faults()
    for index, row in body.items():
        with faults.caught():
            check_width(sheet, index, width)
        for column, position in positions.items():
            if position < len(row) and isinstance(cell := row[position], Uncalculated):
                faults.add(cell.fault.at(sheet.where(index), column=column))
    if only_remarks_ignored:
        absent = [column for column in known if column not in positions]
        for position in range(width):
            if position not in positions.values():
                with faults.caught(sheet.where(top)):
                    _check_may_be_ignored(header[position], position, body.values(), absent)
    faults.raise_any()
    figures = [positions[column] for column in numeric if column in positions]
    check_split_numbers(sheet, list(body), len(header), figures)
    check_split_thousands(sheet, list(body), figures)
    cells = {
        index: {column: row[position] for column, position in positions.items() if position < len(row)}
        for index, row in body.items()
    }
    typed = (text for row in cells.values() for column in numeric for text in numbers_typed(row.get(column, "")))
    mark = decimal_mark(typed, sheet.usual_mark)
    rows = [Row(sheet.where(index), row, mark) for index, row in cells.items()]
    return InputTable(sheet.location, list(positions), ignored, rows)


def _check_may_be_ignored(header: str, position: int, rows: Iterable[Sequence[RawCell]], absent: list[str]) -> None:
    """Refuse a column that is not read, unless it is empty, or holds remarks or the rows' numbers."""
    texts = (cell_text(row[position]) for row in rows if position < len(row))
    filled = [text for text in texts if not is_missing(text)]
    numbers_rows = position == 0 and may_number_rows(header) and all(map(str.isdecimal, filled))
    if not filled or numbers_rows or is_remark(header):
        return
    if not header:
        raise InputError(fault("table.column_without_header", number=position + 1, text=filled[0][:60]))
    meant = column_meant(header, absent)
    raise InputError(fault("table.column_not_read", meant=meant, absent=absent).at(column=header))


def _find_header(sheets: list[Sheet], known: KnownColumns, required: Sequence[str], name: str) -> tuple[Sheet, int]:
    """The first row with the most required, and then the most known, columns."""
    best: list[tuple[tuple[int, int], Sheet, int]] = []
    for sheet in sheets:
        scores = {}
        for index, row in enumerate(sheet.rows[:HEADER_SEARCH_ROWS]):
            if any(map(header_key, row)):
                found = set(filter(None, map(known.column_of, row)))
                scores[index] = (len(found.intersection(required)), len(found))
        if scores:
            top = max(scores, key=scores.__getitem__)
            best.append((scores[top], sheet, top))
    if not best:
        raise InputError(fault("table.no_header", required=required).at(name))
    complete = [sheet.title for (needed, found), sheet, _ in best if needed == len(required) and found > 1]
    if len(complete) > 1:
        raise InputError(fault("table.several_sheets", sheets=complete).at(name))
    _, sheet, top = max(best, key=lambda candidate: candidate[0])
    return sheet, top


def _match_columns(
    header: list[str], known: KnownColumns, required: Sequence[str], where: Location
) -> tuple[dict[str, int], list[str]]:
    """Each known column's position, and the other headers."""
    faults = Faults()
    positions: dict[str, int] = {}
    ignored = []
    for position, text in enumerate(header):
        column = known.column_of(text)
        if column in positions:
            faults.add(fault("table.repeated_column").at(where, column=column))
        elif column:
            positions[column] = position
        elif text:
            ignored.append(text)
    absent = [column for column in known if column not in positions]
    misspelt = set()
    for text in ignored:
        # `note: weight` is no slip for `weight`, though `notes` is for `note`.
        if column := misspelt_column(text, filter(is_remark, absent) if is_remark(text) else absent):
            misspelt.add(column)
            faults.add(fault("table.misspelt_column", meant=column).at(where, column=text))
    for column in required:
        if column not in positions and column not in misspelt:
            given = [text[:30] for text in header[:15] if text]
            faults.add(fault("table.missing_column", header=given).at(where, column=column))
    faults.raise_any()
    return positions, ignored


@dataclass(frozen=True)
class Column:
    """A column that may go by a synonym.

    Attributes:
        synonyms: Its other headers, the most usual first.
        is_required: Whether a table without it is refused.
        is_numeric: Whether its cells help to decide the decimal mark.
        refuses_near_miss: Whether a header that nearly spells its name is refused as a slip of the pen.
        reads: A test of the cell under a header. A synonym is taken only if some cell passes, since a table may use
            the word for something else.
    """

    synonyms: Sequence[str] = ()
    is_required: bool = False
    is_numeric: bool = False
    refuses_near_miss: bool = False
    reads: Callable[[Row, str], bool] | None = None


def read_columns(source: Source, columns: Mapping[str, Column], name: str) -> InputTable:
    """Read a table whose columns go by their own names or by synonyms. Its rows answer to their own names."""
    headers = _best_headers(source, columns, name)
    sought = {own: headers.get(own, own) for own in columns}
    table = read_table(
        source,
        required=[sought[own] for own, column in columns.items() if column.is_required],
        optional=[sought[own] for own, column in columns.items() if own in headers or column.refuses_near_miss],
        numeric=[sought[own] for own, column in columns.items() if own in headers and column.is_numeric],
        name=name,
    )
    ignored = list(table.ignored)
    for own, header in list(headers.items()):
        reads = columns[own].reads
        filled = (row for row in table.rows if not is_missing(row.text(header)))
        if header != own and reads and not any(reads(row, header) for row in filled):
            ignored.append(headers.pop(own))
    synonyms = {own: header for own, header in headers.items() if header != own}
    return InputTable(table.location, list(headers), ignored, [row.under(headers) for row in table.rows], synonyms)


def _best_headers(source: Source, columns: Mapping[str, Column], name: str) -> dict[str, str]:
    """The header that holds each column, in the row that names the most. A column's own name beats a synonym."""
    known = KnownColumns({own: column.synonyms for own, column in columns.items()})

    def found_in(row: Sequence[RawCell]) -> dict[str, str]:
        texts = [cell_text(cell) for cell in row]
        as_typed: dict[str, str] = {}
        for text in texts:
            as_typed.setdefault(_ANNOUNCED.sub("", text), text)
        named = {known.column_of(text) for text in texts if known.is_own_name(text)}
        return {own: own if own in named else as_typed[bare] for own, bare in known.best_of(as_typed).items()}

    def score(found: dict[str, str]) -> tuple[int, int]:
        return sum(columns[own].is_required for own in found), len(found)

    rows = (row for sheet in open_sheets(source, name) for row in sheet.rows[:HEADER_SEARCH_ROWS])
    return max(map(found_in, rows), key=score, default={})
