"""Reads a study, and checks its parts against each other, before anything is compiled. Also writes one back."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import tomli_w

from ...core.errors import Faults, InputError, did_you_mean
from ...core.notices import Notice, fault, note
from ...diagnostics.text.files import as_csv
from ...models import Model
from ...models.model import has_extra_log_likelihood
from ...models.parameters import entries_of
from ...models.what_ifs import NeedsTargets
from ...priors.prior import Prior
from ...priors.prior_set import Correlations, PriorSet
from ..surveillance import Selection
from ..tables import Source
from .added_data import files_read, with_added_targets
from .correlation_table import correlations_as_table, read_correlations
from .headcounts import HEADCOUNT_CODES, headcount_notes
from .model_defaults import reinstate_retired
from .model_tables import tables_of, with_tables
from .official import OFFICIAL_CODES, Official, fitting_notices, read_official
from .parameter_columns import read_parameter_table
from .parameter_table import priors_as_table, read_priors
from .parameter_units import units_of
from .series_files import with_series
from .settings import (
    Likelihood,
    Settings,
    builtin_models,
    changed,
    choose_options,
    find_study,
    read_sound_settings,
)
from .simulating.simulation import prepare_simulator
from .study import Study
from .study_parameters import ParameterNames, error_parameters, fixed_priors, names_in, prior_set, shared_errors
from .surveyed_inputs import INPUT_CODES, input_of, priors_from_surveys
from .target import Target, with_prior_spread
from .target_notes import STUDY_WIDE_CODES, pooling_notes, whose_figures, window_notes
from .target_table import read_targets, targets_as_table
from .user_model import is_users, load_user_model, model_faults

_TABLE_ENDINGS = (".csv", ".tsv", ".xlsx", ".xls")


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
    services: Source | None = None,
    official: Literal["shown", "fitted"] | None = None,
) -> Study:
    """Read a study and check it, without compiling its model. Any table may be a path or a DataFrame.

    Args:
        study: A study's folder, a built-in study's name, or a study that was loaded before.
        data: One or more tables of further targets, in the form of `targets.csv` or as a publisher saved them.
        select: Which rows of a publisher's tables to take, and how to read them.
        set: Values by name. Each chooses one of the model's options, or fixes a parameter.
        likelihood: `interval` or `window`, in place of the study's own setting.
        parameters: A table to use in place of the study's `parameters.csv`.
        targets: A table to use in place of the study's `targets.csv`.
        programmes: A table to use in place of the study's `programmes.csv`.
        services: A table of cuts in services, in place of the study's `services.csv`.
        official: Whether the study's official estimates are only `shown`, or `fitted`, in place of its own setting.

    Returns:
        The study, which `fit` and the other verbs take in place of a folder. Its `notes` say what was assumed, skipped
        or replaced in reading it, and its `notices` hold the same as data.

    Raises:
        InputError: With every fault that was found.

    Examples:
        >>> study = calibrate.load_study("scaleup-kenya")
        >>> study.name
        'scaleup-kenya'
        >>> study.notes
        []
    """
    faults = Faults()
    if isinstance(study, Study):
        parts = _parts_of_study(study, parameters, targets)
    else:
        parts = _parts_in_folder(find_study(study), parameters, targets, faults)
    notes = parts.notes
    tables = {"programmes": programmes, "services": services}
    parts.model, parts.model_files = with_tables(parts.model, parts.model_files, tables, notes)

    changes = dict(set or {})
    options = {name: changes.pop(name) for name in parts.model.options if name in changes}
    model, settings = _make_model(parts, options, faults, likelihood=likelihood, official=official)

    sources = as_sources(data)
    rows = _read_rows(parts, model, sources, select, faults)
    with faults.caught():
        rows.current = [*rows.current, *_official_targets(parts, model, settings)]
    with faults.caught():
        table = _read_priors(parts, model, rows, changes, faults)
        _fix_parameters(changes, table, rows, model, faults, notes)
        _check_windows(rows.predicted(model), settings.likelihood, faults)
    _check_groups_are_measured(model, rows, faults)
    faults.raise_any()

    loaded = _assemble(parts, model, settings, table, rows)
    notes[:0] = fitting_notices(loaded.official, loaded.targets)
    notes += pooling_notes(loaded)
    notes += whose_figures(loaded)
    notes += headcount_notes(loaded)
    data_files = [*parts.data_files, *files_read(sources, select)]
    return replace(loaded, notices=list(dict.fromkeys(notes)), data_files=data_files)


def as_sources(data: Source | Sequence[Source]) -> list[Source]:
    """A list of tables, from one or several."""
    return [data] if isinstance(data, str | os.PathLike | pd.DataFrame) else list(data)


@dataclass
class _Parts:
    """A study as it was found. A table is None if it is missing. `earlier` are the priors of one that was loaded."""

    name: str
    settings: Settings
    settings_file: Path | None
    model: type[Model]
    model_files: Mapping[str, bytes]
    notes: list[Notice]
    parameters: Source | None = None
    targets: Source | None = None
    correlations: Path | None = None
    official: Path | Official | None = None
    earlier: PriorSet | None = None
    data_files: Sequence[Mapping[str, Any]] = ()


@dataclass
class _Rows:
    """A study's rows of data.

    `current` are those that stand, after any revision. `own` came from its table of targets, and `added` from `data`.
    `is_whole` says that every row could be read.
    """

    current: list[Target]
    own: list[Target]
    added: list[Target]
    is_whole: bool

    def predicted(self, model: Model) -> list[Target]:
        """The current rows that the model is fitted to, and that do not measure one of its inputs."""
        return [target for target in self.current if not input_of(target, model)]


@dataclass
class _PriorTable:
    """The priors as the study states them, with the names that they may have."""

    names: ParameterNames
    priors: dict[str, Prior]
    correlations: Correlations


def _check_groups_are_measured(model: Model, rows: _Rows, faults: Faults) -> None:
    """Refuse a what-if for a group of which the study has no figure."""
    if not (isinstance(model, NeedsTargets) and rows.is_whole):
        return
    measured = {target.query.group for target in rows.current}
    for group, locations in model.groups_needing_targets.items():
        if locations and group not in measured:
            faults.add(fault("programmes.unmeasured_group", group=group).at(locations[0], column="group"))


def _parts_of_study(study: Study, parameters: Source | None, targets: Source | None) -> _Parts:
    tables = study_tables(study)
    worked_out_anew = STUDY_WIDE_CODES | INPUT_CODES | HEADCOUNT_CODES | OFFICIAL_CODES
    return _Parts(
        name=study.name,
        settings=study.settings,
        settings_file=None,
        model=type(study.model),
        model_files=study.model_files,
        notes=[notice for notice in study.notices if notice.code not in worked_out_anew],
        parameters=tables["parameters"] if parameters is None else parameters,
        targets=tables["targets"] if targets is None and len(tables["targets"]) else targets,
        official=study.official,
        earlier=study.stated or study.priors,
        data_files=study.data_files,
    )


def _parts_in_folder(folder: Path, parameters: Source | None, targets: Source | None, faults: Faults) -> _Parts:
    settings_file = folder / "study.toml"
    settings = read_sound_settings(folder, faults)
    try:
        model, files = _find_model(settings.model, folder)
    except InputError as error:
        raise InputError(*faults.found, *(each.at(settings_file) for each in error.notices)) from error
    notes: list[Notice] = []
    model, files = with_series(model, files, folder, notes)
    tables = {name: table_in(folder, name, is_needed=False) for name in tables_of(model)}
    model, files = with_tables(model, files, tables, notes)

    parts = _Parts(settings.name or folder.resolve().name, settings, settings_file, model, files, notes)
    with faults.caught():
        parts.parameters = table_in(folder, "parameters") if parameters is None else parameters
    with faults.caught():
        is_needed = not has_extra_log_likelihood(model) and settings.official != "fitted"
        parts.targets = table_in(folder, "targets", is_needed) if targets is None else targets
    with faults.caught():
        parts.correlations = table_in(folder, "correlations", is_needed=False)
    with faults.caught():
        parts.official = table_in(folder, "official", is_needed=False)
    return parts


def _find_model(name: str, folder: Path) -> tuple[type[Model], Mapping[str, bytes]]:
    """The model that a study names, and its source files if it is a user's own."""
    if is_users(name):
        return load_user_model(name, folder)
    builtin = builtin_models()
    if name not in builtin:
        raise InputError(fault("study.unknown_model", name=name, suggestion=did_you_mean(name, builtin)))
    exported = vars(import_module(f"...models.{name}", __package__)).values()
    return next(item for item in exported if isinstance(item, type) and issubclass(item, Model)), {}


