"""Reads a table of priors or correlations whose columns go by their own names or by usual synonyms."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from ....core.words import listed
from ...tables import Row, Source, read_table
from ...tables.cells import cell_text, is_missing
from ...tables.sheets import open_sheets
from ...tables.table import HEADER_SEARCH_ROWS, InputTable, header_key

# As in "Value (95% CI)", where the brackets only announce what each cell holds after its first figure.
_ANNOUNCED = re.compile(r" ?[(\[](?:95 ?% ?)?(?:ci|cri|ui|range|interval)[)\]]$", re.I)


@dataclass(frozen=True)
class Column:
    """A synonym is taken only if `reads` accepts one of its cells, since a table may use the word for something else.

    A near miss of a column that `shapes_priors` is refused as a slip of the pen.
    """

    synonyms: Sequence[str] = ()
    is_required: bool = False
    is_numeric: bool = False
    shapes_priors: bool = False
    reads: Callable[[Row, str], bool] | None = None


def read_columns(source: Source, columns: Mapping[str, Column], name: str, notes: list[str]) -> InputTable:
    """Rows answer to the keys of `columns`. Notes name each column that is read under another name, or not at all."""
    headers = _headers(source, columns, name)
    table = read_table(
        source,
        required=[headers.get(role, role) for role, column in columns.items() if column.is_required],
        optional=[headers.get(role, role) for role, each in columns.items() if role in headers or each.shapes_priors],
        numeric=[headers[role] for role, column in columns.items() if column.is_numeric and role in headers],
        name=name,
    )
    ignored = list(table.ignored)
    for role, header in list(headers.items()):
        filled = [row for row in table.rows if not is_missing(row.text(header))]
        if header != role and (reads := columns[role].reads) and not any(reads(row, header) for row in filled):
            ignored.append(headers.pop(role))
    notes += [f"{table.name}: the column '{text}' is read as {role}." for role, text in headers.items() if text != role]
    if ignored:
        hint = " Correlations go in correlations.csv." * any("corr" in text.lower() for text in ignored)
        names = listed([f"'{text}'" for text in ignored], len(ignored))
        notes.append(f"{table.name}: no use is made of the column{'s' * (len(ignored) > 1)} {names}.{hint}")
    rows = [
        replace(row, _cells={role: row._cells.get(text, "") for role, text in headers.items()}) for row in table.rows
    ]
    return InputTable(table.location, list(headers), ignored, rows)


def _headers(source: Source, columns: Mapping[str, Column], name: str) -> dict[str, str]:
    """The header that holds each column, in the row that names the most. A column's own name beats a synonym."""

    def found_in(texts: Sequence[str]) -> dict[str, str]:
        typed = {header_key(_ANNOUNCED.sub("", text)): text for text in reversed(texts)}
        typed |= {header_key(role): role for role in columns if header_key(role) in map(header_key, texts)}
        found = {}
        for role, column in columns.items():
            if keys := [key for key in map(header_key, (role, *column.synonyms)) if key in typed]:
                found[role] = typed[keys[0]]
        return found

    rows = (row for sheet in open_sheets(source, name) for row in sheet.rows[:HEADER_SEARCH_ROWS])
    return max(
        (found_in([cell_text(cell) for cell in row]) for row in rows),
        key=lambda found: (sum(columns[role].is_required for role in found), len(found)),
        default={},
    )
