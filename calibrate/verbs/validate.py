"""`validate`: tests whether a study's intervals mean what they say, by simulation-based calibration."""

import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import Faults, InputError
from ...core.notices import Notice, failure, fault, note
from ...core.wording import sentences
from ...diagnostics.pages.validation_page import coverage_sentences, render_validation, validation_banner
from ...diagnostics.sampling.sbc import RANKED_DRAWS, calibration_table, coverage_by_kind
from ...diagnostics.text.files import as_csv, as_json
from ..cluster.workers import Workers, workers_at
from ..likelihood.surveys import surveys_of
from ..runs.results import headline_outcomes
from ..runtime.cores import one_blas_thread
from ..runtime.folders import Destination
from ..runtime.progress import Progress, ProgressArgument
from ..studies.loading import load_study
from ..studies.settings import MOST_REPLICATES, MOST_SAMPLES, changed, check_size
from ..studies.study import Study
from ..studies.user_model import model_faults
from ..surveillance import Selection
from ..tables import Source
from ..validation import (
    Replicate,
    ReplicateFit,
    filter_replicates,
    fit_replicate,
    prepare,
    rank_truths,
    simulate_replicates,
)
from .common import random_source, whole_number

_MOST_FAILED = 0.1
_FEWEST_TELLING = 100
_FITS_TIMED = 4


@dataclass(frozen=True)
class Validation:
    """Whether a study's intervals held the truths that they should.

    Attributes:
        table: `validation.csv`: a row for each quantity, with its coverage and whether its ranks are uniform.
        passed: Whether every quantity is calibrated, and nine fits in ten converged.
        failed_fits: How many replicates did not converge.
        verdict: The result, as sentences.
        notes: What limits the test.
        notices: The failures, if it did not pass, and the notes, as data.
    """

    table: pd.DataFrame
    passed: bool
    failed_fits: int
    verdict: list[str]
    notes: list[str]
    notices: list[Notice] = field(default_factory=list)


@model_faults()
@one_blas_thread()
def validate(
    study: str | Path | Study,
    out: str | Path,
    *,
    replicates: int = 200,
    data: Source | Sequence[Source] = (),
    select: Selection | None = None,
    set: Mapping[str, Any] | None = None,
    seed: int = 1,
    draws: int = 400,
    tune: int = 300,
    samples: int = 1_000_000,
    scheduler: str | None = None,
    force: bool = False,
    progress: ProgressArgument = False,
) -> Validation:
    """Fit surveys that are simulated from known truths, and see whether the intervals hold those as often as they say.

    This tests the method, taking the model and its priors as true.

    Args:
        study: A study's folder, a built-in name, or what `load_study` returned.
        out: The folder for `validation.html`, `validation.csv`, `validation.json` and `ranks.csv`.
        replicates: How many truths to simulate and fit. With fewer than 100, only a gross fault can show.
        data: Tables of further targets.
        select: Which of their rows to read, and how.
        set: Options to choose and parameters to fix, by name.
        seed: The same seed gives the same truths and fits.
        draws: Draws in each of a replicate's two chains.
        tune: Tuning steps in each chain.
        samples: The most Latin hypercube samples to filter on the same surveys, for comparison; 0 for none.
        scheduler: The address of a Dask scheduler, whose workers then fit.
        force: Replace a validation that `out` holds.
        progress: True to show progress, or an `Observer`.

    Returns:
        The coverage of each quantity, and the verdict. Look at `passed`.

    Examples:
        >>> found = calibrate.validate("template-bernoulli", "checked", replicates=2, samples=0)
        >>> "coverage_95" in found.table
        True
    """
    rng, _, _, destination, loaded = Faults().all_of(
        lambda: random_source(seed),
        lambda: whole_number("replicates", replicates, least=2, most=MOST_REPLICATES),
        lambda: whole_number("samples", samples, least=0, most=MOST_SAMPLES),
        lambda: Destination(out, force, "validation.json"),
        lambda: load_study(study, data=data, select=select, set=set, likelihood="interval"),
    )
    loaded.refuse_extra(fault("likelihood.not_for_validate"))
    loaded.need_graph(note("validate.fits_by_nuts"))
    if not any(surveys_of(loaded)):
        raise InputError(fault("validate.only_windows"))
    sampler = changed(loaded.settings.sampler, chains=2, draws=draws, tune=tune, rounds=3)
    check_size(sampler, loaded)
    loaded = replace(loaded, settings=changed(loaded.settings, sampler=sampler))

    with Progress(progress) as steps:
        with workers_at(scheduler) as workers:
            with steps.phase("simulate", note("progress.simulating_replicates")):
                simulated, set_aside = simulate_replicates(loaded, replicates, rng)
                if scheduler is None:
                    prepare(loaded)
            fits = _fit_all(loaded, simulated, workers, steps)
            with steps.phase("lhs", note("progress.filtering_replicates")) as advance:
                filtered = filter_replicates(loaded, simulated, samples, seed, advance, workers)
        with steps.phase("outcomes", note("progress.ranking_truths")):
            ranks = rank_truths(loaded, simulated, [fit.values for fit in fits], rng)
            lhs_ranks = rank_truths(loaded, simulated, filtered, rng)
            table = calibration_table(ranks, lhs_ranks)
            names = loaded.glossary_with(headline_outcomes(loaded, np.array([simulated[0].values] * 2)))

        failures = [*_miscalibration(table), *_too_many_failed(fits)]
        notices = list(_notes(loaded, fits, len(ranks), len(lhs_ranks), set_aside, samples))
        notes = sentences(notices)
        banner = validation_banner(sentences(failures, names.for_pages()), len(table), len(ranks))
        verdict = [banner.title, *banner.sentences, *coverage_sentences(ranks, lhs_ranks)]
        reasons = [" ".join(sentences(fit.failures)) for fit in fits]
        failed = {number: reason for number, reason in enumerate(reasons) if reason}
        summary = {
            "study": loaded.name,
            "passed": not failures,
            "verdict": verdict,
            "notes": notes,
            "seed": seed,
            "replicates": replicates,
            "failed_fits": failed,
            "set_aside": set_aside,
            "seconds": dict(steps.seconds),
            "coverage": coverage_by_kind(ranks),
            "lhs_coverage": coverage_by_kind(lhs_ranks),
        }
        title = loaded.settings.title or loaded.name
        destination.write(
            {
                "validation.csv": as_csv(table),
                "ranks.csv": as_csv(_ranks_table(ranks, reasons)),
                "validation.html": render_validation(title, names, banner, table, ranks, lhs_ranks, notes).encode(),
                "validation.json": as_json(summary),
            }
        )
    return Validation(table, not failures, len(failed), verdict, notes, [*failures, *notices])


