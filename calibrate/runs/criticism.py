"""Holds a fit against its surveys, in the ways that need their likelihoods, for the run to store."""

from typing import Any

import numpy as np
import pandas as pd

from ...diagnostics.criticism.goodness_of_fit import Residuals, patterns, prior_conflicts
from ...diagnostics.stored.posterior import FEWEST_DRAWS
from ..inference.sample import ChainDraws, spread_over
from ..likelihood.surveys import Surveys, surveys_of
from ..likelihood.windows import bounds_at
from ..studies.study import Study

_MOST_DRAWS = 4000
_MOST_CELLS = 400_000


def criticise(study: Study, chains: ChainDraws, targets: pd.DataFrame, rng: np.random.Generator) -> dict[str, Any]:
    """The record's test of the fit as a whole. Windows have no residuals, so with nothing else there is none."""
    surveys = list(surveys_of(study))
    if not surveys:
        return {"fit_p_value": None}
    values, predicted = _thin(chains, int(np.clip(_MOST_CELLS // len(targets), 1000, _MOST_DRAWS)))
    if len(values) < FEWEST_DRAWS:
        return {"fit_p_value": None}
    draws = np.hstack([residual_draws(each, values, predicted, rng) for each in surveys])
    if not np.isfinite(draws).all():
        return {"fit_p_value": None}
    residuals = Residuals.of(draws)
    tested = targets.iloc[np.concatenate([each.rows for each in surveys])]
    free = study.priors.free
    conflicts = prior_conflicts(
        residuals,
        list(tested["target"]),
        study.priors.to_normals(values),
        [prior.name for prior in free],
        [prior.distribution == "uniform" for prior in free],
    )
    criticism = {
        "chi_square": residuals.chi_square,
        "degrees_of_freedom": residuals.degrees_of_freedom,
        "patterns": patterns(residuals, tested),
        "prior_conflicts": conflicts,
    }
    return {"fit_p_value": residuals.p_value, "criticism": criticism}


def _thin(chains: ChainDraws, most: int) -> tuple[np.ndarray, np.ndarray]:
    values, predicted = (array.reshape(-1, array.shape[-1]) for array in (chains.values, chains.predicted))
    solved = np.flatnonzero(np.isfinite(predicted).all(axis=1))
    kept = solved[spread_over(len(solved), most)]
    return values[kept], predicted[kept]


def residual_draws(surveys: Surveys, values: np.ndarray, predicted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Deviance residuals by draw and survey, above 0 where the survey is higher, each at its draw's dispersion.

    Those of small counts are not standard normal, so simulated surveys centre them and scale them down. They are never
    scaled up: one event where a twentieth was expected is no outlier.
    """
    simulated = surveys._replace(observed=surveys.simulate(values, predicted, rng)).residuals(values, predicted)
    simulated = np.ma.masked_invalid(simulated)
    centred = simulated.mean(axis=0).filled(0) - surveys.residuals(values, predicted)
    return centred / np.maximum(simulated.std(axis=0).filled(1), 1)


def survey_intervals(study: Study, chains: ChainDraws) -> dict[str, np.ndarray]:
    """Columns for targets.csv, if some survey has a dispersion or a further error: its interval at the fitted size."""
    if not chains.values.size or not any(target.spread or target.extra_sd for target in study.targets):
        return {}
    # A window was applied as it was read.
    is_window = [study.is_window(target) for target in study.targets]
    low, high = np.where(is_window, bounds_at(study), bounds_at(study, chains.values))
    return {"survey_low": low, "survey_high": high}
