"""Figures as files that stand alone, each with its title, legend and caption, and the mark of a failed run."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...core.words import printable
from ..text.files import UNTRUSTED
from .blocks import MOST_ROWS, Cell, Figure, Table
from .panels import HEIGHT, LINE, PALE, WIDTH, LegendEntry, wrapped
from .sheet import FONT, INK, Sheet
from .strips import Strip

_MARGIN = 12
_LETTER = 0.58  # A letter's width in ems, with room to spare.
_STRIP_WIDTH = 150
_TEXT_WIDTH = 125
_NAME_WIDTH = 250


@dataclass
class _Page(Sheet):
    """A sheet that is filled from the top. `y` is how far down it has got."""

    width: float = 0
    y: float = _MARGIN

    def paragraph(self, text: str, size: float = FONT, is_bold: bool = False, colour: str = INK) -> None:
        letter = size * _LETTER * (1.15 if is_bold else 1)
        lines = textwrap.wrap(printable(text), int((self.width - 2 * _MARGIN) / letter))
        self.text(_MARGIN, self.y, "\n".join(lines), size=size, is_bold=is_bold, colour=colour)
        if lines:
            self.y += 1.3 * size * len(lines) + 4

    def legend(self, keys: Sequence[LegendEntry]) -> None:
        x = _MARGIN
        for key in keys:
            label = wrapped(key.label, int((self.width - 60) / (FONT * _LETTER)), 1)
            length = 34 + FONT * _LETTER * len(label)
            if x > _MARGIN and x + length > self.width - _MARGIN:
                x = _MARGIN
                self.y = self.y + LINE + 2
            y = self.y + 4
            if key.mark == "band":
                self.area([x, x + 20, x + 20, x], [y - 4, y - 4, y + 4, y + 4], key.colour)
            else:
                self.line([x, x + 20], [y, y], key.colour, 1.5, key.dashes)
            if key.mark in ("dot", "ring"):
                self.dot(x + 10, y, key.colour, 2, fill="#ffffff" if key.mark == "ring" else None)
            self.text(x + 24, y, label, at="middle")
            x += length
        if keys:
            self.y += LINE + 6


def has_drawing(block: Figure | Table) -> bool:
    """Whether a block has panels or strips, and so makes a figure."""
    if isinstance(block, Figure):
        return bool(block.panels)
    return bool(block.rows) and any(isinstance(cell, Strip) for cell in block.rows[0].values())


def figure_files(block: Figure | Table, study: str, trusted: bool) -> dict[str, bytes]:
    """A block as figure files, by suffix: `svg` and `png`."""
    width = 2 * _MARGIN + (WIDTH * _columns(block) if isinstance(block, Figure) else sum(_widths(block)))
    sheet = _Page(width=width)
    if not trusted:
        sheet.paragraph(UNTRUSTED, 11, is_bold=True, colour="#a33c00")
    sheet.paragraph(block.title, 11, is_bold=True)
    sheet.paragraph(f"{study}. {block.caption}")
    sheet.legend(block.legend)
    if isinstance(block, Figure):
        _lay_panels(sheet, block)
    else:
        _lay_rows(sheet, block)
    height = sheet.y + _MARGIN
    title = block.title if trusted else f"{UNTRUSTED}. {block.title}"
    return {"svg": sheet.as_svg(width, height, title), "png": sheet.as_png(width, height, title)}


def _columns(block: Figure) -> int:
    return 2 if len(block.panels) == 4 else min(len(block.panels), 3)


def _lay_panels(sheet: _Page, block: Figure) -> None:
    columns = _columns(block)
    for first in range(0, len(block.panels), columns):
        panels = block.panels[first : first + columns]
        titles = [wrapped(panel.title, 42, 3) for panel in panels]
        sheet.y += LINE * max(len(title.splitlines()) for title in titles) + 6
        for column, (panel, title) in enumerate(zip(panels, titles, strict=True)):
            left = _MARGIN + column * WIDTH
            sheet.text(left + 2, sheet.y - 2, title, at="bottom", is_bold=True)
            sheet.place(panel.sheet, left, sheet.y)
        sheet.y += HEIGHT


def _shown_columns(block: Table) -> list[str]:
    """The headings to draw. Sources are too long for a figure, and stay in the workbook."""
    return [heading for heading in block.rows[0] if heading != "Source"]


def _widths(block: Table) -> list[int]:
    cells = [block.rows[0][heading] for heading in _shown_columns(block)]
    return [_NAME_WIDTH, *(_STRIP_WIDTH + 15 if isinstance(cell, Strip) else _TEXT_WIDTH for cell in cells[1:])]


def _lay_rows(sheet: _Page, block: Table) -> None:
    widths = _widths(block)
    headings = _shown_columns(block)
    lefts = _MARGIN + np.cumsum([0, *widths[:-1]])
    under = ""
    for row in [dict(zip(headings, headings, strict=True)), *block.rows[:MOST_ROWS]]:
        if isinstance(first := row[headings[0]], Cell) and first.under != under:
            under = first.under
            sheet.y += 6
            sheet.paragraph(under, is_bold=True)
        bottom = sheet.y
        for heading, left, width in zip(headings, lefts.tolist(), widths, strict=True):
            cell = row[heading]
            y = sheet.y + 3
            if isinstance(cell, Strip):
                y = _lay_strip(sheet, cell, left, y)
            else:
                cell = cell if isinstance(cell, Cell) else Cell(cell)
                for text, size, colour in ((cell.text, FONT, INK), (cell.detail, 7, "#505a66")):
                    lines = wrapped(text, int((width - 6) / (size * _LETTER)), 3)
                    sheet.text(left, y, lines, size=size, colour=colour)
                    y += 1.3 * size * len(lines.splitlines())
            bottom = max(bottom, y + 2)
        sheet.y = bottom
        sheet.line([_MARGIN, sheet.width - _MARGIN], [bottom, bottom], PALE, 0.6)
    if len(block.rows) > MOST_ROWS:
        sheet.y += 4
        sheet.paragraph(f"The first {MOST_ROWS} of {len(block.rows):,} rows; the workbook has all.")


def _lay_strip(sheet: _Page, strip: Strip, left: float, top: float) -> float:
    height = strip.height * _STRIP_WIDTH / 200
    for shape in strip.shapes:
        x, y = np.array(shape.points(_STRIP_WIDTH, height)).T
        if shape.kind == "area":
            sheet.area(left + x, top + y, shape.colour)
        elif shape.kind == "dot":
            sheet.dot(left + x[0], top + y[0], shape.colour, 1.75)
        else:
            sheet.line(left + x, top + y, shape.colour, 1.1)
    sheet.text(left + 4, top + height, strip.ends[0], size=7)
    sheet.text(left + _STRIP_WIDTH - 4, top + height, strip.ends[1], size=7, anchor="end")
    return top + height + (9 if any(strip.ends) else 0)
