"""`NAME.csv`: from a study's table to the rows of a model's `Table`."""

from collections import ChainMap
from collections.abc import Mapping
from inspect import getmembers_static
from pathlib import Path
from typing import Any

import pandas as pd

from ...core.errors import Faults, InputError
from ...core.notices import Notice, fault, note
from ...diagnostics.text.files import as_csv
from ...models import Model, Table
from ..tables import Row, Source, read_table


def tables_of(model: type[Model]) -> dict[str, Table]:
    """The tables that a model declares, by name."""
    return dict(getmembers_static(model, lambda member: isinstance(member, Table)))


def with_tables(
    model: type[Model], files: Mapping[str, bytes], sources: Mapping[str, Source | None], notes: list[Notice]
) -> tuple[type[Model], Mapping[str, bytes]]:
    """The model as a subclass that holds these tables' rows, and its files with each table as it was read."""
    declared = tables_of(model)
    filled = {}
    read = {}
    for name, source in sources.items():
        if source is None:
            continue
        if name not in declared:
            raise InputError(fault("table.not_declared", name=name))
        table = filled[name] = read_model_table(declared[name], source, name, notes)
        read[f"{name}.csv"] = as_csv(pd.DataFrame([*table.rows.values()], columns=[*table.text, *table.numbers]))
    if not filled:
        return model, files
    all_files: Any = [read, *getattr(files, "maps", [files])]
    return subclass_holding(model, filled), ChainMap(*all_files)


def subclass_holding(model: type[Model], inputs: Mapping[str, object]) -> type[Model]:
    """A subclass, under the model's own name, whose attributes are one study's inputs."""
    names = {"__module__": model.__module__, "__qualname__": model.__qualname__, "__doc__": model.__doc__}
    return type(model.__name__, (model,), {**inputs, **names})


def read_model_table(table: Table, source: Source, name: str, notes: list[Notice]) -> Table:
    """A copy of a declared table that holds the rows of a file. Raises InputError with every row's fault."""
    required = [column for column in (*table.text, *table.numbers) if column not in table.optional]
    found = read_table(
        source, required=required, optional=table.optional, numeric=table.numbers, name=name, only_remarks_ignored=True
    )
    if found.ignored:
        notes.append(note("table.columns_ignored", headers=found.ignored).at(Path(found.name).name))
    faults = Faults()
    rows = {}
    for row in found.rows:
        with faults.caught(row.where):
            cells: dict[str, Any] = {column: row.text(column) or None for column in table.text}
            cells |= {column: _number(row, column, table) for column in table.numbers}
            if blank := [column for column in required if cells[column] is None]:
                raise InputError(fault("table.blank").at(column=blank[0]))
            rows[str(row.where)] = cells
    faults.raise_any()
    return table.holding(rows, {str(row.where): row.where for row in found.rows})


def _number(row: Row, column: str, table: Table) -> float | None:
    number = row.count(column) if column in table.counts else row.number(column)
    if row.is_below(column):
        raise InputError(fault("table.only_a_limit", text=row.text(column)).at(column=column))
    if number is None or not row.is_percent(column):
        return number
    if column not in table.shares:
        raise InputError(fault("table.not_a_share", text=row.text(column)).at(column=column))
    return number / 100
