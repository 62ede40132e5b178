"""`targets.csv`: from a table to targets that the model can answer, and back.

A row is read in this order: what it measures and when, its settings, its bias and further errors, its figures (in
`target_figures`), and the model's usual errors if it states none.
"""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...core.errors import Faults, InputError, did_you_mean
from ...core.notices import Notice, fault, note
from ...models import Measure, Model, Query
from ..surveillance.publishers import modelled_source
from ..tables import Source
from ..tables.units import model_unit
from .double_counting import one_partition, without_repeats
from .implied_counts import FEW
from .study_parameters import as_name
from .target import ERROR_FORMS, Target, with_spread
from .target_columns import COUNTED, FIRST_COLUMNS, LATER_COLUMNS, NOT_USED, SETTINGS, TargetRow, read_rows
from .target_dates import Dates
from .target_figures import parameter_named, read_figures
from .target_notes import few_count_notes, instant_notes, remarks_as_notes, usual_error_notes
from .target_unread_columns import unread_column_notices

_TEXTS = ("place", "source", "note", "year_as_published", "left_out_because")
_OWN_ERRORS = ("extra_sd", "shared_sd", "sd", "dispersion")


def read_targets(
    source: Source,
    model: Model,
    faults: Faults,
    notes: list[Notice],
    name: str = "targets",
    present: Sequence[Target] = (),
) -> list[Target]:
    """The sound rows' targets, those that measure one of the model's inputs too. Other rows are recorded as faults.

    `present` are the targets that these will join, whose spans may show how to read theirs.
    """
    rows, column_notes = read_rows(source, name)
    notes += column_notes
    measures = measures_of(model)
    dates = Dates(rows, model, present)
    read: list[tuple[TargetRow, Target]] = []
    remarks: list[tuple[Target, Notice]] = []
    for row in rows:
        with faults.caught(row.where):
            row_remarks: list[Notice] = []
            target = _read_row(row, model, measures, dates, row_remarks)
            read.append((row, target))
            remarks += [(target, remark) for remark in row_remarks]
    if rows and not read:
        # The cause may lie in the header, and a study with faults shows no notes.
        faults.add(*(replace(each, severity="fault") for each in column_notes if each.code == NOT_USED))

    unread = list(unread_column_notices(read, is_dated=model.period is not None))
    faults.add(*(each for each in unread if each.severity == "fault"))
    notes += [each for each in unread if each.severity != "fault"]
    notes += dates.notices

    targets = one_partition(without_repeats(read, notes), model, remarks)
    predicted = [target for target in targets if not _is_input(target.query, model)]
    notes += remarks_as_notes(remarks)
    notes += usual_error_notes([target for target in targets if model.usual_errors(target.query)])
    notes += few_count_notes(predicted)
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


def _is_input(query: Query, model: Model) -> bool:
    return (query.measure, query.group) in model.surveyed_inputs


def _read_row(
    row: TargetRow, model: Model, measures: Mapping[str, Measure], dates: Dates, remarks: list[Notice]
) -> Target:
    """The row's target. Its parts are read one by one, so that the error names the faults of them all."""
    faults = Faults()
    fields: dict[str, Any] = {}
    measure = ""
    with faults.caught():
        measure = _known_name(row, "measure", list(measures))
    with faults.caught():
        fields |= _read_query(row, measure, model, measures, dates, remarks)
    with faults.caught():
        fields |= _read_settings(row, remarks)
    with faults.caught():
        fields |= read_adjustments(row, model)
    if measure:
        fields["kind"] = measures[measure].kind
        with faults.caught():
            fields |= read_figures(row, measure, fields["kind"], model, fields, remarks)
    faults.raise_any()

    if fields["form"] != "interval":
        fields["level"] = 0.95
    fields |= {column: unicodedata.normalize("NFC", row.text(column)) for column in _TEXTS}
    if not row.has("left_out_because"):
        fields["left_out_because"] = ""
    target = Target(**fields, where=row.where)
    _check_adjustments(target, row, _is_input(target.query, model))

    if model.usual_errors(target.query) and target.kind != "real":
        target = replace(target, has_own_errors=any(map(row.has, _OWN_ERRORS)))
        target = _with_usual_errors(target, model, row.text("survey"), remarks)
    elif row.has("survey") and not target.survey:
        remarks.append(note("targets.survey_unused"))

    if target.form in ERROR_FORMS:
        # An unknown sd gets its interval once the priors are read.
        return target if isinstance(target.sd, str) else with_spread(target, target.sd)
    if target.is_fitted and target.low is None:
        raise InputError(fault("targets.estimate_alone").at(column=row.header("estimate")))
    return target


