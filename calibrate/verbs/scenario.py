"""`scenario`: works out a run's results again for other options, prices, programmes or cuts, with no new fit."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ...core.errors import Faults
from ...core.wording import CommandLine
from ..runs.reopening import check_apart, study_of
from ..runs.run import Run, open_run, run_destination
from ..runs.scenarios import as_asked, carried_sample, changed_study, finish_scenario
from ..runtime.cores import one_blas_thread
from ..runtime.progress import Progress, ProgressArgument
from ..studies.user_model import model_faults
from ..tables import Source


@model_faults()
@one_blas_thread()
def scenario(
    run: str | Path | Run,
    out: str | Path,
    *,
    set: Mapping[str, Any] | None = None,
    programmes: Source | None = None,
    services: Source | None = None,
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
        services: A table of cuts and recoveries in services, with the columns `service`, `years` and `change`.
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
    changes = {"set": set, "programmes": programmes, "services": services}
    with Progress(progress) as watch:
        with watch.phase("read"):
            destination, parent = Faults().all_of(lambda: run_destination(out, force), lambda: open_run(run))
            check_apart(parent, destination, "scenario")
            old = study_of(parent, "scenario", watch)
            change = changed_study(parent, old, **changes)
            sample, rng = carried_sample(parent, change)
        command = CommandLine().command("scenario", parent.path, **as_asked(changes), out="NEW_RUN")
        return finish_scenario(parent, change, sample, rng, destination, watch, command)
