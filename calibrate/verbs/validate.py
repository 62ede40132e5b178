"""`validate`: tests whether a study's intervals mean what they say, by simulation-based calibration."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...core.errors import Faults, InputError
from ...diagnostics.pages.validation_page import coverage_sentences, miscalibration, render_validation
from ...diagnostics.render.banner import Banner
from ...diagnostics.sampling.sbc import RANKED_DRAWS, calibration_table, coverage_by_kind
from ...diagnostics.text.csv_text import as_csv
from ...diagnostics.text.json_text import as_json
from ..cluster.workers import Workers, workers_at
from ..likelihood.surveys import surveys_of
from ..runs.stored_results import headline_outcomes
from ..runtime.cores import one_blas_thread
from ..runtime.folders import Destination
from ..runtime.progress import Progress
from ..studies.loading import load_study
from ..studies.settings import changed
from ..studies.study import Study
from ..studies.user_model import model_faults
from ..surveillance import Selection
from ..tables import Source
from ..validation.filtering import filter_trials
from ..validation.fitting import Fitted, fit_trial, prepared
from ..validation.ranking import rank_trials
from ..validation.simulation import Trial, simulate_trials
from .common import random_source, whole_number

_MOST_FAILED = 0.1
_FEWEST_TELLING = 100


@dataclass(frozen=True)
class Validation:
    """`table` has a row for each quantity. `failed_fits` counts the replicates that did not converge."""

    table: pd.DataFrame
    passed: bool
    failed_fits: int
    verdict: list[str]
    notes: list[str]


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
    progress: bool = False,
) -> Validation:
    """Fit surveys simulated from known truths, and write `validation.html`, `.csv`, `.json` and `ranks.csv` to `out`.

    Each replicate has two chains of `draws`. `samples` bounds the LHS samples that are filtered beside them.
    """
    clock = Progress(progress)
    rng, _, _, destination, loaded = Faults().all_of(
        lambda: random_source(seed),
        lambda: whole_number("replicates", replicates, least=2),
        lambda: whole_number("samples", samples, least=0),
        lambda: Destination(out, force, "validation.json"),
        lambda: load_study(study, data=data, select=select, set=set, likelihood="interval"),
    )
    loaded.need_graph("`validate`, which fits by NUTS,")
    if not any(surveys_of(loaded)):
        raise InputError("every fitted target is a window, from which no survey can be simulated. Add a survey.")
    sampler = changed(loaded.settings.sampler, chains=2, draws=draws, tune=tune, rounds=3)
    loaded = replace(loaded, settings=changed(loaded.settings, sampler=sampler))
    with workers_at(scheduler) as workers:
        with clock.phase("simulate", "Compiling the model, and simulating surveys"):
            trials, set_aside = simulate_trials(loaded, replicates, rng)
            if scheduler is None:
                prepared(loaded)
        fits = _fit_all(loaded, trials, workers, clock)
        with clock.phase("lhs", "Filtering Latin hypercube samples on the same surveys") as advance:
            filtered = filter_trials(loaded, trials, samples, seed, advance, workers)
    with clock.phase("outcomes", "Ranking the truths"):
        ranks = rank_trials(loaded, trials, [fit.values for fit in fits], rng)
        lhs_ranks = rank_trials(loaded, trials, filtered, rng)
        table = calibration_table(ranks, lhs_ranks)
        words = loaded.words_with(headline_outcomes(loaded, np.array([trials[0].values] * 2)))

    failed = {number: fit.failure for number, fit in enumerate(fits) if fit.failure}
    failures = miscalibration(table, words)
    if len(failed) > _MOST_FAILED * replicates:
        failures.append(
            f"Over {_MOST_FAILED:.0%} of the fits did not converge. The first: {next(iter(failed.values()))}"
        )
    headline = "NOT CALIBRATED: do not trust this study's intervals." if failures else "The intervals are calibrated."
    sentences = failures or [f"All {len(table)} quantities have uniform ranks, over {len(ranks)} replicates."]
    notes = _notes(loaded, replicates, len(failed), len(ranks), len(lhs_ranks), set_aside, samples)
    verdict = [headline, *sentences, *coverage_sentences(ranks, lhs_ranks)]
    summary = {"study": loaded.name, "passed": not failures, "verdict": verdict, "notes": notes, "seed": seed}
    summary |= {"replicates": replicates, "failed_fits": failed, "set_aside": set_aside, "seconds": dict(clock.seconds)}
    summary |= {"coverage": coverage_by_kind(ranks), "lhs_coverage": coverage_by_kind(lhs_ranks)}
    banner, title = Banner(not failures, headline, sentences), loaded.settings.title or loaded.name
    by_replicate = ranks.reindex(range(replicates)).astype("Int64")
    by_replicate.columns = [": ".join(filter(None, key)) for key in ranks.columns]
    destination.write(
        {
            "validation.csv": as_csv(table),
            "ranks.csv": as_csv(by_replicate.assign(failure=[fit.failure for fit in fits]).reset_index()),
            "validation.html": render_validation(title, words, banner, table, ranks, lhs_ranks, notes).encode(),
            "validation.json": as_json(summary),
        }
    )
    return Validation(table, not failures, len(failed), verdict, notes)


def _fit_all(study: Study, trials: list[Trial], workers: Workers, clock: Progress) -> list[Fitted]:
    started, fits = time.perf_counter(), {}
    with clock.phase("sample", "Timing the first fits"):
        fits |= {trial.number: fit for trial, fit in workers(fit_trial, study, trials[:4])}
    minutes = (time.perf_counter() - started) / len(fits) * (len(trials) - len(fits)) / 60
    clock.say(f"At that pace, the other {len(trials) - len(fits)} fits will take about {minutes:.1f} minutes.")
    with clock.phase("sample", f"Fitting {len(trials)} replicates") as advance:
        for trial, fit in workers(fit_trial, study, trials[4:]):
            fits[trial.number] = fit
            advance(len(fits), len(trials))
    return [fits[trial.number] for trial in trials]


def _notes(
    study: Study, replicates: int, failed: int, ranked: int, filtered: int, set_aside: int, samples: int
) -> list[str]:
    notes = [
        f"{failed} of {replicates} fits did not converge. They stay in the ranks, as dropping them would bias the test"
        + (f", but for {replicates - ranked} that gave no draws." if ranked < replicates else "."),
        f"LHS filtering found {RANKED_DRAWS} fits among {samples:,} samples for {filtered} of {replicates} replicates, "
        "and its coverage describes those.",
    ]
    if replicates < _FEWEST_TELLING:
        notes.append(f"With fewer than {_FEWEST_TELLING} replicates, only a gross fault can show.")
    if set_aside:
        notes.append(f"{set_aside} further simulations had next to no epidemic to survey, and were drawn again.")
    if any(target.weight not in (0, 1) for target in study.targets):
        notes.append("Surveys are simulated without their weights, so a weight other than 1 is itself put to the test.")
    return notes
