"""`--data`: files of further targets, in our own form or as a publisher saved them."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import Faults
from ...models import Model
from ..surveillance import Selection, is_targets_form, read_surveillance
from ..surveillance.publishers import modelled_source
from ..surveillance.selection import flags_given
from ..surveillance.vocabulary import ON_REQUEST
from ..surveillance.wording import listing
from ..tables import Source
from .overlaps import counted_once
from .target import Target
from .target_table import read_targets
from .usual_errors import has_bare_error


def read_added_targets(
    sources: Sequence[Source],
    select: Selection | None,
    model: Model,
    faults: Faults,
    notes: list[str],
    present: Sequence[Target] = (),
) -> Iterator[list[Target]]:
    """Each file's sound rows. The study asks for the measures that it fits among the targets `present`."""
    measures = {target.query.measure for target in present if target.is_fitted}
    measures |= {measure for measure, _ in model.modelled_targets}
    bare = {name for name, group in model.modelled_targets if has_bare_error(model, name, group)}
    select = select or Selection()
    if not sources and select != Selection():
        faults.add("flags such as --place and --group pick rows from a --data file, but none was given.")
    for position, source in enumerate(sources, 1):
        name = f"data table {position}" if isinstance(source, pd.DataFrame) else str(source)
        targets, before = [], len(faults.found)
        with faults.caught():
            if select == Selection() and is_targets_form(source):
                targets = read_targets(source, model, faults, notes, name)
            else:
                reading = read_surveillance(source, select, fitting=True, measures=measures, may_be_bare=bare)
                table, left_out = _for_the_model(reading.table, select, model)
                table, only_shown = _one_series(table, select, model)
                notes += [f"{name}: {note}" for note in (*reading.notes, *left_out, *only_shown)]
                targets = read_targets(table, model, faults, notes, f"{name}, as `prepcal data` prints it")
                targets = counted_once(targets, notes)
                _shorten(faults, before, name)
        if not targets and len(faults.found) == before:
            faults.add(f"{name} has no rows of figures under its header.")
        yield targets


def files_read(sources: Sequence[Source], select: Selection | None) -> list[dict[str, Any]]:
    """What a run keeps of each file: its name, and the flags that read it."""
    flags = flags_given(select or Selection())
    flags = {name: list(value) if isinstance(value, tuple) else value for name, value in flags.items()}
    return [
        {"file": f"data table {position}" if isinstance(source, pd.DataFrame) else Path(source).name, "flags": flags}
        for position, source in enumerate(sources, 1)
    ]


def _for_the_model(table: pd.DataFrame, select: Selection, model: Model) -> tuple[pd.DataFrame, list[str]]:
    """A compendium, such as UNAIDS' workbook, has groups that nobody asked for and that the model need not have.

    A survey's prevalence of an unknown group stays, to be refused: it was probably meant to stand for another.
    """
    known = {(name, group) for name, measure in model.measures.items() for group in measure.groups}
    known |= model.surveyed_inputs.keys()
    sources = table["source"].fillna("") if "source" in table else [""] * len(table)
    spare = [
        (measure, group) not in known
        and not select.group
        and (not select.measure or measure in model.measures)
        and (measure in ON_REQUEST or bool(modelled_source(source)))
        for measure, group, source in zip(table["measure"], table["group"], sources, strict=True)
    ]
    if all(spare) or not any(spare):
        return table, []
    names = listing(f"{row['measure']} {row['group']}" for _, row in table.loc[spare].iterrows())
    note = f"Left out, as the model has none: {names}. --group FILE_GROUP=MODEL_GROUP lets one stand for another."
    return table.loc[[not each for each in spare]], [note]


def _one_series(table: pd.DataFrame, select: Selection, model: Model) -> tuple[pd.DataFrame, list[str]]:
    """One model's series all rest on the same surveys, so only those that our model names are fitted."""
    if select.group or "source" not in table:
        return table, []
    pairs = list(zip(table["measure"], table["group"], strict=True))
    is_modelled = table["source"].fillna("").map(modelled_source).notna().to_numpy()
    is_named = np.array([pair in model.modelled_targets for pair in pairs])
    # A measure that --measure asked for is fitted, in all its groups unless the model names some.
    named = {measure for measure, _ in model.modelled_targets}
    spare = is_modelled & ~is_named & [not select.measure or measure in named for measure, _ in pairs]
    if not spare.any() or not (is_modelled & is_named).any():
        return table, []
    names = listing(" ".join(pair) for pair, is_spare in zip(pairs, spare, strict=True) if is_spare)
    note = f"Shown and not fitted, as they depend on the series that are: {names}. --measure and --group choose others."
    weights: Any = table.get("weight", 1)
    return table.assign(weight=~spare * weights), [note]


def _shorten(faults: Faults, before: int, name: str) -> None:
    """A publisher's file repeats one fault for many rows, and is mended by flags rather than by editing."""
    first_of_kind = {fault.rpartition(": ")[2]: fault for fault in reversed(faults.found[before:])}
    if first_of_kind:
        faults.found[before:] = reversed(first_of_kind.values())
        faults.add(
            f"{name}: --measure, --years and --group pick rows, and --group FILE_GROUP=MODEL_GROUP renames one. "
            "--timing start puts a bare year at its 1 January."
        )
