"""How a model offers `allocate`: what can be bought, what it costs, and what it averts.

A plan is an array `people`, by line and year, of the mean number protected.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol, runtime_checkable

import numpy as np

from ..core.notices import Location
from .model import Draws

type Goal = Literal["dalys", "infections"]


@dataclass(frozen=True)
class OnOffer:
    """A row of a table of offers, as it was written. A blank is None."""

    product: str
    group: str
    place: str | None = None
    price: float | None = None
    most_coverage: float | None = None
    least_people: float | None = None
    location: Location = Location()  # noqa: RUF009 (it is frozen)


class Line(NamedTuple):
    """A product for a group in a place, in the model's own spelling. An empty place is the whole country.

    The lines of one group and place draw on one pool of people. No person is in two pools.
    """

    product: str
    group: str
    place: str = ""


class Rates(NamedTuple):
    """By line, what a year's people need, on average over the draws.

    A year's starts are `starts_per_person` times its people, less `starts_carried` times last year's, or else none.
    """

    starts_per_person: np.ndarray
    starts_carried: np.ndarray
    doses_per_person: np.ndarray
    cash_per_person: np.ndarray
    cash_per_start: np.ndarray


class Ledger(NamedTuple):
    """What a plan needs, by line and year, on average over the draws. `yearly_cash` is by draw and year."""

    starts: np.ndarray
    doses: np.ndarray
    cash: np.ndarray
    yearly_cash: np.ndarray


class Effects(NamedTuple):
    """What a plan averts and costs, by draw. `cost` is its `cash` discounted, as are DALYs and `savings` on ART."""

    dalys: np.ndarray
    infections: np.ndarray
    cash: np.ndarray
    cost: np.ndarray
    savings: np.ndarray


class Market(Protocol):
    """Some lines in some years, as the draws of a run price them. `rows` are positions among those draws."""

    @property
    def rates(self) -> Rates: ...

    @property
    def sizes(self) -> np.ndarray:
        """By line and year, the number of people in its pool."""
        ...

    @property
    def willingness_to_pay(self) -> float:
        """The most that a DALY averted is worth, in USD."""
        ...

    def outreach(self, coverage: float) -> np.ndarray:
        """By line and year, the cash beyond `rates` that reaches this share of its pool."""
        ...

    def ledger(self, people: np.ndarray) -> Ledger:
        """The plan's starts, doses and cash, as the model's results count them."""
        ...

    def effects(self, people: np.ndarray, rows: np.ndarray) -> Effects:
        """The plan's effects by the full model."""
        ...

    def gradient(self, people: np.ndarray, rows: np.ndarray, goal: Goal) -> np.ndarray:
        """By draw, line and year, what one more person would add to the plan's DALYs or infections averted."""
        ...

    def rows_needed(self, people: np.ndarray) -> np.ndarray:
        """By line and year, whether the plan's table needs a row. One of no people can keep a pool out of another."""
        ...


@runtime_checkable
class Allocates(Protocol):
    """A model that offers `allocate`.

    Its table `programmes` has the columns `programme`, `product`, `group`, `place`, `years`, `people` and `price`. Its
    outcomes include `dalys_averted`, `infections_averted` and `total_cash`, each on the one dimension `programme`.
    """

    def usual_offers(self) -> Iterable[OnOffer]:
        """What may be bought where the user gives no table of offers."""
        ...

    def lines_of(self, offers: Sequence[OnOffer]) -> Sequence[Sequence[Line]]:
        """The lines that each offer stands for. Raises ModelError for a product, group or place that is not there."""
        ...

    def market(self, draws: Draws, years: range, prices: Mapping[Line, float | None], /) -> Market:
        """The market in these lines. A price is a year's drug, and None is the study's own.

        Raises ModelError for years in which the model cannot run a programme.
        """
        ...
