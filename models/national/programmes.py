"""PrEP programmes, from the rows of `programmes.csv`, and what each is in words."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import NamedTuple
from unicodedata import normalize

import numpy as np

from ...core.groups import NON_REGULAR, Group
from ...core.notices import Location, Notice, fault, note
from .. import ModelError, Table
from .reach import Strata
from .regions import Place
from .rows import FIRST_YEAR, Row, as_name, period, read_rows, read_years

PRODUCTS = ("oral", "cabotegravir", "lenacapavir")

PROGRAMMES = Table(
    text=("programme", "product", "group", "place", "years"),
    numbers=("start", "end", "coverage", "people", "price"),
    optional=("place", "years", "start", "end", "coverage", "people", "price"),
    shares=("coverage",),
    counts=("people",),
)

_OTHER_NAMES = {"oral_prep": "oral", "cab": "cabotegravir", "cab_la": "cabotegravir", "len": "lenacapavir"}
_MOST_ROWS_IN_WORDS = 6


@dataclass(frozen=True)
class Offer:
    """One row of a programme: a product for a group in a place, from `start` until `end`.

    It has a `coverage`, which is the share of the group's uninfected on the product, or else a mean number of `people`
    on it. `price` is for a person-year. Neither that nor where the row stood changes the epidemic, so offers that
    differ only in those are equal.
    """

    product: str
    group: str
    start: float
    end: float
    coverage: float | None = None
    people: float | None = None
    place: Place | None = None
    price: float | None = field(default=None, compare=False)
    location: Location = field(default=Location(), compare=False)

    @property
    def line(self) -> Hashable:
        """What is given to whom. Offers of one line that follow each other keep their people."""
        people = self.group.removesuffix(NON_REGULAR)
        return self.product, Group.parse(people).name, people == self.group, self.place

    def runs_at(self, time: float) -> bool:
        return self.start <= time < self.end


class _Row(NamedTuple):
    """A row as read. Its place is settled with the rest of its programme's, since two levels may share a name."""

    programme: str
    place: str | None
    offer: Offer


def read_programmes(table: Table, strata: Strata, horizon: float) -> dict[str, list[Offer]]:
    """Each programme's offers. Raises ModelError with every row's fault, or else with every programme's."""
    rows: dict[str, list[_Row]] = defaultdict(list)
    for row in read_rows(table, lambda row, location: _read_row(row, location, strata, horizon)):
        rows[_programme_key(row.programme)].append(row)
    programmes = {}
    faults: dict[str, Notice] = {}
    for own in rows.values():
        name = own[0].programme
        try:
            places = strata.regions.of_one_level(row.place for row in own if row.place)
            programmes[name] = [replace(row.offer, place=places[row.place] if row.place else None) for row in own]
            _check_overlaps(name, programmes[name], strata)
        except ModelError as error:
            # A fault in the regions is met by every programme that has a place.
            faults |= {repr(each): each for each in (each.at(own[0].offer.location) for each in error.notices)}
    if faults:
        raise ModelError(*faults.values())
    return programmes


def product_named(text: str) -> str:
    """The product that a cell of a table names. Raises ModelError if it names none."""
    name = as_name(text)
    name = _OTHER_NAMES.get(name, name)
    if name not in PRODUCTS:
        raise ModelError(fault("national.unknown_product", product=text, known=PRODUCTS).at(column="product"))
    return name


def _programme_key(name: str) -> str:
    """A programme's name whatever its case, and whatever joins its words. Any other sign counts: "A-" is not "A"."""
    return re.sub(r"(?<=[^\W_])(?:[ _\-\u2013]| [\-\u2013] )(?=[^\W_])", " ", normalize("NFC", name).lower())


