"""A table that is already in the form of `targets.csv`: its rows are selected, and never reinterpreted."""

import re
from typing import TYPE_CHECKING

from ...core.errors import Faults, InputError
from ...core.notices import Location, Notice, fault, note
from ..tables import Row, Source, read_table
from ..tables.cells import is_blank, label_text
from ..tables.dates import find_years, years_asked
from ..tables.headers import HEADER_SEARCH_ROWS, header_key, squash
from ..tables.sheets import Sheet, open_sheets
from .column_roles import Column, read_labels_by_values
from .labels import describe, label_kind
from .publishers import is_test_and_treat
from .selection import Selection, flags_given, renamings

if TYPE_CHECKING:
    import pandas

_FIGURES = ["estimate", "low", "high", "positive", "tested", "events", "person_years"]
_SETTINGS = ["level", "design_effect", "weight"]
COLUMNS = [
    *("measure", "group", "year", *_FIGURES, "unit", "place", "source", *_SETTINGS),
    *("likelihood", "bias", "dispersion", "note", "date", "se", "error", "sd", "extra_sd", "shared_sd", "survey"),
    *("year_as_published", "left_out_because"),
]


def is_targets_form(source: Source) -> bool:
    """Whether a table is in the form of `targets.csv`, with no column whose meaning that form would miss.

    Args:
        source: A CSV file, a workbook or a DataFrame.

    Returns:
        True if a study can take its rows as they are, and False if it must be read as a publisher's table.
    """
    sheets = open_sheets(source)
    for sheet in [sheet for sheet in sheets if not is_test_and_treat(sheet.title)] or sheets:
        for index, row in enumerate(sheet.rows[:HEADER_SEARCH_ROWS]):
            headers = {header_key(cell): label_text(cell) for cell in row}
            has_figures = headers.keys() & {"estimate", "positive", "events", "low"}
            if not ({"measure", "group"} <= headers.keys() and has_figures):
                continue
            if headers.keys() & {"weight", "likelihood", "error", "yearaspublished"}:
                return True
            is_foreign = (
                _has_foreign_columns(headers) or _has_foreign_values(sheet, index) or _is_in_prose(sheet, index)
            )
            return not is_foreign
    return False


def _has_foreign_columns(headers: dict[str, str]) -> bool:
    """Whether a header outside our form gives the rows' people, place or uncertainty."""
    others = [text for key, text in headers.items() if key not in map(header_key, COLUMNS)]
    kinds = {"sex", "age"} | (set() if "place" in headers else {"country", "place"})
    roles = set() if headers.keys() & {"low", "high", "tested"} else {"low", "high", "interval", "se", "tested"}
    return any(
        label_kind(text) in kinds or (describe(text).role in roles and not describe(text).rest) for text in others
    )


def _has_foreign_values(sheet: Sheet, top: int) -> bool:
    """Whether there are ages or sexes under a header that is not known."""
    body = sheet.rows[top + 1 : top + HEADER_SEARCH_ROWS]
    columns = []
    for at, cell in enumerate(sheet.rows[top]):
        if header_key(cell) not in map(header_key, COLUMNS):
            sample = [row[at] for row in body if at < len(row) and not is_blank(row[at])]
            columns.append(Column(at, (label_text(cell),), sample, kind="other"))
    read_labels_by_values(columns, {}, None)
    return any(column.kind in ("age", "sex") for column in columns)


def _is_in_prose(sheet: Sheet, top: int) -> bool:
    """Whether a table with `se` writes "HIV prevalence" and "Women 15-49", as publishers do, and not our names."""
    keys = list(map(header_key, sheet.rows[top]))
    named = [keys.index("measure"), keys.index("group")]
    cells = (row[at] for row in sheet.rows[top + 1 : top + HEADER_SEARCH_ROWS] for at in named if at < len(row))
    is_prose = (not is_blank(cell) and not re.fullmatch(r"[a-z0-9_]+", label_text(cell)) for cell in cells)
    return "se" in keys and not {"low", "high", "tested"}.intersection(keys) and any(is_prose)


