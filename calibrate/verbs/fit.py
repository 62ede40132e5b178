"""`fit`: samples a study's posterior, and stores the run."""

from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...core.errors import Faults
from ..cluster.simulations import workers_for
from ..inference.checkpoints import Checkpoints
from ..inference.job import Job
from ..inference.nuts.ahead import gradient_compiled_ahead
from ..inference.prior_draws import draw_prior
from ..inference.sampling import sample_posterior
from ..runs.checked_results import checked_results
from ..runs.recording import make_record
from ..runs.rehearsal import rehearse
from ..runs.rescue import draws_kept
from ..runs.run import Run, run_destination
from ..runs.saving import save_run
from ..runtime.cores import one_blas_thread
from ..runtime.progress import Progress
from ..studies.loading import load_study
from ..studies.settings import METHODS, Likelihood, Method, changed
from ..studies.study import Study
from ..studies.user_model import model_faults
from ..surveillance import Selection
from ..tables import Source
from .common import first_step, one_of, random_source

if TYPE_CHECKING:
    import pymc as pm


@model_faults()
def build_model(study: str | Path | Study) -> "pm.Model":
    """The study as a PyMC model: the one that `fit` samples.

    Each free parameter is a Deterministic under its table name, and `predicted` holds the model's value for each
    target. Windows have soft shoulders here: keep the draws where `inside_windows` is true.
    """
    from ..likelihood.pymc_model import pymc_model

    loaded = load_study(study)
    loaded.need_graph("build_model")
    return pymc_model(loaded)


@model_faults()
@one_blas_thread()
def fit(
    study: str | Path | Study,
    out: str | Path,
    *,
    data: Source | Sequence[Source] = (),
    select: Selection | None = None,
    set: Mapping[str, Any] | None = None,
    programmes: Source | None = None,
    likelihood: Likelihood | None = None,
    method: Method | None = None,
    seed: int = 1,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    target_accept: float | None = None,
    rounds: int | None = None,
    refits: bool = False,
    scheduler: str | None = None,
    force: bool = False,
    progress: bool = False,
) -> Run:
    """Sample the posterior, and write the run to the folder `out`.

    A run that fails the gate is stored and returned too: look at `Run.converged`. Bad input raises InputError.
    If a long fit is interrupted, the same call resumes from the chains or clouds that had finished. With no `method`,
    the study's decides, and else NUTS, or for a simulator SMC. `scheduler` is the address of a Dask scheduler, whose
    workers then sample. `refits` fits again without each target whose influence needs it, even where that is slow.
    """
    clock, faults = Progress(progress), Faults()
    with clock.phase("read"):
        rng, _, destination, loaded = faults.all_of(
            lambda: random_source(seed),
            lambda: method and one_of("method", method, METHODS),
            lambda: run_destination(out, force),
            lambda: load_study(study, data=data, select=select, set=set, likelihood=likelihood, programmes=programmes),
        )
        sampler = changed(
            loaded.settings.sampler, draws=draws, tune=tune, chains=chains, target_accept=target_accept, rounds=rounds
        )
        loaded = replace(loaded, settings=changed(loaded.settings, sampler=sampler))
        is_default = not (method or loaded.settings.sampler.method)
        chosen: Method = method or loaded.settings.sampler.method or "nuts"
        if chosen == "nuts":
            loaded.need_graph("NUTS")
    checkpoints = Checkpoints.beside(destination.path, clock)
    ahead = gradient_compiled_ahead(loaded) if chosen == "nuts" else nullcontext()
    with workers_for(loaded, scheduler) as workers, ahead:
        with clock.phase("prior", first_step(loaded)):
            prior = draw_prior(loaded, rng, clock)
            rehearse(loaded, prior)
        job = Job(rng, clock, checkpoints, workers)
        loaded, sample = sample_posterior(loaded, prior, chosen, job, advise=is_default)
    with draws_kept(loaded, sample, destination):
        with clock.phase("outcomes", "Working out the outcomes"):
            results, sample = checked_results(loaded, sample)
            record = make_record(loaded, sample, prior, seed, rng, results, refits=refits, progress=clock)
        run = save_run(record, loaded, destination, clock)
    checkpoints.discard()
    return run
