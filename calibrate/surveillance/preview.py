"""A file's grid and the role of each column, as data, for a person who checks the reading and corrects it."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import zip_longest

from ...core.errors import InputError
from ..tables import Source
from ..tables.cells import is_blank, label_text
from ..tables.headers import HEADER_SEARCH_ROWS, header_key
from ..tables.sheets import Sheet, open_sheets, source_name, within_memory
from .column_roles import Column
from .layout import Layout
from .own_form import COLUMNS, is_targets_form
from .reading import layouts_of
from .selection import Selection, best_matches


@dataclass(frozen=True)
class ReadColumn:
    """A column: its number from 1, its header, and its role, which is blank if it is not understood."""

    number: int
    header: str
    role: str = ""
    is_guess: bool = False


@dataclass(frozen=True)
class Preview:
    """The first sheet that would be read.

    Attributes:
        sheet: Its title, and `sheets` those of the whole workbook.
        columns: Its columns that hold anything.
        rows: The cells of its body, by the row's number as a spreadsheet shows it.
        labels: The different texts in its columns of labels, by role.
        is_own_form: Whether it is in the form of `targets.csv`, so that each role is a column of that.
    """

    sheet: str
    sheets: list[str]
    columns: list[ReadColumn]
    rows: Mapping[int, Sequence[object]]
    labels: dict[str, list[str]] = field(default_factory=dict)
    is_own_form: bool = False


def preview(source: Source, selection: Selection) -> Preview:
    """How a file is laid out, even where its rows will be refused. Raises InputError only if it cannot be opened."""
    with within_memory(source_name(source)):
        sheets = open_sheets(source)
        titles = [sheet.title for sheet in sheets if sheet.title]
        with suppress(InputError):
            if not selection.column and is_targets_form(source):
                return _of_own_form(sheets, titles)
            return _of_layout(layouts_of(source, selection)[0], titles)
        named = best_matches(selection.sheet or "", sheets, lambda sheet: [sheet.title])
        sheet = (named or sheets)[0]
        width = max(map(len, sheet.rows[:HEADER_SEARCH_ROWS]), default=0)
        columns = [ReadColumn(number, "") for number in range(1, width + 1)]
        return Preview(sheet.title, titles, columns, dict(enumerate(sheet.rows, 1)))


def _of_layout(layout: Layout, titles: list[str]) -> Preview:
    unknown = layout.unknown()
    columns = [
        ReadColumn(column.position + 1, column.header, "" if column in unknown else _role(column), column.is_guess)
        for column in layout.columns
        if column.sample and not column.is_derived
    ]
    labels: dict[str, dict[str, None]] = {}
    for column in layout.of_kind("place", "country", "indicator", "source"):
        cells = (row[column.position] for row in layout.rows.values())
        labels.setdefault(_role(column), {}).update({label_text(cell): None for cell in cells if not is_blank(cell)})
    rows = {index + 1: row for index, row in layout.rows.items()}
    return Preview(layout.sheet.title, titles, columns, rows, {role: list(texts) for role, texts in labels.items()})


def _role(column: Column) -> str:
    return (column.facets.role or "estimate") if column.kind == "figure" else column.kind or ""


def _of_own_form(sheets: list[Sheet], titles: list[str]) -> Preview:
    roles = {header_key(name): name for name in COLUMNS}
    sheet, top = next(
        (sheet, index)
        for sheet in sheets
        for index, row in enumerate(sheet.rows[:HEADER_SEARCH_ROWS])
        if {"measure", "group"} <= set(map(header_key, row))
    )
    headers = map(label_text, sheet.rows[top])
    columns = [ReadColumn(number, text, roles.get(header_key(text), "")) for number, text in enumerate(headers, 1)]
    rows = {number: row for number, row in enumerate(sheet.rows[top + 1 :], top + 2) if any(row)}
    labels = {
        column.role: list(dict.fromkeys(label_text(cell) for cell in cells if not is_blank(cell)))
        for column, cells in zip(columns, zip_longest(*rows.values(), fillvalue=""), strict=False)
        if column.role in ("place", "source")
    }
    return Preview(sheet.title, titles, columns, rows, labels, is_own_form=True)
