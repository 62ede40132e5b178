"""What a model's `defaults_folder` gives a study that was written for an earlier version of it.

`priors.csv` and `series/` serve where the study lacks a row or a file. `retired.csv` has the rows that the model once
shipped and no longer reads, and a `note` for each parameter whose meaning has moved. One note tells of them all.

A retired row that has been edited is never passed over. The model reinstates it if it can, or else it is refused.
"""

from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from ...core.errors import Faults, InputError
from ...core.notices import Notice, fault, note
from ...models import REAL, Model
from ...models.parameters import Support
from ..tables import Row
from .parameter_columns import read_parameter_table
from .parameter_rows import read_prior
from .parameter_units import conversion
from .study_parameters import ParameterNames, as_name

_CODE = "parameters.defaults_serve"


@runtime_checkable
class Reinstates(Protocol):
    """A model that still has the earlier equations which read its retired parameters.

    Attributes:
        retired: The support of each such parameter.
        reinstated: Those that this study gives. They are then among the model's `parameters`, and any whose place they
            take are among its `unused`. The model's `with_step` must hand them on.
    """

    retired: Mapping[str, Support]
    reinstated: frozenset[str]


def default_file(model: Model | type[Model], name: str) -> Path | None:
    """The model's own file of this name, if it has one."""
    file = model.defaults_folder and model.defaults_folder / name
    return file if file and file.is_file() else None


def default_rows(rows: Sequence[Row], model: Model, names: ParameterNames, notes: list[Notice]) -> list[Row]:
    """The model's own rows for each scalar, and each whole vector, of which the study says nothing."""

    def parameter_of(row: Row) -> str | None:
        name = names.find(row.text("name"))
        return name and names.vector_of.get(name, name)

    given = {None, *map(parameter_of, rows)}
    lacking = [row for row in _rows_of(model, "priors.csv") if parameter_of(row) not in given]
    note_defaults(notes, parameters=[str(parameter_of(row)) for row in lacking])
    # A retired parameter that is fixed for one run has no row in the study.
    reinstated = model.reinstated - given if isinstance(model, Reinstates) else ()
    return lacking + [row for row in _rows_of(model, "retired.csv") if parameter_of(row) in reinstated]


def reinstate_retired(
    rows: Sequence[Row], fixed: Collection[str], model: Model, faults: Faults, notes: list[Notice]
) -> None:
    """Have the model read each retired parameter whose row has been edited, or that is `fixed` for this run.

    Rows that stand as they were shipped are passed over, with a note.
    """
    unused = dict(model.unused)
    listed = {row.text("name"): row for row in _rows_of(model, "retired.csv")}
    supports = model.retired if isinstance(model, Reinstates) else {}
    by_name = {as_name(row.text("name")): row for row in rows}
    retired = [name for name in by_name if name in listed and name in unused]
    edited = [name for name in retired if _is_edited(by_name[name], listed[name], supports.get(name, REAL))]
    for name in edited:
        if name not in supports:
            faults.add(fault("parameters.retired_row_edited", name=name, reason=unused[name]).at(by_name[name].where))

    reinstated = [name for name in supports if name in edited or name in map(as_name, fixed)]
    if reinstated and isinstance(model, Reinstates):
        model.reinstated = frozenset(edited)
        for name, reason in model.unused.items():
            if name in by_name and name not in unused:
                faults.add(fault("parameters.displaced_row", name=name, reason=reason).at(by_name[name].where))
        model.reinstated = frozenset(reinstated)
        notes += [note("parameters.reinstated", name=name, reason=unused[name]) for name in reinstated]
    if retired:
        moved = [f"{name} {row.text('note')}" for name, row in listed.items() if name not in unused]
        note_defaults(notes, retired=[name for name in retired if name not in reinstated], moved=moved)


def note_defaults(notes: list[Notice], **names: Sequence[str]) -> None:
    """Add to the one note: `series` or `parameters` that took their defaults, `retired` rows, `moved` meanings."""
    if not any(names.values()):
        return
    figures: dict[str, list[str]] = {"series": [], "parameters": [], "retired": [], "moved": []}
    for earlier in [notice for notice in notes if notice.code == _CODE]:
        notes.remove(earlier)
        figures |= earlier.figures
    for kind, added in names.items():
        figures[kind] = list(dict.fromkeys([*figures[kind], *added]))
    notes.append(note("parameters.defaults_serve", **figures))


def _rows_of(model: Model, name: str) -> list[Row]:
    file = default_file(model, name)
    return read_parameter_table(file, notes=[]).rows if file else []


def _is_edited(row: Row, shipped: Row, support: Support) -> bool:
    """Whether a row's prior is not the shipped one. Priors are compared, since a run writes its rows in its own way."""

    def prior_of(row: Row) -> tuple[Any, ...]:
        name = shipped.text("name")
        prior = read_prior(row, name, support, conversion(name, row.text("unit"), "", support, None), notes=[])
        return prior.printed, prior.estimate, prior.low, prior.high, prior.sd

    try:
        return prior_of(row) != prior_of(shipped)
    except InputError:
        return True
