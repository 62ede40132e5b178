"""Sheets of an .xlsx or .xls workbook, with cells as their user sees them.

A cell that shows 45% stores 0.45, which beside a unit of percent would be read a hundred times too small. And calamine
gives a blank for #DIV/0!, which would pass for a figure left out. So formats and errors are read separately.
"""

import io
import re
import zipfile
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from datetime import datetime
from functools import cached_property
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ...core.errors import InputError
from ...core.notices import Location, fault
from .cells import Percent, RawCell

ZIP = b"PK\x03\x04"
COMPOUND = b"\xd0\xcf\x11\xe0"
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_CELLS = 50_000_000
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}

type _Shown = Iterator[tuple[int, int, int | str]]  # row, column, and the factor from stored to shown, or an error


class Workbook:
    """An open workbook. `titles` are those of its visible sheets."""

    def __init__(self, data: bytes, name: str) -> None:
        self._data = data
        self._name = name
        with self._readable():
            self._archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(ZIP) else None
            if self._archive:
                self._check(self._archive)
            self._styles = _percent_styles(self._archive) if self._archive else {}
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self.titles = [
            sheet.name
            for sheet in self._book.sheets_metadata
            if sheet.typ == SheetTypeEnum.WorkSheet and sheet.visible == SheetVisibleEnum.Visible
        ]

    def rows(self, title: str) -> list[list[RawCell]]:
        """A sheet's cells, from A1."""
        with self._readable():
            sheet = self._book.get_sheet_by_name(title)
            if sheet.end and (sheet.end[0] + 1) * (sheet.end[1] + 1) > MAX_CELLS:
                raise InputError(fault("table.too_many_cells", cells=MAX_CELLS).at(Location(self._name, title)))
            rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
            for row in rows:
                if not {str, float}.issuperset(map(type, row)):
                    row[:] = map(as_cell, row)
            marked = _xlsx_shown(self._archive, title, self._styles) if self._archive else self._xls_shown(title)
            for row, column, shown in marked:
                _show(rows, row, column, shown)
            # A label merged down several rows belongs to each of them.
            for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
                if left == right and top < len(rows) and left < len(rows[top]):
                    for row in rows[top + 1 : bottom + 1]:
                        row[left] = rows[top][left]
        return rows

    def _check(self, archive: zipfile.ZipFile) -> None:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError(fault("table.not_a_workbook").at(self._name))
        if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(fault("table.unpacks_too_large", megabytes=MAX_UNPACKED_BYTES // 10**6).at(self._name))

    @contextmanager
    def _readable(self) -> Generator[None]:
        try:
            yield
        except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError, OSError) as error:
            raise self._damaged(error) from error

    def _damaged(self, error: Exception) -> InputError:
        return InputError(fault("table.damaged_workbook", reason=str(error)).at(self._name))

    @cached_property
    def _xls(self) -> Any:
        import xlrd

        try:
            return xlrd.open_workbook(file_contents=self._data, formatting_info=True, logfile=io.StringIO())
        except Exception as error:  # xlrd has no one class for a file that it cannot parse
            raise self._damaged(error) from error

    def _xls_shown(self, title: str) -> _Shown:
        import xlrd

        book = self._xls
        formats = {key: _percent_factor(entry.format_str or "") for key, entry in book.format_map.items()}
        factors = [formats.get(style.format_key) for style in book.xf_list]
        sheet = book.sheet_by_name(title)
        for row in range(sheet.nrows):
            for column in range(sheet.row_len(row)):
                if sheet.cell_type(row, column) == xlrd.XL_CELL_ERROR:
                    yield row, column, xlrd.error_text_from_code.get(sheet.cell_value(row, column), "#ERROR")
                elif factor := factors[sheet.cell_xf_index(row, column)]:
                    yield row, column, factor


def as_cell(value: object) -> RawCell:
    """A number as a float, and anything else (a date, a truth value) as text that is not taken for a number."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime) else str(value)


def _show(rows: list[list[RawCell]], row: int, column: int, shown: int | str) -> None:
    """Put an error's text in its cell, or scale a percentage from what is stored to what is shown."""
    if isinstance(shown, str):
        rows.extend([] for _ in range(row + 1 - len(rows)))
        rows[row].extend([""] * (column + 1 - len(rows[row])))
        rows[row][column] = shown
    elif row < len(rows) and column < len(rows[row]) and isinstance(stored := rows[row][column], float):
        rows[row][column] = Percent(f"{stored * shown:.15g}")


def _percent_factor(code: str) -> int | None:
    """100 for a true percent format, 1 where the sign is only printed after the number, else None."""
    if "%" not in code:
        return None
    without_literals = re.sub(r'"[^"]*"|[\\_*].|\[[^]]*]', "", code)
    if "%" in without_literals:
        return 100
    # `_%` only leaves a space as wide as the sign.
    return None if "_%" in code else 1


def _percent_styles(archive: zipfile.ZipFile) -> dict[str, int]:
    """The factor from stored to shown, for each style of an .xlsx workbook that shows a percent sign."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    codes = _BUILT_IN_FORMATS | {
        entry.get("numFmtId"): entry.get("formatCode", "") for entry in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    return {
        str(index): factor
        for index, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        if (factor := _percent_factor(codes.get(style.get("numFmtId", ""), "")))
    }


def _xlsx_shown(archive: zipfile.ZipFile, title: str, factors: dict[str, int]) -> _Shown:
    xml = archive.read(_sheet_part(archive, title))
    # Searching is many times faster than parsing, and most large sheets have no percentage, error or formula.
    signs = [b' t="e"', b"</f>", b":f>"]
    styled = "0" in factors or (factors and re.search(rf""" s=["']({"|".join(factors)})["']""".encode(), xml))
    if not styled and not any(sign in xml for sign in signs):
        return
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}row"):
            row = int(element.get("r", row + 2)) - 1
            column = -1
            for cell in element:
                column = _column_index(cell.attrib["r"]) if "r" in cell.attrib else column + 1
                if cell.get("t") == "e":
                    yield row, column, cell.findtext("{*}v") or "#ERROR"
                elif cell.get("t", "n") == "n" and (formula := cell.findtext("{*}f")) and not cell.findtext("{*}v"):
                    yield row, column, f"={formula}"  # written by a script, and never calculated
                elif factor := factors.get(cell.get("s", "0")):
                    yield row, column, factor
            element.clear()


def _sheet_part(archive: zipfile.ZipFile, title: str) -> str:
    """The name of the file in the archive that holds a sheet."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind("{*}sheets/{*}sheet")
    links = {s.get("name"): value for s in sheets for key, value in s.attrib.items() if key.endswith("}id")}
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {relation.get("Id"): relation.get("Target", "") for relation in relations}[links[title]]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _column_index(reference: str) -> int:
    index = 0
    for letter in reference.rstrip("0123456789"):
        index = index * 26 + ord(letter) - ord("A") + 1
    return index - 1
