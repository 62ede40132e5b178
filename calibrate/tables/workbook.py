"""Sheets of an .xlsx or .xls workbook, with cells as their user sees them.

A cell that shows 45% stores 0.45, which beside a unit of percent would be read a hundred times too small. And calamine
gives a blank for #DIV/0!, which would pass for a figure left out. So formats and errors are read separately. It also
lays out every cell up to the farthest, and aborts the process if it cannot, so a sheet is measured before it is read.
"""

import io
import re
import zipfile
import zlib
from abc import ABC, abstractmethod
from collections.abc import Generator, Iterable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any
from xml.etree import ElementTree

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from ...core.errors import InputError
from ...core.notices import Location, fault
from .cells import Percent, RawCell, Uncalculated, plain_signs

ZIP = b"PK\x03\x04"
COMPOUND = b"\xd0\xcf\x11\xe0"
MAX_UNPACKED_BYTES = 1_000_000_000
MAX_EMPTY_CELLS = 10_000_000
_BUILT_IN_FORMATS = {"9": "0%", "10": "0.00%"}
_PIECE = 4_000_000
_COLUMN_OF_CELL = re.compile(rb'<c r="([A-Za-z]+)')
_ROW_OF_CELL = re.compile(rb'<c r="[A-Za-z]+(\d+)')
_DIMENSION = re.compile(rb"<(?:\w+:)?dimension\b[^>]*/>")

type _Position = tuple[int, int]  # row and column, from 0
type _Merged = Iterable[tuple[_Position, _Position]]  # each range's first and last cell


def open_workbook(data: bytes, name: str) -> "Workbook":
    """The workbook in these bytes, which begin with ZIP or COMPOUND."""
    kind = _Xlsx if data.startswith(ZIP) else _Xls
    with kind.readable(Location(name)):
        return kind(data, name)


class Workbook(ABC):
    """An open workbook. `titles` are those of its visible sheets, and `hidden` those of the others."""

    titles: list[str]
    hidden: list[str]
    _name: str
    _DAMAGE: tuple[type[Exception], ...]

    def rows(self, title: str) -> list[list[RawCell]]:
        """A sheet's cells, from A1. A fault of one sheet leaves the others readable."""
        where = Location(self._name, title)
        with self.readable(where):
            rows, merged = self._read(title, where)
        # A label merged down several rows belongs to each of them.
        for (top, left), (bottom, right) in merged:
            if left == right and top < len(rows) and left < len(rows[top]):
                for row in range(top + 1, min(bottom + 1, len(rows))):
                    _put(rows, row, left, rows[top][left])
        return [row if row.count("") < len(row) else [] for row in rows]

    @abstractmethod
    def _read(self, title: str, where: Location) -> tuple[list[list[RawCell]], _Merged]: ...

    @classmethod
    @contextmanager
    def readable(cls, where: Location) -> Generator[None]:
        """Turn a parser's error within the block into a fault of the file or sheet."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except cls._DAMAGE as error:
            raise InputError(fault("table.damaged_workbook", reason=str(error)).at(where)) from error


def as_cell(value: object) -> RawCell:
    """A number as a float, and anything else (a date, a truth value) as text that is not taken for a number."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime) else str(value)


def _put(rows: list[list[RawCell]], row: int, column: int, cell: RawCell) -> None:
    rows.extend([] for _ in range(row + 1 - len(rows)))
    rows[row].extend([""] * (column + 1 - len(rows[row])))
    rows[row][column] = cell


def _as_shown(stored: RawCell, factor: int | None) -> RawCell:
    """A percentage scaled from what is stored to what is shown, and any other cell as it is."""
    return Percent(f"{stored * factor:.15g}") if factor and isinstance(stored, float) else stored


def _percent_factor(code: str) -> int | None:
    """100 for a true percent format, 1 where the sign is only printed after the number, else None."""
    if "%" in re.sub(r'"[^"]*"|[\\_*].|\[[^]]*]', "", code):
        return 100
    # `_%` only leaves a space as wide as the sign.
    return 1 if re.search("(?<!_)%", plain_signs(code)) else None


