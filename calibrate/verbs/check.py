"""`check`: validates a study, and shows where its prior puts each target."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ...core.errors import InputError
from ..inference.importance.advice import cheaper_method
from ..inference.prior_draws import draw_prior
from ..runs.recording import target_summary
from ..runtime.cores import one_blas_thread
from ..runtime.progress import Progress
from ..studies.loading import load_study
from ..studies.model_files import notes_on
from ..studies.settings import Likelihood
from ..studies.study import Study
from ..studies.user_model import is_users, model_faults
from ..surveillance import Selection
from ..tables import Source
from .common import first_step, random_source


@dataclass(frozen=True)
class Check:
    """`targets` has `prior_median`, `prior_low`, `prior_high` and `reachable` for each target.

    `cheaper_method` is `nuts` or `importance`, or for a simulator `auto`, and `advice` says why.
    """

    study: Study
    targets: pd.DataFrame
    warnings: list[str]
    cheaper_method: str
    advice: str


@model_faults()
@one_blas_thread()
def check(
    study: str | Path | Study,
    *,
    data: Source | Sequence[Source] = (),
    select: Selection | None = None,
    set: Mapping[str, Any] | None = None,
    likelihood: Likelihood | None = None,
    seed: int = 1,
    progress: bool = False,
) -> Check:
    """Validate a study, raising InputError with every fault, and see whether its prior reaches its targets.

    A model of your own is also run, to find unused parameters and a gradient that is zero or wrong.
    """
    rng, clock = random_source(seed), Progress(progress)
    with clock.phase("read"):
        study = load_study(study, data=data, select=select, set=set, likelihood=likelihood)
    with clock.phase("prior", first_step(study)):
        prior = draw_prior(study, rng, clock)
    faults, warnings = study.impossible(prior.predicted), prior.warnings
    if is_users(study.settings.model):
        with clock.phase("examine", "Examining the model"):
            from ..validation.model_checks import examine_model  # It needs PyMC, which is slow to import.

            found = examine_model(study, prior)
        faults, warnings = faults + found.faults, warnings + found.warnings + notes_on(study.model_files)
    if study.simulation:
        warnings = warnings + study.simulation.notes
    if faults:
        raise InputError(*faults, *warnings)
    with clock.phase("sample", "" if study.simulation else "Trying a pilot, to advise on the method"):
        advice = cheaper_method(study, prior, rng)
    return Check(study, target_summary(study, prior), warnings, *advice)
