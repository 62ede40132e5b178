"""Bands of age, however they are spelt. Their numbers and signs decide, so their words may be in any language."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from math import inf
from typing import NamedTuple

from ..core.notices import Notice, fault

_OLDEST = 130
_NO_END = 999  # As Naomi writes an open band: Y080_999.
_NUMBER = re.compile(r"\d+(?:\.\d+)?")
_RANGE = re.compile(r"\d(?:[\W_](?:\D*[\W_])?|to?|a)\d")  # Not H5N1, or risk1_age2.
_MONTHS = re.compile(r"month|mois|\bmes(es)?\b|\bm[wi]ezi")
_WORD = re.compile(r"[^\W\d_]+")
_ABOVE = re.compile(r"[+>\u2265]|plus|\binf\b")
_BELOW = re.compile(r"[<\u2264]")
_ENDS_SHORT = re.compile(r"^\[.*[)\[]|^[(\]].*\]|<(?!=)")  # [0,5), (0,5] and <5: the next band begins at 5.


class Band(NamedTuple):
    """A stretch from `start` to `end`, as written. With `is_half_open`, the next must begin at `end` itself."""

    start: float
    end: float
    label: str
    is_half_open: bool = False

    @property
    def is_range(self) -> bool:
        """Whether it has two different ends."""
        return -inf < self.start != self.end < inf


def age_bands(labels: Iterable[str]) -> list[Band]:
    """The labels that hold numbers as bands, youngest first. None of them, unless they all are bands of age."""
    texts = {label: _plain(label) for label in labels}
    numbers = {label: found for label, text in texts.items() if (found := _numbers(text))}
    ranges = {label: found for label, found in numbers.items() if len(found) == 2}
    has_sign = any(_ABOVE.search(texts[label]) or _BELOW.search(texts[label]) for label in numbers)
    are_ages = all(len(found) <= 2 and max(set(found) - {inf}) <= _OLDEST for found in numbers.values())
    are_ages &= all(_RANGE.search(re.sub(r"\.\d+", "", texts[label])) for label in ranges)
    in_months = {label for label in numbers if _MONTHS.search(texts[label])}
    if len(in_months) < len(numbers):
        numbers |= {label: [months / 12 for months in numbers[label]] for label in in_months}
    # Ranges whose words differ, as "women 15-24" and "men 15-24" do, are groups.
    wordings = {_words(texts[label]) for label in ranges.keys() - in_months if ranges[label][1] < inf}
    if not (ranges or has_sign) or not are_ages or len(wordings - {()}) > 1:
        return []
    youngest = min((numbers[label][0] for label in ranges), default=min(found[0] for found in numbers.values()))
    bands = []
    for label, found in numbers.items():
        text = texts[label]
        start = found[0]
        end = found[-1]
        if label in ranges:
            start = -start if re.match(r"\W?-", text) else start
        elif _ABOVE.search(text):
            end = inf
        elif _BELOW.search(text):
            start = -inf
        elif ranges and _words(text) not in {(), *(_words(texts[other]) for other in ranges)}:
            # Its place says whether its words mean "under" or "and over".
            start, end = (-inf, end) if start <= youngest else (start, inf)
        bands.append(Band(start, end, label, bool(_ENDS_SHORT.search(text))))
    return sorted(bands)


def _plain(label: str) -> str:
    text = unicodedata.normalize("NFKC", label).replace("\u2212", "-").strip().casefold()
    # R turns the header 15-19 into X15.19.
    return text.replace(".", "-") if re.fullmatch(r"x\d+\.\d+", text) else text


def _numbers(text: str) -> list[float]:
    found = [float(number) for number in _NUMBER.findall(text)]
    return [found[0], inf] if found[1:] == [_NO_END] else found


def _words(text: str) -> tuple[str, ...]:
    """The words around a label's numbers, but not those between them."""
    before, *_, after = _NUMBER.split(text)
    return tuple(word.removesuffix("s") for word in _WORD.findall(f"{before} {after}"))


def includes_ends(bands: Sequence[Band]) -> bool:
    """Whether ranges in order are written as 15-19 and 20-24 are, and not as 15-20 and 20-25."""
    return any(one.is_range and other.start - one.end == 1 for one, other in pairwise(bands) if other.is_range)


def band_faults(bands: Sequence[Band], least: float = -inf) -> Iterator[Notice]:
    """Where bands in order fail to count everyone between their ends once, or begin below `least`."""
    if backward := [band for band in bands if band.end < band.start or -inf < band.start < least]:
        yield fault("series.band_backward", label=backward[0].label)
        return
    are_inclusive = includes_ends(bands)
    # Lone numbers, as in 0, 5, 10 and 15+, may be where bands begin.
    has_ranges = any(band.is_range for band in bands)
    overlaps = []
    gaps = []
    for one, other in pairwise(bands):
        step = other.start - one.end
        # Life tables write 0-1, 1-4, 5-9.
        share_a_year = step == 0 and are_inclusive and one.is_range and other.is_range and one.end > 1
        if step < 0 or share_a_year:
            overlaps.append(fault("series.bands_overlap", one=one.label, other=other.label))
        elif has_ranges and step > (0 if one.is_half_open else 1):
            gaps.append(fault("series.bands_gap", one=one.label, other=other.label))
    yield from overlaps[:1] or gaps
