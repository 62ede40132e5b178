"""The plan that is being edited: a project's `plan/`, which holds only what differs from its fit."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..runtime.folders import replace_file
from ..tables.cells import cell_text, looks_numeric
from ..tables.sheets import open_sheets
from .projects import Project, read_json, version_of, write_json

type Row = dict[str, str]

TABLES = ("programmes", "services")
_SHARES = ("coverage", "change")
_VALUES = "values.json"


@dataclass(frozen=True)
class PlanDraft:
    """`inputs` is the folder of the fit's own tables."""

    project: Project
    inputs: Path

    @property
    def folder(self) -> Path:
        return self.project.path / "plan"

    @property
    def files(self) -> list[Path]:
        return [self.folder / name for name in (*(f"{table}.csv" for table in TABLES), _VALUES)]

    @property
    def version(self) -> str:
        return version_of(self.files)

    @property
    def values(self) -> dict[str, str]:
        """The prices and options that were changed."""
        return {name: str(value) for name, value in read_json(self.folder / _VALUES).items()}

    @property
    def changes(self) -> dict[str, Any]:
        """The arguments of `what_if` and `scenario`."""
        tables = {table: file for table in TABLES if (file := self.folder / f"{table}.csv").is_file()}
        return tables | ({"set": self.values} if self.values else {})

    def rows(self, table: str) -> list[Row]:
        own = self.folder / f"{table}.csv"
        return _rows_in(own if own.is_file() else self.inputs / f"{table}.csv")

    def store(self, tables: Mapping[str, tuple[Sequence[str], list[Row]]], values: Mapping[str, str]) -> None:
        """Keep each table's columns and rows, unless they are the fit's own."""
        for table, (columns, rows) in tables.items():
            if rows == _rows_in(self.inputs / f"{table}.csv"):
                (self.folder / f"{table}.csv").unlink(missing_ok=True)
            else:
                replace_file(self.folder / f"{table}.csv", _as_csv(columns, rows))
        write_json(self.folder / _VALUES, values)

    def discard(self) -> None:
        for file in self.files:
            file.unlink(missing_ok=True)


def _rows_in(file: Path) -> list[Row]:
    """The cells that hold anything, as people write them."""
    if not file.is_file():
        return []
    header, *rows = open_sheets(file)[0].rows
    columns = [cell_text(cell).lower() for cell in header]
    cells = (zip(columns, map(cell_text, row), strict=False) for row in rows if any(row))
    return [{column: _as_written(column, text) for column, text in row if text} for row in cells]


def _as_written(column: str, text: str) -> str:
    """2027.0 as 2027, and a coverage of 0.4 as 40%."""
    if not re.fullmatch(r"-?\d+\.\d+", text):
        return text
    return f"{100 * float(text):.12g}%" if column in _SHARES else text.removesuffix(".0")


def _as_csv(columns: Sequence[str], rows: Sequence[Row]) -> bytes:
    out = io.StringIO()
    writer = csv.DictWriter(out, columns, lineterminator="\n")
    writer.writeheader()
    for row in rows:
        # A spreadsheet would run such text as a formula.
        is_formula = {column: text[0] in "=+-@" and not looks_numeric(text) for column, text in row.items()}
        writer.writerow({column: "'" * is_formula[column] + text for column, text in row.items()})
    return out.getvalue().encode("utf-8-sig")
