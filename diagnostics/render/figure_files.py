"""Figures as files that stand alone, each with its title, legend and caption, and the mark of a failed run."""

import io
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.words import printable
from ..text.files import UNTRUSTED
from .blocks import MOST_ROWS, Cell, Figure, Table
from .panels import FONT, HEIGHT, LINE, WIDTH, LegendEntry, styled_figure, wrapped
from .strips import Strip

if TYPE_CHECKING:
    import matplotlib.figure

_MARGIN = 12
_LETTER = 0.58  # A letter's width in ems, with room to spare.
_MOST_PIXELS = 10_000
_STRIP_WIDTH = 150
_TEXT_WIDTH = 125
_NAME_WIDTH = 250


class _Sheet:
    """Lays lines of text down a figure, in points from its top. Without a figure, it only measures them."""

    def __init__(self, width: float, figure: "matplotlib.figure.Figure | None" = None) -> None:
        self.width = width
        self.figure = figure
        self.y = float(_MARGIN)

    def at(self, x: Any, y: Any) -> tuple[Any, Any]:
        assert self.figure is not None
        width, height = 72 * self.figure.get_size_inches()
        return np.asarray(x) / width, 1 - np.asarray(y) / height

    def text(self, x: float, y: float, text: str, va: str = "top", **style: Any) -> None:
        if self.figure is not None and text:
            self.figure.text(*self.at(x, y), text, va=va, **style)

    def line(self, x: Any, y: Any, **style: Any) -> None:
        from matplotlib.lines import Line2D

        if self.figure is not None:
            self.figure.add_artist(Line2D(*self.at(x, y), **style))

    def area(self, x: Any, y: Any, colour: str) -> None:
        from matplotlib.patches import Polygon

        if self.figure is not None:
            self.figure.add_artist(Polygon(np.column_stack(self.at(x, y)), color=colour, linewidth=0))

    def paragraph(self, text: str, size: float = FONT, **style: Any) -> None:
        letter = size * _LETTER * (1.15 if style.get("weight") else 1)
        lines = textwrap.wrap(printable(text), int((self.width - 2 * _MARGIN) / letter))
        self.text(_MARGIN, self.y, "\n".join(lines), size=size, **style)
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
                self.line([x, x + 20], [y, y], **key.line_style)
            if key.mark in ("dot", "ring"):
                face = key.colour if key.mark == "dot" else "white"
                self.line([x + 10], [y], marker="o", markersize=4, color=key.colour, markerfacecolor=face)
            self.text(x + 24, y, label, va="center")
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

    def lay_out(sheet: _Sheet) -> _Sheet:
        if not trusted:
            sheet.paragraph(UNTRUSTED, 11, weight="bold", color="#a33c00")
        sheet.paragraph(block.title, 11, weight="bold")
        sheet.paragraph(f"{study}. {block.caption}")
        sheet.legend(block.legend)
        if isinstance(block, Figure):
            _lay_panels(sheet, block)
        else:
            _lay_rows(sheet, block)
        return sheet

    width = 2 * _MARGIN + (WIDTH * _columns(block) if isinstance(block, Figure) else sum(_widths(block)))
    height = lay_out(_Sheet(width)).y + _MARGIN
    files = {}
    with styled_figure(width, height) as figure:
        lay_out(_Sheet(width, figure))
        title = printable(block.title if trusted else f"{UNTRUSTED}. {block.title}")
        for suffix, metadata in (("svg", {"Date": None, "Title": title}), ("png", {"Title": title})):
            file = io.BytesIO()
            figure.savefig(file, format=suffix, metadata=metadata, dpi=min(200, 72 * _MOST_PIXELS / height))
            files[suffix] = file.getvalue()
    return files


def _columns(block: Figure) -> int:
    return 2 if len(block.panels) == 4 else min(len(block.panels), 3)


def _lay_panels(sheet: _Sheet, block: Figure) -> None:
    columns = _columns(block)
    for first in range(0, len(block.panels), columns):
        panels = block.panels[first : first + columns]
        titles = [wrapped(panel.title, 42, 3) for panel in panels]
        sheet.y += LINE * max(len(title.splitlines()) for title in titles) + 6
        for column, (panel, title) in enumerate(zip(panels, titles, strict=True)):
            left = _MARGIN + column * WIDTH
            sheet.text(left + 2, sheet.y - 2, title, va="bottom", weight="bold")
            if sheet.figure is not None:
                panel.place(sheet.figure, left, 72 * sheet.figure.get_figheight() - sheet.y - HEIGHT)
        sheet.y += HEIGHT


def _shown_columns(block: Table) -> list[str]:
    """The headings to draw. Sources are too long for a figure, and stay in the workbook."""
    return [heading for heading in block.rows[0] if heading != "Source"]


def _widths(block: Table) -> list[int]:
    cells = [block.rows[0][heading] for heading in _shown_columns(block)]
    return [_NAME_WIDTH, *(_STRIP_WIDTH + 15 if isinstance(cell, Strip) else _TEXT_WIDTH for cell in cells[1:])]


def _lay_rows(sheet: _Sheet, block: Table) -> None:
    widths = _widths(block)
    headings = _shown_columns(block)
    lefts = _MARGIN + np.cumsum([0, *widths[:-1]])
    under = ""
    for row in [dict(zip(headings, headings, strict=True)), *block.rows[:MOST_ROWS]]:
        if isinstance(first := row[headings[0]], Cell) and first.under != under:
            under = first.under
            sheet.y += 6
            sheet.paragraph(under, weight="bold")
        bottom = sheet.y
        for heading, left, width in zip(headings, lefts.tolist(), widths, strict=True):
            cell = row[heading]
            y = sheet.y + 3
            if isinstance(cell, Strip):
                y = _lay_strip(sheet, cell, left, y)
            else:
                cell = cell if isinstance(cell, Cell) else Cell(cell)
                for text, size, colour in ((cell.text, FONT, "#1c2530"), (cell.detail, 7, "#505a66")):
                    lines = wrapped(text, int((width - 6) / (size * _LETTER)), 3)
                    sheet.text(left, y, lines, size=size, color=colour)
                    y += 1.3 * size * len(lines.splitlines())
            bottom = max(bottom, y + 2)
        sheet.y = bottom
        sheet.line([_MARGIN, sheet.width - _MARGIN], [bottom, bottom], color="#e3e6ea", linewidth=0.6)
    if len(block.rows) > MOST_ROWS:
        sheet.y += 4
        sheet.paragraph(f"The first {MOST_ROWS} of {len(block.rows):,} rows; the workbook has all.")


def _lay_strip(sheet: _Sheet, strip: Strip, left: float, top: float) -> float:
    height = strip.height * _STRIP_WIDTH / 200
    for shape in strip.shapes:
        x, y = np.array(shape.points(_STRIP_WIDTH, height)).T
        if shape.kind == "area":
            sheet.area(left + x, top + y, shape.colour)
        else:
            marker = "o" if shape.kind == "dot" else ""
            sheet.line(left + x, top + y, color=shape.colour, linewidth=1.1, marker=marker, markersize=3.5)
    sheet.text(left + 4, top + height, strip.ends[0], size=7)
    sheet.text(left + _STRIP_WIDTH - 4, top + height, strip.ends[1], size=7, ha="right")
    return top + height + (9 if any(strip.ends) else 0)
