"""The run of a scenario: its parent's fit, with other results."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...core.errors import InputError
from ...core.notices import Notice, as_notice, fault, note
from ...diagnostics.comparing.changes import paired_changes
from ...diagnostics.comparing.table_changes import rows_changed
from ...diagnostics.pages.run_page.advice import advice_in_words
from ...diagnostics.pages.run_page.view import RunView
from ...diagnostics.sampling.convergence import Verdict
from ...diagnostics.stored.meanings import meanings
from ...diagnostics.stored.stored_run import StoredRun
from ...diagnostics.stored.summary import mean_and_sd, outcomes_table
from ...models.what_ifs import Workings
from ..inference.change import Change
from ..inference.sample import ChainDraws, MethodResult
from ..inference.solver import OUTCOME_CHECKS, OUTCOMES_INACCURATE, Nodes, check_outcomes
from ..runtime.folders import Destination
from ..runtime.progress import Progress
from ..studies.loading import load_study
from ..studies.study import Study
from .finishing import checked_results, finish_run
from .netcdf import nodes_of
from .recording import declarations, mark_verdict, parameter_nodes, parameter_summary, parameters_node, versions
from .reference import carried_over
from .reopening import (
    at_step_of_outcomes,
    check_still_fits,
    has_same_code,
    lineage,
    refit_command,
    spread_evenly,
    values_of,
)
from .results import beside_other_results, hand_back_workings, kind_of, result_nodes
from .run import Run, format_needed

# These tell of the parent's own results, or of how it came from an earlier run.
_NOT_INHERITED = ("update", "allocation", "file_hashes", "prior_parents", "prior_correlations", *OUTCOME_CHECKS)
_FAILURES_OF_OUTCOMES = (OUTCOMES_INACCURATE, "run.outcomes_inaccurate_of_old")


def stored_sample(parent: Run, values: np.ndarray) -> MethodResult:
    """These draws with the parent's verdict on them. Its verdict on its outcomes is left to be given anew."""
    free = parent.parameters.loc[parent.parameters["distribution"] != "fixed"].set_index("name")
    failures = [failure for failure in parent.record.failures if failure.code not in _FAILURES_OF_OUTCOMES]
    verdict = Verdict(free.loc[:, ["rhat", "ess_bulk", "ess_tail"]], failures)
    chains = ChainDraws(values, np.asarray(parent.draws["fitted"]["value"]))
    return MethodResult(parent.record.method, chains, verdict, {})


def changed_study(parent: Run, old: Study, **changes: Any) -> Change:
    """The change that these arguments of `load_study` make. Raises InputError if it could alter the fit."""
    asked = as_asked(changes)
    change = Change(old, load_study(old, **changes) if asked else old)
    if objections := [fault("scenario.objection", objection=each) for each in change.objections()]:
        asked.pop("services", None)  # A fit has no cuts.
        raise InputError(*objections, fault("scenario.needs_refit", refit=refit_command(parent, **asked)))
    return change


