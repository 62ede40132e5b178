"""`update`: adds new data to a run, by reweighting its draws where that is sound, and by fitting again where not."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import Faults, InputError
from ...core.notices import fault, note, warning
from ...diagnostics.comparing.changes import changes_between, newly_missed, surprise_notice
from ...diagnostics.stored.posterior import Posterior
from ...diagnostics.stored.record import NewTarget
from ...diagnostics.stored.stored_run import StoredRun
from ...diagnostics.stored.summary import median_and_interval
from ..inference.job import Checkpoints, Job
from ..inference.methods import method_for
from ..inference.sample import ChainDraws, MethodResult
from ..inference.sampling import find_optima, sample_posterior
from ..inference.solver import OUTCOME_CHECKS, Nodes
from ..inference.updating import RefitNeeded, carry_over, stored_values, surprise
from ..runs.finishing import checked_results, finish_run
from ..runs.recording import assemble_run
from ..runs.reopening import check_apart, check_same_parameters, has_same_code, lineage, study_of
from ..runs.results import results_at
from ..runs.run import Run, open_run, run_destination
from ..runtime.cores import one_blas_thread
from ..runtime.progress import Progress, ProgressArgument
from ..studies.double_counting import missing_from, older_than
from ..studies.loading import as_sources, load_study
from ..studies.settings import Method
from ..studies.study import Study
from ..studies.user_model import model_faults
from ..surveillance import Selection
from ..tables import Source
from .common import random_source, try_on_prior

# In log units, so a weight is off by a hundredth at most.
_EXTRA_SLACK = 0.01


@model_faults()
@one_blas_thread()
def update(
    run: str | Path | Run,
    out: str | Path,
    *,
    data: Source | Sequence[Source],
    select: Selection | None = None,
    replace_older: bool = False,
    refit: bool = False,
    seed: int = 1,
    force: bool = False,
    progress: ProgressArgument = False,
) -> Run:
    """Store the run that a joint fit to an earlier run's data and to new data would give.

    The stored draws are reweighted where that is reliable, and the study is fitted again where it is not. If the run
    has a model file of its own, this executes it.

    Args:
        run: The run to start from, or its folder. It is not changed.
        out: The folder to write the run to.
        data: Files or DataFrames of further targets, as published or in the form of `targets.csv`.
        select: Which of their rows to read, where they hold several places, groups or years.
        replace_older: Drop earlier years' figures for each measure and group that the new data cover.
        refit: Fit again without trying to reweight.
        seed: The same seed gives the same draws, on any number of cores.
        force: Replace a run that is in `out` already.
        progress: True shows progress in the terminal. An `Observer` is told of it, and can cancel.

    Returns:
        The new run. Its `record.update` says how surprising the data were, and what they changed.

    Raises:
        InputError: With every fault that was found in the input.

    Examples:
        >>> import pandas as pd
        >>> survey = pd.DataFrame([dict(measure="incidence", group="women", year=2024, estimate=2, low=1, high=4)])
        >>> survey["unit"] = "per 100 person-years"
        >>> updated = calibrate.update("run", "updated", data=survey)
        >>> [each.target for each in updated.record.update.new_targets]
        ['incidence women 2024']
    """
    with Progress(progress) as watch:
        with watch.phase("read"):
            rng, destination, parent = Faults().all_of(
                lambda: random_source(seed), lambda: run_destination(out, force), lambda: open_run(run)
            )
            check_apart(parent, destination, "update")
            if not as_sources(data):
                raise InputError(fault("update.no_data"))
            old = study_of(parent, "update", watch)
            check_same_parameters(parent, old)
            new = load_study(old, data=data, select=select)
            if replace_older:
                new = _without_older(new)
        prior = try_on_prior(new, rng, watch)
        with watch.phase("sample", note("update.predicting")):
            stored = ChainDraws.of(new, stored_values(parent, old, new, rng))
            new_targets = _new_targets(old, new, stored, rng)
        job = Job(rng, watch, Checkpoints.beside(destination.path, watch))
        solvable, found = find_optima(new, prior, job)
        positions = None
        try:
            if refit or prior.failures(new):
                raise RefitNeeded(note("update.refit_asked") if refit else note("update.beyond_prior"))
            with watch.phase("sample"):
                _check_same_extra(parent, new, stored.values)
                carried = carry_over(parent, old, new, stored, found, rng)
            sample = carried.sample
            positions = carried.positions
            story = {"method": carried.how, "reason": carried.reason, "new_targets": new_targets}
        except RefitNeeded as need:
            for notice in (
                *map(surprise_notice, new_targets),
                note("update.fitting_again", reason=need.reason),
            ):
                watch.say(notice, new.glossary)
            new, sample = sample_posterior(solvable, prior, _method_of(parent, new), job, found)
            story = {"method": "refitted", "reason": need.reason, "new_targets": new_targets}

        def assemble(study: Study, sample: MethodResult, results: Nodes) -> StoredRun:
            joint = assemble_run(study, sample, results, prior=prior, seed=seed, rng=rng)
            return _with_history(joint, parent, story, study, stored)

        work_out = partial(_results, parent, positions)
        updated = finish_run(new, sample, destination, watch, work_out=work_out, assemble=assemble)
        job.checkpoints.discard()
        return updated


def _without_older(new: Study) -> Study:
    older = older_than(new.added, new.targets)
    notices = [*new.notices, *(note("update.older_replaced", target=target.name) for target in older)]
    shorter = load_study(replace(new, targets=missing_from(new.targets, older), notices=notices))
    return replace(shorter, added=new.added)


def _new_targets(old: Study, new: Study, stored: ChainDraws, rng: np.random.Generator) -> list[NewTarget]:
    """Each new figure, beside what the stored draws predict for it."""
    found = []
    for target in missing_from(new.added, old.targets):
        query = target.query
        if name := new.model.surveyed_inputs.get((query.measure, query.group)):
            label = target.name
            predicted = stored.values[..., new.priors.names.index(name)]
        elif target in new.targets:
            row = new.targets.index(target)
            label = new.labels[row]
            predicted = stored.predicted[..., row]
        else:
            continue  # A later file revised it.
        figures = surprise(new, target, label, stored.values, predicted, rng)
        found.append(NewTarget(**figures, measure=query.measure, group=query.group, year=target.dates or target.year))
    return found


def _check_same_extra(parent: Run, new: Study, values: np.ndarray) -> None:
    """Raise RefitNeeded unless the model's own terms are still those that the run stored."""
    stored = Posterior(parent).extra_terms.sum(axis=1)
    if not np.allclose(new.extra_log_likelihood(values).ravel(), stored, rtol=0, atol=_EXTRA_SLACK):
        raise RefitNeeded(note("likelihood.changed"))


