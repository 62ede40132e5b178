"""Windows that no draw can meet together, so that no amount of sampling would help."""

from itertools import combinations

import numpy as np

from ....core.words import listed
from ...likelihood.windows import Windows
from ...studies.study import Study
from ..landscape import Landscape, log_prior
from .climbing import climb
from .findings import Findings

_ADVICE = "so no number of samples will do. Check their figures, drop one, or weigh them as intervals."


class _WindowsAlone(Landscape):
    def _soft(self, values: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        return np.nan_to_num(log_prior(self._misses(values, predicted)), nan=-np.inf, neginf=-np.inf)

    def _misses(self, values: np.ndarray, predicted: np.ndarray) -> np.ndarray:
        return self._beyond_windows(predicted)


def disjoint_windows(study: Study) -> list[str]:
    """Two windows on one quantity."""
    for (first, low, high), (second, other_low, other_high) in combinations(zip(*Windows.of(study), strict=True), 2):
        one, other = study.targets[first], study.targets[second]
        is_alike = (one.query, one.bias, one.shared_error) == (other.query, other.bias, other.shared_error)
        if is_alike and max(low, other_low) > min(high, other_high):
            return [f"The windows of {study.labels[first]} and {study.labels[second]} do not overlap, {_ADVICE}"]
    return []


def clashing_windows(study: Study, found: Findings) -> list[str]:
    """Also windows that the model's equations keep apart: with the prior's pull let go, climbs still end outside."""
    windows = Windows.of(study)
    if (disjoint := disjoint_windows(study)) or len(windows.rows) < 2 or study.is_random:
        return disjoint
    landscape = _WindowsAlone(study)
    ends = climb(landscape, np.array([each.top for each in found.optima]), tether=1e-4).ends
    misses = np.nan_to_num(np.abs(landscape.with_residuals(ends)[1]), nan=np.inf)
    nearest = misses[misses.max(axis=1).argmin()]
    if nearest.max() < 0.05:
        return []
    names = [study.labels[row] for row in windows.rows[nearest > nearest.max() / 10]]
    return [f"A search found no values of the parameters that meet the windows of {listed(names)} together, {_ADVICE}"]
