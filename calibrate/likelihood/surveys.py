"""A study's targets gathered by likelihood family, and evaluated or simulated for arrays of draws."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..studies.study import Study
from ..studies.target import value_of_cell
from .families import FAMILIES, Family, family_of
from .windows import Windows, log_shoulders, once_a_study


class Surveys(NamedTuple):
    """Targets of one family. `rows` are their positions among the study's targets, and `dispersions` their spreads.

    The methods take parameter values and predictions for all the study's targets, each on the last axis.
    """

    parameters: Sequence[str]
    family: Family
    rows: np.ndarray
    observed: np.ndarray
    weights: np.ndarray
    numbers: np.ndarray
    dispersions: Sequence[float | str]

    def log_densities(self, values: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """Each survey's log likelihood, times its weight."""
        with np.errstate(all="ignore"):
            numbers = self._numbers_at(values)
            return self.weights * self.family.log_density(self.observed, predicted[..., self.rows], *numbers, xp=np)

    def residuals(self, values: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        """Each survey's signed root of its weighted deviance: above 0 where the model is above the survey."""
        with np.errstate(all="ignore"):
            scores = self.family.residual(self.observed, predicted[..., self.rows], *self._numbers_at(values))
        return np.sqrt(self.weights) * scores

    def simulate(self, values: np.ndarray, predicted: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """What surveys of the same design might observe."""
        return self.family.simulate(rng, predicted[..., self.rows], *self._numbers_at(values))

    def as_estimates(self, observed: np.ndarray) -> np.ndarray:
        """Observations in the model's units."""
        return self.family.as_estimate(observed, *self.numbers)

    def _numbers_at(self, values: np.ndarray) -> list[np.ndarray]:
        if not self.dispersions:
            return list(self.numbers)
        names = self.parameters
        cells = [value_of_cell(cell, lambda name: values[..., names.index(name)]) for cell in self.dispersions]
        return [*self.numbers, np.stack(np.broadcast_arrays(*cells), axis=-1)]


def surveys_of(study: Study, rows: Sequence[int] | None = None) -> Iterator[Surveys]:
    """The targets at these rows; by default, all that have a density, being fitted and not as windows."""
    return iter(_with_a_density(study)) if rows is None else _gathered(study, rows)


def surveys_observing(study: Study, observed: np.ndarray | None) -> list[Surveys]:
    """The targets that have a density, with these figures, by target, in place of their own if any are given."""
    every = _with_a_density(study)
    return every if observed is None else [each._replace(observed=observed[each.rows]) for each in every]


@once_a_study
def _with_a_density(study: Study) -> list[Surveys]:
    rows = [row for row, target in enumerate(study.targets) if target.is_fitted and not study.is_window(target)]
    return list(_gathered(study, rows))


def _gathered(study: Study, rows: Sequence[int]) -> Iterator[Surveys]:
    families = {row: family_of(study.targets[row]) for row in rows}
    for family in FAMILIES.values():
        chosen = [row for row in rows if families[row] is family]
        if targets := [study.targets[row].as_fitted for row in chosen]:
            observed = np.array([family.observed(target) for target in targets], dtype=float)
            weights = np.array([target.weight for target in targets], dtype=float)
            numbers = np.array([family.numbers(target) for target in targets]).T.copy()
            spreads = [target.spread for target in targets if target.spread]
            yield Surveys(study.priors.names, family, np.array(chosen), observed, weights, numbers, spreads)


def log_likelihood(
    study: Study, values: np.ndarray, predicted: np.ndarray, observed: np.ndarray | None = None
) -> np.ndarray:
    """The log likelihood of all the targets that have a density, and the model's own terms.

    `observed`, by target, replaces the targets' own figures.
    """
    parts = (surveys.log_densities(values, predicted).sum(axis=-1) for surveys in surveys_observing(study, observed))
    return sum(parts, np.zeros(predicted.shape[:-1]) + study.extra_log_likelihood(values))


def residuals(study: Study, values: np.ndarray, predicted: np.ndarray) -> np.ndarray:
    """The residuals of the targets that have a density, in the study's order, on the last axis."""
    every = _with_a_density(study)
    if not every:
        return predicted[..., :0]
    joined = np.concatenate([surveys.residuals(values, predicted) for surveys in every], axis=-1)
    return joined[..., np.argsort(np.concatenate([surveys.rows for surveys in every]))]


def penalised_log_likelihood(
    study: Study, values: np.ndarray, predicted: np.ndarray, observed: np.ndarray | None = None
) -> np.ndarray:
    """The log likelihood plus the windows' shoulders, as NUTS sees it. Minus infinity where the model has no answer."""
    windows = Windows.of(study)
    shoulders = log_shoulders(np, predicted[..., windows.rows], *windows.numbers).sum(axis=-1)
    score = shoulders + log_likelihood(study, values, predicted, observed)
    return np.where(np.isfinite(predicted).all(axis=-1) & ~np.isnan(score), score, -np.inf)
