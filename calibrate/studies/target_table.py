"""`targets.csv`: from a table to targets that the model can answer, and back."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ...core.errors import Faults, InputError
from ...models import Measure, Model, Query
from ..runtime.errors import suggest
from ..tables import Source
from ..tables.cells import looks_numeric
from .parameter_table import as_name
from .target import Target
from .target_bounds import with_spread
from .target_figures import read_figures
from .target_rows.columns import COUNTED, FIRST_COLUMNS, LATER_COLUMNS, NOT_USED, SETTINGS, TargetRow, read_rows
from .target_rows.dates import Dates
from .target_rows.errors import check_adjustments, read_adjustments
from .target_rows.notes import few_count_notes, instant_notes, remarks_as_notes
from .units import model_unit
from .usual_errors import one_partition, with_usual_errors

_TEXTS = ("place", "source", "note", "year_as_published")


def read_targets(source: Source, model: Model, faults: Faults, notes: list[str], name: str = "targets") -> list[Target]:
    """The sound rows' targets, those that measure one of the model's inputs too. Other rows are recorded as faults."""
    rows, of_columns = read_rows(source, name)
    notes += of_columns
    measures = measures_of(model)
    dates, targets, remarks = Dates(rows, model), [], []
    for row in rows:
        with faults.caught(row.where):
            of_row: list[str] = []
            targets.append(_target(row, model, measures, dates, of_row))
            remarks += [(targets[-1], remark) for remark in of_row if remark]
    if rows and not targets:
        # The cause may lie in the header, and a study with faults shows no notes.
        faults.found += [note for note in of_columns if NOT_USED in note]
    targets = one_partition(targets, model, remarks)
    predicted = [target for target in targets if not _is_input(target.query, model)]
    notes += remarks_as_notes(remarks) + few_count_notes(predicted)
    if model.period:
        notes += instant_notes(predicted, measures, model.time_unit)
    return targets


def measures_of(model: Model) -> dict[str, Measure]:
    """All that a survey may measure: the model's inputs too."""
    measures = dict(model.measures)
    for measure, group in model.surveyed_inputs:
        known = measures.get(measure, Measure("proportion", ()))
        measures[measure] = replace(known, groups=(*known.groups, group))
    return measures


def read_subject(
    row: TargetRow, model: Model, measures: Mapping[str, Measure], dates: Dates, remarks: list[str]
) -> dict[str, Any]:
    """The fields of a Target that say what is measured, and when."""
    measure = _pick("measure", row, list(measures))
    return _query(row, measure, model, measures, dates, remarks) | {"kind": measures[measure].kind}


def _is_input(query: Query, model: Model) -> bool:
    return (query.measure, query.group) in model.surveyed_inputs


def _target(row: TargetRow, model: Model, measures: Mapping[str, Measure], dates: Dates, remarks: list[str]) -> Target:
    faults = Faults()
    fields: dict[str, Any] = {}
    measure = ""
    with faults.caught():
        measure = _pick("measure", row, list(measures))
    with faults.caught():
        fields |= _query(row, measure, model, measures, dates, remarks)
    with faults.caught():
        fields |= _settings(row, remarks)
    with faults.caught():
        fields |= read_adjustments(row, model)
    if measure:
        fields["kind"] = measures[measure].kind
        with faults.caught():
            of_figures: list[str] = []
            fields |= read_figures(row, measure, fields["kind"], model, fields, of_figures)
            remarks += of_figures
    faults.raise_any()
    if fields["form"] != "interval":
        fields["level"] = 0.95
    fields |= {column: row.text(column) for column in _TEXTS}
    target = Target(**fields, where=row.where)
    check_adjustments(target, _is_input(target.query, model))
    if model.usual_errors(target.query):
        target = replace(target, has_own_errors=any(map(row.has, ("extra_sd", "shared_sd", "sd", "dispersion"))))
        target = with_usual_errors(target, model, row.text("survey"), remarks)
    elif row.has("survey") and not target.survey:
        remarks.append("names a survey, which is not used, since it has no shared_sd.")
    if target.form in ("normal", "lognormal"):
        # An unknown sd gets its interval once the priors are read.
        return target if isinstance(target.sd, str) else with_spread(target, target.sd)
    if target.is_fitted and target.low is None:
        raise InputError("an estimate alone cannot be fitted. Add low and high, se or tested; or give it weight 0.")
    return target