def _fit_all(study: Study, replicates: list[Replicate], workers: Workers, progress: Progress) -> list[ReplicateFit]:
    """Fit every replicate, and say after the first few how long the rest will take."""
    started = time.perf_counter()
    with progress.phase("sample", note("progress.timing_replicates")):
        fits = {replicate.number: fit for replicate, fit in workers(fit_replicate, study, replicates[:_FITS_TIMED])}
    seconds_each = (time.perf_counter() - started) / len(fits)
    rest = replicates[_FITS_TIMED:]
    progress.say(note("progress.pace_of_replicates", fits=len(rest), minutes=seconds_each * len(rest) / 60))
    with progress.phase("sample", note("progress.fitting_replicates", replicates=len(replicates))) as advance:
        for replicate, fit in workers(fit_replicate, study, rest):
            fits[replicate.number] = fit
            advance(len(fits), len(replicates))
    return [fits[replicate.number] for replicate in replicates]


def _miscalibration(table: pd.DataFrame) -> Iterator[Notice]:
    """Failures that name the quantities whose ranks left their band, if any did."""
    failed = table.loc[~table["calibrated"].astype(bool)]
    if failed.empty:
        return
    keys = dict.fromkeys(zip(failed["kind"], failed["name"], strict=True))
    quantities = [note("validate.quantity", kind=kind, name=name) for kind, name in keys]
    yield failure("validate.ranks_not_uniform", failed=len(failed), of=len(table), quantities=quantities)
    if set(failed["kind"]) == {"likelihood"}:
        yield failure("validate.only_log_likelihood")
    else:
        yield failure("validate.coverage_of_failed", percent=failed["coverage_95"].mean())


def _too_many_failed(fits: Sequence[ReplicateFit]) -> Iterator[Notice]:
    failed = [fit for fit in fits if fit.failures]
    if len(failed) > _MOST_FAILED * len(fits):
        yield failure("validate.too_many_failed", share=_MOST_FAILED, first=failed[0].failures)


def _notes(
    study: Study, fits: Sequence[ReplicateFit], ranked: int, filtered: int, set_aside: int, samples: int
) -> Iterator[Notice]:
    replicates = len(fits)
    failed = sum(bool(fit.failures) for fit in fits)
    yield note("validate.failed_fits", failed=failed, replicates=replicates, without_draws=replicates - ranked)
    yield note("validate.lhs_found", fits=RANKED_DRAWS, samples=samples, filtered=filtered, replicates=replicates)
    if replicates < _FEWEST_TELLING:
        yield note("validate.few_replicates", fewest=_FEWEST_TELLING)
    if set_aside:
        yield note("validate.set_aside", count=set_aside)
    if any(target.weight not in (0, 1) for target in study.targets):
        yield note("validate.weights_tested")


def _ranks_table(ranks: pd.DataFrame, reasons: Sequence[str]) -> pd.DataFrame:
    """`ranks.csv`: a row for every replicate, with the reason why its fit failed, if it did."""
    table = ranks.reindex(range(len(reasons))).astype("Int64")
    table.columns = [": ".join(filter(None, key)) for key in ranks.columns]
    return table.assign(failure=list(reasons)).reset_index()