def _check_extent(filled: Iterable[_Position], where: Location) -> None:
    """Refuse a sheet whose filled cells lie so far apart that the empty ones between would fill the memory."""
    count = 0
    last_in_row: dict[int, int] = {}
    last_in_column: dict[int, int] = {}
    for row, column in filled:
        count += 1
        last_in_row[row] = column
        last_in_column[column] = row
    height = max(last_in_row, default=0) + 1
    width = max(last_in_column, default=0) + 1
    if height * width - count > MAX_EMPTY_CELLS:
        # The stray cell ends whichever side is the emptier.
        is_below = len(last_in_row) / height < len(last_in_column) / width
        row, column = (height - 1, last_in_row[height - 1]) if is_below else (last_in_column[width - 1], width - 1)
        raise InputError(fault("table.far_cell", cell=_reference(row, column), cells=MAX_EMPTY_CELLS).at(where))


def _reference(row: int, column: int) -> str:
    """Such as `AB7`."""
    letters = ""
    while column >= 0:
        letters = chr(ord("A") + column % 26) + letters
        column = column // 26 - 1
    return f"{letters}{row + 1}"


def _column_index(letters: str) -> int:
    index = 0
    for letter in letters.upper():
        index = index * 26 + ord(letter) - ord("A") + 1
    return index - 1


class _Xls(Workbook):
    """Read by xlrd alone, which takes one sheet at a time and keeps short rows short. Calamine does neither."""

    _DAMAGE = (Exception,)  # xlrd has no one class for a file that it cannot parse

    def __init__(self, data: bytes, name: str) -> None:
        import xlrd

        self._name = name
        book: Any = xlrd.open_workbook(
            file_contents=data, formatting_info=True, on_demand=True, ragged_rows=True, logfile=io.StringIO()
        )
        self._book = book
        # A sheet's own `visibility` would load it.
        sheets = list(zip(book.sheet_names(), book._sheet_visibility, strict=True))
        self.titles = [title for title, is_hidden in sheets if not is_hidden]
        self.hidden = [title for title, is_hidden in sheets if is_hidden]
        formats = {key: _percent_factor(entry.format_str or "") for key, entry in book.format_map.items()}
        self._factors = [formats.get(style.format_key) for style in book.xf_list]

    def _read(self, title: str, where: Location) -> tuple[list[list[RawCell]], _Merged]:
        sheet = self._book.sheet_by_name(title)
        values = map(sheet.row_values, range(sheet.nrows))
        filled = [(row, column) for row, cells in enumerate(values) for column, cell in enumerate(cells) if cell != ""]
        _check_extent(filled, where)
        rows: list[list[RawCell]] = []
        for row, column in filled:
            _put(rows, row, column, self._shown(sheet.cell(row, column)))
        return rows, [((top, left), (below - 1, after - 1)) for top, below, left, after in sheet.merged_cells]

    def _shown(self, cell: Any) -> RawCell:
        import xlrd

        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value, "#ERROR")
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return as_cell(bool(cell.value))
        if cell.ctype == xlrd.XL_CELL_DATE:
            try:
                moment = xlrd.xldate_as_datetime(cell.value, self._book.datemode)
            except OverflowError:
                return as_cell(cell.value)
            return as_cell(moment.time() if 0 <= cell.value < 1 else moment)
        return _as_shown(as_cell(cell.value), self._factors[cell.xf_index])


