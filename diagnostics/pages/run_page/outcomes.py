"""Every outcome, in tables that spread one dimension across the columns."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from ....core.names import plain_unit
from ...render.blocks import Block, Cell, Table
from ...stored.pooled import by_draw
from ...stored.summary import results_in
from .subject import Subject

_MOST_COLUMNS = 6
_MOST_CELLS = 3000


def outcome_tables(subject: Subject) -> Iterator[Block]:
    """Outcomes that fill one row share a table with their like. Any other has its own, folded away if long."""
    table = subject.record.outcomes
    outcomes = list(results_in(subject.record.draws, "outcomes"))
    if not outcomes:
        return
    yield Table("outcomes", "Every outcome", [], table)
    shared: dict[str, list[dict[str, str | Cell]]] = defaultdict(list)
    own = []
    for outcome in outcomes:
        label = outcome.attrs["label"]
        unit = "chance" if outcome.attrs["chance"] else plain_unit(outcome.attrs["unit"])
        across = _dimension_across(outcome)
        cells = table.loc[table["outcome"] == outcome.name].to_dict("records")
        rows = _rows(subject, outcome, across, cells, _MOST_CELLS // len(outcomes))
        columns = {heading for row in [*shared.get(across, []), rows[0]] for heading in row} - {"Outcome"}
        if outcome.ndim - 2 <= bool(across) and len(columns) <= _MOST_COLUMNS:
            shared[across].append({"Outcome": Cell(label, unit), **rows[0]})
            continue
        count = len(cells) // outcome.sizes.get(across, 1)
        caption = f"The first {len(rows)} of {count:,} rows; outcomes.csv has all." if count > len(rows) else ""
        title = label if unit.casefold() in label.casefold().split()[:1] else f"{label} ({unit})"
        own.append(Table("", title, rows, caption=caption, unfolded=4 if count <= 4 else 0))
    for rows in shared.values():
        headings = list(dict.fromkeys(heading for row in rows for heading in row))
        rows = [{heading: row.get(heading, "") for heading in headings} for row in rows]
        yield Table("", "Outcomes: median, and 95% interval", rows, unfolded=30)
    yield from own


def _dimension_across(outcome: xr.DataArray) -> str:
    """The last dimension that fits across a page, if any does."""
    return next((str(dim) for dim in outcome.dims[:1:-1] if 1 < outcome.sizes[dim] <= _MOST_COLUMNS), "")


def _rows(
    subject: Subject, outcome: xr.DataArray, across: str, cells: list[dict[Any, Any]], most_cells: int
) -> list[dict[str, str | Cell]]:
    dims = [str(dim) for dim in outcome.dims[2:]]
    down = [dim for dim in dims if dim != across]
    headings, draws = ["Median (95%)"], by_draw(outcome).reshape(-1, len(cells))
    places = np.arange(len(cells)).reshape(outcome.shape[2:])
    if across:
        headings = [subject.cell_name({across: value}) for value in outcome[across].values.tolist()]
        places = np.moveaxis(places, dims.index(across), -1)
    places = places.reshape(-1, len(headings))[: max(most_cells // len(headings), 10)]
    return [
        ({"Of": subject.cell_name(dict(zip(down, labels, strict=True)))} if down else {})
        | {
            heading: _figure(subject, cells[at], outcome.attrs["chance"], draws[:, at])
            for heading, at in zip(headings, row, strict=True)
        }
        for labels, row in zip(product(*(outcome[dim].values.tolist() for dim in down)), places, strict=False)
    ]


def _figure(subject: Subject, cell: dict[Any, Any], is_chance: bool, draws: np.ndarray) -> Cell:
    figures = cell["median"], cell["low"], cell["high"]
    text = subject.percent(cell["median"] / 100) if is_chance else subject.estimate(figures, draws=draws)
    middle, _, interval = text.partition(" (")
    undefined = f"undefined in {subject.percent(cell['undefined'])} of draws" if cell.get("undefined") else ""
    return Cell(middle, "; ".join(filter(None, [interval.removesuffix(")"), undefined])))
