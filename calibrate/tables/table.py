"""Finds a table's header among a source's sheets, and gives its rows by column name."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches

from ...core.errors import Faults, InputError
from ...core.notices import Location
from .cells import DecimalMark, ParsedNumber, RawCell, cell_text, decimal_mark, parse_number, plain_signs
from .figures import Figures, numbers_typed, parse_figures
from .headers import HEADER_SEARCH_ROWS, header_key  # noqa: F401  # FORWARD
from .sheets import Sheet, Source, check_split_numbers, check_width, open_sheets, source_name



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
        try:
            number = self._parse(column)
        except InputError as error:
            raise InputError(*(each.at(column=column) for each in error.notices)) from None
        return None if number is None else number.value

    def figures(self, column: str, role: str = "estimate", bracket: str | None = None) -> Figures:
        """The cell's figures by kind, as in `18.6 [16.9-19.1]` or `31/120`. A lone number is of the kind `role`."""
        try:
            return parse_figures(self._cells.get(column, ""), self._mark, role, bracket)
        except InputError as error:
            raise InputError(*(each.at(column=column) for each in error.notices)) from None

    def is_percent(self, column: str) -> bool:
        """Whether the cell was typed, or is shown by its workbook, with a percent sign."""
        return self.text(column).endswith("%")

    def is_below(self, column: str) -> bool:
        """Whether the cell gives only an upper limit, as `<0.1` does."""
        return plain_signs(self.text(column)).startswith("<") and self.text(column).lower() != "<na>"

    def _parse(self, column: str) -> ParsedNumber | None:
        return parse_number(self._cells.get(column, ""), self._mark)


@dataclass(frozen=True)
class InputTable:
    """`columns` are the known columns that were found, and `ignored` the other headers, as typed."""

    location: Location
    columns: list[str]
    ignored: list[str]
    rows: list[Row]

    @property
    def name(self) -> str:
        """The file, as its user named it."""
        return self.location.file or ""


def read_table(
    source: Source, *, required: Sequence[str], optional: Sequence[str], numeric: Sequence[str], name: str = "table"
) -> InputTable:
    """Read a CSV, TSV, .xlsx or .xls file, or a DataFrame (which messages call `name`).

    The `numeric` columns decide whether the file's decimal mark is a point or a comma.
    """
    known = {header_key(column): column for column in (*required, *optional)}
    sheet, top = _find_header(open_sheets(source, name), known, required, source_name(source, name))
    header = [cell_text(cell) for cell in sheet.rows[top]]
    positions, ignored = _match_columns(header, known, required, sheet.where(top))
    width = max(position for position, text in enumerate(header) if text) + 1
    body = {
        index: row
        for index, row in enumerate(sheet.rows)
        if index > top and any(texts := [cell_text(cell) for cell in row]) and texts != header
    }
    faults = Faults()
    for index in body:
        with faults.caught():
            check_width(sheet, index, width)
    faults.raise_any()
    check_split_numbers(sheet, list(body), len(header), [positions[name] for name in numeric if name in positions])
    cells = {index: {c: row[p] for c, p in positions.items() if p < len(row)} for index, row in body.items()}
    typed = (text for row in cells.values() for column in numeric for text in numbers_typed(row.get(column, "")))
    mark = decimal_mark(typed, sheet.usual_mark)
    rows = [Row(sheet.where(index), row, mark) for index, row in cells.items()]
    return InputTable(sheet.location, list(positions), ignored, rows)


def _find_header(sheets: list[Sheet], known: dict[str, str], required: Sequence[str], name: str) -> tuple[Sheet, int]:
    """The first row with the most required, and then the most known, columns."""
    best: list[tuple[tuple[int, int], Sheet, int]] = []
    for sheet in sheets:
        scores = {}
        for index, row in enumerate(sheet.rows[:HEADER_SEARCH_ROWS]):
            if any(keys := {header_key(cell) for cell in row}):
                found = {known[key] for key in keys if key in known}
                scores[index] = (len(found.intersection(required)), len(found))
        if scores:
            top = max(scores, key=scores.__getitem__)
            best.append((scores[top], sheet, top))
    if not best:
        raise InputError(f"{name} is empty, but a header with {', '.join(required)} was expected.")
    complete = [sheet.title for (needed, found), sheet, _ in best if needed == len(required) and found > 1]
    if len(complete) > 1:
        raise InputError(
            f"{name} has such a table on several sheets ({', '.join(complete)}), but one was expected. "
            "Save the one that you mean as a file of its own."
        )
    return max(best, key=lambda candidate: candidate[0])[1:]


def _match_columns(
    header: list[str], known: dict[str, str], required: Sequence[str], where: Location
) -> tuple[dict[str, int], list[str]]:
    faults = Faults()
    positions: dict[str, int] = {}
    ignored = []
    for position, text in enumerate(header):
        column = known.get(header_key(text))
        if column in positions:
            faults.add(f"{where}: the column '{column}' is there twice, but is expected once. Remove or rename one.")
        elif column:
            positions[column] = position
        elif text:
            ignored.append(text)
    absent = {key: column for key, column in known.items() if column not in positions}
    misspelt = set()
    for text in ignored:
        # A bracket is dropped here, never in matching: "low (%)" carries a unit that must not be lost.
        if near := get_close_matches(header_key(re.sub(r"[(\[].*|%", "", text)), absent, n=1, cutoff=0.75):
            misspelt.add(column := absent[near[0]])
            faults.add(
                f"{where}: the column '{text}' is not known. Did you mean '{column}'? "
                "Rename it so, or to something quite different if it is to be ignored."
            )
    for column in required:
        if column not in positions and column not in misspelt:
            given = ", ".join(text[:30] for text in header[:15] if text)
            faults.add(f"{where}: there is no column '{column}' (the header has: {given}). Add it.")
    faults.raise_any()
    return positions, ignored
