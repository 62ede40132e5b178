"""`scenario`: works out a run's results again for other options, prices or programmes, with no new fit."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import Faults, InputError
from ...core.notices import fault
from ...core.wording import CommandLine
from ..inference.change import Change
from ..runs.finishing import checked_results, finish_run
from ..runs.reopening import (
    at_step_of_outcomes,
    check_apart,
    check_still_fits,
    refit_command,
    study_of,
    values_of,
)
from ..runs.run import Run, open_run, run_destination
from ..runs.scenarios import assemble_scenario, stored_sample
from ..runtime.cores import one_blas_thread
from ..runtime.progress import Progress, ProgressArgument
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
    progress: ProgressArgument = False,
) -> Run:
    """Store the run that a fit with other options, prices or programmes would give, from the draws of an earlier run.

    If the run has a model file of its own, this executes it.

    Args:
        run: The run to start from, or its folder. It is not changed.
        out: The folder to write the run to.
        set: Options to choose and parameters to fix, by name.
        programmes: A table of programmes, in place of the study's.
        force: Replace a run that is in `out` already.
        progress: True shows progress in the terminal. An `Observer` is told of it, and can cancel.

    Returns:
        The new run. Its `record.scenario` says what changed.

    Raises:
        InputError: For bad input, and for a change that could alter the fit, which needs `fit`.

    Examples:
        >>> what_if = calibrate.scenario("run", "what-if", set={"prep_effectiveness": 0.5})
        >>> [each.name for each in what_if.record.scenario.inputs]
        ['prep_effectiveness']
    """
    with Progress(progress) as watch:
        with watch.phase("read"):
            destination, parent = Faults().all_of(lambda: run_destination(out, force), lambda: open_run(run))
            check_apart(parent, destination, "scenario")
            old = study_of(parent, "scenario", watch)
            asked = _asked(set, programmes)
            change = Change(old, load_study(old, set=set, programmes=programmes) if asked else old)
            if objections := [fault("scenario.objection", objection=each) for each in change.objections()]:
                raise InputError(*objections, fault("scenario.needs_refit", refit=refit_command(parent, **asked)))
            values = values_of(parent, old)
            rng = random_source(parent.record.seed).spawn(1)[0]
            notes = check_still_fits(parent, old, values)
            sample = replace(stored_sample(parent, change.carried(values, rng)), notes=notes)
        has_served = parent.record.solver_step_outcomes is not None
        command = CommandLine().command("scenario", parent.path, **asked, out="NEW_RUN")
        return finish_run(
            change.new,
            sample,
            destination,
            watch,
            work_out=lambda study, sample: checked_results(at_step_of_outcomes(parent, study), sample, has_served),
            assemble=lambda _, sample, results: assemble_scenario(parent, change, sample, results, command, rng),
            has_new_draws=False,
        )


def _asked(changes: Mapping[str, Any] | None, programmes: Source | None) -> dict[str, Any]:
    """The arguments that were given, as a command would repeat them."""
    asked: dict[str, Any] = {}
    if changes:
        asked["set"] = {name: np.ravel(each).tolist() if np.ndim(each) else each for name, each in changes.items()}
    if programmes is not None:
        asked["programmes"] = "FILE" if isinstance(programmes, pd.DataFrame) else programmes
    return asked