class _Xlsx(Workbook):
    """Values come from calamine, and all else from each sheet's XML."""

    _DAMAGE = (CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError, KeyError, ValueError, OSError)

    def __init__(self, data: bytes, name: str) -> None:
        self._name = name
        self._archive = zipfile.ZipFile(io.BytesIO(data))
        if "xl/workbook.xml" not in self._archive.namelist():
            raise InputError(fault("table.not_a_workbook").at(name))
        if sum(part.file_size for part in self._archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(fault("table.unpacks_too_large", megabytes=MAX_UNPACKED_BYTES // 10**6).at(name))
        self._contents = ElementTree.fromstring(self._archive.read("xl/workbook.xml"))
        self._factors = _percent_styles(self._archive)
        self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [sheet for sheet in self._book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
        self.titles = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
        self.hidden = [sheet.name for sheet in sheets if sheet.visible != SheetVisibleEnum.Visible]
        self._awaits_calculation = any(
            each.get("fullCalcOnLoad") in ("1", "true") or each.get("calcOnSave") in ("0", "false")
            for each in self._contents.iterfind("{*}calcPr")
        )

    def _read(self, title: str, where: Location) -> tuple[list[list[RawCell]], _Merged]:
        xml = self._archive.read(self._part(title))
        if not _is_plainly_compact(xml):
            _check_extent(((row, column) for row, column, _ in _filled_cells(xml)), where)
        sheet = self._sheet(title)
        rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
        for row in rows:
            if not {str, float}.issuperset(map(type, row)):
                row[:] = map(as_cell, row)
        for row, column, cell in _filled_cells(xml) if self._may_show_otherwise(xml) else ():
            if self._is_uncalculated(cell):
                _put(rows, row, column, Uncalculated.at(_reference(row, column), cell.findtext("{*}f", "")))
            elif cell.get("t") == "e":
                _put(rows, row, column, cell.findtext("{*}v") or "#ERROR")
            elif row < len(rows) and column < len(rows[row]):
                rows[row][column] = _as_shown(rows[row][column], self._factors.get(cell.get("s", "0")))
        return rows, sheet.merged_cell_ranges or ()

    def _sheet(self, title: str) -> CalamineSheet:
        try:
            return self._book.get_sheet_by_name(title)
        except CalamineError:
            # Calamine refuses some sizes that a sheet may declare, such as LibreOffice's `1:2`, and needs none.
            part = self._part(title)
            with zipfile.ZipFile(copy := io.BytesIO(), "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
                for name in self._archive.namelist():
                    content = self._archive.read(name)
                    archive.writestr(name, _DIMENSION.sub(b"", content) if name == part else content)
            return CalamineWorkbook.from_filelike(io.BytesIO(copy.getvalue())).get_sheet_by_name(title)

    def _may_show_otherwise(self, xml: bytes) -> bool:
        """Whether the sheet may have a percentage, an error or a formula. Searching is far faster than parsing."""
        if "0" in self._factors or any(sign in xml for sign in (b' t="e"', b"</f>", b":f>")):
            return True
        return bool(self._factors and re.search(rf""" s=["']({"|".join(self._factors)})["']""".encode(), xml))

    def _is_uncalculated(self, cell: ElementTree.Element) -> bool:
        """Whether a script wrote this formula, with no result or with the 0 that stands in for one."""
        if cell.find("{*}f") is None:
            return False
        result = cell.findtext("{*}v")
        if self._awaits_calculation and result in ("", "0"):
            return True
        return result is None or (not result and cell.get("t", "n") == "n")

    def _part(self, title: str) -> str:
        """The name of the file in the archive that holds a sheet."""
        sheets = self._contents.iterfind("{*}sheets/{*}sheet")
        links = {s.get("name"): value for s in sheets for key, value in s.attrib.items() if key.endswith("}id")}
        relations = ElementTree.fromstring(self._archive.read("xl/_rels/workbook.xml.rels"))
        target = {relation.get("Id"): relation.get("Target", "") for relation in relations}[links[title]]
        return target[1:] if target.startswith("/") else f"xl/{target}"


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


def _is_plainly_compact(xml: bytes) -> bool:
    """Whether a quick search shows the sheet to be within MAX_EMPTY_CELLS. The size that it declares may be untrue."""
    addressed = xml.count(b'<c r="')
    if not addressed or addressed != xml.count(b"<c ") + xml.count(b"<c>"):
        return False
    height = width = 0
    for start in range(0, len(xml), _PIECE):
        piece = xml[start : start + _PIECE + 100]  # The pieces overlap, so that each address is whole in one.
        height = max([height, *map(int, set(_ROW_OF_CELL.findall(piece)))])
        width = max([width, *(_column_index(each.decode()) + 1 for each in set(_COLUMN_OF_CELL.findall(piece)))])
    return height * width - xml.count(b"</c>") <= MAX_EMPTY_CELLS


def _filled_cells(xml: bytes) -> Iterator[tuple[int, int, ElementTree.Element]]:
    """Each cell that has more than a format, after its row and column."""
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}row"):
            row = int(element.get("r", row + 2)) - 1
            column = -1
            for cell in element:
                address = cell.get("r", "")
                letters = address.rstrip("0123456789")
                column = _column_index(letters) if address else column + 1
                if len(cell):
                    yield int(address[len(letters) :]) - 1 if address else row, column, cell
            element.clear()
