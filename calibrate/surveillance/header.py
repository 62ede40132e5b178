"""Finds the header of a publisher's table, which may have several rows, and the titles above it."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from ..tables.cells import RawCell, holds_figure, is_missing, label_text
from ..tables.dates import is_year
from ..tables.headers import HEADER_SEARCH_ROWS
from ..tables.sheets import Sheet
from .labels import describe, label_kind


class Header(NamedTuple):
    """A table's header. `stacks` holds each column's cells from the top down, and `body` is the first row's index."""

    titles: list[str]
    stacks: list[tuple[str, ...]]
    body: int


def find_header(sheet: Sheet) -> Header | None:
    """The sheet's header, of one row or several, and the titles above it."""
    rows = as_texts(sheet.rows[:HEADER_SEARCH_ROWS])
    anchor = _likeliest_header_row(rows)
    if anchor is None:
        return None
    top = bottom = anchor
    while bottom + 1 < len(rows) and _continues_below(rows[top : bottom + 1], rows[bottom + 1]):
        bottom += 1
    top, stacks = header_upwards(rows, top, bottom)
    return Header(_titles(rows[:top]), stacks, bottom + 1)


def header_upwards(rows: list[list[str]], top: int, bottom: int) -> tuple[int, list[tuple[str, ...]]]:
    """The first row of the header that these rows are part of, and each column's cells in it."""
    while top > 0 and _continues_above(rows[top - 1], rows[top]):
        top -= 1
    return top, _stack([["" if is_missing(text) else text for text in row] for row in rows[top : bottom + 1]])


def blank_header(sheet: Sheet) -> Header:
    """A header with no words, for a sheet whose columns the user names by their numbers."""
    rows = as_texts(sheet.rows[:HEADER_SEARCH_ROWS])
    first = _first_with_figures(rows)
    width = max(map(len, rows), default=0)
    return Header(_titles(rows[:first]), [()] * width, first)


def as_texts(cells: Iterable[Sequence[RawCell]]) -> list[list[str]]:
    """The rows as text, and all of one width."""
    rows = [[label_text(cell) for cell in row] for row in cells]
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


def _titles(rows: list[list[str]]) -> list[str]:
    return [", ".join(filter(None, row)) for row in rows if any(row)]


def _first_with_figures(rows: list[list[str]]) -> int:
    return next((index for index, row in enumerate(rows) if has_figures(row)), 0)


def _likeliest_header_row(rows: list[list[str]]) -> int | None:
    anchor = None
    best = 0
    for index, row in enumerate(rows):
        if not has_figures(row):
            if (score := header_score(row)) > best:
                anchor = index
                best = score
        elif best > 1:
            break
    first = _first_with_figures(rows)
    if anchor is not None and (anchor <= first or best >= 3):
        return anchor
    # A header in words that are all unknown is still the row of words over the first row of figures.
    filled = [sum(map(bool, row)) for row in rows]
    return max((index for index in range(first) if 2 * filled[index] > max(2, filled[first])), default=None)


def _understood(text: str) -> bool:
    facets = describe(text)
    return any(facets) and not facets.rest


def has_figures(row: list[str]) -> bool:
    """Whether a row holds data. Years, age bands and quantiles are numbers that a header may hold."""
    numbers = [text for text in row if text and holds_figure(text) and not is_year(text)]
    return any(
        not re.fullmatch(r"\d\d?[-\u2013]\d\d|(2|97)\.5 ?%|(ci|ic) ?[\d.,]+ ?%?", text, re.I) for text in numbers
    )


def header_score(row: list[str]) -> int:
    """How much a row looks like a header."""
    cells = [text for text in row if text]
    if len(cells) < min(2, len(row)):
        return 0
    # A column's name counts for more than words such as "women" or "2017", which rows of data hold too.
    named = sum(bool(label_kind(text) or (_understood(text) and describe(text).role)) for text in cells)
    return 2 * named + sum(_understood(text) or bool(describe(text).measure) for text in cells)


def _continues_below(header: list[list[str]], row: list[str]) -> bool:
    """Whether the row under a header is part of it."""
    if has_figures(row) or row == header[-1]:
        return False
    above = [next(filter(None, reversed(column)), "") for column in zip(*header, strict=True)]
    cells = [(text, over) for text, over in zip(row, above, strict=True) if not is_missing(text) and text != over]
    if any(label_kind(over) and not label_kind(text) for text, over in cells):
        return False
    if cells and all(describe(text).unit and _understood(text) for text, _ in cells):
        return True  # a row of units
    return len(cells) > 1 and 2 * sum(_understood(text) or bool(label_kind(text)) for text, _ in cells) >= len(cells)


def _continues_above(row: list[str], header: list[str]) -> bool:
    """Whether the row over a header's top row is part of it, and not a title."""
    first = next(position for position, pair in enumerate(zip(row, header, strict=True)) if any(pair))
    spans = [(text, under) for text, under in zip(row[first + 1 :], header[first + 1 :], strict=True) if text]
    if not spans or has_figures(row) or any(label_kind(under) and not label_kind(text) for text, under in spans):
        return False
    if not row[first] or not header[first] or row[first] == header[first]:
        return True
    if _understood(header[first]) and not label_kind(header[first]):
        return True  # the columns of labels have no header, so this row starts over the figures
    return bool(label_kind(row[first])) and all(_understood(text) for text, _ in spans)


def _stack(rows: list[list[str]]) -> list[tuple[str, ...]]:
    """Each column's header cells. An upper cell spans the blanks to its right, up to the next heading as high."""
    stacks: list[tuple[str, ...]] = []
    spans = [""] * len(rows)
    for column in zip(*rows, strict=True):
        own = next(filter(None, reversed(column)), "")
        if not own or label_kind(own):
            spans = [""] * len(rows)
            stacks.append((own,) if own else ())
            continue
        spans[-1] = ""
        for depth, text in enumerate(column):
            if text:
                spans[depth:] = [text] + [""] * (len(rows) - depth - 1)
        stacks.append(tuple(dict.fromkeys(filter(None, spans))))
    return stacks