def read_subject(
    row: TargetRow, model: Model, measures: Mapping[str, Measure], dates: Dates, remarks: list[Notice]
) -> dict[str, Any]:
    """The fields of a Target that say what is measured, and when."""
    measure = _known_name(row, "measure", list(measures))
    return _read_query(row, measure, model, measures, dates, remarks) | {"kind": measures[measure].kind}


def _known_name(row: TargetRow, role: str, known: Sequence[str]) -> str:
    """The measure or group in a cell, as the model spells it."""
    names = _by_spelling(tuple(known))
    text = unicodedata.normalize("NFKC", row.text(role))
    if as_name(text) not in names:
        suggestion = did_you_mean(as_name(text), names.values())
        raise InputError(fault("targets.unknown_name", role=role, given=text, suggestion=suggestion).at(column=role))
    return names[as_name(text)]


@lru_cache(32)
def _by_spelling(known: tuple[str, ...]) -> dict[str, str]:
    """A model may have thousands of groups, and every row looks among them."""
    return {as_name(unicodedata.normalize("NFKC", name)): name for name in known}


def _read_query(
    row: TargetRow, measure: str, model: Model, measures: Mapping[str, Measure], dates: Dates, remarks: list[Notice]
) -> dict[str, Any]:
    """`measure` is blank if the row's is unknown. Its group and date are checked all the same."""
    groups = measures[measure].groups if measure else [group for known in measures.values() for group in known.groups]
    group = _known_name(row, "group", groups)
    when = dates.when(row)
    if measure and not measures[measure].dated and when.start is not None:
        remarks.append(note("targets.date_unused"))
        return {"query": Query(measure, group)}

    query = Query(measure, group, when.start, when.end)
    if measure and not _is_input(query, model) and (objection := model.objection(query)):
        written = when.dates or row.text("year") or row.text("date")
        hint = dates.hint(when)
        raise InputError(
            fault("targets.objection", measure=measure, group=group, written=written, objection=objection, hint=hint)
        )
    if when.remark:
        remarks.append(when.remark)
    return {"query": query, "dates": when.dates}


def _read_settings(row: TargetRow, remarks: list[Notice]) -> dict[str, Any]:
    """The fields of a Target for its level, design effect, weight and likelihood."""
    level, design_effect, weight = (_read_setting(row, column, remarks) for column in SETTINGS)
    if level is None:
        level = 0.95
    elif level >= 50:
        level = level / 100
    if weight is None:
        weight = 1.0
    elif row.is_percent("weight"):
        weight = weight / 100
    likelihood = row.text("likelihood").lower()

    faults = Faults()
    if not 0.5 <= level < 1:
        faults.add(fault("targets.bad_level", text=row.text("level")).at(column=row.header("level")))
    if design_effect is not None and design_effect <= 0:
        faults.add(fault("targets.bad_design_effect", value=design_effect).at(column=row.header("design_effect")))
    if weight < 0:
        faults.add(fault("targets.negative_weight", value=weight).at(column="weight"))
    if "normal" in likelihood:
        faults.add(fault("targets.error_under_likelihood", given=likelihood).at(column="likelihood"))
    elif likelihood not in ("", "interval", "window"):
        suggestion = did_you_mean(likelihood, ["interval", "window"])
        faults.add(fault("targets.unknown_likelihood", given=likelihood, suggestion=suggestion).at(column="likelihood"))
    faults.raise_any()
    if row.has("left_out_because"):
        weight = 0.0
    return {"level": level, "design_effect": design_effect or 1.0, "weight": weight, "is_limit": likelihood == "window"}


