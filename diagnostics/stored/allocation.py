"""What `allocate` found, as a run's record holds it. Money is in USD, and each estimate is a median, low and high."""

from typing import Literal

import pandas as pd
from pydantic import BaseModel, ConfigDict

PROGRAMME = "Allocation"
"""The name of the one programme of such a run."""

type Estimate = list[float | None]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, extra="allow", defer_build=True)


class Row(_Part):
    """A row of `allocation.csv`."""

    year: int
    product: str
    group: str
    place: str
    people: int
    starts: float
    doses: float
    cash: float


class Averted(_Part):
    """What some spending averts. `cash` is that of all its years."""

    cash: float
    infections: Estimate
    dalys: Estimate


class Share(Averted):
    """The part of the allocation that goes to a product, group or place. None stands for all of them.

    `coverage` is its lines' people over the size of their groups in their places.
    `chance` is the share of draws in which it averts more for each dollar than the best use of further money would.
    `at_half` is the share of its people that half the budget keeps.
    """

    product: str | None = None
    group: str | None = None
    place: str | None = None
    coverage: float
    cash_per_effect: Estimate
    chance: float
    at_half: float | None


class OtherBudget(Averted):
    """The best plan within a yearly budget, which is `times` the one that was asked for. `people` is a yearly mean.

    `last_daly` is the cost, net of savings, of the last DALY that it averts: None if more money would avert no more.
    """

    times: float
    people: float
    mean_effect: float
    last_daly: float | None


class Rival(Averted):
    """One of the study's own programmes."""

    name: str
    cash_per_effect: Estimate


class OtherView(_Part):
    """The best plan if official estimates are right, and on those draws, its mean effect and the allocation's.

    `cash` is its cash by product and group, and `moved` the share of the cash that goes to other lines.
    """

    cash: list[tuple[str, str, float]]
    moved: float
    best: float
    ours: float
    infections: Estimate
    dalys: Estimate


class Allocation(_Part):
    """The question, the plan, and its appraisal.

    The plan was chosen on `draws_chosen_on` draws, where its mean effect is `effect_chosen_on`; `effect_judged_on` is
    that on all the others. `worth_up_to` is the yearly budget at which the last DALY costs `willingness_to_pay`.
    """

    budget: float
    years: tuple[int, int]
    supply: float | None
    goal: Literal["dalys", "infections"]
    lines_on_offer: int
    least_budget: float
    willingness_to_pay: float

    rows: list[Row]
    yearly_cash: list[Estimate]
    whole: Averted
    groups: list[Share]
    places: list[Share]
    lines: list[Share]

    draws_chosen_on: int
    draws_judged_on: int
    effect_chosen_on: float
    effect_judged_on: float

    budgets: list[OtherBudget]
    worth_up_to: float | None
    rivals: list[Rival]
    official: OtherView | None

    def table(self) -> pd.DataFrame:
        """`allocation.csv`."""
        return pd.DataFrame([row.model_dump() for row in self.rows], columns=pd.Index(list(Row.model_fields)))
