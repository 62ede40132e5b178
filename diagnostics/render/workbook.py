"""Every table of a report in one workbook. Text is written as text, so no formula or link comes alive."""

import io
import re
from collections.abc import Sequence
from math import isfinite, isnan
from typing import Any

import pandas as pd
import xlsxwriter

from ...core.words import printable
from ..text.files import UNTRUSTED
from .blocks import Cell, Table
from .strips import Strip

_LONGEST_SHEET_NAME = 31
_LONGEST_TEXT = 32_767


def workbook(tables: Sequence[Table], study: str, trusted: bool) -> bytes:
    """A sheet of contents, then a sheet a table: its title in row 1, its caption in row 2, and its header in row 4."""
    file = io.BytesIO()
    taken = {"contents"}
    sheets = {_sheet_name(table.name, taken): table for table in tables}
    contents = pd.DataFrame({"sheet": list(sheets), "holds": [table.title for table in sheets.values()]})
    with xlsxwriter.Workbook(file, {"in_memory": True}) as book:
        bold = book.add_format({"bold": True})
        alarm = book.add_format({"bold": True, "font_color": "#a33c00"})
        for name, table in {"contents": Table("contents", study, [], contents), **sheets}.items():
            sheet = book.add_worksheet(name)
            data = _shown_text(table) if table.data is None else table.data
            if trusted:
                _write(sheet, 0, 0, table.title, bold)
            else:
                _write(sheet, 0, 0, f"{UNTRUSTED}. {table.title}", alarm)
                data = data.assign(warning=UNTRUSTED)
            _write(sheet, 1, 0, table.caption)
            _write_columns(sheet, data, bold)
    return file.getvalue()


def _write_columns(sheet: Any, data: pd.DataFrame, header_style: Any) -> None:
    for column, (heading, cells) in enumerate(data.items()):
        values = cells.tolist()
        _write(sheet, 3, column, str(heading), header_style)
        for row, value in enumerate(values, 4):
            _write(sheet, row, column, value)
        longest = max(len(text) for text in [str(heading), *values] if isinstance(text, str))
        sheet.set_column(column, column, min(max(longest, 10), 60) + 2)
    sheet.freeze_panes(4, 0)


def _sheet_name(name: str, taken: set[str]) -> str:
    stem = candidate = re.sub(r"\W", "_", name)[:_LONGEST_SHEET_NAME]
    repeat = 1
    while candidate.lower() in taken:
        repeat += 1
        candidate = f"{stem[: _LONGEST_SHEET_NAME - 4]}_{repeat}"
    taken.add(candidate.lower())
    return candidate


def _shown_text(table: Table) -> pd.DataFrame:
    def text(cell: str | Cell) -> str:
        return cell if isinstance(cell, str) else "; ".join(filter(None, [cell.text, cell.detail]))

    return pd.DataFrame([{key: text(c) for key, c in row.items() if not isinstance(c, Strip)} for row in table.rows])


def _write(sheet: Any, row: int, column: int, value: Any, style: Any = None) -> None:
    if isinstance(value, bool):
        sheet.write_boolean(row, column, value)
    elif isinstance(value, int | float) and isfinite(value):
        sheet.write_number(row, column, value)
    elif not (value is None or value == "" or (isinstance(value, float) and isnan(value))):
        text = printable(value)[:_LONGEST_TEXT]
        # XlsxWriter takes a string inside <r> and </r> for rich text, and writes it into the file unescaped.
        sheet.write_string(row, column, f" {text}" if text.startswith("<r>") else text, style)
