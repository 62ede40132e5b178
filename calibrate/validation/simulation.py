"""Draws truths from the prior, and simulates surveys of the study's own design."""

from dataclasses import dataclass

import numpy as np

from ...core.errors import InputError
from ..likelihood.forms import Interval
from ..likelihood.surveys import surveys_of
from ..likelihood.windows import Windows
from ..studies.study import Study

# An interval's error is relative, so a model with no epidemic gives an estimate that no survey would print.
_SMALLEST_ESTIMATE = 1e-6
_MOST_TRIES = 500


@dataclass(frozen=True)
class Trial:
    """A truth, and what its surveys observed: by target, and NaN where a target is not a fitted survey."""

    number: int
    seed: int
    values: np.ndarray
    predicted: np.ndarray
    observed: np.ndarray


def simulate_trials(study: Study, count: int, rng: np.random.Generator) -> tuple[list[Trial], int]:
    """The trials, and how many more were set aside for a vanishing estimate.

    Setting surveys aside by their own figures leaves every posterior, and so the test, unchanged (Modrak et al. 2023).
    Hard limits count as part of the prior.
    """
    trials, set_aside, size = [], 0, 100
    for _ in range(_MOST_TRIES * count // size + 1):
        values = study.priors.from_normals(rng.standard_normal((size, len(study.priors.free))))
        predicted = study.predictor(values)
        possible = np.isfinite(predicted).all(axis=1) & Windows.of(study).inside(predicted).all(axis=1)
        values, predicted = values[possible], predicted[possible]
        observed, vanishing = np.full(predicted.shape, np.nan), np.zeros(len(values), dtype=bool)
        for surveys in surveys_of(study):
            observed[:, surveys.rows] = figures = surveys.simulate(values, predicted, rng)
            if isinstance(surveys.form, Interval):
                floor = _SMALLEST_ESTIMATE * np.minimum(surveys.observed / 1e-3, 1)
                vanishing |= ((figures > 0) & (figures < floor)).any(axis=1)
        for row in range(len(values)):
            if vanishing[row]:
                set_aside += 1
                continue
            trials.append(Trial(len(trials), int(rng.integers(2**63)), values[row], predicted[row], observed[row]))
            if len(trials) == count:
                return trials, set_aside
    raise InputError("too few draws from the prior can be solved, meet the hard limits and give an epidemic to survey.")
