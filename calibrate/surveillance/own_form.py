"""A table that is already in the form of `targets.csv`: its rows are selected, and never reinterpreted."""

import re
from typing import TYPE_CHECKING

from ...core.errors import Faults, InputError
from ..tables import Row, Source, read_table
from ..tables.cells import label_text
from ..tables.figures import is_blank
from ..tables.sheets import Sheet, open_sheets
from ..tables.table import HEADER_SEARCH_ROWS, header_key
from .columns.by_values import read_labels_by_values
from .columns.column import Column
from .columns.header import label_kind
from .labels import describe
from .publishers import is_test_and_treat
from .selection import Selection, flags_given, renamings
from .wording import listing, squash
from .years import find_years, years_flag

if TYPE_CHECKING:
    import pandas

_FIGURES = ["estimate", "low", "high", "positive", "tested", "events", "person_years"]
_SETTINGS = ["level", "design_effect", "weight"]
COLUMNS = ["measure", "group", "year", *_FIGURES, "unit", "place", "source", *_SETTINGS]
COLUMNS += ["likelihood", "bias", "dispersion", "note", "date", "se", "error", "sd", "extra_sd", "shared_sd", "survey"]
COLUMNS += ["year_as_published"]


def is_targets_form(source: Source) -> bool:
    """Whether the table is in the form of `targets.csv`, with no column whose meaning that form would miss."""
    sheets = open_sheets(source)
    for sheet in [sheet for sheet in sheets if not is_test_and_treat(sheet.title)] or sheets:
        for index, row in enumerate(sheet.rows[:HEADER_SEARCH_ROWS]):
            headers = {header_key(cell): label_text(cell) for cell in row}
            if {"measure", "group"} <= headers.keys() and headers.keys() & {"estimate", "positive", "events", "low"}:
                return bool(headers.keys() & {"weight", "likelihood", "error", "yearaspublished"}) or not (
                    _has_foreign_columns(headers) or _has_foreign_values(sheet, index) or _is_in_prose(sheet, index)
                )
    return False


def _has_foreign_columns(headers: dict[str, str]) -> bool:
    others = [text for key, text in headers.items() if key not in map(header_key, COLUMNS)]
    kinds = {"sex", "age"} | (set() if "place" in headers else {"country", "place"})
    roles = set() if headers.keys() & {"low", "high", "tested"} else {"low", "high", "interval", "se", "tested"}
    return any(
        label_kind(text) in kinds or (describe(text).role in roles and not describe(text).rest) for text in others
    )


def _has_foreign_values(sheet: Sheet, top: int) -> bool:
    """Ages or sexes under a header that is not known."""
    body = sheet.rows[top + 1 : top + HEADER_SEARCH_ROWS]
    columns = [
        Column(
            at, (label_text(cell),), [row[at] for row in body if at < len(row) and not is_blank(row[at])], kind="other"
        )
        for at, cell in enumerate(sheet.rows[top])
        if header_key(cell) not in map(header_key, COLUMNS)
    ]
    read_labels_by_values(columns, {}, None)
    return any(column.kind in ("age", "sex") for column in columns)


def _is_in_prose(sheet: Sheet, top: int) -> bool:
    """Publishers give `se` too, but write "HIV prevalence" and "Women 15-49" where our form has names."""
    keys = list(map(header_key, sheet.rows[top]))
    named = [keys.index("measure"), keys.index("group")]
    cells = (row[at] for row in sheet.rows[top + 1 : top + HEADER_SEARCH_ROWS] for at in named if at < len(row))
    is_prose = (not is_blank(cell) and not re.fullmatch(r"[a-z0-9_]+", label_text(cell)) for cell in cells)
    return "se" in keys and not {"low", "high", "tested"}.intersection(keys) and any(is_prose)


def explain_own_columns(source: Source) -> list[str]:
    table = read_table(source, required=COLUMNS[:2], optional=COLUMNS[2:], numeric=[])
    lines = [f"{name}: as in targets.csv" for name in table.columns]
    return [table.name, *lines, *(f"{name}: passed on as it is" for name in table.ignored)]


def select_own_rows(source: Source, selection: Selection) -> tuple["pandas.DataFrame", list[str]]:
    """The rows that the flags select, with the flags' values in the columns that are blank throughout."""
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
    for flag in ("place", "source", "measure", "group", "years", "unit"):
        if asked := getattr(selection, flag):
            rows = _apply(flag, asked, rows, table.name)
    columns = [name for name in (*COLUMNS, *others) if name in (rows[0] if rows else table.columns)]
    notes = [f"{table.name} is already in the form of targets.csv, so its figures are given as they are."]
    if unused := [f for f in ("sheet", "indicator", "where", "sample_size", "relative_error") if getattr(selection, f)]:
        raise InputError(f"{notes[0]} Leave out --{unused[0].replace('_', '-')}, and edit the file instead.")
    idle = [flag for flag in ("series", "every", "timing") if flag in flags_given(selection)]
    notes += [f"--{flag} had no effect, for that reason." for flag in idle]
    notes += [f"Columns that were passed on unread: {listing(others)}."] if others else []
    return pandas.DataFrame(rows).reindex(columns=columns), notes


def _figure(row: Row, column: str) -> str | float | None:
    if re.search(r"\d ?%? ?[(\[/\u00b1]|^[>\u2265]", row.text(column)):
        return row.text(column)  # such as 18.6 [16.9-19.1], which the study reads
    number = row.number(column)
    if number is not None and (row.is_below(column) or row.is_percent(column)):
        return f"{'<' * row.is_below(column)}{number:.15g}{'%' * row.is_percent(column)}"
    return number


def _apply[T](flag: str, asked: str, rows: list[dict[str, T | str]], name: str) -> list[dict[str, T | str]]:
    column = "year" if flag == "years" else flag
    texts = [str(row.get(column) or (flag == "years" and row.get("date")) or "") for row in rows]
    if not any(texts):
        return [row | {column: asked} for row in rows]
    if flag == "unit":
        raise InputError(f"{name} has a column of units. Leave --unit out, and fill in that column instead.")
    if flag == "years":
        spans = years_flag(asked)
        texts = [str(row.get("year_as_published") or text) for row, text in zip(rows, texts, strict=True)]
        names = {squash(text): "" for text in texts if (years := find_years(text)) and any(map(years.overlaps, spans))}
    else:
        pairs = [(asked, "")] if squash(asked) in map(squash, texts) else renamings(asked, f"--{flag}")
        names = {squash(old): new for old, new in pairs}
    if not names or not names.keys() <= set(map(squash, texts)):
        raise InputError(f"{name} has no {column} '{asked}'. --{flag} can be: {listing(filter(None, texts))}.")
    chosen = ((row, text) for row, text in zip(rows, texts, strict=True) if squash(text) in names)
    return [row | {column: names[squash(text)]} if names[squash(text)] else row for row, text in chosen]
