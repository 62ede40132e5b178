"""Reads a study, and checks its parts against each other, before anything is compiled."""

import os
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from ...core.errors import Faults, InputError
from ...core.names import quantity_in_words
from ...core.notices import as_notice
from ...models import Model
from ...models.vectors import entries_of
from ...priors.copula import Correlations
from ...priors.prior import Prior
from ...priors.prior_set import PriorSet
from ..surveillance import Selection
from ..tables import Source
from .added_data import files_read, read_added_targets
from .files import study_tables
from .model_loading import choose_options, find_model
from .model_tables import tables_of, with_tables
from .parameter_table import read_priors
from .parameters.correlations import read_correlations
from .parameters.gathering import error_parameters, fixed_by_flag, names_in, prior_set, shared_errors
from .parameters.names import Names
from .parameters.units import units_of
from .revisions import add_targets, missing_from
from .series.reading import with_series
from .settings import Likelihood, Settings, changed, find_study, read_settings_and_faults
from .simulating.declaration import prepared
from .study import Study
from .surveyed_inputs import INPUT_NOTE, input_of, priors_from_surveys
from .target import Target
from .target_figures import allowing_for_dispersion
from .target_rows.notes import window_notes
from .target_table import read_targets
from .user_model import model_faults
from .whose_figures import OPENINGS, whose_figures

_TABLE_ENDINGS = (".csv", ".tsv", ".xlsx", ".xls")
_POOLING = "The model is static, so"


@dataclass
class _Parts:
    """A study as it was found. A table is None if it is missing. `earlier` are the priors of one that was loaded."""

    name: str
    settings: Settings
    where: str
    model: type[Model]
    model_files: Mapping[str, bytes]
    notes: list[str]
    parameters: Source | None = None
    targets: Source | None = None
    correlations: Path | None = None
    earlier: PriorSet | None = None
    data_files: Sequence[Mapping[str, Any]] = ()


@model_faults()
def load_study(
    study: str | Path | Study,
    *,
    data: Source | Sequence[Source] = (),
    select: Selection | None = None,
    set: Mapping[str, Any] | None = None,
    likelihood: Likelihood | None = None,
    parameters: Source | None = None,
    targets: Source | None = None,
    programmes: Source | None = None,
) -> Study:
    """Read a study's folder, or a built-in study. Raises InputError with every fault found.

    `data` adds targets, from the rows that `select` picks; `set` chooses options or fixes parameters; `parameters`,
    `targets` and `programmes` stand in for the study's own tables. Any table may be a path or a DataFrame.
    """
    faults = Faults()
    parts = (
        _parts_of(study, parameters, targets) if isinstance(study, Study) else _find(study, parameters, targets, faults)
    )
    notes, settings, changes = parts.notes, parts.settings, dict(set or {})
    parts.model, parts.model_files = with_tables(parts.model, parts.model_files, {"programmes": programmes}, notes)
    options = {name: changes.pop(name) for name in parts.model.options if name in changes}
    chosen = choose_options(parts.model, settings.options, parts.where, faults)
    model = parts.model(**chosen | choose_options(parts.model, options, "--set", faults))
    with faults.caught():
        settings = changed(settings, options=model.chosen, likelihood=likelihood)
    model.step = settings.solver_step or model.step
    with faults.caught(parts.where):
        settings = prepared(model, parts.model_files, settings)

    before = len(faults.found)
    found: list[Target] = []
    if parts.targets is not None and not (as_sources(data) and _is_blank(parts.targets)):
        with faults.caught():
            found = add_targets([], read_targets(parts.targets, model, faults, notes), notes)
    added, every_row = list[Target](), list(found)
    for rows in read_added_targets(as_sources(data), select, model, faults, notes, found):
        found = add_targets(found, rows, notes)
        added += missing_from(rows, added)
    is_whole = parts.targets is not None and len(faults.found) == before

    with faults.caught():
        names = names_in(model, every_row + added)
        stated, correlations = _read_priors(parts, model, names, is_whole, faults)
        for text in sorted(changes, key=lambda text: "[" in text):  # An entry's value outlasts its vector's.
            with faults.caught("--set"):
                fixed = fixed_by_flag(text, changes[text], names, model, stated)
                found = _without_surveys_of(fixed, found, added, model, notes)
                stated |= fixed
        _check_windows([target for target in found if not input_of(target, model)], settings.likelihood, faults)
    faults.raise_any()

    used = [*entries_of(model.parameters), *error_parameters(model, found)]
    stated |= (errors := shared_errors([target for target in found if not input_of(target, model)]))
    priors = as_stated = prior_set(stated, [*used, *errors], correlations, names, notes)
    stated = {prior.name: prior for prior in as_stated}
    found = [allowing_for_dispersion(target, stated) for target in found]
    added = [allowing_for_dispersion(t, stated) if {*t.parameters} <= stated.keys() else t for t in added]
    surveyed = [target for target in found if input_of(target, model)]
    found = [target for target in found if not input_of(target, model)]
    notes += window_notes(found, settings.likelihood)
    if replaced := priors_from_surveys(surveyed, model, stated, faults, notes):
        used = [*entries_of(model.parameters), *error_parameters(model, found)]
        priors = prior_set(stated | replaced, [*used, *errors], correlations, names, notes)
    if not any(target.is_fitted for target in found):
        faults.add("the study has no target to fit. Add a row to its targets, or give one a weight above 0.")
    if not priors.free:
        faults.add("every parameter is fixed, so there is nothing to calibrate. Give at least one a range.")
    faults.raise_any()
    loaded = Study(parts.name, settings, model, priors, found, parts.model_files, surveyed=surveyed)
    return replace(
        loaded,
        notices=list(
            dict.fromkeys(as_notice(each, "note") for each in [*notes, *_pooling_notes(loaded), *whose_figures(loaded)])
        ),
        added=list(dict.fromkeys(added)),
        data_files=[*parts.data_files, *files_read(as_sources(data), select)],
        stated=as_stated if replaced else None,
    )


