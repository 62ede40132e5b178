"""Leaves surveys out of a study, and scores a run's forecasts of them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from prepcal.calibrate import Run, load_study
from prepcal.calibrate.inference.updating import stored_values
from prepcal.calibrate.studies.study import Study
from prepcal.calibrate.verbs.backtest import scored_forecasts, without_later
from prepcal.diagnostics.sampling.psis import pareto_k_limit, resample, smoothed_weights

BANDS = {f"{sex}_{age}_{age + 4}" for sex in ("women", "men") for age in range(15, 50, 5)}


def last_survey_by_age(study: Study) -> list[int]:
    """The rows of the fourteen bands of 15-49 in the last survey that has them all. No rows unless two surveys do."""
    dates = {
        row: target.query.start or 0
        for row, target in enumerate(study.targets)
        if target.is_fitted and target.query.measure == "prevalence" and target.query.group in BANDS
    }
    whole = [date for date, count in Counter(dates.values()).items() if count == len(BANDS)]
    return [row for row, date in dates.items() if date == max(whole)] if len(whole) > 1 else []


def incidence_surveys(study: Study) -> list[int]:
    targets = [(row, target) for row, target in enumerate(study.targets) if not target.is_official]
    return [row for row, target in targets if target.is_fitted and target.query.measure == "incidence"]


def before(study: Study, row: int) -> Study:
    """The study as `backtest --keep on_art` fits it, from the date of that row."""
    return without_later(study, study.targets[row].query.start or 0, ["on_art"])[0]


def without(study: Study, rows: Sequence[int]) -> Study:
    targets = [replace(target, weight=0.0) if row in rows else target for row, target in enumerate(study.targets)]
    return load_study(replace(study, targets=targets))


def forecasts(run: Run, rows: Sequence[int]) -> pd.DataFrame | None:
    """Those rows' forecasts and scores, with `modelled`, the model's own median for each.

    If the run fitted them, its draws are weighted to take them out again (Vehtari et al. 2024). That gives None where
    the weights cannot be trusted, and a fit without those rows is needed.
    """
    rng = np.random.default_rng(1)
    study = load_study(run.path / "inputs")
    values = stored_values(run, study, study, rng).reshape(-1, len(study.priors.names))
    predicted = np.asarray(run.draws["fitted"]["value"]).reshape(len(values), -1)
    if fitted := [study.labels[row] for row in rows if study.targets[row].is_fitted]:
        seen = run.draws["log_likelihood"]["estimate"].sel(target=fitted).sum("target").values.ravel()
        weights, pareto_k = smoothed_weights(-seen, (run.record.ess_min or 1) / len(values))
        if pareto_k > pareto_k_limit(len(values)):
            return None
        [picked] = resample(weights[None], len(values), rng)
        values, predicted = values[picked], predicted[picked]
    scored = scored_forecasts(run, study, rows, values, predicted, rng)
    return scored.assign(modelled=np.median(predicted[:, rows], axis=0), trusted=run.converged, refitted=not fitted)
