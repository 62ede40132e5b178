"""Fits one trial's surveys by NUTS, on the study's one compiled model."""

from dataclasses import dataclass
from functools import lru_cache
from math import ceil

import numpy as np

from ...core.errors import InputError
from ...diagnostics.sampling.convergence import judge
from ...diagnostics.sampling.sbc import RANKED_DRAWS
from ..compiling.log_density import LogDensity
from ..inference.nuts.chains import run_chains
from ..inference.nuts.coordinates import Coordinates
from ..inference.nuts.sampler import stricter
from ..inference.nuts.starts_and_cuts import starting_points
from ..inference.prior_draws import PRIOR_DRAWS
from ..inference.sample import ChainDraws, statistics_of
from ..likelihood.centring import centring_at
from ..likelihood.surveys import surveys_of
from ..likelihood.windows import Windows
from ..studies.settings import changed
from ..studies.study import Study
from .simulation import Trial

# A trial only has to rank its truth among a few dozen draws, so its gate asks for less than a run's.
MAX_RHAT, MIN_ESS = 1.1, 50


@dataclass(frozen=True)
class Fitted:
    """`values` are evenly spaced draws, or None if there are too few. `failure` is blank if the gate was passed."""

    values: np.ndarray | None
    failure: str


@lru_cache(maxsize=2)
def prepared(study: Study) -> tuple[LogDensity, np.ndarray, np.ndarray]:
    """The compiled density, and the prior draws, with their predictions, among which each trial picks its starts."""
    normals = np.random.default_rng(0).standard_normal((PRIOR_DRAWS, len(study.priors.free)))
    predicted = study.predictor(study.priors.from_normals(normals))
    return Coordinates().density(study), normals, predicted


def fit_trial(study: Study, trial: Trial) -> Fitted:
    _, normals, predicted = prepared(study)
    observed = {f"{each.form.name}_observed": trial.observed[each.rows] for each in surveys_of(study)}
    starts, rng = starting_points(study, normals, predicted, trial.observed), np.random.default_rng(trial.seed)
    windows, settings = Windows.of(study), study.settings.sampler
    settings, fitted = changed(settings, draws=ceil(settings.draws / windows.expected_share)), Fitted(None, "")
    normals = starts
    for _ in range(settings.rounds):
        coordinates = Coordinates(centring_at(study, normals, trial.observed))
        density, points = coordinates.density(study).with_data(observed), coordinates.to_points(starts)
        try:
            points, stats, _ = run_chains(density, settings, points, int(rng.integers(2**63)), lambda *_: None)
        except InputError as error:
            return Fitted(None, str(error))
        normals = coordinates.to_normals(points)
        chains = ChainDraws.of(study, study.priors.from_normals(normals))
        inside = windows.inside(chains.predicted).all(axis=-1)
        divergences = int(stats["diverging"].sum())
        verdict = judge(statistics_of(study, chains), divergences, inside.mean(), MAX_RHAT, MIN_ESS)
        kept = chains.values[inside]
        spaced = kept[np.linspace(0, len(kept) - 1, RANKED_DRAWS).astype(int)] if len(kept) >= RANKED_DRAWS else None
        fitted = Fitted(spaced, " ".join(verdict.failures))
        if not verdict.failures:
            break
        settings = stricter(settings, verdict, MIN_ESS)
    return fitted
