"""A study's added `data`: files of further targets, in our own form or as a publisher saved them."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ...core.errors import Faults
from ...core.notices import Notice, fault, note
from ...models import Model, Query
from ..surveillance import Selection, is_targets_form, read_surveillance
from ..surveillance.publishers import modelled_source
from ..surveillance.selection import flags_given
from ..surveillance.spectrum import is_spectrum_file
from ..surveillance.vocabulary import ON_REQUEST
from ..tables import Source
from .double_counting import add_targets, counted_once, missing_from, one_modelled_series
from .spectrum_data import came_from_spectrum, merge_targets, rows_for_model
from .target import Target
from .target_table import read_targets


def with_added_targets(
    own: list[Target],
    sources: Sequence[Source],
    select: Selection | None,
    model: Model,
    place: str,
    faults: Faults,
    notes: list[Notice],
) -> tuple[list[Target], list[Target]]:
    """The targets that stand once each file has been added to a study of this `place`, and those that were added."""
    current = own
    added: list[Target] = []
    files = read_added_targets(sources, select, model, faults, notes, present=own)
    for position, (source, rows) in enumerate(zip(sources, files, strict=True), 1):
        others = [target for target in rows if not came_from_spectrum(target)]
        current = add_targets(current, others, notes)
        added += missing_from(others, added)
        if of_spectrum := [target for target in rows if came_from_spectrum(target)]:
            name = _name_of(source, position)
            merging: list[Notice] = []
            with faults.caught(name):
                kept, new = merge_targets(current, of_spectrum, place, merging)
                current = [*kept, *new]
                added += new
            notes += [each.at(name) for each in merging]
    return current, added


def read_added_targets(
    sources: Sequence[Source],
    select: Selection | None,
    model: Model,
    faults: Faults,
    notes: list[Notice],
    present: Sequence[Target] = (),
) -> Iterator[list[Target]]:
    """Each file's sound rows. The study asks for the measures that it fits among the targets `present`."""
    measures = {target.query.measure for target in present if target.is_fitted}
    measures |= {measure for measure, _ in model.modelled_targets}
    select = select or Selection()
    if not sources and select != Selection():
        faults.add(fault("targets.selection_without_data"))
    for position, source in enumerate(sources, 1):
        name = _name_of(source, position)
        file_faults = Faults()
        targets = []
        with file_faults.caught(name if is_spectrum_file(source) else None):
            if select == Selection() and not is_spectrum_file(source) and is_targets_form(source):
                targets = read_targets(source, model, file_faults, notes, name, present)
            else:
                targets = _read_published(source, name, select, measures, model, file_faults, notes, present)
        if not targets and not file_faults.found:
            file_faults.add(fault("targets.no_rows").at(name))
        faults.add(*file_faults.found)
        present = [*present, *targets]
        yield targets


def files_read(sources: Sequence[Source], select: Selection | None) -> list[dict[str, Any]]:
    """What a run keeps of each file: its name, and the selection that read it."""
    flags = flags_given(select or Selection())
    flags = {name: list(value) if isinstance(value, tuple) else value for name, value in flags.items()}
    return [
        {"file": Path(_name_of(source, position)).name, "flags": flags} for position, source in enumerate(sources, 1)
    ]


def _name_of(source: Source, position: int) -> str:
    return f"data table {position}" if isinstance(source, pd.DataFrame) else str(source)


def _read_published(
    source: Source,
    name: str,
    select: Selection,
    measures: Collection[str],
    model: Model,
    faults: Faults,
    notes: list[Notice],
    present: Sequence[Target],
) -> list[Target]:
    """The targets in a publisher's file, which is first turned into a table of our own form."""
    may_be_bare = {measure for measure, group in model.modelled_targets if _has_bare_error(model, measure, group)}
    reading = read_surveillance(source, select, fitting=True, measures=measures, may_be_bare=may_be_bare)
    file_notes = list(reading.notices)
    if is_spectrum_file(source):
        table = rows_for_model(reading.table, select, model, file_notes)
    else:
        table = _rows_for_the_model(reading.table, select, model, file_notes)
        table = one_modelled_series(table, select, model, file_notes)
    # The reader cannot tell one DataFrame from another.
    notes += [replace(each, file=name) for each in file_notes]

    row_faults = Faults()
    targets = read_targets(table, model, row_faults, notes, f"{name}, as `prepcal data` prints it", present)
    if row_faults.found:
        # A publisher's file repeats one fault for many rows, and is mended by a selection rather than by editing.
        faults.add(*_first_of_each_kind(row_faults.found), fault("targets.mend_by_selection").at(name))
    return counted_once(targets, notes)


def _has_bare_error(model: Model, measure: str, group: str) -> bool:
    """Whether the model has a usual error for a figure that comes with no uncertainty."""
    usual = model.usual_errors(Query(measure, group))
    return bool(usual and usual.bare_sd)


def _rows_for_the_model(table: pd.DataFrame, select: Selection, model: Model, notes: list[Notice]) -> pd.DataFrame:
    """The table, less those groups of a compendium (such as UNAIDS') that nobody asked for and the model lacks.

    A survey's prevalence of an unknown group stays, to be refused: it was probably meant to stand for another.
    """
    known = {(name, group) for name, measure in model.measures.items() for group in measure.groups}
    known |= model.surveyed_inputs.keys()
    sources = table["source"].fillna("") if "source" in table else [""] * len(table)
    is_spare = [
        (measure, group) not in known
        and not select.group
        and (not select.measure or measure in model.measures)
        and (measure in ON_REQUEST or bool(modelled_source(source)))
        for measure, group, source in zip(table["measure"], table["group"], sources, strict=True)
    ]
    if all(is_spare) or not any(is_spare):
        return table
    names = dict.fromkeys(f"{row['measure']} {row['group']}" for _, row in table.loc[is_spare].iterrows())
    notes.append(note("targets.not_in_model", names=list(names)))
    return table.loc[[not each for each in is_spare]]


def _first_of_each_kind(faults: Sequence[Notice]) -> list[Notice]:
    """One of each set of faults that differ only in their row. A model's objection is the same for any target."""
    firsts: dict[str, Notice] = {}
    for each in faults:
        figures = each.figures["objection"] if each.code == "targets.objection" else each.figures
        firsts.setdefault(repr((each.code, figures)), each)
    return list(firsts.values())