def as_asked(changes: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that were given, as a command would repeat them."""
    asked: dict[str, Any] = {}
    for name, given in changes.items():
        if isinstance(given, pd.DataFrame):
            asked[name] = "FILE"
        elif isinstance(given, Mapping) and given:
            asked[name] = {key: np.ravel(each).tolist() if np.ndim(each) else each for key, each in given.items()}
        elif given:
            asked[name] = given
    return asked


def carried_sample(parent: Run, change: Change) -> tuple[MethodResult, np.random.Generator]:
    """The parent's draws as the changed study takes them, and the generator from which its other draws follow."""
    values = values_of(parent, change.old)
    notes = check_still_fits(parent, change.old, values)
    carried, rng = carried_values(parent, change, values)
    return replace(stored_sample(parent, carried), notes=notes), rng


def carried_values(parent: Run, change: Change, values: np.ndarray) -> tuple[np.ndarray, np.random.Generator]:
    """As `carried_sample`, for the parent's `values` alone, and with no check of them."""
    rng = np.random.default_rng(parent.record.seed).spawn(1)[0]
    return change.carried(values, rng), rng


def finish_scenario(
    parent: Run,
    change: Change,
    sample: MethodResult,
    rng: np.random.Generator,
    destination: Destination,
    progress: Progress,
    command: str,
    annotate: Callable[[StoredRun], StoredRun] = lambda run: run,
) -> Run:
    """Work out the changed study's results, and store the run. `annotate` may add to it before its report is drawn."""

    def assemble(_: Study, sample: MethodResult, results: Nodes) -> StoredRun:
        run = assemble_scenario(parent, change, sample, results, command, rng)
        return annotate(carried_over(parent, change, run))

    return finish_run(
        change.new,
        sample,
        destination,
        progress,
        work_out=lambda _, sample: scenario_results(parent, change, sample),
        assemble=assemble,
        has_new_draws=False,
    )


def scenario_results(parent: Run, change: Change, sample: MethodResult) -> tuple[Nodes, MethodResult]:
    """The changed study's results, and the sample with the solver's verdict. What cannot have changed is kept."""
    record = parent.record
    study = at_step_of_outcomes(parent, change.new)
    has_served = record.solver_step_outcomes is not None
    were_sound = not any(failure.code in _FAILURES_OF_OUTCOMES for failure in record.failures)
    if not (change.is_what_if and were_sound and has_same_code(parent)):
        return checked_results(study, sample, has_served)
    hand_back_workings(study.model, parent.draws)
    what_ifs, sample = check_outcomes(study, sample, partial(result_nodes, only_what_ifs=True), has_served)
    if has_served:
        worst = max(sample.details["solver_error_outcomes"], record.solver_error_outcomes or 0.0)
        sample = sample.with_details(solver_error_outcomes=worst)
    return beside_other_results(what_ifs, _nodes(parent, of_results=True)), sample


def _nodes(run: StoredRun, of_results: bool) -> dict[str, xr.Dataset]:
    return {path: node for path, node in nodes_of(run.draws).items() if (kind_of(path) is not None) == of_results}


def _differing(stored: Nodes, now: Nodes, is_few: bool = False) -> list[str]:
    """The names of the stored results that are not among those of today. With `is_few`, today's are of a few draws."""

    def differs(before: xr.DataArray, after: xr.DataArray | None) -> bool:
        if is_few and "draw" not in before.dims:
            return False
        values = spread_evenly(before.values) if is_few else before.values
        if after is None or after.shape != values.shape:
            return True
        rounding = 1e-9 * np.abs(values[np.isfinite(values)]).mean() if np.isfinite(values).any() else 0
        return not np.allclose(after.values, values, 1e-6, rounding, equal_nan=True)

    return [
        path.partition("/")[2]
        for path, node in stored.items()
        if kind_of(path) is not Workings
        and any(differs(array, now[path].get(name) if path in now else None) for name, array in node.data_vars.items())
    ]


def _as_of_today(parent: Run, old: Study, stored: Nodes) -> Nodes:
    """The parent's `stored` results by today's code, so that no correction passes for an effect of the scenario."""
    if has_same_code(parent):
        return stored
    values = values_of(parent, old)
    study = at_step_of_outcomes(parent, old)
    few = spread_evenly(values)
    is_checked = old.model.step is None or parent.record.solver_step_outcomes is not None
    found = result_nodes(study, few) if is_checked else checked_results(study, stored_sample(parent, few))[0]
    if not _differing(stored, found, is_few=True):
        return stored
    return checked_results(study, stored_sample(parent, values))[0]


def _with_results(run: StoredRun, fit: Nodes, results: Nodes) -> StoredRun:
    draws = xr.DataTree.from_dict({**fit, **results})
    return StoredRun(draws, run.parameters, run.targets, outcomes_table(draws), run.info)


def assemble_scenario(
    parent: Run, change: Change, sample: MethodResult, results: Nodes, command: str, rng: np.random.Generator
) -> StoredRun:
    """The parent run with these results in place of its own, and a record of what changed."""
    old = change.old
    new = change.new
    stored = _nodes(parent, of_results=True)
    today = results if change.is_empty else _as_of_today(parent, old, stored)
    corrected = [] if today is stored else _differing(stored, today)

    fit = _nodes(parent, of_results=False)
    fit.pop("constant_data", None)
    fit |= parameter_nodes(new.priors, sample.chains.values, change.carried(values_of(parent, old, "prior"), rng))
    if "uncut_posterior" in fit:
        uncut = change.carried(values_of(parent, old, "uncut_posterior"), rng)
        fit["uncut_posterior"] = parameters_node(new.priors, uncut)
    run = _with_results(parent, fit, results)
    before = _with_results(parent, fit, today) if corrected and not change.is_empty else parent
    mark_verdict(run.draws, sample.verdict.failures)

    story = {
        "inputs": list(_changed_inputs(parent, run, change)),
        "corrected": corrected,
        "advice_before": [] if change.is_empty else list(advice_in_words(RunView(before))),
        "changes": paired_changes(before, run),
    }
    is_same = change.is_empty and not corrected and results.keys() == stored.keys()
    dropped = _NOT_INHERITED if is_same else (*_NOT_INHERITED, "refits")
    notes = [*parent.record.notes, *new.notices, *sample.notes]
    record = parent.record.changed(
        without=dropped,
        format_version=format_needed(run.draws),
        **declarations(new),
        converged=not sample.verdict.failures,
        failures=list(sample.verdict.failures),
        **sample.details,
        # By sentence, since an older release stored its notes with no codes.
        notes=list({str(each): each for each in notes}.values()),
        command=command,
        parent=lineage(parent),
        scenario=story,
        **versions(),
    )
    mean, sd = mean_and_sd(sample.chains.predicted)
    table = sample.verdict.table.loc[sample.verdict.table.index.isin([prior.name for prior in new.priors.free])]
    parameters = parameter_summary(new.priors, replace(sample, verdict=replace(sample.verdict, table=table)))
    targets = parent.targets.assign(fit_mean=mean, fit_sd=sd)
    return replace(run, parameters=parameters, targets=targets, info=record.to_json())


def _changed_inputs(parent: Run, run: StoredRun, change: Change) -> Iterator[Mapping[str, Any]]:
    """Each input that changed, with its `kind`, its `name`, and what it was `before` and is `after`."""
    old = change.old
    new = change.new
    for name in change.options:
        before, after = (_option_value(study.model.chosen[name]) for study in (old, new))
        yield {"kind": "option", "name": name, "before": before, "after": after}
    rows = {row["name"]: row for row in parent.parameters.to_dict("records")}
    for name in change.parameters:
        prior = new.priors[name]
        after = note("scenario.exactly", value=prior.estimate) if prior.is_fixed else note("scenario.from_prior")
        yield {"kind": "parameter", "name": name, "before": _parameter_value(rows.get(name)), "after": after}
    for name in change.tables:
        first, second = (study.model_files.get(name, b"") for study in (old, new))
        before = note("scenario.rows", rows=rows_changed(first, second, meanings(parent)), are_added=False)
        after = note("scenario.rows", rows=rows_changed(second, first, meanings(run)), are_added=True)
        yield {"kind": "table", "name": name, "before": before, "after": after}


def _option_value(value: str | bool | float) -> Notice:
    if isinstance(value, float):
        return note("scenario.exactly", value=value)
    return as_notice(value if isinstance(value, str) else str(value).lower(), "note")


def _parameter_value(row: Mapping[Any, Any] | None) -> Notice:
    if row is None:
        return note("scenario.not_used")
    if row["distribution"] == "fixed":
        return note("scenario.exactly", value=row["median"])
    return note("scenario.fitted", median=row["median"], low=row["low"], high=row["high"])