def _query(
    row: TargetRow, measure: str, model: Model, measures: Mapping[str, Measure], dates: Dates, remarks: list[str]
) -> dict[str, Any]:
    groups = measures[measure].groups if measure else [group for known in measures.values() for group in known.groups]
    group, when = _pick("group", row, groups), dates.when(row)
    if measure and not measures[measure].dated and when.start is not None:
        remarks.append("is a measure with no date, so the one given is not used.")
        return {"query": Query(measure, group)}
    query = Query(measure, group, when.start, when.end)
    if measure and not _is_input(query, model) and (objection := model.objection(query)):
        written = when.dates or row.text("year") or row.text("date")
        raise InputError(f"{measure} {group} {written}: {objection}{dates.hint(when)}")
    remarks.append(when.remark)
    return {"query": query, "dates": when.dates}


def _pick(column: str, row: TargetRow, known: Sequence[str]) -> str:
    names = {as_name(name): name for name in known}
    if as_name(row.text(column)) not in names:
        what = f"the model has no {column} '{row.text(column)}'" if row.text(column) else f"{column} is blank"
        raise InputError(f"{what}. {suggest(as_name(row.text(column)), names.values())}")
    return names[as_name(row.text(column))]


def _setting(row: TargetRow, column: str, remarks: list[str]) -> float | None:
    if row.is_later(column) and row.has(column) and not looks_numeric(row.text(column)):
        remarks.append(f"is read without its {row.header(column)}, which is not a number.")
        return None
    return row.number(column)


def _settings(row: TargetRow, remarks: list[str]) -> dict[str, Any]:
    level, design_effect, weight = (_setting(row, column, remarks) for column in SETTINGS)
    level = 0.95 if level is None else level / 100 if level >= 50 else level
    weight = 1.0 if weight is None else weight / 100 if row.is_percent("weight") else weight
    likelihood = row.text("likelihood").lower()
    faults = Faults()
    if not 0.5 <= level < 1:
        faults.add(f"level is {row.text('level')}, but must be an interval's coverage, such as 0.95 or 0.9.")
    if design_effect is not None and design_effect <= 0:
        faults.add(f"design_effect is {design_effect:g}, but must be above 0.")
    if weight < 0:
        faults.add(f"weight is {weight:g}, but cannot be negative. Use 0 to show a target without fitting it.")
    if likelihood not in ("", "interval", "window"):
        mend = "It goes under error." if "normal" in likelihood else suggest(likelihood, ["interval", "window"])
        faults.add(f"there is no likelihood '{likelihood}'. {mend}")
    faults.raise_any()
    return {"level": level, "design_effect": design_effect or 1.0, "weight": weight, "is_limit": likelihood == "window"}


def targets_as_table(targets: Sequence[Target], time_unit: str) -> pd.DataFrame:
    """A table that reads back as these targets."""
    rows = []
    for target in targets:
        row: dict[str, Any] = {"measure": target.query.measure, "group": target.query.group, "year": target.year}
        row |= _figures(target) | {column: getattr(target, column) for column in (*SETTINGS, "place", "source", "note")}
        for column in ("dispersion", "se", "sd", "extra_sd", "shared_sd", "survey", "year_as_published"):
            row[column] = getattr(target, column) or None
        if target.has_own_errors and not any(row[column] for column in ("dispersion", "sd", "extra_sd", "shared_sd")):
            row["extra_sd"] = 0.0  # A blank would get the model's usual error.
        row |= {"bias": None if target.bias == 1 else target.bias, "date": target.dates or None}
        rows.append(
            row | {"unit": model_unit(target.kind, time_unit), "likelihood": "window" if target.is_limit else ""}
        )
    table = pd.DataFrame(rows, columns=["measure", "group", *FIRST_COLUMNS, *LATER_COLUMNS])
    occasional = (*COUNTED["binomial"], *COUNTED["poisson"], "bias", "dispersion", *LATER_COLUMNS)
    return table.drop(columns=[column for column in occasional if table[column].isna().to_numpy().all()])


def _figures(target: Target) -> dict[str, Any]:
    if target.form == "interval":
        return {"estimate": target.estimate, "low": target.low, "high": target.high}
    if target.count is None:
        return {"estimate": target.estimate, "error": target.form}
    count, size = COUNTED[target.form]
    # The estimate shows that a count which is not whole is meant so.
    estimate = target.estimate if target.count % 1 else None
    return {count: target.count, size: None if target.kind == "count" else target.size, "estimate": estimate}
