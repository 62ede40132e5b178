"""The labels of a series: which of a file's are the model's, in what order, and whether one is the others' total."""

import re
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from ...core.errors import InputError
from ...core.notices import Notice, fault, note, warning
from ...models.bands import age_bands, band_faults
from ..surveillance.vocabulary import SEX_LETTERS, SEXES
from ..tables.headers import fold, label_key

_TOTAL = re.compile(r"(grand_)?total|(all|both)(_(ages|sexes))?")
_BAND = re.compile(r"\d+\s*[-\u2013]\s*\d+")
_BAND_AS_DATE = re.compile(r"\d{4}-\d\d-\d\d.*|\d\d?-[A-Z][a-z]{2}|[A-Z][a-z]{2}-\d\d")
_LEADING_NUMBER = re.compile(r"(?P<under><|under )?\s*(?P<number>\d+(?:\.\d+)?)", re.IGNORECASE)

_ROUNDING = 0.015  # How far a total may be from its parts, as when each has two significant digits.
_FOUR_DIGITS = 1e-3  # The same, when each has four.
_SURE = 0.005  # The chance of a coincidence, below which a sum is refused,
_LIKELY = 0.02  # and below which a subtotal is warned of.
_LEAST_TELLING = 20  # A lone sum below this, such as 1 + 2 = 3, is too common to tell.
_MOST_COLUMNS = 3  # that count as further evidence, since one year is much like the next
_MOST_COMBINED = 12  # labels, of which every combination is tried


# Labels that the model lists.


def spelling_of(wanted: Any, found: Sequence[str]) -> str | None:
    """The file's label that the model's means: the same text, or else the only word for the same sex."""
    same = [label for label in found if label_key(label) == label_key(wanted)]
    if not same and _sex(str(wanted)) in ("women", "men"):
        same = [label for label in found if _sex(label) == _sex(str(wanted))]
        return same[0] if len(same) == 1 else None
    return same[0] if same else None


def _sex(label: str) -> str | None:
    """`women`, `men` or `both`, if that is all that the label says. The UN writes `PopFemale`."""
    text = re.sub(r"^pop(ulation)? ?", "", fold(label))
    if text in ("girls", "boys"):
        return None
    if text == "total":
        return "both"
    return SEX_LETTERS.get(text) or next((sex for sex, words in SEXES.items() if re.fullmatch(words, text)), None)


def labels_wanted(dim: str, wanted: Sequence[Any], found: Sequence[str], notes: list[Notice]) -> list[str]:
    """The file's label for each that the model lists."""
    if isinstance(wanted, str) or len(set(map(label_key, wanted))) != len(wanted):
        raise InputError(fault("series.bad_labels", dim=dim, labels=repr(wanted)))
    spelt = {label: spelling_of(label, found) for label in wanted}
    chosen = list(dict.fromkeys(filter(None, spelt.values())))
    others = [label for label in found if label not in chosen]
    if len(chosen) < len(wanted):
        missing = [label for label, text in spelt.items() if not text] or wanted
        raise InputError(fault("series.missing_labels", dim=dim, missing=missing, others=others))
    if others := unused(others, chosen):
        notes.append(note("series.labels_not_used", dim=dim, labels=others))
    return chosen


def unused(others: Sequence[str], chosen: Sequence[str]) -> list[str]:
    """The labels that are worth a note. Beside women and men, both sexes add nothing."""
    has_each_sex = {"women", "men"} <= set(map(_sex, chosen))
    return [label for label in others if not (has_each_sex and _sex(label) == "both")]


# Labels that the model leaves to the file, and so may sum.


def labels_found(dim: str, labels: Sequence[str]) -> list[str]:
    """The labels by age or number if they have one, and else in the file's order."""
    dated = [label for label in labels if _BAND_AS_DATE.fullmatch(label)]
    if dated and any(map(_BAND.fullmatch, labels)):
        raise InputError(fault("series.label_became_date", dim=dim, label=dated[0]))
    totals = [label for label in labels if _TOTAL.fullmatch(label_key(label))]
    if totals and len(labels) > 1:
        raise InputError(fault("series.total", dim=dim, label=totals[0], parts=[]))
    if bands := age_bands(labels):
        if faults := list(band_faults(bands, least=0)):
            raise InputError(*(fault("series.bad_bands", dim=dim, cause=cause) for cause in faults))
        by_age = [band.label for band in bands]
        following = iter(by_age)
        return [next(following) if label in by_age else label for label in labels]
    starts = {label: start for label in labels if (start := _LEADING_NUMBER.match(label))}
    if len(starts) < len(labels):
        return list(labels)
    return sorted(labels, key=lambda label: (float(starts[label]["number"]), not starts[label]["under"]))