def _read_setting(row: TargetRow, column: str, remarks: list[Notice]) -> float | None:
    # Under a synonym, a word such as "unknown" says only that there is no figure.
    if row.is_later(column) and row.has(column) and not any(map(str.isdigit, row.text(column))):
        remarks.append(note("targets.setting_unread", header=row.header(column)))
        return None
    return row.number(column)


def read_adjustments(row: TargetRow, model: Model, unnamed_survey: str = "") -> dict[str, Any]:
    """The fields of a Target for its bias, dispersion and errors beyond sampling: numbers, or parameters' names."""
    faults = Faults()
    fields: dict[str, Any] = {}
    for column in ("bias", "dispersion", "extra_sd", "shared_sd"):
        if row.text(column):
            with faults.caught(column=row.header(column)):
                fields[column] = parameter_named(row, column, model) or _read_adjustment(row, column)
    if fields.get("shared_sd"):
        fields["survey"] = unicodedata.normalize("NFKC", row.text("survey")) if row.has("survey") else unnamed_survey
        if not fields["survey"]:
            faults.add(fault("targets.unnamed_survey").at(column="survey"))
    faults.raise_any()
    return fields


def _read_adjustment(row: TargetRow, column: str) -> float:
    figure = row.number(column)
    if figure is None:
        return getattr(Target, column)
    if figure < 0 or (figure == 0 and column == "bias") or row.is_percent(column):
        raise InputError(fault("targets.bad_adjustment", role=column, text=row.text(column)))
    return figure


def _check_adjustments(target: Target, row: TargetRow, is_input: bool) -> None:
    """Refuse an adjustment that does not suit the target's figures."""
    has_counts = target.count is not None
    has_interval = target.form == "interval"
    if target.kind == "real" and (target.extra_sd or target.shared_sd):
        raise InputError(fault("likelihood.not_for_real").at(column="extra_sd" if target.extra_sd else "shared_sd"))
    if target.dispersion and not has_counts:
        misplaced = fault("targets.dispersion_without_counts", has_error=not has_interval)
        raise InputError(misplaced.at(column=row.header("dispersion")))
    if target.extra_sd and not has_interval:
        raise InputError(fault("targets.extra_sd_without_interval", has_counts=has_counts).at(column="extra_sd"))
    if target.extra_sd and target.is_limit:
        raise InputError(fault("targets.extra_sd_on_window").at(column="extra_sd"))
    if target.extra_sd and target.estimate is None:
        raise InputError(fault("targets.extra_sd_without_estimate").at(column=row.header("estimate")))
    if is_input and (isinstance(target.sd, str) or target.extra_sd or target.shared_sd):
        raise InputError(fault("targets.input_with_unknown_error"))


def _with_usual_errors(target: Target, model: Model, survey: str, remarks: list[Notice]) -> Target:
    """The target with the errors that the model gives a survey of its kind, if it states none of its own.

    Rows with no `survey` are of one survey if they are of one date.
    """
    usual = model.usual_errors(target.query)
    if not usual or target.has_own_errors or not target.is_fitted or target.is_limit or target.estimate is None:
        return target
    if target.form == "interval" and target.low is None:
        if not usual.bare_sd or target.estimate <= 0:
            return target
        remarks.append(note("targets.usual_bare_error", sd=usual.bare_sd))
        return replace(target, form="lognormal", sd=usual.bare_sd)

    if usual.probit_sd and (on_probit := _on_probit_scale(target)):
        target = replace(on_probit, sd=usual.probit_sd)
    elif usual.extra_sd and (as_interval := _as_interval(target)):
        target = replace(as_interval, extra_sd=usual.extra_sd)
    quantity = (target.query.measure, target.query.group)
    is_modelled = modelled_source(target.source) and quantity in model.modelled_targets
    if usual.shared_sd and not is_modelled:
        target = replace(target, shared_sd=usual.shared_sd, survey=survey or target.year)
    return target


