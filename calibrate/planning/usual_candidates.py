"""The surveys to weigh when the user names none: the model's measures and groups, at a usual size."""

from math import floor

from ...core.errors import InputError
from ...core.words import listed
from ...diagnostics.stored.stored_run import StoredRun
from ...diagnostics.stored.summary import results_in
from ...models import Measure, Query
from ..studies.study import Study
from ..studies.target import Target
from ..studies.target_rows.notes import remarks_as_notes
from ..studies.target_table import measures_of
from .candidate import Candidate, latest_like, with_errors_of_its_kind

_MOST = 30
_USUAL_SIZE = 1000
_IN_A_YEAR = {"day": 365, "week": 52, "month": 12}


def usual_candidates(study: Study, run: StoredRun, notes: list[str]) -> list[Candidate]:
    """If there are too many, those that the run draws or was fitted to. A number needs an error to go by."""
    model, measures = study.model, measures_of(study.model)
    pairs = [(name, group) for name, measure in measures.items() for group in measure.groups]
    if (count := len(pairs)) > _MOST:
        drawn = [
            (str(each.name), str(group))
            for each in results_in(run.draws, "trajectories")
            for group in each[each.dims[2]].values
        ]
        fitted = [(target.query.measure, target.query.group) for target in reversed(study.targets)]
        known = set(pairs)
        pairs = [pair for pair in dict.fromkeys([*drawn, *model.surveyed_inputs, *fitted]) if pair in known] or pairs
    candidates, remarks, passed_over = list[Candidate](), list[tuple[Target, str]](), list[str]()
    for name, group in pairs:
        of_row: list[str] = []
        if design := _design(study, name, measures[name], group, of_row):
            candidates.append(Candidate(design))
            remarks += [(design, remark) for remark in of_row]
        else:
            passed_over.append(name)
        if len(candidates) == _MOST:
            break
    if not candidates:
        raise InputError("none of the model's measures has a usual size and date. Give some with --candidates.")
    notes.append(
        f"These surveys are assumed: {_USUAL_SIZE:,} people or person-years, sampled at random, soon after the last "
        "target. For your own dates, sizes, design effects and costs, give --candidates."
    )
    if count > _MOST:
        notes.append(f"Of the model's {count:,} measures and groups, those that it draws or was fitted to come first.")
    if passed_over:
        notes.append(
            f"Left out, for want of an error or a date to go by: {listed(list(dict.fromkeys(passed_over)), 8)}."
        )
    notes += remarks_as_notes(remarks, "candidates")
    return candidates


def _design(study: Study, name: str, measure: Measure, group: str, remarks: list[str]) -> Target | None:
    model, kind = study.model, measure.kind
    size = {"proportion": _USUAL_SIZE, "rate": _USUAL_SIZE * _IN_A_YEAR.get(model.time_unit, 1)}.get(kind)
    form, query = "binomial" if kind == "proportion" else "poisson", Query(name, group)
    like = latest_like(Target(query, kind, form, None, None, None), study)
    if model.period and measure.dated and (name, group) not in model.surveyed_inputs:
        first, last = model.period
        latest = max((target.query.end for target in study.targets if target.query.end is not None), default=first)
        soon = floor(latest) + 1 if model.time_unit == "year" else latest + max(round((last - first) / 20), 1)
        # A number of events means little without its span, so it keeps that of the last one.
        span = (like.query.end or 0) - (like.query.start or 0) if like and kind == "count" else 0
        ends = min(max(soon, latest + span), last), latest
        options = (Query(name, group, float(end - span), float(end)) for end in ends)
        if not (query := next((each for each in options if not model.objection(each)), None)):
            return None
    design = Target(query, kind, form, None, None, None, size=size, survey="new")
    design = with_errors_of_its_kind(design, study, remarks)
    return None if size is None and design.form == "poisson" and not like else design
