"""What an earlier run made of new figures, in sentences."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...core.words import interval_in_words, shown_unit
from ..sampling.convergence import MIN_ESS


def surprise_in_words(found: Mapping[str, Any], with_odds: bool = True) -> str:
    factor, unit = shown_unit(found["unit"])

    def figures(*keys: str, effective: float = np.inf) -> str:
        middle, low, high = np.array([found[key] for key in keys], dtype=float)
        return interval_in_words(middle, low, high, factor, effective) or "nothing"

    chance = found["tail_probability"]
    odds = (
        ""
        if chance is None or np.isnan(chance) or not with_odds
        else f" (tail probability {chance:.1g})"
        if chance
        else " (tail probability near 0)"
    )
    earlier = figures("predicted_median", "predicted_low", "predicted_high", effective=MIN_ESS)
    return (
        f"{found['target']} is {found['verdict']}{odds}: the new figure is {figures('estimate', 'low', 'high')}, "
        f"where the earlier run gave {earlier}{f', in {unit}' * (unit != 'number')}."
    )
