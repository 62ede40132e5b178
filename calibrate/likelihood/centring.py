"""Measures how firmly the targets hold a study's pooled parameters, so that NUTS can move them without a funnel."""

import numpy as np

from ...priors.centring import Centring
from ..studies.study import Study
from .surveys import surveys_observing

_STEP = 1e-5


def centring_at(study: Study, normals: np.ndarray, observed: np.ndarray | None = None) -> Centring | None:
    """The centring that suits one point that fits the data, or many draws. None if no prior names a free parameter.

    `observed`, by target, stands in for the targets' own figures.
    """
    priors = study.priors
    if not priors.pooled_blocks:
        return None
    draws = priors.from_normals(normals).reshape(-1, len(priors.names))
    near = priors.to_normals(np.median(draws, axis=0)) if normals.ndim > 1 else normals
    values = priors.from_normals(near + _STEP * np.eye(len(near) + 1, len(near)))
    predicted = study.predictor(values)
    by_family = [each.residuals(values, predicted) for each in surveys_observing(study, observed)]
    residuals = np.concatenate([predicted[:, :0], *by_family], axis=-1)
    with np.errstate(all="ignore"):
        jacobian = (residuals[:-1] - residuals[-1]) / _STEP
    return Centring(priors, near, _finite_or_zero(residuals[-1]), _finite_or_zero(jacobian))


def _finite_or_zero(array: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(array), array, 0)
