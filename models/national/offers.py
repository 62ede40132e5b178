"""What `allocate` may buy in a country: a table of offers becomes lines whose people do not overlap."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np

from ...core.errors import did_you_mean
from ...core.groups import NON_REGULAR
from ...core.notices import Notice, fault
from .. import ModelError
from ..allocation import Line, OnOffer
from .groups import FIRST_AGES, GROUPS, KEY_GROUPS, SEXES, by_sex
from .programmes import PRODUCTS, product_named
from .reach import MOTHERS, Strata
from .rows import as_name

_EACH = "each_"
_USUAL_AGES = ("women_15_24", "women_25_49", "men_15_24", "men_25_49")


class _Offer(NamedTuple):
    product: str
    group: str
    places: list[str]


def usual_offers(strata: Strata) -> Iterator[OnOffer]:
    """Every product for each kind of group that the study has, in each place of its first level."""
    groups = [*KEY_GROUPS, *_USUAL_AGES]
    if strata.has_births:
        groups += MOTHERS
    if strata.has_behaviour:
        groups += [ages + NON_REGULAR for ages in _USUAL_AGES]
    place = next((_EACH + level for level in strata.regions.levels), None)
    return (OnOffer(product, group, place) for group in groups for product in PRODUCTS)


def lines_of(offers: Sequence[OnOffer], strata: Strata) -> list[list[Line]]:
    """The lines of each offer: one for each of its places, and for each part of its ages that others tell apart."""
    read = []
    faults: list[Notice] = []
    for offer in offers:
        try:
            read.append(_Offer(product_named(offer.product), strata.group_named(offer.group), _places(offer, strata)))
        except ModelError as error:
            faults += [each.at(offer.location) for each in error.notices]
    if faults:
        raise ModelError(*faults)
    places = strata.regions.of_one_level({place: None for offer in read for place in offer.places if place})
    spelt = {"": ""} | {text: place.name for text, place in places.items()}

    groups_in: dict[str, dict[str, None]] = defaultdict(dict)
    for offer in read:
        for place in offer.places:
            groups_in[spelt[place]][offer.group] = None
    parts = {groups: _apart(groups) for groups in set(map(tuple, groups_in.values()))}
    return [
        [
            Line(offer.product, part, spelt[place])
            for place in offer.places
            for part in parts[tuple(groups_in[spelt[place]])][offer.group]
        ]
        for offer in read
    ]


def _places(offer: OnOffer, strata: Strata) -> list[str]:
    """The places that a cell names, where an empty one is the whole country."""
    regions = strata.regions
    name = as_name(offer.place or "")
    if not name:
        return [""]
    if not (name.startswith(_EACH) and regions.levels):
        # The name stays as it was typed until the other offers have settled its level.
        regions.named(offer.place or "")
        return [offer.place or ""]
    levels = {_EACH + as_name(level): each for level, each in regions.levels.items()}
    if name not in levels:
        suggestion = did_you_mean(offer.place or "", [f"each {level}" for level in regions.levels])
        raise ModelError(fault("allocate.unknown_level", place=offer.place, suggestion=suggestion).at(column="place"))
    return [place.name for place in levels[name].places.values()]


def _apart(groups: Collection[str]) -> dict[str, list[str]]:
    """The parts of each of one place's groups. Those of two kinds are apart already, since the narrower comes first."""
    parts = {group: [group] for group in groups if group in (*KEY_GROUPS, *MOTHERS)}
    for kind in (NON_REGULAR, ""):
        ages = [group.removesuffix(kind) for group in groups if group not in parts and group.endswith(kind)]
        parts |= {group + kind: [part + kind for part in own] for group, own in _ages_apart(ages).items()}
    return parts


def _ages_apart(groups: Sequence[str]) -> dict[str, list[str]]:
    """Groups by sex and age, cut wherever another begins or ends. The same people always have the same name."""
    holds = np.array([by_sex(GROUPS[group]) > 0 for group in groups]).reshape(-1, len(SEXES), len(FIRST_AGES))
    names = {GROUPS[group].tobytes(): group for group in reversed(groups)}
    found = {}
    for group, own in zip(groups, holds, strict=True):
        parts = [group]
        if any((other & own).any() and (other != own).any() for other in holds):
            parts = []
            for sex, people in enumerate(SEXES):
                for _, run in groupby(np.flatnonzero(own[sex]), lambda band, sex=sex: holds[:, sex, band].tobytes()):
                    ages = FIRST_AGES[list(run)]
                    parts.append(f"{people}_{ages[0]}_{'plus' if ages[-1] == FIRST_AGES[-1] else ages[-1] + 4}")
        found[group] = [names.get(GROUPS[part].tobytes(), part) for part in parts]
    return found
