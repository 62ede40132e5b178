"""Candidate surveys: ones that have not been run, from a user's table or the usual ones, and what each might find."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import floor
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..core.errors import Faults, InputError, did_you_mean
from ..core.names import ERROR_NAMES, plain_name
from ..core.notices import Notice, fault, note
from ..diagnostics.stored.posterior import FEWEST_DRAWS
from ..diagnostics.stored.stored_run import StoredRun
from ..diagnostics.stored.summary import results_in
from ..models import Measure, Model, Query
from .likelihood.families import FAMILIES
from .studies.simulating.simulation import in_order
from .studies.study import Study
from .studies.surveyed_inputs import input_of
from .studies.target import ERROR_FORMS, Target, names_in_cell, value_of_cell
from .studies.target_columns import COUNTED, TargetRow, read_rows
from .studies.target_dates import Dates
from .studies.target_figures import error_form, unknown_sd
from .studies.target_notes import remarks_as_notes
from .studies.target_table import measures_of, read_adjustments, read_subject
from .tables import Source, read_table
from .tables.units import unit_divisor

_ERROR_FIELDS = ("dispersion", "extra_sd", "shared_sd", "sd")
_COSTS = ("cost", "fixed_cost")
_DESIGN_COLUMNS = ("tested", "person_years", "design_effect", "se", "bias", *_ERROR_FIELDS)
_UNUSED_COLUMNS = (
    *("estimate", "low", "high", "interval", "positive", "events"),
    *("level", "weight", "likelihood", "source", "year_as_published"),
)
_MOST_USUAL = 30
_USUAL_SIZE = 1000
_IN_A_YEAR = {"day": 365, "week": 52, "month": 12}
# An se beside a value of next to 0 would otherwise overflow a lognormal error.
_WIDEST_ON_A_SCALE = 10.0


@dataclass(frozen=True)
class Candidate:
    """A survey that might be run.

    Attributes:
        design: A target with no result.
        cost: What it costs at the design's size, if that is known.
        fixed_cost: The part of that which no size changes. The rest is in proportion to the size.
    """

    design: Target
    cost: float | None = None
    fixed_cost: float = 0.0

    def cost_at(self, multiples: np.ndarray) -> np.ndarray:
        """Its cost at these multiples of its size; NaN if it has none."""
        cost = np.nan if self.cost is None else self.cost
        return self.fixed_cost + multiples * (cost - self.fixed_cost)

    @property
    def errors_in_words(self) -> str:
        """Its errors beyond those of a simple random sample, for a table's cell."""
        design = self.design
        cells = {name: getattr(design, name) for name in ("se", *_ERROR_FIELDS)}
        cells |= {name: cell for name in ("design_effect", "bias") if (cell := getattr(design, name)) != 1}
        shown = {name: cell if isinstance(cell, str) else f"{cell:.3g}" for name, cell in cells.items() if cell}
        return ", ".join(f"{plain_name(name, ERROR_NAMES)} {text}" for name, text in shown.items())

    def simulate(
        self, truth: np.ndarray, parameters: Mapping[str, np.ndarray], multiple: float, rng: np.random.Generator
    ) -> np.ndarray:
        """A result for each true value, from a survey of this multiple of its size. Draws are on the last axis."""
        design = self.design

        def figure(cell: float | str) -> np.ndarray | float:
            return value_of_cell(cell, parameters.__getitem__)

        # Another row of a survey that was fitted has the error that the fit gave it. A new survey has one of its own.
        shared = parameters.get(design.shared_error, rng.standard_normal(truth.shape) if design.shared_sd else 0)
        own = rng.standard_normal(truth.shape) if design.extra_sd else 0
        bias = figure(design.bias) * np.exp(figure(design.shared_sd) * shared + figure(design.extra_sd) * own)
        is_known = np.isfinite(truth)
        known = np.where(is_known, truth, 0)
        seen = known * bias
        if design.kind == "proportion":  # Its bias multiplies the odds.
            seen = seen / (1 + np.clip(known, 0, 1) * (bias - 1))

        if design.form in ERROR_FORMS:
            se = design.se / np.sqrt(multiple) / np.maximum(design.slope_at(seen), 1e-300)
            sd = np.hypot(se, figure(design.sd))
            if design.form != "normal":
                sd = np.minimum(sd, _WIDEST_ON_A_SCALE)
            results = FAMILIES[design.form, False].simulate(rng, seen, sd)
        else:
            if design.sd:  # Beside counts, it is the model's usual error on the probit scale.
                seen = FAMILIES["probit", False].simulate(rng, seen, figure(design.sd))
            size = multiple * (design.size or 1) / design.design_effect
            spread = [figure(design.dispersion)] if design.dispersion else []
            results = FAMILIES[design.form, bool(spread)].simulate(rng, seen, size, *spread)
        return np.where(is_known, results, np.nan)