def _on_probit_scale(target: Target) -> Target | None:
    """The proportion as an estimate with a standard error. None if it rests on too few people for that."""
    estimate = target.estimate or 0.0
    if target.kind != "proportion" or not 0 < estimate < 1 or not _as_interval(target):
        return None
    if target.size is not None:
        se = np.sqrt(estimate * (1 - estimate) * target.design_effect / target.size)
    elif target.form == "interval":
        se = np.diff(target.bounds).item() / (2 * special.ndtri((1 + target.level) / 2))
    else:
        se = target.se
    unused = {"low": None, "high": None, "count": None, "size": None, "design_effect": 1.0, "level": 0.95}
    return replace(target, form="probit", se=float(se), **unused)


def _as_interval(target: Target) -> Target | None:
    """The target as an interval, since only that can be widened. None if no interval would stand for it."""
    if target.form == "interval":
        return None if target.implied_counts else target
    is_share = target.kind == "proportion"
    if target.count is not None and target.size is not None:
        fewest = min(target.count, target.size - target.count) if is_share else target.count
        if fewest / target.design_effect <= FEW:
            return None  # So few are fitted as counts, and their sampling error swamps any other.
        return replace(target, form="interval", count=None, size=None, design_effect=1.0)

    estimate = target.estimate or 0.0
    if estimate <= 0 or (is_share and estimate >= 1):
        return None
    # The delta method, on the logit or the log scale.
    slope = estimate * (1 - estimate) if is_share else estimate
    ends = special.ndtri(0.975) * target.se / slope * np.array([-1, 1])
    bounds = special.expit(special.logit(estimate) + ends) if is_share else estimate * np.exp(ends)
    low, high = bounds.tolist()
    return replace(target, form="interval", low=low, high=high, se=0.0)


def targets_as_table(targets: Sequence[Target], time_unit: str) -> pd.DataFrame:
    """A table that reads back as these targets."""
    rows = [_as_row(target, time_unit) for target in targets]
    table = pd.DataFrame(rows, columns=["measure", "group", *FIRST_COLUMNS, *LATER_COLUMNS])
    occasional = (*COUNTED["binomial"], *COUNTED["poisson"], "bias", "dispersion", *LATER_COLUMNS)
    return table.drop(columns=[column for column in occasional if table[column].isna().to_numpy().all()])


def _as_row(target: Target, time_unit: str) -> dict[str, Any]:
    row: dict[str, Any] = {
        "measure": target.query.measure,
        "group": target.query.group,
        "year": target.year,
        "date": target.dates or None,
        "unit": model_unit(target.kind, time_unit),
        "likelihood": "window" if target.is_limit else "",
        "bias": None if target.bias == 1 else target.bias,
        **_figures_as_cells(target),
    }
    for column in (*SETTINGS, "place", "source", "note"):
        row[column] = getattr(target, column)
    for column in (*_OWN_ERRORS, "se", "survey", "year_as_published", "left_out_because"):
        row[column] = getattr(target, column) or None
    if target.has_own_errors and not any(row[column] for column in _OWN_ERRORS):
        row["extra_sd"] = 0.0  # A blank would get the model's usual error.
    return row


def _figures_as_cells(target: Target) -> dict[str, Any]:
    if target.form == "interval":
        return {"estimate": target.estimate, "low": target.low, "high": target.high}
    if target.count is None:
        return {"estimate": target.estimate, "error": target.form}
    count, size = COUNTED[target.form]
    # The estimate shows that a count which is not whole is meant so.
    estimate = target.estimate if target.count % 1 else None
    return {count: target.count, size: None if target.kind == "count" else target.size, "estimate": estimate}