def table_in(folder: Path, stem: str, is_needed: bool = True) -> Path | None:
    """The file of a study's table, however it was saved."""
    names = {stem + ending for ending in _TABLE_ENDINGS}
    files = [file for file in sorted(folder.iterdir()) if file.name.lower() in names]
    if not files and is_needed:
        raise InputError(fault("study.missing_table", table=stem).at(folder))
    if len(files) > 1:
        raise InputError(fault("study.table_twice", first=files[0].name, second=files[1].name).at(folder))
    return files[0] if files else None


def _make_model(parts: _Parts, options: Mapping[str, Any], faults: Faults, **asked: Any) -> tuple[Model, Settings]:
    """The model with its options chosen, and the settings that record them. What is given overrides the study's own."""
    chosen = choose_options(parts.model, parts.settings.options, faults, location=parts.settings_file)
    chosen |= choose_options(parts.model, options, faults, subject=note("study.set_argument"))
    model = parts.model(**chosen)
    settings = parts.settings
    with faults.caught():
        sources = {name: source for name, source in settings.sources.items() if name not in options}
        settings = changed(settings, options=model.chosen, sources=sources, **asked)
    model.step = settings.solver_step or model.step
    with faults.caught(parts.settings_file):
        settings = prepare_simulator(model, parts.model_files, settings)
    return model, settings


