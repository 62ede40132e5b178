"""What candidate surveys are worth at each size, the size that pays best, and their order of merit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from ...core.notices import Notice, note
from ..stored.posterior import FEWEST_DRAWS, Headline, Posterior
from .advice import Decision, decisions_in
from .choice import Stake

# A gain counts as real if it is this many Monte Carlo errors above 0.
CLEAR = 2

_LEADING = ("measure", "group", "year", "tested", "outcome", "variance_removed", "variance_removed_error", "cell")


@dataclass(frozen=True)
class Question:
    """A decision at one willingness to pay. `why` says how that was chosen."""

    decision: Decision
    price: float
    why: str
    budget: float | None

    @cached_property
    def stake(self) -> Stake:
        return self.decision.choice.stake(self.budget)

    @cached_property
    def benefit(self) -> np.ndarray:
        return self.stake.net_benefit(self.price)

    @cached_property
    def perfect(self) -> float:
        """The expected value of perfect information, which no survey's can pass."""
        return self.stake.value_of_perfect_information(self.benefit)


def questions_in(
    posterior: Posterior, asked: float | None, budget: float | None
) -> tuple[list[Question], list[Notice]]:
    """The run's decisions at the willingness to pay that is `asked`, if any, and a note of each that has to be left."""
    questions = []
    passed_over = []
    for decision in decisions_in(posterior):
        if decision.defined.sum() < FEWEST_DRAWS:
            passed_over.append(note("surveys.decision_seldom_defined", decision=decision.label))
            continue
        price, why = decision.price(asked)
        if np.isnan(price):
            passed_over.append(note("surveys.no_break_even", decision=decision.label))
        else:
            questions.append(Question(decision, price, why, budget))
    return questions, passed_over


class BestSize(NamedTuple):
    """The size of a survey that pays best, with its net value and that value's Monte Carlo error.

    The size is 0 if none clearly pays, and NaN without a cost and a size. It `is_at_end` if a larger may pay better.
    """

    size: float
    net: float
    error: float
    is_at_end: bool = False


@dataclass(frozen=True)
class Worth:
    """The share of each outcome's variance that a survey would remove, and its value for each decision.

    Arrays have a row for each of the `multiples` of the survey's size, and a column for each outcome or decision.
    """

    size: float | None
    multiples: np.ndarray
    costs: np.ndarray
    removed: np.ndarray
    removed_error: np.ndarray
    value: np.ndarray
    value_error: np.ndarray

    @property
    def stated(self) -> int:
        """The row of the survey's own size."""
        return int(np.argmax(self.multiples == 1))

    @property
    def sizes(self) -> np.ndarray:
        return self.multiples * (self.size or np.nan)

    @property
    def net(self) -> np.ndarray:
        return self.value - self.costs[:, None]

    def pays_to_grow(self) -> bool:
        """Whether, for some decision, the largest size so far clearly pays, and pays best."""
        pays_best = self.net[-1] >= self.net.max(axis=0)
        clearly_pays = self.net[-1] > CLEAR * self.value_error[-1]
        return bool(self.costs[-1] > self.costs[0] and (pays_best & clearly_pays).any())

    def best_size(self, decision: int) -> BestSize:
        """The size that pays best, between those that were simulated. The top is flat, so two digits are ample."""
        if len(self.multiples) < 2 or np.isnan(self.costs).any():
            return BestSize(np.nan, np.nan, np.nan)
        logs = np.log(self.sizes)
        grid = np.exp(np.linspace(logs[0], logs[-1], 200))
        sizes = np.unique([*(float(f"{size:.2g}") for size in grid), *self.sizes])
        sizes = sizes[(sizes >= self.sizes[0]) & (sizes <= self.sizes[-1])]
        value = PchipInterpolator(logs, self.value[:, decision])(np.log(sizes))
        net = value - np.interp(sizes, self.sizes, self.costs)
        error = np.interp(np.log(sizes), logs, self.value_error[:, decision])
        if not (net > CLEAR * error).any():
            return BestSize(0.0, 0.0, 0.0)
        best = int(net.argmax())
        is_at_end = best == len(sizes) - 1 or self.costs[-1] == self.costs[0]
        return BestSize(float(sizes[best]), float(net[best]), float(error[best]), bool(is_at_end))


