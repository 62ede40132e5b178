"""The plan that is being edited: a project's `plan/`, which holds only what differs from its fit."""

import csv
import io
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..runtime.folders import replace_file
from ..tables.cells import cell_text, looks_numeric
from ..tables.headers import header_key
from ..tables.sheets import open_sheets
from .projects import Project, read_json, version_of, write_json

type Row = dict[str, str]

TABLES = ("programmes", "services")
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
    """The cells that hold anything, with 2027.0 as 2027."""
    if not file.is_file():
        return []
    header, *rows = open_sheets(file)[0].rows
    columns = [cell_text(cell) for cell in header]
    columns = [column.lower() if header_key(column) == column.lower() else column for column in columns]
    texts = ([cell_text(cell) for cell in row] for row in rows)
    tidy = ([text.removesuffix(".0") if looks_numeric(text) else text for text in row] for row in texts)
    return [{column: text for column, text in zip(columns, row, strict=False) if text} for row in tidy if any(row)]


def _as_csv(columns: Sequence[str], rows: Sequence[Row]) -> bytes:
    out = io.StringIO()
    writer = csv.DictWriter(out, columns, lineterminator="\n")
    writer.writeheader()
    for row in rows:
        # A spreadsheet would run such text as a formula.
        is_formula = {column: text[0] in "=+-@" and not looks_numeric(text) for column, text in row.items()}
        writer.writerow({column: "'" * is_formula[column] + text for column, text in row.items()})
    return out.getvalue().encode("utf-8-sig")
