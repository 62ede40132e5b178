"""From the offers that run in a stretch of time to the protection of each cell, and the people whom each serves."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .. import Draws
from .groups import SEX_OF
from .programmes import PRODUCTS, Offer
from .reach import Reach


def efficacies(draws: Draws) -> dict[str, np.ndarray]:
    """The share of infections that each product stops, by draw and risk group, with an axis for age."""
    return {product: 1 - draws[f"{product}_risk"][:, SEX_OF, None] for product in PRODUCTS}


class Served(NamedTuple):
    """By draw and offer, over one stretch.

    Attributes:
        people: The mean number on the product.
        outreach: How hard they were to reach on average, where the last person of a group counts 1.
        room: The number whom the offer could serve, beside the programme's other offers.
    """

    people: np.ndarray
    outreach: np.ndarray
    room: np.ndarray


class Uptake:
    """PrEP in one stretch, by draw and cell, where about `expected` people will be uninfected.

    Offers by coverage give `protection`, a share of the cell's infections. Offers by people give `protected`, the
    number of average risk whose every infection is stopped. That number stays as asked while the cell's own changes.
    Where more people are asked for than there are, all are protected, and the rest are still paid for.
    """

    def __init__(
        self, offers: Sequence[Offer], reach: Reach, efficacy: Mapping[str, np.ndarray], expected: np.ndarray
    ) -> None:
        self._reach = reach
        self._expected = expected
        self._coverage = np.array([offer.coverage or 0.0 for offer in offers])
        self._people = np.array([offer.people or 0.0 for offer in offers])
        member = self._member = reach.member.astype(float)

        sizes = self._sizes(expected)
        asked = self._people / np.maximum(sizes @ member, 1e-9)
        by_coverage = member @ self._coverage
        by_people = asked @ member.T
        left = np.maximum(1 - by_coverage, 0)
        met = np.divide(left, by_people, out=np.ones_like(by_people), where=by_people > left)
        self._share_on_prep = by_coverage + met * by_people
        self._room = np.maximum(left - by_people, 0) * sizes @ member + asked * (met * sizes @ member)
        # By product: its efficacy, and the share of each segment that has it by coverage and by people.
        self._products = [
            (efficacy[product], member @ (is_it * self._coverage), met * ((is_it * asked) @ member.T))
            for product in PRODUCTS
            if (is_it := np.array([offer.product == product for offer in offers])).any()
        ]
        self.protection, self.protected = self._stopped(reach.risk)

    def served(self, uninfected: np.ndarray) -> Served:
        """Whom the offers served, from the mean number who were in fact uninfected."""
        sizes = self._sizes(uninfected)
        eligible = sizes @ self._member
        # The person at a coverage c counts c squared, so all up to there average a third of that.
        outreach = sizes * self._share_on_prep**2 / 3 @ self._member / np.maximum(eligible, 1e-9)
        return Served(self._people + self._coverage * eligible, outreach, self._room)

    def infants_spared(self, uninfected: np.ndarray) -> np.ndarray:
        """By draw and cell, the infants' infections that are stopped for each adult's that would occur with no PrEP."""
        share, number = self._stopped(self._reach.to_infants)
        return share + number / np.maximum(uninfected, 1e-9)

    def _sizes(self, uninfected: np.ndarray) -> np.ndarray:
        """The uninfected, by draw and segment."""
        return np.tensordot(uninfected, self._reach.size, ((1, 2), (1, 2)))

    def _stopped(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What PrEP stops of something that is shared among segments: as a share, and as a number of people."""
        share = np.zeros_like(self._expected)
        number = np.zeros_like(self._expected)
        for efficacy, by_coverage, by_people in self._products:
            share += efficacy * np.tensordot(by_coverage, weights, 1)
            number += efficacy * np.tensordot(by_people, weights, 1) * self._expected
        return share, number