def true_values(
    study: Study, values: np.ndarray, candidates: Sequence[Candidate], notes: list[Notice]
) -> list[np.ndarray]:
    """What each candidate would measure, in each of these rows of parameter values."""
    model = study.model
    draws = study.draws(values)
    designs = [candidate.design for candidate in candidates]
    truths = {design.query: draws[name] for design in designs if (name := input_of(design, model))}
    if queries := in_order(design.query for design in designs if design.query not in truths):
        answers = draws.simulate(queries) if study.simulation else draws.evaluate(lambda p: model.predict(p, queries))
        truths |= zip(queries, answers.T, strict=True)
    faults = Faults()
    for design in designs:
        with faults.caught(design.where):
            _check_truth(design, truths[design.query], notes)
    faults.raise_any()
    return [truths[design.query] for design in designs]


def _check_truth(design: Target, truth: np.ndarray, notes: list[Notice]) -> None:
    known = truth[np.isfinite(truth)]
    if len(known) < FEWEST_DRAWS:
        raise InputError(fault("surveys.seldom_defined", name=design.name, draws=len(known)))
    is_above_one = design.kind == "proportion" and known.max() > 1 + 1e-9
    if not design.may_be_negative and (known.min() < -1e-9 or is_above_one):
        raise InputError(
            fault("surveys.impossible_values", name=design.name, low=known.min(), high=known.max(), kind=design.kind)
        )
    if len(known) < len(truth):
        notes.append(note("surveys.sometimes_undefined", name=design.name, share=1 - len(known) / len(truth)))


# Candidates from a user's table.


def read_candidates(source: Source, study: Study, notes: list[Notice]) -> list[Candidate]:
    """Read a table in the form of `targets.csv`, with no results. Raises InputError with every fault found."""
    rows, of_columns = read_rows(source, "candidates", further=_COSTS)
    if not rows:
        raise InputError(fault("surveys.no_rows"))
    _check_columns(source, rows[0])
    measures = measures_of(study.model)
    dates = Dates(rows, study.model)
    remarks: list[tuple[Target, Notice]] = []

    def read(row: TargetRow) -> Candidate:
        of_row: list[Notice] = []
        design, costs = Faults().all_of(
            lambda: _read_design(row, study, measures, dates, of_row), lambda: _read_costs(row)
        )
        remarks.extend((design, remark) for remark in of_row)
        return Candidate(design, *costs)

    faults = Faults()
    candidates = []
    for row in rows:
        with faults.caught(row.where):
            candidates.append(read(row))
    faults.raise_any()
    notes += of_columns + dates.notices + remarks_as_notes(remarks, "candidates")
    if unused := [rows[0].header(role) for role in _UNUSED_COLUMNS if any(row.has(role) for row in rows)]:
        notes.append(note("surveys.columns_not_used", columns=unused))
    if any(row.has("survey") for row in rows):
        notes.append(note("surveys.valued_alone"))
    return candidates


def _check_columns(source: Source, row: TargetRow) -> None:
    """Refuse a column that has no role, and is no remark."""
    headers = [row.header(role) for role in dict.fromkeys([*row.columns, *_DESIGN_COLUMNS, *_COSTS])]
    read_table(
        source,
        required=("measure", "group"),
        optional=headers,
        numeric=(),
        name="candidates",
        only_remarks_ignored=True,
    )


def _read_design(
    row: TargetRow, study: Study, measures: Mapping[str, Measure], dates: Dates, remarks: list[Notice]
) -> Target:
    fields = read_subject(row, study.model, measures, dates, remarks)
    fields |= read_adjustments(row, study.model, unnamed_survey="new")
    fields |= _read_errors(row, fields["kind"], study.model)
    fields |= _read_sampling(row, fields)
    design = Target(
        **fields, estimate=None, low=None, high=None, place=row.text("place"), note=row.text("note"), where=row.where
    )
    for name in design.parameters:
        if name not in study.priors.names:
            raise InputError(
                fault("surveys.unknown_parameter", name=name, suggestion=did_you_mean(name, study.priors.names))
            )
    if not any(map(row.has, _ERROR_FIELDS)):
        design = _with_errors_of_its_kind(replace(design, survey=row.text("survey") or "new"), study, remarks)
    if design.size is None and design.form == "poisson" and not _latest_like(design.query, study):
        remarks.append(note("surveys.taken_for_events"))
    return design


