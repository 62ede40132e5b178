"""`lhs`: filters Latin hypercube samples through a study's windows, and stores the run."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ...core.errors import Faults
from ..cluster.simulations import workers_for
from ..inference.hypercube import sample_hypercube
from ..inference.job import Job
from ..inference.prior_draws import draw_prior
from ..runs.checked_results import checked_results
from ..runs.recording import make_record
from ..runs.rehearsal import rehearse
from ..runs.rescue import draws_kept
from ..runs.run import Run, run_destination
from ..runs.saving import save_run
from ..runtime.cores import one_blas_thread
from ..runtime.progress import Progress
from ..studies.loading import load_study
from ..studies.study import Study
from ..studies.user_model import model_faults
from ..surveillance import Selection
from ..tables import Source
from .common import first_step, random_source, whole_number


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
    progress: bool = False,
) -> Run:
    """Keep the samples of the priors that land inside every target's interval, and write the run to `out`.

    With no number of `samples`, 50,000 are doubled until 1,000 fit or 2,000,000 are spent. `scheduler` is the
    address of a Dask scheduler, whose workers then do the filtering.
    """
    clock = Progress(progress)
    with clock.phase("read"):
        rng, samples, destination, loaded = Faults().all_of(
            lambda: random_source(seed),
            lambda: None if samples is None else whole_number("samples", samples, least=1),
            lambda: run_destination(out, force),
            lambda: load_study(study, data=data, select=select, set=set, likelihood="window"),
        )
    with workers_for(loaded, scheduler) as workers:
        with clock.phase("prior", first_step(loaded)):
            prior = draw_prior(loaded, rng, clock)
            rehearse(loaded, prior)
        loaded, sample = sample_hypercube(loaded, prior, samples, seed, Job(rng, clock, workers=workers))
    with draws_kept(loaded, sample, destination):
        with clock.phase("outcomes", "Working out the outcomes"):
            results, sample = checked_results(loaded, sample)
            record = make_record(loaded, sample, prior, seed, rng, results)
        return save_run(record, loaded, destination, clock)