def _read_rows(
    parts: _Parts, model: Model, sources: Sequence[Source], select: Selection | None, faults: Faults
) -> _Rows:
    notes = parts.notes
    faults_before = len(faults.found)
    own: list[Target] = []
    has_extra = has_extra_log_likelihood(model)
    if parts.targets is not None and not ((sources or has_extra) and _is_blank(parts.targets)):
        with faults.caught():
            own = read_targets(parts.targets, model, faults, notes)
    current, added = with_added_targets(own, sources, select, model, parts.settings.place, faults, notes)
    is_whole = (parts.targets is not None or has_extra) and len(faults.found) == faults_before
    return _Rows(current, own, added, is_whole)


def _official_targets(parts: _Parts, model: Model, settings: Settings) -> list[Target]:
    """Read the official estimates, if they have not been read, and give those that are to be fitted."""
    if isinstance(parts.official, Path):
        parts.official = read_official(parts.official, model, parts.notes)
    if settings.official != "fitted":
        return []
    if not (targets := parts.official.to_fit(model) if parts.official else []):
        raise InputError(fault("official.none_to_fit"))
    return targets


def _is_blank(table: Source) -> bool:
    """Whether a file is empty, header and all, as that of a study whose targets all come through `data` may be."""
    return isinstance(table, Path) and table.is_file() and not table.read_bytes().strip(b"\xef\xbb\xbf,; \t\r\n")


def _read_priors(parts: _Parts, model: Model, rows: _Rows, fixed: Collection[str], faults: Faults) -> _PriorTable:
    stated = None
    if parts.parameters is not None:
        with faults.caught():
            stated = read_parameter_table(parts.parameters, parts.notes)
    reinstate_retired(stated.rows if stated else [], fixed, model, faults, parts.notes)
    names = names_in(model, rows.own + rows.added)
    table = _PriorTable(names, priors={}, correlations=parts.earlier.correlations if parts.earlier else {})
    # The rows that nothing need name. If a target could not be read, it may be what names any row.
    spare = None
    if rows.is_whole:
        spare = parts.earlier.names if parts.earlier else ()
    if stated is not None:
        with faults.caught():
            units = units_of(model, parts.settings.model)
            table.priors = read_priors(stated, model, names, units, spare, faults, parts.notes)
    if parts.correlations is not None and table.priors:
        with faults.caught():
            table.correlations = read_correlations(parts.correlations, names, faults, parts.notes)
    return table