def _read_errors(row: TargetRow, kind: str, model: Model) -> dict[str, Any]:
    """A design's `se` and `sd`, in the model's units. The `sd` may be a parameter's name."""
    unit = row.text("unit") or (row.columns["se"].unit if "se" in row.columns else "")

    def read(role: str) -> float:
        figure = row.number(role) or 0.0
        is_on_a_scale = role == "sd" and error_form(row) != "normal"
        divisor = unit_divisor("%" if row.is_percent(role) else unit, kind, model.time_unit)
        error = figure if is_on_a_scale else figure / divisor
        if figure < 0 or (kind == "proportion" and not is_on_a_scale and error > 0.5):
            raise InputError(
                fault("surveys.impossible_error", role=role, given=row.text(role), kind=kind).at(
                    column=row.header(role)
                )
            )
        return error

    parameter = unknown_sd(row, model)
    errors = {"se": read("se"), "sd": parameter or read("sd")}
    if row.has("error") and not any(errors.values()):
        raise InputError(fault("surveys.error_without_size", form=error_form(row)).at(column=row.header("error")))
    return errors


def _read_sampling(row: TargetRow, fields: Mapping[str, Any]) -> dict[str, Any]:
    """A design's `form`, `size` and `design_effect`, which must agree with its other `fields`."""
    if row.number("weight") not in (None, 0, 1):
        raise InputError(fault("surveys.weighted").at(column=row.header("weight")))
    kind = fields["kind"]
    has_error = bool(fields["se"] or fields["sd"])
    if kind == "real" and (not has_error or error_form(row) == "lognormal"):
        raise InputError(fault("likelihood.real_needs_error"))
    if kind != "proportion" and error_form(row) == "probit":
        raise InputError(fault("targets.probit_needs_share").at(column=row.header("error")))
    counted = "binomial" if kind == "proportion" else "poisson"
    _, wanted = COUNTED[counted]
    other = "person_years" if kind == "proportion" else "tested"
    if kind == "count" and not has_error and (row.has(wanted) or row.has(other)):
        raise InputError(fault("surveys.number_with_size"))
    if kind != "count" and row.has(other):
        raise InputError(fault("surveys.wrong_size_column", kind=kind, wanted=wanted).at(column=row.header(other)))
    size = _read_positive(row, wanted) or _read_positive(row, other)
    if kind != "count" and size is None and not has_error:
        raise InputError(fault("surveys.no_size").at(column=wanted))
    design_effect = _read_positive(row, "design_effect") or 1.0
    if has_error and (design_effect != 1 or fields.get("dispersion")):
        raise InputError(fault("surveys.only_for_counts"))
    if size and has_error and not fields["se"]:
        raise InputError(fault("surveys.sd_with_size").at(column=row.header("sd")))
    return {"form": error_form(row) if has_error else counted, "size": size, "design_effect": design_effect}


def _read_positive(row: TargetRow, role: str) -> float | None:
    figure = row.number(role)
    if figure is not None and (figure <= 0 or row.is_percent(role) or row.row.is_below(role)):
        raise InputError(fault("surveys.not_positive", given=row.text(role)).at(column=row.header(role)))
    return figure


def _read_costs(row: TargetRow) -> tuple[float | None, float]:
    cost, fixed = map(row.number, _COSTS)
    for role, figure in zip(_COSTS, (cost, fixed), strict=True):
        if figure is not None and (figure < 0 or row.is_percent(role)):
            raise InputError(fault("surveys.not_money", given=row.text(role)).at(column=role))
    if fixed and (cost is None or fixed > cost):
        raise InputError(fault("surveys.fixed_above_cost").at(column="fixed_cost"))
    return cost, fixed or 0.0


# The usual candidates, for a user who names none.


def usual_candidates(study: Study, run: StoredRun, notes: list[Notice]) -> list[Candidate]:
    """The model's measures and groups at a usual size, soon after the last target."""
    measures = measures_of(study.model)
    pairs = [(name, group) for name, measure in measures.items() for group in measure.groups]
    candidates: list[Candidate] = []
    remarks: list[tuple[Target, Notice]] = []
    passed_over: list[str] = []
    for name, group in pairs if len(pairs) <= _MOST_USUAL else _drawn_or_fitted(pairs, study, run):
        of_design: list[Notice] = []
        if design := _usual_design(study, name, measures[name], group, of_design):
            candidates.append(Candidate(design))
            remarks += [(design, remark) for remark in of_design]
        else:
            passed_over.append(name)
        if len(candidates) == _MOST_USUAL:
            break
    if not candidates:
        raise InputError(fault("surveys.none_usual"))
    notes.append(note("surveys.assumed", size=_USUAL_SIZE))
    if len(pairs) > _MOST_USUAL:
        notes.append(note("surveys.only_some", count=len(pairs)))
    if passed_over:
        notes.append(note("surveys.passed_over", measures=list(dict.fromkeys(passed_over))))
    notes += remarks_as_notes(remarks, "candidates")
    return candidates


