"""The modes as a run records them, and in words."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist

from ....core.words import listed, number
from ...studies.study import Study
from ..landscape import Landscape
from .findings import Findings
from .optima import Optimum, valley_depths

# A mode with a smaller share of the draws moves no end of a 95% interval.
LEAST_WEIGHT = 0.001
_MOST_LEFT, _MOST_PARAMETERS = 5, 3
_DRAWS_COMPARED, _PAIRS_COMPARED, _SLIGHT_DIP = 500, 5, 0.3


def modes_record(study: Study, found: Findings, normals: np.ndarray | None) -> list[dict[str, Any]]:
    """The modes that hold these draws, or with none, those that may. The highest few of the other optima follow."""
    shares = [None] * len(found.candidates) if normals is None else _weights(study, found, normals).tolist()
    pairs = list(zip(found.candidates, shares, strict=True))
    weighed = [(each, share) for each, share in pairs if share is None or share >= LEAST_WEIGHT]
    weighed.sort(key=lambda pair: -(pair[1] or 0))
    told = [each for each, share in pairs if share is None or not share < LEAST_WEIGHT]
    left = [(each, 0.0) for each in found.optima if not any(each is other for other in told)][:_MOST_LEFT]
    places = _places(study, [each for each, _ in weighed + left])
    return [
        {"weight": weight, "below": found.optima[0].height - each.height, "parameters": place}
        for (each, weight), place in zip(weighed + left, places, strict=True)
    ]


def modes_in_words(study: Study, found: Findings) -> str:
    places = [
        "near " + ", ".join(f"{name} = {number(value)}" for name, value in place.items())
        for place in _places(study, found.candidates)
    ]
    return listed(places)


def _weights(study: Study, found: Findings, normals: np.ndarray) -> np.ndarray:
    """Optima on one ridge are one mode, since their draws touch. The highest has all its weight, and the rest NaN."""
    flat, landscape, count = normals.reshape(-1, normals.shape[-1]), Landscape(study), len(found.candidates)
    nearest = found.nearest(flat)
    members = [flat[nearest == place] for place in range(count)]
    some = [each[:: 1 + len(each) // _DRAWS_COMPARED] for each in members]
    touches = np.zeros((count, count), dtype=bool)
    for one, other in combinations([place for place in range(count) if len(some[place])], 2):
        gaps = cdist(some[one], some[other])
        ours, theirs = np.unravel_index(np.argsort(gaps, axis=None)[:_PAIRS_COMPARED], gaps.shape)
        touches[one, other] = valley_depths(landscape, some[one][ours], some[other][theirs]).min() < _SLIGHT_DIP
    mode = connected_components(touches, directed=False)[1]
    weights = np.full(count, np.nan)
    for places in (np.flatnonzero(mode == each) for each in set(mode)):
        weights[max(places, key=lambda place: found.candidates[place].height)] = np.isin(nearest, places).mean()
    return weights


def _places(study: Study, optima: Sequence[Optimum]) -> list[dict[str, float]]:
    """Each optimum by the few parameters that tell them apart."""
    tops = np.array([each.top for each in optima])
    first = optima[0].normal
    spread = np.sqrt(1 + first.directions**2 @ (first.variances - 1) + 1e-12)
    apart = np.ptp(tops, axis=0) / spread
    telling = [at for at in np.argsort(-apart, kind="stable")[:_MOST_PARAMETERS] if apart[at] > apart.max() / 5]
    values = study.priors.free_of(study.priors.from_normals(tops))
    return [{study.priors.free[at].name: float(row[at]) for at in telling} for row in values]
