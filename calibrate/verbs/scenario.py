"""`scenario`: works out a run's results again for other options, prices or programmes, with no new fit."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import Faults, InputError
from ..inference.updating.unfitted import Change
from ..runs.checked_results import checked_results
from ..runs.reopening import (
    at_step_of_outcomes,
    check_apart,
    check_still_fits,
    refit_command,
    study_of,
    typed,
    values_of,
)
from ..runs.run import Run, open_run, run_destination
from ..runs.saving import save_run
from ..runs.scenarios import scenario_record, stored_sample
from ..runtime.cores import one_blas_thread
from ..runtime.progress import Progress
from ..studies.loading import load_study
from ..studies.user_model import model_faults
from ..tables import Source
from .common import random_source


@model_faults()
@one_blas_thread()
def scenario(
    run: str | Path | Run,
    out: str | Path,
    *,
    set: Mapping[str, Any] | None = None,
    programmes: Source | None = None,
    force: bool = False,
    progress: bool = False,
) -> Run:
    """Write to `out` the run that a fit with these changes would give, from the stored draws of `run`.

    `set` chooses options or fixes parameters, and `programmes` replaces the study's table. A change that could alter
    the fit raises InputError. `Run.info["scenario"]` says what changed. If the run has a model file, this executes it.
    """
    clock = Progress(progress)
    with clock.phase("read"):
        destination, parent = Faults().all_of(lambda: run_destination(out, force), lambda: open_run(run))
        check_apart(parent, destination, "that it starts from")
        old = study_of(parent, "A scenario", clock)
        is_asked = bool(set) or programmes is not None
        change = Change(old, load_study(old, set=set, programmes=programmes) if is_asked else old)
        flags = _flags(set or {}, programmes)
        if objections := list(change.objections()):
            mend = f"The stored draws may then not be the posterior, so fit again: {refit_command(parent, *flags)}"
            raise InputError(*(f"{objection}." for objection in objections), mend)
        values, rng = values_of(parent, old), random_source(parent.info["seed"]).spawn(1)[0]
        notes = check_still_fits(parent, old, values)
    with clock.phase("outcomes", "Working out the outcomes"):
        sample = replace(stored_sample(parent, change.carried(values, rng)), notes=notes)
        has_served = "solver_step_outcomes" in parent.info
        results, sample = checked_results(at_step_of_outcomes(parent, change.new), sample, has_served)
        command = " ".join(["prepcal scenario", typed(parent.path), *flags, "--out NEW_RUN"])
        record = scenario_record(parent, change, sample, results, command, rng)
    return save_run(record, change.new, destination, clock)


def _flags(changes: Mapping[str, Any], programmes: Source | None) -> list[str]:
    flags = [f"--set {typed(f'{name}={",".join(map(str, np.ravel(value)))}')}" for name, value in changes.items()]
    if programmes is not None:
        flags.append(f"--programmes {'FILE' if isinstance(programmes, pd.DataFrame) else typed(programmes)}")
    return flags