@dataclass(frozen=True)
class Ranking:
    """Candidates in order of merit. `designs` are their columns of `surveys.csv`, in the order of `worths`."""

    designs: Sequence[Mapping[str, Any]]
    worths: Sequence[Worth]
    headlines: Sequence[Headline]
    questions: Sequence[Question]

    @property
    def has_costs(self) -> bool:
        return not any(np.isnan(worth.costs).any() for worth in self.worths)

    @cached_property
    def by_variance(self) -> list[int]:
        """Their positions, by the mean share removed over the headline outcomes."""
        removed = np.array([np.nansum(worth.removed[worth.stated]) for worth in self.worths])
        return np.argsort(-removed, kind="stable").tolist()

    def merits(self, decision: int) -> list[float]:
        """Each one's value, net of its cost if all have one."""
        return [(worth.net if self.has_costs else worth.value)[worth.stated, decision] for worth in self.worths]

    def by_value(self, decision: int) -> list[int]:
        """Their positions, by their merit for one decision.

        Those that do not pay follow by their value before cost, or the cheapest useless one would lead them.
        """
        merits = self.merits(decision)

        def merit(at: int) -> tuple[float, float]:
            return max(merits[at], 0), self.worths[at].value[self.worths[at].stated, decision]

        return sorted(self.by_variance, key=merit, reverse=True)

    @property
    def order(self) -> list[int]:
        """Their positions by value for the first decision that information could change, or else by variance."""
        open_ones = [at for at, question in enumerate(self.questions) if question.perfect]
        return self.by_value(open_ones[0]) if open_ones else self.by_variance

    def table(self, every_size: bool = False) -> pd.DataFrame:
        """A row for each candidate and headline outcome, the best candidate first."""
        rows = []
        for rank, at in enumerate(self.order, 1):
            worth = self.worths[at]
            design = self.designs[at]
            best_sizes = {} if every_size else self._best_sizes(worth)
            for row in range(len(worth.multiples)) if every_size else [worth.stated]:
                scaled = {name: design[name] * worth.multiples[row] for name in ("tested", "person_years")}
                of_survey = {**design, **scaled, "cost": worth.costs[row], "rank": rank}
                of_survey |= self._values(worth, row) | best_sizes
                rows += [of_survey | of_outcome for of_outcome in self._variances(worth, row) or [{}]]
        table = pd.DataFrame(rows)
        return table.reindex(columns=[*_LEADING, *(column for column in table if column not in _LEADING)])

    def _variances(self, worth: Worth, row: int) -> list[dict[str, Any]]:
        return [
            {
                "outcome": headline.outcome,
                "cell": headline.key[1],
                "variance_removed": worth.removed[row, at],
                "variance_removed_error": worth.removed_error[row, at],
            }
            for at, headline in enumerate(self.headlines)
        ]

    def _values(self, worth: Worth, row: int) -> dict[str, float]:
        columns = {}
        for at, question in enumerate(self.questions):
            name = question.decision.name
            columns[f"value_{name}"] = worth.value[row, at]
            columns[f"value_error_{name}"] = worth.value_error[row, at]
            columns[f"net_value_{name}"] = worth.net[row, at]
            columns[f"perfect_information_{name}"] = question.perfect
            columns[f"willingness_to_pay_{name}"] = question.price
        return columns

    def _best_sizes(self, worth: Worth) -> dict[str, float]:
        columns = {}
        for at, question in enumerate(self.questions):
            best = worth.best_size(at)
            columns[f"best_size_{question.decision.name}"] = best.size
            columns[f"best_net_value_{question.decision.name}"] = best.net
        return columns
