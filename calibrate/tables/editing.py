"""Changes some cells of a user's table, and leaves its other rows, columns and figures as they were written."""

import csv
import io
from collections.abc import Mapping, Sequence
from pathlib import Path

from ...core.errors import InputError
from ...core.notices import fault
from ...diagnostics.text.files import disarmed
from .cells import cell_text, decimal_mark, looks_numeric
from .headers import HEADER_SEARCH_ROWS, header_key
from .sheets import open_sheets

type Cells = Mapping[str, str | float | None]


class EditedTable:
    """The table of a file whose header has the `required` columns. Rows go by the numbers that a spreadsheet shows."""

    def __init__(self, file: Path, required: Sequence[str]) -> None:
        keys = set(map(header_key, required))
        headed = (
            (sheet, index)
            for sheet in open_sheets(file)
            for index, row in enumerate(sheet.rows[:HEADER_SEARCH_ROWS])
            if keys <= set(map(header_key, row))
        )
        if not (found := next(headed, None)):
            raise InputError(fault("table.no_header", required=required).at(file))
        sheet, self._top = found
        self.is_workbook = not sheet.delimiter
        self._delimiter = sheet.delimiter or ","
        self._rows = {
            number: [cell if isinstance(cell, str) else cell_text(cell) for cell in row]
            for number, row in enumerate(sheet.rows, 1)
        }
        self._header = self._rows[self._top + 1]
        cells = (cell for row in self._rows.values() for cell in row)
        self._mark = decimal_mark(cells, "," if self._delimiter == ";" else ".") or "."

    def numbers(self) -> list[int]:
        """The numbers of the rows under the header that hold anything."""
        return [number for number, row in self._rows.items() if number > self._top + 1 and any(row)]

    def row(self, number: int) -> dict[str, str]:
        """A row's cells as they were written, by header."""
        cells = [*self._rows[number], *[""] * len(self._header)]
        return {header: cell for header, cell in zip(self._header, cells, strict=False) if header}

    def text(self, number: int, column: str) -> str:
        cells = {header_key(header): cell for header, cell in self.row(number).items()}
        return cell_text(cells.get(header_key(column), ""))

    def change(self, number: int, cells: Cells) -> None:
        """Set a row's cells. A column that the table lacks is added, unless its cell is blank."""
        row = self._rows[number]
        for column, cell in cells.items():
            text = self._written(cell)
            keys = list(map(header_key, self._header))
            if header_key(column) not in keys:
                if not text:
                    continue
                self._header.append(column)
                keys.append(header_key(column))
            row += [""] * (len(self._header) - len(row))
            row[keys.index(header_key(column))] = text

    def append(self, cells: Cells) -> None:
        number = max(self._rows) + 1
        self._rows[number] = []
        self.change(number, cells)

    def remove(self, number: int) -> None:
        del self._rows[number]

    def as_csv(self) -> bytes:
        """The whole table, with the file's own delimiter."""
        out = io.StringIO()
        rows = ([*row, *[""] * (len(self._header) - len(row))] if any(row) else [] for row in self._rows.values())
        csv.writer(out, delimiter=self._delimiter, lineterminator="\n").writerows(rows)
        return out.getvalue().encode("utf-8" if out.getvalue().isascii() else "utf-8-sig")

    def _written(self, cell: str | float | None) -> str:
        if cell is None or cell != cell:
            return ""
        if isinstance(cell, str):
            return cell if looks_numeric(cell) else disarmed(cell)
        return repr(float(cell)).removesuffix(".0").replace(".", self._mark)
