"""Opens any source, a text file, a workbook or a DataFrame, as sheets of cells."""

import hashlib
import os
import traceback
from collections.abc import Callable, Generator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING

from ...core.errors import InputError
from ...core.notices import Location
from ..runtime.errors import suggest
from .cells import DecimalMark, RawCell, cell_text
from .delimited import decode, split_rows
from .workbook import COMPOUND, ZIP, Workbook, as_cell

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
    return os.fspath(source) if isinstance(source, str | os.PathLike) else name


def open_sheets(source: Source, name: str = "table") -> list[Sheet]:
    """The source's visible sheets, each loaded when first used. The content decides the format, not the suffix."""
    if not isinstance(source, str | os.PathLike):
        return [Sheet(Location(name), partial(_frame_rows, source, name), usual_mark=".")]
    name = source_name(source)
    data = _read_bytes(name)
    key = hashlib.sha256(data).digest(), name
    sheets = _last_opened.get(key)
    if sheets is None:
        _last_opened.clear()
        sheets = _last_opened[key] = _parse(data, name)
    return sheets


@contextmanager
def within_memory(name: str) -> Generator[None]:
    try:
        yield
    except MemoryError as error:
        # The rows must go before there is room to say so.
        _last_opened.clear()
        traceback.clear_frames(error.__traceback__)
        raise InputError(
            f"{name} is too large for the memory that is free. Cut it down to the rows and columns that you need."
        ) from None


def _parse(data: bytes, name: str) -> list[Sheet]:
    if data.startswith((ZIP, COMPOUND)):
        book = Workbook(data, name)
        return [
            Sheet(Location(name, title if len(book.titles) > 1 else None), partial(book.rows, title), title)
            for title in book.titles
        ]
    text = decode(data, name)
    if not text or text.isspace():
        raise InputError(f"{name} is empty, but a header and rows were expected.")
    rows, delimiter = split_rows(text, name)
    # Locales that write decimal commas separate their cells with something else.
    return [Sheet(Location(name), lambda: rows, delimiter=delimiter, usual_mark="." if delimiter == "," else None)]


def _read_bytes(name: str) -> bytes:
    path = Path(name).expanduser()
    try:
        if path.is_dir():
            raise InputError(f"{name} is a folder, but a file was expected. Name the table inside it.")
        data = b""
        if path.stat().st_size <= MAX_BYTES:
            with path.open("rb") as file:
                # A pipe has no size to check beforehand.
                data = file.read() if path.is_file() else file.read(MAX_BYTES + 1)
        if max(len(data), path.stat().st_size) > MAX_BYTES:
            raise InputError(f"{name} is over the limit of {MAX_BYTES // 10**6} MB. Save only the rows that you need.")
    except FileNotFoundError:
        beside = [entry.name for entry in path.parent.glob("*") if entry.is_file()]
        hint = suggest(path.name, beside)
        raise InputError(f"{name} does not exist. {hint if hint.startswith('Did') else 'Check the path.'}") from None
    except OSError as error:
        raise InputError(f"{name} cannot be read: {error.strerror}. Check the path and its permissions.") from error
    return data


def _frame_rows(frame: "pandas.DataFrame", name: str) -> list[list[RawCell]]:
    import pandas

    if not isinstance(frame, pandas.DataFrame):
        raise InputError(f"{name} is a {type(frame).__name__}, but a file's path or a DataFrame was expected.")
    if any(level is not None and level not in frame.columns for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    levels = [frame.columns.get_level_values(level) for level in range(frame.columns.nlevels)]
    body = frame.astype(object).where(frame.notna(), "").to_numpy().tolist()
    return [[as_cell(value) for value in row] for row in (*levels, *body)]


def check_width(sheet: Sheet, index: int, width: int) -> None:
    """Refuse a row that runs past the header's `width`: its cells may have slipped into the wrong columns."""
    extra = [cell for cell in sheet.rows[index][width:] if str(cell).strip()]
    if extra:
        raise _too_wide(sheet, index, f"has more cells than the header ('{extra[0]}' is under no column)")


def check_split_numbers(sheet: Sheet, indexes: list[int], width: int, figures: list[int]) -> None:
    """An unquoted 0,5 pushes a blank off the row's end, which otherwise looks like a harmless trailing comma."""
    if sheet.delimiter != ",":
        return
    ragged = len({len(sheet.rows[index]) for index in indexes}) > 1
    for index in (index for index in indexes if len(sheet.rows[index]) > width):
        for position, (whole, fraction) in enumerate(pairwise(map(cell_text, sheet.rows[index]))):
            if position in figures and whole.isdigit() and fraction.isdigit() and (ragged or whole == "0"):
                fault = f"has more cells than the header, and '{whole},{fraction}' may be one number"
                raise _too_wide(sheet, index, fault)


def _too_wide(sheet: Sheet, index: int, fault: str) -> InputError:
    mend = "Give that column a header, or clear the cell."
    if sheet.delimiter == ",":
        mend = "Write decimals with a point (0.5, not 0,5), and put quotes around a cell that holds a comma."
    return InputError(f"{sheet.where(index)} {fault}. {mend}")
