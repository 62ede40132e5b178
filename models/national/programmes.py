"""PrEP programmes, from the rows of `programmes.csv`."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any
from unicodedata import normalize

import numpy as np

from ...core.errors import did_you_mean
from ...core.notices import Location, Notice, fault
from .. import ModelError, Table
from .groups import GROUPS, KEY_GROUPS

PRODUCTS = ("oral", "cabotegravir", "lenacapavir")

_OTHER_NAMES = {"oral_prep": "oral", "cab": "cabotegravir", "cab_la": "cabotegravir", "len": "lenacapavir"}


@dataclass(frozen=True)
class Offer:
    """One row of a programme: a product for a group, from `start` until `end`.

    `coverage` is the share of the group's uninfected on the product, and `price` is for a person-year.
    """

    location: Location
    product: str
    group: str
    start: float
    end: float
    coverage: float
    price: float | None

    def runs_at(self, time: float) -> bool:
        return self.start <= time < self.end


def read_programmes(table: Table, first: float, horizon: float) -> dict[str, list[Offer]]:
    """Each programme's offers, which lie between `first` and `horizon`. Raises ModelError with every row's fault."""
    programmes: dict[str, list[Offer]] = {}
    first_spelling: dict[str, str] = {}
    faults: list[Notice] = []
    for where, row in table.rows.items():
        name = first_spelling.setdefault(_programme_key(row["programme"]), row["programme"])
        offers = programmes.setdefault(name, [])
        offer = _read_offer(row, table.locations[where], horizon)
        if found := _check_offer(offer, row, first, horizon):
            faults.append(found.at(offer.location))
        else:
            offers.append(offer)
    for name, offers in programmes.items():
        if found := _check_overlaps(name, offers):
            faults.append(found)
    if faults:
        raise ModelError(*faults)
    return programmes


def cover_at(offers: Sequence[Offer], time: float) -> np.ndarray:
    """The share of each cell that each offer has on PrEP. A row for sex workers or clients overrides those by age."""
    running = {offer.group for offer in offers if offer.runs_at(time)}
    has_own_row = sum(GROUPS[group] for group in KEY_GROUPS if group in running)
    shares = []
    for offer in offers:
        coverage = offer.coverage if offer.runs_at(time) else 0.0
        cells = GROUPS[offer.group]
        if offer.group not in KEY_GROUPS:
            cells = cells * (1 - has_own_row)
        shares.append(coverage * cells)
    return np.array(shares)


def _as_name(text: str) -> str:
    """Such as `women_15_plus` for "Women 15+"."""
    return re.sub(r"[\s_\-\u2013]+", "_", text.lower().replace("+", " plus")).strip("_")


def _programme_key(name: str) -> str:
    """A programme's name whatever its case, and whatever joins its words. Any other sign counts: "A-" is not "A"."""
    return re.sub(r"(?<=[^\W_])(?:[ _\-\u2013]| [\-\u2013] )(?=[^\W_])", " ", normalize("NFC", name).lower())


def _read_offer(row: Mapping[str, Any], location: Location, horizon: float) -> Offer:
    product = _as_name(row["product"])
    return Offer(
        location=location,
        product=_OTHER_NAMES.get(product, product),
        group=_as_name(row["group"]),
        start=row["start"],
        end=horizon if row["end"] is None else row["end"],
        coverage=row["coverage"],
        price=row["price"],
    )


def _check_offer(offer: Offer, row: Mapping[str, Any], first: float, horizon: float) -> Notice | None:
    """The first fault of one row."""
    if offer.product not in PRODUCTS:
        return fault("national.unknown_product", product=row["product"], known=PRODUCTS).at(column="product")
    if offer.group not in GROUPS:
        suggestion = did_you_mean(offer.group, GROUPS, or_list=False)
        return fault("national.unknown_group", group=row["group"], suggestion=suggestion).at(column="group")
    if not 0 <= offer.coverage <= 1:
        return fault("national.bad_coverage", coverage=offer.coverage).at(column="coverage")
    if not first <= offer.start < horizon:
        return fault("national.bad_start", start=offer.start, first=first, horizon=horizon).at(column="start")
    if not offer.start < offer.end <= horizon:
        return fault("national.bad_end", end=offer.end, horizon=horizon).at(column="end")
    if offer.price is not None and offer.price < 0:
        return fault("national.negative_price", price=offer.price).at(column="price")
    return None


def _check_overlaps(name: str, offers: Sequence[Offer]) -> Notice | None:
    """The first fault among one programme's rows."""
    for one, other in combinations(offers, 2):
        is_alike = one.product == other.product and np.array_equal(GROUPS[one.group], GROUPS[other.group])
        if is_alike and (one.runs_at(other.start) or other.runs_at(one.start)):
            found = fault("national.repeated_offer", programme=name, product=one.product, group=one.group)
            return found.at(other.location)
    for offer in offers:
        most = cover_at(offers, offer.start).sum(axis=0).max()
        if most > 1 + 1e-9:
            found = fault("national.overlapping_offers", programme=name, coverage=most, year=offer.start)
            return found.at(offer.location, column="coverage")
    return None
