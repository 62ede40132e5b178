"""What may be bought: a table of offers becomes lines, each with its price and limit, and floors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from ...core.errors import InputError
from ...core.notices import Notice, fault, note
from ...models import Table
from ...models.allocation import Allocates, Line, OnOffer
from ...models.what_ifs import NeedsTargets
from ..studies.model_tables import read_model_table
from ..studies.study import Study
from ..tables import Source

_TABLE = Table(
    text=("product", "group", "place"),
    numbers=("price", "most_coverage", "least_people"),
    optional=("place", "price", "most_coverage", "least_people"),
    shares=("most_coverage",),
    counts=("least_people",),
)


@dataclass(frozen=True)
class Floor:
    """The fewest people that the lines of an offer must protect between them, in every year."""

    offer: OnOffer
    lines: list[int]
    people: float


@dataclass(frozen=True)
class Offers:
    """Every line with its price, where None is the study's own, and the most of its pool that it may cover."""

    prices: dict[Line, float | None]
    most_coverage: np.ndarray
    floors: list[Floor]

    @cached_property
    def lines(self) -> list[Line]:
        return list(self.prices)

    @cached_property
    def pools(self) -> np.ndarray:
        """By line, a number that it shares with the other lines of its group and place."""
        numbers: dict[tuple[str, str], int] = {}
        return np.array([numbers.setdefault((line.group, line.place), len(numbers)) for line in self.lines])


def read_offers(source: Source | None, study: Study, notes: list[Notice]) -> Offers:
    """The offers in a table, or with none, the model's usual ones. Raises InputError with every row's fault."""
    model = cast(Allocates, study.model)
    unmeasured = _unmeasured_groups(study)
    if source is None:
        offers = [offer for offer in model.usual_offers() if offer.group not in unmeasured]
        notes += [note("allocate.group_left_out", group=group) for group in unmeasured]
    else:
        offers = _rows_in(source, notes)
    lines_of = model.lines_of(offers)
    faults = [
        fault("programmes.unmeasured_group", group=lines[0].group).at(offer.location, column="group")
        for offer, lines in zip(offers, lines_of, strict=True)
        if lines[0].group in unmeasured
    ]
    if faults := [*faults, *_repeats(offers, lines_of)]:
        raise InputError(*faults)

    prices: dict[Line, float | None] = {line: None for lines in lines_of for line in lines}
    most_coverage = dict.fromkeys(prices, 1.0)
    # The broadest come first, so that an offer for one place overrides that for each place.
    for offer, lines in sorted(zip(offers, lines_of, strict=True), key=lambda pair: -len(pair[1])):
        if offer.price is not None:
            prices |= dict.fromkeys(lines, offer.price)
        if offer.most_coverage is not None:
            most_coverage |= dict.fromkeys(lines, offer.most_coverage)

    positions = {line: position for position, line in enumerate(prices)}
    floors = [
        Floor(offer, [positions[line] for line in lines], offer.least_people)
        for offer, lines in zip(offers, lines_of, strict=True)
        if offer.least_people
    ]
    return Offers(prices, np.array(list(most_coverage.values())), floors)


def _unmeasured_groups(study: Study) -> list[str]:
    """The groups for which a programme would rest on priors alone."""
    needing = study.model.groups_needing_targets if isinstance(study.model, NeedsTargets) else ()
    return [group for group in needing if all(target.query.group != group for target in study.targets)]


def _rows_in(source: Source, notes: list[Notice]) -> list[OnOffer]:
    table = read_model_table(_TABLE, source, "offers", notes)
    offers = [replace(OnOffer(**row), location=table.locations[where]) for where, row in table.rows.items()]
    if not offers:
        raise InputError(fault("allocate.no_offers"))
    if faults := [found.at(offer.location) for offer in offers for found in _faults_in(offer)]:
        raise InputError(*faults)
    return offers


def _faults_in(offer: OnOffer) -> Iterator[Notice]:
    for column in ("price", "least_people"):
        if (figure := getattr(offer, column) or 0) < 0:
            yield fault("allocate.negative", figure=figure).at(column=column)
    if not 0 <= (offer.most_coverage or 0) <= 1:
        yield fault("allocate.bad_coverage", coverage=offer.most_coverage).at(column="most_coverage")


def _repeats(offers: Sequence[OnOffer], lines_of: Sequence[Sequence[Line]]) -> Iterator[Notice]:
    """A fault for each offer that shares a line with an earlier one, where it is not plain whose terms hold."""
    earlier: dict[Line, list[tuple[OnOffer, set[Line]]]] = {}
    for offer, lines in zip(offers, map(set, lines_of), strict=True):
        for other, its_lines in (pair for line in lines for pair in earlier.get(line, [])):
            is_nested = lines < its_lines or its_lines < lines
            differs = (offer.price, offer.most_coverage) != (other.price, other.most_coverage)
            if lines == its_lines or (differs and not is_nested):
                yield fault("allocate.repeated_offer", rows=other.location.rows).at(offer.location)
                break
        for line in lines:
            earlier.setdefault(line, []).append((offer, lines))