def _method_of(parent: Run, study: Study) -> Method:
    """The method for a new fit. New data may suit another, so one that was asked for by name is not held to."""
    if parent.record.method_asked in ("auto", "smc") or not study.has_gradients:
        return "auto"
    return method_for(study)


def _results(
    parent: Run, positions: np.ndarray | None, study: Study, sample: MethodResult
) -> tuple[Nodes, MethodResult]:
    """The parent's results at the `positions` of the draws that were kept, if the same code would give them again."""
    results = results_at(parent.draws, positions) if positions is not None and has_same_code(parent) else None
    if results is None:
        return checked_results(study, sample)
    return results, sample.with_details(**parent.record.model_dump(include=set(OUTCOME_CHECKS), exclude_unset=True))


def _with_history(run: StoredRun, parent: Run, story: dict[str, Any], new: Study, stored: ChainDraws) -> StoredRun:
    """The run, with a record of its parent and of what the new data changed."""
    foreseen = dict(zip((target.name for target in new.targets), median_and_interval(stored.predicted).T, strict=True))
    conflicts = [surprise_notice(each) for each in story["new_targets"] if each.verdict == "in conflict"]
    story = story | {
        "conflicts": conflicts + newly_missed(parent, run),
        "changes": changes_between(parent, run, foreseen),
    }
    # The parent's stored tables are clean, so what was guessed in reading its files is not found again.
    of_old_files = [each for each in parent.record.notes if each.severity != "note" and each.file]
    notes = [*(each for each in of_old_files if each not in run.record.notes), *run.record.notes]
    if not parent.converged:
        notes.append(warning("update.parent_failed"))
    return replace(run, info=run.record.changed(parent=lineage(parent), update=story, notes=notes).to_json())
