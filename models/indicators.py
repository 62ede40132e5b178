"""How a built-in model gives the yearly figures that a run tabulates in `indicators.csv`."""

from collections.abc import Iterable
from typing import Protocol, runtime_checkable

from .model import Draws
from .results import Result


@runtime_checkable
class HasIndicators(Protocol):
    """A model with figures for more groups than a run could store draws of."""

    def indicators(self, draws: Draws) -> Iterable[Result]:
        """Each measure by `group` and `year`: people at the year's end, and events and rates over it.

        A run keeps only their medians and intervals.
        """
        ...
