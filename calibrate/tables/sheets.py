"""Opens any source, a text file, a workbook or a DataFrame, as sheets of cells."""

import hashlib
import os
import re
import traceback
from collections.abc import Callable, Generator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise, product
from pathlib import Path
from typing import TYPE_CHECKING

from ...core.errors import InputError, did_you_mean
from ...core.notices import Location, Notice, fault, note
from .cells import DecimalMark, RawCell, cell_text
from .delimited import decode, split_rows
from .workbook import COMPOUND, ZIP, as_cell, open_workbook

if TYPE_CHECKING:
    import pandas

type Source = str | os.PathLike[str] | pandas.DataFrame

MAX_BYTES = 100_000_000


@dataclass
class Sheet:
    """A grid of cells, loaded when first used. `usual_mark` is its decimal mark where no number proves one."""

    location: Location
    load: Callable[[], Sequence[Sequence[RawCell]]]
    title: str = ""
    delimiter: str = ""
    usual_mark: DecimalMark = None
    is_hidden: bool = False

    @cached_property
    def rows(self) -> Sequence[Sequence[RawCell]]:
        return self.load()

    @property
    def name(self) -> str:
        """The file, and the sheet if its workbook has several, in words."""
        return str(self.location)

    def where(self, index: int) -> Location:
        """The place of `rows[index]`."""
        return self.location.at(row=index + 1)


# A file is opened to learn its form, and at once again to be read.
_last_opened: dict[tuple[bytes, str], list[Sheet]] = {}


def source_name(source: Source, name: str = "table") -> str:
    """A file's path as it was given, or `name` for a DataFrame."""
    return os.fspath(source) if isinstance(source, str | os.PathLike) else name


def open_sheets(source: Source, name: str = "table", *, hidden: bool = False) -> list[Sheet]:
    """The source's visible sheets, then any `hidden` if asked. The content decides the format, not the suffix."""
    if not isinstance(source, str | os.PathLike):
        return [Sheet(Location(name), partial(_frame_rows, source, name), usual_mark=".")]
    name = source_name(source)
    data = _read_bytes(name)
    key = hashlib.sha256(data).digest(), name
    sheets = _last_opened.get(key)
    if sheets is None:
        _last_opened.clear()
        sheets = _last_opened[key] = _parse(data, name)
    return [sheet for sheet in sheets if hidden or not sheet.is_hidden]


@contextmanager
def within_memory(name: str) -> Generator[None]:
    """Turn a want of memory within the block into a fault of the file `name`."""
    try:
        yield
    except MemoryError as error:
        # The rows must go before there is room to say so.
        _last_opened.clear()
        traceback.clear_frames(error.__traceback__)
        raise InputError(fault("table.out_of_memory").at(name)) from None


def _parse(data: bytes, name: str) -> list[Sheet]:
    if data.startswith((ZIP, COMPOUND)):
        book = open_workbook(data, name)
        visible = [
            Sheet(Location(name, title if len(book.titles) > 1 else None), partial(book.rows, title), title)
            for title in book.titles
        ]
        hidden = [
            Sheet(Location(name, title), partial(book.rows, title), title, is_hidden=True) for title in book.hidden
        ]
        return visible + hidden
    text = decode(data, name)
    if not text or text.isspace():
        raise InputError(fault("table.empty").at(name))
    rows, delimiter = split_rows(text, name)
    # Locales that write decimal commas separate their cells with something else.
    return [Sheet(Location(name), lambda: rows, delimiter=delimiter, usual_mark="." if delimiter == "," else None)]


def _read_bytes(name: str) -> bytes:
    path = Path(name).expanduser()
    try:
        if path.is_dir():
            raise InputError(fault("table.is_folder").at(name))
        data = b""
        if path.stat().st_size <= MAX_BYTES:
            with path.open("rb") as file:
                # A pipe has no size to check beforehand.
                data = file.read() if path.is_file() else file.read(MAX_BYTES + 1)
        if max(len(data), path.stat().st_size) > MAX_BYTES:
            raise InputError(fault("table.too_large", megabytes=MAX_BYTES // 10**6).at(name))
    except FileNotFoundError:
        beside = [entry.name for entry in path.parent.glob("*") if entry.is_file()]
        suggestion = did_you_mean(path.name, beside, or_list=False)
        raise InputError(fault("table.no_file", suggestion=suggestion).at(name)) from None
    except OSError as error:
        raise InputError(fault("table.unreadable", reason=error.strerror).at(name)) from error
    return data


def _frame_rows(frame: "pandas.DataFrame", name: str) -> list[list[RawCell]]:
    import pandas

    if not isinstance(frame, pandas.DataFrame):
        raise InputError(fault("table.not_a_table", type=type(frame).__name__).at(name))
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    levels = [frame.columns.get_level_values(level) for level in range(frame.columns.nlevels)]
    body = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return [[as_cell(value) for value in row] for row in (*levels, *body)]


def check_width(sheet: Sheet, index: int, width: int) -> None:
    """Refuse a row that runs past the header's `width`: its cells may have slipped into the wrong columns."""
    extra = [cell for cell in sheet.rows[index][width:] if str(cell).strip()]
    if extra:
        raise InputError(fault("table.extra_cell", text=extra[0], mend=_mend(sheet)).at(sheet.where(index)))


def check_split_numbers(sheet: Sheet, indexes: list[int], width: int, figures: list[int]) -> None:
    """Refuse a row in which a decimal comma may have split a number, at one of the positions `figures`.

    An unquoted 0,5 pushes a blank off the row's end, which otherwise looks like a harmless trailing comma.
    """
    if sheet.delimiter != ",":
        return
    ragged = len({len(sheet.rows[index]) for index in indexes}) > 1
    too_wide = [index for index in indexes if len(sheet.rows[index]) > width]
    for index in too_wide:
        for position, (whole, fraction) in enumerate(pairwise(map(cell_text, sheet.rows[index]))):
            if position in figures and whole.isdigit() and fraction.isdigit() and (ragged or whole == "0"):
                split = fault("table.split_number", text=f"{whole},{fraction}", mend=_mend(sheet))
                raise InputError(split.at(sheet.where(index)))


def check_split_thousands(sheet: Sheet, indexes: list[int], figures: list[int]) -> None:
    """Refuse a row in which an unquoted 25,000 has filled two of the positions `figures`. Nobody writes 0 as 000."""
    pairs = [slice(at, at + 2) for at in figures if at + 1 in figures and sheet.delimiter == ","]
    for index, pair in product(indexes, pairs):
        text = ",".join(map(cell_text, sheet.rows[index][pair]))
        if re.fullmatch(r"[1-9]\d{0,2},0\d\d", text):
            raise InputError(fault("table.split_thousands", text=text).at(sheet.where(index)))


def _mend(sheet: Sheet) -> Notice:
    """How to mend a row that is wider than its header."""
    return note("table.mend_commas") if sheet.delimiter == "," else note("table.mend_header")
