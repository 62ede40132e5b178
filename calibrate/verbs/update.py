"""`update`: adds new data to a run, by reweighting its draws where that is sound, and by fitting again where not."""

from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from ...core.errors import Faults, InputError
from ...diagnostics.comparing.changes import changes_between, newly_missed
from ...diagnostics.comparing.news import surprise_in_words
from ...diagnostics.stored.stored_run import StoredRun
from ...diagnostics.stored.summary import median_and_interval
from ..inference.checkpoints import Checkpoints
from ..inference.job import Job
from ..inference.prior_draws import draw_prior
from ..inference.sample import ChainDraws
from ..inference.sampling import sample_posterior, searched
from ..inference.updating.reweighting import RefitNeeded, carry_over, stored_values
from ..inference.updating.surprise import surprise
from ..runs.checked_results import OUTCOME_CHECKS, checked_results
from ..runs.recording import make_record
from ..runs.rehearsal import rehearse
from ..runs.reopening import check_apart, lineage, study_of
from ..runs.rescue import draws_kept
from ..runs.run import Run, open_run, run_destination
from ..runs.saving import save_run
from ..runs.stored_results import results_at
from ..runtime.cores import one_blas_thread
from ..runtime.progress import Progress
from ..studies.loading import as_sources, load_study
from ..studies.revisions import missing_from, older_than
from ..studies.settings import Method
from ..studies.study import Study
from ..studies.user_model import model_faults
from ..surveillance import Selection
from ..tables import Source
from .common import first_step, random_source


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
    progress: bool = False,
) -> Run:
    """Write to `out` the run that a joint fit to the old and new data would give. The old run is not touched.

    `replace_older` drops earlier years' figures for each measure and group that the new data cover; `refit` skips
    reweighting. `Run.info["update"]` says how surprising the data were and what changed. If the run has a model file,
    this executes it.
    """
    clock = Progress(progress)
    with clock.phase("read"):
        rng, destination, parent = Faults().all_of(
            lambda: random_source(seed), lambda: run_destination(out, force), lambda: open_run(run)
        )
        check_apart(parent, destination, "being updated")
        if not as_sources(data):
            raise InputError("there is nothing to update with. Give a file with --data.")
        old = study_of(parent, "Updating", clock)
        new = load_study(old, data=data, select=select)
        new = _without_older(new) if replace_older else new
    with clock.phase("prior", first_step(new)):
        prior = draw_prior(new, rng, clock)
        rehearse(new, prior)
    with clock.phase("sample", "Holding the new data against the stored draws"):
        stored = ChainDraws.of(new, stored_values(parent, old, new, rng))
        surprises = _surprises(old, new, stored, rng)
    results, job = None, Job(rng, clock, Checkpoints.beside(destination.path, clock))
    solvable, found = searched(new, prior, job)
    try:
        if refit or prior.failures(new):
            raise RefitNeeded("A new fit was asked for." if refit else "A target lies beyond the prior's reach.")
        with clock.phase("sample"):
            carried = carry_over(parent, old, new, stored, found, rng)
        sample, how, reason = carried.sample, carried.how, carried.reason
        if parent.info["versions"]["prepcal"] == version("prepcal"):
            results = results_at(parent.draws, carried.positions)
    except RefitNeeded as need:
        how, reason = "refitted", str(need)
        for sentence in (*map(surprise_in_words, surprises), f"{reason} Fitting again."):
            clock.say(new.words.reworded(sentence))
        new, sample = sample_posterior(solvable, prior, _method_of(parent, new), job, found)
    with draws_kept(new, sample, destination):
        with clock.phase("outcomes", "Working out the outcomes"):
            if results is None:
                results, sample = checked_results(new, sample)
            else:
                sample = sample.with_details(**{key: parent.info[key] for key in OUTCOME_CHECKS if key in parent.info})
            record = make_record(new, sample, prior, seed, rng, results)
            story = {"method": how, "reason": reason, "new_targets": surprises}
            record = _with_history(record, parent, story, new, stored)
        updated = save_run(record, new, destination, clock)
    job.checkpoints.discard()
    return updated


def _without_older(new: Study) -> Study:
    older = older_than(new.added, new.targets)
    notes = [*new.notes, *(f"{target.name} is replaced by a later year's figure." for target in older)]
    shorter = load_study(replace(new, targets=missing_from(new.targets, older), notes=notes))
    return replace(shorter, added=new.added)


def _surprises(old: Study, new: Study, stored: ChainDraws, rng: np.random.Generator) -> list[dict[str, Any]]:
    found = []
    for target in missing_from(new.added, old.targets):
        if name := new.model.surveyed_inputs.get((target.query.measure, target.query.group)):
            label, predicted = target.name, stored.values[..., new.priors.names.index(name)]
        elif target in new.targets:
            row = new.targets.index(target)
            label, predicted = new.labels[row], stored.predicted[..., row]
        else:
            continue  # A later file revised it.
        found.append(surprise(new, target, label, stored.values, predicted, rng))
    return found


def _method_of(parent: Run, study: Study) -> Method:
    """New data may suit another method, so one that was asked for by name is not held to."""
    asked = parent.info.get("method_asked")
    return "auto" if asked in ("auto", "smc") or study.simulation else study.settings.sampler.method or "nuts"


def _with_history(record: StoredRun, parent: Run, story: dict[str, Any], new: Study, stored: ChainDraws) -> StoredRun:
    foreseen = dict(zip((target.name for target in new.targets), median_and_interval(stored.predicted).T, strict=True))
    conflicts = [surprise_in_words(found) for found in story["new_targets"] if found["verdict"] == "in conflict"]
    story |= {
        "conflicts": conflicts + newly_missed(parent, record),
        "changes": changes_between(parent, record, foreseen),
    }
    notes = [
        *record.info["notes"],
        *([] if parent.converged else ["The earlier run failed its checks, so its figures are not to be trusted."]),
    ]
    return replace(record, info=record.info | {"parent": lineage(parent), "update": story, "notes": notes})
