"""What a method hands back."""

from dataclasses import dataclass, field
from math import isnan, nan
from typing import Any

GOAL = 1000


@dataclass
class Result:
    """`seconds` gave the `effective` draws, after `compiling` and `tuning`.

    `per_call` is a gradient's or a sample's seconds, `values` are by chain and draw, and `gap` is the density's largest
    relative error beside ours. `scaled_by` says how the seconds were found, if not by running it.
    """

    compiling: float = 0.0
    tuning: float = 0.0
    seconds: float = nan
    effective: float = nan
    per_call: float = 0.0
    values: Any = None
    gap: float = nan
    counts: dict[str, float] = field(default_factory=dict)
    scaled_by: str = ""
    remark: str = ""
    agreement: str = ""

    @property
    def is_bound(self) -> bool:
        """Whether it gave no draws, so that `warm` is only the least that it would take."""
        return not self.effective > 0

    @property
    def is_scaled(self) -> bool:
        return bool(self.scaled_by) or self.effective < GOAL

    @property
    def warm(self) -> float:
        # Where none of the samples fit, fewer than 3 could have been expected to, with 95% confidence.
        scale = 1 if isnan(self.effective) else GOAL / (self.effective or 3)
        return self.tuning + self.seconds * scale

    @property
    def cold(self) -> float:
        return self.compiling + self.warm
