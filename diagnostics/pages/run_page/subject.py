"""What each part of a report is handed."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from math import isnan
from typing import Any

import numpy as np

from ....core.digits import quantile_errors
from ....core.names import capital, cell_name, plain_name, plain_unit
from ....core.words import estimate, percent, supported
from ...render.blocks import Cell
from ...stored.names import Names
from ...stored.pooled import FEWEST_DRAWS, Headline, Pooled

MOST_HEADLINES_STUDIED = 40


@dataclass(frozen=True)
class Subject(Pooled):
    """A run's draws, with what the reader asked of its decisions."""

    budget: float | None = None
    willingness_to_pay: float | None = None

    @property
    def labels(self) -> Mapping[str, str]:
        return self.record.info.get("labels") or {}

    @cached_property
    def words(self) -> Names:
        return Names.of(self.record)

    @property
    def has_enough_draws(self) -> bool:
        return len(self.posterior) >= FEWEST_DRAWS

    @cached_property
    def varying(self) -> list[Headline]:
        return [headline for headline in self.headlines if headline.varies]

    @property
    def studied(self) -> list[Headline]:
        """The headline outcomes that are reweighted, which costs a pass over the draws for each prior."""
        return self.varying[:MOST_HEADLINES_STUDIED]

    def estimate(self, figures: Iterable[Any], factor: float = 1, draws: np.ndarray | None = None) -> str:
        """A posterior median, low and high, in the digits that the draws support."""
        middle, low, high = figures
        return estimate(middle, low, high, factor, self.effective, draws=draws)

    def percent(self, share: float) -> str:
        """A share that is estimated from the draws."""
        return percent(share, self.effective)

    def supported(self, figure: float, like: Iterable[Any]) -> str:
        """A median from reweighted or fewer draws, whose error is taken as twice that of the summary `like`."""
        middle, low, high = like
        if isnan(low):
            return estimate(figure, None, None, effective=self.effective / 4)
        return supported(figure, quantile_errors(middle, low, high, self.effective / 4)[0])

    def plain(self, name: object) -> str:
        return capital(plain_name(name, self.labels))

    def cell_name(self, cell: Mapping[str, Any]) -> str:
        return capital(cell_name(cell, self.labels))

    def own_and_shared(self, headline: Headline) -> tuple[str, str]:
        """What tells a headline from its outcome's others, and what they have in common."""
        own = {dim: value for dim, value in headline.cell.items() if dim not in headline.shared}
        return self.cell_name(own) or "Overall", self.cell_name({dim: headline.cell[dim] for dim in headline.shared})

    def headline_cell(self, headline: Headline) -> Cell:
        own, shared = self.own_and_shared(headline)
        return Cell(own, under=". ".join(filter(None, [f"{headline.label} ({plain_unit(headline.unit)})", shared])))

    def headline_name(self, headline: Headline) -> str:
        return ": ".join(filter(None, [headline.label, cell_name(headline.cell, self.labels)]))

    def parameter_cell(self, position: int) -> Cell:
        row = self.priors[position]
        return described_parameter(self.words, row["name"], row["unit"])


def described_parameter(words: Names, name: str, unit: str = "") -> Cell:
    """Its description, with its name beside it."""
    description, unit = words.description(name), f"[{plain_unit(unit)}]" if unit else ""
    return Cell(description, f"{name} {unit}".strip()) if description else Cell(name, unit)
