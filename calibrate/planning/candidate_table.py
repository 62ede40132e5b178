"""`--candidates`: from a table in the form of `targets.csv`, with no results, to surveys that can be simulated."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ...core.errors import Faults, InputError
from ...models import Measure
from ..runtime.errors import suggest
from ..studies.study import Study
from ..studies.target import Target
from ..studies.target_rows.columns import COUNTED, NOT_USED, TargetRow, read_rows
from ..studies.target_rows.dates import Dates
from ..studies.target_rows.errors import error_form, parameter_named, read_adjustments
from ..studies.target_rows.notes import remarks_as_notes
from ..studies.target_table import measures_of, read_subject
from ..studies.units import unit_divisor
from ..tables import Source
from .candidate import ERROR_FIELDS, Candidate, latest_like, with_errors_of_its_kind

_COSTS = ("cost", "fixed_cost")
_RESULTS = ("estimate", "low", "high", "interval", "positive", "events")
_IDLE = ("level", "weight", "likelihood", "source", "year_as_published")


def read_candidates(source: Source, study: Study, notes: list[str]) -> list[Candidate]:
    """Raises InputError with every fault found."""
    rows, of_columns = read_rows(source, "candidates", further=_COSTS)
    if not rows:
        raise InputError("the table of candidates has no rows. Add one, or leave --candidates out.")
    faults, measures, dates = Faults(), measures_of(study.model), Dates(rows, study.model)
    candidates, remarks = list[Candidate](), list[tuple[Target, str]]()
    for row in rows:
        with faults.caught(row.where):
            of_row: list[str] = []
            design, costs = Faults().all_of(
                lambda: _design(row, study, measures, dates, of_row),  # noqa: B023
                lambda: _costs(row),  # noqa: B023
            )
            candidates.append(Candidate(design, *costs))
            remarks += [(design, remark) for remark in of_row if remark]
    if faults.found:
        faults.found += [note for note in of_columns if NOT_USED in note]
    faults.raise_any()
    notes += of_columns + remarks_as_notes(remarks, "candidates")
    if idle := [rows[0].header(role) for role in (*_RESULTS, *_IDLE) if any(row.has(role) for row in rows)]:
        notes.append(f"A candidate has no result yet, so these columns are not used: {', '.join(idle)}.")
    if any(row.has("survey") for row in rows):
        notes.append("Each row is valued alone, even if others name the same survey. Their values do not add up.")
    return candidates


def _positive(row: TargetRow, role: str) -> float | None:
    if (figure := row.number(role)) is not None and (figure <= 0 or row.is_percent(role) or row.row.is_below(role)):
        raise InputError(f"{row.header(role)} is '{row.text(role)}', but must be a number above 0.")
    return figure


def _costs(row: TargetRow) -> tuple[float | None, float]:
    cost, fixed = map(row.number, _COSTS)
    for role, figure in zip(_COSTS, (cost, fixed), strict=True):
        if figure is not None and (figure < 0 or row.is_percent(role)):
            raise InputError(f"{role} is '{row.text(role)}', but must be an amount of money, in the model's currency.")
    if fixed and (cost is None or fixed > cost):
        raise InputError("fixed_cost is the part of cost that no size changes. Give the whole under cost.")
    return cost, fixed or 0.0


def _design(row: TargetRow, study: Study, measures: Mapping[str, Measure], dates: Dates, remarks: list[str]) -> Target:
    fields = read_subject(row, study.model, measures, dates, remarks)
    kind = fields["kind"]
    fields |= read_adjustments(row, study.model, unnamed_survey="new") | _errors(row, kind, study)
    counted = "binomial" if kind == "proportion" else "poisson"
    wanted, other = COUNTED[counted][1], "person_years" if kind == "proportion" else "tested"
    has_error = bool(fields["se"] or fields["sd"])
    if kind == "count" and not has_error and (row.has(wanted) or row.has(other)):
        raise InputError("this measure is a number, which a sample's size gives no error. Give its se too, or no size.")
    if kind != "count" and row.has(other):
        raise InputError(f"{row.header(other)} cannot size a survey of a {kind}. Use {wanted}.")
    size = _positive(row, wanted) or _positive(row, other)
    if kind != "count" and size is None and not has_error:
        raise InputError(f"{wanted} is blank. Give the survey's size, or else its se.")
    design_effect = _positive(row, "design_effect") or 1.0
    if has_error and (design_effect != 1 or fields.get("dispersion")):
        raise InputError(
            "design_effect and dispersion apply to counts, but this row has an se or sd. Allow for them there."
        )
    if size and has_error and not fields["se"]:
        raise InputError(
            "sd is an error that no size reduces, and takes the place of counts. Use extra_sd, or give se too."
        )
    fields |= {"form": error_form(row) if has_error else counted, "size": size, "design_effect": design_effect}
    fields |= {"place": row.text("place"), "note": row.text("note"), "where": row.where}
    design = Target(**fields, estimate=None, low=None, high=None)
    for name in design.parameters:
        if name not in study.priors.names:
            raise InputError(f"the run has no parameter '{name}'. Give a number. {suggest(name, study.priors.names)}")
    if not any(map(row.has, ERROR_FIELDS)):
        design = with_errors_of_its_kind(replace(design, survey=row.text("survey") or "new"), study, remarks)
    if design.size is None and design.form == "poisson" and not latest_like(design, study):
        remarks.append("is a number with no se or sd, so it is taken for a count of events, with a Poisson error.")
    return design


def _errors(row: TargetRow, kind: str, study: Study) -> dict[str, Any]:
    """`se` and `sd`, in the model's units."""
    unit = row.text("unit") or (row.columns["se"].unit if "se" in row.columns else "")
    errors: dict[str, Any] = {"sd": parameter_named(row, "sd", study.model) if row.has("sd") else ""}
    for role in ("se", "sd"):
        if not errors.get(role):
            figure, is_of_log = row.number(role) or 0.0, role == "sd" and error_form(row) == "lognormal"
            divisor = unit_divisor("%" if row.is_percent(role) else unit, kind, study.model.time_unit)
            errors[role] = figure if is_of_log else figure / divisor
            if figure < 0 or (kind == "proportion" and not is_of_log and errors[role] > 0.5):
                raise InputError(
                    f"{role} is '{row.text(role)}', which no survey of a {kind} has. Check it, and its unit."
                )
    if row.has("error") and not any(errors.values()):
        raise InputError(f"a {error_form(row)} error needs a size above 0: an se, or an sd.")
    return errors
