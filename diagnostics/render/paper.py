"""How much of a printed page the blocks of a brief take, reckoned from their letters and the rules of style.css.

A browser's tests hold the reckoning to real pages.
"""

from math import ceil

from .blocks import Block, Bullets, Cell, Figure, Section, Table, Text

PAGE_LINES = 62
"""The lines of a sheet of Letter, which is shorter than A4, with one to spare."""

_LETTERS = 132
_SMALL = 0.9
# The share of a table's width that its first column has, or half that in an allocation's wide tables.
_FIRST_COLUMN = 0.48
_SECTION_HEADING = 2.5
# A figure stands at the side, and takes this much from the lines that flow past it.
_FIGURE = 7


def lines_of_heading(title: str, lead: str) -> float:
    """Those of a title, its question and a verdict of one sentence."""
    return _wrapped(title, 1.6) + _wrapped(lead, 1.15) + 2.8


def lines_of(*items: Section | Block) -> float:
    """The printed lines that these take together, with the gaps between them."""
    return sum(map(_lines, items))


def _lines(item: Section | Block) -> float:
    match item:
        case Section():
            return _SECTION_HEADING + lines_of(*item.blocks)
        case Text(style="note"):
            return _wrapped(item.text, _SMALL) + 0.3
        case Text(style="warning"):
            return _wrapped(item.text, width=0.95) + 1.2
        case Text():
            return _wrapped(item.text) + 0.4
        case Bullets():
            return sum(_wrapped(each, width=0.98) + 0.2 for each in item.items) + 0.1
        case Table():
            return _table_lines(item)
        case Figure():
            return _FIGURE


def _table_lines(table: Table) -> float:
    if not table.rows:
        return 0
    others = len(table.rows[0]) - 1
    first = _FIRST_COLUMN if others <= 3 else _FIRST_COLUMN / 2
    widths = [first - 0.02, *[(1 - first) / max(others, 1) - 0.01] * others]
    lines = _wrapped(table.caption, _SMALL) + 0.6
    for row in [list(table.rows[0]), *(each.values() for each in table.rows)]:
        cells = [cell if isinstance(cell, Cell) else Cell(str(cell)) for cell in row]
        lines += 0.2 + max(
            _wrapped(cell.text, _SMALL, width) + _wrapped(cell.detail, _SMALL**2, width)
            for cell, width in zip(cells, widths, strict=True)
        )
    return lines


def _wrapped(text: str, size: float = 1, width: float = 1) -> float:
    """For text of this size beside the usual, in this share of the page's width."""
    return size * ceil(len(text) * size / (_LETTERS * width))
