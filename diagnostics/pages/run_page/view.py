"""What each part of a report is handed: a run's draws, and the means to put its figures and names in words."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import isnan
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ....core.digits import quantile_errors
from ....core.names import capital, cell_name, plain_unit
from ....core.notices import Notice
from ....core.wording import sentence
from ....core.words import counted, estimate, percent, supported
from ...criticism.sensitivity import headlines_to_reweight
from ...render.blocks import Cell, Text
from ...stored.names import Names
from ...stored.posterior import FEWEST_DRAWS, Headline, Posterior
from ...stored.stored_run import ENDS
from ...stored.summary import as_judged


@dataclass(frozen=True)
class RunView(Posterior):
    """A run as pages and the terminal show it, with what the reader asked of its decisions."""

    budget: float | None = None
    willingness_to_pay: float | None = None

    @cached_property
    def words(self) -> Names:
        """The run's own words for the names in its tables."""
        return Names.of(self.run)

    @property
    def labels(self) -> Mapping[str, str]:
        return self.run.record.labels

    @property
    def has_enough_draws(self) -> bool:
        return len(self.values) >= FEWEST_DRAWS

    @property
    def target_noun(self) -> str:
        """What a target is called. Another model's estimate is never called a survey."""
        return "figure" if "modelled" in self.run.targets else "survey"

    @cached_property
    def surveys(self) -> pd.DataFrame:
        """The targets as they are judged, less any that are official estimates."""
        targets = as_judged(self.run.targets)
        return targets.loc[~targets["official"].astype(bool)] if "official" in targets else targets

    def fitted_to(self, noun: str) -> str:
        """What the run was fitted to, where `noun` is the word for a target."""
        fitted = int(np.count_nonzero(self.run.targets["weight"]))
        own = "the data in the model's own likelihood" if self.extra_terms.size else ""
        return joined(" and ", counted(fitted, noun) if fitted else "", own)

    @cached_property
    def varying(self) -> list[Headline]:
        """The headlines that differ between draws."""
        return [headline for headline in self.headlines if headline.varies]

    @cached_property
    def reweighted(self) -> list[Headline]:
        """The headlines that leave-one-out and the sensitivity analyses follow."""
        return headlines_to_reweight(self)

    def say(self, notice: Notice) -> str:
        """A notice's sentence, with the run's targets and parameters in words."""
        return sentence(notice, self.words.for_pages())

    def paragraph(self, notice: Notice) -> Text:
        """A notice as a block, in the style of its severity."""
        return Text(self.say(notice), "note" if notice.severity == "note" else "warning")

    def estimate(self, figures: Iterable[Any], factor: float = 1, draws: np.ndarray | None = None) -> str:
        """A posterior median, low and high, in the digits that the draws support."""
        middle, low, high = figures
        return estimate(middle, low, high, factor, self.effective, draws=draws)

    def estimate_in_parts(self, figures: Iterable[Any], draws: np.ndarray | None = None) -> tuple[str, str]:
        """The same as two texts, for a cell: the median, and the interval if there is one."""
        middle, _, interval = self.estimate(figures, draws=draws).partition(" (")
        return middle, interval.removesuffix(")")

    def percent(self, share: float) -> str:
        """A share that is estimated from the draws."""
        return percent(share, self.effective)

    def supported(self, figure: float, like: Iterable[Any]) -> str:
        """A median from reweighted or fewer draws, whose error is taken as twice that of the summary `like`."""
        middle, low, high = like
        if isnan(low):
            return estimate(figure, None, None, effective=self.effective / 4)
        return supported(figure, quantile_errors(middle, low, high, self.effective / 4)[0])

    def undefined_in(self, share: float | None) -> str:
        """A remark on a result that this share of the draws lacks, or nothing if none does."""
        return f"undefined in {self.percent(share)} of draws" if share else ""

    def plain(self, name: object) -> str:
        return self.words.plain(name)

    def cell_name(self, cell: Mapping[str, Any]) -> str:
        return capital(cell_name(cell, self.labels))

    def cell_names(self, result: xr.DataArray, dims: Sequence[str]) -> list[str]:
        """The name of each cell on these dimensions of a result, with the last running fastest."""
        cells = product(*(result[dim].values.tolist() for dim in dims))
        return [self.cell_name(dict(zip(dims, cell, strict=True))) for cell in cells]

    def own_and_shared(self, headline: Headline) -> tuple[str, str]:
        """What tells a headline from its outcome's others, and what they have in common."""
        own = {dim: value for dim, value in headline.cell.items() if dim not in headline.shared}
        shared = {dim: headline.cell[dim] for dim in headline.shared}
        return self.cell_name(own) or "Overall", self.cell_name(shared)

    def headline_cell(self, headline: Headline) -> Cell:
        own, shared = self.own_and_shared(headline)
        return Cell(own, under=joined(". ", with_unit(headline.label, plain_unit(headline.unit)), shared))

    def headline_name(self, headline: Headline) -> str:
        return joined(": ", headline.label, cell_name(headline.cell, self.labels))

    def with_headline_names(self, table: pd.DataFrame, headlines: Sequence[Headline]) -> pd.DataFrame:
        """An analysis of these headlines as the workbook has it, with each named in words in one column."""
        names = [self.headline_name(headline) for headline in headlines]
        column = ["" if pd.isna(position) else names[int(position)] for position in table["headline"]]
        return table.drop(columns=["outcome", "cell"]).assign(headline=column)

    def parameter_cell(self, position: int) -> Cell:
        row = self.priors[position]
        return described_parameter(self.words, row["name"], row["unit"])


def described_parameter(words: Names, name: str, unit: str = "") -> Cell:
    """A parameter in words, above its unit."""
    return Cell(words.parameter(name), plain_unit(unit))


def with_unit(label: str, unit: str) -> str:
    """A result's label, and then its unit, unless that would repeat the words with which the label opens."""
    is_said = re.match(rf"(?:\S+ )?{re.escape(unit)}(?: |$)", label, re.IGNORECASE)
    return label if is_said or not unit else f"{label} ({unit})"


def summary_in(row: Mapping[Any, Any], prefix: str = "") -> np.ndarray:
    """A table's median, low and high, from the columns with this prefix."""
    return np.array([row[prefix + end] for end in ENDS], dtype=float)


def joined(separator: str, *parts: str) -> str:
    """The parts that are not empty."""
    return separator.join(part for part in parts if part)
