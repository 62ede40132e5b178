"""How one of a model's tables differs from another, in words."""

import csv
import io
from collections.abc import Mapping

from ...core.notices import Notice, note
from ..text.files import rearmed


def rows_changed(table: bytes, other: bytes, meanings: Mapping[str, Notice]) -> list[Notice]:
    """A phrase for each row of `table` that `other` lacks. Rows whose first cell has a meaning share that one."""
    unchanged = set(_rows(other))
    phrases: dict[object, Notice] = {}
    for row in _rows(table):
        if row in unchanged:
            continue
        _, name = row[0]
        if name in meanings:
            phrases[name] = note("scenario.named_rows", name=name, meaning=meanings[name])
        else:
            phrases[row] = note("scenario.row", cells=dict(row))
    return list(phrases.values())


def _rows(table: bytes) -> list[tuple[tuple[str, str], ...]]:
    """Each row's filled cells, with their headers."""
    rows = csv.DictReader(io.StringIO(table.decode("utf-8-sig")))
    filled = (tuple((header, rearmed(cell)) for header, cell in row.items() if header and cell) for row in rows)
    return [row for row in filled if row]
