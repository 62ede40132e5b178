"""The log posterior as every method sees it: a function of the standard normals behind the priors."""

from typing import NamedTuple

import numpy as np

from ..likelihood.surveys import penalised_log_likelihood, residuals
from ..likelihood.windows import Windows
from ..runtime.cores import stop_if_cancelled
from ..studies.study import Study


class Evaluation(NamedTuple):
    """What the targets make of some points.

    `log_likelihood` treats each window as a penalty, by its shoulders. `inside` is the constraint itself: whether
    every window is met. `solved` is whether the model gave a value for every target, and for its own terms.
    """

    log_likelihood: np.ndarray
    inside: np.ndarray
    solved: np.ndarray

    @property
    def constrained(self) -> np.ndarray:
        """The log likelihood with the windows as hard limits."""
        return np.where(self.inside, self.log_likelihood, -np.inf)


class LogPosterior:
    """A study's log posterior. Its methods take normals on the last axis, and `runs` counts their runs of the model."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.windows = Windows.of(study)
        self.dimension = len(study.priors.free)
        self.runs = 0

    def log_density(self, normals: np.ndarray) -> np.ndarray:
        """The log of the posterior's density, but for a constant."""
        return self.log_likelihood(normals) + log_prior(normals)

    def log_likelihood(self, normals: np.ndarray) -> np.ndarray:
        """The log likelihood, with the windows as penalties."""
        return self.evaluate(normals).log_likelihood

    def evaluate(self, normals: np.ndarray) -> Evaluation:
        """Run the model at these points, and hold it against the targets."""
        return self.evaluate_predicted(*self._run(normals))

    def evaluate_predicted(self, values: np.ndarray, predicted: np.ndarray) -> Evaluation:
        """As `evaluate`, for parameter values at which the model has been run already."""
        inside = self.windows.inside(predicted).all(axis=-1)
        log_likelihood = self._log_likelihood(values, predicted)
        solved = np.array(np.isfinite(log_likelihood))
        solved[~solved] = self.study.is_solved(values[~solved], predicted[~solved])
        return Evaluation(log_likelihood, inside, solved)

    def with_residuals(self, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The log likelihood, and each fitted target's residual in standard errors, the windows' last."""
        values, predicted = self._run(normals)
        return self._log_likelihood(values, predicted), self._residuals(values, predicted)

    def extra_log_likelihood(self, normals: np.ndarray) -> np.ndarray:
        """The model's own part of the log likelihood, which has no residuals."""
        with np.errstate(all="ignore"):
            values = self.study.priors.from_normals(normals)
        self.runs += values[..., 0].size
        return self.study.extra_log_likelihood(values)

    def _log_likelihood(self, values: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return penalised_log_likelihood(self.study, values, predicted)

    def _residuals(self, values: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        return np.concatenate([residuals(self.study, values, predicted), self._window_residuals(predicted)], axis=-1)

    def _window_residuals(self, predicted: np.ndarray) -> np.ndarray:
        low, high, shoulder = self.windows.numbers
        bounded = predicted[..., self.windows.rows]
        return (bounded - np.clip(bounded, low, high)) / shoulder

    def _run(self, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # Every search and sampler but NUTS comes through here, so none of them outlasts a cancellation.
        stop_if_cancelled()
        with np.errstate(all="ignore"):
            values = self.study.priors.from_normals(normals)
        flat = values.reshape(-1, values.shape[-1])
        self.runs += len(flat)
        return values, self.study.predictor(flat).reshape(*values.shape[:-1], len(self.study.targets))


def log_prior(normals: np.ndarray) -> np.ndarray:
    """The standard normal's log density, without its constant."""
    return -0.5 * np.einsum("...i,...i->...", normals, normals)
