"""Bytes of a text file become rows: finds the encoding and the delimiter."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice

from ...core.errors import InputError
from ...core.notices import fault
from .cells import looks_numeric

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = ["cp1252", "cp1250", "cp1251", "cp1256", "cp850", "mac_roman", "cp932", "gb18030", "cp949", "cp874"]
# Another code page read as Windows-1252 shows runs of accents, or symbols and capitals inside words.
_NOT_WESTERN = re.compile(
    r"[\xa1-\xff]{4}|[a-z][\xc0-\xde\u017d]|[A-Za-z][^\x00-\x7f\xc0-\xff\xa0\u2019\u2013\u2014\u0153][a-z]"
)
_DELIMITERS = ",;\t|"
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x1f]")
_DOCUMENT = re.compile(r"\s*(<!doctype|<html|<\?xml|<table|%PDF|\[?\s*\{\s*\")", re.I)
_END = "\x01"
_PIECE = 1_000_000
_MOST_SHARED = 200_000


def decode(data: bytes, name: str) -> str:
    """The text of the file `name`, in whichever encoding it was saved. Raises InputError if it is no table's."""
    text = data.decode(_encoding(data), errors="replace").rstrip("\x00\x1a")
    start = text[:10_000]
    # Text pasted from a PDF carries a stray control character or two. A binary file is full of them.
    if "\x00" in text or len(_CONTROL.findall(start)) > 2 + len(start) / 200:
        raise InputError(fault("table.binary").at(name))
    if _DOCUMENT.match(text[:200].lstrip("\ufeff")):
        raise InputError(fault("table.document").at(name))
    return text.lstrip("\ufeff")


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    start = data[:4096]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if data.isascii():
        return "utf-8"
    # A stray byte does not make a file of UTF-8 accents into another encoding.
    accents = re.sub(r"[\x00-\x7f]+", "", data.decode("utf-8", errors="replace"))
    return "utf-8" if 3 * accents.count("\ufffd") <= len(accents) else _code_page(data)


def _code_page(data: bytes) -> str:
    # Statistical detection is unreliable on the few accents of a small table, so the commonest page goes first.
    western = data.decode("cp1252", errors="replace")
    if "\ufffd" not in western and not _NOT_WESTERN.search(western):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(data, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"


def split_rows(text: str, name: str) -> tuple[list[tuple[str, ...]], str]:
    """The rows, numbered as a spreadsheet would show them, and the delimiter."""
    if text.startswith("```"):
        text = re.sub(r"\A```\w*(?=\s)|^```\s*\Z", "", text, flags=re.M)
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(\r\n|\r|\n)', text, re.I):
        delimiter = declared[1]
        text = text[declared.end() :]
    else:
        delimiter = max(_DELIMITERS, key=lambda candidate: _clean_cells(text[:100_000], candidate))
    rows: list[tuple[str, ...]] = []
    # A large file repeats a few labels and figures, so that one copy of each saves most of the memory.
    shared: dict[str, str] = {}
    last: tuple[str, ...] = ()
    try:
        for cells in csv.reader(chain(_lines(text), [_END]), delimiter=delimiter, skipinitialspace=True):
            row = tuple(map(shared.setdefault, cells, cells))
            if row != last:
                last = row
            rows.append(last)
            if len(shared) > _MOST_SHARED:
                shared.clear()
    except csv.Error:
        rows.append(())
    # A quote that is never closed swallows every later row, and with them the end mark.
    if rows[-1] != (_END,):
        raise InputError(fault("table.unclosed_quote").at(name, row=len(rows)))
    rows.pop()
    return rows, delimiter


def _lines(text: str) -> Iterator[str]:
    """The text's lines, taken in pieces, since a StringIO takes four bytes for each letter."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _PIECE) + 1 or len(text)
        yield from io.StringIO(text[start:end], newline="")
        start = end


def _clean_cells(text: str, delimiter: str) -> int:
    """How many cells come out as a number, or as words free of any other delimiter."""
    rows = islice(csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True), 40)
    cells = (cell.strip() for row in rows if len(row) > 1 for cell in row[:40])
    return sum(1 for cell in cells if cell and (not re.search(r"[,;\t|]", cell) or looks_numeric(cell)))
