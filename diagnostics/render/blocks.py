"""What a page is made of. The same blocks become HTML, exported figures and the workbook's sheets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from .panels import LegendEntry, Panel
from .strips import Strip

# A page or figure shows no more of one table, which keeps it small enough to send.
MOST_ROWS = 250


@dataclass(frozen=True)
class Text:
    """A paragraph. `paste` is prose to copy, and `code` a command."""

    text: str
    style: Literal["plain", "note", "warning", "paste", "code", "heading"] = "plain"


@dataclass(frozen=True)
class Bullets:
    """A list, under a title that may be empty."""

    title: str
    items: Sequence[str]


@dataclass(frozen=True)
class Cell:
    """A table's cell with more than text: smaller `detail` below it, or the look of a `warning`.

    Rows whose first cells have the same `under` stand below that one heading.
    """

    text: str
    detail: str = ""
    warning: bool = False
    under: str = ""


@dataclass(frozen=True)
class Table:
    """A table, for the page and for the workbook.

    `rows` map each column's heading to what is shown, and `data` holds the unrounded figures for the workbook.
    A table with no rows is only exported, and one with no name only shown. One with strips is exported as a figure too.
    On screen, rows past `unfolded` wait behind a click.
    """

    name: str
    title: str
    rows: Sequence[Mapping[str, str | Cell | Strip]]
    data: pd.DataFrame | None = None
    caption: str = ""
    legend: Sequence[LegendEntry] = ()
    unfolded: int = 15


@dataclass(frozen=True)
class Figure:
    """Small panels, which flow to fit the screen. Those past `shown` appear only in the exports."""

    name: str
    title: str
    panels: Sequence[Panel]
    caption: str = ""
    legend: Sequence[LegendEntry] = ()
    shown: int = 12


type Block = Text | Bullets | Table | Figure


@dataclass(frozen=True)
class Section:
    """Blocks under a heading. `name` is its anchor."""

    name: str
    title: str
    blocks: Sequence[Block] = field(default_factory=list)
