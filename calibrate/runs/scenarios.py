"""The record of a scenario: its parent's fit, with other results."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from ...core.words import listed, number
from ...diagnostics.comparing.changes import paired_changes
from ...diagnostics.pages.run_page.choices import advice_in_words
from ...diagnostics.pages.run_page.subject import Subject
from ...diagnostics.sampling.convergence import Verdict
from ...diagnostics.stored.stored_run import StoredRun
from ...diagnostics.stored.summary import mean_and_sd, outcomes_table
from ..inference.sample import ChainDraws, MethodResult
from ..inference.updating.unfitted import Change
from ..studies.study import Study
from .checked_results import INACCURATE, OUTCOME_CHECKS, Nodes, checked_results
from .recording import mark_verdict, parameter_nodes, versions
from .reopening import at_step_of_outcomes, has_same_code, lineage, spread_evenly, values_of
from .run import Run, format_needed
from .stored_parameters import dependence, parameter_summary, parameters_node
from .stored_results import is_result, result_nodes

# These tell of the parent's own results, or of how it came from an earlier run.
_NOT_INHERITED = ("update", "file_hashes", "prior_parents", "prior_correlations", *OUTCOME_CHECKS)


def stored_sample(parent: Run, values: np.ndarray) -> MethodResult:
    """The parent's verdict on its draws. That on its outcomes is left to be given anew."""
    free = parent.parameters.loc[parent.parameters["distribution"] != "fixed"].set_index("name")
    failures = [failure for failure in parent.info["failures"] if not failure.startswith(INACCURATE)]
    verdict = Verdict(free.loc[:, ["rhat", "ess_bulk", "ess_tail"]], failures)
    return MethodResult(
        parent.info["method"], ChainDraws(values, np.asarray(parent.draws["fitted"]["value"])), verdict, {}
    )


def _nodes(run: StoredRun, of_results: bool) -> dict[str, xr.Dataset]:
    nodes = {node.path.lstrip("/"): node for node in run.draws.subtree if node.data_vars}
    return {path: node.to_dataset(inherit=False) for path, node in nodes.items() if is_result(path) == of_results}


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
        if any(differs(array, now[path].get(name) if path in now else None) for name, array in node.data_vars.items())
    ]


def _as_of_today(parent: Run, old: Study, values: np.ndarray) -> Nodes:
    """The parent's results by today's code, so that no correction passes for an effect of the scenario."""
    stored, study = _nodes(parent, of_results=True), at_step_of_outcomes(parent, old)
    if has_same_code(parent):
        return stored
    few = spread_evenly(values)
    is_checked = old.model.step is None or "solver_step_outcomes" in parent.info
    found = result_nodes(study, few) if is_checked else checked_results(study, stored_sample(parent, few))[0]
    if not _differing(stored, found, is_few=True):
        return stored
    return checked_results(study, stored_sample(parent, values))[0]


def _with_results(run: StoredRun, fit: Nodes, results: Nodes) -> StoredRun:
    draws = xr.DataTree.from_dict({**fit, **results})
    return StoredRun(draws, run.parameters, run.targets, outcomes_table(draws), run.info)


def scenario_record(
    parent: Run, change: Change, sample: MethodResult, results: Nodes, command: str, rng: np.random.Generator
) -> StoredRun:
    old, new, stored = change.old, change.new, _nodes(parent, of_results=True)
    today = results if change.is_empty else _as_of_today(parent, old, values_of(parent, old))
    corrected = _differing(stored, today)

    fit = _nodes(parent, of_results=False)
    fit.pop("constant_data", None)
    fit |= parameter_nodes(new.priors, sample.chains.values, change.carried(values_of(parent, old, "prior"), rng))
    if "uncut_posterior" in fit:
        uncut = change.carried(values_of(parent, old, "uncut_posterior"), rng)
        fit["uncut_posterior"] = parameters_node(new.priors, uncut)
    record = _with_results(parent, fit, results)
    before = _with_results(parent, fit, today) if corrected and not change.is_empty else parent
    mark_verdict(record.draws, sample.verdict.failures)

    story = {
        "inputs": list(_changed_inputs(parent, change)),
        "corrected": corrected,
        "advice_before": [] if change.is_empty else list(advice_in_words(Subject(before))),
        "changes": paired_changes(before, record),
    }
    is_same = change.is_empty and not corrected and results.keys() == stored.keys()
    dropped = _NOT_INHERITED if is_same else (*_NOT_INHERITED, "refits")
    info = {key: value for key, value in parent.info.items() if key not in dropped} | {
        "format_version": format_needed(record.draws),
        "question": new.model.question,
        "labels": dict(new.model.labels),
        "options": new.model.chosen,
        **dependence(new.priors),
        "converged": not sample.verdict.failures,
        "failures": list(sample.verdict.failures),
        **sample.details,
        "notes": list(dict.fromkeys([*parent.info.get("notes", []), *new.notes, *sample.notes])),
        "command": command,
        "parent": lineage(parent),
        "scenario": story,
        **versions(),
    }
    mean, sd = mean_and_sd(sample.chains.predicted)
    table = sample.verdict.table.loc[sample.verdict.table.index.isin([prior.name for prior in new.priors.free])]
    parameters = parameter_summary(new.priors, replace(sample, verdict=replace(sample.verdict, table=table)))
    return replace(record, parameters=parameters, targets=parent.targets.assign(fit_mean=mean, fit_sd=sd), info=info)


def _changed_inputs(parent: Run, change: Change) -> Iterator[Mapping[str, Any]]:
    """Each with its `kind`, its `name`, and in words what it was `before` and is `after`."""
    old, new = change.old, change.new

    def as_words(value: Any) -> str:
        return (
            number(value, 12) if isinstance(value, float) else str(value).lower() if value in (True, False) else value
        )

    for name in change.options:
        before, after = (as_words(study.model.chosen[name]) for study in (old, new))
        yield {"kind": "option", "name": name, "before": before, "after": after}
    rows = {row["name"]: row for row in parent.parameters.to_dict("records")}
    for name in change.parameters:
        row, prior = rows.get(name), new.priors[name]
        before = "not used" if row is None else number(row["median"], 12 if row["distribution"] == "fixed" else 3)
        if row is not None and row["distribution"] != "fixed":
            before += f" ({number(row['low'])} to {number(row['high'])})"
        after = number(prior.estimate, 12) if prior.is_fixed else "drawn from its prior"
        yield {"kind": "parameter", "name": name, "before": before, "after": after}
    for name in change.tables:
        first, second = (each.model_files.get(name, b"").decode("utf-8-sig").splitlines()[1:] for each in (old, new))
        gone, come = (
            [row.strip(",") for row in one if row not in other] for one, other in ((first, second), (second, first))
        )
        before, after = (listed([f"[{row.replace(',', ', ')}]" for row in each], 12) for each in (gone, come))
        yield {"kind": "table", "name": name, "before": before or "no row removed", "after": after or "no row added"}
