"""`fit`: samples a study's posterior, and stores the run."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from ...core.errors import Faults
from ..cluster.workers import workers_for
from ..inference.job import Checkpoints, Job
from ..inference.methods import METHODS, method_for
from ..inference.sampling import sample_posterior
from ..runs.finishing import finish_run
from ..runs.recording import assemble_run
from ..runs.run import Run, run_destination
from ..runtime.cores import one_blas_thread
from ..runtime.progress import Progress, ProgressArgument
from ..studies.loading import load_study
from ..studies.settings import Likelihood, Method, changed, check_size
from ..studies.study import Study
from ..studies.user_model import model_faults
from ..surveillance import Selection
from ..tables import Source
from .common import one_of, random_source, try_on_prior

if TYPE_CHECKING:
    import pymc as pm

_METHODS_OF_FIT = [name for name, traits in METHODS.items() if traits.verb == "fit"]


@model_faults()
def build_model(study: str | Path | Study) -> "pm.Model":
    """The study as a PyMC model: the one that `fit` samples.

    Each free parameter is a Deterministic under its table name, and `predicted` holds the model's value for each
    target. Windows have soft shoulders here: keep the draws where `inside_windows` is true. A model's own
    `extra_log_likelihood` is a Potential of that name.

    Args:
        study: A study's folder, the name of a built-in study, or what `load_study` returned.

    Returns:
        A `pymc.Model`, which any of PyMC's samplers can take.

    Examples:
        >>> "predicted" in calibrate.build_model("template-bernoulli").named_vars
        True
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
    official: Literal["shown", "fitted"] | None = None,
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
    progress: ProgressArgument = False,
) -> Run:
    """Sample a study's posterior, and store the run with its report.

    If a long fit is interrupted or cancelled, the same call resumes from the chains that had finished.

    Args:
        study: A study's folder, the name of a built-in study, or what `load_study` returned.
        out: The folder to write the run to.
        data: Files or DataFrames of further targets, as published or in the form of `targets.csv`.
        select: Which of their rows to read, where they hold several places, groups or years.
        set: Options to choose and parameters to fix, by name.
        programmes: A table of programmes, in place of the study's.
        likelihood: `interval` treats each target as a survey, and `window` as limits that the model must lie within.
        official: Whether the study's official estimates are only `shown`, or `fitted`. By default as the study says.
        method: `nuts`, `importance`, `smc` or `auto`. By default the study's, or else NUTS, or for a simulator SMC.
        seed: The same seed gives the same draws, on any number of cores.
        draws: The draws to keep from each chain.
        tune: The steps of warm-up for each chain.
        chains: The number of chains.
        target_accept: The acceptance rate that NUTS aims at. A higher one takes smaller steps.
        rounds: The most attempts to make, each trying harder than the last.
        refits: Fit again without each target whose influence cannot be found otherwise, even where that is slow.
        scheduler: The address of a Dask scheduler, whose workers then sample.
        force: Replace a run that is in `out` already.
        progress: True shows progress in the terminal. An `Observer` is told of it, and can cancel.

    Returns:
        The run. One that fails its checks is stored and returned too, so look at `Run.converged`.

    Raises:
        InputError: With every fault that was found in the input.

    Examples:
        >>> run = calibrate.fit("template-bernoulli", "fitted", method="importance")
        >>> run.converged
        True
    """
    with Progress(progress) as watch:
        with watch.phase("read"):
            rng, _, destination, loaded = Faults().all_of(
                lambda: random_source(seed),
                lambda: method and one_of("method", method, _METHODS_OF_FIT),
                lambda: run_destination(out, force),
                lambda: load_study(
                    study,
                    data=data,
                    select=select,
                    set=set,
                    likelihood=likelihood,
                    programmes=programmes,
                    official=official,
                ),
            )
            settings = loaded.settings
            sampler = changed(
                settings.sampler, draws=draws, tune=tune, chains=chains, target_accept=target_accept, rounds=rounds
            )
            check_size(sampler, loaded)
            loaded = replace(loaded, settings=changed(settings, sampler=sampler))
            chosen = method_for(loaded, method)
            if METHODS[chosen].needs_gradients:
                loaded.need_graph(METHODS[chosen].label)
        checkpoints = Checkpoints.beside(destination.path, watch)
        with workers_for(loaded, scheduler) as workers:
            prior = try_on_prior(loaded, rng, watch)
            job = Job(rng, watch, checkpoints, workers)
            loaded, sample = sample_posterior(loaded, prior, chosen, job, advise=not (method or sampler.method))
        assemble = partial(assemble_run, prior=prior, seed=seed, rng=rng, refits=refits, progress=watch)
        run = finish_run(loaded, sample, destination, watch, assemble=assemble)
        checkpoints.discard()
        return run
