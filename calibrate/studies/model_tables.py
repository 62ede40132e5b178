"""`NAME.csv`: from a study's table to the rows of a model's `Table`."""

from collections import ChainMap
from collections.abc import Mapping
from inspect import getmembers_static
from pathlib import Path
from typing import Any

import pandas as pd

from ...core.errors import Faults, InputError
from ...diagnostics.text.csv_text import as_csv
from ...models import Model, Table
from ..tables import Row, Source, read_table


def tables_of(model: type[Model]) -> dict[str, Table]:
    return dict(getmembers_static(model, lambda member: isinstance(member, Table)))


def with_tables(
    model: type[Model], files: Mapping[str, bytes], sources: Mapping[str, Source | None], notes: list[str]
) -> tuple[type[Model], Mapping[str, bytes]]:
    """The model as a subclass that holds these tables' rows, and its files with each table as it was read."""
    declared, filled, read = tables_of(model), {}, {}
    for name, source in sources.items():
        if source is not None:
            if name not in declared:
                raise InputError(f"the model has no table of {name}, so it cannot take one. Leave --{name} out.")
            table, rows = declared[name], _read(declared[name], source, name, notes)
            filled[name] = table.holding(rows)
            read[f"{name}.csv"] = as_csv(pd.DataFrame([*rows.values()], columns=[*table.text, *table.numbers]))
    if not filled:
        return model, files
    names = {"__module__": model.__module__, "__qualname__": model.__qualname__, "__doc__": model.__doc__}
    all_files: Any = [read, *getattr(files, "maps", [files])]
    return type(model.__name__, (model,), filled | names), ChainMap(*all_files)


def _read(table: Table, source: Source, name: str, notes: list[str]) -> dict[str, dict[str, Any]]:
    required = [column for column in (*table.text, *table.numbers) if column not in table.optional]
    found = read_table(source, required=required, optional=table.optional, numeric=table.numbers, name=name)
    if found.ignored:
        notes.append(f"{Path(found.name).name}: no use is made of the columns {', '.join(found.ignored)}.")
    faults, rows = Faults(), {}
    for row in found.rows:
        with faults.caught(row.where):
            cells: dict[str, Any] = {column: row.text(column) or None for column in table.text}
            rows[str(row.where)] = cells = cells | {column: _number(row, column) for column in table.numbers}
            if blank := [column for column in required if cells[column] is None]:
                raise InputError(f"{blank[0]} is blank. Give it in every row.")
    faults.raise_any()
    return rows


def _number(row: Row, column: str) -> float | None:
    number = row.number(column)
    if row.is_below(column):
        raise InputError(f"{column} is '{row.text(column)}', but must be a number.")
    return number / 100 if number is not None and row.is_percent(column) else number