def _fix_parameters(
    values: Mapping[str, Any], table: _PriorTable, rows: _Rows, model: Model, faults: Faults, notes: list[Notice]
) -> None:
    # Vectors first, so that an entry's own value outlasts its vector's.
    for name in sorted(values, key=lambda name: "[" in name):
        with faults.caught(subject=note("study.set_argument")):
            fixed = fixed_priors(name, values[name], table.names, model, table.priors)
            rows.current = _without_surveys_of(fixed, rows, model, notes)
            table.priors |= fixed


def _without_surveys_of(fixed: Collection[str], rows: _Rows, model: Model, notes: list[Notice]) -> list[Target]:
    """The current rows, less the study's own surveys of inputs that are now fixed. An added one is refused."""
    overridden = [target for target in rows.current if target.is_fitted and input_of(target, model) in fixed]
    for target in overridden:
        name = input_of(target, model)
        if target in rows.added:
            raise InputError(fault("targets.input_fixed_and_measured", name=name))
        notes.append(note("targets.input_fixed", target=target.name, name=name))
    return [target for target in rows.current if target not in overridden]


def _check_windows(targets: Sequence[Target], likelihood: Likelihood, faults: Faults) -> None:
    for target in targets:
        if target.is_limit or likelihood == "window":
            if target.weight not in (0, 1):
                faults.add(fault("targets.weighted_window", weight=target.weight).at(target.where, column="weight"))
        elif target.is_fitted and target.estimate is None:
            faults.add(fault("targets.blank_estimate").at(target.where, column="estimate"))


def _assemble(parts: _Parts, model: Model, settings: Settings, table: _PriorTable, rows: _Rows) -> Study:
    """The study, from parts that are each sound. Surveys of the model's inputs now replace those inputs' priors."""
    notes = parts.notes
    errors = shared_errors(rows.predicted(model))

    def priors_for(targets: Sequence[Target], priors: Mapping[str, Prior]) -> PriorSet:
        used = [*entries_of(model.parameters), *error_parameters(model, targets), *errors]
        return prior_set(priors, used, table.correlations, table.names, notes)

    stated = priors_for(rows.current, table.priors | errors)
    by_name = {prior.name: prior for prior in stated}
    current = [with_prior_spread(target, by_name) for target in rows.current]
    added = [with_prior_spread(row, by_name) if {*row.parameters} <= by_name.keys() else row for row in rows.added]
    surveyed = [target for target in current if input_of(target, model)]
    targets = [target for target in current if not input_of(target, model)]
    notes += window_notes(targets, settings.likelihood)

    faults = Faults()
    from_surveys = priors_from_surveys(surveyed, model, by_name, faults, notes)
    priors = priors_for(targets, by_name | from_surveys) if from_surveys else stated
    if not any(target.is_fitted for target in targets) and not has_extra_log_likelihood(model):
        faults.add(fault("study.nothing_to_fit"))
    if not priors.free:
        faults.add(fault("study.nothing_free"))
    faults.raise_any()
    return Study(
        name=parts.name,
        settings=settings,
        model=model,
        priors=priors,
        targets=targets,
        model_files=parts.model_files,
        added=added,
        surveyed=surveyed,
        stated=stated if from_surveys else None,
        official=parts.official if isinstance(parts.official, Official) else None,
    )


def study_files(study: Study) -> dict[str, bytes]:
    """The files of a study's folder, with every added table and changed setting applied."""
    settings = study.settings.model_dump(exclude_none=True) | {"name": study.name}
    tables = {f"{name}.csv": as_csv(table) for name, table in study_tables(study).items() if len(table)}
    if study.official:
        tables[study.official.file_name] = study.official.content
    return {**study.model_files, "study.toml": tomli_w.dumps(settings).encode(), **tables}


def study_tables(study: Study) -> dict[str, pd.DataFrame]:
    """The tables that read back as the study. Surveys of inputs stay rows of data, beside the priors they replace."""
    priors = study.stated or study.priors
    table = priors_as_table(priors)
    is_shared_error = table["name"].isin([target.shared_error for target in study.targets])
    own = [target for target in (*study.targets, *study.surveyed) if not target.is_official]
    return {
        "parameters": table.loc[~is_shared_error],
        "correlations": correlations_as_table(priors.correlations),
        "targets": targets_as_table(own, study.model.time_unit),
    }