def _read_priors(
    parts: _Parts, model: Model, names: Names, has_every_target: bool, faults: Faults
) -> tuple[dict[str, Prior], Correlations]:
    priors, correlations = {}, parts.earlier.correlations if parts.earlier else {}
    # A target that could not be read may be what names a row.
    spare = (parts.earlier.names if parts.earlier else ()) if has_every_target else None
    if parts.parameters is not None:
        with faults.caught():
            units = units_of(model, parts.settings.model)
            priors = read_priors(parts.parameters, model, names, units, spare, faults, parts.notes)
    if parts.correlations is not None and priors:
        with faults.caught():
            correlations = read_correlations(parts.correlations, names, faults, parts.notes)
    return priors, correlations


def _without_surveys_of(
    fixed: Collection[str], found: Sequence[Target], added: Sequence[Target], model: Model, notes: list[str]
) -> list[Target]:
    """A flag overrides the study's own surveys of an input, but not one that is given beside it."""
    overridden = [target for target in found if target.is_fitted and input_of(target, model) in fixed]
    for target in overridden:
        name = input_of(target, model)
        if target in added:
            raise InputError(f"{name} is both fixed and measured by a row of the data. Keep one of the two.")
        notes.append(f"{target.name} is not used, since {name}, which it measures, is fixed for this run.")
    return [target for target in found if target not in overridden]


def _is_blank(table: Source) -> bool:
    """A study whose targets all come through `data` may have emptied its own file, header and all."""
    return isinstance(table, Path) and table.is_file() and not table.read_bytes().strip(b"\xef\xbb\xbf,; \t\r\n")


def as_sources(data: Source | Sequence[Source]) -> list[Source]:
    return [data] if isinstance(data, str | os.PathLike | pd.DataFrame) else list(data)


def _parts_of(study: Study, parameters: Source | None, targets: Source | None) -> _Parts:
    # These notes are worked out anew, and may no longer hold.
    notes = [note for note in study.notes if not note.startswith((_POOLING, *OPENINGS)) and INPUT_NOTE not in note]
    parts = _Parts(study.name, study.settings, "options", type(study.model), study.model_files, notes)
    tables = study_tables(study)
    parts.parameters = tables["parameters"] if parameters is None else parameters
    parts.targets = tables["targets"] if targets is None else targets
    parts.earlier, parts.data_files = study.stated or study.priors, study.data_files
    return parts


def _find(study: str | Path, parameters: Source | None, targets: Source | None, faults: Faults) -> _Parts:
    folder = find_study(study)
    where = str(folder / "study.toml")
    settings, faults.found = read_settings_and_faults(folder)
    try:
        model, files = find_model(settings.model, folder)
    except InputError as error:
        raise InputError(*faults.found, *(f"{where}: {fault}" for fault in error.faults)) from error
    notes: list[str] = []
    model, files = with_series(model, files, folder, notes)
    tables = {name: _table_in(folder, name, is_needed=False) for name in tables_of(model)}
    model, files = with_tables(model, files, tables, notes)
    parts = _Parts(settings.name or folder.resolve().name, settings, where, model, files, notes)
    with faults.caught():
        parts.parameters = _table_in(folder, "parameters") if parameters is None else parameters
    with faults.caught():
        parts.targets = _table_in(folder, "targets") if targets is None else targets
    with faults.caught():
        parts.correlations = _table_in(folder, "correlations", is_needed=False)
    return parts


def _table_in(folder: Path, stem: str, is_needed: bool = True) -> Path | None:
    files = [file for file in sorted(folder.iterdir()) if file.name.lower() in {stem + end for end in _TABLE_ENDINGS}]
    if not files and is_needed:
        raise InputError(f"{folder} has no {stem}.csv (or {stem}.xlsx). `prepcal init` makes a study to start from.")
    if len(files) > 1:
        raise InputError(f"{folder} has both {files[0].name} and {files[1].name}. Move away the one that is not meant.")
    return files[0] if files else None


def _check_windows(targets: Sequence[Target], likelihood: Likelihood, faults: Faults) -> None:
    for target in targets:
        if target.is_limit or likelihood == "window":
            if target.weight not in (0, 1):
                faults.add(
                    f"{target.where}: weight is {target.weight:g}, but a window is either applied (1) or not (0)."
                )
        elif target.is_fitted and target.estimate is None:
            faults.add(f"{target.where}: the estimate is blank. Give it, or set likelihood to window in this row.")


def _pooling_notes(study: Study) -> list[str]:
    years = defaultdict(set)
    if study.model.period is None:
        for target in study.targets:
            if target.is_fitted and target.year:
                years[target.query.measure, target.query.group].add(target.year)
    return [
        f'{_POOLING} it pools the figures for "{quantity_in_words(measure, group, "", study.model.labels)}" from '
        f"different years ({', '.join(sorted(dates))}) as measurements of one value."
        for (measure, group), dates in years.items()
        if len(dates) > 1
    ]