def explain_own_columns(source: Source) -> list[str]:
    """The table's name, and a line for each of its columns."""
    table = read_table(source, required=COLUMNS[:2], optional=COLUMNS[2:], numeric=[])
    lines = [f"{name}: as in targets.csv" for name in table.columns]
    return [table.name, *lines, *(f"{name}: passed on as it is" for name in table.ignored)]


def select_own_rows(source: Source, selection: Selection) -> tuple["pandas.DataFrame", list[Notice]]:
    """The rows that are selected, with the selection's values in the columns that are blank throughout; and notes."""
    import pandas

    numeric = [*_FIGURES, *_SETTINGS, "se"]
    table = read_table(source, required=COLUMNS[:2], optional=COLUMNS[2:], numeric=numeric)
    # A study reads more spellings than these, and accounts for the rest, so no column is dropped here.
    others = list({header_key(name): name for name in table.ignored}.values())
    if others:
        table = read_table(source, required=COLUMNS[:2], optional=[*COLUMNS[2:], *others], numeric=numeric)
    faults = Faults()
    rows = []
    for row in table.rows:
        with faults.caught(row.where):
            rows.append({name: _figure(row, name) if name in numeric else row.text(name) for name in table.columns})
    faults.raise_any()
    for argument in ("place", "source", "measure", "group", "years", "unit"):
        if asked := getattr(selection, argument):
            rows = select_rows(rows, argument, asked, table.location)
    for argument in ("sheet", "indicator", "where", "sample_size", "relative_error"):
        if getattr(selection, argument):
            raise InputError(fault("surveillance.own_form_refuses", argument=argument).at(table.location))
    notes = [note("surveillance.own_form", table=table.name)]
    for argument in ("series", "every", "timing"):
        if argument in flags_given(selection):
            notes.append(note("surveillance.own_form_ignores", argument=argument))
    if others:
        notes.append(note("surveillance.passed_on", columns=others))
    columns = [name for name in (*COLUMNS, *others) if name in (rows[0] if rows else table.columns)]
    return pandas.DataFrame(rows).reindex(columns=columns), notes


def _figure(row: Row, column: str) -> str | float | None:
    if re.search(r"\d ?%? ?[(\[/\u00b1]|^[>\u2265]", row.text(column)):
        return row.text(column)  # such as 18.6 [16.9-19.1], which the study reads
    number = row.number(column)
    if number is not None and (row.is_below(column) or row.is_percent(column)):
        before = "<" if row.is_below(column) else ""
        after = "%" if row.is_percent(column) else ""
        return f"{before}{number:.15g}{after}"
    return number


def select_rows[T](
    rows: list[dict[str, T | str]], argument: str, asked: str, table: Location
) -> list[dict[str, T | str]]:
    """The rows that one field of the selection keeps, renamed if it says so."""
    is_years = argument == "years"
    column = "year" if is_years else argument
    texts = [str(row.get(column) or (is_years and row.get("date")) or "") for row in rows]
    if not any(texts):
        return [row | {column: asked} for row in rows]
    if argument == "unit":
        raise InputError(fault("surveillance.has_units").at(table, column=column))
    if is_years:
        spans = years_asked(asked)
        texts = [str(row.get("year_as_published") or text) for row, text in zip(rows, texts, strict=True)]
        names = {squash(text): "" for text in texts if (years := find_years(text)) and any(map(years.overlaps, spans))}
    else:
        pairs = [(asked, "")] if squash(asked) in map(squash, texts) else renamings(asked, argument)
        names = {squash(old): new for old, new in pairs}
    if not names or not names.keys() <= set(map(squash, texts)):
        offered = list(dict.fromkeys(filter(None, texts)))
        cause = fault("surveillance.no_such_value", argument=argument, asked=asked, offered=offered)
        raise InputError(cause.at(table, column=column))
    chosen = [(row, names[squash(text)]) for row, text in zip(rows, texts, strict=True) if squash(text) in names]
    return [row | {column: new} if new else row for row, new in chosen]
