"""What it takes to keep people on PrEP: starts, doses and cash."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .. import Draws
from .programmes import PRODUCTS, Offer
from .projection import Course, entries
from .uptake import Served

DOSES_A_YEAR = {"oral": 12.0, "cabotegravir": 6.5, "lenacapavir": 2.0}
"""Monthly bottles, and injections every 8 and every 26 weeks."""


@dataclass(frozen=True)
class Terms:
    """The terms on which some lines are supplied. Each is by draw and line, or broadcasts to that.

    Attributes:
        doses_a_year: The doses that one person takes in a year.
        returning: The share who come back for each next dose.
        waste: The share of the doses bought that nobody takes.
        price: The drug for a person-year, before waste.
        delivery: Delivering a person-year.
        start_cost: Starting one person.
        outreach_cost: What the last person of a group costs in a year, beyond the first.
    """

    doses_a_year: np.ndarray
    returning: np.ndarray
    waste: np.ndarray
    price: np.ndarray
    delivery: np.ndarray
    start_cost: np.ndarray
    outreach_cost: np.ndarray

    @classmethod
    def of(cls, draws: Draws, products: Sequence[str], prices: Sequence[float | None]) -> Self:
        """For lines of these products, at their own prices where they have any."""
        columns = [PRODUCTS.index(product) for product in products]

        def by_line(part: str) -> np.ndarray:
            return np.transpose([draws[f"{product}_{part}"] for product in PRODUCTS])[:, columns]

        doses = np.array([DOSES_A_YEAR[product] for product in products])
        own_prices = np.array(prices, dtype=float)
        return cls(
            doses_a_year=doses,
            returning=by_line("continuation") ** (2 / doses),  # Continuation is over six months.
            waste=draws["prep_waste"][:, None],
            price=np.where(np.isnan(own_prices), by_line("price"), own_prices),
            delivery=by_line("delivery"),
            start_cost=by_line("start_cost"),
            outreach_cost=draws["outreach_cost"][:, None],
        )

    def starts(self, people: np.ndarray, before: np.ndarray, years: np.ndarray | float = 1.0) -> np.ndarray:
        """The starts that keep so many on PrEP, where `before` were on it: to replace those who stop, and to grow."""
        replacing = people * years * self.doses_a_year * (1 - self.returning)
        return np.maximum(replacing + self.returning * (people - before), 0)


class Ledger(NamedTuple):
    """What a programme uses, by draw and by each of its `entries`. Money is undiscounted.

    Attributes:
        stretch: The stretch of each entry.
        years: Person-years of PrEP.
        years_bought: Those for which the drug is bought, waste included.
        starts: People who start, or start again.
        doses: Doses bought.
        drugs: The cost of the doses.
        delivery: The cost of visits, of starting people and of reaching them.
    """

    stretch: np.ndarray
    years: np.ndarray
    years_bought: np.ndarray
    starts: np.ndarray
    doses: np.ndarray
    drugs: np.ndarray
    delivery: np.ndarray

    @property
    def cash(self) -> np.ndarray:
        return self.drugs + self.delivery


def ledger(draws: Draws, offers: Sequence[Offer], dates: np.ndarray, course: Course | Served) -> Ledger:
    """What these offers use on their course."""
    listed = entries(offers, dates)
    terms = Terms.of(draws, [offer.product for _, offer in listed], [offer.price for _, offer in listed])
    stretch = np.array([at for at, _ in listed])
    lengths = np.diff(dates)[stretch]
    positions = {(at, offer.line): position for position, (at, offer) in enumerate(listed)}
    earlier = np.array([positions.get((at - 1, offer.line), -1) for at, offer in listed])
    before = np.where(earlier < 0, 0, course.people[:, earlier])

    years = course.people * lengths
    bought = years / (1 - terms.waste)
    starts = terms.starts(course.people, before, lengths)
    delivery = years * (terms.delivery + terms.outreach_cost * course.outreach) + starts * terms.start_cost
    return Ledger(stretch, years, bought, starts, bought * terms.doses_a_year, bought * terms.price, delivery)