def _drawn_or_fitted(pairs: list[tuple[str, str]], study: Study, run: StoredRun) -> list[tuple[str, str]]:
    """Of these measures and groups, those that the run draws or was fitted to, or failing any, all of them."""
    drawn = [
        (str(trajectory.name), str(group))
        for trajectory in results_in(run.draws, "trajectories")
        for group in trajectory[trajectory.dims[2]].values
    ]
    fitted = [(target.query.measure, target.query.group) for target in reversed(study.targets)]
    known = set(pairs)
    return [pair for pair in dict.fromkeys([*drawn, *study.model.surveyed_inputs, *fitted]) if pair in known] or pairs


def _usual_design(study: Study, name: str, measure: Measure, group: str, remarks: list[Notice]) -> Target | None:
    """A survey of the usual size. None if the model allows no date, or if it is a number with no error to go by."""
    model = study.model
    kind = measure.kind
    query = Query(name, group)
    like = _latest_like(query, study)
    if model.period and measure.dated and (name, group) not in model.surveyed_inputs:
        # A number of events means little without its span, so it keeps that of the last one.
        span = (like.query.end or 0) - (like.query.start or 0) if like and kind == "count" else 0
        dated = (Query(name, group, float(end - span), float(end)) for end in _usual_ends(study, model.period, span))
        query = next((each for each in dated if not model.objection(each)), None)
        if query is None:
            return None
    size = {"proportion": _USUAL_SIZE, "rate": _USUAL_SIZE * _IN_A_YEAR.get(model.time_unit, 1)}.get(kind)
    form = "binomial" if kind == "proportion" else "poisson"
    design = Target(query, kind, form, None, None, None, size=size, survey="new")
    design = _with_errors_of_its_kind(design, study, remarks)
    return None if size is None and design.form == "poisson" and not like else design


def _usual_ends(study: Study, period: tuple[float, float], span: float) -> tuple[float, float]:
    """When a survey might end, in order of preference: soon after the last target, or else with it."""
    first, last = period
    latest = max((target.query.end for target in study.targets if target.query.end is not None), default=first)
    soon = floor(latest) + 1 if study.model.time_unit == "year" else latest + max(round((last - first) / 20), 1)
    return min(max(soon, latest + span), last), latest


# The errors of a design that states none.


def _with_errors_of_its_kind(design: Target, study: Study, remarks: list[Notice]) -> Target:
    """The design with the model's usual errors beyond sampling, or else with those of the latest such survey."""
    like = _latest_like(design.query, study)
    usual = study.model.usual_errors(design.query)
    if design.size is None and not design.se:
        design = _sampled_like(design, like, study.model)
    if usual:
        errors = {"extra_sd": usual.extra_sd, "shared_sd": usual.shared_sd}
        if usual.probit_sd and design.kind == "proportion":
            design = design if design.size else replace(design, form="probit")
            errors |= {"extra_sd": 0.0, "sd": usual.probit_sd}
    elif like:
        errors = {"extra_sd": like.extra_sd, "shared_sd": like.shared_sd}
        if design.form in ("binomial", "poisson"):
            errors["dispersion"] = like.dispersion
        elif like.form == design.form:
            errors["sd"] = like.sd
    else:
        return design
    for field, cell in list(errors.items()):
        if isinstance(cell, str) and not {*names_in_cell(cell)} <= {*study.priors.names}:
            del errors[field]
            remarks.append(note("surveys.usual_error_missing", parameter=cell, field=field))
    return replace(design, **errors)


def _sampled_like(design: Target, like: Target | None, model: Model) -> Target:
    """A number, which has no sample size: as exact as the last, or as the model says, or else a count of events."""
    if like is None:
        usual = model.usual_errors(design.query)
        return replace(design, form="lognormal", sd=usual.bare_sd) if usual and usual.bare_sd else design
    if like.form in ERROR_FORMS:
        return replace(design, form=like.form, se=like.se, sd=like.sd)
    if like.form == "interval" and (like.estimate or like.kind == "real"):
        low, high = like.bounds
        width_in_sds = 2 * ndtri((1 + like.level) / 2)
        if like.kind == "real":
            return replace(design, form="normal", se=float((high - low) / width_in_sds))
        if low > 0:
            return replace(design, form="lognormal", sd=float(np.log(high / low) / width_in_sds))
        return replace(design, form="normal", se=float(high / width_in_sds))
    return design


def _latest_like(query: Query, study: Study) -> Target | None:
    """The latest fitted survey of the measure: in the same group, if there is one."""

    def nearness(target: Target) -> tuple[bool, float]:
        return target.query.group == query.group, target.query.end or 0

    surveys = [target for target in study.targets if target.is_fitted and not target.is_limit]
    alike = [target for target in reversed(surveys) if target.query.measure == query.measure]
    return max(alike, key=nearness, default=None)
