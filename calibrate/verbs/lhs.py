"""`lhs`: filters Latin hypercube samples through a study's windows, and stores the run."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ...core.errors import Faults
from ...core.notices import fault
from ..cluster.workers import workers_for
from ..inference.hypercube import sample_hypercube
from ..inference.job import Job
from ..runs.finishing import finish_run
from ..runs.recording import assemble_run
from ..runs.run import Run, run_destination
from ..runtime.cores import one_blas_thread
from ..runtime.progress import Progress, ProgressArgument
from ..studies.loading import load_study
from ..studies.settings import MOST_SAMPLES
from ..studies.study import Study
from ..studies.user_model import model_faults
from ..surveillance import Selection
from ..tables import Source
from .common import random_source, try_on_prior, whole_number


@model_faults()
@one_blas_thread()
def lhs(
    study: str | Path | Study,
    out: str | Path,
    *,
    samples: int | None = None,
    data: Source | Sequence[Source] = (),
    select: Selection | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int = 1,
    scheduler: str | None = None,
    force: bool = False,
    progress: ProgressArgument = False,
) -> Run:
    """Keep the Latin hypercube samples of the priors that land inside every target's interval, and store the run.

    Args:
        study: A study's folder, the name of a built-in study, or what `load_study` returned.
        out: The folder to write the run to.
        samples: How many to draw. By default, 50,000 are doubled until 1,000 fit or 2,000,000 are spent.
        data: Files or DataFrames of further targets, as published or in the form of `targets.csv`.
        select: Which of their rows to read, where they hold several places, groups or years.
        set: Options to choose and parameters to fix, by name.
        seed: The same seed gives the same draws, on any number of cores.
        scheduler: The address of a Dask scheduler, whose workers then do the filtering.
        force: Replace a run that is in `out` already.
        progress: True shows progress in the terminal. An `Observer` is told of it, and can cancel.

    Returns:
        The run, whose draws are the samples that were kept. If too few were, `Run.converged` is false.

    Raises:
        InputError: With every fault that was found in the input.

    Examples:
        >>> run = calibrate.lhs("template-bernoulli", "filtered", samples=5000)
        >>> run.record.samples
        5000
    """
    with Progress(progress) as watch:
        with watch.phase("read"):
            rng, samples, destination, loaded = Faults().all_of(
                lambda: random_source(seed),
                lambda: None if samples is None else whole_number("samples", samples, least=1, most=MOST_SAMPLES),
                lambda: run_destination(out, force),
                lambda: load_study(study, data=data, select=select, set=set, likelihood="window"),
            )
            loaded.refuse_extra(fault("likelihood.not_for_lhs"))
        with workers_for(loaded, scheduler) as workers:
            prior = try_on_prior(loaded, rng, watch)
            loaded, sample = sample_hypercube(loaded, prior, samples, seed, Job(rng, watch, workers=workers))
        assemble = partial(assemble_run, prior=prior, seed=seed, rng=rng)
        return finish_run(loaded, sample, destination, watch, assemble=assemble)