def _read_row(row: Row, location: Location, strata: Strata, horizon: float) -> _Row:
    product = product_named(row["product"])
    group = strata.group_named(row["group"])
    if row["place"]:
        strata.regions.named(row["place"])
    coverage = row["coverage"]
    people = row["people"]
    price = row["price"]
    if (coverage is None) == (people is None):
        raise ModelError(fault("programmes.coverage_or_people", has_both=people is not None).at(column="coverage"))
    if coverage is not None and not 0 <= coverage <= 1:
        raise ModelError(fault("national.bad_coverage", coverage=coverage).at(column="coverage"))
    if people is not None and people < 0:
        raise ModelError(fault("programmes.negative_people", people=people).at(column="people"))
    start, end = _read_dates(row, horizon)
    if price is not None and price < 0:
        raise ModelError(fault("national.negative_price", price=price).at(column="price"))
    offer = Offer(product, group, start, end, coverage, people, price=price, location=location)
    return _Row(row["programme"], row["place"], offer)


def _read_dates(row: Row, horizon: float) -> tuple[float, float]:
    start = row["start"]
    end = row["end"]
    if row["years"]:
        if start is not None or end is not None:
            raise ModelError(fault("programmes.years_and_dates").at(column="years"))
        return read_years(row["years"], horizon)
    if start is None:
        raise ModelError(fault("programmes.no_dates").at(column="start"))
    if not FIRST_YEAR <= start < horizon:
        raise ModelError(fault("national.bad_start", start=start, first=FIRST_YEAR, horizon=horizon).at(column="start"))
    if end is not None and not start < end <= horizon:
        raise ModelError(fault("national.bad_end", end=end, horizon=horizon).at(column="end"))
    return start, float(horizon if end is None else end)


def _check_overlaps(name: str, offers: Sequence[Offer], strata: Strata) -> None:
    """Refuse a line that is given twice at once, and coverages that add up to more than everyone."""
    by_line = defaultdict(list)
    for offer in offers:
        by_line[offer.line].append(offer)
    for alike in by_line.values():
        for one, other in pairwise(sorted(alike, key=lambda offer: offer.start)):
            if one.runs_at(other.start):
                found = fault("national.repeated_offer", programme=name, product=one.product, group=one.group)
                raise ModelError(found.at(other.location))
    # An end counts too: a narrow row then hands its people back to the wider ones.
    for date in sorted({date for offer in offers for date in (offer.start, offer.end)}):
        if running := [offer for offer in offers if offer.runs_at(date)]:
            member = strata.reach(running, date).member
            coverages = member @ [offer.coverage or 0.0 for offer in running]
            if coverages.max() > 1 + 1e-9:
                last = running[np.flatnonzero(member[coverages.argmax()])[-1]]
                found = fault("national.overlapping_offers", programme=name, coverage=coverages.max(), year=date)
                raise ModelError(found.at(last.location, column="coverage"))


def describe(offers: Sequence[Offer]) -> Notice:
    """A phrase that gives a programme's products, groups, places, sizes and dates. Many rows are summed up."""
    if len(offers) <= _MOST_ROWS_IN_WORDS:
        parts = [[offer] for offer in offers]
    else:
        alike = defaultdict(list)
        for offer in [offer for offer in offers if offer.coverage or offer.people] or offers:
            alike[offer.product, offer.group, offer.people is None, offer.place is None].append(offer)
        parts = list(alike.values())
    return note("programmes.all_of", parts=[_describe_alike(part) for part in parts])


def _describe_alike(offers: Sequence[Offer]) -> Notice:
    """Of offers of one product to one group."""
    first = offers[0]
    return note(
        "programmes.offer",
        product=first.product,
        group=first.group,
        places=list(dict.fromkeys(offer.place.name for offer in offers if offer.place)),
        coverage=_range(offer.coverage for offer in offers),
        people=None if first.people is None else _range(_people_at_once(offers)),
        price=_range(offer.price for offer in offers),
        period=period(min(offer.start for offer in offers), max(offer.end for offer in offers)),
    )


def _people_at_once(offers: Sequence[Offer]) -> Iterator[float]:
    for date in {offer.start for offer in offers}:
        yield sum(offer.people or 0 for offer in offers if offer.runs_at(date))


def _range(figures: Iterable[float | None]) -> list[float]:
    """The least and the greatest, or the one figure if they are the same."""
    given = [figure for figure in figures if figure is not None]
    return sorted({min(given), max(given)}) if given else []