def check_totals(dim: str, labels: Sequence[str], figures: np.ndarray, notes: list[Notice]) -> None:
    """Refuse a label whose row of `figures` is the sum of other rows, or warn if that could be a coincidence."""
    figures = figures[:, ~np.isnan(figures).any(axis=0) & figures.any(axis=0)]
    if len(labels) < 3 or not figures.size or (figures < 0).any():
        return
    if np.allclose(figures.sum(axis=0), 1, atol=_ROUNDING):
        return  # Shares, of which one may well be a half.
    banded = {band.label for band in age_bands(labels)}
    is_band = np.array([label in banded for label in labels])
    sums = _Sums(figures)
    # Bands that do not overlap are no totals, but what stands beside them may hold other ages too.
    found = [(sums.chance(total, parts, tries), total, parts) for total, parts, tries in sums.candidates(~is_band)]
    if len(banded) > 1:
        above_all = (figures >= figures[is_band].sum(axis=0)).all(axis=1)
        found += [(0.0, total, np.flatnonzero(is_band)) for total in np.flatnonzero(above_all & ~is_band).tolist()]
    chance, total, parts = min(found, key=lambda each: each[0], default=(1.0, 0, []))
    if chance > _LIKELY:
        return
    summed = [labels[int(part)] for part in parts]
    if chance < _SURE or set(map(_sex, summed)) == {"women", "men"}:
        raise InputError(fault("series.total", dim=dim, label=labels[int(total)], parts=summed))
    notes.append(warning("series.total", dim=dim, label=labels[int(total)], parts=summed))


class _Sums:
    """Finds the rows of an array that are sums of other rows."""

    def __init__(self, figures: np.ndarray) -> None:
        self._figures = figures
        self._unit = _last_digit(figures)
        shares = figures[figures.any(axis=1)] / figures.sum(axis=0)
        self._spread = float(np.median(shares.std(axis=1) / shares.mean(axis=1)))
        self._further = min(np.unique(figures, axis=1).shape[1] - 1, _MOST_COLUMNS)

    def candidates(self, may_be_total: np.ndarray) -> Iterator[tuple[int, np.ndarray, int]]:
        """Each row and parts that agree in the largest column, and how many sums of their kind were tried."""
        sizes = self._figures[:, self._figures.sum(axis=0).argmax()]
        count = len(sizes)
        for total in np.flatnonzero(may_be_total).tolist():
            others = np.delete(np.arange(count), total)
            yield total, others, count
            for run in (others[total:], others[:total][::-1]):
                for last in np.flatnonzero(np.isclose(sizes[run].cumsum(), sizes[total], rtol=_ROUNDING)):
                    yield total, np.sort(run[: last + 1]), count**2
            if count <= _MOST_COMBINED:
                picks = np.array(list(product((False, True), repeat=count - 1)))
                for pick in picks[np.isclose(picks @ sizes[others], sizes[total], rtol=_ROUNDING)]:
                    yield total, others[pick], count * len(picks)

    def chance(self, total: int, parts: np.ndarray, tries: int) -> float:
        """Roughly the chance that one of so many tries would agree as well by coincidence. 1 if they disagree."""
        figures = self._figures
        is_counted = figures[total] > 0
        whole = figures[total, is_counted]
        if figures[parts].any(axis=1).sum() < 2 or not whole.size:
            return 1.0
        misses = np.abs(figures[parts].sum(axis=0)[is_counted] - whole) / whole
        # A few slips of the pen do not stop it being a total.
        miss = float(np.quantile(misses, 0.8))
        if miss > _ROUNDING:
            return 1.0
        last_digit = self._unit / float(np.median(whole))
        closeness = max(miss, last_digit)
        # A further column tells only as far as the rows' shares differ between columns.
        again = (closeness / max(self._spread, closeness)) ** self._further
        chance = tries * closeness * again
        is_rounding = miss <= max(last_digit * (len(parts) + 1) / 2, _FOUR_DIGITS)
        if len(parts) < len(figures) - 1:
            # Shares such as 10%, 20% and 30% add up exactly, but never differ between columns.
            return max(chance, _SURE * (again == 1)) if is_rounding else 1.0
        if not is_rounding:
            return chance if chance < _SURE else 1.0
        are_percentages = np.allclose(figures.sum(axis=0), 100)
        if miss < 1e-9 and whole.max() >= _LEAST_TELLING and not are_percentages:
            return 0.0
        return min(chance, _LIKELY)


def _last_digit(figures: np.ndarray) -> float:
    """The largest power of ten of which every figure is a multiple, down to a millionth of the largest figure."""
    highest = int(np.log10(figures.max()))
    units = (10.0**power for power in range(highest, highest - 6, -1))
    exact = (unit for unit in units if np.allclose(figures / unit, np.round(figures / unit), rtol=0, atol=1e-6))
    return next(exact, 10.0 ** (highest - 6))
